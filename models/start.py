"""What a run starts from: its state, its plant's true parameters, and its random streams."""

from dataclasses import replace
from typing import Literal

import numpy as np

from .arrays import Vector
from .errors import InputError
from .grid import Grid
from .schema.case import Case

_STREAMS = {"start": 0, "load": 1, "loss": 2, "noise": 3}


def random_stream(
    seed: int, purpose: Literal["start", "load", "loss", "noise"], index: int = 0
) -> np.random.Generator:
    """Independent numbers for each purpose, so that adding noise to a case does not move its start."""
    return np.random.default_rng([seed, _STREAMS[purpose], index])


def initial_state(case: Case, grid: Grid) -> tuple[Vector, Vector]:
    """theta and df at time 0. A stiff source starts, and stays, at zero."""
    settings = case.simulation
    theta, df = np.zeros(grid.size), np.zeros(grid.size)
    if settings.start != "rest":
        random = random_stream(settings.seed, "start")
        theta = random.uniform(0, settings.angle_spread_rad, grid.size)
        band = case.safety.band_hz
        df = (
            random.choice(band, grid.size)
            if settings.start == "hostile"
            else random.uniform(*band, grid.size)
        )
        theta[grid.stiff] = df[grid.stiff] = 0
    for key, state in (("initial_theta", theta), ("initial_df", df)):
        if (given := _for_each_source(case, grid, key, stiff=0)) is not None:
            state[:] = given
    if np.abs(df).max() > grid.nominal_hz:
        raise InputError(
            f"{case.origin}: simulation.initial_df has {np.abs(df).max():g}; "
            "it must be a deviation from nominal frequency, such as 0.1"
        )
    return theta, df


def true_grid(case: Case, grid: Grid) -> Grid:
    """The grid as the plant has it, which differs from the controller's by the case's scales of M and D."""
    inertia, damping = (
        _for_each_source(case, grid, key, stiff=1) for key in ("inertia_scale", "damping_scale")
    )
    if inertia is None and damping is None:
        return grid
    return replace(
        grid,
        inertia=grid.inertia * (1 if inertia is None else inertia),
        damping=grid.lags.droop + (grid.damping - grid.lags.droop) * (1 if damping is None else damping),
    )


def _for_each_source(case: Case, grid: Grid, key: str, stiff: float) -> Vector | None:
    given = getattr(case.simulation, key)
    if given is None:
        return None
    place = f"{case.origin}: simulation.{key}"
    if len(given) != grid.size:
        raise InputError(f"{place} has {len(given)} values; give one for each of the {grid.size} sources")
    values = np.array(given, dtype=float)
    if (values[grid.stiff] != stiff).any():
        raise InputError(f'{place} changes a source of kind "grid", which is stiff; give it {stiff:g}')
    return values
