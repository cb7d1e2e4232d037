"""The H2 cost of a state feedback, and its derivatives.

For x' = A x + B1 d + B2 u and u = −K x, with F = A − B2 K stable:

    J(K) = trace(B1ᵀ P B1)       Fᵀ P + P F = −(Q + Kᵀ R K)
    ∇J = 2 (R K − B2ᵀ P) L       F L + L Fᵀ = −B1 B1ᵀ

A gain may read only the first few states. It is then padded with zeros, and ∇J keeps those columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from hertzguard.models.arrays import Matrix, Vector

from .lyapunov import lyapunov_solver

# Added to the unit diagonal of the states' correlation, which is singular where d misses a mode.
RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Problem:
    """A linear system and the weights of its cost. No gain can read its last `hidden` states.

    The costs of the `others` under the same gain are added to its own, and they too must be stable.
    """

    A: Matrix
    B1: Matrix
    B2: Matrix
    Q: Matrix
    R: Matrix
    hidden: int = 0
    others: tuple["Problem", ...] = ()

    def padded(self, K: Matrix) -> Matrix:
        """A gain on the states that can be read, as one on them all."""
        return np.hstack([K, np.zeros((len(K), self.hidden))]) if self.hidden else K


class ClosedLoop:
    """A problem under one gain. Its cost is infinite where it is unstable, and nothing else is defined."""

    def __init__(self, problem: Problem, K: Matrix) -> None:
        self.problem, self.K = problem, K
        self._whole, self._read = problem.padded(K), slice(K.shape[1])
        self._lyapunov = lyapunov_solver(problem.A - problem.B2 @ self._whole)
        self._others = [ClosedLoop(other, K) for other in problem.others]
        self.stable: bool = self._lyapunov.stable and all(other.stable for other in self._others)

    @cached_property
    def L(self) -> Matrix:
        """The covariance of the state under unit white noise."""
        return self._lyapunov.solve(self.problem.B1 @ self.problem.B1.T)

    @cached_property
    def P(self) -> Matrix:
        """The cost to go from a state x is xᵀ P x."""
        K = self._whole
        return self._lyapunov.solve(self.problem.Q + K.T @ self.problem.R @ K, transposed=True)

    @cached_property
    def cost(self) -> float:
        """J(K)."""
        if not self.stable:
            return np.inf
        return sum(
            (loop.cost for loop in self._others), float(np.vdot(self.problem.B1, self.P @ self.problem.B1))
        )

    @cached_property
    def residual(self) -> Matrix:
        """R K − B2ᵀ P, which is zero for the dense optimum."""
        return self.problem.R @ self._whole - self.problem.B2.T @ self.P

    @cached_property
    def gradient(self) -> Matrix:
        """∇J(K)."""
        return sum((loop.gradient for loop in self._others), 2 * self.residual @ self.L[:, self._read])

    @property
    def covariance(self) -> Matrix:
        """The part of L between the states that the gain reads."""
        return sum((loop.covariance for loop in self._others), self.L[self._read, self._read])

    @cached_property
    def spread(self) -> Vector:
        """The standard deviation of each state, kept above zero."""
        variance = self.covariance.diagonal()
        return np.sqrt(np.maximum(variance, 1e-20 * variance.max() or 1.0))

    @cached_property
    def correlation(self) -> Matrix:
        """`covariance` scaled by `spread`, and positive definite."""
        correlation = self.covariance / np.outer(self.spread, self.spread)
        # Where time scales span many orders of magnitude, rounding in L can outweigh the least ridge.
        for ridge in RIDGE * 100.0 ** np.arange(12):
            np.fill_diagonal(correlation, 1 + ridge)
            if not linalg.lapack.dpotrf(correlation)[1]:
                break
        return correlation

    def curvature(self, D: Matrix) -> Matrix:
        """The Hessian of the cost times the direction D, to three digits or more."""
        others = [loop.curvature(D) for loop in self._others]
        R, B2, D = self.problem.R, self.problem.B2, self.problem.padded(D)
        moved, tilted = -B2 @ (D @ self.L), D.T @ self.residual
        dL = self._lyapunov.solve(moved + moved.T, rough=True)
        dP = self._lyapunov.solve(tilted + tilted.T, transposed=True, rough=True)
        return sum(others, 2 * ((R @ D - B2.T @ dP) @ self.L + self.residual @ dL)[:, self._read])


def dense_loop(problem: Problem) -> ClosedLoop | None:
    """The loop of least cost, from the Riccati equation. None where that has no stabilising solution."""
    effort = linalg.cho_factor(problem.R)
    for riccati in (_hamiltonian_riccati, linalg.solve_continuous_are):
        try:
            P = riccati(problem.A, problem.B2, problem.Q, problem.R)
        except (np.linalg.LinAlgError, ValueError):
            continue
        if not np.isfinite(P).all():
            continue
        # Kleinman's iteration restores the digits that bad scaling costs.
        loop = ClosedLoop(problem, linalg.cho_solve(effort, problem.B2.T @ P))
        for _ in range(30):
            if not loop.stable:
                break
            step = linalg.cho_solve(effort, loop.residual)
            if np.abs(step).max() <= 1e-9 * np.abs(loop.K).max():
                break
            loop = ClosedLoop(problem, loop.K - step)
        if loop.stable:
            return loop
    return None


def _hamiltonian_riccati(A: Matrix, B: Matrix, Q: Matrix, R: Matrix) -> Matrix:
    """Laub's method. SciPy's QZ is more robust, and much slower."""
    n = len(A)
    _, basis, _ = linalg.schur(np.block([[A, -B @ np.linalg.solve(R, B.T)], [-Q, -A.T]]), sort="lhp")
    return np.asarray(np.linalg.solve(basis[:n, :n].T, basis[n:, :n].T))
