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

# In 1/s. Rounding can put a mode that only stands still, as an integrator's does, a little above zero.
_SLOWEST_GROWTH = 1e-5


def instabilities(setup: Setup) -> list[Criterion]:
    """A broken criterion if the linearised loop is unstable, before the events or after them."""
    case, grid = setup.case, setup.grid
    if not setup.design.nonzeros:
        return []
    networks = dict.fromkeys(tuple(each) for each in (grid.undisturbed, breakers_after(case, grid)))
    loops = [(grid, setup.design, case.simulation.sample_s, case.design.model, each) for each in networks]
    growth = max(_growth(*loop) for loop in loops)
    if growth > _SLOWEST_GROWTH:
        return [measured("stability", "Growth of an unstable mode", "1/s", 0, (growth, None, None))]
    if delay_s := case.communication.delay_s:
        margins = (_delay_margin(*loop) for loop in loops if _growth(*loop) < -SLOWEST_DECAY)
        margin = min((each for each in margins if each is not None), default=np.inf)
        if delay_s > margin * (1 + 1e-9):
            return [measured("delay", "Delay on the links", "s", margin, (delay_s, None, None))]
    return []


# The runs of a study or a campaign share their grid and design, which are keys by their identity.
@lru_cache(maxsize=4)
def _growth(
    grid: Grid, design: Design, sample_s: float, model: Linearisation, breakers: tuple[float, ...]
) -> float:
    plant = held_plant(grid, sample_s, model, np.array(breakers))
    return plant.growth(checked_gain(grid, design.gain, sample_s))


@lru_cache(maxsize=4)
def _delay_margin(
    grid: Grid, design: Design, sample_s: float, model: Linearisation, breakers: tuple[float, ...]
) -> float | None:
    return delay_margin(grid, design.gain, sample_s, model, np.array(breakers))
