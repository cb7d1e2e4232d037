"""Sending the runs that a journal lacks to a pool, in batches, and keeping what comes back."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from ..processes.job import Job
from ..processes.pool import Batch, Crashed, Pool
from .journal import Journal
from .outcome import failed
from .packed_case import UnpackedCase
from .plan import Variation

_LARGEST_BATCH = 500


class Wanted(NamedTuple):
    """Some draws of a variation that can be run, which the journal knows by `number`."""

    number: int
    variation: Variation
    draws: Sequence[int]


def count_missing(wanted: Sequence[Wanted], journal: Journal) -> int:
    """How many of these runs are still to do."""
    return sum(len(journal.missing(number, draws)) for number, _, draws in wanted)


def run_missing(wanted: Sequence[Wanted], journal: Journal, pool: Pool) -> Iterator[int]:
    """Run what the journal lacks. Yields how many runs remain, about every second or sooner."""
    remaining, size = count_missing(wanted, journal), 1

    def batches() -> Iterator[Batch]:
        packed = None
        for number, variation, asked in wanted:
            point, missing = variation.point, iter(journal.missing(number, asked))
            assert point
            for first in missing:
                draws = list(chain([first], islice(missing, size - 1)))
                runs = [point.draws.run(draw, variation.outage).changes for draw in draws]
                if packed is not point.packed:
                    packed, job = point.packed, Job.of(UnpackedCase, point.packed)
                yield Batch(job, runs, (number, draws))

    waiting, queued = batches(), 0
    while remaining:
        # Two for each slot keep it busy, and memory does not grow with the campaign.
        room = 2 * pool.slots()
        for batch in islice(waiting, max(room - queued, 0)):
            pool.submit(batch)
            queued += 1
        for batch, done in pool.collect():
            number, draws = batch.label
            outcomes = [failed(each.cause) if isinstance(each, Crashed) else each for each in done.results]
            journal.record(number, draws, outcomes)
            queued, remaining = queued - 1, remaining - len(draws)
            fitting = int(pool.batch_s * len(draws) / max(done.seconds, 1e-6))
            size = max(min(fitting, 2 * size, remaining // (2 * room), _LARGEST_BATCH), 1)
        yield remaining
