"""The native closed loop as a stepper, for studies of many runs."""

from hertzguard.controller.law import ControlLaw
from hertzguard.fmu.controller import inexpressible
from hertzguard.fmu.native_loop import NativeLoop
from hertzguard.models.arrays import Matrix, Vector
from hertzguard.models.grid import Grid
from hertzguard.models.schedule import Hostility
from hertzguard.models.schema.case import Case

from ..plants.interface import PlantFailure, Signals
from .stepper import Stopped


def runs_natively(case: Case, law: ControlLaw) -> bool:
    """Whether `NativeStepper` gives what the Python controller gives on the plant that the case asks for."""
    own_choices = case.plant.file is not None or case.plant.backend != "fmpy" or law.solver == "osqp"
    return not (own_choices or inexpressible(law))


class NativeStepper:
    """`law` on the plant `grid`, from the state `theta`, `df`. It needs no closing."""

    def __init__(
        self, grid: Grid, law: ControlLaw, theta: Vector, df: Vector, hostility: Hostility | None = None
    ) -> None:
        self.signals = signals = Signals(grid, detailed=grid.detail is not None)
        signals.theta[:] = theta
        signals.df[:] = signals.df_low[:] = signals.df_high[:] = df
        self._loop = NativeLoop(grid, law, signals.row, hostility)
        signals.latches = self._loop.latches.copy
        self.sample, self.disturb = self._loop.sample, self._loop.disturb

    def _cause(self) -> str | None:
        failure = self._loop.failure
        return f"the native plant failed: {failure}" if failure else None

    def advance(self, time: float, step: float) -> None:
        """Step the plant with its inputs held."""
        if not self._loop.advance(step):
            raise PlantFailure(self._cause())

    def run(self, rows: Matrix) -> None:
        """Fill each row and step past it."""
        filled, cause = self._loop.run(rows), self._cause()
        if cause or filled < len(rows):
            raise Stopped(filled, cause)
