"""Opening an FMU, the user's or the case's own, as a plant with mapped variables."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hertzguard.fmu.build import unpacked_plant
from hertzguard.models.arrays import Vector
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.simulation import SAME_INSTANT

from .archive import find_library, read_description, unpack
from .instance import CallFailure, FmpyInstance, Instance
from .interface import Plant
from .mapped_plant import MappedPlant
from .pyfmi_plant import PyfmiInstance, require_pyfmi
from .variable_map import link_variables


def open_mapped_plant(case: Case, grid: Grid, theta: Vector, df: Vector) -> Plant:
    """The FMU of `plant.file`, or else the grid's own, under the library of `plant.backend`."""
    if case.plant.backend == "pyfmi":
        require_pyfmi(case.origin)
    with ExitStack() as resources:
        if case.plant.file is None:
            place, folder = f"{case.origin}: the plant FMU", unpacked_plant(grid)
        else:
            place = f"{case.origin}: plant.file {case.plant.file}"
            for key in ("inertia_scale", "damping_scale"):
                if getattr(case.simulation, key) is not None:
                    raise InputError(f"{place}: simulation.{key} cannot change your own FMU; take it out")
            scratch = tempfile.TemporaryDirectory(prefix="hertzguard-", ignore_cleanup_errors=True)
            folder = Path(resources.enter_context(scratch))
            unpack(case.plant.file, folder, place)
        description = read_description(folder, place)
        library = find_library(folder, description, place)
        links = link_variables(case, grid, description, place)
        only_step = _only_step(case, description, place)
        try:
            instance = _instantiate(case, folder, library, description, place)
            resources.callback(instance.close)
            if case.plant.file is None:
                _set_machines(instance, description, grid)
            plant = MappedPlant(
                grid, instance, links, substeps=case.plant.substeps, only_step=only_step, place=place
            )
            plant.start(theta, df)
        except CallFailure as error:
            raise InputError(f"{place}: the FMU does not start: {error}") from error
        plant.resources = resources.pop_all()
        return plant


def _instantiate(case: Case, folder: Path, library: Path, description: Any, place: str) -> Instance:
    if case.plant.backend == "fmpy":
        return FmpyInstance(folder, library, description)
    if description.fmiVersion != "2.0":
        raise InputError(f'{place}: PyFMI co-simulates FMI 2 only; set backend = "fmpy" for this FMI 3 FMU')
    return PyfmiInstance(folder)


def _set_machines(instance: Instance, description: Any, grid: Grid) -> None:
    """The cached FMU holds the network alone."""
    reference = {variable.name: variable.valueReference for variable in description.modelVariables}
    for name, values in (("M", grid.inertia), ("D", grid.damping)):
        instance.set("Real", [reference[f"{name}[{i + 1}]"] for i in range(grid.size)], values.tolist())


def _only_step(case: Case, description: Any, place: str) -> float | None:
    """The sampling period, if the FMU cannot vary its step. Then nothing may fall between two samples."""
    if description.coSimulation.canHandleVariableCommunicationStepSize:
        return None
    period = case.simulation.sample_s
    times = {f"at_s of event {number}": event.at_s for number, event in enumerate(case.event, 1)}
    for key, time in {**times, "simulation.stop_s": case.simulation.stop_s}.items():
        if abs(time / period - round(time / period)) > SAME_INSTANT and time <= case.simulation.stop_s:
            raise InputError(
                f"{place}: the FMU cannot vary its step, and {key} is {time:g} s; "
                f"make it a multiple of sample_s = {period:g}"
            )
    return period
