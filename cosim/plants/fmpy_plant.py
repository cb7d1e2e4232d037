"""The plant FMU, stepped through fmpy."""

import contextlib
import ctypes
import re
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hertzguard.fmu.build import PLANT_IDENTIFIER, binary_path, unpacked_plant
from hertzguard.fmu.compiler import host_platform
from hertzguard.fmu.plant import machine_values
from hertzguard.models.arrays import Matrix, Vector
from hertzguard.models.devices.unit import LATCHES
from hertzguard.models.errors import HertzguardError
from hertzguard.models.grid import Grid

from .interface import PlantFailure, Signals


@lru_cache(maxsize=64)
def _load(folder: Path) -> Any:
    """fmpy's binding of the library, which all instances share: making one takes milliseconds."""
    from fmpy.fmi2 import FMU2Slave

    try:
        with (folder / "modelDescription.xml").open("rb") as file:
            guid = re.findall(rb'guid="([^"]+)"', file.read(1000))[0].decode()
        library = folder.resolve() / binary_path(PLANT_IDENTIFIER, 2, host_platform())
        # fmpy changes the working folder to load a library, and does not change it back after a failure.
        with contextlib.chdir("."):
            return FMU2Slave(
                guid=guid, modelIdentifier=PLANT_IDENTIFIER, unzipDirectory=folder, libraryPath=str(library)
            )
    except Exception as error:  # fmpy raises nothing narrower
        raise HertzguardError(
            f"{folder}: cannot load the cached FMU ({error}); delete this folder"
        ) from error


def _pointer(array: Any) -> Any:
    """The address of an array, in the form that ctypes passes fastest. It keeps the array alive."""
    return ctypes.byref(ctypes.c_char.from_buffer(array))


class FmpyPlant:
    """The FMI 2 co-simulation plant of a grid, started at `theta` and `df`."""

    def __init__(self, grid: Grid, theta: Vector, df: Vector) -> None:
        from fmpy import fmi2

        self.signals = signals = Signals(grid, detailed=grid.detail is not None)
        self._fmu = fmu = _load(unpacked_plant(grid))
        self._messages = messages = list[str]()
        self._callbacks = fmi2.fmi2CallbackFunctions(
            logger=fmi2.fmi2CallbackLoggerTYPE(
                lambda *call: messages.append(call[-1].decode(errors="replace"))
            )
        )
        self._instance = ctypes.c_void_p(
            fmu.fmi2Instantiate(
                b"plant", fmi2.fmi2CoSimulation, fmu.guid.encode(), b"", ctypes.byref(self._callbacks), 0, 0
            )
        )
        # The value references count through the variables in the order of fmu/plant.py and detailed_plant.py.
        parameters = np.concatenate([theta, df, *machine_values(grid)], dtype=float)
        states, latches = (
            (len(grid.detail.rest), len(LATCHES) * len(grid.detail.relays)) if grid.detail else (0, 0)
        )
        sizes = [len(signals.outputs), len(signals.inputs), len(parameters), 2 * grid.size]
        sizes += [len(signals.details), states, states, latches]
        references = np.split(np.arange(sum(sizes), dtype=np.uint32), np.cumsum(sizes[:-1]))
        self._states, self._derivatives = (
            references[5:7] if grid.detail else (references[0][: 2 * grid.size], references[3])
        )
        if grid.detail:
            self._outputs = self._exchange(references[0], signals.outputs)
        else:
            together = signals.row[signals.layout.span("theta", "P_high")]
            self._outputs = self._exchange(np.concatenate([references[0], references[4]]), together)
        self._inputs = self._exchange(references[1], signals.inputs)
        self._details = self._exchange(references[4], signals.details) if grid.detail else None
        if latches:
            signals.latches = partial(self._values, references[7])
        self._time, self._step = ctypes.c_double(), ctypes.c_double()
        self._interval = (self._instance, self._time, self._step, 1)
        # Looked up by item, the raw functions convert no arguments, which halves the cost of a call.
        self._set, self._do_step, self._get = (
            fmu.dll[f"fmi2{name}"] for name in ("SetReal", "DoStep", "GetReal")
        )
        if (
            self._set(*self._exchange(references[2], parameters))
            or fmu.dll.fmi2SetupExperiment(self._instance, 0, 0.0, 0.0, 0, 0.0)
            or fmu.dll.fmi2EnterInitializationMode(self._instance)
            or fmu.dll.fmi2ExitInitializationMode(self._instance)
        ):
            self.close()
            raise self._failure()
        if self._get(*self._outputs) or (self._details and self._get(*self._details)):
            # The network has no solution at this start. The first step fails with that, and so ends the run.
            signals.theta[:] = theta
            signals.df[:] = signals.df_low[:] = signals.df_high[:] = df

    def _exchange(self, references: Any, values: Vector) -> tuple[Any, ...]:
        """The arguments of fmi2GetReal or fmi2SetReal."""
        return self._instance, _pointer(references), ctypes.c_size_t(len(values)), _pointer(values)

    def _values(self, references: Any) -> Vector:
        values = np.empty(len(references))
        if self._get(*self._exchange(references, values)):
            raise self._failure()
        return values

    def _failure(self) -> PlantFailure:
        return PlantFailure(
            f"the plant FMU failed: {self._messages.pop() if self._messages else 'it is closed'}"
        )

    def advance(self, time: float, step: float) -> None:
        """Hold `signals.inputs` from `time` for `step` seconds, then fill `signals.outputs`."""
        self._time.value = time
        self._step.value = step
        if self._set(*self._inputs) or self._do_step(*self._interval) or self._get(*self._outputs):
            raise self._failure()
        if self._details and self._get(*self._details):
            raise self._failure()

    def disturbed(self) -> None:
        """Every step sends all the inputs, and the FMU sees for itself which have changed."""

    def jacobian(self) -> Matrix:
        """The state matrix at the present state and inputs, from directional derivatives."""
        differentiate = self._fmu.dll["fmi2GetDirectionalDerivative"]
        size = len(self._states)
        columns, seed = np.empty((size, size)), np.ones(1)
        unknowns = (self._instance, _pointer(self._derivatives), ctypes.c_size_t(size))
        if self._set(*self._inputs) or any(
            differentiate(
                *unknowns, _pointer(self._states[j:]), ctypes.c_size_t(1), _pointer(seed), _pointer(column)
            )
            for j, column in enumerate(columns)
        ):
            raise self._failure()
        return columns.T

    def close(self) -> None:
        """Free the instance. Later calls fail, because the FMU refuses a null instance."""
        if self._instance.value:
            self._fmu.fmi2FreeInstance(self._instance)
            self._instance.value = None
