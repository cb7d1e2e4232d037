"""Writing a case's plant, controller or whole system as a file for other tools."""

import os
from pathlib import Path
from typing import Literal

from hertzguard.controller.law import ControlLaw
from hertzguard.models.build import build_grid
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.events import HostileLoad
from hertzguard.models.start import initial_state, true_grid
from hertzguard.models.storage import staged_file

from .build import fmu_files, zipped
from .compiler import PLATFORMS, Platform, host_platform
from .controller import controller_blueprint, inexpressible
from .plant import PARAMETERS, machine_values, plant_blueprint
from .scenario import scenario_blueprint
from .ssp import resource_path, system_description
from .variables import Blueprint

Platforms = Literal["host", "all"]


def _targets(fmi: int, platforms: str) -> list[Platform]:
    if not isinstance(fmi, int) or fmi not in (2, 3):
        raise InputError(f"fmi is {fmi!r}; it must be 2 or 3")
    if platforms not in ("host", "all"):
        raise InputError(f'platforms is {platforms!r}; it must be "host" or "all"')
    return [host_platform()] if platforms == "host" else list(PLATFORMS.values())


def _plant(case: Case, grid: Grid) -> Blueprint:
    starts = (*initial_state(case, grid), *machine_values(grid))
    parameters = dict(zip(PARAMETERS, starts, strict=True))
    return plant_blueprint(grid, parameters, case.simulation.stop_s, case.simulation.sample_s)


def _write_fmu(blueprint: Blueprint, path: Path, fmi: int, platforms: str) -> Path:
    targets = _targets(fmi, platforms)
    with staged_file(path) as staged:
        staged.write_bytes(zipped(fmu_files(blueprint, fmi, targets)))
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

    It starts where the case starts. The case's events are inputs, which the host drives. A `grid`, with its M
    and D as they are, takes the place of the case's.
    """
    return _write_fmu(_plant(case, grid or true_grid(case, build_grid(case))), Path(path), fmi, platforms)


def _refuse(case: Case, what: str, keys: list[str]) -> None:
    if keys:
        raise InputError(
            f"{case.origin}: {what} cannot express {', '.join(keys)}; "
            f"take {'that' if len(keys) == 1 else 'those'} out of the case, or export the plant alone"
        )


def export_controller(
    case: Case, law: ControlLaw, path: str | os.PathLike[str], *, fmi: int = 2, platforms: Platforms = "host"
) -> Path:
    """Write the gain, the barrier and the limits of `law` as an FMU that samples by its own clock.

    It refuses a shared reserve, `safety.knows_breakers`, and delay, loss, outage or noise on the links.
    """
    _refuse(case, "the controller FMU", inexpressible(law))
    return _write_fmu(controller_blueprint(law, case.simulation.stop_s), Path(path), fmi, platforms)


def export_system(
    case: Case, law: ControlLaw, path: str | os.PathLike[str], *, fmi: int = 2, platforms: Platforms = "host"
) -> Path:
    """Write the plant, the controller and a third FMU that plays the events, wired together as an SSP.

    It refuses what `export_controller` refuses, a hostile load, and a plant of the user's own.
    """
    keys = inexpressible(law) + ["plant.file"] * (case.plant.file is not None)
    keys += [
        f'event {number} ("hostile-load")'
        for number, event in enumerate(case.event, start=1)
        if isinstance(event, HostileLoad)
    ]
    _refuse(case, "the SSP", keys)
    targets, grid, stop_s = (
        _targets(fmi, platforms),
        true_grid(case, build_grid(case)),
        case.simulation.stop_s,
    )
    if law.grid.names != grid.names:
        raise InputError(
            f"{case.origin}: the law is for other sources than the case's; make it with control_law"
        )
    parts = (scenario_blueprint(case, grid), controller_blueprint(law, stop_s), _plant(case, grid))
    with staged_file(Path(path)) as staged:
        files = {resource_path(part): zipped(fmu_files(part, fmi, targets)) for part in parts}
        files["SystemStructure.ssd"] = system_description(grid.name, parts, fmi, stop_s, law.sample_s)
        staged.write_bytes(zipped(files))
    return Path(path)
