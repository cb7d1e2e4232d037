"""How many starts of the four-bus case leave the band, for each plant and barrier. Prints a Markdown table.

python benchmarks/barriers.py [--starts 1000] [--seconds 1]
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.simulation import run_setup
from hertzguard.models import change_case, load_case

PUSHED = {"event": [{"kind": "hostile-load"}]}
HOSTILE = {**PUSHED, "simulation.start": "hostile", "simulation.angle_spread_rad": math.pi}
LINKS = {"": {}, ", links 100 ms late": {"delay_s": 0.1}, ", every link cut": {"outage": [{}]}}
ROWS = [
    ("nonlinear", "none", "the paper's", {}),
    ("linear", "linear", "the paper's", {}),
    ("nonlinear", "linear", "the paper's", {}),
    ("nonlinear", "sine", "the paper's", {}),
    ("nonlinear", "sine", "hostile, 5 ms", {**HOSTILE, "simulation.sample_s": 0.005}),
    (
        "nonlinear",
        "sine",
        "the paper's, hostile load, links 2 ms late",
        {**PUSHED, "communication.delay_s": 0.002},
    ),
    ("nonlinear", "measured", "the paper's", {}),
    *(
        (
            "nonlinear",
            "measured",
            f"hostile, {ms} ms{words}",
            {**HOSTILE, "simulation.sample_s": ms / 1000, "communication": links},
        )
        for words, links in LINKS.items()
        for ms in (1, 5, 10)
    ),
]


def table_row(row, starts, seconds):
    plant, barrier, scenario, changes = row
    case = load_case("four-bus", {"safety.barrier": barrier, "simulation.stop_s": seconds, **changes})
    first, found = prepare(case), []
    for seed in range(starts):
        setup = prepare(change_case(case, {"simulation.seed": seed}), grid=first.grid, design=first.design)
        run = run_setup(setup, plant)
        found.append((not run.safe, run.diverged, run.guaranteed, run.pole_slip is not None, run.peak_df_hz))
    *counts, peaks = np.array(found).T
    cells = [plant, f"`{barrier}`", scenario, *(f"{count.sum():,.0f}" for count in counts)]
    return "| " + " | ".join([*cells, f"{np.median(peaks):.2f}"]) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--starts", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=1.0)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print("| Plant | Barrier | Starts | Left band | Diverged | Guaranteed | Pole slip | Median peak, Hz |")
    print("|---|---|---|--:|--:|--:|--:|--:|", flush=True)
    with ProcessPoolExecutor(options.workers) as pool:
        for line in pool.map(partial(table_row, starts=options.starts, seconds=options.seconds), ROWS):
            print(line, flush=True)


if __name__ == "__main__":
    main()
