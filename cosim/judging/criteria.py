"""Every criterion of a run, watched from its samples."""

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.schema.criteria import RideThrough

from ..engine.setup import Setup
from .criterion import Criterion, measured, nearest, unmeasured
from .frequency_criteria import Recovery, Rocof
from .gauges import Extreme
from .lost_load import Shedding, cut_off
from .overloads import Overloads
from .presets import with_preset
from .recorder import Samples
from .result import Incident
from .run_end import unplayed
from .voltage_criteria import Curve, VoltageBand


class Criteria:
    """Those that every run has, and those of the case's [criteria]. `signals` names the plant's details."""

    def __init__(self, setup: Setup, signals: list[str]) -> None:
        case, grid, n = setup.case, setup.grid, setup.grid.size
        self._setup, self._signals = setup, signals
        self._asked = asked = with_preset(case.criteria, grid.nominal_hz)
        has_voltages = "V_low" in signals
        self.nadir, self.zenith = Extreme(n, lowest=True), Extreme(n)
        self.overloads = Overloads(case, grid, "I_high" in signals)
        self._shedding = Shedding(setup, "load_lost" in signals)
        self._rocof = Rocof(case, grid, asked.rocof_hz_per_s) if asked.rocof_hz_per_s else None
        self._recovery = None
        if asked.recovery_hz is not None and asked.recovery_s is not None:
            self._recovery = Recovery(case, grid, asked.recovery_hz, asked.recovery_s)
        band = asked.voltage_pu
        self._voltage = VoltageBand(grid, band, asked.voltage_outside_s, has_voltages) if band else None
        curves: dict[str, list[RideThrough]] = {}
        for step in asked.ride_through:
            curves.setdefault(step.level[0], []).append(step)
        self._curves = [Curve(grid, steps, has_voltages) for steps in curves.values()]
        self._charge = Extreme(n, lowest=True), Extreme(n)
        self._moving = grid.moving()

    def connect(self, breakers: Vector) -> None:
        """Take note that breakers have moved."""
        self._moving = self._setup.grid.moving(breakers)
        self._shedding.connect(breakers)

    def take(self, samples: Samples, elapsed: Vector) -> None:
        """Look at each sample. `elapsed` is the time since the one before."""
        self.nadir.take(samples.df_low, samples.time)
        self.zenith.take(samples.df_high, samples.time)
        self.overloads.take(samples, elapsed)
        self._shedding.take(samples)
        if self._rocof:
            self._rocof.take(samples)
        if self._voltage:
            self._voltage.take(samples, elapsed)
        if self._asked.charge_percent and "charge" in self._signals:
            for extreme in self._charge:
                extreme.take(100 * samples.details["charge"], samples.time)
        if self._recovery or self._curves:
            # A source that is lost keeps the frequency that it had.
            watched = self._moving[:, None] & (samples.details.get("tripped", np.zeros((1, 1))) < 0.5)
            if self._recovery:
                self._recovery.take(samples, watched)
            for curve in self._curves:
                curve.take(samples, elapsed, watched)

    def verdicts(
        self, end_s: float, slip: Incident | None, trips: list[Incident] | None
    ) -> tuple[Criterion, ...]:
        """How a run met them. `trips` is None where the plant does not tell of its relays."""
        watches = [self._rocof, self._recovery, self._voltage, *self._curves, self.overloads]
        slipped = (1.0, slip.source, slip.time_s) if slip else (0.0, None, None)
        found = [self._band(), *(each for watch in watches if watch for each in watch.criteria())]
        found += [*self._charges(), cut_off(self._setup, end_s), *self._shedding.criteria(end_s, trips)]
        found += [*self._trips(trips), measured("pole_slip", "Pole slips", "", 0, slipped)]
        return (*found, *unplayed(self._setup.case))

    def _band(self) -> Criterion:
        sides = zip(self._setup.case.safety.band_hz, (self.nadir, self.zenith), strict=True)
        names = self._setup.grid.names
        return nearest(
            [
                measured("band", "Frequency band", "Hz", edge, extreme.worst(names), floor=extreme.lowest)
                for edge, extreme in sides
            ]
        )

    def _charges(self) -> list[Criterion]:
        band, grid = self._asked.charge_percent, self._setup.grid
        if band is None:
            return []
        about = "charge", "Battery charge", "%"
        units = grid.detail.units[: grid.size] if grid.detail and "charge" in self._signals else ()
        batteries = np.array(["battery.charge" in each.unit.states for each in units], dtype=bool)
        if not batteries.any():
            return [unmeasured(*about, band[0], "this plant has no battery; give an inverter energy_kwh")]
        sides = zip(band, self._charge, strict=True)
        return [
            nearest(
                [measured(*about, edge, e.worst(grid.names, batteries), floor=e.lowest) for edge, e in sides]
            )
        ]

    def _trips(self, trips: list[Incident] | None) -> list[Criterion]:
        limit, about = self._asked.source_trips, ("source_trips", "Sources tripped", "")
        if limit is None:
            return []
        if trips is None:
            return [unmeasured(*about, limit, "this plant does not tell of its protection")]
        first = {trip.source: trip.time_s for trip in reversed(trips)}
        last = max(first, key=first.__getitem__, default=None)
        return [measured(*about, limit, (len(first), last, None if last is None else first[last]))]
