"""The whole study of a case: the run, its linear twin, and the same scenario under each barrier."""

import json
from dataclasses import dataclass, field, replace
from typing import get_args

from hertzguard.controller.design import is_stable
from hertzguard.controller.design.cache import cached_text
from hertzguard.models.arrays import Vector
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.control import BarrierKind

from .advice.search import Advice, advise
from .engine.loop import Stages
from .engine.setup import Setup, prepare, without_gain
from .guarantee import Guarantee, find_guarantee, run_key
from .judging.comparison import differences
from .judging.result import Result
from .judging.stability import least_delay_margin, networks, settles
from .provenance import Provenance, provenance
from .simulation import run_setup
from .study_runs import StudyRuns
from .told_barriers import peaks_when_told, under_barrier

BARRIERS: tuple[BarrierKind, ...] = get_args(BarrierKind)
# The runs beside the main one are only drawn, so they keep about this many frequencies.
_SIDE_VALUES = 200_000
MOST_CHECKED_SOURCES = 200


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that `hertzguard run` reports.

    `barriers` holds the nonlinear run under each barrier, and `droop` the run with no gain and no barrier.
    They are thinned, and are left out where the main run failed. `links_needed` counts the directed links
    that the gain and each barrier need together. `stable_after_events` is about the linear sampled loop on
    the network that the breakers leave, and is None where no breaker moves.
    """

    setup: Setup
    nonlinear: Result
    linear: Result
    errors: dict[str, Vector]
    barriers: dict[BarrierKind, Result]
    droop: Result | None
    links_needed: dict[BarrierKind, int]
    delay_margin_s: float | None
    stable_after_events: bool | None
    cautions: tuple[str, ...] = ()
    """What a user's FMU gives cause to say, of any run."""
    plant_lost: str | None = None
    """The cause, if it crashed, exited or hung in any run."""
    guarantee: Guarantee | None = None
    """The largest load that is proved safe, and the least found that is not."""
    told_peaks_hz: dict[str, float | None] = field(default_factory=dict)
    """The peak under each barrier that computes the flow, if it is told of the breakers."""
    stable_before_events: bool | None = None
    """About the whole plant under the gain. It is None for a swing model, whose design has checked that."""
    stable_without_gain: bool | None = None
    """The same with no gain, where it is not stable with one."""
    made_from: Provenance = field(default_factory=Provenance)
    advice: Advice | None = None
    """What would help, if the run did not pass."""


def run_study(case: Case, stages: Stages = lambda name: None) -> Study:
    """Design, co-simulate and compare."""
    setup = prepare(case, progress=stages("Designing the gain"))
    made_from = provenance(case)
    runs = StudyRuns(stages)
    nonlinear = runs.main(setup)
    linear = run_setup(setup, "linear", progress=stages("Running the linear model"))
    barriers, droop = {}, None
    if nonlinear.failure is None:
        for kind in BARRIERS:
            if kind == case.safety.barrier:
                barriers[kind] = nonlinear
            elif run := runs.beside(_beside(setup, kind), f'barrier "{kind}"'):
                barriers[kind] = run
        droop = barriers.get("none")
        if setup.design.nonzeros:
            alone = prepare(without_gain(_beside(setup, "none").case), grid=setup.grid)
            droop = runs.beside(alone, "droop alone")
    stages("Finding the delay margin")
    grid, gain, period, model = setup.grid, setup.design.gain, case.simulation.sample_s, case.design.model
    before, *after = networks(setup)
    stable = settles(setup, before) if grid.devices and grid.size <= MOST_CHECKED_SOURCES else None
    stages("Proving and attacking")
    # A user's FMU that was lost in any run is not started again.
    guarantee = find_guarantee(setup, replace(nonlinear, plant_lost=runs.lost) if runs.lost else nonlinear)
    return Study(
        setup=setup,
        nonlinear=nonlinear,
        linear=linear,
        errors=differences(nonlinear, linear),
        barriers=barriers,
        droop=droop,
        links_needed={kind: len(links_needed(setup, kind)) for kind in BARRIERS},
        delay_margin_s=tolerated_delay(setup),
        stable_after_events=settles(setup, after[0]) if after and setup.design.nonzeros else None,
        cautions=(*runs.cautions, *nonlinear.cautions),
        plant_lost=runs.lost,
        guarantee=guarantee,
        told_peaks_hz=peaks_when_told(setup) if barriers else {},
        stable_before_events=stable,
        stable_without_gain=is_stable(grid, 0 * gain, period, model) if stable is False else None,
        made_from=made_from,
        advice=advise(setup, nonlinear, stages),
    )


def tolerated_delay(setup: Setup) -> float | None:
    """The delay margin on the network before the events or after them, whichever is less."""
    if not setup.design.nonzeros:
        return None
    text = cached_text(
        "delays", run_key(setup), lambda: json.dumps(least_delay_margin(setup, networks(setup)))
    )
    margin: float | None = json.loads(text)
    return margin


def links_needed(setup: Setup, barrier: BarrierKind) -> set[tuple[int, int]]:
    """The (sender, receiver) pairs that the gain and a barrier read.

    A barrier that computes the flow needs the angle of every source that its own is coupled to.
    """
    links, grid = set(setup.design.links), setup.grid
    if barrier in ("linear", "sine"):
        network = grid.admittance().tocoo()
        read = (network.row != network.col) & grid.controllable[network.row] & grid.moving()[network.col]
        read &= network.data != 0
        links |= set(zip(network.col[read].tolist(), network.row[read].tolist(), strict=True))
    return links


def _beside(setup: Setup, barrier: BarrierKind) -> Setup:
    return under_barrier(setup, barrier, 1 + setup.case.simulation.steps * setup.grid.size // _SIDE_VALUES)
