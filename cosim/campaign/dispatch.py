"""Handing the runs that are still to do to a pool, and recording what comes back."""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain, islice
from typing import NamedTuple, Protocol

from ..engine.loop import Progress
from .journal import Journal
from .packed_case import Parcel
from .plan import Plan
from .worker import Done

_LARGEST_BATCH = 500


class Batch(NamedTuple):
    """Some draws of one variation, with the changes of each."""

    variation: int
    draws: list[int]
    parcel: Parcel
    runs: list[list[str]]


class Pool(Protocol):
    """Where batches run. A batch should take about `batch_s`: longer ones lose more to an interruption."""

    batch_s: float

    def slots(self) -> int:
        """How many batches can run at once."""

    def submit(self, batch: Batch) -> None:
        """Queue a batch."""

    def collect(self) -> list[tuple[Batch, Done]]:
        """Wait a little, and return the batches that have finished."""

    def close(self) -> None:
        """Stop whatever still runs."""


def run_missing(
    plan: Plan, journal: Journal, open_pool: Callable[[int], Pool], progress: Progress | None
) -> int:
    """Run what the journal lacks. Returns how many runs it had. `open_pool` is told how many remain."""
    runnable = [(number, each, each.point) for number, each in enumerate(plan.variations) if each.point]
    remaining = sum(len(journal.missing(number, plan.runs)) for number, _, _ in runnable)
    reused, size = len(runnable) * plan.runs - remaining, 1

    def batches() -> Iterator[Batch]:
        for number, variation, point in runnable:
            missing = iter(journal.missing(number, plan.runs))
            for first in missing:
                draws = list(chain([first], islice(missing, size - 1)))
                runs = [point.draws.run(draw, variation.outage).changes for draw in draws]
                yield Batch(number, draws, point.parcel, runs)

    if not remaining:
        return reused
    with closing(open_pool(remaining)) as pool:
        waiting, queued = batches(), 0
        while remaining:
            # Two for each slot keep it busy, and memory does not grow with the campaign.
            room = 2 * pool.slots()
            for batch in islice(waiting, max(room - queued, 0)):
                pool.submit(batch)
                queued += 1
            for batch, done in pool.collect():
                journal.record(batch.variation, batch.draws, done.outcomes)
                queued, remaining = queued - 1, remaining - len(batch.draws)
                fitting = int(pool.batch_s * len(batch.draws) / max(done.seconds, 1e-6))
                size = max(min(fitting, 2 * size, remaining // (2 * room), _LARGEST_BATCH), 1)
            if progress:
                progress(plan.total - remaining, plan.total)
    return reused
