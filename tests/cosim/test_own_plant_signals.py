"""A user's FMU with its own units and origins, with wrong ones, and with a poor solver."""

import math

import numpy as np
import pytest
import tomlkit
from foreign_fmu import TWO_MACHINES, description, write_fmu

from hertzguard.cosim import compare, simulate
from hertzguard.cosim.cli import main
from hertzguard.cosim.study import run_study
from hertzguard.fmu import export_plant
from hertzguard.models import InputError, load_case

pytestmark = pytest.mark.slow

XML = "modelDescription.xml"
LOAD = {"kind": "load", "bus": 2, "pu": 0.2, "at_s": 0.1005}
DROOP = {"design.method": "none", "safety.barrier": "none", "event": [LOAD]}
# The "tilted" FMU rests at 181 and 179 degrees.
TILTED = {"source.1.angle_rad": math.radians(2), "simulation": {"stop_s": 0.4}}
NO_STARTS = {"plant.variables.theta_start": None, "plant.variables.df_start": None}


def ours(changes):
    return simulate(load_case(TWO_MACHINES, changes))


def assert_same(result, expected):
    assert result.failure is None
    assert result.cautions == ()
    assert result.pole_slip is None
    assert compare(result, expected).to_numpy().max() < 1e-5


def variable(signal, name, **keys):
    return {f"plant.variables.{signal}": {"name": "{name}." + name, **keys}}


def declaring(**starts):
    text = description(fault="tilted")
    for machine, start in starts.items():
        before, name, after = text.partition(f'name="{machine}.angle0_deg"')
        text = before + name + after.replace('start="0"', f'start="{start}"', 1)
    return {XML: text}


@pytest.mark.parametrize("fault", ["tilted", "tilted wrap", "tilted turn", "tilted wrap turn"])
def test_angles_may_be_absolute_wrapped_and_turning(station, fault):
    changes = TILTED | {"event": [LOAD], "design.method": "none"}
    expected = ours(changes)
    assert np.degrees(expected.trace.theta[:, 0]).min() < -2
    assert_same(simulate(station(changes | NO_STARTS, fault=fault)), expected)


def test_a_wrapped_angle_keeps_a_true_pole_slip(station):
    changes = DROOP | {"simulation": {"stop_s": 0.3, "initial_df": [12, -12]}}
    result, expected = simulate(station(changes, fault="wrap")), ours(changes)
    assert result.pole_slip == expected.pole_slip is not None
    assert np.abs(result.trace.theta - expected.trace.theta).max() < 1e-5


@pytest.mark.parametrize(
    ("angles", "files"), [("auto", declaring(diesel=181, gas=179)), ("absolute", declaring())]
)
def test_absolute_starting_angles_keep_the_plant_at_its_equilibrium(station, angles, files):
    changes = {"source.1.angle_rad": math.radians(2), "event": [LOAD]}
    assert_same(simulate(station(changes | {"plant.angles": angles}, files=files)), ours(changes))


def test_a_start_off_the_equilibrium_is_pointed_out(station):
    result = simulate(station(TILTED | DROOP))
    assert 'P of source "diesel" is 0 p.u., and in the case 0.698' in " ".join(result.cautions)
    case = station(TILTED | NO_STARTS | {"plant.angles": "deviation"}, fault="tilted")
    with pytest.raises(InputError, match=r'set plant\.angles = "absolute"'):
        simulate(case)


