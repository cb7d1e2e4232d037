"""The guarantee from rest, against closed forms, brute force, SciPy's integrator and the attack."""

from functools import cache

import numpy as np
import pytest
from guarantee_trials import attack_on_guarantee, hardware_setup, rest_proof
from lagged_grids import lagged_feeder, scipy_run

from hertzguard.controller.proof import deviation, responses
from hertzguard.controller.proof.deviation import Offsets
from hertzguard.controller.proof.from_rest import AFTER
from hertzguard.cosim import simulate
from hertzguard.cosim.attack.pattern import Responses
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.guarantee import find_guarantee
from hertzguard.cosim.simulation import run_setup
from hertzguard.cosim.validation.proved_error import prove_error
from hertzguard.models import change_case, load_case

LONE = {"name": "g", "bus": 1, "kind": "generator", "inertia": 0.4, "damping": 0.8}
BARE = {"design": {"method": "none"}, "safety": {"barrier": "none"}}


def reach(case):
    return rest_proof(prepare(case)).reach


@pytest.mark.parametrize(
    ("changes", "exact", "limit"),
    [
        ({}, 0.5 * 0.8, "the band"),
        ({"source.1.p_max_pu": 0.25}, 0.25, "the power"),
        ({"source.1.rating_pu": 0.3}, 0.3, "the power"),
        ({"simulation.damping_scale": [0.5]}, 0.5 * 0.4, "the band"),
        ({"event": [{"kind": "load", "bus": 1, "pu": 0.1, "at_s": 99}]}, 0.3, "after the events"),
    ],
)
def test_a_lone_generator_has_the_closed_form(changes, exact, limit):
    found = reach(load_case({"source": [LONE], **BARE}, changes))
    assert 0.98 * exact < found.load_pu <= exact
    assert limit in found.limit


def test_a_governor_that_rings_has_the_closed_form_of_a_damped_wave():
    M, droop, T = 0.125, 0.8, 0.5
    source = {"name": "g", "bus": 1, "kind": "generator", "inertia": M, "governor_s": T}
    source |= {"rating_pu": 2.4, "droop_percent": 5}
    time = np.arange(0, 30, 1e-4)
    decay, wave = 1 / (2 * T), np.sqrt(droop / (M * T) - 1 / (2 * T) ** 2)
    response = np.exp(-decay * time) * (np.cos(wave * time) + decay / wave * np.sin(wave * time)) / M
    exact = 0.5 / (np.abs(response).sum() * 1e-4)
    assert 0.98 * exact < reach(load_case({"source": [source], **BARE})).load_pu <= exact


@pytest.mark.parametrize("shares", [(1e-3, 5e-3), (0.3, 0.5)], ids=["usual", "coarse"])
@pytest.mark.parametrize("seed", range(4))
def test_the_absolute_sums_bound_a_sum_of_every_sample(monkeypatch, seed, shares):
    monkeypatch.setattr(responses, "STRIDE_SHARE", shares[0])
    monkeypatch.setattr(responses, "TAIL_SHARE", shares[1])
    random = np.random.default_rng(seed)
    # A lightly damped swing, a slow mode that is defective, and a delay.
    Phi = np.diag(np.ones(6), -1) * [0, 0, 0.01, 0, 1, 1, 0]
    Phi[:2, :2] = 0.998 * np.array([[np.cos(0.05), np.sin(0.05)], [-np.sin(0.05), np.cos(0.05)]])
    Phi[2, 2] = Phi[3, 3] = 0.997
    Phi[4, :4] = random.normal(size=4)
    B, C = random.normal(size=(7, 2)), random.normal(size=(3, 7))
    exact, Z = 0, B
    for _ in range(12_000):
        exact, Z = exact + np.abs(C @ Z), Phi @ Z
    bound = responses.absolute_sums(Phi, B, C, np.ones(2))
    assert (bound >= exact).all()
    assert shares[0] > 0.1 or bound.sum() < 1.03 * exact.sum()


setup_of = cache(hardware_setup)


