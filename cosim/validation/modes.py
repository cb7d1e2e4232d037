"""The linear models against the FMU's own Jacobian, and the modes of both."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from hertzguard.models.arrays import Indices, Matrix, Vector
from hertzguard.models.linear import Linearisation, linearise
from hertzguard.models.plant_model import linearise_plant
from hertzguard.models.schedule import breakers_after

from ..engine.setup import Setup
from ..plants.fmpy_plant import FmpyPlant
from .plant_modes import MOST_STATES, PlantMode, plant_modes

MODELS: tuple[Linearisation, ...] = get_args(Linearisation)
Network: TypeAlias = Literal["initial", "final"]
Loop: TypeAlias = Literal["open", "closed"]

# Rounding splits a double eigenvalue at zero by about the root of the machine's precision.
_ZERO = 1e-7


@dataclass(frozen=True)
class JacobianCheck:
    """The largest difference between a model's A and the FMU's Jacobian, relative to the largest entry of
    its row. The row is one of `source`."""

    network: Network
    model: Linearisation
    error: float
    source: str


@dataclass(frozen=True)
class Mode:
    """One eigenvalue of the design model, in continuous time, standing for its conjugate too.

    `damping_ratio` is None for a mode at zero. `source` has the most kinetic energy in it. `from_fmu_per_s`
    is the distance to its counterpart among the eigenvalues of the FMU's Jacobian.
    """

    network: Network
    loop: Loop
    real_per_s: float
    imag_rad_per_s: float
    frequency_hz: float
    damping_ratio: float | None
    source: str | None
    from_fmu_per_s: float | None


def networks_of(setup: Setup) -> dict[Network, Vector]:
    """The network before the events, and the one that they leave if that is another."""
    grid = setup.grid
    final = breakers_after(setup.case, grid)
    networks: dict[Network, Vector] = {"initial": grid.undisturbed}
    if not np.array_equal(final, grid.undisturbed):
        networks["final"] = final
    return networks


def examine_plant(setup: Setup) -> tuple[float | None, tuple[PlantMode, ...]]:
    """The whole plant's modes, and how far its linearisation at rest is from the FMU's Jacobian.

    There is neither for a user's FMU, or for a plant of too many states.
    """
    grid = setup.plant_grid
    if setup.case.plant.file or (grid.detail and len(grid.detail.rest) > MOST_STATES):
        return None, ()
    models = {network: linearise_plant(grid, switches) for network, switches in networks_of(setup).items()}
    at_rest = models["initial"]
    J = _fmu_jacobian(setup, grid.undisturbed)[np.ix_(at_rest.places, at_rest.places)]
    modes = (
        mode for network, model in models.items() for mode in plant_modes(model, setup.design.gain, network)
    )
    return float(_row_errors(at_rest.A, J).max()), tuple(modes)


def _row_errors(A: Matrix, J: Matrix) -> Vector:
    scale = np.maximum(np.abs(J), np.abs(A)).max(axis=1)
    return np.asarray(np.abs(A - J).max(axis=1) / np.where(scale > 0, scale, 1))


def examine(setup: Setup) -> tuple[tuple[JacobianCheck, ...], tuple[Mode, ...]]:
    """At the operating angles, on the network before the events and on the one that they leave."""
    grid, case = setup.grid, setup.case
    checks: list[JacobianCheck] = []
    modes: list[Mode] = []
    for network, switches in networks_of(setup).items():
        moving = np.flatnonzero(grid.moving(switches))
        if not len(moving):
            continue
        jacobian = _fmu_jacobian(setup, switches) if case.plant.file is None and not grid.detail else None
        if jacobian is not None:
            checks += [_check(setup, network, model, switches, jacobian) for model in MODELS]
        modes += _modes(setup, network, switches, moving, jacobian)
    return tuple(checks), tuple(modes)


def _fmu_jacobian(setup: Setup, switches: Vector) -> Matrix:
    rest = np.zeros(setup.grid.size)
    with closing(FmpyPlant(setup.plant_grid, rest, rest)) as plant:
        plant.signals.disturbance[:] = switches
        return plant.jacobian()


def _check(
    setup: Setup, network: Network, model: Linearisation, switches: Vector, J: Matrix
) -> JacobianCheck:
    errors = _row_errors(linearise(setup.grid, model, switches).A, J)
    row = int(errors.argmax())
    return JacobianCheck(network, model, float(errors[row]), setup.grid.names[row % setup.grid.size])


def _modes(
    setup: Setup, network: Network, switches: Vector, moving: Indices, J: Matrix | None
) -> Iterator[Mode]:
    grid = setup.grid
    states = np.concatenate([moving, grid.size + moving])
    block = np.ix_(states, states)
    linear, plant = linearise(grid, setup.case.design.model, switches), linearise(setup.plant_grid)
    gain = sparse.csr_array(setup.design.gain)
    loops: dict[Loop, float] = {"open": 0.0, "closed": 1.0} if setup.design.nonzeros else {"open": 0.0}
    for loop, closed in loops.items():
        values, shapes = np.linalg.eig((linear.A - closed * linear.B2 @ gain)[block])
        distances = None
        if J is not None:
            apart = np.abs(values[:, None] - np.linalg.eigvals((J - closed * plant.B2 @ gain)[block]))
            distances = apart[linear_sum_assignment(apart)]
        energy = grid.inertia[moving, None] * np.abs(shapes[len(moving) :]) ** 2
        values = np.where(np.abs(values) <= _ZERO * max(np.abs(values).max(), 1), 0, values)
        for index in np.lexsort([-values.real, values.imag]):
            value = complex(values[index])
            if value.imag >= 0:
                yield Mode(
                    network=network,
                    loop=loop,
                    real_per_s=value.real,
                    imag_rad_per_s=value.imag,
                    frequency_hz=value.imag / (2 * np.pi),
                    damping_ratio=-value.real / abs(value) if value else None,
                    source=grid.names[moving[energy[:, index].argmax()]] if value else None,
                    from_fmu_per_s=None if distances is None else float(distances[index]),
                )
