"""The room that a run, or a rest point, leaves to each limit. Step 5 of proof.md."""

from dataclasses import dataclass

import numpy as np

from hertzguard.models.arrays import Matrix, Vector

from ..law import ControlLaw, safe_interval
from .deviation import Signals, blend
from .sampled import SampledLoop

LIMITS = {
    "df": 'the band at "{}"',
    "power": 'the limit on the power of "{}"',
    "current": 'the rated current of "{}"',
    "set-point": 'the limit on the set-point of "{}"',
    "valve": 'the limit of the governor of "{}"',
    "step": 'the ramp limit of "{}"',
    "reserve": 'the reserve "{}"',
    "line": 'the point where the barrier of "{}" wakes',
}


@dataclass(frozen=True, eq=False)
class Course:
    """A row for each sampling period, and a column for each source.

    The extremes are over the period. The rest are at its start, with `step` the change of `p_set` there.
    """

    df_low: Matrix
    df_high: Matrix
    power_low: Matrix
    power_high: Matrix
    p_set: Matrix
    step: Matrix
    df_read: Matrix
    power_read: Matrix

    @classmethod
    def at_rest(cls, loop: SampledLoop) -> "Course":
        """The one row of a loop that stands still."""
        df, power = (loop.on_z(loop.model.df) @ loop.rest)[None], loop.power[None]
        return cls(df, df, power, power, (loop.grid.p_eq + loop.u @ loop.rest)[None], 0 * df, df, power)


def power_limits(law: ControlLaw) -> tuple[Vector, Vector]:
    """The power past which a source is overloaded. Giving none is never an overload."""
    grid = law.grid
    rating = np.where(np.isnan(grid.rating), np.inf, grid.rating)
    return np.maximum(np.minimum(grid.p_min, 0), -rating), np.minimum(np.maximum(grid.p_max, 0), rating)


def current_limits(law: ControlLaw) -> Vector:
    """The rating, where the verdict holds the current to it: with devices, under the lossy flow."""
    grid = law.grid
    judged = bool(grid.devices) and grid.flow != "sine"
    return np.where(judged & ~np.isnan(grid.rating), grid.rating, np.inf)


class Room:
    """How far each signal may deviate from a course. `less` is taken off, where the course is not exact."""

    def __init__(self, law: ControlLaw, course: Course, loop: SampledLoop, less: float = 0.0) -> None:
        grid, barrier, noise, moving = law.grid, law.barrier, law.communication, loop.moving
        self._law, self._acting, droop = law, moving & grid.controllable, grid.lags.droop

        def inside(low: Matrix, high: Matrix, floor: Vector | float, ceiling: Vector | float) -> Vector:
            return np.asarray(np.minimum(low - floor, ceiling - high).min(axis=0) - less)

        valve = course.p_set - droop * course.df_high, course.p_set - droop * course.df_low
        limits, stride, added = (grid.p_min, grid.p_max), grid.ramp * law.sample_s, course.p_set - grid.p_eq
        sums = [(added[:, reserve.members].sum(axis=1), reserve) for reserve in law.reserves]
        self.to = {
            "df": np.where(
                moving, inside(course.df_low, course.df_high, barrier.low_hz, barrier.high_hz), np.inf
            ),
            "power": np.where(
                loop.online, inside(course.power_low, course.power_high, *power_limits(law)), np.inf
            ),
            "set-point": np.where(self._acting, inside(course.p_set, course.p_set, *limits), np.inf),
            "valve": np.where(moving & (droop > 0), inside(*valve, *limits), np.inf),
            "step": np.where(self._acting, inside(course.step, course.step, -stride, stride), np.inf),
            "reserve": np.array([inside(total, total, -each.down, each.up) for total, each in sums]),
        }
        self._most_apparent = np.where(loop.online, grid.voltage * current_limits(law), np.inf)
        self._most_active = np.maximum(-course.power_low, course.power_high).max(axis=0) + less
        # For the lower bound and the upper, at each sample: the room to its line, and to where it may act.
        lower, upper = safe_interval(barrier, course.df_read, course.power_read)
        misread = noise.noise_pu + np.abs(barrier.damping - barrier.stiffness) * noise.noise_hz + less
        self._to_line = np.array([course.p_set - lower, upper - course.p_set]) - misread
        low, high = barrier.idle_hz or (np.inf, -np.inf)
        self._to_wake = np.array([course.df_read - low, high - course.df_read]) - noise.noise_hz - less

    def first_reached(self, bound: Signals, ignored: tuple[str, ...] = ()) -> str | None:
        """A limit that deviations within `bound` could pass, in words, or None."""
        short = {name: ~(bound[name] <= room) for name, room in self.to.items()}
        short["current"] = (
            np.hypot(self._most_active + bound["power"], bound["reactive"]) > self._most_apparent
        )
        idle = (bound["line"] <= self._to_line) | (bound["df_read"] <= self._to_wake)
        if self._law.barrier.idle_hz is not None:
            idle |= bound["blend"] <= self._to_line + blend(self._law) * self._to_wake
        short["line"] = self._acting & ~idle.all(axis=(0, 1))
        for name, where in short.items():
            if where.any() and name not in ignored:
                names = (
                    [each.name for each in self._law.reserves] if name == "reserve" else self._law.grid.names
                )
                return LIMITS[name].format(names[int(where.argmax())])
        return None
