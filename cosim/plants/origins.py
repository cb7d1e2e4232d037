"""Where an FMU counts its angles and frequencies from.

Ours are deviations from the operating point. A model's angle may be absolute, may be wrapped, and may turn at
nominal frequency, and its frequency may be the whole one.
"""

import math
from dataclasses import replace

import numpy as np

from hertzguard.models.arrays import Mask, Vector
from hertzguard.models.grid import Grid
from hertzguard.models.schema.plant import Angles

from .variable_map import Link, Links

# In rad and in Hz. A wrong offset or an unused start is far larger, and single precision far smaller.
START_TOLERANCE = 1e-3
# Two tools' power flows agree to about this many rad.
_SAME_ANGLES = 0.02


def _wrapped(angle: Vector) -> Vector:
    return np.asarray(angle - math.tau * np.round(angle / math.tau))


def _between(angle: Vector) -> Vector:
    """The angles against the first, since every tool has a reference of its own."""
    return _wrapped(angle - angle[:1])


def start_links(links: Links, grid: Grid, angles: Angles) -> dict[int, Link]:
    """The links of theta_start and df_start, shifted where the FMU's parameters are absolute."""
    n, starts = grid.size, dict(links.starts)
    sources = [i for i, link in starts.items() if i < n and not link.has_offset]
    preset = np.array([starts[i].preset for i in sources])
    if angles == "auto":
        # Our own exports keep a case's start in these parameters, and it may lie anywhere.
        foreign = not any(starts[i].name.startswith("theta_start[") for i in sources)
        astray = np.linalg.norm(_between(preset - grid.angle[sources]))
        absolute = foreign and bool(astray < np.linalg.norm(_between(preset)) / 2)
    else:
        absolute = angles == "absolute"
    if absolute:
        for i, origin in zip(sources, preset if preset.any() else grid.angle[sources], strict=True):
            starts[i] = replace(starts[i], offset=-float(origin))
    for i, link in starts.items():
        if i >= n and not link.has_offset and abs(link.preset / grid.nominal_hz - 1) < 0.5:
            starts[i] = replace(link, offset=-grid.nominal_hz)
    return starts


class Origins:
    """Turns an FMU's readings of [theta, df, P, df_low, df_high] into deviations.

    It learns from `first`, the readings at time 0, where the case starts at `wanted` = [theta, df]. What it
    cannot explain it leaves as it is.
    """

    def __init__(self, grid: Grid, links: Links, angles: Angles, first: Vector, wanted: Vector) -> None:
        n = grid.size
        self._nominal_hz = grid.nominal_hz
        self.shift = np.zeros(5 * n)
        """To take from the readings."""
        self._angle = self.shift[:n]
        self._turning: Mask | None = np.zeros(n, dtype=bool) if angles == "deviation" else None
        gap = first[:n] - wanted[:n]
        self._angle[:] = gap - _wrapped(gap)
        shown = np.array([i for i in range(n) if i in links.outputs], dtype=int)
        if angles != "deviation" and (np.abs(_wrapped(gap)) > START_TOLERANCE).any():
            untouched = not wanted[:n].any() and not any(i < n for i in links.starts)
            shifted = start_links(links, grid, angles)
            written = np.array([shifted[i].offset if i in shifted else 0.0 for i in shown])
            like_the_case = (np.abs(_between((gap - grid.angle)[shown])) < _SAME_ANGLES).all()
            as_written = (np.abs(_wrapped(gap[shown] + written)) < START_TOLERANCE) | grid.stiff[shown]
            if untouched or like_the_case or as_written.all():
                self._angle[shown] = gap[shown]
        for index, link in links.outputs.items():
            row, source = divmod(index, n)
            if row in (1, 3, 4) and not link.has_offset:
                whole = abs(first[index] - wanted[n + source] - grid.nominal_hz) < grid.nominal_hz / 2
                self.shift[index] = grid.nominal_hz * whole

    def follow(self, theta: Vector, expected: Vector, step: float) -> None:
        """Take whole turns, and the turning of the frame, out of `theta`, which a step should have made
        `expected`."""
        turn = math.tau * self._nominal_hz * step
        if self._turning is None:
            excess = theta - expected - turn
            wrapped = np.abs(_wrapped(excess)) < 0.1 * abs(math.remainder(turn, math.tau))
            self._turning = wrapped | (np.abs(excess) < 0.1 * turn)
        extra = self._turning * turn
        extra += math.tau * np.rint((theta - expected - extra) / math.tau)
        theta -= extra
        self._angle += extra
