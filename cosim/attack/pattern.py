"""The shape in time of the load that moves one signal of a linear loop furthest.

A signal at time t is the integral of its impulse response times the load before t. So the worst load within
±1 is the sign of that response, run backward from t.
"""

import math
from dataclasses import dataclass

import numpy as np

from hertzguard.controller.proof.deviation import Deviation
from hertzguard.controller.proof.responses import slowest_mode
from hertzguard.controller.proof.room import power_limits
from hertzguard.models.arrays import Indices, Matrix

MOST_STEPS = 900
# The load is shaped over this many time constants of the slowest mode, and a run settles for this many.
SHAPED, SETTLING = 5, 9
LONGEST_S, _MOST_LOOKS, _LOOK_RAD = 20.0, 2000, 0.15


@dataclass(frozen=True, eq=False)
class Pattern:
    """From each of `samples` on, the load at each disturbance bus is the size times a row of `signs`.

    It lasts `length` samples. `size_pu` is where the linear model expects a limit to break, and `settling`
    the number of samples in which the loop comes to rest.
    """

    samples: Indices
    signs: Matrix
    length: int
    size_pu: float
    settling: int


def steady_pattern(buses: int, sign: float, size_pu: float, period: float) -> Pattern:
    """One step at every bus, for a loop with no stable linear model."""
    length = math.ceil(LONGEST_S / 4 / period)
    return Pattern(np.zeros(1, dtype=np.intp), np.full((1, buses), sign), length, size_pu, length)


def worst_pattern(deviation: Deviation, longest_s: float = LONGEST_S) -> Pattern:
    """The pattern against the edge of the band, or the limit of power, that the least load reaches."""
    law, loop, rows = deviation.law, deviation.loop, deviation.rows
    C, df = np.vstack([rows["df"], rows["power"]]), rows["df"] @ loop.rest
    direct, (floor, ceiling) = np.vstack([0 * deviation.shares, deviation.shares]), power_limits(law)
    up = np.concatenate([law.barrier.high_hz - df, ceiling - loop.power])
    down = np.concatenate([df - law.barrier.low_hz, loop.power - floor])
    responses = Responses(deviation, longest_s)
    gain = responses.sums(C) + np.abs(direct).sum(axis=1)
    reached = np.concatenate([loop.moving, loop.online]) & (gain > 0)
    sizes = np.divide(np.minimum(up, down), gain, out=np.full(len(gain), np.inf), where=reached)
    row = int(sizes.argmin())
    sign = 1 if up[row] <= down[row] else -1
    return responses.pattern(sign * C[row], sign * direct[row], float(sizes[row]))


class Responses:
    """A loop's responses to a load that is held for a few samples at a time."""

    def __init__(self, deviation: Deviation, longest_s: float = LONGEST_S) -> None:
        Phi, period = deviation.loop.Phi, deviation.law.sample_s
        constant = 1 / (1 - slowest_mode(Phi))
        length = min(SHAPED * constant, longest_s / period)
        self._settling = math.ceil(min(SETTLING * constant, 1.5 * longest_s / period))
        swing = np.abs(np.linalg.eigvals(deviation.loop.model.A).imag).max() * period
        self._stride = max(
            int(min(_LOOK_RAD / max(swing, 1e-9), length / 200)), math.ceil(length / _MOST_LOOKS)
        )
        self._looks, self._leap = math.ceil(length / self._stride), np.linalg.matrix_power(Phi, self._stride)
        once = np.add(*np.hsplit(deviation.load_columns, 2))
        self._held = once
        for _ in range(self._stride - 1):
            self._held = Phi @ self._held + once

    def sums(self, C: Matrix) -> Matrix:
        """About how far loads within ±1 can move each row."""
        total, Z = np.zeros(len(C)), self._held
        for _ in range(self._looks):
            total, Z = total + np.abs(C @ Z).sum(axis=1), self._leap @ Z
        return total

    def pattern(self, row: Matrix, direct: Matrix, size_pu: float) -> Pattern:
        """The load that raises `row` most. `direct` is each load's share in the signal at that instant."""
        backward = []
        for _ in range(self._looks):
            backward.append(np.where(row @ self._held < 0, -1.0, 1.0))
            row = row @ self._leap
        signs = np.array(backward)
        # A case holds only so many events, and the earliest steps matter least.
        flips = np.cumsum((np.diff(signs, axis=0, prepend=signs[:1]) != 0).sum(axis=1))
        signs = signs[flips <= max(MOST_STEPS - 2 * signs.shape[1], 0)][::-1]
        samples = self._stride * np.arange(len(signs) + 1)
        if not direct.any():
            return Pattern(samples[:-1], signs, int(samples[-1]), size_pu, self._settling)
        last = np.where(direct == 0, signs[-1], np.sign(direct))
        return Pattern(samples, np.vstack([signs, last]), int(samples[-1]) + 1, size_pu, self._settling)
