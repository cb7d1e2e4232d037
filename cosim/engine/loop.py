"""The one loop that drives every plant: samples, events at their own times, and an early stop."""

from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import numpy as np

from hertzguard.controller.qp import UnsolvedError
from hertzguard.models.arrays import Matrix, Vector
from hertzguard.models.grid import Grid
from hertzguard.models.schedule import Change, Schedule
from hertzguard.models.schema.simulation import SAME_INSTANT, SimulationSection

from ..plants.interface import PlantFailure
from .stepper import Stepper, Stopped

Progress = Callable[[int, int], None]
"""Told how much of the work is done, and how much there is."""
Stages = Callable[[str], Progress | None]
"""Told the name of each stage of a study as it begins. Returns what to tell of that stage's progress."""

# Rows wait in a buffer of about this many numbers, which stays in the processor's cache.
_BUFFER_VALUES = 100_000


class Observer(Protocol):
    """Is shown every row of a run, in order."""

    def see(self, first: int, rows: Matrix, breakers: Vector) -> bool:
        """Take the rows of the samples from `first` on. Returns whether the run should go on."""


def run_loop(
    stepper: Stepper,
    grid: Grid,
    settings: SimulationSection,
    schedule: Schedule,
    observer: Observer,
    progress: Progress | None = None,
) -> str | None:
    """Run to the stop time, or until the observer calls a halt. Returns the cause, if a step failed."""
    run = _Run(stepper, grid, settings, observer, progress)
    changes = schedule.changes()
    change = next(changes, None)
    failure = None
    # A diverging plant overflows. The observer reports that, and a warning would add nothing.
    with np.errstate(all="ignore"), suppress(_Halted):
        try:
            while run.sample < settings.steps:
                # The last step may be short, so it is taken alone, as is a step that holds a change.
                run.plain_steps(min(change.sample if change else settings.steps, settings.steps - 1))
                due = []
                while change and change.sample <= run.sample:
                    due.append(change)
                    change = next(changes, None)
                run.split_step(due)
            run.record()
        except Stopped as stop:
            run.waiting += stop.rows
            failure = stop.cause
        except (PlantFailure, UnsolvedError) as error:
            failure = str(error)
        run.flush()
        return failure
    return None


class _Halted(Exception):
    """The observer has seen enough."""


class _Run:
    def __init__(
        self,
        stepper: Stepper,
        grid: Grid,
        settings: SimulationSection,
        observer: Observer,
        progress: Progress | None,
    ) -> None:
        self._stepper, self._grid, self._settings = stepper, grid, settings
        self._observer, self._progress = observer, progress
        width = len(stepper.signals.row)
        self._rows = np.empty((min(max(_BUFFER_VALUES // width, 32), settings.steps + 1), width))
        self._breakers = grid.undisturbed
        self._shown = self.waiting = 0

    @property
    def sample(self) -> int:
        return self._shown + self.waiting

    def flush(self) -> None:
        if self.waiting and not self._observer.see(self._shown, self._rows[: self.waiting], self._breakers):
            raise _Halted
        self._shown, self.waiting = self.sample, 0
        if self._progress:
            self._progress(self._shown, self._settings.steps + 1)

    def plain_steps(self, end: int) -> None:
        while self.sample < end:
            if self.waiting == len(self._rows):
                self.flush()
            rows = self._rows[self.waiting : self.waiting + end - self.sample]
            try:
                self._stepper.run(rows)
            except Stopped as stop:
                if stop.cause is not None:
                    raise
                # The row that shows the divergence is still to be recorded.
                self.waiting += stop.rows
                self.record()
                raise Stopped(0, "the run stopped early") from None
            self.waiting += len(rows)

    def record(self) -> None:
        if self.waiting == len(self._rows):
            self.flush()
        self._stepper.sample()
        self._rows[self.waiting] = self._stepper.signals.row
        self.waiting += 1

    def split_step(self, changes: list[Change]) -> None:
        stepper, signals, settings = self._stepper, self._stepper.signals, self._settings
        begin = self.sample * settings.sample_s
        length = settings.sample_s
        if settings.stop_s - begin < length * (1 - SAME_INSTANT):
            length = settings.stop_s - begin
        self.record()
        reached = 0.0
        for change in [*changes, None]:
            offset = change.offset if change else length
            if offset > reached:
                before = signals.row.copy() if reached else None
                stepper.advance(begin + reached, offset - reached)
                if before is not None:
                    signals.keep_extremes(before)
                reached = offset
            if change:
                stepper.disturb(change.disturbance)
        breakers = changes[-1].disturbance * self._grid.breakers if changes else self._breakers
        if not np.array_equal(breakers, self._breakers):
            self.flush()
            self._breakers = breakers
