"""The quickest closed loop that a case allows, for runs of which only a few numbers are wanted."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from hertzguard.controller.block import Controller
from hertzguard.models.schema.control import CommunicationSection

from ..plants.selection import open_plant
from .native import NativeStepper, runs_natively
from .setup import Setup
from .stepper import PythonStepper, Stepper


class _NativePlant:
    """The native loop's plant alone. Unlike an FMU, it needs no compiler for a new grid."""

    def __init__(self, setup: Setup) -> None:
        # Its own controller is never sampled, but must be one that it can express.
        barrier = replace(setup.law.barrier, told=False)
        law = replace(setup.law, barrier=barrier, reserves=(), communication=CommunicationSection())
        self._stepper = NativeStepper(setup.plant_grid, law, setup.theta, setup.df)
        self.signals, self.advance = self._stepper.signals, self._stepper.advance

    def disturbed(self) -> None:
        self._stepper.disturb(self.signals.disturbance)

    def close(self) -> None:
        """There is nothing to free."""


@contextmanager
def quick_stepper(setup: Setup) -> Iterator[Stepper]:
    """The native loop, or else the Python controller on the native plant, or on the user's own FMU."""
    case, law, hostility = setup.case, setup.law, setup.schedule.hostility
    if runs_natively(case, law):
        yield NativeStepper(setup.plant_grid, law, setup.theta, setup.df, hostility)
    elif case.plant.file is None:
        yield PythonStepper(Controller(law), _NativePlant(setup), hostility)
    else:
        with closing(open_plant(case, setup.plant_grid, setup.theta, setup.df)) as plant:
            yield PythonStepper(Controller(law), plant, hostility)
