"""Running OpenModelica: simulating a model, and building an FMU of it.

`omc` is the one that HERTZGUARD_OMC names, or else the one on the PATH. Where there is none its tests skip,
unless HERTZGUARD_OMC is set, as it is in CI: then they fail.
"""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

OMC = os.environ.get("HERTZGUARD_OMC") or shutil.which("omc")
needs_openmodelica = pytest.mark.skipif(
    not OMC, reason="OpenModelica is not installed; it comes from conda-forge, as omcompiler"
)


def quoted(text):
    return json.dumps(str(text), ensure_ascii=False)


def run_script(folder, *commands):
    """What `omc` prints for some commands, run in `folder`."""
    tools = Path(OMC).absolute().parent
    environment = os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}
    # conda's omc remembers the compiler of the machine that built it, unless its environment is activated.
    for compiler in tools.glob("*-conda-*-cc"):
        environment["CC"] = str(compiler)
    lines = ['setCFlags(getCFlags() + " -O0")', *commands]
    Path(folder).mkdir(parents=True, exist_ok=True)
    Path(folder, "script.mos").write_text("".join(f"{line}; getErrorString();\n" for line in lines), "utf-8")
    done = subprocess.run(
        [OMC, "script.mos"], cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def simulate_model(file, model, folder, *, variables=".*", before=(), **settings):
    """The results of `model` in the .mo `file`, with a column `time` and one for each of its variables.

    `variables` is a regular expression for the names to keep, and `before` has commands to run first.
    `settings` are those of OpenModelica's `simulate`, such as stopTime=1, numberOfIntervals=100 and
    tolerance=1e-8. An event's time has two rows, one from before it and one from after.
    """
    settings = {"outputFormat": "csv", "fileNamePrefix": "run", "variableFilter": variables, **settings}
    words = [f"{key}={quoted(value) if isinstance(value, str) else value}" for key, value in settings.items()]
    load = f"loadFile({quoted(Path(file).absolute())})"
    said = run_script(folder, *before, load, f"simulate({model}, {', '.join(words)})")
    assert "The simulation finished successfully" in said, said
    return pd.read_csv(Path(folder, "run_res.csv"))


def build_fmu(file, model, folder, *, kind="me_cs", before=()):
    """The path of an FMI 2 FMU of `model` in the .mo `file`. Its co-simulation uses Euler's method."""
    build = f'buildModelFMU({model}, version="2.0", fmuType="{kind}", fileNamePrefix="plant")'
    said = run_script(folder, *before, f"loadFile({quoted(Path(file).absolute())})", build)
    assert Path(folder, "plant.fmu").is_file(), said
    return Path(folder, "plant.fmu")
