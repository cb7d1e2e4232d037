"""Running a pattern of load on the nonlinear plant, and finding the least size that breaks a limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hertzguard.controller.proof.from_rest import AFTER, MOST_SOURCES, RestProof
from hertzguard.controller.proof.room import LIMITS, current_limits, power_limits
from hertzguard.controller.proof.sampled import Unproved
from hertzguard.fmu.signals import Layout
from hertzguard.models.arrays import Matrix, Vector
from hertzguard.models.build import build_grid
from hertzguard.models.rounding import rounded_up
from hertzguard.models.schedule import Schedule
from hertzguard.models.schema.simulation import periods_in
from hertzguard.models.start import true_grid

from ..engine.loop import Observer, run_loop
from ..engine.native import runs_natively
from ..engine.quick import quick_stepper
from ..engine.setup import Setup
from .pattern import MOST_STEPS, Pattern, steady_pattern, worst_pattern
from .replay import Script, attack_case, kept_events

MOST_SAMPLES, MOST_EVENTS = 200_000, 1000
# A search has up to this many runs, and fewer where they would pass this many samples times states.
_MOST_RUNS, _FEWEST_RUNS, _EFFORT = 14, 3, 1e7
# A sample under the Python controller costs about as much as this many states do in the native loop.
_PYTHON_STATES = 100
# A limit counts as broken once it is passed by more than rounding, in Hz or p.u.
_PASSED = 1e-6

Watch = TypeVar("Watch", bound=Observer)


@dataclass(frozen=True)
class Attack:
    """Loads within ±`load_pu` at each disturbance bus break `limit`, `time_s` into the run of `script`."""

    load_pu: float
    limit: str
    time_s: float
    script: Script


class _Extremes:
    """How much of the room to each edge, limit of power and rating a run uses, from the sample `first` on."""

    def __init__(self, setup: Setup, layout: Layout, first: int) -> None:
        self._setup, self._places, self._first = setup, layout.places, first
        grid, barrier = setup.grid, setup.law.barrier
        floor, ceiling = power_limits(setup.law)
        edges = np.full(grid.size, -barrier.low_hz), np.full(grid.size, barrier.high_hz)
        rated = np.where("I_high" in layout.places, current_limits(setup.law), np.inf)
        self._limits = np.concatenate([*edges, -floor, ceiling, rated]) + _PASSED
        self._room: Vector | None = None
        self.usage, self.limit, self.time_s = 0.0, "", 0.0

    def see(self, first: int, rows: Matrix, breakers: Vector) -> bool:
        skipped, grid, places = max(self._first - first, 0), self._setup.grid, self._places
        if skipped >= len(rows):
            return True
        names = [
            name if name in places else "P" for name in ("df_low", "df_high", "P_low", "P_high", "I_high")
        ]
        signed = [
            sign * rows[skipped:, places[name]] for sign, name in zip((-1, 1, -1, 1, 1), names, strict=True)
        ]
        left = self._limits - np.hstack(signed)
        if self._room is None:
            self._room = left[0]
        watched = np.concatenate([grid.moving(breakers)] * 2 + [grid.online(breakers)] * 3)
        watched &= np.isfinite(self._limits)
        used = np.where(watched, np.where(self._room > 0, 1 - left / self._room, np.inf), 0)
        sample, column = np.unravel_index(np.nan_to_num(used, nan=0).argmax(), used.shape)
        if used[sample, column] > self.usage:
            self.usage = float(used[sample, column])
            kind, source = divmod(int(column), grid.size)
            self.limit = LIMITS[("df", "power", "current")[kind // 2]].format(grid.names[source])
            self.time_s = float((first + skipped + sample) * self._setup.law.sample_s)
        # Well past a limit there is nothing more to learn, and a diverging run is slow.
        return self.usage < 3

    @property
    def began(self) -> bool:
        return self._room is not None


class Attacker:
    """Runs one pattern, at any size, from rest before the case's events or after them."""

    def __init__(self, setup: Setup, pattern: Pattern, after_events: bool) -> None:
        period, self.first = setup.law.sample_s, 0
        if after_events:
            self.first = periods_in(setup.schedule.settled_s, period) + pattern.settling
        self.samples = self.first + pattern.length
        changes, buses = np.diff(pattern.signs, axis=0, prepend=0), setup.grid.load_buses.labels
        steps = tuple(
            (float((self.first + pattern.samples[row]) * period), buses[bus], float(changes[row, bus]))
            for row, bus in np.argwhere(changes)
        )
        self._setup, self.script = setup, Script(after_events, steps, self.samples * period)
        grid = build_grid(attack_case(setup, self.script, 1.0))
        rest, plant = np.zeros(grid.size), true_grid(setup.case, grid)
        law = replace(setup.law, grid=grid)
        self.setup = replace(setup, grid=grid, plant_grid=plant, law=law, theta=rest, df=rest)

    def run(self, size_pu: float, watch: Callable[[Layout], Watch]) -> tuple[Watch, str | None]:
        """Show the whole run to an observer that `watch` makes. Returns it, and the cause of any failure."""
        case = attack_case(self._setup, self.script, size_pu)
        setup = replace(self.setup, case=case, schedule=Schedule(case, self.setup.grid))
        with quick_stepper(setup) as stepper:
            observer = watch(stepper.signals.layout)
            return observer, run_loop(stepper, setup.grid, case.simulation, setup.schedule, observer)

    def least_breaking(self, size_pu: float) -> Attack | None:
        """From a first guess, the least size found that breaks a limit. It is 0 if the events alone do."""
        grid = self.setup.grid
        states = len(grid.detail.rest) if grid.detail else 2 * grid.size
        states += _PYTHON_STATES * (not runs_natively(self.setup.case, self.setup.law))
        held, failed, found = 0.0, math.inf, None
        for run in range(int(np.clip(_EFFORT / (states * self.samples), _FEWEST_RUNS, _MOST_RUNS))):
            size_pu = rounded_up(size_pu)
            seen, failure = self.run(size_pu, lambda layout: _Extremes(self.setup, layout, self.first))
            if seen.usage == math.inf:
                return Attack(0.0, seen.limit, seen.time_s, self.script)
            if not seen.began:
                return None
            if seen.usage > 1:
                failed, found = size_pu, Attack(size_pu, seen.limit, seen.time_s, self.script)
            elif failure:
                failed = size_pu
            else:
                held = size_pu
            if 1 < seen.usage < 1.02 or failed < 1.02 * held:
                break
            # Aim just past the limit. A barrier makes the harm grow slowly, so misses are followed by leaps.
            step = 1.005 / max(seen.usage, 0.1)
            if failed == math.inf:
                step = max(step, 1.3 ** (run * run)) if run < 3 else 10
            size_pu = math.sqrt(held * failed) if held and run > 2 and failed < math.inf else size_pu * step
            if not held < size_pu < failed:
                size_pu = math.sqrt(held * failed) if held else failed / 2
        return found


