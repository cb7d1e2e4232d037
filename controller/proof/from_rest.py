"""The guarantee from rest: the largest load, of any shape in time, that is proved to keep every limit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.grid import Grid
from hertzguard.models.network.units import listed
from hertzguard.models.rounding import rounded_down
from hertzguard.models.schedule import Schedule, breakers_after
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.sources import LAGS

from ..design.threads import blas_threads
from ..law import ControlLaw
from .deviation import Deviation, Offsets
from .room import Course, Room
from .sampled import Unproved, acting_gain, loop_at_rest

COVERED = frozenset(LAGS)
"""The devices, beyond the swing equation, that this proof holds for. It refuses every other."""
MOST_SOURCES = 100
# Sizes of load, in p.u., between which the search runs.
LEAST_PU, MOST_PU = 1e-9, 1e6
ANGLES = "the angles up to which the sine's remainder can be bounded"
BEFORE, AFTER = "before the events", "after the events"


@dataclass(frozen=True)
class Reach:
    """Loads within ±`load_pu` at each disturbance bus are safe, and `limit` is what stops the proof there.

    Where nothing is proved, `load_pu` is None and `limit` says why.
    """

    load_pu: float | None
    limit: str


def largest_load(obstacle: Callable[[float], str | None]) -> Reach:
    """Bisect for the largest size, to three digits, that meets no obstacle. The result itself is checked."""
    if found := obstacle(LEAST_PU):
        return Reach(None, f"even the least load could reach {found}")
    low, high, limit = LEAST_PU, MOST_PU, obstacle(MOST_PU)
    while limit and high > 1.0005 * low:
        middle = (low * high) ** 0.5
        found = obstacle(middle)
        low, high, limit = (low, middle, found) if found else (middle, high, limit)
    size = rounded_down(low if limit else MOST_PU)
    if found := obstacle(size):
        return Reach(None, f"even the least load could reach {found}")
    return Reach(size, limit or "no limit")


class RestProof:
    """The proof for `law` on the plant `grid`, with the events of `case`."""

    def __init__(self, case: Case, law: ControlLaw, grid: Grid, schedule: Schedule) -> None:
        self.case, self.law, self.schedule, self._plant = case, law, schedule, grid
        self._known: dict[bytes, Deviation] = {}

    @cached_property
    def grid(self) -> Grid:
        """The plant, with a load at each disturbance bus."""
        return self._plant.with_load_buses

    def padded(self, disturbance: Vector) -> Vector:
        """A disturbance of the case's own grid, as one of `grid`."""
        return np.pad(disturbance, (0, len(self.grid.breakers) - len(disturbance)))

    @cached_property
    def networks(self) -> dict[str, Vector]:
        """The disturbance before the events, and after the last of them if that is another."""
        before = self._plant.undisturbed
        after = breakers_after(self.case, self._plant) + self.schedule.final_loads()
        found = {BEFORE: before} if np.array_equal(before, after) else {BEFORE: before, AFTER: after}
        return {when: self.padded(disturbance) for when, disturbance in found.items()}

    def deviation(self, disturbance: Vector) -> Deviation:
        """The loop at rest under a disturbance of `grid`."""
        key, grid = disturbance.tobytes(), self.grid
        if key not in self._known:
            places = np.union1d(
                grid.load_buses.places, [c for c in grid.channels if c >= 0 and not grid.breakers[c]]
            )
            self._known[key] = Deviation(
                self.law, loop_at_rest(self.law, grid, disturbance), places.astype(np.intp)
            )
        return self._known[key]

    def stale_readings(self, disturbance: Vector) -> str | None:
        """A complaint if the gain hears a source that a disturbance of `grid` has disconnected."""
        grid, moving = self.grid, self.grid.moving(disturbance)
        heard = acting_gain(self.law, moving).reshape(-1, grid.size).any(axis=0)
        if (lost := heard & grid.moving() & ~moving).any():
            return f'the gain goes on using the last readings of "{grid.names[lost.argmax()]}", which is lost'
        return None

    def out_of_scope(self) -> str | None:
        """What the case has that the proof is not about."""
        law, grid, links = self.law, self._plant, self.law.communication
        if self.case.plant.file is not None:
            return "the plant is your own FMU, and the proof is about the case's equations"
        if uncovered := sorted(grid.devices - COVERED):
            return f"the proof does not cover a plant with {listed(uncovered)}"
        if law.barrier.kind not in ("none", "measured"):
            return f'the proof does not cover the "{law.barrier.kind}" barrier'
        if grid.size > MOST_SOURCES:
            return f"the grid has {grid.size:,} sources, and the proof takes {MOST_SOURCES}"
        if (links.loss or links.outage) and (
            acting_gain(law, grid.moving()) * np.tile(1 - np.eye(grid.size), 2)
        ).any():
            return "the gain uses links that can lose packets, so no delay bounds their age"
        if AFTER in self.networks and (stale := self.stale_readings(self.networks[AFTER])):
            # Only a source that trips at rest, before anything else happens, leaves readings of zero.
            first, last = next(self.schedule.changes(self.schedule.horizon_s)), self.networks[AFTER]
            at_rest = self.case.simulation.at_rest and not (links.noisy or self.schedule.hostility)
            if not (at_rest and np.array_equal(grid.online(first.disturbance), self.grid.online(last))):
                return stale
        return None

    def on(self, when: str) -> Reach:
        """The guarantee on one of `networks`."""
        if reason := self.out_of_scope():
            return Reach(None, reason)
        try:
            with blas_threads(0):
                deviation = self.deviation(self.networks[when])
                room = Room(self.law, Course.at_rest(deviation.loop), deviation.loop)

                def obstacle(size: float) -> str | None:
                    found = deviation.nonlinear(size, Offsets())
                    return room.first_reached(found[0]) if found else ANGLES

                reach = largest_load(obstacle)
        except Unproved as error:
            reach = Reach(None, str(error))
        return Reach(reach.load_pu, f"{reach.limit} {when}" if len(self.networks) > 1 else reach.limit)

    @cached_property
    def reach(self) -> Reach:
        """The guarantee that holds on the network before the events and on the one after them."""
        if reason := self.out_of_scope():
            return Reach(None, reason)
        return min(map(self.on, self.networks), key=lambda reach: reach.load_pu or 0)
