"""Sparse gains for any linear system."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hertzguard.models.arrays import Matrix

from .admm import admm_path
from .h2 import ClosedLoop, Problem, dense_gain


@dataclass(frozen=True, eq=False)
class SparseGain:
    """The polished gain at one γ, for u = −gain @ x."""

    gamma: float
    gain: Matrix
    nonzeros: int
    h2_cost: float


def sparsity_path(
    A: ArrayLike,
    B1: ArrayLike,
    B2: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    gammas: ArrayLike,
    method: Literal["fast", "admm"] = "fast",
) -> list[SparseGain]:
    """A sparse stabilising gain for each γ."""
    problem = Problem(*(np.asarray(matrix, dtype=float) for matrix in (A, B1, B2, Q, R)))
    prices = np.asarray(gammas, dtype=float).tolist()
    loops = admm_path(ClosedLoop(problem, dense_gain(problem)), prices)
    return [
        SparseGain(gamma, loop.K, int(np.count_nonzero(loop.K)), loop.cost)
        for gamma, loop in zip(prices, loops, strict=True)
    ]
