import csv
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from fmpy.validation import validate_fmu

from hertzguard.cosim import simulate
from hertzguard.cosim.cli import main
from hertzguard.cosim.report.tables import write_csv
from hertzguard.models import load_case
from hertzguard.models.casefile import case_path

SHORT = ["--set", "simulation.stop_s=0.3"]


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.slow
def test_run_writes_the_papers_study(tmp_path, capsys):
    assert main(["run", "--out", str(tmp_path), "--require-safe"]) == 0
    summary = strict_json(tmp_path / "summary.json")
    assert [summary[key] for key in ("safe", "guaranteed", "diverged")] == [True, True, False]
    assert [summary[key] for key in ("nonzeros", "links", "cross_layer_links")] == [11, 3, 7]
    assert summary["links_needed"] == {"none": 3, "linear": 7, "sine": 7, "measured": 3}
    assert summary["h2_cost"] == pytest.approx(15.41915, abs=1e-5)
    expected = simulate(load_case("four-bus")).frame
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "nonlinear.csv"), expected, rtol=1e-10, atol=0)
    assert list(pd.read_csv(tmp_path / "linear.csv")) == list(expected)
    path = pd.read_csv(tmp_path / "path.csv")
    assert (list(path), len(path)) == (["gamma", "nonzeros", "links", "h2_cost"], 50)
    assert np.count_nonzero(pd.read_csv(tmp_path / "gain.csv", index_col=0)) == 11
    assert validate_fmu(str(tmp_path / "plant.fmu")) == []
    assert not list(tmp_path.glob(".*"))
    shown = capsys.readouterr().out
    assert "stayed within ±0.5 Hz in this run" in shown
    assert "Safety is guaranteed" in shown


@pytest.mark.slow
def test_a_diverged_run_is_unsafe_and_fails_only_when_safety_is_required(tmp_path, capsys):
    start = ["simulation.initial_theta=[0,1.2,0.3,1.5]", "safety.barrier=linear"]
    command = ["run", "--out", str(tmp_path), *SHORT, *(f"--set={change}" for change in start)]
    assert main(command) == 0
    summary = strict_json(tmp_path / "summary.json")
    assert [summary[key] for key in ("safe", "guaranteed", "diverged")] == [False, False, True]
    assert 10 < len(pd.read_csv(tmp_path / "nonlinear.csv")) < 100
    assert "Unsafe: the run diverged" in capsys.readouterr().out
    assert main([*command, "--require-safe"]) == 1


@pytest.mark.slow
def test_limits_are_reported_with_their_shortfall(tmp_path, capsys):
    limits = ["--set", "source.*.p_min_pu=-2", "--set", "source.*.p_max_pu=2"]
    assert main(["run", "--out", str(tmp_path), *SHORT, *limits]) == 0
    summary = strict_json(tmp_path / "summary.json")
    assert (summary["safe"], summary["peak_p_set_pu"]) == (False, 2)
    assert f"shortfall is {summary['shortfall_pu']:.3g} p.u." in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("safety.barier=sine", 'did you mean "barrier"'),
        ("source.1.inertia=nan", "inertia is nan"),
        ("source.1.inertia=-1", "must be positive"),
        ("source.2.name=inverter3", "inverter3"),
        ("line=[{from=1,to=2,x_pu=0.1},{from=3,to=4,x_pu=0.1}]", "connect"),
        ("safety.eta=1", "the least that works is"),
        ("simulation.stop_s=1e7", "the limit is"),
        ("simulation.sample_s=1", "sample_s"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_earlier_results(tmp_path, capsys, change, message):
    (tmp_path / "island.toml").write_bytes(case_path("four-bus").read_bytes())
    (tmp_path / "summary.json").write_text("earlier")
    before = contents(tmp_path)
    assert main(["run", str(tmp_path / "island.toml"), "--out", str(tmp_path), "--set", change]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert "island.toml" in error
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_earlier_results_and_no_scratch(tmp_path, sent):
    (tmp_path / "summary.json").write_text("earlier")
    before = contents(tmp_path)
    command = [sys.executable, "-m", "hertzguard.cosim", "run", "--out", tmp_path]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not list(tmp_path.glob(".*/new/*")):
        time.sleep(0.005)
    process.send_signal(sent)
    error = process.communicate()[1]
    assert (process.returncode, "interrupted" in error, "Traceback" in error) == (1, True, False)
    assert contents(tmp_path) == before


def test_init_design_and_export_work_from_one_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "--out", "my case.toml", "--set", "simulation.seed=3"]) == 0
    assert load_case("my case.toml").simulation.seed == 3
    assert main(["init", "--out", "my case.toml"]) == 2
    assert main(["design", "my case.toml", "--out", "design"]) == 0
    assert strict_json(tmp_path / "design/design-summary.json")["nonzeros"] == 11
    for part in ("plant", "controller"):
        assert main(["export", "my case.toml", "--out", f"{part}.fmu", "--fmi", "3", "--part", part]) == 0
        assert validate_fmu(f"{part}.fmu") == []
    assert main(["export", "my case.toml", "--out", "plant.ssp"]) == 2
    assert main(["export", "my case.toml", "--out", "plant.mo"]) == 0
    assert "package" in (tmp_path / "plant.mo").read_text()


@pytest.mark.slow
def test_names_stay_text_in_the_tables(tmp_path):
    name = '=cmd|"x",1'
    assert main(["run", "--out", str(tmp_path), *SHORT, "--set", f"source.2.name='{name}'"]) == 0
    assert f"df[{name}]" in pd.read_csv(tmp_path / "nonlinear.csv")
    write_csv(tmp_path / "names.csv", ["source"], [[name], [-1.5]])
    assert list(csv.reader((tmp_path / "names.csv").read_text().splitlines()))[1:] == [[f"'{name}"], ["-1.5"]]


@pytest.mark.slow
def test_no_command_destroys_a_file_that_is_not_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "--out", "case.toml"]) == main(["export", "--out", "plant.fmu"]) == 0
    (tmp_path / "incomplete").mkdir()
    (tmp_path / "incomplete/notes.txt").write_text("mine")
    before = contents(tmp_path)
    assert main(["export", "case.toml", "--out", "case.toml"]) == 2
    assert main(["run", "--out", ".", *SHORT, "--set", "plant.file=plant.fmu"]) == 0
    assert before.items() <= contents(tmp_path).items()
