"""The linear model that the gain is designed on."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Indices, Mask, Matrix, Sparse, Vector
from .grid import Grid
from .python_control import signal_names, state_space

Linearisation = Literal["tangent", "small-angle"]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """x' = A x + B2 u + B1 d, with x = [theta; df], u = P_set − P_eq and d = −load.

    For n sources A is 2n × 2n, and B1 and B2 are 2n × n. The rows of a stiff or lost source are zero.
    """

    A: Matrix
    B1: Matrix
    B2: Matrix
    names: tuple[str, ...] = ()

    def to_control(self) -> Any:
        """A python-control system from `P_set[NAME]` and `load[NAME]` to `theta[NAME]` and `df[NAME]`.

        Each is a change from rest, in p.u., rad or Hz. A load is positive where it draws power.
        """
        names = self.names or tuple(map(str, range(1, self.B2.shape[1] + 1)))
        inputs, states = signal_names(("P_set", "load"), names), signal_names(("theta", "df"), names)
        B, C = np.hstack([self.B2, -self.B1]), np.eye(len(self.A))
        return state_space(self.A, B, C, inputs=inputs, outputs=states, states=states)


def flow_jacobian(
    grid: Grid,
    model: Linearisation = "tangent",
    disturbance: Vector | None = None,
    theta: Vector | None = None,
) -> Sparse:
    """L in P ≈ P(0) + L theta: the Jacobian at the operating angles plus `theta`, or sin δ ≈ δ."""
    angle = grid.angle if theta is None else grid.angle + theta
    phasor = grid.voltage * np.exp(1j * angle * (model == "tangent"))
    entries = grid.admittance(disturbance).tocoo()
    rows, columns = entries.row, entries.col
    slope = (phasor[rows] * (entries.data * phasor[columns]).conj()).imag * (rows != columns)
    between = sparse.csr_array((slope, (rows, columns)), shape=entries.shape)
    return (between - sparse.diags_array(between.sum(axis=1))).tocsr()


def linearise(grid: Grid, model: Linearisation = "tangent", disturbance: Vector | None = None) -> LinearModel:
    """A = [[0, 2πI], [−M⁻¹L, −M⁻¹D]], B2 = [0; M⁻¹] and B1 = [0; M⁻¹V²], with the switches as given."""
    moving = grid.moving(disturbance)
    per_inertia = moving / grid.inertia
    zero = np.zeros((grid.size, grid.size))
    L = flow_jacobian(grid, model, disturbance).toarray()
    return LinearModel(
        A=np.block(
            [
                [zero, np.diag(2 * np.pi * moving)],
                [-per_inertia[:, None] * L, np.diag(-per_inertia * grid.damping)],
            ]
        ),
        B1=np.vstack([zero, np.diag(per_inertia * grid.voltage**2)]),
        B2=np.vstack([zero, np.diag(per_inertia)]),
        names=grid.names,
    )


@dataclass(frozen=True, eq=False)
class LaggedModel:
    """Swing and `Lags`: x' = A x + B u + E w, for u = P_set − P_eq, w = P − P_eq − L theta.

    x begins with [theta; df] as the controller reads them, so a gain acts on its first columns. The true df
    behind a sensor, Pm − P_eq behind a lag, and a sensor's P − P_eq follow. `owner` is each state's source.
    The other four matrices pick one signal for each source out of x. `power_read` is zero with no sensor.
    """

    A: Sparse
    B: Sparse
    E: Sparse
    owner: Indices
    theta: Sparse
    df: Sparse
    df_read: Sparse
    power_read: Sparse

    def over(self, sources: Mask) -> "LaggedModel":
        """With the states of these sources alone, and dense. The others stay at zero."""
        keep = np.flatnonzero(sources[self.owner])
        rows = (matrix[keep].toarray() for matrix in (self.A[:, keep], self.B, self.E))
        picks = (matrix[:, keep].toarray() for matrix in (self.theta, self.df, self.df_read, self.power_read))
        A, B, E = rows
        return LaggedModel(A, B, E, self.owner[keep], *picks)


def lagged_model(grid: Grid, L: Sparse, moving: Mask, *, reads_power: bool = False) -> LaggedModel:
    """The model around the flow Jacobian L. Only a barrier `reads_power`: a design needs no such states."""
    n, lags, own = grid.size, grid.lags, np.arange(grid.size)
    sensed, lagged = np.flatnonzero(lags.sensor_s), np.flatnonzero(lags.power_s)
    groups = [own, own, sensed, lagged, sensed if reads_power else own[:0]]
    firsts, width = np.cumsum([0, *map(len, groups)]), sum(map(len, groups))
    theta, df_read, hidden, turbine, power_read = (
        sparse.csr_array((np.ones(len(group)), (group, first + np.arange(len(group)))), shape=(n, width))
        for group, first in zip(groups, firsts, strict=False)
    )

    def times(factors: ArrayLike, matrix: Sparse = None) -> Sparse:
        scale = sparse.diags_array(np.asarray(factors, dtype=float), format="csr")
        return scale if matrix is None else scale @ matrix

    def per(seconds: Vector) -> Vector:
        return np.divide(1, seconds, out=np.zeros(n), where=seconds > 0)

    df = hidden + times(lags.sensor_s == 0, df_read)
    swings = df.T @ times(moving / grid.inertia)
    follows, senses = turbine.T @ times(per(lags.power_s) * moving), times(per(lags.sensor_s))
    A = (
        theta.T @ times(2 * np.pi * moving, df)
        + swings @ (turbine - times(grid.damping - lags.droop, df) - L @ theta)
        - follows @ (turbine + times(lags.droop, df))
        + df_read.T @ senses @ (df - df_read)
        + power_read.T @ senses @ (L @ theta - power_read)
    )
    B, E = follows + swings @ times(lags.power_s == 0), power_read.T @ senses - swings
    return LaggedModel(
        A.tocsr(), B.tocsr(), E.tocsr(), np.concatenate(groups), theta, df, df_read, power_read
    )


def floating_islands(L: Matrix, moving: Mask) -> Matrix:
    """A column for each island with no stiff source, which is 1 at its sources. Its common angle is free."""
    coupling = np.abs(L) * moving[:, None]
    # Kron reduction leaves rounding error between islands.
    count, island = connected_components(coupling > 1e-12 * coupling.max(axis=1, keepdims=True))
    return np.asarray(island[:, None] == np.setdiff1d(np.arange(count), island[~moving]), dtype=float)
