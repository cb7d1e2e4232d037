"""Real FMUs that crash, exit, hang and warn, under the command line."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import psutil
import pytest
import tomlkit
from foreign_fmu import foreign_case, write_fmu
from plant_runs import needs_pyfmi

from hertzguard.cosim import simulate
from hertzguard.cosim.campaign import run_campaign
from hertzguard.cosim.cli import main
from hertzguard.cosim.study import run_study
from hertzguard.models import HertzguardError

pytestmark = pytest.mark.slow

CAUSES = {
    "crash": "crashed (SIGSEGV)",
    "exit": "ended its process with exit code 0",
    "hang": "did not answer within 1.5 s",
}
SHORT_WAIT = {"plant.timeout_s": 1.5}
every_importer = pytest.mark.parametrize(
    ("fmi", "backend"), [(2, "fmpy"), (3, "fmpy"), pytest.param(2, "pyfmi", marks=needs_pyfmi)]
)


@pytest.fixture(autouse=True)
def no_stray_process():
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


@pytest.fixture
def no_report(monkeypatch):
    """The figures take longer than all the runs."""
    monkeypatch.setattr("hertzguard.cosim.report.study_files.write_figures", lambda folder, study: None)


def arguments(folder, fault):
    """Of `hertzguard run`, into a folder that holds an earlier, safe result."""
    data = foreign_case(write_fmu(folder / "station.fmu", fault=fault))
    (folder / "case.toml").write_text(tomlkit.dumps(data))
    (folder / "out").mkdir()
    (folder / "out/summary.json").write_text('{"safe": true}')
    return ["run", str(folder / "case.toml"), "--out", str(folder / "out"), "--require-safe"]


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_failed_at_50_ms(out):
    assert read(out / "summary.json") == read(out / "incomplete/summary.json")
    assert read(out / "summary.json")["safe"] is False
    assert read(out / "summary-earlier.json") == {"safe": True}
    assert list(pd.read_csv(out / "incomplete/nonlinear.csv").time) == pytest.approx(
        [k / 1000 for k in range(51)]
    )


@pytest.mark.parametrize("fault", CAUSES)
def test_a_lost_fmu_gives_exit_1_the_cause_the_time_and_the_rows(station, tmp_path, capsys, no_report, fault):
    assert main([*arguments(tmp_path, fault), "--set=plant.timeout_s=1.5"]) == 1
    said = capsys.readouterr().err
    assert CAUSES[fault] + " in the step from 0.05 s" in said
    assert "its last words: pressure too high" in said
    assert_failed_at_50_ms(tmp_path / "out")


def test_a_whole_run_takes_the_place_of_the_failed_one(station, tmp_path, no_report):
    command = arguments(tmp_path, "crash")
    assert main(command) == main(command) == 1
    assert_failed_at_50_ms(tmp_path / "out")
    write_fmu(tmp_path / "station.fmu")
    assert main(command) == 0
    assert [path.name for path in (tmp_path / "out").rglob("summary*")] == ["summary.json"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_hang_can_be_interrupted_and_keeps_its_rows(tmp_path, stop):
    (tmp_path / "scratch").mkdir()
    environment = os.environ | {"TMPDIR": str(tmp_path / "scratch"), "STATION_HANGS": str(tmp_path / "hangs")}
    # A shell's background job starts with Ctrl-C ignored.
    program = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from hertzguard.cosim.cli import main; exit(main())"
    )
    command = [sys.executable, "-c", program, *arguments(tmp_path, "hang")]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        while not (tmp_path / "hangs").exists():
            assert process.poll() is None
            time.sleep(0.05)
        (child,) = psutil.Process(process.pid).children()
        time.sleep(1.1)
        process.send_signal(stop)
        said = process.communicate(timeout=55)[1]
    assert process.returncode == 1
    assert "was interrupted after it had hung" in said
    assert "in the step from 0.05 s" in said
    assert_failed_at_50_ms(tmp_path / "out")
    assert (tmp_path / "out/incomplete/report.html").is_file()
    assert not child.is_running()
    assert not list((tmp_path / "scratch").iterdir())


def test_a_crash_at_the_start_leaves_no_verdict(station, tmp_path, capsys):
    assert main(arguments(tmp_path, "crash at start")) == 1
    assert "crashed (SIGSEGV) as it started" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["summary-earlier.json"]
    with pytest.raises(HertzguardError, match=CAUSES["hang"] + " as it started"):
        simulate(station(SHORT_WAIT, fault="hang at start"))


def test_a_crash_at_the_end_keeps_the_run_and_gives_exit_1(station, tmp_path, capsys, no_report):
    assert main(arguments(tmp_path, "crash at end")) == 1
    assert "crashed (SIGSEGV) as it was shut down at 0.3 s" in capsys.readouterr().err
    assert read(tmp_path / "out/summary.json")["completed"]


def test_a_crash_in_a_later_run_keeps_those_that_finished(station, tmp_path, capsys):
    load = 'event=[{kind="load", bus=1, pu=1.5, at_s=0.01}]'
    changes = [f"--set={change}" for change in (load, "design.method=none", "simulation.stop_s=0.6")]
    assert main([*arguments(tmp_path, "crash if slow"), *changes]) == 1
    assert 'the run with barrier "none" failed' in capsys.readouterr().err
    summary = read(tmp_path / "out/summary.json")
    assert summary["safe"]
    assert not summary["barriers"]["none"]["completed"]
    assert "crashed (SIGSEGV) in the step from" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_barrier_that_the_fmu_cannot_serve_is_left_out_of_the_study(station):
    study = run_study(station({"plant.variables.P": None, "safety.barrier": "sine"}))
    assert list(study.barriers) == ["none", "linear", "sine"]
    assert 'the "measured" barrier needs P' in study.cautions[0]
    assert study.plant_lost is None


def test_a_program_with_threads_is_as_safe_from_its_fmu(station):
    done = threading.Event()
    other = threading.Thread(target=done.wait)
    other.start()
    try:
        result = simulate(station(fault="exit"))
    finally:
        done.set()
        other.join()
    assert CAUSES["exit"] + " in the step from 0.05 s; its last words: pressure too high" in result.failure


def test_a_hang_fails_its_run_of_a_campaign(station):
    (error,) = run_campaign(station(SHORT_WAIT, fault="hang"), 1, workers=1).frame.error
    assert "did not answer within 1.5 s in the step from 0.05 s" in error


@every_importer
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("warning", "valve 7 is stuck"),
        ("prints", "solver did not converge at 0.05"),
        ("mute", "and no reason"),
    ],
)
def test_warnings_are_counted_and_dated(station, fmi, backend, fault, words):
    result = simulate(station((), fmi, backend, fault=fault))
    (caution,) = result.cautions
    # Four parts of each of 250 steps.
    assert caution.startswith("the FMU said, 1,000 times, from 0.05 s on: ")
    assert caution.endswith(words)
    assert result.safe


def test_warnings_stand_beside_the_verdict(station, tmp_path, capsys, no_report):
    assert main(arguments(tmp_path, "warning")) == 0
    assert "valve 7 is stuck" in capsys.readouterr().out
    assert "valve 7 is stuck" in " ".join(read(tmp_path / "out/summary.json")["warnings"])
