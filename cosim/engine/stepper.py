"""A controller and a plant, joined and stepped in Python."""

from typing import Protocol

import numpy as np

from hertzguard.controller.block import Controller
from hertzguard.controller.qp import UnsolvedError
from hertzguard.models.arrays import Matrix, Vector
from hertzguard.models.schedule import Hostility

from ..plants.interface import Plant, PlantFailure, Signals

# A diverging run is looked for this often, so that it stops before the plant's numbers overflow.
_LOOK_S = 0.016
_MOST_UNLOOKED = 256


class Stopped(Exception):
    """A stretch ended early, after `rows` rows. With no `cause`, a frequency had passed nominal_hz."""

    def __init__(self, rows: int, cause: str | None = None) -> None:
        super().__init__(rows, cause)
        self.rows, self.cause = rows, cause


class Stepper(Protocol):
    """A closed loop that `loop.run_loop` can drive. It counts its own samples, from 0."""

    signals: Signals

    def sample(self) -> None:
        """Run the controller on the present outputs, then place the hostile load, if there is one."""

    def advance(self, time: float, step: float) -> None:
        """Step the plant with its inputs held. Raises PlantFailure."""

    def disturb(self, scheduled: Vector) -> None:
        """Set the scheduled disturbance. The hostile load stays on top, and a lost source is let go."""

    def run(self, rows: Matrix) -> None:
        """For each row: `sample`, copy `signals.row` into it, and `advance` a period. Raises Stopped."""


class PythonStepper:
    """The Python controller block on any plant."""

    def __init__(self, controller: Controller, plant: Plant, hostility: Hostility | None) -> None:
        self.signals = signals = plant.signals
        self.advance = plant.advance
        self._controller, self._plant, self._hostility = controller, plant, hostility
        self._grid, self._period = controller.law.grid, controller.law.sample_s
        controller.attach(signals.measured, signals.workings, signals.p_set)
        self._control = controller.sampler()
        self._count = 0
        self._scheduled = self._grid.undisturbed
        self._moving, self._push = self._grid.moving(), np.zeros(len(hostility.places) if hostility else 0)

    def sample(self) -> None:
        """Run the controller, then place the hostile load."""
        self._control()
        hostility = self._hostility
        if hostility and self._count >= hostility.first:
            below = self.signals.df[hostility.watched] < hostility.middle_hz
            self._push = np.where(below, hostility.size, -hostility.size)
            self._apply()
        self._count += 1

    def disturb(self, scheduled: Vector) -> None:
        """Set the scheduled disturbance."""
        self._scheduled = scheduled
        if self._controller.tell(scheduled):
            self._control = self._controller.sampler()
        online = self._grid.online(scheduled)
        if (self._moving & ~online).any():
            self._moving = self._moving & online
            self._controller.lose(~online)
            self._control = self._controller.sampler()
        self._apply()

    def _apply(self) -> None:
        self.signals.disturbance[:] = self._scheduled
        if hostility := self._hostility:
            self.signals.disturbance[hostility.places] += self._push * self._moving[hostility.watched]
        self._plant.disturbed()

    def run(self, rows: Matrix) -> None:
        """Fill each row and step past it."""
        row, df, advance, period = self.signals.row, self.signals.df, self.advance, self._period
        control = self.sample if self._hostility else self._control
        first, filled, limit = self._count, 0, self._grid.nominal_hz
        stretch = min(max(int(_LOOK_S / period), 1), _MOST_UNLOOKED)
        try:
            for begin in range(0, len(rows), stretch):
                # The sum of squares is the quicker test, and is never below the largest square.
                if filled and not df.dot(df) <= limit**2 and not np.abs(df).max() <= limit:
                    raise Stopped(filled)
                for index in range(begin, min(begin + stretch, len(rows))):
                    control()
                    rows[index] = row
                    filled += 1
                    advance((first + index) * period, period)
        except (PlantFailure, UnsolvedError) as error:
            raise Stopped(filled, str(error)) from error
        finally:
            self._count = first + filled
