"""1,000 four-bus runs of 10 s: a campaign against a Python loop over `simulate`.

The campaign's time holds everything but the report: its plan, its workers' start, its journal, its table and
its summary. Both sides find the gain and the compiled code in the cache. One core means that the campaign and
its worker are held to the same one.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from hertzguard.cosim import simulate
from hertzguard.cosim.campaign import run_campaign
from hertzguard.cosim.processes.pool import cores
from hertzguard.models import change_case, load_case

RUNS = 1000
ROUNDS = 4


@contextmanager
def _held_to(count: int) -> Iterator[None]:
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def _timed(count: int, work: Callable[..., object], *arguments: object) -> np.ndarray:
    """Seconds on the clock, and of CPU in this process and its children."""
    with _held_to(count):
        clock, cpu = time.perf_counter(), sum(os.times()[:4])
        work(*arguments)
        return np.array([time.perf_counter() - clock, sum(os.times()[:4]) - cpu])


def measure() -> list[tuple[str, str, str, bool]]:
    """Rows of (work, measured, target, met). The sides take turns, so a change of load meets them all."""
    case, peaks, campaigns = load_case("four-bus"), [], []

    def loop(seeds: np.ndarray) -> None:
        peaks.extend(simulate(change_case(case, {"simulation.seed": seed})).peak_df_hz for seed in seeds)

    def campaign(workers: int) -> None:
        campaigns.append(run_campaign(case, RUNS, workers=workers))

    plain, one, two = np.zeros((3, 2))
    with threadpool_limits(1):
        simulate(case)
        run_campaign(case, 1)
        for seeds in np.array_split(np.arange(RUNS), ROUNDS):
            plain += _timed(1, loop, seeds)
            one += _timed(1, campaign, 1) / ROUNDS
            two += _timed(2, campaign, 2) / ROUNDS
    for done in campaigns:
        np.testing.assert_allclose(done.frame["peak_df_hz"], peaks, rtol=1e-9)
    faster, more = plain[1] / one[1], one[0] / two[0]
    return [
        (
            f"{RUNS:,} four-bus runs of 10 s, on one core",
            f"{faster:.1f} times faster: {one[1]:.1f} s of CPU against {plain[1]:.1f} s",
            "10 times faster than a Python loop over single runs",
            bool(faster >= 10),
        ),
        (
            "The same on two cores",
            f"{more:.2f} times more: {two[0]:.1f} s on the clock against {one[0]:.1f} s"
            + (", but only one core is available" if cores() < 2 else ""),
            "1.7 times more",
            bool(more >= 1.7),
        ),
    ]


if __name__ == "__main__":
    rows = measure()
    for work, measured, target, met in rows:
        print(f"{work}: {measured}. Target: {target}. {'Met' if met else 'Missed'}.")
    sys.exit(not all(met for *_, met in rows))
