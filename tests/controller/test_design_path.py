import os
from pathlib import Path

import numpy as np
import pytest
from h2_oracle import h2_cost, least_cost, mass_chain, paper_system, riccati_gain
from scipy import linalg

from hertzguard.controller.design import sparsity_path
from hertzguard.controller.design.h2 import ClosedLoop, Problem, dense_loop
from hertzguard.controller.design.lyapunov import BartelsStewart, Doubling
from hertzguard.controller.design.pricing import Pricing
from hertzguard.controller.design.subset import RowFit
from hertzguard.models import InputError, build_grid, load_case

GAMMAS = np.logspace(-4, -1, 50)
# (place in GAMMAS, nonzeros, polished cost) from Lin, Fardad and Jovanović's lqrsp, for their 50 masses.
LQRSP = [
    (0, 1214, 230.71676),
    (21, 672, 231.20871),
    (29, 482, 232.37816),
    (40, 290, 236.03344),
    (49, 98, 248.70136),
]


def random_system(seed, states=6, inputs=3):
    """Unstable in open loop as a rule, with full Q and R."""
    random = np.random.default_rng(seed)
    A, B1, C = random.normal(size=(3, states, states)) / np.sqrt(states)
    E = random.normal(size=(inputs, inputs))
    return A, B1, random.normal(size=(states, inputs)), C @ C.T + np.eye(states), E @ E.T + np.eye(inputs)


def objective(point):
    return point.h2_cost + point.gamma * point.nonzeros


@pytest.mark.parametrize("solver", [BartelsStewart, Doubling])
@pytest.mark.parametrize("slowest", [1, 1e-2, 1e-5])
def test_lyapunov_solvers_agree_with_scipy(solver, slowest):
    F, C = np.random.default_rng(0).normal(size=(2, 30, 30))
    F -= (np.linalg.eigvals(F).real.max() + slowest) * np.eye(30)
    for transposed in (False, True):
        expected = linalg.solve_continuous_lyapunov(F.T if transposed else F, -C @ C.T)
        assert np.abs(solver(F).solve(C @ C.T, transposed) - expected).max() < 1e-8 * np.abs(expected).max()
    assert solver(F).stable
    assert not solver(F + 2 * slowest * np.eye(30)).stable


@pytest.mark.parametrize("solver", [BartelsStewart, Doubling])
@pytest.mark.parametrize("F", [[[0, 1], [-4, 0]], [[0, 1], [0, -1]], [[1, 0], [0, 1]], [[0, 0], [0, 0]]])
def test_a_mode_that_does_not_decay_is_not_stable(solver, F):
    assert not solver(np.array(F, dtype=float)).stable


