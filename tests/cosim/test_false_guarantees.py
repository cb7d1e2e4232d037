"""Guarantees that were once claimed and false. Each is held against a run on the FMU, or a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from guarantee_trials import attack_through_events, eventful_setup, rest_proof

from hertzguard.controller import certify, control_law
from hertzguard.controller.proof import through_events
from hertzguard.cosim import simulate
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.guarantee import find_guarantee, own_run, with_events
from hertzguard.cosim.simulation import run_setup
from hertzguard.models import change_case, load_case

BARE = {"design": {"method": "none"}, "safety": {"barrier": "none"}, "simulation": {"stop_s": 1}}
UTILITY = {"name": "u", "bus": 1, "kind": "grid"}
INVERTER = {"name": "i", "bus": 2, "kind": "inverter", "droop_hz_per_pu": 1, "filter_s": 0.1}
LINE = {"from": 1, "to": 2, "r_pu": 0, "x_pu": 0.2}


def both_ends(case):
    setup = prepare(case)
    return find_guarantee(setup, run_setup(setup))


def step(bus, pu, at_s=0.1):
    return {"kind": "load", "bus": bus, "pu": pu, "at_s": at_s}


@pytest.mark.parametrize("lags", [{}, {"sensor_s": 0.01}], ids=["power", "current"])
def test_the_rating_of_an_external_grid_bounds_both_ends(lags):
    case = load_case({"source": [UTILITY | {"rating_pu": 0.2}, INVERTER | lags], "line": [LINE], **BARE})
    found = both_ends(case)
    size = found.from_rest.load_pu
    assert '"u"' in found.from_rest.limit
    assert '"u"' in found.attack.limit
    assert size < found.attack.load_pu < 1.1 * size
    assert simulate(change_case(case, {"event": [step(1, size), step(2, size)]})).passed


def test_under_the_sine_flow_neither_end_is_about_a_current():
    rated = INVERTER | {"rating_pu": 1, "sensor_s": 0.01}
    sources = [rated | {"name": "a", "bus": 1, "voltage_pu": 1.05}, rated]
    case = load_case({"source": sources, "line": [LINE | {"x_pu": 0.04}], **BARE}, {"network.flow": "sine"})
    found = both_ends(case)
    assert simulate(case).passed
    assert 0 < found.from_rest.load_pu < found.attack.load_pu


def test_the_proof_through_events_takes_what_the_sensors_read():
    source = INVERTER | {"sensor_s": 0.2}
    setup = prepare(load_case({"source": [source], "event": [step(2, 0.05, 0)], **BARE}))
    result = run_setup(setup)
    run, time = own_run(setup, result), result.trace.time
    np.testing.assert_allclose(run.power_read[:, 0], -0.05 * np.expm1(-time / 0.2), atol=1e-6)
    np.testing.assert_allclose(run.df_read[:, 0], -0.05 * np.expm1(-time / 0.2) ** 2, atol=1e-6)


def test_a_lost_source_may_not_be_heard_between_two_events_either():
    sources = [UTILITY, *(INVERTER | {"name": name, "bus": bus} for bus, name in enumerate("abc", 2))]
    trips = [{"kind": "trip-source", "source": name, "at_s": at} for name, at in (("a", 0.2), ("b", 0.8))]
    lines = [LINE | {"to": bus} for bus in (2, 3, 4)]
    setup = prepare(load_case({"source": sources, "line": lines, "event": trips, **BARE}))
    assert with_events(setup, rest_proof(setup), run_setup(setup)).load_pu
    gain = np.zeros((4, 8))
    gain[2, 1] = 1
    setup = replace(setup, law=control_law(setup.case, gain))
    assert 'readings of "a"' in with_events(setup, rest_proof(setup), run_setup(setup)).limit


@pytest.mark.slow
def test_the_attack_breaks_no_guarantee_through_events_until_the_bounds_are_halved(monkeypatch):
    setups = {seed: eventful_setup(seed) for seed in (0, 1, 2, 4, 8)}
    assert [attack_through_events(setup, seed) for seed, setup in setups.items()] == [[]] * len(setups)
    halved = through_events.Deviation.nonlinear
    monkeypatch.setattr(through_events.Deviation, "nonlinear", lambda self, d, at: halved(self, d / 2, at))
    assert any(attack_through_events(setup, seed) for seed, setup in setups.items())


SPUR = """function mpc = spur
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 1 0 0 0 1 1 0 11 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 11 1 1.1 0.9];
mpc.gen = [1 1 0 9 -9 1 10 1 9 0];
mpc.branch = [1 2 {} 0 0 0 0 0 0 0 1 -360 360];
"""


def test_an_edited_grid_file_gets_a_new_guarantee_though_the_reduced_network_is_the_same(tmp_path):
    for ohms in (0.25, 4):
        (tmp_path / "spur.m").write_text(SPUR.format(ohms))
        changes = {"network.file": str(tmp_path / "spur.m"), "safety.disturbance_buses": [2]}
        case = load_case(BARE, changes | {"safety.attack": False})
        assert both_ends(case).from_rest == rest_proof(prepare(case)).reach


def test_the_certificate_does_not_promise_a_breaker_and_any_load_at_once():
    lines = [LINE | {"x_pu": 1}, LINE | {"x_pu": 5}]
    trip = {"kind": "trip-line", "from": 1, "to": 2, "circuit": "2"}
    case = load_case(
        {"source": [UTILITY, INVERTER | {"angle_rad": 1.3}], "line": lines, "event": [trip], **BARE},
        {"safety": {"disturbance_pu": 0.11}, "simulation.initial_df": [0, 0.5], "simulation.stop_s": 0.01},
    )

    def push(*_):
        return [0, 100]

    assert simulate(case, controller=push).guaranteed
    assert not simulate(change_case(case, {"event": [trip, step(2, -0.11, 0)]}), controller=push).safe
    assert any("or else no breaker moves" in each for each in certify(case).assumptions)


def test_the_certificate_says_how_far_it_followed_noise_that_never_ends():
    noise = {"kind": "load-noise", "bus": 2, "pu": 0.1}
    case = load_case({"source": [INVERTER], "event": [noise], **BARE}, {"safety.barrier": "measured"})
    assert any("up to 1 s" in each for each in certify(case).assumptions)
