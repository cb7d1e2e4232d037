"""The reweighted ADMM of Lin, Fardad and Jovanović (IEEE Trans. Automatic Control 58(9), 2013).

It minimises J(F) + γ Σ W |G| subject to F = G. The constants are those of their lqrsp package: the
published counts of nonzeros depend on them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.linalg import norm

from hertzguard.models.arrays import Matrix

from .h2 import ClosedLoop
from .polish import polish

RHO = 100.0
ITERATIONS = 100
REWEIGHTINGS = 5
WEIGHT_FLOOR = 1e-3
WEIGHT_TOLERANCE = 1e-2
ABSOLUTE_TOLERANCE = 1e-4
RELATIVE_TOLERANCE = 1e-2
GRADIENT_TOLERANCE = 1e-2


def admm_path(dense: ClosedLoop, gammas: Sequence[float]) -> Iterator[ClosedLoop]:
    """The polished gain at each γ, in rising order."""
    loop, G = dense, dense.K
    multiplier, weights = np.zeros_like(G), np.ones_like(G)
    floor = ABSOLUTE_TOLERANCE * np.sqrt(G.size)
    polished = dense
    for gamma in gammas:
        for _ in range(REWEIGHTINGS):
            for _ in range(ITERATIONS):
                loop = _anderson_moore(loop, G - multiplier / RHO)
                V = loop.K + multiplier / RHO
                G, before = np.sign(V) * np.maximum(np.abs(V) - gamma / RHO * weights, 0), G
                multiplier = multiplier + RHO * (loop.K - G)
                primal = norm(loop.K - G) < floor + RELATIVE_TOLERANCE * max(norm(loop.K), norm(G))
                if primal and RHO * norm(G - before) < floor + RELATIVE_TOLERANCE * norm(multiplier):
                    break
            renewed = 1 / (np.abs(loop.K) + WEIGHT_FLOOR)
            if norm(renewed - weights) < WEIGHT_TOLERANCE * norm(renewed):
                break
            weights = renewed
        if ((G != 0) != (polished.K != 0)).any():
            start = ClosedLoop(dense.problem, G)
            if start.stable:
                polished = polish(start, G != 0)
        yield polished


def _anderson_moore(loop: ClosedLoop, centre: Matrix) -> ClosedLoop:
    """Minimise J(F) + ρ/2 ‖F − centre‖², holding L and P still within each step."""
    effort, inputs = np.linalg.eigh(loop.problem.R)
    for _ in range(ITERATIONS):
        gradient = loop.gradient + RHO * (loop.K - centre)
        if norm(gradient) < GRADIENT_TOLERANCE:
            break
        variance, states = np.linalg.eigh(loop.L)
        step = -inputs @ (inputs.T @ gradient @ states / (2 * np.outer(effort, variance) + RHO)) @ states.T
        value = loop.cost + RHO / 2 * norm(loop.K - centre) ** 2
        for length in 0.5 ** np.arange(40):
            trial = ClosedLoop(loop.problem, loop.K + length * step)
            reached = trial.cost + RHO / 2 * norm(trial.K - centre) ** 2
            if reached < value + 0.3 * length * np.vdot(gradient, step):
                loop = trial
                break
        else:
            break
    return loop
