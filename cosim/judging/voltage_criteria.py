"""The criteria on the buses' voltages, and the ride-through curves of voltage and frequency."""

import numpy as np

from hertzguard.models.arrays import Mask, Vector
from hertzguard.models.grid import Grid
from hertzguard.models.schema.criteria import RideThrough

from .criterion import ROUNDING, Criterion, measured, nearest, unmeasured
from .gauges import Extreme, Stopwatch
from .recorder import Samples

NO_VOLTAGES = "this plant has no voltages (a device model gives them, under the lossy flow)"
_CURVES = {
    "below_hz": ("underfrequency", "df_low", "Hz"),
    "above_hz": ("overfrequency", "df_high", "Hz"),
    "below_pu": ("undervoltage", "V_low", "p.u."),
    "above_pu": ("overvoltage", "V_high", "p.u."),
}


class VoltageBand:
    """The lowest and the highest voltage of any live bus."""

    def __init__(self, grid: Grid, band: tuple[float, float], outside_s: float, known: bool) -> None:
        self._band, self._outside_s, self._known = band, outside_s, known
        self._buses = grid.detail.buses if grid.detail else ()
        self._extremes = Extreme(1, lowest=True), Extreme(1)
        self._places, self._stopwatch = ["", ""], Stopwatch(1)

    def take(self, samples: Samples, elapsed: Vector) -> None:
        """Look at each sample."""
        if not self._known:
            return
        details = samples.details
        for k, (side, extreme) in enumerate(zip(("low", "high"), self._extremes, strict=True)):
            extreme.take(details[f"bus_V_{side}"], samples.time)
            if extreme.time[0] >= samples.time[0]:
                number = int(details[f"bus_{side}"][0, samples.time.searchsorted(extreme.time[0])])
                self._places[k] = f"bus {self._buses[number - 1] if 0 < number <= len(self._buses) else '?'}"
        low, high = self._band
        inside = (details["bus_V_low"] >= low - ROUNDING) & (details["bus_V_high"] <= high + ROUNDING)
        self._stopwatch.take(~inside, samples.time, elapsed)

    def criteria(self) -> list[Criterion]:
        """Each edge, or the time outside where some is allowed."""
        edges = [("voltage_low", "Lowest voltage"), ("voltage_high", "Highest voltage")]
        found = [
            measured(*edge, "p.u.", limit, extreme.worst([place]), floor=extreme.lowest)
            if self._known
            else unmeasured(*edge, "p.u.", limit, NO_VOLTAGES)
            for edge, limit, extreme, place in zip(
                edges, self._band, self._extremes, self._places, strict=True
            )
        ]
        if not (self._outside_s and self._known):
            return found
        title = "Time outside {:g} to {:g} p.u.".format(*self._band)
        return [self._stopwatch.against("voltage_time", title, self._outside_s, 0, str(nearest(found).place))]


class Curve:
    """The steps of one ride-through curve, at each connected source."""

    def __init__(self, grid: Grid, steps: list[RideThrough], has_voltages: bool) -> None:
        key = steps[0].level[0]
        self._grid, self._steps, self._below = grid, steps, key.startswith("below")
        self._kind, self._signal, self._unit = _CURVES[key]
        self._known = has_voltages or self._unit == "Hz"
        self._extreme = Extreme(grid.size, lowest=self._below)
        self._stopwatches = [Stopwatch(grid.size) for _ in steps]

    def take(self, samples: Samples, elapsed: Vector, watched: Mask) -> None:
        """Look at each sample."""
        if not self._known:
            return
        signal = getattr(samples, self._signal) if self._unit == "Hz" else samples.details[self._signal]
        values = np.where(watched, signal, np.inf if self._below else -np.inf)
        self._extreme.take(values, samples.time)
        for step, stopwatch in zip(self._steps, self._stopwatches, strict=True):
            level = step.level[1]
            inside = values >= level - ROUNDING if self._below else values <= level + ROUNDING
            stopwatch.take(~inside, samples.time, elapsed)

    def criteria(self) -> list[Criterion]:
        """The step that decides: of those that the run entered, or else the first that it would enter."""
        name, title = f"ride_through_{self._kind}", f"Ride-through, {self._kind}"
        levels = [step.level[1] for step in self._steps]
        first = max(levels) if self._below else min(levels)
        if not self._known:
            return [unmeasured(name, title, self._unit, first, NO_VOLTAGES)]
        names, entered = self._grid.names, []
        worst = self._extreme.worst(names)
        for step, level, stopwatch in zip(self._steps, levels, self._stopwatches, strict=True):
            beyond = f"{title}: time {'below' if self._below else 'above'} {level:g} {self._unit}"
            sources = np.flatnonzero(~np.isnan(stopwatch.since)).tolist()
            if sources and not step.for_s:
                return [measured(name, title, self._unit, level, worst, floor=self._below)]
            entered += [stopwatch.against(name, beyond, step.for_s, i, names[i]) for i in sources]
        return [
            nearest(entered)
            if entered
            else measured(name, title, self._unit, first, worst, floor=self._below)
        ]