@pytest.mark.parametrize(("unit", "scale"), [("pu", 1 / 1800), ("rad/s", math.tau / 30), ("Hz", 1 / 30)])
def test_units_need_no_arithmetic_and_a_whole_speed_no_offset(station, unit, scale):
    changes = {"event": [LOAD], "network.base_mva": 0.5, "nominal_hz": 60}
    units = variable("theta", "angle_deg", unit="deg") | variable("P", "power_kW", unit="kW")
    units |= variable("df", "speed_rpm", unit=unit, scale=scale)
    units |= variable("df_start", "speed0_rpm", unit=unit, scale=scale)
    units |= variable("P_set", "order_kW", unit="MW", scale=0.001)
    assert_same(simulate(station(changes | units)), ours(changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (variable("df", "speed_rpm", unit="kW"), 'give a unit of "Hz", "rad/s", "pu"'),
        (variable("P", "power_kW", unit="kW"), "give network.base_mva"),
        (variable("df", "speed_rpm", scale=1 / 1800) | NO_STARTS | {"simulation": {}}, 'unit = "pu"'),
    ],
)
def test_a_unit_that_cannot_serve_is_refused(station, changes, words):
    with pytest.raises(InputError, match=words):
        simulate(station(changes))


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1 / 60, 'needs unit = "pu"'),
        (50 / 60, "moves 1.2 times as far"),
        (math.tau, '"rad/s"'),
        (-1, "moves -"),
    ],
)
def test_a_small_disturbance_gives_a_wrong_scale_of_df_away(station, factor, words):
    scale = {"plant.variables.df.scale": factor / 30, "plant.variables.df.offset": -60 * factor}
    result = simulate(station(DROOP | {"simulation": {"stop_s": 0.4}} | scale))
    assert words in result.failure
    assert not result.safe


def test_angles_against_a_machine_are_pointed_out(station):
    result = simulate(station(DROOP | {"simulation": {"stop_s": 0.4}}, fault="relative"))
    assert "measured against a machine" in result.cautions[0]
    assert result.safe


@pytest.mark.parametrize("factor", [1.5, 0.8, -1, 1000])
@pytest.mark.parametrize("other_grid", [False, True])
def test_a_wrong_scale_of_power_fails_the_run(station, factor, other_grid):
    # Only at rest is there evidence against a plant that is unlike its case.
    changes = TILTED | NO_STARTS | {"source.1.inertia": 0.1, "source.1.damping": 0.2} if other_grid else {}
    case = station(DROOP | changes | {"plant.variables.P.scale": factor / 500}, fault="tilted" * other_grid)
    result = simulate(case)
    assert "check that the scale of P" in result.failure
    assert float(result.failure.partition('" is ')[2].split()[0]) == pytest.approx(factor, rel=0.02)
    assert not result.safe


@pytest.mark.parametrize("seed", range(12))
def test_a_right_map_never_fails_however_far_the_case_is_from_the_plant(station, seed):
    random = np.random.default_rng(seed)
    key = random.choice(["line.1.x_pu", "source.1.inertia", "source.2.damping"])
    changes = DROOP | {key: {"line.1.x_pu": 0.05}.get(key, 0.4) * 3 ** random.uniform(-1, 1)}
    changes["simulation.sample_s"] = random.choice([0.001, 0.01, 0.05])
    changes["simulation.initial_df"] = random.uniform(-0.3, 0.3, 2).tolist()
    result = simulate(station(changes | {"simulation.stop_s": 0.6}))
    assert (result.failure, result.cautions) == (None, ())


def test_a_load_that_the_plant_hardly_feels_is_pointed_out(station):
    result = simulate(station(DROOP | {"plant.variables.load.scale": 1}))
    assert "supply 0.002 times the load" in result.cautions[-1]


def test_an_answer_that_depends_on_the_step_is_pointed_out(station):
    changes = DROOP | {"plant.substeps": 1, "safety.band_hz": [-5, 5], "simulation.sample_s": 0.002}
    study = run_study(station(changes, fault="euler"))
    assert study.nonlinear.peak_df_hz > 1.05 * ours(DROOP).peak_df_hz
    assert "depends on its step" in study.cautions[0]
    assert study.nonlinear.safe
    assert run_study(station(changes)).cautions == ()
    assert run_study(station(changes | {"plant.check_step": False}, fault="euler")).cautions == ()


def test_a_run_that_is_safe_only_at_its_own_step_is_not_safe(station):
    # This FMU's steps lose energy, as the implicit Euler method's do, so it understates the swing.
    changes = DROOP | {"simulation.sample_s": 0.005, "simulation.initial_df": [0, 0]}
    true = ours(changes).peak_df_hz
    changes["plant.substeps"] = 1
    coarse = simulate(station(changes, fault="damped")).peak_df_hz
    assert coarse < 0.98 * true
    changes["safety.band_hz"] = [-(coarse + true) / 2, (coarse + true) / 2]
    assert simulate(station(changes, fault="damped")).safe
    result = run_study(station(changes, fault="damped")).nonlinear
    assert "depends on its step" in result.failure
    assert not result.safe


