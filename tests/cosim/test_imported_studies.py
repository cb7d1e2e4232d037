import json

import numpy as np
import pytest
from small_grids import packaged

from hertzguard.cosim import simulate
from hertzguard.cosim.cli import main
from hertzguard.models import build_grid, change_case, load_case

pytestmark = pytest.mark.slow

DROOP_ALONE = {"design.method": "none", "safety.barrier": "none"}


def grid_file(name, folder):
    if name != "cigre":
        return packaged(*name.split(":"))
    import pandapower.networks

    pandapower.to_json(pandapower.networks.create_cigre_network_mv(with_der="all"), folder / "cigre.json")
    return folder / "cigre.json"


def signal(frame, name):
    return frame.filter(regex=rf"^{name}\[").to_numpy()


@pytest.mark.parametrize(
    ("name", "bus", "pu", "assumed"),
    [
        ("cigre", 5, 0.3, "only inject power"),
        ("matpower:data/case39.m", 16, 2.0, "inertia constant of 4 s"),
        ("matpower:data/case118.m", 60, 0.5, "inertia constant of 4 s"),
        ("andes:cases/wecc/wecc.raw", 4, 5.0, "wecc_full.dyr"),
    ],
)
def test_a_grid_file_stands_still_and_goes_to_a_report(tmp_path, name, bus, pu, assumed):
    case, out = str(tmp_path / "case.toml"), tmp_path / "out"
    assert main(["init", str(grid_file(name, tmp_path)), "--out", case]) == 0
    still = simulate(load_case(case, {**DROOP_ALONE, "simulation.stop_s": 1})).frame
    assert np.abs(signal(still, "df")).max() < 1e-9
    event = f'event=[{{kind="load", at_s=0.1, bus={bus}, pu={pu}}}]'
    short = ["--set", "simulation.stop_s=1", "--set", "design.points=3"]
    assert main(["run", case, "--out", str(out), "--set", event, *short]) == 0
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert summary["safe"]
    assert summary["peak_df_hz"] > 1e-3
    assert assumed in (out / "report.html").read_text(encoding="utf-8")


def test_the_bundled_feeder_is_the_published_one():
    # Baran and Wu's feeder loses 202.68 kW when its substation alone supplies its 3,715 kW.
    idle = {"name": "idle", "bus": 6, "kind": "generator", "inertia": 1, "damping": 1, "p_kw": 0, "q_kvar": 0}
    grid = build_grid(
        load_case("feeder", {"source": [{"name": "utility", "bus": 1, "kind": "grid"}, idle], "event": []})
    )
    assert 1000 * grid.p_eq[0] * grid.base_mva == pytest.approx(3715 + 202.68, abs=0.01)


def test_on_the_feeder_droop_leaves_the_band_and_the_controller_holds_it_within_the_ratings():
    case = load_case("feeder")
    grid = build_grid(case)
    assert signal(simulate(change_case(case, DROOP_ALONE)).frame, "df").min() < case.safety.band_hz[0] - 0.2
    frame = simulate(case).frame
    assert np.abs(signal(frame, "df")).max() < case.safety.band_hz[1]
    local = ~grid.stiff
    assert np.isfinite(grid.p_max[local]).all()
    assert (grid.p_max <= grid.rating)[local].all()
    for name in ("P_set", "P"):
        assert ((grid.p_min <= signal(frame, name)) & (signal(frame, name) <= grid.p_max))[:, local].all()
    assert np.ptp(signal(frame, "theta")[:, local], axis=1).max() < 0.2
