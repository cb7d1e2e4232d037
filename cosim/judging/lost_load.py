"""The criteria on load that is not served: cut off by the events, or shed by relays."""

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.network.units import listed
from hertzguard.models.schema.events import breaker_moves

from ..engine.setup import Setup
from .criterion import Criterion, measured, unmeasured
from .gauges import Extreme
from .recorder import Samples


def cut_off(setup: Setup, until_s: float) -> Criterion:
    """The largest share of the load that had no path to a source. It follows from the events alone."""
    supply, grid = setup.grid.supply, setup.grid
    worst: tuple[float, str | None, float | None] = (0.0, None, None)
    if supply and any(breaker_moves(event) for event in setup.case.event):
        breakers, dead = grid.undisturbed, supply.dead(grid.undisturbed)
        for change in setup.schedule.changes():
            if change.time > until_s:
                break
            if not np.array_equal(breakers, moved := change.disturbance * grid.breakers):
                breakers, dead = moved, supply.dead(moved)
            if dead.any() and (asked := supply.loads(change.disturbance))[dead].any():
                share = 100 * asked[dead].sum() / asked.sum()
                if share > worst[0]:
                    buses = [supply.wiring.labels[node] for node in np.flatnonzero(dead & (asked > 0))]
                    worst = share, f"{'buses' if len(buses) > 1 else 'bus'} {listed(buses)}", change.time
    return measured("load_cut_off", "Load cut off", "%", setup.case.criteria.load_cut_off_percent, worst)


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

    def criteria(self) -> list[Criterion]:
        """None where the plant has no relay that could shed."""
        case, detail = self._setup.case, self._setup.grid.detail
        about = "load_shed", "Load shed", "%", case.criteria.load_shed_percent
        if not self._standing.any():
            hidden = detail is not None and case.shedding
            return [unmeasured(*about, "this plant does not tell what load it sheds")] if hidden else []
        share, place, time = self._most.worst(["the grid"])
        return [measured(*about, (0.0, None, None) if share <= 1e-9 else (share, place, time))]
