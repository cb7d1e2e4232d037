"""Stepping the plant of a case with no controller."""

import importlib.util
from contextlib import closing

import numpy as np
import pytest

from hertzguard.cosim.plants.selection import open_plant
from hertzguard.models import build_grid
from hertzguard.models.start import initial_state

needs_pyfmi = pytest.mark.skipif(
    not importlib.util.find_spec("pyfmi"), reason="PyFMI is not installed; it comes from conda-forge"
)


def opened(case):
    grid = build_grid(case)
    return closing(open_plant(case, grid, *initial_state(case, grid)))


def open_loop_outputs(case, steps, step=0.001, push=0.0, disturbance=None):
    """[theta, df, P, df_low, df_high] at time 0 and after each step, as an array of steps + 1 × 5 × n."""
    with opened(case) as plant:
        rows = [plant.signals.outputs.copy()]
        plant.signals.p_set[:] += push
        if disturbance is not None:
            plant.signals.disturbance[:] = disturbance
            plant.disturbed()
        for count in range(steps):
            plant.advance(count * step, step)
            rows.append(plant.signals.outputs.copy())
    return np.reshape(rows, (steps + 1, 5, -1))
