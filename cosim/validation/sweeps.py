"""The error of each linear model, against the angle spread and against the load step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from hertzguard.models.arrays import Indices, Vector
from hertzguard.models.build import build_grid
from hertzguard.models.grid import Grid
from hertzguard.models.linear import Linearisation, flow_jacobian
from hertzguard.models.schema.events import LoadStep
from hertzguard.models.start import random_stream

from ..engine.loop import Progress
from ..engine.setup import Setup
from ..judging.result import Result
from ..simulation import run_setup
from .modes import MODELS
from .probes import Probes
from .search import Limit, first_crossing

_DECADES = 3
_BARE = {"barrier": "none"}


@dataclass(frozen=True)
class Point:
    """The worst of the trials at one value of a sweep.

    `error_hz` is the largest difference in frequency between the plants. Where a run diverged or failed,
    `trouble` says so, and there is no error. `peak_df_hz` is the nonlinear plant's.
    """

    value: float
    model: Linearisation
    error_hz: float | None
    peak_df_hz: float
    trouble: str | None


@dataclass(frozen=True)
class Sweep:
    """Every value tried, in rising order, and the limit of each model. `sources` took the load steps."""

    quantity: Literal["angle spread", "load step"]
    unit: str
    trials: int
    points: tuple[Point, ...]
    limits: Mapping[Linearisation, Limit]
    sources: tuple[str, ...] = ()
    base_mva: float | None = None
    """Of a load step's values."""

    def at(self, model: Linearisation, value: float | None) -> Point | None:
        """The point that a limit names."""
        return next((point for point in self.points if (point.model, point.value) == (model, value)), None)


def sweep_angles(probes: Probes, progress: Progress | None) -> Sweep | None:
    """Starts at nominal frequency, with the largest angle so far above the smallest. One source has none."""
    case, grid = probes.setup.case, probes.setup.grid
    if grid.size == 1:
        return None
    patterns = _patterns(grid, case.simulation.seed, case.validation.trials)

    def trials(spread: float) -> list[Setup]:
        starts = ({"initial_theta": tuple(spread * pattern)} for pattern in patterns)
        return [probes.prepare(safety=_BARE, simulation=start) for start in starts]

    largest = case.validation.largest_spread_rad or np.pi / 2
    return Sweep("angle spread", "rad", len(patterns), *_sweep(probes, trials, largest, progress))


def _patterns(grid: Grid, seed: int, most: int) -> list[Vector]:
    """Some sources turned by 1 or by −1, and the others not at all, which strains the lines between them.

    The first patterns split the sources as the fastest mode does. Angles drawn evenly over the spread would
    flatter the model: their error can be several times smaller.
    """
    moving = np.flatnonzero(grid.moving())
    L, weight = flow_jacobian(grid).toarray()[np.ix_(moving, moving)], grid.inertia[moving] ** -0.5
    fastest = np.linalg.eigh((L + L.T) * np.outer(weight, weight))[1][:, -1]
    fastest *= np.sign(fastest[np.abs(fastest).argmax()])
    drawn = random_stream(seed, "start", 1).random((10 * most, len(moving))) < 0.5
    patterns: dict[tuple[float, ...], Vector] = {}
    for turned in (fastest > 0, fastest <= 0, *drawn):
        # Neither a lossy flow nor a limit is odd in the angles.
        for sign in (1, -1):
            pattern = np.zeros(grid.size)
            pattern[moving[turned]] = sign
            if np.ptp(pattern) and len(patterns) < most:
                patterns[tuple(pattern)] = pattern
    return list(patterns.values())


def sweep_loads(probes: Probes, progress: Progress | None) -> Sweep:
    """A load that connects at time 0, at each of the sources that the network holds most loosely."""
    case, grid = probes.setup.case, probes.setup.grid
    holding = np.abs(flow_jacobian(grid).diagonal())
    moving = np.flatnonzero(grid.moving())
    places = moving[np.argsort(holding[moving], kind="stable")[: case.validation.trials]]
    at_buses, channels = _at_terminals(probes, places)

    def trials(size: float) -> list[Setup]:
        # The channel places the load, so the bus is only a name.
        step = LoadStep(kind="load", bus="probe", pu=size)
        return [at_buses.prepare([(step, channel)], safety=_BARE) for channel in channels]

    largest = case.validation.largest_load_pu or _largest_load(probes, holding, places)
    names = tuple(grid.names[place] for place in places)
    return Sweep("load step", "p.u.", len(places), *_sweep(probes, trials, largest, progress), names)


