"""The swing equations under SciPy's integrator, as a reference for other tools."""

import itertools

import numpy as np
from random_cases import textbook_machines, textbook_power
from scipy.integrate import solve_ivp


def integrate(slope, start, times, breaks=()):
    """The state at each of `times`. `slope(t, state, middle)` is also told the middle of its stretch."""
    states = np.empty((len(times), len(start)))
    for begin, end in itertools.pairwise(sorted({0.0, *breaks, times[-1]})):
        middle = ((begin + end) / 2,)
        run = solve_ivp(
            slope, (begin, end), start, "DOP853", args=middle, dense_output=True, rtol=1e-12, atol=1e-13
        )
        inside = (times >= begin) & (times <= end)
        if inside.any():
            states[inside] = run.sol(times[inside]).T
        start = run.y[:, -1]
    return states


def textbook_df(data, theta, df, times, push=0.0, load=lambda time: 0.0, breaks=()):
    """df of a `random_case`, with no code of the product. `load` is constant between the `breaks`."""
    inertia, damping = textbook_machines(data)
    p_set = textbook_power(data, 0.0, 0.0) + push

    def slope(time, state, middle):
        theta, df = state.reshape(2, -1)
        power = textbook_power(data, theta, load(middle))
        return np.concatenate([2 * np.pi * df, (p_set - damping * df - power) / inertia])

    return integrate(slope, np.concatenate([theta, df]), times, breaks)[:, len(df) :]


def grid_df(grid, theta, df, times, disturbance, breaks):
    """df of any grid with its set-points at P_eq. `disturbance(time, middle)` is smooth between `breaks`."""

    def slope(time, state, middle):
        theta, df = state.reshape(2, -1)
        inputs = disturbance(time, middle)
        moving = grid.online(inputs) & ~grid.stiff
        excess = grid.p_eq - grid.damping * df - grid.power(theta, inputs)
        return np.concatenate([2 * np.pi * df * moving, excess / grid.inertia * moving])

    return integrate(slope, np.concatenate([theta, df]), times, breaks)[:, grid.size :]
