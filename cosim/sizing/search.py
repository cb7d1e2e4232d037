"""Finding where a verdict changes: a scan first, and then bisection of every change that it shows."""

import itertools
from typing import NamedTuple

from ..bisection import between, steps_left
from ..engine.loop import Stages
from .question import Axis
from .trials import Trial, Trials, Values

SHARE = 0.01
"""The two sides of a border are within this share of the smaller."""
# No share of zero can be reached, so a border beside zero is found to this share of the range.
_SHARE_OF_RANGE = 1e-6


class Border(NamedTuple):
    """Two neighbouring values of the first axis, one of which passes."""

    passing: Trial
    failing: Trial


def find_borders(axes: list[Axis], trials: Trials, stages: Stages) -> list[Border]:
    """Every change along the first axis, in the order of its scan, at each scanned value of a second."""
    first, rows = axes[0], list(itertools.product(*(axis.scan for axis in axes[1:])))
    scan = [(value, *row) for row in rows for value in first.scan]
    progress = stages(f"Scanning {len(scan)} values")
    for done in trials.make(scan):
        if progress:
            progress(round(100 * done), 100 * len(scan))
    pairs = [
        (trials.done[(one, *row)], trials.done[(other, *row)])
        for row in rows
        for one, other in itertools.pairwise(first.scan)
    ]
    borders = [
        Border(*(pair if pair[0].passed else pair[::-1]))
        for pair in pairs
        if pair[0].passed != pair[1].passed
    ]
    progress, made = stages("Narrowing down"), 0
    while any(left := [_steps_left(first, border) for border in borders]):
        middles = {place: _middle(first, borders[place]) for place, steps in enumerate(left) if steps}
        for done in trials.make(list(middles.values())):
            if progress:
                progress(round(100 * (made + done)), 100 * (made + sum(left)))
        made += len(middles)
        for place, values in middles.items():
            trial, (passing, failing) = trials.done[values], borders[place]
            borders[place] = Border(trial, failing) if trial.passed else Border(passing, trial)
    return borders


def _steps_left(axis: Axis, border: Border) -> int:
    one, other = border.passing.values[0], border.failing.values[0]
    if axis.whole:
        return steps_left(one, other, 0, 1)
    beside_zero = min(one, other) <= 0 <= max(one, other)
    return steps_left(one, other, SHARE, _SHARE_OF_RANGE * abs(axis.scan[-1] - axis.scan[0]) * beside_zero)


def _middle(axis: Axis, border: Border) -> Values:
    one, *row = border.passing.values
    return (between(one, border.failing.values[0], whole=axis.whole), *row)
