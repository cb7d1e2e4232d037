"""Fitting the barrier to sources with lags and limits. docs/explanation/safety.md explains each choice."""

from dataclasses import replace

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.grid import Grid

from .law import Barrier

# The barrier holds a frequency this share of the way to an edge. The rest is for the overshoot of the lags.
AIM_SHARE = 0.4
# η times a source's lateness. At a quarter its own loop is critically damped, and neighbours add their own.
LAG_SHARE = 0.1
# A barrier sleeps for a share of the way to an edge: lateness / IDLE_S, within these bounds.
IDLE_S, IDLE_SHARES = 1.0, (0.1, 0.4)
# An inverter's actuator is overdriven so that it answers up to this many times as quickly.
MOST_QUICKENING = 5.0
# A little of each source's headroom stays unused, so that it does not settle on a limit.
USABLE_HEADROOM = 0.98


def _quickening(grid: Grid, period: float) -> Vector:
    """A turbine is never overdriven, and no actuator is made quicker than two periods."""
    inverter = np.array([kind == "inverter" for kind in grid.kinds])
    return np.asarray(np.clip(grid.lags.power_s * inverter / (2 * period), 1, MOST_QUICKENING))


def lateness(grid: Grid, period: float, band_hz: tuple[float, float]) -> Vector:
    """Each source's lags and hold. A ramp adds half the time that it takes to match the droop on an edge."""
    ramping = grid.damping * max(-band_hz[0], band_hz[1]) / grid.ramp
    return grid.lags.power_s / _quickening(grid, period) + grid.lags.sensor_s + (period + ramping) / 2


def followable_eta(grid: Grid, period: float, band_hz: tuple[float, float]) -> Vector:
    """An active barrier leaves M df' = −ηM (df − aim), but late. This η is slow enough not to ring.

    The barrier cancels a source's own damping late too, and what is left of it acts as inertia.
    """
    late = lateness(grid, period, band_hz)
    return LAG_SHARE / late * (1 + (grid.damping - grid.lags.droop) * late / grid.inertia)


def allowing_for_lags(barrier: Barrier, grid: Grid, period: float) -> Barrier:
    """The barrier, asleep near nominal frequency, within each source's limits, and leading its actuators."""
    idle = np.clip(lateness(grid, period, (barrier.low_hz, barrier.high_hz)) / IDLE_S, *IDLE_SHARES)
    rating = np.maximum(np.where(np.isnan(grid.rating), np.inf, grid.rating), np.abs(grid.p_eq))
    limits = np.maximum(grid.p_min, -rating), np.minimum(grid.p_max, rating)
    least, most = (grid.p_eq + USABLE_HEADROOM * (limit - grid.p_eq) for limit in limits)
    idle_hz = idle * barrier.low_hz, idle * barrier.high_hz
    return replace(barrier, idle_hz=idle_hz, least=least, most=most, lead=_quickening(grid, period) - 1)
