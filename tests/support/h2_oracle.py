"""H2 costs and sampled loops straight from SciPy, with no code of the design."""

import numpy as np
from scipy import linalg, optimize, signal

from hertzguard.controller.design import design_gain
from hertzguard.models import build_grid, linearise, load_case


def designed(case="four-bus", events=(), sample_s=0.001, **design):
    """The grid and the design of a case with these [design] keys, by the fast method unless they say."""
    changes = {f"design.{key}": value for key, value in ({"method": "fast"} | design).items()}
    case = load_case(
        case, changes | {"simulation.sample_s": sample_s} | ({"event": events} if events else {})
    )
    grid = build_grid(case)
    return grid, design_gain(case, grid)


def paper_system(grid):
    model = linearise(grid)
    return model.A, model.B1, model.B2, np.eye(2 * grid.size), np.eye(grid.size)


def mass_chain(masses):
    zero, one = np.zeros((masses, masses)), np.eye(masses)
    force = np.vstack([zero, one])
    springs = linalg.toeplitz([2, -1] + [0] * (masses - 2))
    return np.block([[zero, one], [-springs, zero]]), force, force, np.eye(2 * masses), 10 * one


def riccati_gain(system):
    A, _, B2, Q, R = system
    return np.linalg.solve(R, B2.T @ linalg.solve_continuous_are(A, B2, Q, R))


def cost_and_gradient(system, K):
    A, B1, B2, Q, R = system
    closed = A - B2 @ K
    if np.linalg.eigvals(closed).real.max() >= -1e-9:
        return np.inf, 0 * K
    P = linalg.solve_continuous_lyapunov(closed.T, -Q - K.T @ R @ K)
    L = linalg.solve_continuous_lyapunov(closed, -B1 @ B1.T)
    return np.trace(B1.T @ P @ B1), 2 * (R @ K - B2.T @ P) @ L


def h2_cost(system, K):
    return cost_and_gradient(system, K)[0]


def least_cost(system, start, pattern):
    """The cost of the best gain on a pattern, by BFGS from a stable start."""

    def objective(values):
        K = np.zeros(pattern.shape)
        K[pattern] = values
        cost, gradient = cost_and_gradient(system, K)
        return min(cost, 1e9), gradient[pattern]

    return optimize.minimize(objective, start[pattern], jac=True, method="BFGS").fun


def sampled_radius(grid, gain, sample_s, delay=0):
    """The spectral radius of the held loop, with one more copy of the state for each sample of delay."""
    model, n = linearise(grid), 2 * grid.size
    step, push, *_ = signal.cont2discrete((model.A, model.B2, np.eye(n), 0 * model.B2), sample_s)
    local = gain * np.tile(np.eye(grid.size), 2)
    loop = np.eye(n * (delay + 1), k=-n)
    loop[:n, :n] = step - push @ local
    loop[:n, -n:] -= push @ (gain - local)
    return np.abs(np.linalg.eigvals(loop)).max()
