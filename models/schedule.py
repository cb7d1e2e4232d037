"""The events of a case, as the disturbance over time."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Indices, Vector
from .errors import InputError
from .grid import Grid
from .loading import BusLoading
from .schema.case import Case
from .schema.events import HostileLoad, LoadNoise, LoadProfile, LoadRamp, SizedLoad, breaker_moves
from .schema.simulation import SAME_INSTANT, periods_in
from .stairs import stairs
from .start import random_stream

Series = Callable[[], Iterator[tuple[float, float]]]
"""The times at which one event takes a new value, in rising order, with the values."""


@dataclass(frozen=True, eq=False)
class Change:
    """The whole disturbance from `time` on, which is `offset` seconds after sample number `sample`.

    A change with no offset acts just after the controller has taken that sample. That is the worse order.
    """

    time: float
    sample: int
    offset: float
    disturbance: Vector


@dataclass(frozen=True, eq=False)
class Hostility:
    """From sample `first` on, each of `places` in the disturbance gets a load that pushes out of the band.

    It is +size where the df of its `watched` source is below `middle_hz`, and −size elsewhere, on top of the
    scheduled load. It ends when that source is lost.
    """

    first: int
    size: float
    middle_hz: float
    places: Indices
    watched: Indices


def breakers_after(case: Case, grid: Grid) -> Vector:
    """The network after the events: every breaker as the last event leaves it, and no extra load.

    An event after `stop_s` counts too. A gain or a proof must not depend on how long one watches.
    """
    disturbance = grid.undisturbed
    events = zip(case.event, grid.channels, strict=False)
    moves = [(time, channel, value) for event, channel in events for time, value in breaker_moves(event)]
    for _, channel, value in sorted(moves, key=lambda move: move[0]):
        disturbance[channel] = value
    return disturbance


class Schedule:
    """The changes of a run. They are made as they are asked for, so a long run needs no memory for them."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._case, self._grid = case, grid
        self.hostility: Hostility | None = None
        self._series: list[tuple[int, Series]] = []
        self._final = np.zeros(len(grid.breakers))
        self._ends = [event.at_s for event in case.event]
        for index, event in enumerate(case.event):
            try:
                if isinstance(event, HostileLoad):
                    self.hostility = self._hostility(event)
                else:
                    self._series.append((grid.channels[index], self._values(index)))
            except InputError as error:
                raise InputError(f"{case.origin}: event {index + 1}: {error}") from None

    @property
    def horizon_s(self) -> float:
        """A time by which the run and every event are over. Noise with no `until_s` has no end of its own."""
        settings = self._case.simulation
        last = max(self._ends, default=0.0)
        return settings.stop_s if last < settings.stop_s * (1 - 1e-9) else last + 2 * settings.sample_s

    @property
    def settled_s(self) -> float:
        """When the last event, other than noise or a hostile load, is over."""
        pairs = zip(self._ends, self._case.event, strict=True)
        return max(
            (end for end, event in pairs if not isinstance(event, LoadNoise | HostileLoad)), default=0.0
        )

    def final_loads(self) -> Vector:
        """The loads that the events leave for good, as a disturbance. Noise and a hostile load leave none."""
        return self._final.copy()

    def changes(self, until_s: float | None = None) -> Iterator[Change]:
        """Every change before `until_s` or the run's end, in order. Events at one instant make one change."""
        settings, grid = self._case.simulation, self._grid
        period, end = settings.sample_s, until_s or settings.stop_s

        def placed(index: int, series: Series) -> Iterator[tuple[int, float, int, float]]:
            for time, value in series():
                if time >= end - SAME_INSTANT * period:
                    return
                sample = math.floor(time / period + SAME_INSTANT)
                offset = time - sample * period
                yield sample, offset if offset > SAME_INSTANT * period else 0.0, index, value

        merged = heapq.merge(*(placed(index, series) for index, (_, series) in enumerate(self._series)))
        channels = np.array([channel for channel, _ in self._series], dtype=np.intp)
        loads, breakers = np.zeros(len(channels)), grid.undisturbed
        for (sample, offset), entries in itertools.groupby(merged, key=lambda entry: entry[:2]):
            for _, _, index, value in entries:
                if grid.breakers[channels[index]]:
                    breakers[channels[index]] = value
                else:
                    loads[index] = value
            disturbance = breakers + np.bincount(channels, loads, len(breakers))
            yield Change(sample * period + offset, sample, offset, disturbance)

    def _hostility(self, event: HostileLoad) -> Hostility:
        safety = self._case.safety
        size = safety.disturbance_pu if event.pu is None else event.pu
        if size is None:
            raise InputError("pu is missing; give it, or give safety.disturbance_pu")
        if self.hostility is not None:
            raise InputError('this is a second "hostile-load"; keep one')
        first = periods_in(event.at_s, self._case.simulation.sample_s)
        return Hostility(first, size, sum(safety.band_hz) / 2, *self._targets())

    def _targets(self) -> tuple[Indices, Indices]:
        """Each disturbance bus's place, and its own source, or else the one that takes most of its load."""
        grid = self._grid
        places, watched = np.array([grid.load_buses.places, grid.load_buses.sources], dtype=np.intp)
        far = (watched < 0) | grid.stiff[watched]
        if far.any():
            networks = (grid.undisturbed, breakers_after(self._case, grid))
            share = sum(np.abs(BusLoading(grid, each, places[far]).shares()) for each in networks)
            share = share * grid.moving()[:, None]
            watched[far] = np.where(share.max(axis=0) > 1e-9, share.argmax(axis=0), -1)
        return places[watched >= 0], watched[watched >= 0]

    def _values(self, index: int) -> Series:
        event, settings = self._case.event[index], self._case.simulation
        if isinstance(event, LoadProfile):
            from .reading.profile import profile_in_pu

            times, values = profile_in_pu(event, self._grid.base_mva, settings.stop_s)
            self._final[self._grid.channels[index]] += values[-1]
            self._ends[index] += max(float(times[-1]), 0)
            return self._stairs(event.at_s + times, values, event.at_s)
        if not isinstance(event, SizedLoad):
            self._ends[index] = breaker_moves(event)[-1][0]
            return lambda: iter(breaker_moves(event))
        size = self._size(event)
        self._final[self._grid.channels[index]] += 0 if isinstance(event, LoadNoise) else size
        if isinstance(event, LoadRamp):
            times = event.at_s + np.array([0, event.duration_s])
            self._ends[index] += event.duration_s
            return self._stairs(times, np.array([0, size]), event.at_s)
        if isinstance(event, LoadNoise):
            if event.hold_s < settings.sample_s / 10:
                raise InputError(f"hold_s is {event.hold_s:g}; it must be at least a tenth of sample_s")
            if event.until_s is not None and event.until_s <= event.at_s:
                raise InputError(f"until_s is {event.until_s:g}; it must be later than at_s = {event.at_s:g}")
            # Endless noise that the run never meets is followed for as long as a run lasts.
            self._ends[index] = event.until_s or event.at_s + settings.stop_s * (
                event.at_s >= settings.stop_s
            )
            return partial(self._draws, event, size, index)
        return lambda: iter([(event.at_s, size)])

    def _size(self, event: SizedLoad) -> float:
        if event.kw is None and event.pu is not None:
            return event.pu
        if event.kw is None or event.pu is not None:
            raise InputError("give the size of the load once, as pu or as kw")
        if self._grid.base_mva is None:
            raise InputError("kw needs a base; give network.base_mva, or give the load as pu")
        return event.kw / 1000 / self._grid.base_mva

    def _stairs(self, times: Vector, values: Vector, earliest: float) -> Series:
        grid = self._grid
        lightest = float((grid.inertia / grid.voltage**2)[grid.moving()].min())
        period = self._case.simulation.sample_s
        return partial(stairs, times, values, earliest, period, lightest)

    def _draws(self, event: LoadNoise, size: float, index: int) -> Iterator[tuple[float, float]]:
        random = random_stream(self._case.simulation.seed, "load", index)
        end = event.until_s or math.inf
        for count in itertools.count():
            time = event.at_s + count * event.hold_s
            if time >= end - SAME_INSTANT * event.hold_s:
                break
            yield time, size * random.uniform(-1, 1)
        yield end, 0.0
