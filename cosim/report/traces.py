"""Choosing what to draw of a long run: the stretch that matters, in few points, with every peak."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from hertzguard.models.arrays import Matrix, Vector

from ..engine.setup import Setup
from ..judging.result import Result, Trace

Span: TypeAlias = tuple[float, float]
Signal: TypeAlias = Literal["theta", "df", "p_set", "power"]

# About two pixels each, in a figure one column wide.
BINS = 450
# The last row of a diverged run can be too large for matplotlib's arithmetic.
_LARGEST = 1e12
# A close-up ends once this share of the motion has passed, and is never longer than this.
_MOTION_SHOWN = 0.97
_LONGEST_CLOSE_UP_S = 20.0
_FEWEST_ROWS = 30
# A change of this share of a figure's height is as wide as a line.
_VISIBLE = 0.004
# A change this small is rounding error.
_STILL = 1e-9


@dataclass(frozen=True, eq=False)
class Envelope:
    """A signal in bins that end at `time`: its last value in each, and its extremes since the bin before.

    Each matrix has a column for each source.
    """

    time: Vector
    last: Matrix
    low: Matrix
    high: Matrix

    def line(self, column: int) -> tuple[Vector, Vector]:
        """A broken line that is the signal itself where that is monotonic, and reaches every extreme."""
        end, last = self.time, self.last[:, column]
        begin, first = np.append(end[:1], end[:-1]), np.append(last[:1], last[:-1])
        low, high = self.low[:, column], self.high[:, column]
        sooner, later = np.where(last >= first, low, high), np.where(last >= first, high, low)
        third = (end - begin) / 3
        times = [begin + third * (sooner != first), end - third * (later != last), end]
        return np.column_stack(times).ravel(), np.column_stack([sooner, later, last]).ravel()

    def scaled(self, scale: float, rest: Vector | float = 0.0) -> "Envelope":
        """The signal in another unit, counted from a value for each source."""
        return Envelope(self.time, *(scale * (part - rest) for part in (self.last, self.low, self.high)))

    def still_from(self) -> float:
        """When the last change ends that would show in a figure."""
        reach = np.fmax.reduce(self.high, axis=None) - np.fmin.reduce(self.low, axis=None)
        away = np.maximum(self.high - self.last[-1], self.last[-1] - self.low) > max(_VISIBLE * reach, _STILL)
        # A source that is lost has no final value, and its line shows until it ends.
        away |= np.isnan(self.last[-1]) & ~np.isnan(self.last)
        return float(self.time[away.any(axis=1)].max(initial=0))

    def hull(self) -> tuple[Vector, Vector, Vector]:
        """Time, and the lowest and highest of all sources."""
        return self.time, np.fmin.reduce(self.low, axis=1), np.fmax.reduce(self.high, axis=1)


def binned(time: Vector, last: Matrix, low: Matrix, high: Matrix, span: Span | None = None) -> Envelope:
    """The rows that cover `span`, in at most BINS bins after the first row."""
    first, stop = 0, len(time)
    if span:
        first = max(int(time.searchsorted(span[0], "right")) - 1, 0)
        stop = min(int(time.searchsorted(span[1])) + 1, stop)
    time, last, low, high = (rows[first:stop] for rows in (time, last, low, high))
    if not len(time):
        return Envelope(time, last, low, high)
    ends = np.unique(np.linspace(0, len(time) - 1, BINS + 1).round().astype(np.intp))
    starts = np.append(0, ends[:-1] + 1)
    lowest, highest = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
    last = last[ends]
    # What happened before the first row lies outside the span.
    lowest[0] = highest[0] = last[0]
    lowest[1:], highest[1:] = np.minimum(lowest[1:], last[:-1]), np.maximum(highest[1:], last[:-1])
    return Envelope(time[ends], *(values.clip(-_LARGEST, _LARGEST) for values in (last, lowest, highest)))


def envelope(trace: Trace, signal: Signal, until_s: Vector, span: Span | None = None) -> Envelope:
    """One signal of a run. A source's column is NaN in the bins that begin at its `until_s` or later."""
    values = getattr(trace, signal)
    low, high = (trace.df_low, trace.df_high) if signal == "df" else (values, values)
    found = binned(trace.time, values, low, high, span)
    gone = np.append(found.time[:1], found.time[:-1])[:, None] >= until_s
    for matrix in (found.last, found.low, found.high):
        matrix[gone] = np.nan
    return found


def moving_until(setup: Setup) -> Vector:
    """When each source stops being part of the grid. A stiff one never moves, so it has nothing to show."""
    grid = setup.grid
    until = np.where(grid.stiff, -np.inf, np.inf)
    for event, channel in zip(setup.case.event, grid.channels, strict=True):
        if channel >= grid.size and (source := grid.switches[channel - grid.size].releases) is not None:
            until[source] = min(until[source], event.at_s)
    return until


def event_times(setup: Setup) -> list[float]:
    """When the events of the run begin, in order."""
    return sorted({event.at_s for event in setup.case.event if event.at_s < setup.case.simulation.stop_s})


def transient(setup: Setup, result: Result) -> Span:
    """The stretch around the moment nearest to, or furthest past, an edge of the band.

    It begins just before the event that caused it, where that is recent, and ends as the motion dies away.
    """
    trace, time = result.trace, result.trace.time
    if len(time) <= _FEWEST_ROWS:
        return 0.0, float(time[-1]) if len(time) > 1 else setup.law.sample_s
    low_hz, high_hz = setup.case.safety.band_hz
    lowest, highest = trace.df_low.min(axis=1), trace.df_high.max(axis=1)
    reach = np.maximum(lowest / low_hz, highest / high_hz).clip(0, _LARGEST)
    if reach.max() < _STILL:
        return 0.0, float(time[-1])
    # A frequency that settles at its peak has arrived there long before its last digit does.
    worst = float(time[np.argmax(reach >= 0.98 * reach.max())])
    shortest = _FEWEST_ROWS * float(time[1] - time[0])
    longest = max(_LONGEST_CLOSE_UP_S, 4 * shortest)
    events = event_times(setup)
    begin = max([0.0, worst - longest / 2, *(at for at in events if at < worst)])
    following = min([begin + longest, *(at for at in events if at > worst)])
    rows = slice(int(time.searchsorted(begin)), int(time.searchsorted(following)) + 1)
    motion = (trace.df_high[rows] - trace.df_low[rows]).max(axis=1).clip(0, _LARGEST)
    # With a square, the first violent samples would hide the swings that follow them.
    moved = np.cumsum(motion**1.5)
    calm = float(time[rows][moved.searchsorted(_MOTION_SHOWN * moved[-1])])
    length = max(calm - begin, 1.3 * (worst - begin), shortest) if moved[-1] else longest
    return max(begin - length / 12, 0.0), min(begin + length, float(time[-1]))
