"""What release f31a7a3 offered and wrote. Every expected value here was taken from that release."""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
from andes_runs import FULL, full_files, our_case

from hertzguard.cosim import simulate
from hertzguard.cosim.cli import main
from hertzguard.models import change_case

HERE = Path(__file__).parent
API = json.loads((HERE / "api-f31a7a3.json").read_text())


@pytest.mark.parametrize("name", API)
def test_a_public_name_takes_the_same_arguments_and_has_the_same_attributes(name):
    module, _, short = name.rpartition(".")
    assert short in import_module(module).__all__
    found = getattr(import_module(module), short)
    if "takes" in API[name]:
        # "*" marks an argument that is given by name only, and "=" one that has a default.
        then = API[name]["takes"].split()
        now = inspect.signature(found).parameters
        placed = [word.strip("=") for word in then if word[0] != "*"]
        assert list(now)[: len(placed)] == placed
        assert {word.strip("*=") for word in then} <= set(now)
        needed = {key for key, each in now.items() if each.default is each.empty and each.kind in (1, 3)}
        assert needed <= {word.strip("*") for word in then}
    fields = {key for base in getattr(found, "__mro__", ()) for key in vars(base).get("__annotations__", ())}
    assert set(API[name].get("has", "").split()) <= fields | set(dir(found))


def assert_holds(then, now, path=""):
    """Every key, number and flag of `then` is in `now`. Sentences may be worded anew."""
    if isinstance(then, dict):
        assert set(then) <= set(now), path
        for key, value in then.items():
            assert_holds(value, now[key], f"{path}.{key}")
    elif isinstance(then, list) and not all(isinstance(each, str) for each in then):
        for number, pair in enumerate(zip(then, now, strict=True)):
            assert_holds(*pair, f"{path}[{number}]")
    elif isinstance(then, str | list | None):
        assert type(now) is type(then), path
    elif path.endswith(("lowest_p_pu", "highest_p_pu")):
        # That release missed the extremes of the power between samples.
        assert (now - then) * (1 if "highest" in path else -1) >= -1e-9, path
    else:
        assert now == pytest.approx(then, rel=1e-5, abs=1e-8), path


VALIDATE = ["validate.points=2", "validate.trials=1", "validate.starts=2", "validate.run_s=0.2"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "changes", "file"),
    [("run", ["simulation.stop_s=0.5"], "summary"), ("validate", VALIDATE, "validation")],
)
def test_a_command_writes_all_that_it_wrote(tmp_path, command, changes, file):
    assert main([command, "four-bus", f"--out={tmp_path}", *(f"--set={each}" for each in changes)]) == 0
    then = json.loads((HERE / f"{file}-format-1.json").read_text())
    assert_holds(then, json.loads((tmp_path / f"{file}.json").read_text()))


@pytest.mark.parametrize(
    ("name", "peak_hz"),
    [
        ("Kundur", 0.2568147151535373),
        ("IEEE 14", 0.5047550585577044),
        ("NPCC", 0.22740948765954974),
        ("WECC 179", 0.402219474181935),
    ],
)
def test_swing_detail_gives_its_numbers_from_the_same_files(name, peak_hz, tmp_path):
    case = our_case(*full_files(name, tmp_path), FULL[name][2]["load step"], 2.0)
    swing = change_case(case, {"network.detail": "swing", "network.reactive_limits": None})
    assert simulate(swing).peak_df_hz == pytest.approx(peak_hz, rel=1e-9)


@pytest.mark.slow
def test_a_saved_gain_that_is_unstable_on_the_whole_plant_runs_and_is_named(tmp_path, capsys):
    assert main(["design", "feeder", f"--out={tmp_path}"]) == 0
    changes = [f"design.file={json.dumps(str(tmp_path / 'design.json'))}", "simulation.stop_s=1.5"]
    changes += ["source.diesel.governor_s=2"]
    changes += [
        f"source.battery{bus}.{lag}=0.3" for bus in (14, 24, 30) for lag in ("actuator_s", "sensor_s")
    ]
    assert main(["run", "feeder", f"--out={tmp_path}/run", *(f"--set={each}" for each in changes)]) == 0
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["stable_after_events"] is False
    assert "unstable" in capsys.readouterr().out
