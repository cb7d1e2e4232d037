"""The plant's and the controller's C cores in closed loop, with no Python in a step.

It reads a case's data from memory, so one library serves all cases whose devices have the same blocks.
"""

import ctypes
import math
import weakref
from functools import cache, lru_cache
from typing import Any

import numpy as np

from hertzguard.controller.law import ControlLaw
from hertzguard.models.arrays import Matrix, Vector
from hertzguard.models.devices.unit import LATCHES
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.schedule import Hostility

from .cdata import Struct, integers, reals, struct_in_memory
from .compiler import cached_files, core_key, host_platform, shared_library
from .controller import controller_data, inexpressible
from .detailed_plant import detail_equations
from .plant import machine_values, plant_data
from .signals import Layout
from .sources import DETAIL_CORE, PLANT_CORE

LOOP_UNITS = (*PLANT_CORE, "stepped_swing.c", "controller.c", "loop.c")
DETAIL_LOOP_UNITS = (*DETAIL_CORE, "stepped_detail.c", "controller.c", "loop.c")


@cache
def _library(equations: str) -> ctypes.CDLL:
    target, units = host_platform(), DETAIL_LOOP_UNITS if equations else LOOP_UNITS
    name = f"loop{target.suffix}"
    folder = cached_files(
        "loops",
        core_key(units, target) + equations,
        [name],
        lambda: {name: shared_library("loop", units, target, equations=equations)},
    )
    library = ctypes.CDLL(str(folder.resolve() / name))
    pointer = ctypes.c_void_p
    for function, result, arguments in (
        (library.loop_create, pointer, ()),
        (library.loop_free, None, ()),
        (library.loop_disturb, None, ()),
        (library.loop_sample, None, ()),
        (library.loop_advance, ctypes.c_int, (ctypes.c_double,)),
        (library.loop_run, ctypes.c_size_t, (pointer, ctypes.c_size_t)),
        (library.loop_failure, ctypes.c_char_p, ()),
    ):
        function.restype, function.argtypes = result, (pointer, *arguments)
    return library


# A campaign runs one grid many times.
@lru_cache(maxsize=1)
def _plant_in_memory(grid: Grid) -> tuple[Struct, Any]:
    """The plant's constant data, and the struct that points into it."""
    data = plant_data(grid)
    return data, struct_in_memory(data)


def _require_shape(array: Vector, shape: tuple[int, ...], name: str) -> None:
    """C writes into these arrays, so one of the wrong size must not get there."""
    if array.shape != shape or array.dtype != np.float64 or not array.flags.carray:
        raise ValueError(f"{name} must be a contiguous, writable array of floats with the shape {shape}")


class NativeLoop:
    """A control law on a grid, which may have other machines or lines than the law was designed for.

    It works in the caller's `row`, laid out as `Layout.of(grid)` says. The row arrives with the starting
    theta, df, P_set and disturbance in it. `latches` are those of a detailed plant's relays.
    """

    def __init__(self, grid: Grid, law: ControlLaw, row: Vector, hostility: Hostility | None = None) -> None:
        if keys := inexpressible(law):
            raise InputError(f"the native controller cannot express {', '.join(keys)}; use the Python one")
        n, self._grid, layout, detail = grid.size, grid, Layout.of(grid), grid.detail
        self._library = _library(detail_equations(detail) if detail else "")
        if law.grid.size != n:
            raise InputError(f"the law is for {law.grid.size} sources and the grid has {n}")
        _require_shape(row, (layout.width,), "row")
        self._width, self._scheduled, self._lost = (
            len(row),
            row[layout.span("load", "event")].copy(),
            np.zeros(n),
        )
        self.latches = np.zeros(len(LATCHES) * len(detail.relays) if detail else 0)
        self._plant, self._plant_memory = _plant_in_memory(grid)
        inertia, damping = machine_values(grid)
        self._fields: Struct = {
            "plant": {
                "data": np.frombuffer(memoryview(self._plant_memory), dtype=np.int32),
                "inertia": reals(inertia),
                "damping": reals(damping),
                "outputs": row[layout.outputs],
                "inputs": row[layout.inputs],
                "details": row[layout.details],
                "latches": self.latches,
            },
            "controller": controller_data(law),
            "switches": len(grid.switches),
            "hostile_from": float(hostility.first) if hostility else math.inf,
            "hostile_pu": float(hostility.size) if hostility else 0.0,
            "hostile_middle_hz": float(hostility.middle_hz) if hostility else 0.0,
            "hostile_loads": len(hostility.places) if hostility else 0,
            "hostile_place": integers(hostility.places if hostility else []),
            "hostile_watched": integers(hostility.watched if hostility else []),
            "limit_hz": float(grid.nominal_hz),
            "width": layout.width,
            "row": row,
            "measured": row[layout.measured][1:],
            "scheduled": self._scheduled,
            "lost": self._lost,
        }
        self._data = struct_in_memory(self._fields)
        self._loop = self._library.loop_create(ctypes.addressof(self._data))
        if not self._loop:
            raise MemoryError("no memory for the native loop")
        weakref.finalize(self, self._library.loop_free, self._loop)

    def sample(self) -> None:
        """Run the controller on the present outputs, then place the hostile load, if there is one."""
        self._library.loop_sample(self._loop)

    def advance(self, step: float) -> bool:
        """Step the plant with its inputs held. Returns whether it could."""
        return bool(self._library.loop_advance(self._loop, step))

    def disturb(self, scheduled: Vector) -> None:
        """Set the scheduled disturbance. The hostile load stays on top, and a lost source is let go."""
        self._scheduled[:] = scheduled
        self._lost[~self._grid.online(scheduled)] = 1
        self._library.loop_disturb(self._loop)

    def run(self, rows: Matrix) -> int:
        """For each of `rows`: sample, copy the row into it, and advance a period. Returns how many it filled.

        It stops after a step that fails, or that takes a frequency deviation past the nominal frequency.
        """
        _require_shape(rows, (len(rows), self._width), "rows")
        return int(self._library.loop_run(self._loop, rows.ctypes.data, len(rows)))

    @property
    def failure(self) -> str | None:
        """Why the last step failed, if it did."""
        message = self._library.loop_failure(self._loop)
        return message.decode() if message else None
