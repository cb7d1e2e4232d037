"""Everything that is settled before a run: the grid, the gain, the barrier and the certificate."""

from dataclasses import dataclass, replace

from hertzguard.controller.design import Design, design_gain
from hertzguard.controller.law import ControlLaw
from hertzguard.controller.proof.certificate import Certificate, certify_law
from hertzguard.controller.proof.exposure import Exposure, exposure
from hertzguard.controller.tuning import law_without_gain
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
    schedule = Schedule(case, grid)
    bounds = exposure(case, grid, schedule)
    # The design can take long, so every input that can be refused is checked before it.
    law = law_without_gain(case, grid, bounds)
    design = design or design_gain(case, grid, progress)
    law = replace(law, gain=design.gain)
    certificate = certify_law(case, law, bounds, df)
    return Setup(case, grid, plant, schedule, bounds, design, law, certificate, theta, df)


def without_gain(case: Case) -> Case:
    """The same case with its set-points left at P_eq."""
    return change_case(case, {"design": {"method": "none", "model": case.design.model}})