def _at_terminals(probes: Probes, places: Indices) -> tuple[Probes, tuple[int, ...]]:
    """Probes with a channel for a load at each of these sources, which is one place in both plants.

    A source's own channel is behind its impedance in the swing model, and at its bus in a detailed plant.
    """
    case, grid = probes.setup.case, probes.setup.grid
    if case.plant.file or grid.supply is None or grid.detail is None or grid.detail.reduced:
        return probes, tuple(places.tolist())
    buses = (grid.supply.wiring.labels[grid.supply.sources[place]] for place in places)
    loads = tuple(LoadStep(kind="load", bus=bus, pu=0.0) for bus in buses)
    grid = build_grid(case.model_copy(update={"event": loads}))
    return replace(probes, setup=replace(probes.setup, grid=grid)), grid.channels


def _largest_load(probes: Probes, holding: Vector, places: Indices) -> float:
    """The load that pulls the loosest source about 1 rad, or all of them to half the nominal frequency."""
    grid = probes.setup.grid
    slowing = grid.nominal_hz / 2 * (grid.damping + grid.inertia / probes.run_s)[grid.moving()].sum()
    pulling = holding[places][holding[places] > 0].min(initial=np.inf)
    largest = pulling if grid.stiff.any() and np.isfinite(pulling) else min(pulling, slowing)
    return float(f"{min(largest / grid.voltage[places[0]] ** 2, 1e12):.2g}")


def _sweep(
    probes: Probes, trials: Callable[[float], list[Setup]], largest: float, progress: Progress | None
) -> tuple[tuple[Point, ...], dict[Linearisation, Limit]]:
    settings, grid = probes.setup.case.validation, probes.setup.grid
    # With equal operating angles the two models are one.
    distinct = MODELS if np.ptp(grid.angle) else MODELS[:1]
    values = [float(value) for value in largest * np.logspace(-_DECADES, 0, settings.points)]
    tried: dict[tuple[float, Linearisation], Point] = {}
    expected = len(distinct) * (len(values) + 7)

    def measure(value: float, models: tuple[Linearisation, ...]) -> None:
        tried.update({(value, point.model): point for point in _measure(value, trials(value), models)})
        if progress:
            progress(min(len(tried), expected), expected)

    def passes(model: Linearisation, value: float) -> bool:
        if (value, model) not in tried:
            measure(value, (model,))
        error = tried[value, model].error_hz
        return error is not None and error <= settings.tolerance_hz

    for value in values:
        measure(value, distinct)
    limits = {model: first_crossing(partial(passes, model), values) for model in distinct}
    for model in MODELS[len(distinct) :]:
        limits[model] = limits[MODELS[0]]
        tried |= {(value, model): replace(point, model=model) for (value, _), point in tried.items()}
    return tuple(point for _, point in sorted(tried.items())), limits


def _measure(value: float, trials: list[Setup], models: tuple[Linearisation, ...]) -> list[Point]:
    errors = dict.fromkeys(models, 0.0)
    troubles: dict[Linearisation, str | None] = dict.fromkeys(models)
    peak = 0.0
    for setup in trials:
        nonlinear = run_setup(setup)
        peak = max(peak, nonlinear.peak_df_hz)
        for model in models:
            troubles[model] = troubles[model] or _trouble(nonlinear, "nonlinear")
            if troubles[model]:
                continue
            design = setup.case.design.model_copy(update={"model": model})
            linear = run_setup(
                replace(setup, case=setup.case.model_copy(update={"design": design})), "linear"
            )
            troubles[model] = _trouble(linear, "linear")
            if not troubles[model]:
                errors[model] = max(errors[model], float(np.abs(nonlinear.trace.df - linear.trace.df).max()))
    return [Point(value, m, None if troubles[m] else errors[m], peak, troubles[m]) for m in models]


def _trouble(run: Result, plant: str) -> str | None:
    if run.collapse:
        return "the voltage collapsed"
    if run.diverged:
        return f"the {plant} run diverged"
    return None if run.completed else f"the {plant} run failed: {run.failure}"
