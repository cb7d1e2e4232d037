"""The devices against others' implementations: ANDES, PSS/E's stored results, and EPRI's OpenDER."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from andes_runs import (
    COLLAPSES,
    EVENT_S,
    FULL,
    frequencies_of,
    full_files,
    largest_difference,
    our_case,
    ours,
    run_their,
    share_of_peak,
    their_system,
    until_collapse,
)
from device_checks import CHECKS, compare
from island import DIESEL, WATCHED_SOLAR, fault, island, step
from small_grids import packaged

from hertzguard.cosim import simulate
from hertzguard.models import build_grid, change_case
from hertzguard.models.plant_model import linearise_plant

pytestmark = pytest.mark.slow

# ANDES generates code on its first run, and two processes must not both do so.
andes = pytest.mark.xdist_group("andes")


@pytest.mark.parametrize("name", FULL)
def test_a_public_grid_has_all_its_models_and_stands_still(name, tmp_path):
    case = our_case(*full_files(name, tmp_path), None, 5.0)
    assert not [caution for caution in build_grid(case).cautions if "not simulated" in caution]
    assert simulate(case).peak_df_hz < 1e-9


@andes
@pytest.mark.parametrize("event", ["load step", "line trip", "generator trip"])
@pytest.mark.parametrize("name", FULL)
def test_a_public_grid_agrees_with_andes(name, event, tmp_path):
    share, peak = share_of_peak(name, FULL[name][2][event], tmp_path, 1.5)
    assert peak > 0.002
    assert share < 0.01


@andes
@pytest.mark.parametrize("loads", ["current", "power"])
def test_kundur_agrees_with_other_loads(loads, tmp_path):
    assert share_of_peak("Kundur", FULL["Kundur"][2]["load step"], tmp_path, 3.0, loads=loads)[0] < 0.01


@andes
@pytest.mark.parametrize("event", COLLAPSES)
def test_kundur_with_loads_of_constant_power_collapses_when_andes_does(event, tmp_path):
    share, peak, our_end, their_end = until_collapse(COLLAPSES[event], tmp_path)
    assert peak > 0.1
    assert share < 0.01
    assert 0 <= their_end - our_end < 0.01


@andes
def test_kundurs_modes_agree(tmp_path):
    files = full_files("Kundur", tmp_path)
    system, _ = their_system(*files, None)
    system.TDS.init()
    system.EIG.run()
    found = np.linalg.eigvals(linearise_plant(build_grid(our_case(*files, None, 1.0))).A)
    expected = np.array(system.EIG.mu)
    for one, other in ((found, expected), (expected[expected.imag > 0.1], found)):
        assert (np.abs(one[:, None] - other).min(axis=1) < 1e-4 * np.maximum(abs(one), 0.1)).all()
    assert np.abs(found.imag / (2 * np.pi) - 0.65).min() < 0.01


@andes
@pytest.mark.parametrize("model", CHECKS)
def test_a_device_agrees_with_andes_at_its_limits(model, tmp_path):
    difference, without_limits = compare(model, tmp_path)
    # ESDC2A's limits move with the voltage, and the two programs hold a state to a moving limit differently.
    assert difference < (0.02 if model == "ESDC2A" else 0.01)
    assert without_limits > 0.1


@andes
def test_a_solar_plant_of_wecc_models_acts_on_the_frequency_as_in_andes(tmp_path):
    from andes import load

    sheets = pd.read_excel(packaged("andes", "cases/ieee14/ieee14_solar.xlsx"), sheet_name=None)
    with pd.ExcelWriter(file := tmp_path / "solar.xlsx") as workbook:
        for name in sheets.keys() - {"Toggle", "Toggler"}:
            sheets[name].to_excel(workbook, sheet_name=name, index=False)
    system = load(str(file), setup=False, no_output=True, default_config=True)
    system.add("Shunt", {"idx": "step", "bus": 9, "g": 0.3, "Vn": system.Bus.Vn.v[8], "u": 0})
    system.add("Toggle", {"model": "Shunt", "dev": "step", "t": EVENT_S - 5e-5})
    assert system.setup()
    assert system.PFlow.run()
    assert run_their(system, 5.0, 0.01, 1e-6)
    machines = zip(system.GENROU.bus.v, system.GENROU.idx.v, strict=True)
    times, theirs = frequencies_of(system, {f"bus{bus}": (system.GENROU, idx) for bus, idx in machines})
    case = our_case(file, None, FULL["IEEE 14"][2]["load step"], 5.0)
    impedance = change_case(case, {"source": [{"name": "bus8", "converter": {"model": "none"}}]})
    peak = max(np.abs(values).max() for values in theirs.values())
    shares = [largest_difference(simulate(each).frame, times, theirs) / peak for each in (case, impedance)]
    assert shares[0] < 0.01 < shares[1]


@pytest.mark.skipif("HERTZGUARD_REFERENCE" not in os.environ, reason="needs the stored PSS/E traces")
@pytest.mark.parametrize("name", ["genrou", "tgov1", "hygov"])
def test_rotor_angles_agree_with_psse(name):
    folder = Path(os.environ["HERTZGUARD_REFERENCE"], "psse", name)
    expected, trip = pd.read_csv(folder / "psse_theta_rad.csv"), {"kind": "trip-line", "from": 101, "to": 102}
    frame = ours(folder / "grid.raw", folder / "grid.dyr", trip, float(expected.time.max()), at_s=1.0)
    assert (
        np.abs(np.interp(expected.time, frame.time, frame["theta[bus102]"]) - expected.bus102).max() < 0.005
    )


def beside_opender(events, stop_s, governor=None, **converter):
    """Our solar plant's run, and OpenDER's power and state when it is given that run's terminal signals."""
    import opender

    diesel = DIESEL | {
        "rating_kva": 2000,
        "governor": {"model": "TGOV1", "T3": 2.1, "VMIN": -1} | (governor or {}),
    }
    solar = WATCHED_SOLAR | {"converter": {"model": "GFL", **converter}}
    result = simulate(island(events=events, stop_s=stop_s, sources=[diesel, solar]))
    category = "I" * converter.get("Category", 2)
    settings = opender.DERCommonFileFormat(NP_ABNORMAL_OP_CAT=f"CAT_{category}")
    opender.DER.t_s, theirs, rows = 0.01, opender.DER(settings), []
    for voltage, df in result.frame[["V[solar]", "df[solar]"]].to_numpy():
        theirs.update_der_input(v_pu=voltage, f=60 + df, p_dc_pu=0.8)
        theirs.run()
        rows.append((0.25 * theirs.p_out_pu, theirs.der_status == "Trip"))
    return result, pd.DataFrame(rows, columns=["P", "tripped"])


