"""How extra loads at some buses change the admittance between the sources.

With conductances G = diag(g) at those buses, Kron reduction gives exactly

    Y(g) − Y(0) = U (I + G Z)⁻¹ G W = U G W − U G Z G W + …

where Z is the impedance between the buses, W gives their voltages from the sources' own, and U shares a
current drawn there among the sources. A load on a source's internal node has Z = 0.
"""

import numpy as np

from .arrays import Indices, Matrix, Vector
from .grid import Grid


class BusLoading:
    """Loads at `places` of a grid's disturbance, on top of `disturbance`."""

    def __init__(self, grid: Grid, disturbance: Vector, places: Indices) -> None:
        self._grid, n, nodes = grid, grid.size, grid.switched
        at = np.array([p if p < n else grid.switches[p - n].stamp[0][0] for p in places], dtype=np.intp)
        online = grid.online(disturbance)
        direct = (at < n) & online[np.minimum(at, n - 1)]
        self._U = np.zeros((n, len(at)), dtype=complex)
        self._U[at[direct], direct] = 1
        self._W, self._Z = self._U.T.copy(), np.zeros((len(at), len(at)))
        if direct.all():
            return
        block, passive = grid.stamped(disturbance)
        active = np.setdiff1d(np.arange(len(nodes)), passive)
        # As in the grid itself, the pseudo-inverse passes over a dead island.
        Z = np.linalg.pinv(block[np.ix_(passive, passive)], rcond=1e-14)
        rows, ports = nodes[passive].searchsorted(at[~direct]), np.flatnonzero(~direct)
        self._U[np.ix_(nodes[active], ports)] = -block[np.ix_(active, passive)] @ Z[:, rows]
        self._W[np.ix_(ports, nodes[active])] = -Z[rows] @ block[np.ix_(passive, active)]
        self._Z[np.ix_(ports, ports)] = np.abs(Z[np.ix_(rows, rows)])

    def shares(self, theta: Vector | None = None) -> Matrix:
        """∂P/∂g at the angle deviations `theta`: a row for each source, and a column for each load."""
        grid = self._grid
        phasor = grid.voltage * np.exp(1j * (grid.angle + (0 if theta is None else theta)))
        if grid.flow == "lossy":
            return np.asarray((phasor[:, None] * (self._U * (self._W @ phasor)).conj()).real)
        # The sine flow moves each row's conductance to its diagonal. `current` is j Im(ΔY) @ phasor.
        current = (self._U * (self._W @ phasor) - (self._U * (self._W @ phasor.conj())).conj()) / 2
        own = grid.voltage[:, None] ** 2 * (self._U * self._W.sum(axis=1)).real
        return np.asarray(own + (phasor[:, None] * current.conj()).real)

    def bounds(self, sizes: Vector) -> tuple[Matrix, Matrix] | None:
        """Bounds on vᵢ vⱼ │Yᵢⱼ(g) − Yᵢⱼ(0)│ for │g│ ≤ `sizes`: its part that is linear in g, and the rest.

        Both are power series in `sizes` that dominate the true ones term by term. They are None where the
        series does not converge, as for loads near the short-circuit power of their buses.
        """
        step = self._Z * sizes
        if not step.sum(axis=1).max(initial=0) < 1:
            return None
        left, right = np.abs(self._U) * sizes, np.abs(self._W)
        rest = np.linalg.solve(np.eye(len(step)) - step, step @ right)
        return self._as_power(left @ right), self._as_power(left @ rest)

    def _as_power(self, size: Matrix) -> Matrix:
        if self._grid.flow == "sine":
            np.fill_diagonal(size, size.sum(axis=1))
        return size * np.outer(self._grid.voltage, self._grid.voltage)
