"""A device that a user declares in a file of their own."""

import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from hertzguard.models import InputError, build_grid, load_case
from hertzguard.models.devices import load_devices
from hertzguard.models.devices.declaration import DEVICES
from hertzguard.models.devices.library import LOADED_FILES

DEVICE = '''
from pathlib import Path

from hertzguard.models.devices import Governor, Parameter

Path("ran").touch()


class TwoLags(Governor, dyr="R T1 T2"):
    """A valve and a turbine."""

    R = Parameter(0.05, "p.u.", "droop", above=0)
    T1 = Parameter(0.2, "s", "valve lag")
    T2 = Parameter(0.3, "s", "turbine lag")

    def power(self, block, speed, p_set):
        return block.lag("turbine", block.lag("valve", p_set - speed / self.R, self.T1), self.T2)
'''
CASE = """network = {base_mva = 1, loads = "power"}
load = [{bus = 1, p_kw = 500}]
simulation = {stop_s = 2, sample_s = 0.01}
design = {method = "none"}
safety = {barrier = "none"}
event = [{kind = "load", at_s = 0, bus = 1, kw = 200, model = "power"}]
[[source]]
name = "set"
bus = 1
kind = "generator"
rating_kva = 1000
x_percent = 10
h_s = 2
governor = {model = "TwoLags", T2 = 0.4}
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "TwoLags.py").write_text(DEVICE)
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path


def hertzguard(folder, *words):
    command = [sys.executable, "-m", "hertzguard.cosim", *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def expected(times):
    lags = np.polymul([0.2, 1], [0.4, 1])
    return 60 * signal.step((-0.2 * lags, np.polyadd(np.polymul([4, 0], lags), [20])), T=times)[1]


@pytest.mark.slow
def test_it_runs_in_the_fmu_and_in_a_campaigns_workers(folder):
    done = hertzguard(folder, "run", "case.toml", "--devices", "TwoLags.py", "--out", "run")
    assert done.returncode == 0, done.stderr
    frame = pd.read_csv(folder / "run" / "nonlinear.csv")
    assert np.abs(frame["df[set]"] - expected(frame.time.to_numpy())).max() < 1e-6
    words = ["campaign", "case.toml", "--devices", "TwoLags.py", "--out", "many", "--runs=4", "--workers=2"]
    words.append("--set=campaign.load_pu=0")
    done = hertzguard(folder, *words)
    assert done.returncode == 0, done.stderr
    peak = json.loads((folder / "run" / "summary.json").read_text())["peak_df_hz"]
    assert pd.read_csv(folder / "many" / "runs.csv").peak_df_hz.to_numpy() == pytest.approx([peak] * 4)
    assert "--devices" in (folder / "many" / "replay" / "commands.txt").read_text()


@pytest.mark.slow
def test_a_worker_keeps_it_from_one_variation_to_the_next(folder):
    sweep = '--set=campaign.sweep={"source.set.governor.R"=[0.04, 0.05, 0.06]}'
    words = ["campaign", "case.toml", "--devices=TwoLags.py", "--out=many", "--runs=1", "--workers=1", sweep]
    done = hertzguard(folder, *words, "--set=campaign.load_pu=0")
    assert done.returncode == 0, done.stderr
    peaks = pd.read_csv(folder / "many" / "runs.csv").peak_df_hz
    assert peaks[0] < peaks[1] < peaks[2]
    assert peaks[1] == pytest.approx(np.abs(expected(np.linspace(0, 2, 2001))).max(), rel=1e-5)


@pytest.mark.slow
def test_the_command_that_replays_the_attack_loads_it(folder):
    done = hertzguard(folder, "run", "case.toml", "--devices=TwoLags.py", "--set=safety.band_hz=[-9, 9]")
    replay = re.search(r"hertzguard (run attack.toml .*--out attack)", " ".join(done.stdout.split()))[1]
    assert hertzguard(folder / "results", *shlex.split(replay)).returncode == 0


@pytest.mark.parametrize(
    ("right", "slip", "said"),
    [
        ("p_set - speed", "p_set + speed", "rises with the speed"),
        ("p_set - speed", "-p_set - speed", "settles at -1 times p_set"),
        ("p_set - speed", "0.8 * p_set - speed", "settles at 0.8 times p_set"),
        ('lag("valve", ', "lag(", "TwoLags.py: line 17: .* the first argument of a block is its name"),
        ("p_set - speed", "min(p_set, 1) - speed", r"TwoLags.py: line 17: .*lower\(a, b\)"),
        ("self.T1)", "self.T9)", "TwoLags.py: line 17: AttributeError: .*T9"),
        ("return block", "block", "TwoLags must return a signal"),
        ("def power", "def output", "lacks the method power"),
    ],
)
def test_a_slip_in_it_is_refused_with_its_cause(folder, monkeypatch, right, slip, said):
    monkeypatch.chdir(folder)
    (folder / "TwoLags.py").write_text(DEVICE.replace(right, slip))
    try:
        load_devices("TwoLags.py")
        with pytest.raises(InputError, match=f'source "set": .*{said}'):
            build_grid(load_case("case.toml"))
    finally:
        del DEVICES["TWOLAGS"]
        LOADED_FILES.clear()


def test_naming_it_in_a_case_runs_no_code(folder):
    done = hertzguard(folder, "run", "case.toml", "--out", "run")
    assert "--devices FILE.py" in done.stderr
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(
    ("text", "said"),
    [(None, "no such Python file"), ("1 / 0", "ZeroDivisionError"), ("", "declares no device")],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, text, said):
    if text is not None:
        (tmp_path / "mine.py").write_text(text)
    with pytest.raises(InputError, match=f"mine.py: .*{said}"):
        load_devices(tmp_path / "mine.py")
