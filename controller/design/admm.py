"""The reweighted ADMM of Lin, Fardad and Jovanović (IEEE Trans. Automatic Control 58(9), 2013).

It minimises J(F) + γ Σ W |G| subject to F = G. The constants are those of their lqrsp package: the
published counts of nonzeros depend on them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.linalg import norm

from hertzguard.models.arrays import Matrix, Vector

from .h2 import ClosedLoop
from .pricing import Pricing
from .restrict import move_to

RHO = 100.0
ITERATIONS = 100
REWEIGHTINGS = 5
WEIGHT_FLOOR = 1e-3
WEIGHT_TOLERANCE = 1e-2
ABSOLUTE_TOLERANCE = 1e-4
RELATIVE_TOLERANCE = 1e-2
GRADIENT_TOLERANCE = 1e-2
STEP_LENGTHS = [0.5**halvings for halvings in range(40)]


def admm_path(start: ClosedLoop, pricing: Pricing, gammas: Sequence[float]) -> Iterator[ClosedLoop]:
    """The polished gain at each γ, in rising order, from the best gain that uses every allowed group."""
    loop, G, polished = start, start.K, start
    multiplier, weights = np.zeros_like(G), np.ones(pricing.free.shape)
    floor = ABSOLUTE_TOLERANCE * np.sqrt(G.size)
    effort, inputs = np.linalg.eigh(start.problem.R)
    for gamma in gammas:
        for _ in range(REWEIGHTINGS):
            for _ in range(ITERATIONS):
                loop = _anderson_moore(loop, G - multiplier / RHO, effort, inputs)
                G, before = _shrink(loop.K + multiplier / RHO, pricing, gamma / RHO * weights), G
                multiplier = multiplier + RHO * (loop.K - G)
                primal = norm(loop.K - G) < floor + RELATIVE_TOLERANCE * max(norm(loop.K), norm(G))
                if primal and RHO * norm(G - before) < floor + RELATIVE_TOLERANCE * norm(multiplier):
                    break
            if (sparse := ClosedLoop(start.problem, G)).stable:
                loop = sparse
            renewed = 1 / (pricing.sizes(loop.K) + WEIGHT_FLOOR)
            if norm(renewed - weights, 2) < WEIGHT_TOLERANCE * norm(weights, 2):
                break
            weights = renewed
        chosen = pricing.chosen(G)
        if (chosen != pricing.chosen(polished.K)).any():
            # ADMM keeps only F stable. A pattern that cannot be stabilised yields to the one before.
            polished = move_to(loop, pricing, chosen) or polished
        yield polished


def _shrink(V: Matrix, pricing: Pricing, threshold: Matrix) -> Matrix:
    """Soft thresholding of each group."""
    sizes = pricing.sizes(V)
    kept = np.maximum(sizes - threshold * ~pricing.free, 0) * ~pricing.forbidden
    return np.asarray(V * np.concatenate([kept / np.where(sizes > 0, sizes, 1)] * pricing.width, axis=1))


def _anderson_moore(loop: ClosedLoop, centre: Matrix, effort: Vector, inputs: Matrix) -> ClosedLoop:
    """Minimise J(F) + ρ/2 ‖F − centre‖², holding L and P still within each step.

    `effort` and `inputs` are the eigenvalues and eigenvectors of R.
    """
    for _ in range(ITERATIONS):
        gradient = loop.gradient + RHO * (loop.K - centre)
        if norm(gradient) < GRADIENT_TOLERANCE:
            break
        variance, states = np.linalg.eigh(loop.covariance)
        step = -inputs @ (inputs.T @ gradient @ states / (2 * effort[:, None] * variance + RHO)) @ states.T
        value = loop.cost + RHO / 2 * norm(loop.K - centre) ** 2
        for length in STEP_LENGTHS:
            trial = ClosedLoop(loop.problem, loop.K + length * step)
            reached = trial.cost + RHO / 2 * norm(trial.K - centre) ** 2
            if reached < value + 0.3 * length * np.vdot(gradient, step):
                loop = trial
                break
        else:
            break
    return loop
