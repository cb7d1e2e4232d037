"""The criteria on load that is not served: cut off by the events, or shed by relays."""

import heapq
from collections.abc import Iterable
from itertools import takewhile

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.network.units import listed
from hertzguard.models.schedule import Change
from hertzguard.models.schema.events import breaker_moves

from ..engine.setup import Setup
from .criterion import Criterion, measured, unmeasured
from .gauges import Extreme
from .recorder import Samples
from .result import Incident

Lost = tuple[float, str | None, float | None]
"""A share of the load in percent, with its place and time."""
_NONE_LOST: Lost = (0.0, None, None)


def cut_off(setup: Setup, until_s: float) -> Criterion:
    """The largest share of the load that had no path to a source. It follows from the events alone."""
    moves = any(breaker_moves(event) for event in setup.case.event)
    worst = _unserved(setup, until_s, []) if moves else _NONE_LOST
    return measured("load_cut_off", "Load cut off", "%", setup.case.criteria.load_cut_off_percent, worst)


def _unserved(setup: Setup, until_s: float, trips: list[Incident]) -> Lost:
    """The most load, with that of events, that had no source. With `trips`, what those add to it."""
    supply, grid, worst = setup.grid.supply, setup.grid, _NONE_LOST
    if supply is None:
        return worst
    changes: Iterable[Change | Incident] = setup.schedule.changes()
    moments: Iterable[Change | Incident] = heapq.merge(changes, trips, key=_time)
    disturbance, tripped = grid.undisturbed, np.zeros(grid.size, dtype=bool)
    known, dead = b"", np.zeros(0, dtype=bool)
    for moment in takewhile(lambda moment: _time(moment) <= until_s, moments):
        if isinstance(moment, Change):
            disturbance = moment.disturbance
        else:
            tripped[grid.names.index(moment.source)] = True
        if known != (state := (disturbance[grid.breakers] > 0.5).tobytes() + tripped.tobytes()):
            known, dead = state, supply.dead(disturbance)
            dead = supply.dead(disturbance, tripped) & ~dead if trips else dead
        if dead.any() and (asked := supply.loads(disturbance))[dead].any():
            share = 100 * asked[dead].sum() / asked.sum()
            if share > worst[0]:
                buses = [supply.wiring.labels[node] for node in np.flatnonzero(dead & (asked > 0))]
                worst = share, f"{'buses' if len(buses) > 1 else 'bus'} {listed(buses)}", _time(moment)
    return worst


def _time(moment: Change | Incident) -> float:
    return moment.time if isinstance(moment, Change) else moment.time_s


class Shedding:
    """The share of the standing load that a detailed plant lost by its own relays."""

    def __init__(self, setup: Setup, known: bool) -> None:
        self._setup, self._most, self._cut_off = setup, Extreme(1), 0.0
        detail = setup.grid.detail
        self._standing = detail.standing if detail and known else np.zeros(0)

    def connect(self, breakers: Vector) -> None:
        """What the breakers cut off is the other criterion's."""
        supply = self._setup.grid.supply
        if supply and self._standing.any():
            self._cut_off = float(self._standing[supply.dead(breakers)].sum())

    def take(self, samples: Samples) -> None:
        """Look at each sample."""
        if self._standing.any():
            lost = samples.details["load_lost"] - self._cut_off
            self._most.take(100 * lost / self._standing.sum(), samples.time)

    def criteria(self, until_s: float, trips: list[Incident] | None) -> list[Criterion]:
        """None where the plant has no relay that could shed.

        The plant counts only its standing load, so what `trips` black out is counted with the events' too.
        """
        case, detail = self._setup.case, self._setup.grid.detail
        about = "load_shed", "Load shed", "%", case.criteria.load_shed_percent
        forming = [trip for trip in trips or () if trip.source in self._setup.grid.names]
        dark = _unserved(self._setup, until_s, forming) if forming else _NONE_LOST
        if dark[0] > max(self._most.value[0], 0):
            return [measured(*about, dark)]
        if not self._standing.any():
            hidden = detail is not None and case.shedding
            return [unmeasured(*about, "this plant does not tell what load it sheds")] if hidden else []
        share, place, time = self._most.worst(["the grid"])
        return [measured(*about, _NONE_LOST if share <= 1e-9 else (share, place, time))]
