"""Choosing the points of a chart: few enough for a page, with every peak, and densest where lines move."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hertzguard.models.arrays import Indices, Matrix, Vector

MOST_VALUES = 48_000
"""Of one chart. Each takes a little over five bytes of the page."""
_MOST_BINS, _FEWEST_BINS = 3000, 100
# The last row of a diverged run can be too large for a browser's 32-bit numbers.
_LARGEST = 1e12
# An extreme that passes its neighbours by less than this share of the line's range is rounding error.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Points:
    """Broken lines over one rising `time`, with a column of `values` for each. NaN is a gap."""

    time: Vector
    values: Matrix

    def until(self, end_s: Vector) -> "Points":
        """With each line ended at its own time."""
        return Points(self.time, np.where(self.time[:, None] > end_s + 1e-9, np.nan, self.values))


def thinned(
    time: Vector, last: Matrix, low: Matrix | None = None, high: Matrix | None = None, most: int = MOST_VALUES
) -> Points:
    """About `most` values of the rows `last`. `low` and `high` are the extremes since the row before.

    The rows are grouped into bins. Each keeps its last row, and any extreme that lies beyond both its ends.
    """
    low, high = last if low is None else low, last if high is None else high
    bins, progress = _MOST_BINS, _progress(time, low, high)
    while True:
        ends = np.unique([0, len(time) - 1, *progress.searchsorted(np.linspace(0, 1, bins)[:-1])])
        points = _through_extremes(time, last, low, high, np.arange(len(time)) if len(time) <= bins else ends)
        if points.values.size <= most or bins <= _FEWEST_BINS:
            return points
        bins = max(int(0.9 * min(bins, len(time)) * most / points.values.size), _FEWEST_BINS)


def _progress(time: Vector, low: Matrix, high: Matrix) -> Vector:
    """Rises from 0 to 1, half with time and half with motion, so that a short transient survives a zoom."""
    motion = np.zeros(len(time))
    for column in range(low.shape[1]):
        lows, highs = (np.nan_to_num(each[:, column]).clip(-_LARGEST, _LARGEST) for each in (low, high))
        step = np.maximum(np.abs(highs[1:] - lows[:-1]), np.abs(highs[:-1] - lows[1:]))
        np.maximum(motion[1:], step, out=motion[1:])
    moved = np.sqrt(motion).cumsum()
    progress = np.linspace(0, 1, len(time)) + moved / (moved[-1] or 1)
    return np.asarray(progress / (progress[-1] or 1))


def _through_extremes(time: Vector, last: Matrix, low: Matrix, high: Matrix, ends: Indices) -> Points:
    starts, time = np.append(0, ends[:-1] + 1), time[ends]
    lowest, highest, last = (
        values.clip(-_LARGEST, _LARGEST)
        for values in (np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts), last[ends])
    )
    slack = _ROUNDING * (np.fmax.reduce(highest) - np.fmin.reduce(lowest))
    lowest, highest, before, after = lowest[1:], highest[1:], last[:-1], last[1:]
    dips, peaks = lowest < np.fmin(before, after) - slack, highest > np.fmax(before, after) + slack
    rising, step = after >= before, after - before
    # A rising line dips first and peaks later. A line with no such extreme goes straight on.
    early, late = np.where(rising, dips, peaks), np.where(rising, peaks, dips)
    sooner = np.where(early, np.where(rising, lowest, highest), before + step / 3)
    later = np.where(late, np.where(rising, highest, lowest), after - step / 3)
    third = np.diff(time) / 3
    kept = np.column_stack([early.any(axis=1), late.any(axis=1), np.ones(len(third), dtype=bool)])
    times = np.column_stack([time[:-1] + third, time[1:] - third, time[1:]])[kept]
    values = np.stack([sooner, later, after], axis=1)[kept]
    return Points(np.append(time[0], times), np.vstack([last[:1], values]))


def overlaid(parts: Sequence[Points]) -> Points:
    """The lines of several runs over one time. Each keeps its own points, and ends where its run does."""
    time = np.unique(np.concatenate([part.time.round(9) for part in parts]))
    columns = [
        np.interp(time, part.time.round(9), column, left=np.nan, right=np.nan)
        for part in parts
        for column in part.values.T
    ]
    return Points(time, np.column_stack(columns))
