"""Opening an FMU, the user's or the case's own, as a plant with mapped variables."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hertzguard.fmu.build import unpacked_plant
from hertzguard.fmu.plant import machine_values
from hertzguard.models.arrays import Vector
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.schedule import Schedule
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.simulation import SAME_INSTANT

from .archive import find_library, read_description, unpack
from .instance import CallFailure, FmpyInstance, Instance, Log
from .mapped_plant import MappedPlant
from .pyfmi_plant import PyfmiInstance, require_pyfmi
from .variable_map import link_variables

# A finer run takes this many times the steps, and asks a solver for this many times the accuracy.
FINER_STEPS, FINER_TOLERANCE = 2, 100


def place_of(case: Case) -> str:
    """The beginning of a message about the case's FMU."""
    return f"{case.origin}: " + (f"plant.file {case.plant.file}" if case.plant.file else "the plant FMU")


def open_mapped_plant(
    case: Case, grid: Grid, theta: Vector, df: Vector, *, finer: bool = False
) -> MappedPlant:
    """The FMU of `plant.file`, or else the grid's own, under `plant.backend` and in this process."""
    place, settings = place_of(case), case.plant
    if case.plant.backend == "pyfmi":
        require_pyfmi(case.origin)
    with ExitStack() as resources:
        if case.plant.file is None:
            folder = unpacked_plant(grid)
        else:
            for key in ("inertia_scale", "damping_scale"):
                if getattr(case.simulation, key) is not None:
                    raise InputError(f"{place}: simulation.{key} cannot change your own FMU; take it out")
            scratch = tempfile.TemporaryDirectory(prefix="hertzguard-", ignore_cleanup_errors=True)
            folder = Path(resources.enter_context(scratch))
            unpack(case.plant.file, folder, place)
        description = read_description(folder, place)
        interface = _interface(case, description, place)
        library = find_library(folder, description, interface.modelIdentifier, place)
        links = link_variables(case, grid, description, place)
        exchange = interface is description.modelExchange
        only_step = None if exchange else _only_step(case, grid, description, place)
        if finer and only_step:
            raise InputError(f"{place}: the FMU cannot vary its step")
        try:
            instance = _instantiate(case, folder, library, description, exchange, finer)
            resources.callback(instance.close)
            if case.plant.file is None:
                _set_machines(instance, description, grid)
            plant = MappedPlant(
                grid,
                instance,
                links,
                substeps=settings.substeps,
                finer=FINER_STEPS if finer else 1,
                only_step=only_step,
                place=place,
            )
            plant.start(theta, df, settings.angles)
            if settings.file:
                plant.watch(case.simulation.stop_s)
        except CallFailure as error:
            raise InputError(f"{place}: the FMU does not start: {error}") from error
        plant.resources = resources.pop_all()
        return plant


def _interface(case: Case, description: Any, place: str) -> Any:
    """fmpy's description of the interface to use."""
    offered = {"co-simulation": description.coSimulation, "model-exchange": description.modelExchange}
    kind: str = case.plant.interface or ("co-simulation" if description.coSimulation else "model-exchange")
    if not offered[kind]:
        raise InputError(f'{place}: it does not offer "{kind}"; take plant.interface out')
    if case.plant.backend == "pyfmi" and (kind, description.fmiVersion) != ("co-simulation", "2.0"):
        raise InputError(f'{place}: PyFMI co-simulates FMI 2 only; set backend = "fmpy" for this FMU')
    return offered[kind]


def _instantiate(
    case: Case, folder: Path, library: Path, description: Any, exchange: bool, finer: bool
) -> Instance:
    log = Log(echo=case.plant.file is not None)
    if exchange:
        from .model_exchange import TOLERANCE, ModelExchangeInstance

        return ModelExchangeInstance(folder, library, description, log, TOLERANCE / FINER_TOLERANCE**finer)
    if case.plant.backend == "pyfmi":
        return PyfmiInstance(folder, log)
    return FmpyInstance(folder, library, description, log)


def _set_machines(instance: Instance, description: Any, grid: Grid) -> None:
    """The cached FMU holds the network alone."""
    reference = {variable.name: variable.valueReference for variable in description.modelVariables}
    for name, values in zip("MD", machine_values(grid), strict=True):
        instance.set("Real", [reference[f"{name}[{i + 1}]"] for i in range(grid.size)], values.tolist())


def _only_step(case: Case, grid: Grid, description: Any, place: str) -> float | None:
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
    for change in Schedule(case, grid).changes():
        if change.offset:
            raise InputError(
                f"{place}: the FMU cannot vary its step, and an event changes at {change.time:g} s, between "
                "two samples; shorten sample_s until each ramp and profile is gentle over one period"
            )
    return period
