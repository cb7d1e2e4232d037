"""The H2 cost of a state feedback, and its derivatives.

For x' = A x + B1 d + B2 u and u = −K x, with F = A − B2 K stable:

    J(K) = trace(B1ᵀ P B1)       Fᵀ P + P F = −(Q + Kᵀ R K)
    ∇J = 2 (R K − B2ᵀ P) L       F L + L Fᵀ = −B1 B1ᵀ
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from hertzguard.models.arrays import Matrix


@dataclass(frozen=True, eq=False)
class Problem:
    """A linear system and the weights of its cost."""

    A: Matrix
    B1: Matrix
    B2: Matrix
    Q: Matrix
    R: Matrix


def dense_gain(problem: Problem) -> Matrix:
    """The gain of least cost, from the Riccati equation."""
    P = linalg.solve_continuous_are(problem.A, problem.B2, problem.Q, problem.R)
    return np.asarray(np.linalg.solve(problem.R, problem.B2.T @ P))


class ClosedLoop:
    """A problem under one gain. Its cost is infinite where it is unstable."""

    def __init__(self, problem: Problem, K: Matrix) -> None:
        self.problem, self.K = problem, K
        self._T, self._U = linalg.schur(problem.A - problem.B2 @ K)
        self.stable = bool(self._T.diagonal().max() < 0)

    def _solve(self, C: Matrix, transposed: bool) -> Matrix:
        flags = {"trana": "T"} if transposed else {"tranb": "T"}
        X, scale, _ = linalg.lapack.dtrsyl(self._T, self._T, -self._U.T @ C @ self._U, **flags)
        return np.asarray(self._U @ X @ self._U.T / scale)

    @cached_property
    def L(self) -> Matrix:
        return self._solve(self.problem.B1 @ self.problem.B1.T, False)

    @cached_property
    def P(self) -> Matrix:
        return self._solve(self.problem.Q + self.K.T @ self.problem.R @ self.K, True)

    @cached_property
    def cost(self) -> float:
        return float(np.vdot(self.problem.B1, self.P @ self.problem.B1)) if self.stable else np.inf

    @cached_property
    def residual(self) -> Matrix:
        return self.problem.R @ self.K - self.problem.B2.T @ self.P

    @cached_property
    def gradient(self) -> Matrix:
        return 2 * self.residual @ self.L

    def curvature(self, D: Matrix) -> Matrix:
        """The Hessian of the cost times the direction D."""
        R, B2 = self.problem.R, self.problem.B2
        moved, tilted = -B2 @ D @ self.L, D.T @ self.residual
        dL, dP = self._solve(moved + moved.T, False), self._solve(tilted + tilted.T, True)
        return 2 * ((R @ D - B2.T @ dP) @ self.L + self.residual @ dL)
