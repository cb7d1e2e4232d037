"""Lyapunov equations of one matrix: a stability test and any number of solves from one preparation."""

import numpy as np
from scipy.linalg import lapack

from hertzguard.models.arrays import Matrix

# Up to this size a Schur form is quicker than doubling, whose many small products are mostly overhead.
SCHUR_STATES = 24
# Squared norms of a power of S.
VANISHED, ROUGHLY_VANISHED, EXPLODED = 1e-13, 1e-3, 1e60
# A mode that outlives this many doublings is on the imaginary axis, to within rounding.
MOST_DOUBLINGS = 40


class BartelsStewart:
    """Solves in the real Schur basis of F, if F is `stable`."""

    def __init__(self, F: Matrix) -> None:
        self._T, _, real, imaginary, self._U, _, failed = lapack.dgees(lambda *_: False, F)
        self.stable = bool(not failed and real.max() < -1e-11 * np.hypot(real, imaginary).max())

    def solve(self, C: Matrix, transposed: bool = False, rough: bool = False) -> Matrix:
        """X in F X + X Fᵀ = −C, or in Fᵀ X + X F = −C."""
        T, U = self._T, self._U
        X, scale, _ = lapack.dtrsyl(T, T, U.T @ C @ U, *("TN" if transposed else "NT"))
        X = U @ X @ U.T
        return np.asarray((X + X.T) / (-2 * scale))


class Doubling:
    """Solves by Smith's doubling, if F is `stable`.

    The Cayley transform S = (pI − F)⁻¹(pI + F) turns the equation into X = S X Sᵀ + C', whose series doubles
    its terms with each of S, S², S⁴, … The same few powers serve every right-hand side and the transposed
    equation, and they vanish exactly when F is stable. It is all matrix products, which at 100 states is
    several times quicker than a Schur form.
    """

    def __init__(self, F: Matrix) -> None:
        self.stable = False
        self._powers: list[tuple[Matrix, float]] = []
        sign, log_determinant = np.linalg.slogdet(-F)
        if not sign > 0 or not np.isfinite(log_determinant):
            return
        # The series is shortest when the shift lies amid the modes.
        shift, identity = np.exp(log_determinant / len(F)), np.eye(len(F))
        try:
            self._resolvent = np.linalg.inv(shift * identity - F) * np.sqrt(2 * shift)
        except np.linalg.LinAlgError:
            return
        power = np.sqrt(2 * shift) * self._resolvent - identity
        for _ in range(MOST_DOUBLINGS):
            size = float(np.vdot(power, power))
            if not VANISHED < size < EXPLODED:
                self.stable = size <= VANISHED
                return
            self._powers.append((power, size))
            power = power @ power

    def solve(self, C: Matrix, transposed: bool = False, rough: bool = False) -> Matrix:
        """X in F X + X Fᵀ = −C, or in Fᵀ X + X F = −C. A `rough` answer has three digits or more."""
        resolvent = self._resolvent.T if transposed else self._resolvent
        X = resolvent @ C @ resolvent.T
        for power, size in self._powers:
            if rough and size < ROUGHLY_VANISHED:
                break
            X += power.T @ X @ power if transposed else power @ X @ power.T
        return np.asarray((X + X.T) / 2)


def lyapunov_solver(F: Matrix) -> BartelsStewart | Doubling:
    """The quicker solver for a matrix of this size."""
    return BartelsStewart(F) if len(F) <= SCHUR_STATES else Doubling(F)
