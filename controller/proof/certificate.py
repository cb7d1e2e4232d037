"""What can be proved about a case before it runs, and how far the proof reaches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.casefile import change_case
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.network.units import listed
from hertzguard.models.rounding import rounded_down
from hertzguard.models.schedule import Schedule
from hertzguard.models.schema.case import Case
from hertzguard.models.start import initial_state

from ..tuning import Tuning, tune
from .conditions import obstacles
from .exposure import Exposure, exposure
from .margin import budget

# A power of two, so that scaling by it is exact.
_SLIGHT_PU = 2.0**-20


@dataclass(frozen=True)
class Certificate:
    """Whether every frequency is certain to stay in the band, between samples too.

    `obstacles` says why not, and `assumptions` what a guarantee rests on. The margin covers a change of
    `load_change_pu` within a sample at each disturbance bus, and is None where it covers
    the case's events only.
    """

    obstacles: tuple[str, ...]
    assumptions: tuple[str, ...] = ()
    load_change_pu: float | None = None
    _reach: "_Reach | None" = field(default=None, repr=False, compare=False)

    @property
    def guaranteed(self) -> bool:
        """Whether every condition of the proof holds."""
        return not self.obstacles

    @cached_property
    def longest_sample_s(self) -> float | None:
        """The longest `sample_s` found with which the case is guaranteed, or None."""
        return self._reach.longest_period() if self._reach else None

    @cached_property
    def largest_load_change_pu(self) -> float | None:
        """Twice the largest `disturbance_pu` found with which the case is guaranteed, or None."""
        return self._reach.largest_load_change() if self._reach else None


def certify(case: Case) -> Certificate:
    """Say whether safety is guaranteed for a case. It needs no design and no run."""
    tuning = tune(case)
    return certify_tuning(tuning, initial_state(case, tuning.law.grid)[1])


def certify_tuning(tuning: Tuning, start_df: Vector) -> Certificate:
    """The certificate of a law as it will run."""
    case, law = tuning.case, tuning.law
    found, barrier, noise = obstacles(tuning, start_df), law.barrier, law.communication
    if barrier.kind != "measured" or not law.grid.controllable.any():
        return Certificate(found)
    load = case.safety.disturbance_pu
    assumptions = (
        "the plant follows the swing equation, with the case's inertia, damping, voltages and admittances",
        f"every frequency starts between {barrier.low_hz:g} and {barrier.high_hz:g} Hz",
        f"each source measures its own frequency and power every {law.sample_s * 1e3:g} ms, with errors of "
        f"at most {noise.noise_hz:g} Hz and {noise.noise_pu:g} p.u., and applies its set-point at once",
        _about_events(tuning),
        "each source can give the set-point that its barrier asks for",
    )
    reach = _Reach(case, law.grid, tuning.exposure, start_df)
    return Certificate(found, assumptions, None if load is None else 2 * load, reach)


def _about_events(tuning: Tuning) -> str:
    """The margin covers the events, or loads within the bound. It need not cover both in one period."""
    case, grid = tuning.case, tuning.law.grid
    load = case.safety.disturbance_pu
    endless = any(event.kind == "load-noise" and event.until_s is None for event in case.event)
    until = f", up to {tuning.schedule.horizon_s:g} s" if endless else ""
    events = f"the loads and breakers do what the case's events say{until}"
    if load is None:
        return events
    bounded = f"stays within ±{load:g} p.u. at each of the buses {listed(grid.load_buses.labels)}"
    if grid.breakers.any():
        return f"{events}, or else no breaker moves and the extra load {bounded}"
    return f"the extra load follows the case's events{until}, or else {bounded}"


@dataclass(frozen=True, eq=False)
class _Reach:
    """Finds a limit by certifying the changed case, since events and limits bind differently in each."""

    case: Case
    grid: Grid
    bounds: Exposure
    start_df: Vector

    def _holds(self, key: str, value: float) -> bool:
        try:
            return not obstacles(tune(change_case(self.case, {key: value}), self.grid), self.start_df)
        except InputError:
            return False

    def _eta(self, period: float) -> Vector:
        needs, eta = budget(self.case, self.grid, self.bounds), self.case.safety.eta
        return needs.fastest_eta(period) if eta is None else np.full(self.grid.size, eta)

    def longest_period(self) -> float | None:
        needs, settings = budget(self.case, self.grid, self.bounds), self.case.simulation

        def margin_fits(period: float) -> bool:
            return bool((needs.spare(period, self._eta(period)) >= 0)[self.grid.controllable].all())

        # The margin alone gives a quick bound from above.
        most = _largest(margin_fits, [settings.sample_s / 10**k for k in range(4)], settings.stop_s)
        if most is None:
            return None
        starts = [min(settings.sample_s, most) / 2**k for k in range(3)]
        return _largest(lambda period: self._holds("simulation.sample_s", period), starts, most)

    def largest_load_change(self) -> float | None:
        needs, period = budget(self.case, self.grid, self.bounds), self.case.simulation.sample_s
        slight = change_case(self.case, {"safety.disturbance_pu": _SLIGHT_PU})
        share = exposure(slight, self.grid, Schedule(slight, self.grid)).bounded / _SLIGHT_PU
        if not (share * self.grid.controllable).any():
            return None
        per_load = 1 / np.where(self.grid.controllable & (share > 0), share, np.nan)
        most = float(np.nanmin((needs.jump + needs.spare(period, self._eta(period))) * per_load))
        least = max(float(np.nanmax(self.bounds.jump * per_load)), most * 1e-6)
        if most <= 0 or least > most:
            return None
        starts = [min(2 * (self.case.safety.disturbance_pu or 0), most) or least, least]
        return _largest(lambda change: self._holds("safety.disturbance_pu", change / 2), starts, most)


def _largest(holds: Callable[[float], bool], starts: list[float], most: float) -> float | None:
    """The largest value up to `most` that holds, to three digits, searched from the first start that does."""
    if holds(rounded_down(most)):
        return rounded_down(most)
    good = next(filter(holds, starts), None)
    if good is None:
        return None
    low, high = good, most
    while high > low * 1.0005:
        middle = (low * high) ** 0.5
        trial = rounded_down(middle)
        if trial <= good or holds(trial):
            good, low = max(good, trial), middle
        else:
            high = trial
    return good