def faults_on(seeds):
    proofs = [(setup_of(seed), rest_proof(setup_of(seed)), seed) for seed in seeds]
    assert all(proof.reach.load_pu for _, proof, _ in proofs)
    return [fault for each in proofs for fault in attack_on_guarantee(*each)[0]]


QUICK_SEEDS = range(12)


def test_the_attack_breaks_no_guarantee_on_random_grids():
    assert faults_on(QUICK_SEEDS) == []


def against_the_grid(changes):
    """One inverter on a line to a stiff grid."""
    inverter = {
        "name": "i",
        "bus": 2,
        "kind": "inverter",
        "droop_hz_per_pu": 1,
        "filter_s": 0.1,
        "sensor_s": 0.01,
    }
    data = {"source": [{"name": "u", "bus": 1, "kind": "grid"}, inverter], **BARE}
    data["line"] = [{"from": 1, "to": 2, "r_pu": 0, "x_pu": 1}]
    return prepare(load_case(data, {"safety.disturbance_buses": [2], **changes}))


def without(monkeypatch, term):
    if term == "remainder":
        monkeypatch.setattr(deviation, "remainder", lambda flows, *_: np.zeros(len(flows)))
    elif term == "tail":
        whole = responses.tail
        monkeypatch.setattr(responses, "tail", lambda energy, Z: 0 * whole(energy, Z))
    else:
        monkeypatch.setattr(deviation, "between_samples", lambda period, bent, jolted: 0 * bent)
        monkeypatch.setattr(deviation, "within_hold", lambda period, bent: 0 * bent)


@pytest.mark.parametrize(
    ("term", "changes"),
    [
        ("remainder", {"source.2.angle_rad": 0.9}),
        ("tail", {}),
        # Half a swing fits in a period, so the samples alone miss it.
        ("sampling", {"simulation.sample_s": 0.128, "line.1.x_pu": 0.1}),
    ],
)
def test_the_attack_breaks_the_proof_once_a_term_is_taken_out(monkeypatch, term, changes):
    def faults():
        setup = against_the_grid(changes)
        return [
            fault for seed in range(4, 8) for fault in attack_on_guarantee(setup, rest_proof(setup), seed)[0]
        ]

    assert faults() == []
    without(monkeypatch, term)
    assert faults()


def test_the_lagged_feeders_bounds_hold_and_are_nearly_reached_on_scipys_integrator():
    """The worst load runs on equations written apart from the product's plant, while the grid is there."""
    setup = prepare(lagged_feeder({"communication.delay_s": 0.01, "simulation.sample_s": 0.005}))
    proof = rest_proof(setup)
    size, grid, found = proof.reach.load_pu, proof.grid, proof.deviation(proof.grid.undisturbed)
    pattern = Responses(found, 4).pattern(found.rows["power"][1], found.shares[1], size)

    def disturbance(time):
        row = pattern.samples.searchsorted(time / 0.005) - 1
        return np.bincount(grid.load_buses.places, size * pattern.signs[row], len(grid.breakers))

    df, power, _ = scipy_run(setup.law, disturbance, pattern.length * 0.005, grid=grid)
    bound = found.nonlinear(size, Offsets())[0]
    assert (np.abs(df).max(axis=0) <= bound["df"]).all()
    assert 0.75 * bound["power"][1] < (power[:, 1] - grid.p_eq[1]).max() <= bound["power"][1]


