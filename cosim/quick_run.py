"""One judged run of many, closed in C wherever that gives what the Python controller gives."""

import numpy as np

from hertzguard.models.arrays import Matrix, Vector

from .engine.loop import run_loop
from .engine.native import NativeStepper, runs_natively
from .engine.setup import Setup
from .judging.judge import Judge
from .judging.result import Result
from .simulation import run_setup

_GATHERED_VALUES = 500_000


def run_quickly(setup: Setup) -> Result:
    """What `run_setup` gives, to within rounding."""
    if not runs_natively(setup.case, setup.law):
        return run_setup(setup)
    stepper = NativeStepper(setup.plant_grid, setup.law, setup.theta, setup.df, setup.schedule.hostility)
    judge, settings = Judge(setup, stepper.signals), setup.case.simulation
    gatherer = _Gatherer(judge, settings.steps + 1)
    failure = run_loop(stepper, setup.grid, settings, setup.schedule, gatherer)
    # As in the loop itself, what goes wrong after a divergence is no failure.
    return judge.result(failure if gatherer.flush() else None)


class _Gatherer:
    """Shows the judge every row, in longer stretches: each look has a cost that the native loop would feel.

    That loop stops a diverging run by itself, so the judge need not be prompt.
    """

    def __init__(self, judge: Judge, samples: int) -> None:
        self._judge, self._samples = judge, samples
        self._rows, self._breakers = np.empty((0, 0)), np.empty(0)
        self._first = self._waiting = 0
        self._going = True

    def see(self, first: int, rows: Matrix, breakers: Vector) -> bool:
        if breakers is not self._breakers or self._waiting + len(rows) > len(self._rows):
            if not self.flush():
                return False
            width = rows.shape[1]
            length = max(min(_GATHERED_VALUES // width, self._samples - first), len(rows))
            # Column by column, as the judge reads them. It keeps views, so the array is not used again.
            self._rows, self._first, self._breakers = np.empty((length, width), order="F"), first, breakers
        self._rows[self._waiting : self._waiting + len(rows)] = rows
        self._waiting += len(rows)
        return True

    def flush(self) -> bool:
        """Have the waiting rows judged. Returns whether the run has not diverged."""
        if self._waiting:
            with np.errstate(all="ignore"):
                self._going = self._judge.see(self._first, self._rows[: self._waiting], self._breakers)
            self._waiting = 0
        return self._going
