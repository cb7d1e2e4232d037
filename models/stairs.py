"""A ramp or a profile as the steps that a plant is given, since a plant holds its inputs."""

import bisect
import itertools
import math
from collections.abc import Iterator

import numpy as np

from .arrays import Vector
from .schema.simulation import SAME_INSTANT

# The steps may move the lightest source by about this much more, or less, than the line itself would.
TOLERANCE_HZ = 1e-4
# A peak of the line may be missed by this share of its range.
_PEAK_SHARE = 1e-3
_MOST_STEPS = 1000


def stairs(
    times: Vector, values: Vector, earliest: float, period: float, inertia: float
) -> Iterator[tuple[float, float]]:
    """The times at which a broken line takes a new value, from `earliest` on, with the values.

    Where it is gentle, it is held over each sampling period at the value of the period's middle. Elsewhere
    every corner is played at its own time, with as many steps between as a source of this `inertia` needs.
    """
    corners, heights, peaks = times.tolist(), values.tolist(), _peaks(times, values, period).tolist()
    gentle = 2 * inertia * TOLERANCE_HZ / period
    gentle_at_peak = min(gentle, 2 * _PEAK_SHARE * (max(*heights, 0) - min(*heights, 0)))
    time, end, last = max(corners[0], earliest), corners[-1], 0.0
    rounding = SAME_INSTANT * period
    while time < end - rounding:
        following = min((math.floor(time / period + SAME_INSTANT) + 1) * period, end)
        inside = slice(bisect.bisect_right(corners, time), bisect.bisect_left(corners, following))
        first, middle, final = np.interp([time, (time + following) / 2, following], times, values).tolist()
        levels = [first, *heights[inside], final]
        peaked = bisect.bisect_left(peaks, time - rounding) < bisect.bisect_right(peaks, following + rounding)
        steps: Iterator[tuple[float, float]] = iter([(time, middle)])
        if max(levels) - min(levels) > (gentle_at_peak if peaked else gentle):
            steps = _through([time, *corners[inside], following], levels, inertia)
        for start, value in steps:
            if value != last:
                yield start, value
            last = value
        time = following
    yield max(time, end), heights[-1]


def _peaks(times: Vector, values: Vector, period: float) -> Vector:
    """The times at which the line turns back, unless it rests there for long enough to be seen anyway."""
    slope = np.sign(np.diff(values, prepend=0, append=values[-1]))
    rests = (slope == 0) & (np.diff(times, prepend=-np.inf, append=np.inf) >= 2 * period)
    return np.asarray(times[(slope[:-1] != slope[1:]) & ~rests[:-1] & ~rests[1:]])


def _through(times: list[float], levels: list[float], inertia: float) -> Iterator[tuple[float, float]]:
    """Steps that take the line's own value at each of its corners, and draw its energy between them."""
    yield times[0], levels[0]
    for (begin, low), (end, high) in itertools.pairwise(zip(times, levels, strict=True)):
        # Within a step, the energy runs ahead of the line's by an eighth of its height times its length.
        needed = math.sqrt(abs(high - low) * (end - begin) / (8 * inertia * TOLERANCE_HZ))
        count = min(math.ceil(needed), _MOST_STEPS) or 1
        for step in range(1, count + 1):
            level = high if step == count else low + (high - low) * step / count
            yield begin + (end - begin) * (step - 0.5) / count, level
