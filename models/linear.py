"""The linear model that the gain is designed on."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from .arrays import Matrix, Sparse, Vector
from .grid import Grid

Linearisation = Literal["tangent", "small-angle"]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """x' = A x + B2 u + B1 d, with x = [theta; df], u = P_set − P_eq and d = −load.

    For n sources A is 2n × 2n, and B1 and B2 are 2n × n. The rows of a stiff or lost source are zero.
    """

    A: Matrix
    B1: Matrix
    B2: Matrix


def flow_jacobian(grid: Grid, model: Linearisation = "tangent", disturbance: Vector | None = None) -> Sparse:
    """L in P ≈ P(0) + L theta: the Jacobian at the operating angles, or the paper's sin δ ≈ δ."""
    phasor = grid.voltage * np.exp(1j * grid.angle * (model == "tangent"))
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
    )
