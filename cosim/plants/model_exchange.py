"""A model-exchange FMU, integrated by fmpy's CVODE so that it steps as a co-simulation FMU does."""

import ctypes
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fmpy import fmi1, fmi2, fmi3
from fmpy.sundials import CVodeSolver

from .instance import FmpyInstance, Log

TOLERANCE = 1e-8
_MOST_SOLVER_STEPS = 100_000
_MOST_EVENTS = 10_000
_DISCARD = 2


class _NoInput:
    """Inputs are held over a step, so the solver has none to apply."""

    def apply(self, time: float) -> None:
        pass


class _Solver(CVodeSolver):  # type: ignore[misc]
    """An exception cannot pass through C, and CVODE would go on with stale numbers. So it gets a status."""

    failure: Exception | None = None

    def _status(self, call: Callable[..., int], *arguments: Any) -> int:
        try:
            return call(*arguments)
        except fmi1.FMICallException as error:
            self.failure = error
            # After a discard, a shorter step may succeed.
            return 1 if error.status == _DISCARD else -1

    def f(self, *arguments: Any) -> int:
        return self._status(super().f, *arguments)

    def g(self, *arguments: Any) -> int:
        return self._status(super().g, *arguments)


class ModelExchangeInstance(FmpyInstance):
    """An FMI 2 or FMI 3 instance and its solver. A new value of an input is an event."""

    _bindings = (fmi2.FMU2Model, fmi3.FMU3Model)

    def __init__(self, folder: Path, library: Path, description: Any, log: Log, tolerance: float) -> None:
        self._description, self._tolerance = description, tolerance
        self._in_event, self._next_event = False, math.inf
        self._inputs: dict[tuple[str, int], Sequence[float]] = {}
        super().__init__(folder, library, description, log)

    def set(self, kind: str, references: Sequence[int], values: Sequence[float]) -> None:
        if self._running:
            if self._inputs.get((kind, references[0])) == values:
                return
            self._inputs[kind, references[0]] = values
            with self._calling():
                self._enter_event()
        super().set(kind, references, values)

    def exit_initialisation(self) -> None:
        super().exit_initialisation()
        fmu, description, self._in_event = self._fmu, self._description, True
        with self._calling():
            self._leave_event()
            self._solver = _Solver(
                nx=self._count("ContinuousStates", description.numberOfContinuousStates),
                nz=self._count("EventIndicators", description.numberOfEventIndicators),
                get_x=fmu.getContinuousStates,
                set_x=fmu.setContinuousStates,
                get_dx=fmu.getDerivatives if self._fmi2 else fmu.getContinuousStateDerivatives,
                get_z=fmu.getEventIndicators,
                get_nominals=fmu.getNominalsOfContinuousStates,
                set_time=fmu.setTime,
                input=_NoInput(),
                startTime=0.0,
                relativeTolerance=self._tolerance,
                maxNumSteps=_MOST_SOLVER_STEPS,
            )

    def _count(self, what: str, declared: int) -> int:
        """FMI 3 declares an array as one state, so ask the FMU."""
        if self._fmi2:
            return declared
        count = ctypes.c_size_t()
        getattr(self._fmu, f"fmi3GetNumberOf{what}")(self._fmu.component, ctypes.byref(count))
        return count.value

    def _enter_event(self) -> None:
        if not self._in_event:
            self._fmu.enterEventMode()
            self._in_event = True

    def _leave_event(self) -> None:
        update = self._fmu.newDiscreteStates if self._fmi2 else self._fmu.updateDiscreteStates
        for _ in range(_MOST_EVENTS):
            again, ended, _, _, timed, time = update()
            if ended:
                raise self._log.failure("the model ended the run")
            if not again:
                self._next_event, self._in_event = time if timed else math.inf, False
                self._fmu.enterContinuousTimeMode()
                return
        raise self._log.failure(f"an event has not settled after {_MOST_EVENTS:,} rounds")

    def step(self, time: float, step: float) -> None:
        self._log.lines.clear()
        end = time + step
        # CVODE refuses a stretch that is lost in the rounding of the time.
        instant = 1e-12 * max(end, 1e-3)
        with self._calling():
            for _ in range(_MOST_EVENTS):
                if self._in_event:
                    self._leave_event()
                    self._solver.reset(time)
                if time >= end - instant:
                    return
                goal, crossed = self._next_event if self._next_event < end + instant else end, False
                if goal > time + instant:
                    crossed, goal = self._integrate(time, goal)
                time = max(time, goal)
                self._fmu.setTime(time)
                asked, ended = self._fmu.completedIntegratorStep()
                if ended:
                    raise self._log.failure(f"the model ended the run at {time:g} s")
                if crossed or asked or time >= self._next_event:
                    self._enter_event()
        raise self._log.failure(f"it holds over {_MOST_EVENTS:,} events, so the model chatters")

    def _integrate(self, time: float, goal: float) -> tuple[bool, float]:
        """Whether an event indicator crossed zero, and the time reached."""
        self._solver.failure = None
        try:
            crossed, _, reached = self._solver.step(time, goal)
        except RuntimeError as error:
            raise self._solver.failure or self._log.failure(error) from error
        return crossed, reached
