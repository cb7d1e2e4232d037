"""Driving an exported FMU alike in FMI 2 and 3: from fmpy, and from the C host."""

import ctypes
import os
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmi_cases import switched_case
from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException
from open_loop import grid_df

from hertzguard.models import build_grid, load_case
from hertzguard.models.start import initial_state

HOST_SOURCE = Path(__file__).with_name("fmi_host.c")
HOST_STEPS = 40


def unpack(archive):
    folder = archive.with_suffix("")
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(folder)
    return folder


def references(description, name):
    """The value references of an array, and its number of elements."""
    found = [
        v for v in description.modelVariables if "".join(c for c in v.name if c not in "[]0123456789") == name
    ]
    return [v.valueReference for v in found], sum(v.shape[0] if v.shape else 1 for v in found)


class Driven:
    """One instance. `fmu` is fmpy's object, and `log` is what the FMU has said."""

    def __init__(self, folder, model_exchange=False):
        self.description = description = fmpy.read_model_description(folder, validate=False)
        self.third, self.log, self.time = description.fmiVersion == "3.0", [], 0.0
        kinds = (fmi3.FMU3Slave, fmi3.FMU3Model) if self.third else (fmi2.FMU2Slave, fmi2.FMU2Model)
        self.fmu = kinds[model_exchange](
            guid=description.guid,
            modelIdentifier=description.coSimulation.modelIdentifier,
            unzipDirectory=folder,
        )
        log = self.log

        def logger(*call):
            log.append(call[-1].decode())

        if self.third:
            self.fmu.instantiate(logMessage=logger)
        else:
            self.fmu.instantiate(callbacks=fmi2.fmi2CallbackFunctions(fmi2.fmi2CallbackLoggerTYPE(logger)))

    def start(self, start_time=0.0, stop_time=None, **values):
        if not self.third:
            self.fmu.setupExperiment(startTime=start_time, stopTime=stop_time)
        self.fmu.enterInitializationMode(
            **({"startTime": start_time, "stopTime": stop_time} if self.third else {})
        )
        self.set(**values)
        self.fmu.exitInitializationMode()
        self.time = start_time
        return self

    def set(self, **values):
        for name, value in values.items():
            where, size = references(self.description, name)
            write = self.fmu.setFloat64 if self.third else self.fmu.setReal
            write(where, np.broadcast_to(value, size).astype(float).tolist())

    def get(self, *names):
        found = [references(self.description, name) for name in names]
        where, size = [r for some, _ in found for r in some], sum(size for _, size in found)
        return np.array(self.fmu.getFloat64(where, size) if self.third else self.fmu.getReal(where))

    def step(self, size):
        self.fmu.doStep(self.time, size)
        self.time += size
        return self

    def differentiate(self, unknown, known, seed):
        (unknowns, size), (knowns, _) = (references(self.description, name) for name in (unknown, known))
        sizes = {"nSensitivity": size} if self.third else {}
        return np.array(self.fmu.getDirectionalDerivative(unknowns, knowns, list(seed), **sizes))

    def _state_call(self, verb):
        return getattr(self.fmu, f"{verb}FMUState", None) or getattr(self.fmu, f"{verb}FMUstate")

    def save(self):
        state = self._state_call("get")()
        saved = self._state_call("serialize")(state)
        self._state_call("free")(state)
        return saved, self.time

    def restore(self, saved, time):
        state = ctypes.c_void_p()
        read = self.fmu.fmi3DeserializeFMUState if self.third else self.fmu.fmi2DeSerializeFMUstate
        kind = ctypes.c_uint8 if self.third else ctypes.c_char
        read(self.fmu.component, (kind * len(saved)).from_buffer_copy(saved), len(saved), ctypes.byref(state))
        self._state_call("set")(state)
        self._state_call("free")(state)
        self.time = time
        return self

    def refusal(self, call, *arguments, **keywords):
        """The message with which the FMU refuses a call."""
        self.log.clear()
        with pytest.raises(FMICallException) as refused:
            call(*arguments, **keywords)
        assert refused.value.status == 3
        (message,) = self.log
        return message


def run_host(command, library, folder, state_file, mode="save", **environment):
    """The decimal sign of the C host's locale, and df after each of its steps on the switched case."""
    description = fmpy.read_model_description(folder, validate=False)
    (df, sources), (event, switches) = (references(description, name) for name in ("df", "event"))
    words = [library, description.guid, sources, switches, df[0], event[0], HOST_STEPS, mode, state_file]
    done = subprocess.run(
        [str(word) for word in (*command, *words)],
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stderr
    sign, *bits = done.stdout.split()
    return sign, np.array([int(word) for word in bits], dtype=np.uint64).view(float).reshape(-1, sources)


def host_reference():
    """What `run_host` should give, from SciPy."""
    case = load_case(switched_case())
    grid = build_grid(case)
    switched, at = np.concatenate([np.zeros(grid.size), np.ones(len(grid.switches))]), HOST_STEPS // 4 * 0.01
    return grid_df(
        grid,
        *initial_state(case, grid),
        np.arange(1, HOST_STEPS + 1) * 0.01,
        lambda _, middle: switched if middle > at else grid.undisturbed,
        [at],
    )
