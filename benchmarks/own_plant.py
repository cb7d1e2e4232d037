"""A sample of a user's FMU in its child process, against the same FMU in this process."""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from hertzguard.cosim.plants.child_plant import ChildPlant
from hertzguard.cosim.plants.own_plant import open_mapped_plant
from hertzguard.fmu import export_plant
from hertzguard.models import build_grid, load_case
from hertzguard.models.start import initial_state

STEPS = 5000
ROUNDS = 3


def measure() -> list[tuple[str, str, str, bool]]:
    """Rows of (work, measured, target, met). The time holds the start, and that of both processes."""
    with tempfile.TemporaryDirectory() as folder:
        file = export_plant(load_case("four-bus"), Path(folder, "plant.fmu"))
        case = load_case("four-bus", {"plant.file": str(file)})
        grid = build_grid(case)

        def timed(opener: Callable[..., Any]) -> float:
            began = time.process_time() + sum(os.times()[2:4])
            with closing(opener(case, grid, *initial_state(case, grid))) as plant:
                for step in range(STEPS):
                    plant.advance(step * 0.001, 0.001)
            return (time.process_time() + sum(os.times()[2:4]) - began) / STEPS * 1e6

        here, there = np.min([[timed(open_mapped_plant), timed(ChildPlant)] for _ in range(ROUNDS)], axis=0)
    measured = f"{there / here:.1f} times: {there:.0f} µs of CPU against {here:.0f} µs"
    target = "at most 3 times the same step in one process"
    return [("A step of your own FMU in its child process", measured, target, bool(there <= 3 * here))]


if __name__ == "__main__":
    rows = measure()
    for work, measured, target, met in rows:
        print(f"{work}: {measured}. Target: {target}. {'Met' if met else 'Missed'}.")
    sys.exit(not all(met for *_, met in rows))