@pytest.mark.parametrize("states", [6, 30])
def test_derivatives_match_finite_differences(states):
    system = random_system(1, states, states // 2)
    K, D = 1.1 * riccati_gain(system), np.random.default_rng(2).normal(size=(states // 2, states))
    loop, h = ClosedLoop(Problem(*system), K), 1e-4
    below, at, above = (h2_cost(system, K + side * h * D) for side in (-1, 0, 1))
    assert np.vdot(loop.gradient, D) == pytest.approx((above - below) / (2 * h), rel=1e-4)
    assert np.vdot(loop.curvature(D), D) == pytest.approx((above - 2 * at + below) / h**2, rel=1e-3)


@pytest.mark.parametrize("width", [1, 2])
def test_a_row_fit_is_the_least_squares_fit_after_any_toggles(width):
    loop = dense_loop(Problem(*random_system(3)))
    none = np.zeros((3, 6 // width), dtype=bool)
    fit = RowFit(loop, Pricing(width, none, none), 1, none[1])
    root = np.linalg.cholesky(loop.problem.R[1, 1] * loop.L).T
    for group in (0, 2, 1, 0, 0, 2):
        foretold = fit.change + fit.effects()[group]
        fit.toggle(group)
        used = np.tile(fit.chosen, width)
        values = np.linalg.lstsq(root[:, used], root @ loop.K[1])[0]
        assert fit.values[used] == pytest.approx(values, rel=1e-5)
        assert foretold == pytest.approx(np.sum((root @ (fit.values - loop.K[1])) ** 2), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("method", ["fast", "admm"])
def test_a_scalar_system_has_the_closed_form_gain(method):
    (point,) = sparsity_path([[1]], [[1]], [[1]], [[3]], [[1]], [0.1], method)
    assert (point.gain.item(), point.h2_cost) == pytest.approx((3, 3))


def test_a_price_above_the_saving_leaves_a_stable_system_alone():
    # With A = −1 and Q = 3, feedback lowers the cost from 1.5 to 1.
    cheap, dear = sparsity_path([[-1]], [[1]], [[1]], [[3]], [[1]], [0.45, 0.55])
    assert (cheap.nonzeros, cheap.h2_cost, dear.nonzeros, dear.h2_cost) == pytest.approx((1, 1, 0, 1.5))


@pytest.mark.parametrize("method", ["fast", "admm"])
@pytest.mark.parametrize("seed", range(4))
def test_every_gain_is_stable_polished_and_costs_what_it_says(method, seed):
    system = random_system(seed)
    path = sparsity_path(*system, [0, 0.02, 0.3], method)
    assert path[0].gain == pytest.approx(riccati_gain(system), abs=1e-6)
    assert path[-1].nonzeros < path[0].nonzeros
    for point in path:
        assert point.h2_cost == pytest.approx(h2_cost(system, point.gain), rel=1e-9)
        assert point.h2_cost == pytest.approx(least_cost(system, point.gain, point.gain != 0), rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_huge_price_and_a_disturbance_that_misses_modes_still_give_stable_gains(seed):
    A, _, B2, Q, R = random_system(seed)
    A[1:, 0], B2[1:, 0] = 0, 0
    for point in sparsity_path(A, np.eye(6, 1), B2, Q, R, [1e-3, 1, 1e9]):
        assert np.linalg.eigvals(A - B2 @ point.gain).real.max() < 0


def test_the_path_comes_in_the_order_asked_for():
    system = mass_chain(4)
    rising, mixed = sparsity_path(*system, [0.001, 0.1]), sparsity_path(*system, [0.1, 0.001, 0.1])
    assert [point.gamma for point in mixed] == [0.1, 0.001, 0.1]
    assert [point.h2_cost for point in mixed] == [rising[i].h2_cost for i in (1, 0, 1)]


def test_fast_is_no_worse_than_admm_on_the_papers_grid():
    system = paper_system(build_grid(load_case("four-bus")))
    fast, admm = (sparsity_path(*system, GAMMAS, method) for method in ("fast", "admm"))
    assert all(objective(ours) <= objective(theirs) * 1.0001 for ours, theirs in zip(fast, admm, strict=True))
    assert (np.diff([point.nonzeros for point in fast]) <= 0).all()


@pytest.mark.slow
def test_fast_is_within_a_thousandth_of_lqrsp_on_the_mass_chain():
    path, published = sparsity_path(*mass_chain(50), GAMMAS), LQRSP
    if folder := os.environ.get("HERTZGUARD_REFERENCE"):
        table = np.loadtxt(Path(folder) / "mass_spring_50.csv", delimiter=",", skiprows=1)
        published = [(place, *row[1:]) for place, row in enumerate(table)]
    for place, nonzeros, cost in published:
        assert objective(path[place]) <= 1.001 * (cost + GAMMAS[place] * nonzeros)
    assert path[-1].h2_cost == pytest.approx(h2_cost(mass_chain(50), path[-1].gain), rel=1e-10)


def test_admm_begins_the_mass_chain_as_lqrsp_does():
    path = sparsity_path(*mass_chain(50), GAMMAS[:7], "admm")
    assert [point.nonzeros for point in path] == [1214] * 3 + [1124] * 3 + [1038]
    assert [point.h2_cost for point in path[::3]] == pytest.approx(
        [230.71676, 230.72838, 230.74308], abs=1e-5
    )


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"A": np.ones((2, 3))}, r"A has shape \(2, 3\)"),
        ({"A": [[1, 2], [3]]}, "unequal length"),
        ({"A": [[0, 1j], [0, 0]]}, "real numbers"),
        ({"A": [[np.nan, 1], [0, 0]]}, "A holds NaN"),
        ({"B2": [0, 1]}, "B2 has shape"),
        ({"B1": np.ones((3, 1))}, "B1 has shape"),
        ({"B1": np.zeros((2, 1))}, "B1 is zero"),
        ({"Q": [[1, 1], [0, 1]]}, "Q is not symmetric"),
        ({"Q": -np.eye(2)}, "semidefinite"),
        ({"Q": np.zeros((2, 2))}, "no weight to an undamped mode"),
        ({"R": [[0]]}, "R is not positive definite"),
        ({"A": np.eye(2)}, "not stabilisable"),
        ({"gammas": [-1]}, "negative"),
        ({"gammas": []}, "gammas"),
        ({"gammas": [np.inf]}, "gammas holds NaN, infinity"),
        ({"method": "amm"}, 'did you mean "admm"'),
    ],
)
def test_bad_input_is_refused_by_name(change, complaint):
    good = {
        "A": [[0, 1], [0, 0]],
        "B1": [[0], [1]],
        "B2": [[0], [1]],
        "Q": np.eye(2),
        "R": [[1]],
        "gammas": [1],
    }
    with pytest.raises(InputError, match=complaint):
        sparsity_path(**good | change)


@pytest.mark.parametrize(("method", "masses"), [("admm", 101), ("fast", 501)])
def test_a_system_past_the_limit_is_refused(method, masses):
    with pytest.raises(InputError, match="the limit"):
        sparsity_path(*mass_chain(masses), [0.1], method)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("orders", [4, 8])
def test_weights_of_wildly_different_size_give_stable_gains_without_overflow(orders):
    A, B1, B2, Q, R = paper_system(build_grid(load_case("four-bus")))
    Q[0, 0], R[0, 0] = 10.0**orders, 10.0**-orders
    for point in sparsity_path(A, B1, B2, Q, R, [1e-3, 0.1]):
        assert np.linalg.eigvals(A - B2 @ point.gain).real.max() < 0
