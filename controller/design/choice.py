"""From a case to its gain."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hertzguard.models.grid import Grid
from hertzguard.models.linear import linearise
from hertzguard.models.schema.case import Case

from .admm import admm_path
from .h2 import ClosedLoop, Problem, dense_gain
from .result import Design, PathPoint


def design_gain(case: Case, grid: Grid, progress: Callable[[int, int], None] | None = None) -> Design:
    """The gain that the case's [design] asks for. `progress` is called with (done, total)."""
    settings, n = case.design, grid.size
    if settings.method == "none" or not grid.controllable.any():
        return Design(grid.names, "none", 0.0, sparse.csr_array((n, 2 * n)), None, None, ())
    model = linearise(grid, settings.model)
    states, inputs = np.flatnonzero(np.tile(~grid.stiff, 2)), np.flatnonzero(grid.controllable)
    problem = Problem(
        model.A[np.ix_(states, states)],
        model.B1[states],
        model.B2[np.ix_(states, inputs)],
        np.eye(len(states)),
        np.eye(len(inputs)),
    )
    dense = ClosedLoop(problem, dense_gain(problem))
    gammas = (settings.gamma * np.logspace(-3, 0, 50 if n <= 10 else 2)).tolist()
    path = []
    for gamma, loop in zip(gammas, admm_path(dense, gammas), strict=True):
        gain = np.zeros((n, 2 * n))
        gain[np.ix_(inputs, states)] = loop.K
        path.append(PathPoint(gamma, gain, loop.cost))
        if progress:
            progress(len(path), len(gammas))
    last = path[-1]
    return Design(grid.names, settings.method, last.gamma, last.gain, last.h2_cost, dense.cost, tuple(path))
