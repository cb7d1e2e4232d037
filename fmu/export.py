"""Writing a case's plant, controller or whole system as a file for other tools."""

import os
from pathlib import Path
from typing import Literal

from hertzguard.models.build import build_grid
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.schema.case import Case
from hertzguard.models.start import initial_state
from hertzguard.models.storage import staged_file

from .build import fmu_files, zipped
from .compiler import PLATFORMS, Platform, host_platform
from .plant import PARAMETERS, plant_blueprint
from .variables import Blueprint

Platforms = Literal["host", "all"]


def _targets(fmi: int, platforms: str) -> list[Platform]:
    if fmi not in (2, 3):
        raise InputError(f"fmi is {fmi!r}; it must be 2 or 3")
    if platforms not in ("host", "all"):
        raise InputError(f'platforms is {platforms!r}; it must be "host" or "all"')
    return [host_platform()] if platforms == "host" else list(PLATFORMS.values())


def _plant(case: Case, grid: Grid) -> Blueprint:
    starts = (*initial_state(case, grid), grid.inertia, grid.damping)
    parameters = dict(zip(PARAMETERS, starts, strict=True))
    return plant_blueprint(grid, parameters, case.simulation.stop_s, case.simulation.sample_s)


def _write_fmu(blueprint: Blueprint, path: Path, fmi: int, platforms: str) -> Path:
    targets = _targets(fmi, platforms)
    with staged_file(path) as staged:
        staged.write_bytes(zipped(fmu_files(blueprint, int(fmi), targets)))
    return path


def export_plant(
    case: Case,
    path: str | os.PathLike[str],
    *,
    fmi: int = 2,
    platforms: Platforms = "host",
    grid: Grid | None = None,
) -> Path:
    """Write the nonlinear grid as an FMU for co-simulation and model exchange, and return its path.

    It starts where the case starts. The case's events are inputs, which the host drives. Pass `grid` if you
    have built it already.
    """
    return _write_fmu(_plant(case, grid or build_grid(case)), Path(path), fmi, platforms)
