"""The control law as plain data, which the Python block and the controller FMU both run.

The law is written twice on purpose. fmu/c/core/controller.c is for a target with no Python: the FMU, and
the native loop. block.py adds what that file leaves out (a user's own feedback, delayed links, noise and
shared reserves), and needs no compiler. What they share is a dozen lines, fewer than a generator would be,
and tests/fmu/test_native_loop.py holds them equal, row by row.
"""

from dataclasses import dataclass, field
from functools import cached_property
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
    Those two know the network at the start, or with `told`, each breaker as it moves.

    The last four are for sources with lags. The lower bound acts only below `idle_hz[0]`, and the upper
    only above `idle_hz[1]`. Neither moves a set-point to where the source's power would settle outside
    `least` to `most`. `lead` is how hard an actuator is overdriven.
    """

    kind: BarrierKind
    low_hz: float
    high_hz: float
    damping: Vector
    stiffness: Vector
    margin: Vector
    model: Linearisation = "tangent"
    told: bool = False
    idle_hz: tuple[Vector, Vector] | None = None
    least: Vector | float = -np.inf
    most: Vector | float = np.inf
    lead: Vector | float = 0.0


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


def followable(
    barrier: Barrier, df: Vector, wanted: Vector, lower: Vector, upper: Vector, delivered: Vector
) -> tuple[Vector, Vector]:
    """The bounds for sources with lags, given the power that their actuators have `delivered` so far.

    They are eased to what a source can keep up, since at a steady df its power is P_set − D df. A bound that
    binds is then overdriven until the actuator has caught up with it.
    """
    droop = barrier.damping * df
    lower, upper = np.minimum(lower, barrier.most + droop), np.maximum(upper, barrier.least + droop)
    return (
        lower + barrier.lead * np.maximum(lower - np.maximum(wanted, delivered), 0),
        upper - barrier.lead * np.maximum(np.minimum(wanted, delivered) - upper, 0),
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

    For sources with lags the interval is eased, as `Barrier` says.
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

    @cached_property
    def catch_up(self) -> Vector:
        """The share of the way to its set-point that each source's lag covers in one period."""
        with np.errstate(divide="ignore"):
            return np.asarray(-np.expm1(-self.sample_s / self.grid.lags.power_s))
