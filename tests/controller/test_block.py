from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_cases import random_case, textbook_machines, textbook_power
from scipy.optimize import minimize

from hertzguard.controller import Controller, control_law
from hertzguard.controller.qp import Projection, UnsolvedError
from hertzguard.models import InputError, load_case

seeds = st.integers(0, 10_000)


def random_law(seed, changes, sources=None):
    data = random_case(seed, sources)
    n, random = len(data["source"]), np.random.default_rng(seed)
    gain = random.normal(size=(n, 2 * n)) * (random.random((n, 2 * n)) < 0.6)
    return data, control_law(load_case(data, {"safety.disturbance_pu": 0.1, **changes}), gain), random


def random_state(data, random):
    n = len(data["source"])
    theta = random.uniform(-1, 1, n)
    return theta, random.uniform(-0.6, 0.6, n), textbook_power(data, theta, random.uniform(-0.1, 0.1, n))


@given(seeds, st.sampled_from(["sine", "linear"]))
def test_the_set_point_is_the_papers_qp_solved_by_clipping(seed, barrier):
    data, law, random = random_law(seed, {"safety.barrier": barrier, "safety.eta": 12})
    theta, df, _ = random_state(data, random)
    M, D = textbook_machines(data)
    rest = textbook_power(data, 0 * theta, 0)
    slope = (textbook_power(data, 1e-6 * theta, 0) - textbook_power(data, -1e-6 * theta, 0)) / 2e-6
    power = textbook_power(data, theta, 0) if barrier == "sine" else rest + slope
    worst = 0.1 * np.array([source["voltage_pu"] for source in data["source"]]) ** 2
    expected = np.clip(
        rest - law.gain @ np.r_[theta, df],
        D * df + power + worst - 12 * M * (df + 0.5),
        D * df + power - worst + 12 * M * (0.5 - df),
    )
    assert Controller(law).step(theta, df) == pytest.approx(expected, abs=1e-7)


@given(seeds, st.sampled_from(["none", "linear", "sine", "measured"]), st.booleans())
def test_osqp_agrees_with_the_closed_form(seed, barrier, limited):
    changes = {"safety.barrier": barrier}
    if limited:
        changes |= {"source.*.p_min_pu": -25, "source.*.p_max_pu": 25, "source.1.ramp_pu_per_s": 3000}
    data, law, random = random_law(seed, changes)
    closed, solver = Controller(law), Controller(replace(law, solver="osqp"))
    for _ in range(5):
        state = random_state(data, random)
        assert solver.step(*state) == pytest.approx(closed.step(*state), abs=1e-6)


@given(seeds, st.sampled_from(["none", "linear", "measured"]), st.booleans())
def test_the_quick_sampler_equals_the_plain_step(seed, barrier, limited):
    limits = {"source.*.p_min_pu": -25, "source.*.p_max_pu": 25} if limited else {}
    data, law, random = random_law(seed, {"safety.barrier": barrier, **limits})
    state, n = random_state(data, random), len(data["source"])
    quick, p_set = Controller(law), np.zeros(n)
    quick.attach(np.r_[1, *state], np.zeros(3 * n), p_set)
    quick.sampler()()
    assert np.array_equal(p_set, Controller(law).step(*state))


@given(seeds)
def test_the_measured_barrier_leaves_the_operating_point_alone(seed):
    data, law, _ = random_law(seed, {})
    rest = np.zeros(len(data["source"]))
    power = textbook_power(data, rest, 0)
    assert Controller(law).step(rest, rest, power) == pytest.approx(power, abs=1e-12)


def test_a_large_sparse_law_agrees_with_its_definition():
    data = random_case(3, sources=150)
    gain = np.hstack([np.eye(150), 2 * np.eye(150)])
    law = control_law(load_case(data, {"safety.barrier": "none"}), gain)
    theta, df, power = random_state(data, np.random.default_rng(0))
    expected = textbook_power(data, 0 * theta, 0) - theta - 2 * df
    assert Controller(law).step(theta, df, power) == pytest.approx(expected, abs=1e-10)


def shared(up, down):
    return {"reserve": [{"sources": ["s1", "s2", "s3"], "up_pu": up, "down_pu": down}]}


@given(seeds, st.floats(0, 2), st.floats(0, 2))
def test_a_shared_reserve_is_never_exceeded_and_the_answer_is_the_best(seed, up, down):
    data, law, random = random_law(seed, {"safety.eta": 20, **shared(up, down)}, sources=4)
    block, rest, (M, _) = Controller(law), law.grid.p_eq[:3], textbook_machines(data)
    theta = random.uniform(-0.1, 0.1, 4)
    p_set = block.step(theta, random.uniform(-0.5, 0.5, 4), textbook_power(data, theta, 0))[:3]
    assert -down - 1e-12 <= (p_set - rest).sum() <= up + 1e-12
    lower, upper, wanted = block.lower[:3], block.upper[:3], block.wanted[:3]
    if (lower - rest).sum() > up:
        expected = lower - ((lower - rest).sum() - up) * M[:3] / M[:3].sum()
    elif (upper - rest).sum() < -down:
        expected = upper - ((upper - rest).sum() + down) * M[:3] / M[:3].sum()
    else:
        assert not block.shortfall.any()
        sums = {"type": "ineq", "fun": lambda u: [up - (u - rest).sum(), (u - rest).sum() + down]}
        expected = minimize(
            lambda u: np.square(u - wanted).sum() / 2,
            np.clip(rest, lower, upper),
            jac=lambda u: u - wanted,
            bounds=np.column_stack([lower, upper]),
            constraints=sums,
            method="SLSQP",
            tol=1e-15,
        ).x
    assert p_set == pytest.approx(expected, abs=1e-6)


