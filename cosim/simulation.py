"""One closed-loop run of a case."""

from contextlib import closing
from dataclasses import replace
from typing import Literal

from hertzguard.controller.block import Controller, Feedback
from hertzguard.controller.proof.certificate import Certificate
from hertzguard.models.errors import InputError
from hertzguard.models.schema.case import Case

from .engine.loop import Progress, run_loop
from .engine.setup import Setup, prepare, without_gain
from .engine.stepper import PythonStepper, Stepper
from .judging.judge import Judge
from .judging.result import Result
from .plants.hang import Hung
from .plants.interface import Plant
from .plants.linear_plant import LinearPlant
from .plants.selection import open_plant

PlantKind = Literal["nonlinear", "linear"]


def simulate(case: Case, *, plant: PlantKind = "nonlinear", controller: Feedback | None = None) -> Result:
    """Run a case in closed loop: on its FMU, or on the linear model that the gain is designed on.

    `controller(time, theta, df, P)` returns each source's P_set, in place of the designed P_eq − K x. The
    case's barrier and limits still act on it; set `safety.barrier` to "none" to run it bare.
    """
    if not isinstance(case, Case):
        raise InputError(f"simulate takes a Case, not {type(case).__name__}; make one with load_case")
    if plant not in ("nonlinear", "linear"):
        raise InputError(f'plant is {plant!r}; it must be "nonlinear" or "linear"')
    if controller is not None:
        case = without_gain(case)
    return run_setup(prepare(case), plant, controller)


def run_setup(
    setup: Setup,
    plant: PlantKind = "nonlinear",
    feedback: Feedback | None = None,
    progress: Progress | None = None,
    *,
    finer: bool = False,
    charted: bool = False,
) -> Result:
    """Run a prepared case with the Python controller block. `finer` is as for `open_plant`.

    With `charted`, the trace keeps the extremes of every signal that a report draws.
    """
    opened: Plant
    if plant == "linear":
        # The linear model runs the controller as designed for it, so its barrier knows the linear flow.
        if setup.law.barrier.kind == "sine":
            barrier = replace(setup.law.barrier, kind="linear")
            setup = replace(setup, law=replace(setup.law, barrier=barrier))
        setup = replace(setup, certificate=Certificate(("the proof is about the nonlinear plant",)))
        opened = LinearPlant(setup.grid, setup.theta, setup.df, setup.case.design.model)
    else:
        opened = open_plant(setup.case, setup.plant_grid, setup.theta, setup.df, finer=finer)
    with closing(opened):
        stepper = PythonStepper(Controller(setup.law, feedback), opened, setup.schedule.hostility)
        result = run_stepper(setup, stepper, progress, charted=charted)
        return _with_findings(result, opened) if plant == "nonlinear" and setup.case.plant.file else result


def _with_findings(result: Result, plant: Plant) -> Result:
    """Add what the end of a user's FMU shows. A run whose signals disagree has not run to its end."""
    from .plants.child_plant import ChildPlant

    assert isinstance(plant, ChildPlant)
    found = plant.finish()
    failure = result.failure or found.failure
    completed = result.completed and not failure
    result = replace(
        result, failure=failure, completed=completed, cautions=found.cautions, plant_lost=plant.lost
    )
    if plant.interrupted:
        raise Hung(str(plant.lost), result)
    return result


def run_stepper(
    setup: Setup, stepper: Stepper, progress: Progress | None = None, *, charted: bool = False
) -> Result:
    """Drive any closed loop through the case's events, and judge it."""
    judge = Judge(setup, stepper.signals, charted=charted)
    return judge.result(run_loop(stepper, setup.grid, setup.case.simulation, setup.schedule, judge, progress))
