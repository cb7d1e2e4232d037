"""The plant's C core against the textbook equations, closed forms and SciPy."""

import itertools
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from fmi_cases import switched_case
from open_loop import grid_df, textbook_df
from random_cases import random_case, textbook_machines, textbook_power
from scipy.integrate import solve_ivp

from hertzguard.cosim.plants.fmpy_plant import FmpyPlant
from hertzguard.cosim.plants.interface import PlantFailure
from hertzguard.models import build_grid, linearise, load_case


def started(data, seed=0, spread=0.3):
    grid, random = build_grid(load_case(data)), np.random.default_rng(seed)
    return grid, *(random.uniform(-spread, spread, (2, grid.size)) * ~grid.stiff)


def stepped(grid, theta, df, times, push=0.0):
    """[theta, df, P, df_low, df_high] at each of `times`."""
    rows = []
    with closing(FmpyPlant(grid, theta, df)) as plant:
        plant.signals.p_set[:] += push
        for begin, end in itertools.pairwise([0, *times]):
            plant.advance(begin, end - begin)
            rows.append(plant.signals.outputs.reshape(5, -1).copy())
    return np.swapaxes(rows, 0, 1)


def against_mains(inertia, damping, x_pu=0.1):
    machine = {"name": "g", "bus": 1, "kind": "generator", "inertia": 1.0, "damping": 1.0}
    data = {
        "source": [machine, {"name": "mains", "bus": 2, "kind": "grid"}],
        "line": [{"from": 1, "to": 2, "x_pu": x_pu}],
    }
    grid = build_grid(load_case(data))
    return replace(grid, inertia=np.array([inertia, 1.0]), damping=np.array([damping, 1.0]))


@pytest.mark.parametrize("seed", [0, 1])
def test_any_communication_step_follows_the_textbook_equations(seed):
    data = random_case(seed)
    grid, theta, df = started(data, seed)
    push = np.linspace(-0.1, 0.2, grid.size)
    uneven = np.cumsum(10 ** np.random.default_rng(seed).uniform(-9, -0.5, 60))
    for times in (np.arange(1, 1001) * 1e-3, uneven, np.array([2.0])):
        angles, frequencies, power, *_ = stepped(grid, theta, df, times, push)
        assert np.abs(frequencies - textbook_df(data, theta, df, times, push)).max() < 1e-8
        assert np.abs(power[-1] - textbook_power(data, angles[-1], 0.0)).max() < 1e-12


def test_a_closed_loop_follows_scipy_for_seconds():
    data = random_case(3)
    grid, theta, df = started(data)
    inertia, damping = textbook_machines(data)
    p_eq, state, period = textbook_power(data, 0.0, 0.0), np.array([theta, df]), 0.02

    def slope(_, x, p_set):
        theta, df = x.reshape(2, -1)
        return np.concatenate(
            [2 * np.pi * df, (p_set - damping * df - textbook_power(data, theta, 0.0)) / inertia]
        )

    with closing(FmpyPlant(grid, theta, df)) as plant:
        signals = plant.signals
        for k in range(150):
            signals.p_set[:] = p_eq - 0.1 * signals.theta - 0.2 * signals.df + np.sin(k)
            plant.advance(k * period, period)
            p_set = p_eq - 0.1 * state[0] - 0.2 * state[1] + np.sin(k)
            run = solve_ivp(
                slope, (0, period), state.ravel(), "DOP853", args=(p_set,), rtol=1e-12, atol=1e-13
            )
            state = run.y[:, -1].reshape(2, -1)
            assert np.abs(signals.df - state[1]).max() < 1e-8


@pytest.mark.parametrize(
    ("inertia", "damping", "x_pu"),
    [
        (0.4, 0.8, 0.1),
        (1e-6, 1.0, 0.1),
        (1e-7, 1e-6, 0.1),
        (1e-4, 0.0, 1e-4),
        (1e-5, 50.0, 1e-3),
        (1e4, 1.0, 1.0),
    ],
)
@pytest.mark.parametrize("step", [1e-4, 0.05])
def test_a_small_swing_of_a_stiff_machine_matches_its_closed_form(inertia, damping, x_pu, step):
    times, start = np.arange(1, 11) * step, 1e-4
    roots = np.roots([inertia, damping, 2 * np.pi / x_pu]).astype(complex)
    expected = start * (np.exp(np.outer(times, roots)) @ (roots * [1, -1]) / (roots[0] - roots[1])).real
    df = stepped(against_mains(inertia, damping, x_pu), np.zeros(2), np.array([start, 0]), times)[1]
    assert np.abs(df[:, 0] - expected).max() < 1e-9
    assert not df[:, 1].any()


def test_a_large_swing_of_a_stiff_grid_follows_an_implicit_solver():
    data = random_case(3, sources=3)
    data["source"][0] = {"name": "s1", "bus": 1, "kind": "inverter", "droop_hz_per_pu": 2.0, "filter_s": 1e-6}
    data["source"][0] |= {"voltage_pu": 1.0, "angle_rad": 0.0, "load_pu": 0.0}
    grid, theta, df = started(data)
    inertia, damping = textbook_machines(data)
    p_eq, times = textbook_power(data, 0.0, 0.0), np.arange(1, 11) * 0.01

    def slope(_, x):
        return np.concatenate(
            [2 * np.pi * x[3:], (p_eq - damping * x[3:] - textbook_power(data, x[:3], 0.0)) / inertia]
        )

    run = solve_ivp(slope, (0, 0.1), [*theta, *df], "LSODA", t_eval=times, rtol=1e-12, atol=1e-13)
    assert np.abs(stepped(grid, theta, df, times)[1] - run.y[3:].T).max() < 1e-8


