"""The share of drawn starts that leave the band, under each barrier."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hertzguard.models.errors import InputError
from hertzguard.models.schema.control import BarrierKind
from hertzguard.models.schema.events import HostileLoad

from ..engine.loop import Progress
from ..judging.shares import exact_interval
from ..simulation import PlantKind, run_setup
from ..study import BARRIERS
from .modes import Mode
from .probes import Probes

_USUAL_STARTS, _FEWEST_STARTS = 100, 20
# Up to this many sources, a run costs little more than its fixed overhead.
_SMALL_GRID = 20


@dataclass(frozen=True)
class Share:
    """How the starts ended under one barrier.

    `unsafe` counts the runs that left the band, diverged or failed. The true share lies between `low` and
    `high` with 95% confidence (Clopper and Pearson). In `short_of_power` runs the limits held the barrier
    back. `own_eta` says that the case's η does not suit this barrier, which therefore chose its own.
    """

    plant: PlantKind
    barrier: BarrierKind
    runs: int
    unsafe: int
    diverged: int
    failed: int
    pole_slips: int
    short_of_power: int
    guaranteed: int
    share: float
    low: float
    high: float
    median_peak_df_hz: float
    peak_p_set_pu: float
    own_eta: bool


@dataclass(frozen=True)
class Starts:
    """The same `count` starts under every barrier. Start k has the seed `first_seed` + k, counted from 0."""

    kind: Literal["random", "hostile"]
    angle_spread_rad: float
    hostile_load: bool
    count: int
    first_seed: int
    shares: tuple[Share, ...]


def try_starts(probes: Probes, modes: Sequence[Mode], progress: Progress | None) -> Starts | None:
    """Each barrier on the FMU, and the paper's barrier on the linear model that it is made for."""
    case, size = probes.setup.case, probes.setup.grid.size
    count = case.validation.starts
    if count is None:
        count = max(round(_USUAL_STARTS * min(1, _SMALL_GRID / size)), _FEWEST_STARTS)
    if not count:
        return None
    kind: Literal["random", "hostile"] = "hostile" if case.simulation.start == "hostile" else "random"
    spread, seed = _spread(probes, modes), case.simulation.seed
    events = [(event, -1) for event in case.event if isinstance(event, HostileLoad)]
    events = [(event.model_copy(update={"at_s": 0.0}), channel) for event, channel in events]
    # Only the verdict is wanted, which rests on every sample however few are kept.
    drawn = {"start": kind, "angle_spread_rad": spread, "record_every": 1000}
    rows: list[tuple[PlantKind, BarrierKind]] = [("nonlinear", barrier) for barrier in BARRIERS]
    shares: list[Share] = []
    for plant, barrier in [*rows, ("linear", "linear")]:
        safety: dict[str, Any] = {"barrier": barrier}
        try:
            probes.prepare(events, safety=safety)
        except InputError:
            safety["eta"] = None
        tally: Counter[str] = Counter()
        peaks, effort = [], 0.0
        for index in range(count):
            setup = probes.prepare(events, safety=safety, simulation=drawn | {"seed": seed + index})
            run = run_setup(setup, plant)
            tally.update(unsafe=not run.safe, diverged=run.diverged, failed=run.failure is not None)
            tally.update(pole_slips=run.pole_slip is not None, guaranteed=run.guaranteed)
            tally.update(short_of_power=run.first_shortfall is not None)
            peaks.append(run.peak_df_hz)
            effort = max(effort, run.peak_p_set_pu)
            if progress:
                progress(len(shares) * count + index + 1, (len(rows) + 1) * count)
        low, high = exact_interval(tally["unsafe"], count)
        shares.append(
            Share(
                plant=plant,
                barrier=barrier,
                runs=count,
                share=tally["unsafe"] / count,
                low=low,
                high=high,
                median_peak_df_hz=float(np.median(peaks)),
                peak_p_set_pu=effort,
                own_eta="eta" in safety,
                **{name: int(total) for name, total in tally.items()},
            )
        )
    return Starts(kind, spread, bool(events), count, seed, tuple(shares))


def _spread(probes: Probes, modes: Sequence[Mode]) -> float:
    """The case's own spread, if it draws its start. Otherwise one that can swing a source across the band.

    An angle a in a mode of f Hz swings the frequency by a·f Hz.
    """
    settings, (low, high) = probes.setup.case.simulation, probes.setup.case.safety.band_hz
    fastest = max(mode.frequency_hz for mode in modes if (mode.network, mode.loop) == ("initial", "open"))
    if settings.start != "rest" or "angle_spread_rad" in settings.model_fields_set or not fastest:
        return settings.angle_spread_rad
    return min(float(f"{(high - low) / fastest:.2g}"), math.pi / 2)