def test_frequency_watt_follows_opender_at_the_available_power_and_down_from_it():
    result, theirs = beside_opender([step(200), step(-650, at_s=6.0)], 12.0)
    assert result.frame["df[solar]"].min() < -0.5
    assert theirs.P.min() < 0.165
    # Ours has a current control, which takes some periods to follow a jump of the voltage.
    settled = ~result.frame.time.between(0.19, 0.5) & ~result.frame.time.between(5.99, 6.3)
    assert np.abs(result.frame["P[solar]"] - theirs.P)[settled].max() < 0.02 * np.ptp(theirs.P)


@pytest.mark.parametrize(
    ("category", "event", "governor", "cause"),
    [
        (1, fault(3.0, x_pu=0.01), None, "UV2"),
        (1, fault(3.0, x_pu=0.2), None, "UV1"),
        (2, fault(3.0, x_pu=0.01), None, "UV2"),
        (3, fault(3.0, x_pu=0.01), None, "UV2"),
        (2, step(500), {"VMAX": 0.32}, "UF2"),
        (2, step(-600), {"VMIN": 0.3}, "OF2"),
    ],
)
def test_it_trips_when_opender_does(category, event, governor, cause):
    result, theirs = beside_opender([event], 3.0, governor, Category=category)
    (trip,) = result.relays
    assert cause in trip.text
    assert trip.time_s == pytest.approx(result.frame.time[theirs.tripped].min(), abs=0.021)
