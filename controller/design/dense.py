"""The best gain that may use every link, from which each sparse one is pared."""

from dataclasses import replace

import numpy as np

from .formulation import Posed
from .h2 import ClosedLoop, dense_loop
from .polish import polish

MOST_STARTS = 12


def densest(posed: Posed) -> ClosedLoop | None:
    """The dense loop of least cost, or None where no stable one is found.

    A gain cannot read a governor's or an actuator's state, and no Riccati equation solves that problem. So
    Newton's method finds a local optimum. It starts from the gain for the same grid with no lags, made
    gentler for as long as that lowers the cost with them.
    """
    if not posed.problem.hidden:
        return dense_loop(posed.problem)
    best = None
    for step in range(MOST_STARTS):
        prompt = dense_loop(replace(posed.prompt, R=posed.prompt.R * 10.0**step))
        if prompt is None:
            break
        trial = ClosedLoop(posed.problem, prompt.K)
        if best and trial.cost >= best.cost:
            break
        best = trial if trial.stable else None
    return best and polish(best, np.ones(best.K.shape, dtype=bool))
