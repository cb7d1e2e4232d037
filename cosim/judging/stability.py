"""What a run can be too short to show: that the loop under its gain does not settle."""

from functools import lru_cache

import numpy as np

from hertzguard.controller.design import Design, delay_margin
from hertzguard.controller.design.stability import SLOWEST_DECAY, checked_gain, held_plant
from hertzguard.models.grid import Grid
from hertzguard.models.linear import Linearisation
from hertzguard.models.schedule import breakers_after

from ..engine.setup import Setup
from .criterion import Criterion, measured

Breakers = tuple[float, ...]
# In 1/s. Rounding can put a mode that only stands still, as an integrator's does, a little above zero.
_SLOWEST_GROWTH = 1e-5


def instabilities(setup: Setup) -> list[Criterion]:
    """A broken criterion if the linearised loop is unstable, before the events or after them."""
    if not setup.design.nonzeros:
        return []
    growth = max(_growth(*_loop(setup, each)) for each in networks(setup))
    if growth > _SLOWEST_GROWTH:
        return [measured("stability", "Growth of an unstable mode", "1/s", 0, (growth, None, None))]
    if delay_s := setup.case.communication.delay_s:
        margin = least_delay_margin(setup, [each for each in networks(setup) if settles(setup, each)])
        if margin is not None and delay_s > margin * (1 + 1e-9):
            return [measured("delay", "Delay on the links", "s", margin, (delay_s, None, None))]
    return []


def networks(setup: Setup) -> list[Breakers]:
    """That before the events, and then that after them if it differs."""
    both = setup.grid.undisturbed, breakers_after(setup.case, setup.grid)
    return list(dict.fromkeys(map(tuple, both)))


def settles(setup: Setup, breakers: Breakers) -> bool:
    """Whether every mode of the linearised plant decays under the gain."""
    return _growth(*_loop(setup, breakers)) < -SLOWEST_DECAY


def least_delay_margin(setup: Setup, among: list[Breakers]) -> float | None:
    """On any of these networks, or None where it is computed for none."""
    margins = (_delay_margin(*_loop(setup, each)) for each in among)
    return min((margin for margin in margins if margin is not None), default=None)


def _loop(setup: Setup, breakers: Breakers) -> tuple[Grid, Design, float, Linearisation, Breakers]:
    return setup.grid, setup.design, setup.case.simulation.sample_s, setup.case.design.model, breakers


# The runs of a study or a campaign share their grid and design, which are keys by their identity.
@lru_cache(maxsize=4)
def _growth(grid: Grid, design: Design, sample_s: float, model: Linearisation, breakers: Breakers) -> float:
    plant = held_plant(grid, sample_s, model, np.array(breakers))
    return plant.growth(checked_gain(grid, design.gain, sample_s))


@lru_cache(maxsize=4)
def _delay_margin(
    grid: Grid, design: Design, sample_s: float, model: Linearisation, breakers: Breakers
) -> float | None:
    return delay_margin(grid, design.gain, sample_s, model, np.array(breakers))
