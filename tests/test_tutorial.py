"""The tutorial, followed as it is written: each command must run, and print each line that is shown."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from fmpy.validation import validate_fmu

ROOT = Path(__file__).parents[1]


def words(text):
    return " ".join(text.split())


@pytest.mark.slow
def test_the_tutorial_leads_from_a_failing_run_to_an_exported_controller(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8").replace("\\\n", "")
    shutil.copy(ROOT / "examples/site.csv", tmp_path)
    assert (tmp_path / "site.csv").read_text(encoding="utf-8") in page
    printed, commands = "", []
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        if language == "toml":
            with (tmp_path / "site.toml").open("a", encoding="utf-8") as case:
                case.write(f"\n{block}")
        for line in block.splitlines() if language in ("console", "output") else ():
            if line.startswith("$ hertzguard "):
                commands.append(arguments := shlex.split(line)[2:])
                command = [sys.executable, "-X", "utf8", "-m", "hertzguard.cosim", *arguments]
                done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
                assert done.returncode == 0, done.stderr
                printed = done.stdout
            elif line != "…":
                assert words(line) in words(printed), printed
    assert [command[0] for command in commands] == ["init", "run", "size", "init", "run", "export"]
    assert validate_fmu(str(tmp_path / "controller.fmu")) == []
