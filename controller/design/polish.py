"""The best gain with a given pattern of nonzeros, by Newton's method with conjugate gradients."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from hertzguard.models.arrays import Mask, Matrix

from .h2 import ClosedLoop

# Polishing ends when the next step promises less than this share of the cost.
FINE, ROUGH = 1e-10, 1e-6
# With states that the gain cannot read, a large problem converges slowly, and its last digits buy nothing.
HIDDEN = 1e-3
# Up to this many states a step costs next to nothing, so fine polishing goes on to the limit of rounding.
SMALL_STATES, FINEST = 40, 1e-14
# The preconditioner is made again once the cost has fallen by this share.
STALE = 1e-3
MOST_STEPS = 60
MOST_DIRECTIONS = 40


def polish(loop: ClosedLoop, pattern: Mask, tolerance: float = FINE, goal: float = np.inf) -> ClosedLoop:
    """Descend from a stable gain that has the pattern. Gives up early if the cost will not reach `goal`."""
    if tolerance == FINE and len(loop.problem.A) <= SMALL_STATES:
        tolerance = FINEST
    elif loop.problem.hidden and len(loop.problem.A) > SMALL_STATES:
        tolerance = max(tolerance, HIDDEN)
    precondition, made_at = _row_solver(loop, pattern), loop.cost
    for _ in range(MOST_STEPS):
        gradient = loop.gradient * pattern
        if loop.cost < (1 - STALE) * made_at:
            precondition, made_at = _row_solver(loop, pattern), loop.cost
        promise = np.vdot(gradient, precondition(gradient)) / 2
        if promise <= tolerance * loop.cost:
            break
        # A step need be no more exact than the tolerance asks, or than the quadratic model is.
        accuracy = np.clip(max(0.3 * tolerance * loop.cost / promise, promise / loop.cost), 1e-6, 0.1)
        step = _newton_step(loop, pattern, precondition, accuracy)
        slope = np.vdot(gradient, step)
        if loop.cost + 4 * slope > goal:
            break
        for length in 0.5 ** np.arange(20):
            trial = ClosedLoop(loop.problem, loop.K + length * step)
            if trial.cost < loop.cost + 0.1 * length * slope:
                loop = trial
                break
        else:
            break
    return loop


def _row_solver(loop: ClosedLoop, pattern: Mask) -> Callable[[Matrix], Matrix]:
    """The inverse of 2 diag(R) ⊗ L on the pattern. That is the Hessian at the dense optimum, row by row."""
    scale = np.sqrt(2 * loop.problem.R.diagonal())[:, None] * loop.spread
    factors = {}
    rows = []
    for row, used in enumerate(pattern):
        columns, key = used.nonzero()[0], used.tobytes()
        if key not in factors:
            factor, failed = lapack.dpotrf(loop.correlation[columns[:, None], columns])
            factors[key] = np.eye(len(columns)) if failed else factor
        if len(columns):
            rows.append((row, columns, factors[key]))

    def solve(gradient: Matrix) -> Matrix:
        scaled, step = gradient / scale, np.zeros_like(gradient)
        for row, columns, factor in rows:
            step[row, columns] = lapack.dpotrs(factor, scaled[row, columns])[0]
        return np.asarray(step / scale)

    return solve


def _newton_step(
    loop: ClosedLoop, pattern: Mask, precondition: Callable[[Matrix], Matrix], accuracy: float
) -> Matrix:
    step, residual = np.zeros_like(loop.K), -loop.gradient * pattern
    direction = precondition(residual)
    first = square = np.vdot(residual, direction)
    for _ in range(MOST_DIRECTIONS):
        bent = loop.curvature(direction) * pattern
        curvature = np.vdot(direction, bent)
        if curvature <= 0:
            return step if step.any() else direction
        step = step + square / curvature * direction
        residual = residual - square / curvature * bent
        eased = precondition(residual)
        square, before = np.vdot(residual, eased), square
        if square < accuracy * first:
            break
        direction = eased + square / before * direction
    return step
