"""A device that a user declares in a file of their own."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from hertzguard.models import InputError
from hertzguard.models.devices import load_devices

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