@pytest.mark.parametrize("fmi", [2, 3])
def test_model_exchange_gives_the_closed_loop_of_co_simulation(tmp_path, fmi):
    events = [LOAD, {"kind": "trip-line", "from": 1, "to": 2, "at_s": 0.05}]
    changes = {"simulation.stop_s": 0.15, "event": events}
    file = export_plant(load_case("four-bus", changes), tmp_path / "plant.fmu", fmi=fmi)
    plant = {"plant": {"file": str(file), "interface": "model-exchange"}}
    exchanged, stepped = (simulate(load_case("four-bus", changes | more)) for more in (plant, {}))
    assert (exchanged.failure, exchanged.cautions) == (None, ())
    assert compare(exchanged, stepped)["max_df_hz"].max() < 1e-4
    assert exchanged.metrics.nadir_hz == pytest.approx(stepped.metrics.nadir_hz, abs=1e-3)


def test_an_interface_that_the_fmu_lacks_is_refused(station):
    with pytest.raises(InputError, match='does not offer "model-exchange"'):
        simulate(station({"plant.interface": "model-exchange"}))


@pytest.mark.parametrize("fmi", [2, 3])
def test_init_drafts_a_map_that_needs_only_what_no_name_tells(tmp_path, monkeypatch, capsys, fmi):
    monkeypatch.chdir(tmp_path)
    write_fmu(tmp_path / "my station.fmu", fmi)
    (tmp_path / "grid.toml").write_text(tomlkit.dumps(TWO_MACHINES | {"event": [LOAD]}))
    command = ["init", "grid.toml", "--plant", "my station.fmu", "--set=network.base_mva=0.5"]
    assert main([*command, "--out", "study/case.toml"]) == 0
    assert 'its unit is "rpm"' in capsys.readouterr().out
    text = (tmp_path / "study/case.toml").read_text()
    (tmp_path / "study/case.toml").write_text(text.replace('unit = "rpm"', f"scale = {1 / 30}"))
    assert_same(simulate(load_case("study/case.toml")), ours({"event": [LOAD]}))


def test_init_takes_a_machines_variables_before_a_loads_and_leaves_a_start_at_rest_alone(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text = description().replace(".angle_deg", ".machine.delta").replace(".speed_rpm", ".machine.SPEED")
    text = text.replace(".power_kW", ".machine.PELEC")
    decoys = [
        name.format(unit) for name in ("{}.demand.P", "der({}.machine.delta)") for unit in ("diesel", "gas")
    ]
    more = "".join(
        f'<ScalarVariable name="{name}" valueReference="4" causality="output"><Real/></ScalarVariable>'
        for name in decoys
    )
    write_fmu(tmp_path / "a.fmu", files={XML: text.replace("</ModelVariables>", more + "</ModelVariables>")})
    (tmp_path / "grid.toml").write_text(tomlkit.dumps(TWO_MACHINES | {"simulation": {}}))
    assert main(["init", "grid.toml", "--plant", "a.fmu", "--out", "case.toml"]) == 0
    found = load_case("case.toml").plant.variables
    assert (found.theta.name, found.P.name) == ("{name}.machine.delta", "{name}.machine.PELEC")
    assert (found.df.unit, found.theta_start) == ("pu", None)


def test_init_needs_no_map_for_our_own_fmu_and_writes_nothing_for_a_bad_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.fmu").write_text("not an archive")
    assert main(["init", "--plant", "plant.fmu", "--out", "case.toml"]) == 2
    assert not (tmp_path / "case.toml").exists()
    export_plant(load_case("four-bus"), tmp_path / "plant.fmu")
    assert main(["init", "--plant", "plant.fmu", "--out", "case.toml"]) == 0
    assert "has every variable that the case needs" in capsys.readouterr().out
    assert load_case("case.toml").plant.file.samefile("plant.fmu")


def test_a_plant_with_a_slow_governor_passes_the_checks(tmp_path):
    changes = DROOP | {"source.1.governor_s": 2, "simulation.stop_s": 1}
    file = export_plant(load_case(TWO_MACHINES, changes), tmp_path / "plant.fmu")
    assert_same(ours(changes | {"plant.file": str(file)}), ours(changes))
