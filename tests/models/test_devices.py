"""The library of devices: each one's start, its errors, and its dyr record."""

import math
from pathlib import Path

import numpy as np
import pytest
from island import BATTERY, DIESEL, SOLAR, island, step
from scipy.integrate import solve_ivp

from hertzguard.cosim import simulate
from hertzguard.models import InputError, build_grid, change_case, load_case
from hertzguard.models.devices.blocks import Blocks, Measured
from hertzguard.models.devices.declaration import DEVICES
from hertzguard.models.devices.library import BUILT_IN
from hertzguard.models.devices.program import flatten
from hertzguard.models.devices.rest import come_to_rest
from hertzguard.models.devices.symbols import Signal
from hertzguard.models.plant_model import linearise_plant

SAMPLES = Path(__file__).with_name("samples")
LIBRARY = {name: device for name, device in DEVICES.items() if device.__module__ in BUILT_IN}
GOVERNORS = [name for name, device in LIBRARY.items() if device.slot == "governor"]


def fitted(model, **values):
    """The island, with the device in its slot."""
    slot, table = LIBRARY[model].slot, {"model": model, **values}
    if slot == "converter":
        return island(sources=[DIESEL, BATTERY | {slot: table}, SOLAR])
    return island(
        sources=[
            DIESEL | {slot: table} | ({"exciter": {"model": "none"}} if model == "GENCLS" else {}),
            BATTERY,
            SOLAR,
        ]
    )


def steady_gains(case):
    """Each source's frequency in the end, for a unit of the first one's set-point."""
    model = linearise_plant(grid := build_grid(case))
    slow = model.C @ np.linalg.solve(1e-8 * np.eye(len(model.A)) - model.A, model.B[:, 0])
    return slow[grid.size : 2 * grid.size]


@pytest.mark.slow
@pytest.mark.parametrize("model", LIBRARY)
def test_each_device_starts_at_rest_and_is_stable(model):
    case = fitted(model)
    assert simulate(case).peak_df_hz < 1e-9
    assert np.linalg.eigvals(linearise_plant(build_grid(case)).A).real.max() < 1e-6


@pytest.mark.parametrize("model", GOVERNORS)
def test_a_governors_droop_counts_once(model):
    gain = {"K": 25} if model in ("IEEEG1", "WSIEG1") else {"K1": 25} if model == "IEESGO" else {}
    values = gain or {"DROOP" if model == "DEGOV1" else "R": 0.04}
    # HYGOV's droop is on its gate, and a diesel's power is its torque times its speed.
    values |= {"At": 1, "Dturb": 0} if model == "HYGOV" else {"Feedback": 1} if model == "DEGOV1" else {}
    source = {"name": "set", "bus": 1, "kind": "generator", "rating_kva": 2000, "h_s": 3, "x_percent": 20}
    source |= {"droop_percent": 7, "governor": {"model": model, **values}}
    case = load_case({"network": {"base_mva": 1}, "source": [source], "load": [{"bus": 1, "p_kw": 900}]})
    assert steady_gains(case) == pytest.approx([0.04 * 60 / 2], rel=1e-4)
    assert build_grid(case).damping == pytest.approx([2 / (0.04 * 60)], rel=1e-4)
    assert any("droop_percent does not" in caution for caution in build_grid(case).cautions)


@pytest.mark.slow
@pytest.mark.parametrize("model", [name for name, device in LIBRARY.items() if device.slot != "machine"])
def test_any_time_constant_may_be_zero_or_is_refused_by_name(model):
    slot = LIBRARY[model].slot
    for name, parameter in LIBRARY[model].parameters().items():
        if parameter.unit == "s" and parameter.default > 0:
            if parameter.above is None:
                assert np.isfinite(linearise_plant(build_grid(fitted(model, **{name: 0}))).A).all()
            else:
                with pytest.raises(InputError, match=f"{slot}.{name} is 0; it must be positive"):
                    build_grid(fitted(model, **{name: 0}))


def test_a_time_constant_of_a_millisecond_gives_nearly_what_none_gives():
    def run(lag_s):
        changes = {"source.diesel.exciter.TR": lag_s, "source.diesel.exciter.TA": lag_s}
        return simulate(island(changes | {"source.diesel.governor.T6": lag_s}, [step(200)])).trace.df

    assert 0 < np.abs(run(0.001) - run(0)).max() < 0.005 * np.abs(run(0)).max()


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("diesel.governor.DROOP", -1, r'"diesel".*governor.DROOP is -1; it must be at least 0'),
        ("diesel.governor.TMAX", 0.3, r'"diesel".*governor.TMAX'),
        ("diesel.governor.TMIN", 2, r'"diesel".*governor.TMIN is 2; it must not be above governor.TMAX'),
        ("diesel.governor.DROPP", 1, r'"diesel".*governor.DROPP.*did you mean "DROOP"'),
        ("diesel.governor.model", "DEGOV9", r'"diesel".*did you mean "DEGOV1".*--devices'),
        ("diesel.governor.model", "SEXS", r'"diesel".*give it as exciter'),
        ("diesel.exciter.VRMAX", 0.5, r'"diesel".*exciter.VRMAX'),
        ("diesel.machine.Xdp", 0.1, r'"diesel".*machine.Xdpp is 0.2; it must be below machine.Xdp'),
        ("battery.current_limit_percent", 10, r'"battery".*current_limit_percent'),
        ("solar.converter.Imax", 0.2, r'"solar".*converter.Imax'),
        ("diesel.governor.K", math.inf, r'"diesel".*governor.*K'),
    ],
)
def test_a_bad_parameter_or_a_start_outside_a_limit_names_the_source_and_the_key(key, value, said):
    with pytest.raises(InputError, match=said):
        build_grid(island({f"source.{key}": value}))


