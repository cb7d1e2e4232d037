"""The nonlinear runs of a study, kept safe from a user's FMU that fails in one of them."""

from dataclasses import replace

import numpy as np

from hertzguard.models.errors import InputError

from .engine.loop import Stages
from .engine.native import runs_natively
from .engine.quick import quick_stepper
from .engine.setup import Setup
from .judging.result import Result
from .plants.hang import Hung
from .plants.interface import PlantFailure
from .simulation import run_setup, run_stepper

# An answer holds if a finer step moves its extremes by less than this share of the peak, or than this.
_HOLDING_SHARE, _HOLDING_HZ = 0.01, 1e-4
# Halving the step of Euler's method removes half of its error, and less where that error is large.
_ERROR_PER_CHANGE = 3.0


class StudyRuns:
    """`lost` is the first crash, exit or hang of the FMU, and `cautions` tell of runs that failed."""

    def __init__(self, stages: Stages) -> None:
        self._stages, self._interrupted = stages, False
        self.lost: str | None = None
        self.cautions: list[str] = []

    def main(self, setup: Setup) -> Result:
        """The case's own run. A user's FMU must give the same answer at a finer step."""
        result = self._run(setup, "Running the FMU", finer=False, main=True)
        self.lost = result.plant_lost
        if self.lost and self.lost != result.failure:
            self.cautions.append(f"the run reached its end, but: {self.lost}")
        settings = setup.case.plant
        if settings.file and settings.check_step and not result.failure:
            finer = self.beside(setup, "a finer step", finer=True)
            if finer and not finer.failure:
                return _held_against(result, finer, setup.case.safety.band_hz)
        return result

    def beside(self, setup: Setup, what: str, *, finer: bool = False) -> Result | None:
        """A run for comparison, or None if the user's FMU does not start for it."""
        if self._interrupted:
            return None
        result = lost = None
        try:
            result = self._run(setup, f"Trying {what}", finer)
            failure, lost = result.failure or result.plant_lost, result.plant_lost
        except (InputError, PlantFailure, Hung) as error:
            if setup.case.plant.file is None:
                raise
            failure = str(error)
            lost = None if isinstance(error, InputError) else failure
        if failure:
            self.cautions.append(f"the run with {what} failed: {failure}")
            self.lost = self.lost or (lost and self.cautions[-1])
        return result

    def _run(self, setup: Setup, stage: str, finer: bool, main: bool = False) -> Result:
        progress = self._stages(stage)
        # The native loop gives what the Python controller gives on our own FMU, in a fraction of the time.
        if not main and runs_natively(setup.case, setup.law):
            with quick_stepper(setup) as stepper:
                return run_stepper(setup, stepper, progress)
        try:
            return run_setup(setup, progress=progress, finer=finer, charted=main)
        except Hung as hung:
            self._interrupted = True
            if not isinstance(hung.result, Result):
                raise
            return hung.result


def _held_against(result: Result, finer: Result, band_hz: tuple[float, float]) -> Result:
    """The result, with a caution if the finer run differs, and failed if that puts its safety in doubt."""
    # The samples alone, since the margin for peaks between them shrinks with the step in any case.
    ours, theirs = (np.array([run.trace.df.min(axis=0), run.trace.df.max(axis=0)]) for run in (result, finer))
    change, extremes = np.abs(theirs - ours), np.array([result.metrics.nadir_hz, result.metrics.zenith_hz])
    low, high = np.where(change > _HOLDING_HZ, extremes + _ERROR_PER_CHANGE * (theirs - ours), 0)
    doubted = result.safe and not (finer.safe and low.min() >= band_hz[0] and high.max() <= band_hz[1])
    holds = change.max() <= max(_HOLDING_SHARE * result.peak_df_hz, _HOLDING_HZ)
    if holds and finer.safe == result.safe and not doubted:
        return result
    said = (
        f"the FMU's answer depends on its step: at a finer one the peak is {finer.peak_df_hz:.4g} Hz in "
        f"place of {result.peak_df_hz:.4g}, and an extreme moves by {change.max():.2g} Hz; raise "
        'plant.substeps, set plant.interface = "model-exchange", or export it with a better solver'
    )
    if doubted:
        return replace(result, completed=False, failure=said)
    return replace(result, cautions=(said, *result.cautions))
