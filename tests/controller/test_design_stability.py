import math
from dataclasses import replace

import numpy as np
import pytest
from h2_oracle import paper_system, riccati_gain, sampled_radius
from random_cases import random_case
from scipy import sparse

from hertzguard.controller.design import delay_margin, is_stable
from hertzguard.models import InputError, build_grid, load_case


def grid_and_gain(seed, sources=3):
    """The dense optimum, with its remote entries shaken so that delay matters in many ways."""
    grid, random = build_grid(load_case(random_case(seed, sources))), np.random.default_rng(seed)
    gain = riccati_gain(paper_system(grid))
    remote = ~np.tile(np.eye(sources, dtype=bool), 2)
    return grid, gain * np.where(remote, random.uniform(0, 1 + seed % 4, gain.shape), 1)


def test_stability_is_that_of_scipys_sampled_loop():
    verdicts = []
    for seed in range(10):
        grid, gain = grid_and_gain(seed)
        for period in (0.001, 0.03, 0.1, 0.3, 1.0):
            verdicts.append(sampled_radius(grid, gain, period) < 1)
            assert is_stable(grid, gain, period) == verdicts[-1]
    assert 10 < sum(verdicts) < 40


def test_a_free_common_angle_is_not_instability_but_an_undamped_swing_is():
    grid = build_grid(load_case("four-bus"))
    damper = np.hstack([np.zeros((4, 4)), np.eye(4)])
    relative = np.hstack([np.eye(4) - 0.25, np.eye(4)])
    assert all(is_stable(grid, gain, 0.001) for gain in (sparse.csr_array((4, 8)), damper, relative))
    assert not is_stable(grid, damper - 0.01 * np.eye(4, 8), 0.001)
    assert not is_stable(replace(grid, damping=np.zeros(4)), 0 * damper, 0.001)


def test_stability_after_events_sees_islands_and_lost_sources():
    events = [{"kind": "trip-line", "from": 1, "to": 3}, {"kind": "trip-source", "source": "inverter4"}]
    grid = build_grid(load_case("four-bus", {"event": events}))
    split, lost = grid.undisturbed, grid.undisturbed
    split[grid.channels[0]] = lost[grid.channels[1]] = 1
    gain = np.hstack([np.zeros((4, 4)), np.eye(4)])
    gain[0, 0] = 1
    assert is_stable(grid, gain, 0.001, disturbance=split)
    # Source 4 pushes its angle away, which source 1 outweighs only while the two are connected.
    gain[3, 3] = -0.2
    verdicts = [is_stable(grid, gain, 0.001, disturbance=switches) for switches in (None, split, lost)]
    assert verdicts == [True, False, True]


@pytest.mark.slow
def test_the_delay_margin_is_where_the_augmented_loop_first_turns_unstable():
    margins = []
    for seed in range(24):
        grid, gain = grid_and_gain(seed, 2 + seed % 2)
        period = (0.02, 0.05, 0.1)[seed % 3]
        margins.append(delay_margin(grid, gain, period) / period)
        failing = next((d for d in range(26) if sampled_radius(grid, gain, period, d) >= 1), None)
        if failing is None:
            assert margins[-1] > 24.5
        else:
            assert margins[-1] == pytest.approx(max(failing - 1, 0))
    assert sum(0 < margin < 25 for margin in margins) >= 8


def twins(inertia, damping, x_pu):
    sources = [
        {"name": name, "bus": name, "kind": "generator", "inertia": inertia, "damping": damping}
        for name in "ab"
    ]
    return build_grid(load_case({"source": sources, "line": [{"from": "a", "to": "b", "x_pu": x_pu}]}))


@pytest.mark.parametrize("remote", [0.081, 0.1])
def test_a_narrow_resonance_is_not_missed(remote):
    # The swing at 50 rad/s is 0.02 rad/s wide, and late feedback only just outweighs its damping.
    grid, gain = twins(0.5, 0.01, 0.01), np.array([[0.11, -remote, 0, 0], [-remote, 0.11, 0, 0]])
    failing = next(d for d in range(40) if sampled_radius(grid, gain, 0.002, d) >= 1)
    assert failing > 5
    assert delay_margin(grid, gain, 0.002) == pytest.approx((failing - 1) * 0.002)


def test_a_long_margin_matches_the_closed_form_of_a_delayed_oscillator():
    # Two equal sources that each feed back the other's angle move together as
    # M θ'' + D θ' + 2πk θ(t − τ) = 0, while their difference is held by the line.
    M, D, k = 0.5, 4.0, 0.2
    grid = twins(M, D, 0.1)
    crossover = math.sqrt((math.hypot(D**2, 4 * math.pi * k * M) - D**2) / (2 * M**2))
    expected = math.atan2(D, M * crossover) / crossover
    assert delay_margin(grid, np.array([[0, k, 0, 0], [k, 0, 0, 0]]), 1e-4) == pytest.approx(
        expected, abs=2e-4
    )


def test_margins_without_a_limit_or_without_a_gain():
    grid = build_grid(load_case("four-bus"))
    local = np.tile(np.eye(4), 2)
    assert delay_margin(grid, local, 0.001) == math.inf
    assert delay_margin(grid, local + 0.01, 0.001) == math.inf
    assert delay_margin(grid, -local, 0.001) == 0
    assert delay_margin(grid, sparse.csr_array((4, 8)), 0.001) is None
    assert delay_margin(build_grid(load_case(random_case(0, 101))), np.ones((101, 202)), 0.001) is None


@pytest.mark.parametrize("check", [is_stable, delay_margin])
@pytest.mark.parametrize(
    ("gain", "period", "complaint"),
    [
        (np.ones((4, 4)), 0.001, "shape"),
        (np.full((4, 8), np.nan), 0.001, "NaN"),
        (np.ones((4, 8)), -1, "period"),
    ],
)
def test_a_bad_gain_or_period_is_refused(check, gain, period, complaint):
    with pytest.raises(InputError, match=complaint):
        check(build_grid(load_case("four-bus")), gain, period)
