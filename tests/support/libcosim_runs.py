"""Running a file under libcosimpy, from a test."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

HOST = Path(__file__).with_name("libcosim_host.py")


def libcosim_df(path, step_s, steps, inputs=None):
    """The plant's df after every step. `inputs` maps a step's number to the inputs that change before it."""
    out = path.with_suffix(".npz")
    arguments = [HOST, path, step_s, steps, "plant", json.dumps(inputs or {}), out]
    environment = os.environ | {"TMPDIR": str(path.parent)}
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, env=environment, timeout=120
    )
    assert done.returncode == 0, done.stderr
    with np.load(out) as variables:
        size = sum(name.startswith("df[") for name in variables)
        return np.column_stack([variables[f"df[{i + 1}]"] for i in range(size)])