def test_limits_win_over_the_barrier_and_the_shortfall_is_told():
    changes = {"safety.barrier": "sine", "safety.eta": 10, "source.*.p_min_pu": -2, "source.*.p_max_pu": 2}
    block = Controller(control_law(load_case("four-bus", changes), np.zeros((4, 8))))
    p_set = block.step([0, 0.5, 0, 0], np.zeros(4))
    flow = 0.0087 / (0.0025**2 + 0.0087**2) * np.sin(0.5)
    assert p_set == pytest.approx([-2, 2, 0, 0])
    assert block.shortfall == pytest.approx(
        [flow + 0.5 - 10 * 0.4 * 0.5 - 2, flow + 0.5 - 2.5 / 2.43 - 2, 0, 0]
    )


def test_a_ramp_limit_and_an_uncontrolled_source_hold():
    changes = {"safety.barrier": "none", "source.1.ramp_pu_per_s": 100, "source.2.controllable": False}
    block = Controller(control_law(load_case("four-bus", changes), np.hstack([np.eye(4), np.eye(4)])))
    steps = [block.step(-0.25 * np.ones(4), np.zeros(4)) for _ in range(4)]
    assert np.array(steps)[:, :3] == pytest.approx(np.array([[p, 0, 0.25] for p in (0.1, 0.2, 0.25, 0.25)]))


def test_crossed_bounds_are_not_passed_off_as_solved(capfd):
    projection, target = Projection(np.ones(2), -10, 10), np.zeros(2)
    assert projection.solve(target, np.array([1.0, -1]), np.array([2.0, 1])) == pytest.approx(
        [1, 0], abs=1e-9
    )
    with pytest.raises(UnsolvedError):
        projection.solve(target, np.array([3.0, -1]), np.array([2.0, 1]))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("df", [[0, 0, 0], [0, 0, 0, np.nan], "fast"])
def test_bad_measurements_are_refused(df):
    block = Controller(control_law(load_case("four-bus"), np.zeros((4, 8))))
    with pytest.raises(InputError, match="4 finite numbers"):
        block.step(np.zeros(4), df, np.zeros(4))


def test_too_small_an_eta_is_refused_with_the_least_that_works():
    def law(eta, barrier):
        return control_law(
            load_case("four-bus", {"safety.barrier": barrier, "safety.eta": eta}), np.zeros((4, 8))
        )

    with pytest.raises(InputError, match=r"four-bus: safety.eta is 4.85.*least that works is 4.86"):
        law(4.85, "linear")
    law(4.86, "linear")
    # (2 d_s + 2π · 2B · 1 Hz · T/2) / (M · 0.5 Hz) = 16.21 at source 3.
    with pytest.raises(InputError, match=r"inverter3.*least that works is 16.3"):
        law(10, "measured")
    law(16.3, "measured")


def hearing(changes):
    """Source 2's set-point is minus its own angle and minus the angle that it hears from source 1."""
    gain = np.zeros((4, 8))
    gain[1, :2] = 1
    block = Controller(control_law(load_case("four-bus", {"safety.barrier": "none", **changes}), gain))
    return np.array(
        [-block.step([k, 1000 * k, 0, 0], np.zeros(4))[1] - 1000 * k for k in range(1, 401)]
    ).round(6)


def test_delay_ages_what_is_heard_but_not_a_sources_own_measurement():
    assert hearing({"communication.delay_s": 0.003})[:7].tolist() == [1, 1, 1, 1, 2, 3, 4]
    assert hearing({"communication.delay_s": 0.0021})[:7].tolist() == [1, 1, 1, 1, 2, 3, 4]


def test_an_outage_holds_the_last_value_on_its_own_link_only():
    outage = {"from": "generator1", "to": "inverter2", "at_s": 0.002, "until_s": 0.005}
    assert hearing({"communication.outage": [outage]})[:7].tolist() == [1, 2, 2, 2, 2, 6, 7]
    assert hearing({"communication.outage": [outage | {"to": "inverter3"}]})[:7].tolist() == [*range(1, 8)]


def test_packet_loss_is_seeded_and_at_its_rate():
    heard = hearing({"communication.loss": 0.3})
    assert np.mean(np.diff(heard) == 0) == pytest.approx(0.3, abs=0.07)
    assert np.array_equal(heard, hearing({"communication.loss": 0.3}))
    assert not np.array_equal(heard, hearing({"communication.loss": 0.3, "simulation.seed": 1}))


def test_noise_is_bounded_and_even():
    error = hearing({"communication.noise_rad": 0.01}) - np.arange(1, 401)
    assert np.abs(error).max() <= 0.02
    assert error.std() == pytest.approx(0.01 * np.sqrt(2 / 3), rel=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reserve": [{"sources": ["inverter5"], "up_pu": 1}]}, 'no source "inverter5"; did you mean'),
        ({"reserve": [{"sources": ["inverter2"], "up_pu": 1}] * 2}, "listed twice"),
        ({"reserve": [{"sources": ["inverter2"], "up_pu": 1}], "safety.solver": "closed-form"}, "not exact"),
        ({"communication.outage": [{"from": "generator"}]}, 'outage 1: there is no source "generator"'),
    ],
)
def test_bad_groups_and_links_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        control_law(load_case("four-bus", changes), np.zeros((4, 8)))
