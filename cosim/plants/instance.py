"""One running instance of any co-simulation FMU, and fmpy's way of making one."""

import contextlib
import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from ctypes import byref
from pathlib import Path
from typing import Any, Protocol

import fmpy
from fmpy import fmi1, fmi2, fmi3
from fmpy.logging import addLoggerProxy

FATAL = 4


class CallFailure(Exception):
    """An FMI call failed. The message holds the status and what the FMU logged."""


class Instance(Protocol):
    """An instantiated FMU. `kind` is an FMI type's name. Every method but `close` raises `CallFailure`."""

    def get(self, kind: str, references: Sequence[int], count: int) -> Sequence[float]:
        """The `count` values of some variables, arrays laid out flat."""

    def set(self, kind: str, references: Sequence[int], values: Sequence[float]) -> None:
        """Set some variables."""

    def enter_initialisation(self) -> None:
        """Begin an experiment at time 0."""

    def exit_initialisation(self) -> None:
        """Get ready to step."""

    def step(self, time: float, step: float) -> None:
        """Take one whole step."""

    def close(self) -> None:
        """Free the instance and unload its library."""


class Log:
    """The last few things that an FMU said. PyFMI takes it for an open stream."""

    closed = False

    def __init__(self) -> None:
        self.lines: deque[str] = deque(maxlen=3)

    def write(self, line: str) -> None:
        self.lines.append(" ".join(line[:500].split()))

    def failure(self, cause: object) -> CallFailure:
        said = f"; the FMU said: {' | '.join(self.lines)}" if self.lines else ""
        return CallFailure(str(cause).rstrip(".") + said)


_logs: dict[bytes, Log] = {}
_numbers = itertools.count(1)


def _route(environment: Any, name: bytes, status: int, category: bytes, message: bytes | None) -> None:
    if name in _logs:
        _logs[name].write((message or b"").decode(errors="replace"))
    elif message:
        fmi1.printLogMessage(environment, name, status, category, message)


# fmpy's proxy, which fills in FMI 2's format strings, keeps one logger for the whole process. So this one
# must live for ever, and must pass on the messages of other instances.
_LOGGER = fmi2.fmi2CallbackLoggerTYPE(_route)


class FmpyInstance:
    """An FMI 2 or FMI 3 instance under fmpy."""

    def __init__(self, folder: Path, library: Path, description: Any) -> None:
        self._log, self._status, self._running = Log(), 0, False
        self._name = f"plant{next(_numbers)}"
        self._fmi2 = description.fmiVersion == "2.0"
        try:
            # fmpy changes the working folder, and stays there if the library does not load.
            with contextlib.chdir(Path.cwd()):
                self._fmu = (fmi2.FMU2Slave if self._fmi2 else fmi3.FMU3Slave)(
                    guid=description.guid,
                    modelIdentifier=description.coSimulation.modelIdentifier,
                    unzipDirectory=str(folder),
                    libraryPath=str(library),
                    instanceName=self._name,
                )
        except Exception as error:
            raise self._log.failure(error) from error
        _logs[self._name.encode()] = self._log
        try:
            self._instantiate()
        except Exception as error:
            self.close()
            raise self._log.failure(error) from error

    def _instantiate(self) -> None:
        if self._fmi2:
            callbacks = fmi2.fmi2CallbackFunctions()
            callbacks.logger = _LOGGER
            callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc)
            callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free)
            addLoggerProxy(byref(callbacks))
            self._fmu.instantiate(callbacks=callbacks)
        else:
            name = self._name.encode()
            self._fmu.instantiate(logMessage=lambda environment, *rest: _route(environment, name, *rest))

    @contextlib.contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            yield
        except fmi1.FMICallException as error:
            self._status = error.status
            raise self._log.failure(error) from error

    def get(self, kind: str, references: Sequence[int], count: int) -> Sequence[float]:
        with self._calling():
            getter = getattr(self._fmu, f"get{kind}")
            values: list[float] = getter(references) if self._fmi2 else getter(references, count)
            return values

    def set(self, kind: str, references: Sequence[int], values: Sequence[float]) -> None:
        with self._calling():
            getattr(self._fmu, f"set{kind}")(references, values)

    def enter_initialisation(self) -> None:
        with self._calling():
            if self._fmi2:
                self._fmu.setupExperiment(startTime=0.0)
            self._fmu.enterInitializationMode()

    def exit_initialisation(self) -> None:
        with self._calling():
            self._fmu.exitInitializationMode()
        self._running = True

    def step(self, time: float, step: float) -> None:
        self._log.lines.clear()
        with self._calling():
            outcome = self._fmu.doStep(time, step)
        if not self._fmi2:
            _, ended, early, reached = outcome
            if ended or early:
                raise self._log.failure(f"fmi3DoStep stopped the run at {reached:g} s")

    def close(self) -> None:
        if self._running and not self._status:
            with contextlib.suppress(CallFailure), self._calling():
                self._fmu.terminate()
        # After a fatal status the standard allows no further call, not even to free the instance.
        if self._fmu.component and self._status != FATAL:
            self._fmu.freeInstance()
        elif not self._fmu.component:
            self._fmu.freeLibrary()
        del _logs[self._name.encode()]
