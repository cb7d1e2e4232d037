"""The control law as plain data, which the Python block and the controller FMU both run."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from hertzguard.models.arrays import Indices, Matrix, Sparse, Vector
from hertzguard.models.grid import Grid
from hertzguard.models.linear import Linearisation
from hertzguard.models.schema.control import BarrierKind, CommunicationSection


@dataclass(frozen=True, eq=False)
class Barrier:
    """The robust barrier of each source: `stiffness` is ηM, and `margin` is in p.u.

    The kind says where the electrical power comes from. "measured" reads it. "sine" computes it from the
    angles with the undisturbed flow equation. "linear" takes P_eq + L theta, with L from `model`.
    """

    kind: BarrierKind
    low_hz: float
    high_hz: float
    damping: Vector
    stiffness: Vector
    margin: Vector
    model: Linearisation = "tangent"


def safe_interval(barrier: Barrier, df: Vector, power: Vector) -> tuple[Vector, Vector]:
    """Lowest and highest set-point, in p.u., that keep each source in its frequency band.

    Solves h' + η h ≥ 0 for P_set at both edges of the band, under the worst load.
    """
    if barrier.kind == "none":
        return np.full_like(df, -np.inf), np.full_like(df, np.inf)
    hold = barrier.damping * df + power
    return (
        hold + barrier.margin - barrier.stiffness * (df - barrier.low_hz),
        hold - barrier.margin + barrier.stiffness * (barrier.high_hz - df),
    )


@dataclass(frozen=True, eq=False)
class SharedReserve:
    """−down ≤ Σ (P_set − P_eq) ≤ up, summed over `members`."""

    name: str
    members: Indices
    up: float
    down: float


@dataclass(frozen=True, eq=False)
class ControlLaw:
    """Every `sample_s`, with no shared reserve:

        P_set = clip(P_eq − gain @ [theta; df], *safe_interval(barrier, df, power))
        P_set = clip(P_set, max(p_min, last − ramp·sample_s), min(p_max, last + ramp·sample_s))

    `last` is the set-point before, at first P_eq. The limits are the grid's. A source that is not
    controllable, or is lost, stays at P_eq. `gain` is n × 2n, dense or sparse. `seed` draws the lost packets
    and the noise of `communication`.
    """

    grid: Grid
    gain: Matrix | Sparse
    barrier: Barrier
    sample_s: float
    reserves: tuple[SharedReserve, ...] = ()
    solver: Literal["auto", "closed-form", "osqp"] = "auto"
    communication: CommunicationSection = field(default_factory=CommunicationSection)
    seed: int = 0
