"""The state that a run starts from, and the random streams that a seed gives."""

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
        given = getattr(settings, key)
        if given is None:
            continue
        if len(given) != grid.size:
            raise InputError(
                f"{case.origin}: simulation.{key} has {len(given)} values; "
                f"give one for each of the {grid.size} sources"
            )
        state[:] = given
        if state[grid.stiff].any():
            raise InputError(f'{case.origin}: simulation.{key} moves a source of kind "grid"; give it 0')
    return theta, df
