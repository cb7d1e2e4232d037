"""Everything that is settled before a run: the grid, the gain, the barrier and the certificate."""

from dataclasses import dataclass, replace

from hertzguard.controller.design import Design, design_gain
from hertzguard.controller.law import ControlLaw
from hertzguard.controller.proof.certificate import Certificate, certify_tuning
from hertzguard.controller.proof.exposure import Exposure
from hertzguard.controller.tuning import tune
from hertzguard.models.arrays import Vector
from hertzguard.models.build import build_grid
from hertzguard.models.casefile import change_case
from hertzguard.models.grid import Grid
from hertzguard.models.schedule import Schedule
from hertzguard.models.schema.case import Case
from hertzguard.models.start import initial_state, true_grid

from .loop import Progress


@dataclass(frozen=True, eq=False)
class Setup:
    """A case made ready to run, from the starting state `theta`, `df`.

    The controller and the linear model know `grid`, and the FMU simulates `plant_grid`.
    """

    case: Case
    grid: Grid
    plant_grid: Grid
    schedule: Schedule
    exposure: Exposure
    design: Design
    law: ControlLaw
    certificate: Certificate
    theta: Vector
    df: Vector


def prepare(
    case: Case, *, grid: Grid | None = None, design: Design | None = None, progress: Progress | None = None
) -> Setup:
    """Set a case up. Pass the `grid` or the `design` of an earlier setup where they stay the same."""
    grid = grid or build_grid(case)
    theta, df = initial_state(case, grid)
    plant = true_grid(case, grid)
    # The design can take long, so every input that can be refused is checked before it.
    tuning = tune(case, grid)
    design = design or design_gain(case, grid, progress)
    law, certificate = replace(tuning.law, gain=design.gain), certify_tuning(tuning, df)
    return Setup(case, grid, plant, tuning.schedule, tuning.exposure, design, law, certificate, theta, df)


def without_gain(case: Case) -> Case:
    """The same case with its set-points left at P_eq."""
    return change_case(case, {"design": {"method": "none", "model": case.design.model}})