def village(tmp_path, *records, **network):
    kept = (SAMPLES / "village.dyr").read_text().partition("3 'TGOV1'")[0]
    (tmp_path / "village.dyr").write_text(kept + "".join(f"{record} /\n" for record in records))
    files = {"file": SAMPLES / "village.raw", "dynamics": tmp_path / "village.dyr"}
    return load_case(
        {"network": files | network, "design": {"method": "none"}, "simulation": {"stop_s": 0.2}}
    )


@pytest.mark.parametrize(
    ("record", "said"),
    [
        ("3 'PIDGOV' 1 1 2 3", "PIDGOV"),
        ("3 'TGOV1' 1 0.05 0.5", "TGOV1"),
        ("3 'TGOV1' 1 0 0.5 1 0 2.1 7 0", "TGOV1 is not simulated (governor.R is 0"),
        ("3 'TGOV1' 1 0.05 0.5 0.01 0 2.1 7 0", "beyond VMAX of TGOV1, which is widened"),
        ("3 'IEEEST' 1 1 0 0 0 0 0 0 0 1 1 1 1 1 1 1 0.1 -0.1 0 0", "IEEEST is not simulated"),
        ("1 'SEXS' 1 0.1 10 100 0.05 0 5", "SEXS is not simulated"),
    ],
)
def test_a_dyr_record_that_cannot_be_used_stops_nothing_and_is_named(tmp_path, record, said):
    case = village(tmp_path, record)
    assert any(said in caution for caution in build_grid(case).cautions)
    assert simulate(case).peak_df_hz < 1e-9


def test_a_plain_lag_that_displaces_the_files_governor_is_named(tmp_path):
    case = village(tmp_path, "3 'TGOV1' 1 0.04 0.3 1.5 0 1 5 0.1")
    grid = build_grid(change_case(case, {"source": [{"name": "bus3", "governor_s": 0.5}]}))
    assert "TGOV1" not in grid.devices
    assert any("takes the place of the grid file's TGOV1" in caution for caution in grid.cautions)


def test_a_dyr_record_and_a_case_table_give_the_same_device(tmp_path):
    from_file = build_grid(village(tmp_path, "3 'TGOV1' 1 0.04 0.3 1.5 0 1 5 0.1"))
    table = {"model": "TGOV1", "R": 0.04, "T1": 0.3, "VMAX": 1.5, "T2": 1, "T3": 5, "Dt": 0.1}
    typed = change_case(village(tmp_path), {"source": [{"name": "bus3", "governor": table}]})
    assert np.array_equal(linearise_plant(from_file).A, linearise_plant(build_grid(typed)).A)


def test_swing_detail_leaves_the_devices_out_and_says_so(tmp_path):
    grid = build_grid(village(tmp_path, "3 'TGOV1' 1 0.04 0.3 1.5 0 1 5 0.1", detail="swing"))
    assert grid.detail is None
    assert any("leaves out the TGOV1" in caution for caution in grid.cautions)


def test_a_generator_that_answers_at_once_is_named():
    assert any("no governor" in caution for caution in build_grid(load_case("feeder")).cautions)
    governed = load_case("feeder", {"source.diesel.governor_s": 0.5})
    assert not any("no governor" in caution for caution in build_grid(governed).cautions)


@pytest.mark.parametrize(("model", "settled"), [("IEEEX1", -3.0), ("ESDC2A", 0.0)])
def test_under_an_overvoltage_only_the_older_dc_exciter_reverses_its_field(model, settled):
    voltage, block = Signal("input"), Blocks(Measured(60.0))
    field = LIBRARY[model]({"VRMIN": -3.0, "KE": 1.0}).field(block, voltage, 0.0)
    block.zero_at_rest(field - 2.0)
    places, states = {id(voltage): ("V", 0)}, list(block.states.values())
    come_to_rest(block, places, {"V": np.ones(1)})
    places |= {id(state.signal): ("x", place) for place, state in enumerate(states)}
    program, constants = flatten({"rates": [state.rate for state in states], "field": [field]}, places)

    def values(group, x):
        return np.array(program.run({"V": [1.2], "x": x.tolist(), "k": constants}))[list(program[group])]

    end = solve_ivp(lambda _, x: values("rates", x), (0, 6), [state.start for state in states], rtol=1e-6).y[
        :, -1
    ]
    assert values("field", end) == pytest.approx(settled, abs=1e-3)
