"""Which groups one row of the gain should use.

With L held still, moving row i of the gain from k to k' changes the cost by

    R_ii [(k' − t)ᵀ L (k' − t) − (k − t)ᵀ L (k − t)],    t = k − (R K − B2ᵀ P)_i / R_ii.

Choosing the row's entries is therefore subset selection in a regression of tᵀx on the states. Goodnight's
sweep operator (The American Statistician 33(3), 1979) gives the exact effect of adding or dropping any
group, with the rest of the row refitted.
"""

import numpy as np
from scipy.linalg import blas, lapack

from hertzguard.models.arrays import Mask, Matrix, Vector

from .h2 import RIDGE, ClosedLoop
from .pricing import Pricing


class RowFit:
    """The best values of one row on the `chosen` groups, and `change`, their modelled effect on the cost.

    `caution` multiplies the model's curvature, which shortens its moves.
    """

    def __init__(self, loop: ClosedLoop, pricing: Pricing, row: int, chosen: Mask, caution: float = 1.0):
        self.chosen = chosen.copy()
        self._width, self._groups = pricing.width, len(chosen)
        self._barred = np.where(pricing.free[row] | pricing.forbidden[row], np.inf, 0.0)
        root = np.sqrt(caution * loop.problem.R[row, row])
        self._scale = root * loop.spread
        C, now = loop.correlation, loop.K[row] * self._scale
        slope = loop.gradient[row] / (2 * self._scale)
        moment = C @ now - slope
        # The table is C bordered by `moment`, swept on the chosen columns. Its last column then holds the
        # coefficients there, and the residual's moments elsewhere. Its corner is the change in cost.
        table: Matrix = np.empty((len(C) + 1, len(C) + 1))
        table[:-1, :-1], table[-1, :-1], table[:-1, -1] = C, moment, moment
        table[-1, -1] = now @ (moment - slope)
        used = np.concatenate([chosen] * self._width).nonzero()[0]
        if len(used):
            rows = table[used]
            factor, pivots, _ = lapack.dgetrf(rows[:, used])
            solved = lapack.dgetrs(factor, pivots, rows)[0]
            table -= rows.T @ solved
            solved[:, used] = -lapack.dgetri(factor, pivots)[0]
            table[used], table[:, used] = solved, solved.T
        self._table = table

    @property
    def change(self) -> float:
        """The modelled cost with this row refitted, less the loop's cost."""
        return float(self._table[-1, -1])

    @property
    def values(self) -> Vector:
        """The refitted row."""
        return np.where(np.concatenate([self.chosen] * self._width), self._table[-1, :-1] / self._scale, 0.0)

    def effects(self) -> Vector:
        """What toggling each group would add to the cost. It is infinite for free and forbidden groups."""
        b, diagonal, g = self._table[-1, :-1], self._table.diagonal()[:-1], self._groups
        # Rounding can bring a pivot to zero, or past it, where states are almost collinear.
        pivot = np.maximum(np.abs(diagonal[:g]), RIDGE)
        size = b[:g] ** 2 / pivot
        if self._width == 2:
            between = self._table.diagonal(g)[:g]
            ratio = between / np.where(self.chosen, -pivot, pivot)
            size += (b[g:] - ratio * b[:g]) ** 2 / np.maximum(np.abs(diagonal[g:] - ratio * between), RIDGE)
        return np.where(self.chosen, size, -size) + self._barred

    def toggle(self, group: int) -> None:
        """Add a group, or drop it."""
        table, sign = self._table, -1.0 if self.chosen[group] else 1.0
        for j in range(group, len(table) - 1, self._groups):
            column = table[j].copy()
            pivot = sign * max(sign * column[j], RIDGE)
            blas.dger(-1 / pivot, column, column, a=table.T, overwrite_a=True)
            table[j] = table[:, j] = column * (sign / pivot)
            table[j, j] = -1 / pivot
        self.chosen[group] = sign > 0

    def select(self, gamma: float, least: float) -> None:
        """Toggle groups while that lowers cost + γ·count by more than `least`, looking two moves ahead."""
        for _ in range(4 * self._groups):
            net = self._net(gamma)
            best = int(net.argmin())
            if net[best] < -least:
                self.toggle(best)
            elif not self._exchange(net, gamma, least):
                return

    def _net(self, gamma: float) -> Vector:
        return self.effects() + np.where(self.chosen, -gamma, gamma)

    def _exchange(self, net: Vector, gamma: float, least: float) -> bool:
        """Make the least harmful addition, or else removal, if the best move after it wins more back."""
        for side in (self.chosen.copy(), ~self.chosen):
            first = int(np.where(side, np.inf, net).argmin())
            if side[first] or net[first] == np.inf:
                continue
            self.toggle(first)
            after = self._net(gamma)
            after[first] = np.inf
            second = int(after.argmin())
            if net[first] + after[second] < -least:
                self.toggle(second)
                return True
            self.toggle(first)
        return False
