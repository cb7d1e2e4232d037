"""OpenModelica as the simulator of our Modelica export, the maker of a plant, and the importer of ours."""

import re
from pathlib import Path

import numpy as np
import pytest
from open_loop import textbook_df
from openmodelica import build_fmu, needs_openmodelica, quoted, run_script, simulate_model
from random_cases import random_case

from hertzguard.cosim import compare, simulate
from hertzguard.cosim.cli import main
from hertzguard.cosim.study import run_study
from hertzguard.fmu import export_plant
from hertzguard.models import build_grid, change_case, export_modelica, load_case
from hertzguard.models.start import initial_state

# One worker takes them all, so that the FMU is built once.
pytestmark = [needs_openmodelica, pytest.mark.xdist_group("openmodelica"), pytest.mark.slow]

LOAD = {"kind": "load", "bus": 2, "pu": 0.3, "at_s": 0.0505}
TRIP = {"kind": "trip-line", "from": 1, "to": 2, "at_s": 0.1}
CASE = {"simulation.stop_s": 0.2, "event": [LOAD, TRIP]}
EXCHANGE = {"plant.interface": "model-exchange"}
# The export, with what users put in their models. A load of the right size at a source sets each off.
STATION = """
model Station
  extends FourBus.Plant;
  output Real w[4] = df / 60 "Speed as OpenIPSL gives it";
  output Real bus[4] = {atan2(sin(theta[i] + 3), cos(theta[i] + 3)) for i in 1:4};
equation
  when load[1] > 0.01 then
    terminate("the relay tripped");
  end when;
  assert(load[3] < 0.01, "the cable is hot", AssertionLevel.warning);
  assert(load[4] < 0.01, "the cable has burnt");
end Station;
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("openmodelica")
    export = export_modelica(load_case("four-bus", CASE), folder / "FourBus.mo")
    (folder / "Station.mo").write_text(STATION)
    return build_fmu(
        folder / "Station.mo", "Station", folder / "build", before=[f"loadFile({quoted(export)})"]
    )


def on(fmu, changes=()):
    return load_case("four-bus", CASE | {"plant.file": str(fmu)} | dict(changes))


def random_run():
    data = random_case(1) | {"simulation": {"stop_s": 0.5, "start": "random"}, "event": [LOAD]}
    case = load_case(data)
    load = 0.3 * np.eye(len(data["source"]))[1]

    def expected(times):
        start = initial_state(case, build_grid(case))
        return textbook_df(data, *start, times, 0, lambda time: load * (time > 0.0505), [0.0505])

    return case, expected


def frequencies(frame):
    frame = frame.drop_duplicates("time")
    return frame.time.to_numpy(), frame.filter(regex=r"^plant\.df[\[_]\d").to_numpy()


def test_the_export_follows_the_textbook_equations(tmp_path):
    case, expected = random_run()
    frame = simulate_model(export_modelica(case, tmp_path / "Grid.mo"), "Grid.Study", tmp_path)
    times, df = frequencies(frame)
    assert times[-1] == 0.5
    assert np.abs(df - expected(times)).max() < 1e-6


def test_init_needs_no_edit_and_model_exchange_gives_our_closed_loop(built, tmp_path, capsys):
    assert main(["init", "--plant", str(built), "--out", str(tmp_path / "case.toml")]) == 0
    assert "has every variable that the case needs" in capsys.readouterr().out
    theirs = simulate(load_case(tmp_path / "case.toml", CASE | EXCHANGE))
    assert (theirs.failure, theirs.cautions) == (None, ())
    assert compare(theirs, simulate(load_case("four-bus", CASE)))["max_df_hz"].max() < 1e-4


def test_its_euler_steps_are_found_out(built):
    bare = {
        "design.method": "none",
        "safety.barrier": "none",
        "simulation.stop_s": 1,
        "simulation.sample_s": 0.004,
    }
    study = run_study(on(built, bare))
    assert study.nonlinear.peak_df_hz > 1.2 * simulate(load_case("four-bus", CASE | bare)).peak_df_hz
    assert any("depends on its step" in caution for caution in study.cautions)


def test_a_speed_in_per_unit_needs_its_unit_and_power_its_scale(built):
    rest = {"simulation.start": "rest", "event": [LOAD], "plant.variables.theta": "bus[{i}]"}
    wrong = simulate(on(built, rest | {"plant.variables.df": "w[{i}]"}))
    assert 'needs unit = "pu"' in wrong.failure
    right = simulate(on(built, rest | {"plant.variables.df": {"name": "w[{i}]", "unit": "pu"}}))
    assert right.safe
    assert right.peak_df_hz == pytest.approx(60 * wrong.peak_df_hz, rel=0.5)
    scaled = simulate(on(built, {"plant.variables.P": {"name": "P[{i}]", "scale": 1.5}}))
    assert "check that the scale of P" in scaled.failure


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_terminate_and_assert_reach_the_user(built, interface):
    def run(bus):
        return simulate(on(built, {"plant.interface": interface, "event": [LOAD | {"bus": bus}]}))

    ended, warned, failed = run(1), run(3), run(4)
    assert re.search(r"0\.0505 s.*the relay tripped", ended.failure)
    assert ended.trace.time[-1] == pytest.approx(0.05)
    assert warned.completed
    assert re.search(r"at 0\.0505 s.*warning.*the cable is hot", warned.cautions[0])
    assert "the cable has burnt" in failed.failure


def test_it_imports_our_plant(tmp_path):
    case, expected = random_run()
    export_plant(case, tmp_path / "grid.fmu")
    # The wrapper that it writes takes nothing from the standard library but these connectors.
    library = "connector RealInput = input Real; connector RealOutput = output Real;"
    for package in ("Interfaces", "Blocks", "Modelica"):
        library = f"package {package} {library} end {package};"
    run_script(tmp_path, 'importFMU("grid.fmu")')
    (wrapper,) = tmp_path.glob("*_me_FMU.mo")
    inputs = [f"P_set_{i}_ = {float(p)!r}" for i, p in enumerate(build_grid(case).p_eq, 1)]
    inputs += [
        f"load_{i}_ = " + ("if time > 0.0505 then 0.3 else 0" if i == 2 else "0")
        for i in range(1, len(inputs) + 1)
    ]
    (tmp_path / "Run.mo").write_text(f"model Run {wrapper.stem} plant({', '.join(inputs)}); end Run;")
    before = [
        'setCommandLineOptions("--allowNonStandardModelica=reinitInAlgorithms")',
        f"loadString({quoted(library)})",
        f"loadFile({quoted(wrapper)})",
    ]
    frame = simulate_model(tmp_path / "Run.mo", "Run", tmp_path, before=before, stopTime=0.5, tolerance=1e-10)
    times, df = frequencies(frame)
    assert times[-1] == 0.5
    assert np.abs(df - expected(times)).max() < 1e-6


def test_the_openipsl_example_parses_and_its_controller_is_needed(tmp_path):
    folder = Path(__file__).parents[2] / "examples/openipsl"
    assert "{Unit}" in run_script(
        tmp_path, f"loadFile({quoted(folder / 'Island.mo')})", "getClassNames(Island)"
    )
    classical = load_case(folder / "island.toml", {"plant": None})
    assert simulate(classical).safe
    assert not simulate(change_case(classical, {"design.method": "none", "safety.barrier": "none"})).safe
