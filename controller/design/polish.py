"""The best gain with a given pattern of nonzeros."""

import numpy as np

from hertzguard.models.arrays import Mask

from .h2 import ClosedLoop


def polish(loop: ClosedLoop, pattern: Mask) -> ClosedLoop:
    """Newton's method from a stable gain that has the pattern."""
    for _ in range(100):
        gradient = loop.gradient * pattern
        step, residual = np.zeros_like(gradient), -gradient
        direction, square = residual, np.vdot(residual, residual)
        if square < 1e-14:
            break
        for _ in range(int(pattern.sum())):
            bent = loop.curvature(direction) * pattern
            curvature = np.vdot(direction, bent)
            if curvature <= 0:
                step = step if step.any() else direction
                break
            step = step + square / curvature * direction
            residual = residual - square / curvature * bent
            square, before = np.vdot(residual, residual), square
            if square < 1e-4 * np.vdot(gradient, gradient):
                break
            direction = residual + square / before * direction
        for length in 0.5 ** np.arange(30):
            trial = ClosedLoop(loop.problem, loop.K + length * step)
            if trial.cost < loop.cost + 0.3 * length * np.vdot(gradient, step):
                loop = trial
                break
        else:
            break
    return loop
