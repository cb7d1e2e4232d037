"""A fair trial for the barriers that compute the flow: the same run, with each told of the breakers."""

import json
from dataclasses import replace

import numpy as np

from hertzguard.controller.design.cache import cached_text
from hertzguard.models.casefile import change_case
from hertzguard.models.errors import InputError
from hertzguard.models.schema.control import BarrierKind

from .engine.quick import quick_stepper
from .engine.setup import Setup, prepare
from .guarantee import run_key
from .simulation import run_stepper

MODELLED: tuple[BarrierKind, ...] = ("linear", "sine")
# Being told needs the Python controller, and a link between every two sources.
MOST_SOURCES = 30


def peaks_when_told(setup: Setup) -> dict[str, float | None]:
    """The peak of each such barrier, or None where its run fails. It is empty where no breaker moves."""
    case, grid = setup.case, setup.grid
    moves = any(channel >= 0 and grid.breakers[channel] for channel in grid.channels)
    if not moves or case.safety.knows_breakers or case.plant.file is not None or grid.size > MOST_SOURCES:
        return {}
    text = cached_text(
        "told", run_key(setup), lambda: json.dumps({kind: _peak(setup, kind) for kind in MODELLED})
    )
    return dict(json.loads(text))


def under_barrier(setup: Setup, barrier: BarrierKind, every: int) -> Setup:
    """The same scenario under another barrier, with a tuning of its own where the case's does not suit it."""
    case = change_case(setup.case, {"safety.barrier": barrier, "simulation.record_every": every})
    try:
        return prepare(case, grid=setup.grid, design=setup.design)
    except InputError:
        chosen = dict.fromkeys(("safety.eta", "safety.source_eta", "safety.source_margin_pu"))
        return prepare(change_case(case, chosen), grid=setup.grid, design=setup.design)


def _peak(setup: Setup, barrier: BarrierKind) -> float | None:
    setup = under_barrier(setup, barrier, setup.case.simulation.steps)
    setup = replace(setup, law=replace(setup.law, barrier=replace(setup.law.barrier, told=True)))
    with quick_stepper(setup) as stepper:
        result = run_stepper(setup, stepper)
    return result.peak_df_hz if result.completed and np.isfinite(result.peak_df_hz) else None
