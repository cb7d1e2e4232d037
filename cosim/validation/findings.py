"""The whole validation of a case."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hertzguard.models.build import build_grid
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.linear import Linearisation
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.simulation import periods_in
from hertzguard.models.storage import staged_folder

from ..engine.loop import Stages
from ..engine.setup import prepare
from ..provenance import provenance
from . import explanation, report
from .modes import JacobianCheck, Mode, examine, examine_plant
from .plant_modes import PlantMode
from .probes import Probes
from .proved_error import ProvedError, prove_error
from .starts import Starts, try_starts
from .sweeps import Sweep, sweep_angles, sweep_loads

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SOURCES = 500
# Both plants keep every sample of a run, for every source.
MOST_RUN_VALUES = 5_000_000
_TIME_CONSTANTS, _SHORTEST_S, _LONGEST_S, _FEWEST_SAMPLES = 3, 1.0, 10.0, 20


@dataclass(frozen=True, repr=False)
class Validation:
    """How far the linear models of a case can be trusted. `model` is the one that the gain is designed on.

    `jacobian` is empty where the plant is the user's own FMU, or has devices. A single source has no
    `angle` sweep, and `starts` is None where none were asked for. Every run lasted `run_s`.
    `plant_modes` are the whole plant's, whose linearisation misses the FMU's by `plant_jacobian_error`.
    """

    case: str
    model: Linearisation
    tolerance_hz: float
    band_hz: tuple[float, float]
    run_s: float
    jacobian: tuple[JacobianCheck, ...]
    modes: tuple[Mode, ...]
    angle: Sweep | None
    load: Sweep
    starts: Starts | None
    assumptions: tuple[str, ...]
    proved: ProvedError | None = None
    plant_modes: tuple[PlantMode, ...] = ()
    plant_jacobian_error: float | None = None
    devices: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    own_plant: bool = False
    inputs: tuple[dict[str, str], ...] = ()
    """Each input's `file` name and `sha256`."""

    @property
    def sweeps(self) -> tuple[Sweep, ...]:
        """The sweeps that were made."""
        return (self.angle, self.load) if self.angle else (self.load,)

    def save(self, out: str | os.PathLike[str]) -> Path:
        """Write the files of `hertzguard validate`. Returns their folder."""
        report.save(self, Path(out))
        return Path(out)

    def plot(self) -> "list[Axes]":
        """Draw each model's error along each sweep with pyplot. Returns the panels."""
        from .figures import plot

        return plot(self)

    def __str__(self) -> str:
        return report.text(self)

    def __repr__(self) -> str:
        return f"<Validation of {self.case}. {explanation.answer(self)}>"

    def _repr_html_(self) -> str:
        return report.for_notebook(self)


def validate(
    case: Case, stages: Stages = lambda name: None, *, out: str | os.PathLike[str] | None = None
) -> Validation:
    """Compare the linear models of a case with its FMU, as the case's [validate] section asks.

    With `out`, the files of `hertzguard validate` go to that folder.
    """
    if not isinstance(case, Case):
        raise InputError(f"validate takes a Case, not {type(case).__name__}; make one with load_case")
    # A folder that cannot be written to shows before the long work.
    with nullcontext() if out is None else staged_folder(Path(out)):
        found = _findings(case, stages)
    if out is not None:
        stages("Writing the report")
        found.save(out)
    return found


def _findings(case: Case, stages: Stages) -> Validation:
    grid = build_grid(case)
    _refuse_unfit(case, grid)
    setup = prepare(case, grid=grid, progress=stages("Designing the gain"))
    stages("Finding the modes")
    jacobian, modes = examine(setup)
    plant_error, whole_modes = examine_plant(setup)
    probes = Probes(setup, case.validation.run_s or _run_length(case, grid, modes))
    return Validation(
        case=case.name,
        model=case.design.model,
        tolerance_hz=case.validation.tolerance_hz,
        band_hz=case.safety.band_hz,
        run_s=probes.run_s,
        jacobian=jacobian,
        modes=modes,
        angle=sweep_angles(probes, stages("Sweeping the angle spread")),
        load=replace(sweep_loads(probes, stages("Sweeping the load step")), base_mva=grid.base_mva),
        starts=try_starts(probes, modes, stages("Trying starts under each barrier")),
        assumptions=grid.assumptions,
        proved=prove_error(setup, case.validation.tolerance_hz),
        plant_modes=whole_modes,
        plant_jacobian_error=plant_error,
        devices=tuple(sorted(grid.devices)),
        cautions=grid.cautions,
        own_plant=case.plant.file is not None,
        inputs=tuple(provenance(case).inputs),
    )


def _longest_run(case: Case, grid: Grid) -> float:
    return MOST_RUN_VALUES // grid.size * case.simulation.sample_s


def _refuse_unfit(case: Case, grid: Grid) -> None:
    if grid.size > MOST_SOURCES:
        raise InputError(
            f"{case.origin}: the grid has {grid.size:,} sources, and validate takes up to {MOST_SOURCES}; "
            "hertzguard run compares the two plants at any size"
        )
    if grid.stiff.all():
        raise InputError(f'{case.origin}: every source is of kind "grid"; add a generator or an inverter')
    run_s, period = case.validation.run_s, case.simulation.sample_s
    if run_s is not None and not period <= run_s <= _longest_run(case, grid):
        raise InputError(
            f"{case.origin}: validate.run_s is {run_s:g}; with this grid and sampling period it must lie "
            f"between {period:g} and {_longest_run(case, grid):g} s"
        )


def _run_length(case: Case, grid: Grid, modes: Sequence[Mode]) -> float:
    """A drift of phase gives its largest error after about one time constant, so a few cover it."""
    # A set-point at its limit leaves the loop open.
    limited = bool(case.reserve) or np.isfinite([grid.p_min, grid.p_max, grid.ramp]).any()
    acting = [mode for mode in modes if mode.network == "initial" and mode.damping_ratio is not None]
    if not limited:
        acting = [mode for mode in acting if mode.loop == "closed"] or acting
    slowest = min((-mode.real_per_s for mode in acting), default=0.0)
    seconds = float(f"{_TIME_CONSTANTS / max(slowest, _TIME_CONSTANTS / _LONGEST_S):.2g}")
    seconds, period = max(seconds, _SHORTEST_S), case.simulation.sample_s
    samples = max(periods_in(min(seconds, _longest_run(case, grid)), period), _FEWEST_SAMPLES)
    return float(f"{samples * period:.12g}")
