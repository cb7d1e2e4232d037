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
