"""Bounds on a frequency between the instants at which it was read."""

import numpy as np

from hertzguard.models.arrays import Matrix, Vector

# The curvature between readings may exceed the largest that the readings show by this factor. Three covers
# any cubic that is read four times.
CAUTION = 3.0


def estimate_extremes(df: Matrix, mean: Vector) -> tuple[Vector, Vector]:
    """Lowest and highest df over a step, from evenly spaced readings: one row each, both ends included.

    Between two readings df lies within a parabola through them whose curvature is `CAUTION` times the
    largest second difference. With only the two ends, the curvature comes from `mean`, the mean of df.
    """
    if len(df) > 2:
        bend = CAUTION * np.abs(df[2:] - 2 * df[1:-1] + df[:-2]).max(axis=0)
    else:
        bend = CAUTION * 12 * np.abs(mean - df.mean(axis=0))
    before, after = df[:-1], df[1:]
    # A parabola that is steep against its curvature peaks at an end, so a steady rise adds nothing.
    excess = np.maximum(bend / 2 - np.abs(after - before), 0)
    bulge = excess * (excess / np.maximum(2 * bend, 1e-300))
    return (np.minimum(before, after) - bulge).min(axis=0), (np.maximum(before, after) + bulge).max(axis=0)


def turning_values(df: Matrix, rate: Matrix, gaps: Vector) -> Matrix:
    """df where it turns between each two readings, on the cubic that has their values and their rates.

    Where the rate keeps its sign, this is the first of the two readings.
    """
    first, last, rise = rate[:-1] * gaps[:, None], rate[1:] * gaps[:, None], df[1:] - df[:-1]
    square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    # This form of the root of first + 2 square s + 3 cube s² is the one in [0, 1], and keeps its digits.
    below = np.sign(first) * np.sqrt(np.maximum(square**2 - 3 * cube * first, 0)) - square
    s = np.divide(first, below, out=np.zeros_like(first), where=(first * last < 0) & (below != 0)).clip(0, 1)
    return np.asarray(df[:-1] + s * (first + s * (square + s * cube)))
