"""One running instance of any FMU, and fmpy's way of making one."""

import contextlib
import itertools
import os
from collections import deque
from collections.abc import Iterator, Sequence
from ctypes import byref, c_bool, c_double
from pathlib import Path
from typing import Any, Protocol

import fmpy
from fmpy import fmi1, fmi2, fmi3
from fmpy.logging import addLoggerProxy

WARNING, FATAL = 1, 4
_STATUS_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")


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
    """The last few things that an FMU said. With `echo`, its warnings are printed too, as they come."""

    def __init__(self, *, echo: bool) -> None:
        self.lines: deque[str] = deque(maxlen=3)
        self._echo, self._warned = echo, False

    def take(self, message: str, *, warning: bool) -> None:
        self.lines.append(" ".join(message[:500].split()))
        self._warned |= warning
        if warning and self._echo:
            os.write(2, f"warning: {self.lines[-1]}\n".encode(errors="replace"))

    def stepped(self, status: int) -> None:
        """A step's status may be all the warning that there is."""
        if status == WARNING and not self._warned:
            self.take("a step ended with the status of a warning, and no reason", warning=True)
        self._warned = False

    def failure(self, cause: object) -> CallFailure:
        said = f"; the FMU said: {' | '.join(self.lines)}" if self.lines else ""
        return CallFailure(str(cause).rstrip(".") + said)


_logs: dict[bytes, Log] = {}
_numbers = itertools.count(1)


def _route(environment: Any, name: bytes, status: int, category: bytes, message: bytes | None) -> None:
    if name in _logs:
        _logs[name].take((message or b"").decode(errors="replace"), warning=status >= WARNING)
    elif message:
        fmi1.printLogMessage(environment, name, status, category, message)


# fmpy's proxy, which fills in FMI 2's format strings, keeps one logger for the whole process. So this one
# must live for ever, and must pass on the messages of other instances.
_LOGGER = fmi2.fmi2CallbackLoggerTYPE(_route)


class FmpyInstance:
    """An FMI 2 or FMI 3 co-simulation instance under fmpy."""

    _bindings: tuple[Any, Any] = (fmi2.FMU2Slave, fmi3.FMU3Slave)

    def __init__(self, folder: Path, library: Path, description: Any, log: Log) -> None:
        self._log, self._status, self._running = log, 0, False
        self._name = f"plant{next(_numbers)}"
        self._fmi2 = description.fmiVersion == "2.0"
        try:
            # fmpy changes the working folder, and stays there if the library does not load.
            with contextlib.chdir(Path.cwd()):
                self._fmu = self._bindings[0 if self._fmi2 else 1](
                    guid=description.guid,
                    modelIdentifier=library.stem,
                    unzipDirectory=str(folder),
                    libraryPath=str(library),
                    instanceName=self._name,
                )
        except Exception as error:
            raise self._log.failure(error) from error
        _logs[self._name.encode()] = self._log
        try:
            self._instantiate([each.name for each in description.logCategories])
        except Exception as error:
            self.close()
            raise self._log.failure(error) from error

    def _instantiate(self, categories: list[str]) -> None:
        # An FMU need not log unless it is asked to. Where it lets us, ask for the warnings alone.
        wanted = [name for name in categories if name in _STATUS_CATEGORIES]
        if self._fmi2:
            callbacks = fmi2.fmi2CallbackFunctions()
            callbacks.logger = _LOGGER
            callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc)
            callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free)
            addLoggerProxy(byref(callbacks))
            self._fmu.instantiate(callbacks=callbacks, loggingOn=not wanted)
        else:
            name = self._name.encode()
            self._fmu.instantiate(
                loggingOn=not wanted, logMessage=lambda environment, *rest: _route(environment, name, *rest)
            )
        if wanted:
            with contextlib.suppress(fmi1.FMICallException):
                self._fmu.setDebugLogging(True, wanted)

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
        # fmpy's own doStep drops the status.
        fmu = self._fmu
        if self._fmi2:
            with self._calling():
                self._log.stepped(fmu.fmi2DoStep(fmu.component, time, step, True))
            return
        event, ended, early, reached = c_bool(), c_bool(), c_bool(), c_double()
        with self._calling():
            outcome = byref(event), byref(ended), byref(early), byref(reached)
            self._log.stepped(fmu.fmi3DoStep(fmu.component, time, step, True, *outcome))
        if ended or early:
            raise self._log.failure(f"fmi3DoStep stopped the run at {reached.value:g} s")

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
