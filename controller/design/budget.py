"""Meeting a budget exactly. A path can jump over it, so the nearest gains are grown or pared to fit."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from hertzguard.models.arrays import Matrix

from .h2 import ClosedLoop, Problem
from .path import SparseGain
from .polish import ROUGH, polish
from .pricing import Pricing
from .restrict import move_to
from .subset import RowFit

Usable: TypeAlias = Callable[[Matrix], bool]

# Single moves that may fail in a row before the search ends.
PATIENCE = 4


def within_budget(
    problem: Problem,
    pricing: Pricing,
    found: Sequence[SparseGain],
    most_groups: int | None,
    most_cost: float | None,
    usable: Usable,
) -> SparseGain | None:
    """The gain of fewest groups within `most_cost`, or without that the cheapest within `most_groups`.

    It starts from the `usable` gains among those `found`, and keeps the γ of the one that it starts from.
    """

    def count(point: SparseGain) -> int:
        return pricing.count(point.gain)

    def walk(point: SparseGain | None, groups: int, ceiling: float = np.inf) -> list[SparseGain]:
        if point is None:
            return []
        loop = _walk(ClosedLoop(problem, point.gain), pricing, groups, ceiling, usable)
        return [point, SparseGain(point.gamma, loop.K, loop.cost)]

    def first_usable(points: Sequence[SparseGain]) -> SparseGain | None:
        return next((point for point in points if usable(point.gain)), None)

    by_count = sorted(found, key=lambda point: (count(point), point.h2_cost))
    limit = pricing.free.size if most_groups is None else most_groups
    ceiling = np.inf if most_cost is None else most_cost
    reached = []
    if most_cost is not None:
        reached = walk(first_usable([point for point in by_count if point.h2_cost <= ceiling]), 0, ceiling)
    if most_groups is not None and not any(count(point) <= limit for point in reached):
        below = sorted((point for point in found if count(point) <= limit), key=lambda point: point.h2_cost)
        above = [point for point in by_count if count(point) > limit]
        reached = walk(first_usable(below), limit) + walk(first_usable(above), limit)
    fitting = [point for point in reached if count(point) <= limit and point.h2_cost <= ceiling]
    return min(
        fitting, key=lambda point: (0 if most_cost is None else count(point), point.h2_cost), default=None
    )


def _walk(loop: ClosedLoop, pricing: Pricing, groups: int, ceiling: float, usable: Usable) -> ClosedLoop:
    """Add the most useful groups, or drop the least, toward `groups`, with the cost under `ceiling`."""
    start, stride, failures = loop, pricing.free.size, 0
    refused = np.zeros_like(pricing.free)
    effects = None
    while (gap := groups - pricing.count(loop.K)) and failures < PATIENCE:
        chosen = pricing.chosen(loop.K)
        if effects is None:
            effects = np.array([RowFit(loop, pricing, row, now).effects() for row, now in enumerate(chosen)])
        # The model of one row holds for one move, so each row offers only its best.
        offers = np.where(refused | (chosen == (gap > 0)), np.inf, effects)
        best = offers.min(axis=1)
        rows = np.argsort(best, kind="stable")[: min(stride, (abs(gap) + 1) // 2)]
        rows = rows[best[rows] < (-1e-12 * loop.cost if gap > 0 else np.inf)]
        if not len(rows):
            break
        rows = rows[: max(1, np.count_nonzero(best[rows].cumsum() < (ceiling - loop.cost) / 2))]
        moves = (rows, offers.argmin(axis=1)[rows])
        chosen[moves] ^= True
        trial = move_to(loop, pricing, chosen, ROUGH, stages=2)
        if trial and trial.cost <= ceiling and pricing.count(trial.K) != groups - gap and usable(trial.K):
            loop, effects, failures, stride = trial, None, 0, 2 * len(rows)
        elif len(rows) > 1:
            stride = len(rows) // 2
        else:
            refused[moves] = True
            failures += 1
    polished = loop if loop is start else polish(loop, pricing.pattern(pricing.chosen(loop.K)))
    return polished if usable(polished.K) else loop
