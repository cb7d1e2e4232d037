"""The barrier's QP where OSQP solves it: the nearest set-points that a box and a shared sum allow."""

from typing import Any

import numpy as np
from scipy import sparse

from hertzguard.models.arrays import Indices, Vector
from hertzguard.models.errors import HertzguardError

# OSQP's default tolerance lets a bound be broken by 1e-4. Polishing would print, whatever `verbose` says.
_SETTINGS = {
    "eps_abs": 1e-10,
    "eps_rel": 1e-12,
    "eps_prim_inf": 1e-14,
    "check_dualgap": False,
    "max_iter": 2000,
    "adaptive_rho_interval": 25,
    "polishing": False,
    "verbose": False,
}


class UnsolvedError(HertzguardError):
    """OSQP did not solve a QP that has a solution, so there is no set-point to apply."""


class Projection:
    """Minimises Σ weight (u − target)² over low ≤ u ≤ high and least ≤ Σ u ≤ most."""

    def __init__(self, weight: Vector, least: float, most: float) -> None:
        self._weight, self._least, self._most = weight / weight.max(), least, most
        self._solver: Any = None

    def solve(self, target: Vector, low: Vector, high: Vector) -> Vector:
        """The minimiser, with every bound met to rounding."""
        # Given bounds that cross, OSQP keeps its old ones and reports "solved".
        if not ((low <= high).all() and np.isfinite(target).all()):
            raise UnsolvedError(
                "the barrier's QP has no solution: its bounds cross, or a measurement is not finite"
            )
        if low.sum() >= self._most:
            return low
        if high.sum() <= self._least:
            return high
        # Where the clipped target breaks the sum, the sum is an equality, on which OSQP converges far sooner.
        centre = np.clip(target, low, high)
        missing = np.clip(centre.sum(), self._least, self._most) - centre.sum()
        data = {
            "q": self._weight * (centre - target),
            "l": np.append(low - centre, missing or -np.inf),
            "u": np.append(high - centre, missing or np.inf),
        }
        if self._solver is None:
            import osqp

            size = len(target)
            rows = sparse.csc_matrix(sparse.vstack([sparse.identity(size), np.ones((1, size))]))
            self._solver = osqp.OSQP()
            self._solver.setup(P=sparse.csc_matrix(sparse.diags(self._weight)), A=rows, **data, **_SETTINGS)
        else:
            self._solver.update(**data)
        result = self._solver.solve(raise_error=False)
        if result.info.status != "solved":
            self._solver.warm_start(*self._near_answer(target - centre, low - centre, high - centre, missing))
            result = self._solver.solve(raise_error=False)
        if result.info.status != "solved":
            raise UnsolvedError(f'OSQP stopped on the barrier\'s QP with the status "{result.info.status}"')
        return self._within_bounds(centre + result.x, low, high)

    def _near_answer(self, target: Vector, low: Vector, high: Vector, total: float) -> tuple[Vector, Vector]:
        """A primal and a dual start, from a search for the price of the sum.

        OSQP raises that price slowly while every source sits on a bound far from its target.
        """
        from scipy.optimize import brentq

        def at(price: float) -> Vector:
            return np.asarray(np.clip(target - price / self._weight, low, high))

        most = 2 * (np.abs(target).max() + abs(total))
        price = brentq(lambda p: at(p).sum() - total, -most, most, xtol=1e-15, disp=False) if total else 0.0
        return at(price), np.append(self._weight * (target - at(price)) - price, price)

    def _within_bounds(self, u: Vector, low: Vector, high: Vector) -> Vector:
        """Take the solver's tolerance out of the constraints, which are physical."""
        u = np.clip(u, low, high)
        excess = u.sum() - np.clip(u.sum(), self._least, self._most)
        if excess:
            room = np.minimum(u - low if excess > 0 else high - u, abs(excess))
            u -= excess * room / room.sum()
        return u


class Group:
    """Sources whose set-points must sum to between `least` and `most`."""

    def __init__(
        self, members: Indices, inertia: Vector, least: float, most: float, always_solve: bool
    ) -> None:
        self.members = members
        self._least, self._most, self._always_solve = least, most, always_solve
        self._nearest = Projection(np.ones(len(members)), least, most)
        # This weight shares missing power by inertia, so that every frequency errs by the same amount.
        self._least_unsafe = Projection(1 / inertia[members], least, most)

    def set_points(
        self, wanted: Vector, lower: Vector, upper: Vector, floor: Vector, ceiling: Vector
    ) -> Vector:
        """The nearest to `wanted` that is safe (lower to upper) and possible (floor to ceiling, and the sum).

        Where nothing is both, it is the possible one that is least unsafe.
        """
        low, high = np.clip(lower, floor, ceiling), np.clip(upper, floor, ceiling)
        if low.sum() > self._most:
            return self._least_unsafe.solve(np.maximum(lower, floor), floor, low)
        if high.sum() < self._least:
            return self._least_unsafe.solve(np.minimum(upper, ceiling), high, ceiling)
        clipped = np.clip(wanted, low, high)
        if not self._always_solve and self._least <= clipped.sum() <= self._most:
            return clipped
        return self._nearest.solve(wanted, low, high)