def test_the_rest_point_is_where_the_run_ends():
    setup = prepare(lagged_feeder({"simulation.stop_s": 20, "simulation.sample_s": 0.005}))
    proof, trace = rest_proof(setup), run_setup(setup).trace
    np.testing.assert_allclose(proof.deviation(proof.networks[AFTER]).loop.power, trace.power[-1], atol=1e-5)


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (lambda: load_case("microgrid"), "does not cover a plant with DEGOV1"),
        (lambda: load_case("feeder", {"safety.barrier": "sine"}), '"sine" barrier'),
        (lambda: load_case("feeder", {"communication.loss": 0.1}), "lose packets"),
        (lambda: load_case("four-bus", {"communication.delay_s": 0.3}), "states with its delays"),
        (
            lambda: load_case("four-bus", {"communication.delay_s": 0.8, "simulation.sample_s": 0.01}),
            "not stable",
        ),
        (lambda: load_case("feeder", {"design.method": "none"}), "could reach the band"),
        (lambda: load_case("feeder", {"source.diesel.p_max_kw": 1800}), 'the power of "diesel"'),
        (lambda: load_case("feeder", {"communication.noise_hz": 0.1}), "could reach"),
        (
            lambda: load_case("four-bus", {"event": [{"kind": "trip-source", "source": "generator1"}]}),
            "is lost",
        ),
    ],
)
def test_nothing_is_claimed_where_the_proof_does_not_hold(case, reason):
    found = reach(case())
    assert found.load_pu is None
    assert reason in found.limit


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"source.diesel.ramp_kw_per_s": 100}, 'the ramp limit of "diesel"'),
        ({"reserve": [{"sources": ["battery14", "battery24"], "down_pu": 0.01}]}, "the reserve"),
    ],
)
def test_ramps_and_reserves_bound_the_guarantee(changes, limit):
    assert limit in reach(load_case("feeder", changes)).limit


def test_the_feeders_islanding_is_proved_with_a_load_on_top_and_a_hostile_one_of_that_size_is_safe():
    case = load_case("feeder", {"simulation.stop_s": 3, "safety.attack": False})
    setup = prepare(case)
    found = find_guarantee(setup, run_setup(setup))
    size = found.with_events.load_pu
    assert 0.2 * found.from_rest.load_pu < size < found.from_rest.load_pu
    steps = [{"kind": "load", "bus": bus, "pu": size, "at_s": 1.0005} for bus in found.buses]
    for loads in (steps, [{"kind": "hostile-load", "pu": size}]):
        result = simulate(change_case(case, {"event": [{"kind": "island", "at_s": 1}, *loads]}))
        assert result.safe
        assert not result.metrics.overload_pu.any()


def test_the_proof_through_events_is_near_the_closed_form_for_a_step():
    def proved(**event):
        setup = prepare(load_case({"source": [LONE], **BARE, "event": [{"bus": 1, **event}]}))
        return find_guarantee(setup, run_setup(setup)).with_events

    assert 0.29 < proved(kind="load", pu=0.1).load_pu <= 0.3
    assert proved(kind="load", pu=0.5).limit == "the events alone are not safe"
    assert proved(kind="load", pu=0.1, at_s=11).limit == "the run ends before the last event"
    assert "more than once" in proved(kind="load-noise", pu=0.1, hold_s=0.0007, until_s=0.1).limit


def test_events_in_which_the_barrier_acts_are_not_proved_and_milder_ones_are():
    def proved(event):
        setup = prepare(lagged_feeder({"event": [event], "simulation.stop_s": 1, "safety.attack": False}))
        return find_guarantee(setup, run_setup(setup)).with_events

    assert "the barrier acts" in proved({"kind": "load", "bus": 14, "kw": 400}).limit
    assert proved({"kind": "load", "bus": 14, "kw": 20}).load_pu > 0.005


def test_the_proved_error_bounds_the_linear_models_and_is_not_far_above_it():
    setup = against_the_grid({"source.2.angle_rad": 0.5, "simulation.stop_s": 2})
    proved = prove_error(setup, 0.01)
    assert proved.limit == "the tolerance"
    assert proved.error_hz == pytest.approx(0.01, rel=0.02)
    flips = [
        {"kind": "load", "bus": 2, "at_s": 0.45 * k, "pu": proved.load_pu * (-1) ** k * (1 + (k > 0))}
        for k in range(4)
    ]
    case = change_case(setup.case, {"event": flips})
    error = np.abs(simulate(case).trace.df - simulate(case, plant="linear").trace.df).max()
    assert 0.1 * proved.error_hz < error <= proved.error_hz
