"""Sparse gains for any linear system."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hertzguard.models.arrays import Matrix
from hertzguard.models.errors import InputError, suggest

from .admm import admm_path
from .fast import fast_path
from .h2 import ClosedLoop, Problem, dense_loop
from .pricing import Pricing
from .threads import blas_threads

Progress: TypeAlias = Callable[[int, int], None]

MOST_STATES = {"fast": 1000, "admm": 200}
MOST_GAMMAS = 1000


@dataclass(frozen=True, eq=False)
class SparseGain:
    """The polished gain at one γ, for u = −gain @ x. Its closed loop is stable."""

    gamma: float
    gain: Matrix
    h2_cost: float

    @property
    def nonzeros(self) -> int:
        """The number of entries of the gain that are not zero."""
        return int(np.count_nonzero(self.gain))


def sparsity_path(
    A: ArrayLike,
    B1: ArrayLike,
    B2: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    gammas: ArrayLike,
    method: Literal["fast", "admm"] = "fast",
    *,
    progress: Progress | None = None,
) -> list[SparseGain]:
    """A sparse stabilising gain for each γ, in the order given, for x' = A x + B1 d + B2 u.

    Each seeks the least of J + γ·nonzeros, where J is the mean of xᵀQx + uᵀRu under unit white noise d.
    "fast" searches on that objective, for up to 1,000 states. "admm" is the reweighted ADMM of Lin, Fardad
    and Jovanović, for up to 200. Both find local optima. `progress` is called with (done, total).
    """
    if method not in MOST_STATES:
        raise InputError(f'method "{method}" is not known; {suggest(str(method), MOST_STATES)}')
    problem = _checked_problem(A, B1, B2, Q, R, method)
    prices = np.atleast_1d(_numbers("gammas", gammas))
    if prices.ndim != 1 or not 0 < len(prices) <= MOST_GAMMAS or (prices < 0).any():
        raise InputError(f"gammas must be a list of 1 to {MOST_GAMMAS:,} prices, none of them negative")
    with blas_threads(len(problem.A)):
        dense = dense_loop(problem)
        if dense is None:
            raise InputError(_why_no_gain(problem))
        rising, places = np.unique(prices, return_inverse=True)
        path = trace_path(dense, Pricing.by_entry(dense.K.shape), rising.tolist(), method, progress)
    return [SparseGain(path[i].gamma, path[i].gain.copy(), path[i].h2_cost) for i in places]


def trace_path(
    start: ClosedLoop,
    pricing: Pricing,
    gammas: Sequence[float],
    method: str,
    progress: Progress | None,
    rival: ClosedLoop | None = None,
) -> list[SparseGain]:
    """The path over rising γ. With "fast", each γ takes the best gain found at any γ, or the `rival`."""
    path: list[SparseGain] = []
    if progress:
        progress(0, len(gammas))
    loops = (fast_path if method == "fast" else admm_path)(start, pricing, gammas)
    for gamma, loop in zip(gammas, loops, strict=True):
        path.append(SparseGain(gamma, loop.K, loop.cost))
        if progress:
            progress(len(path), len(gammas))
    if method != "fast":
        return path
    found = [*path, *([SparseGain(0.0, rival.K, rival.cost)] if rival else [])]
    costs, counts = np.array([(point.h2_cost, pricing.count(point.gain)) for point in found]).T
    best = [found[np.argmin(costs + gamma * counts)] for gamma in gammas]
    return [SparseGain(gamma, point.gain, point.h2_cost) for gamma, point in zip(gammas, best, strict=True)]


def _numbers(name: str, given: ArrayLike) -> Matrix:
    try:
        array = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; it must be an array of numbers") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {array.dtype}; it must be an array of real numbers")
    if not (np.abs(array) < 1e100).all():
        raise InputError(f"{name} holds NaN, infinity or a number past 1e100; every entry must be finite")
    return array.astype(float)


def _checked_problem(
    A: ArrayLike, B1: ArrayLike, B2: ArrayLike, Q: ArrayLike, R: ArrayLike, method: str
) -> Problem:
    given = {"A": A, "B1": B1, "B2": B2, "Q": Q, "R": R}
    matrices = {name: _numbers(name, matrix) for name, matrix in given.items()}
    for name, matrix in matrices.items():
        if matrix.ndim != 2 or not matrix.size:
            raise InputError(f"{name} has shape {matrix.shape}; it must be a matrix with rows and columns")
    states, inputs = len(matrices["A"]), matrices["B2"].shape[1]
    shapes = [
        (states, states),
        (states, matrices["B1"].shape[1]),
        (states, inputs),
        (states,) * 2,
        (inputs,) * 2,
    ]
    for (name, matrix), shape in zip(matrices.items(), shapes, strict=True):
        if matrix.shape != shape:
            raise InputError(
                f"{name} has shape {matrix.shape}; {states} states and {inputs} inputs need {shape}"
            )
    if max(states, inputs) > MOST_STATES[method]:
        raise InputError(
            f"the system has {states:,} states and {inputs:,} inputs; the limit of each is "
            f'{MOST_STATES["fast"]:,} for method "fast" and {MOST_STATES["admm"]} for "admm"'
        )
    for name in "QR":
        weight = matrices[name]
        if np.abs(weight - weight.T).max() > 1e-10 * np.abs(weight).max():
            raise InputError(f"{name} is not symmetric; give ({name} + {name}.T) / 2")
        matrices[name] = (weight + weight.T) / 2
    problem = Problem(matrices["A"], matrices["B1"], matrices["B2"], matrices["Q"], matrices["R"])
    if np.linalg.eigvalsh(problem.Q)[0] < -1e-10 * np.abs(problem.Q).max():
        raise InputError("Q has a negative eigenvalue; it must be positive semidefinite")
    if np.linalg.eigvalsh(problem.R)[0] <= 1e-15 * np.abs(problem.R).max():
        raise InputError("R is not positive definite; give every input a positive weight")
    if not problem.B1.any():
        raise InputError("B1 is zero, so every stable gain costs nothing; say where the disturbance enters")
    return problem


def _why_no_gain(problem: Problem) -> str:
    states, inputs = problem.B2.shape
    if dense_loop(Problem(problem.A, problem.B1, problem.B2, np.eye(states), np.eye(inputs))) is None:
        return "(A, B2) is not stabilisable: no input reaches a mode that does not decay; add one that does"
    return (
        "the Riccati equation has no stabilising solution: Q gives no weight to an undamped mode, or the "
        "weights span too many orders of magnitude; give every state some weight"
    )
