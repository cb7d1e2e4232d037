import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["models", "controller", "fmu", "cosim"]


def shipped():
    files = (path for layer in LAYERS for path in (ROOT / layer).rglob("*"))
    return [path.relative_to(ROOT) for path in files if path.is_file() and "__pycache__" not in path.parts]


def test_heavy_libraries_load_only_when_used():
    code = "import sys, hertzguard.fmu; from hertzguard.cosim import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pandas", "matplotlib", "osqp", "fmpy", "pandapower", "distributed"} & set(loaded.split())


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_wheel_built_from_a_git_url_holds_every_file_and_runs_elsewhere(tmp_path):
    def run(*command, **options):
        subprocess.run(command, check=True, cwd=tmp_path, **options)

    source, site = tmp_path / "source", tmp_path / "site"
    for path in [*shipped(), "pyproject.toml", "setup.py", "README.md", "LICENSE"]:
        (source / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, source / path)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy", "--no-gpg-sign", "--no-verify"]):
        run(*git, *step)
    pip, offline = [sys.executable, "-m", "pip", "-q"], ["--no-deps", "--no-index"]
    run(*pip, "wheel", *offline, "--no-build-isolation", "--no-cache-dir", f"git+{source.as_uri()}")
    run(*pip, "install", *offline, "--target", site, *tmp_path.glob("*.whl"))
    assert [path for path in shipped() if not (site / "hertzguard" / path).is_file()] == []
    assert not any((site / layer).exists() for layer in LAYERS)
    code = (
        f"from hertzguard.cosim import cli; assert cli.__file__.startswith({str(site)!r}); exit(cli.main())"
    )
    run(sys.executable, "-c", code, "run", "microgrid", env=os.environ | {"PYTHONPATH": str(site)})
    assert json.loads((tmp_path / "results/summary.json").read_text())["passed"] is True
