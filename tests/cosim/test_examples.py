import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_comparison_example_shows_the_error_growing(capsys):
    runpy.run_path(ROOT / "examples/compare_with_linear.py")
    small, large = map(float, re.findall(r"differ by (\S+) Hz", capsys.readouterr().out))
    assert small < 0.01 < 1 < large


def test_the_own_controller_example_is_safe_only_behind_the_barrier(capsys):
    runpy.run_path(ROOT / "examples/own_controller.py")
    assert re.match("none: safe=False.*\nmeasured: safe=True guaranteed=True", capsys.readouterr().out)


def test_the_block_example_holds_the_edge():
    # D df + P + 2 d_s + 2π · 2B · T/2
    expected = -0.5 / 2.43 + 3 + 1 + 0.667
    assert runpy.run_path(ROOT / "examples/controller_block.py")["p_set"][2] == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.slow
def test_the_table_of_barriers_is_rebuilt():
    command = [sys.executable, ROOT / "benchmarks/barriers.py", "--starts=3", "--seconds=0.3", "--workers=1"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[2:]
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines]
    assert [row[3] for row in rows[:2]] == ["3", "0"]
    assert [row[3:6] for row in rows if row[1] == "measured"] == [["0", "0", "3"]] * 10
