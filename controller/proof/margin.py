"""The margin that the proof of the measured barrier needs. docs/explanation/proof.md derives it."""

from dataclasses import dataclass

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.grid import Grid
from hertzguard.models.schema.case import Case

from .exposure import Exposure


@dataclass(frozen=True, eq=False)
class Budget:
    """What the margin of each source must pay for.

    `jump` is the change of power, in p.u., that the events may cause within a sample. `drift` is the fastest
    change of the line flow, in p.u./s, while every frequency is in the band. `edge_hz` is the distance from
    nominal to the nearer edge.
    """

    inertia: Vector
    damping: Vector
    jump: Vector
    drift: Vector
    noise_hz: float
    noise_pu: float
    edge_hz: float

    def reach(self, period: float) -> Vector:
        """φ(T) = (1 − e^(−aT))/a with a = D/M: how far a held excess of power moves M·df."""
        x = np.maximum(self.damping / self.inertia * period, 1e-300)
        return np.asarray(-period * np.expm1(-x) / x)

    def lead(self, period: float) -> Vector:
        """The time, T/2 or a little more, at which a steady drift has its mean effect on df."""
        x = self.damping / self.inertia * period
        safe = np.maximum(x, 1e-3)
        return period * np.where(x < 1e-3, 0.5 + x / 12, -1 / np.expm1(-safe) - 1 / safe)

    def margin(self, period: float, eta: Vector) -> Vector:
        """The least margin, in p.u., with which the band holds between samples."""
        noise = self.noise_pu + np.abs(eta * self.inertia - self.damping) * self.noise_hz
        return self.jump + self.drift * self.lead(period) + noise

    def spare(self, period: float, eta: Vector) -> Vector:
        """How much more margin would still leave the set-point free at the operating point."""
        return eta * self.inertia * self.edge_hz - self.margin(period, eta)

    def least_eta(self, period: float) -> Vector:
        """The η at which `spare` is zero."""
        if self.noise_hz >= self.edge_hz:
            return np.full_like(self.inertia, np.inf)
        steady = self.jump + self.drift * self.lead(period) + self.noise_pu
        damped = self.damping * self.noise_hz
        above = (steady - damped) / (self.edge_hz - self.noise_hz)
        below = (steady + damped) / (self.edge_hz + self.noise_hz)
        return np.asarray(np.maximum(above, below) / self.inertia)

    def fastest_eta(self, period: float) -> Vector:
        """An η close to the largest that a held set-point allows, 1/φ(T). It acts as late as it can."""
        return np.maximum(1 / period, self.damping / self.inertia)


def budget(case: Case, grid: Grid, exposure: Exposure) -> Budget:
    """The budget of a case. With no `disturbance_pu` it covers the case's own events.

    The bound on a breaker's jump holds for any angles, so it can be large. It is covered up to half of the
    way to the edge, since the margin is band that the controller cannot use.
    """
    low, high = case.safety.band_hz
    edge = min(-low, high)
    if case.safety.disturbance_pu is not None:
        jump = 2 * exposure.bounded
    else:
        half_band = 0.5 * edge * grid.inertia * (case.safety.eta or 1 / case.simulation.sample_s)
        jump = np.maximum(np.minimum(exposure.jump, half_band), exposure.load_jump)
    return Budget(
        inertia=grid.inertia,
        damping=grid.damping,
        jump=jump,
        drift=exposure.drift,
        noise_hz=case.communication.noise_hz,
        noise_pu=case.communication.noise_pu,
        edge_hz=edge,
    )