def test_an_undamped_swing_through_the_crest_of_the_sine_keeps_its_energy():
    """At the crest, with the set-point in balance, the first two derivatives of df vanish."""
    times = np.arange(1, 21) * 0.01
    theta, df, *_ = stepped(
        against_mains(0.5, 0.0), np.array([np.pi / 2, 0]), np.array([0.3, 0]), times, [10, 0]
    )
    energy = np.pi * 0.5 * df[:, 0] ** 2 - 10 * theta[:, 0] - 10 * np.cos(theta[:, 0])
    assert np.abs(energy - (np.pi * 0.5 * 0.3**2 - 10 * np.pi / 2)).max() < 1e-9
    assert df[-1, 0] > 0.4


@pytest.mark.parametrize("step", [1e-3, 10.0])
def test_the_operating_point_stands_still(step):
    grid = build_grid(load_case(switched_case()))
    assert np.abs(stepped(grid, np.zeros(5), np.zeros(5), np.arange(1, 101) * step)[3:]).max() < 1e-11


@pytest.mark.parametrize("step", [0.001, 0.013, 0.3])
def test_the_extremes_are_those_of_the_whole_step(step):
    data = random_case(2)
    grid, theta, df = started(data)
    count = round(0.3 / step)
    fine = textbook_df(data, theta, df, np.linspace(0, count * step, 400_000 // count * count + 1))
    windows = np.lib.stride_tricks.sliding_window_view(fine, 400_000 // count + 1, axis=0)[
        :: 400_000 // count
    ]
    _, ends, _, low, high = stepped(grid, theta, df, np.arange(1, count + 1) * step)
    assert np.abs(low - windows.min(axis=2)).max() < 1e-9
    assert np.abs(high - windows.max(axis=2)).max() < 1e-9
    assert (high[1:] > np.maximum(ends[1:], ends[:-1]) + 1e-6).any() or count == 1


@pytest.mark.parametrize("seed", range(4))
def test_the_power_is_the_grids_for_every_position_of_the_switches(seed):
    grid, theta, df = started(switched_case(seed), seed)
    random, time = np.random.default_rng(seed), 0.0
    with closing(FmpyPlant(grid, theta, df)) as plant:
        signals = plant.signals
        for positions in itertools.product((0, 1), repeat=len(grid.switches)):
            signals.disturbance[grid.size :] = (
                positions * np.where(grid.breakers, 1, random.random())[grid.size :]
            )
            for _ in range(2):
                before = signals.outputs[:10].reshape(2, 5).copy()
                signals.disturbance[: grid.size] = random.uniform(-0.3, 0.3, grid.size)
                plant.advance(time, 1e-4)
                time += 1e-4
                assert np.abs(signals.power - grid.power(signals.theta, signals.disturbance)).max() < 1e-11
                still = grid.stiff | ~grid.online(signals.disturbance)
                assert ((signals.outputs[:10].reshape(2, 5) == before).all(axis=0) == still).all()


def test_a_switched_grid_follows_scipy():
    grid, theta, df = started(switched_case())
    disturbance = np.concatenate([np.full(5, 0.1), np.where(grid.breakers[5:], 1, 0.2)])
    with closing(FmpyPlant(grid, theta, df)) as plant:
        plant.advance(0, 0.1)
        plant.signals.disturbance[:] = disturbance
        plant.disturbed()
        plant.advance(0.1, 0.4)
    expected = grid_df(
        grid, theta, df, np.array([0.5]), lambda _, middle: disturbance * (middle > 0.1), breaks=[0.1]
    )
    assert np.abs(plant.signals.df - expected).max() < 1e-9


def test_the_jacobian_gives_the_papers_modes_and_the_linear_model():
    with closing(FmpyPlant(build_grid(load_case("four-bus")), np.zeros(4), np.zeros(4))) as plant:
        modes = np.sort(np.linalg.eigvals(plant.jacobian()).imag)[-3:]
    assert modes == pytest.approx([42.224, 72.310, 96.383], abs=1e-3)
    grid = build_grid(load_case(switched_case()))
    with closing(FmpyPlant(grid, np.zeros(5), np.zeros(5))) as plant:
        plant.signals.disturbance[5:] = [0.2, 1, 1, 0, 0, 0.1]
        assert plant.jacobian() == pytest.approx(
            linearise(grid, disturbance=plant.signals.disturbance).A, abs=1e-9
        )


@pytest.mark.parametrize(
    ("inertia", "p_set", "cause"),
    [
        (0.4, 1e6, "diverged"),
        (0.4, 1e300, "diverged|too fast"),
        (1e-12, 1.0, "too fast"),
        (1e-300, 1.0, "diverged|too fast"),
    ],
)
def test_a_state_that_explodes_fails_the_step(inertia, p_set, cause):
    with closing(FmpyPlant(against_mains(inertia, 0.1), np.zeros(2), np.zeros(2))) as plant:
        plant.signals.p_set[0] = p_set
        with pytest.raises(PlantFailure, match=cause):
            plant.advance(0, 1000.0)
        with pytest.raises(PlantFailure, match="after a failed step"):
            plant.advance(0, 1.0)


def test_bad_numbers_and_a_closed_plant_fail_with_a_message():
    grid = against_mains(0.4, 0.1)
    with pytest.raises(PlantFailure, match=r"theta_start\[1\] to nan"):
        FmpyPlant(grid, np.array([np.nan, 0]), np.zeros(2))
    plant = FmpyPlant(grid, np.zeros(2), np.zeros(2))
    plant.signals.p_set[1] = np.inf
    with pytest.raises(PlantFailure, match=r"P_set\[2\] to inf"):
        plant.advance(0, 1.0)
    plant.close()
    plant.close()
    with pytest.raises(PlantFailure, match="closed"):
        plant.advance(0, 1.0)