def out_of_reach(setup: Setup) -> str | None:
    """Why no attack is tried, if none is."""
    if not setup.case.safety.attack:
        return "safety.attack is false"
    if setup.grid.size > MOST_SOURCES or len(setup.grid.load_buses.labels) > MOST_STEPS // 2:
        return f"it takes up to {MOST_SOURCES} sources and {MOST_STEPS // 2} disturbance buses"
    return None


def attack(setup: Setup, proof: RestProof) -> Attack | None:
    """The least load found that breaks the band or a limit of power, from rest before or after the events.

    The swing model and its lags give the pattern, whatever the plant is. The plant itself gives the size.
    """
    plans = [(pattern, when) for when in proof.networks for pattern in _patterns(setup, proof, when)]
    best: Attack | None = None
    for pattern, when in sorted(plans, key=lambda plan: plan[0].size_pu):
        if best and best.load_pu < 1.2 * pattern.size_pu:
            break
        after = when == AFTER
        samples = after * (setup.schedule.settled_s / setup.law.sample_s + pattern.settling) + pattern.length
        if samples > MOST_SAMPLES or len(kept_events(setup.case, after)) + MOST_STEPS > MOST_EVENTS:
            continue
        found = Attacker(setup, pattern, after).least_breaking(pattern.size_pu)
        # Events that never bring the grid to the proof's rest point say nothing about that point.
        if (
            found
            and (found.load_pu or not proof.reach.load_pu)
            and (not best or found.load_pu < best.load_pu)
        ):
            best = found
    return best


def _patterns(setup: Setup, proof: RestProof, when: str) -> list[Pattern]:
    grid, buses = setup.grid, len(setup.grid.load_buses.labels)
    # The load that droop alone, or a second's worth of inertia, would carry on the edge of the band.
    usual = float((grid.damping + grid.inertia)[grid.moving()].sum()) * setup.law.barrier.high_hz / buses
    try:
        pattern = worst_pattern(proof.deviation(proof.networks[when]))
    except Unproved:
        return [steady_pattern(buses, sign, usual, setup.law.sample_s) for sign in (1, -1)]
    if pattern.size_pu == math.inf:
        return []
    return [pattern if pattern.size_pu > 0 else replace(pattern, size_pu=usual / 100)]
