from dataclasses import replace

import numpy as np
import pytest
from random_cases import random_case

from hertzguard.controller import certify
from hertzguard.controller.design import delay_margin
from hertzguard.controller.proof.certificate import certify_tuning
from hertzguard.controller.proof.margin import Budget
from hertzguard.controller.tuning import tune
from hertzguard.cosim import simulate
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.simulation import run_setup
from hertzguard.cosim.study import tolerated_delay
from hertzguard.models import change_case, load_case

HOSTILE = {
    "simulation.start": "hostile",
    "simulation.angle_spread_rad": np.pi,
    "simulation.stop_s": 0.3,
    "event": [{"kind": "hostile-load"}],
}
B = 0.0087 / (0.0025**2 + 0.0087**2)


@pytest.mark.slow
@pytest.mark.parametrize("links", [{}, {"delay_s": 0.1}, {"outage": [{}]}], ids=["ideal", "late", "cut"])
@pytest.mark.parametrize("period", [0.001, 0.005, 0.01])
def test_the_measured_barrier_holds_hostile_starts(period, links):
    case = load_case("four-bus", {**HOSTILE, "simulation.sample_s": period, "communication": links})
    first = prepare(case)
    for seed in range(25):
        result = run_setup(
            prepare(change_case(case, {"simulation.seed": seed}), grid=first.grid, design=first.design)
        )
        assert (result.safe, result.guaranteed) == (True, True), seed
        assert result.peak_df_hz <= 0.5


def adversarial_run(seed):
    """A random grid, band, noise and events, under a controller that drives each source at an edge."""
    random, data = np.random.default_rng(seed), random_case(seed)
    n, line = len(data["source"]), data["line"][0]
    if n > 2 and seed % 4 == 0:
        data["source"][0] = {"name": "s1", "bus": 1, "kind": "grid"}
    period = random.choice([0.0005, 0.001, 0.002, 0.01, 0.03])
    events = [
        {"kind": "hostile-load", "pu": random.uniform(0, 0.3)},
        {"kind": "load-noise", "bus": 2, "pu": random.uniform(0, 1), "hold_s": period * 0.7},
        {"kind": "trip-source", "at_s": period * 7.3, "source": "s2"},
        {"kind": "trip-line", "at_s": period * 11.01, "from": line["from"], "to": line["to"], "circuit": 1},
    ]
    changes = {
        **HOSTILE,
        "design.method": "none",
        "simulation.seed": seed,
        "simulation.sample_s": period,
        "simulation.stop_s": 40 * period,
        "safety.band_hz": [-random.uniform(0.2, 0.8), random.uniform(0.2, 0.8)],
        "safety.disturbance_pu": random.uniform(0, 1) if random.random() < 0.3 else None,
        "event": [event for event in events if random.random() < 0.5],
        "communication": {"noise_hz": 0.02, "noise_pu": 0.1} if random.random() < 0.3 else {},
    }
    push = 1e4 * random.choice([-1, 1], n)
    return run_setup(prepare(load_case(data, changes)), feedback=lambda *_: push)


def certified_and_unsafe(seeds):
    certified = {seed: run for seed in seeds if (run := adversarial_run(seed)).certificate.guaranteed}
    assert len(seeds) / 3 < len(certified) < len(seeds)
    return [seed for seed, run in certified.items() if not run.safe or run.broken]


@pytest.mark.slow
def test_no_run_on_a_random_grid_is_certified_and_unsafe():
    assert certified_and_unsafe(range(40)) == []


@pytest.mark.parametrize("kept", ["nothing", "jump", "drift"])
def test_the_property_fails_when_the_margin_or_a_part_of_it_is_taken_out(monkeypatch, kept):
    def margin(self, period, eta):
        return {"nothing": 0 * self.jump, "jump": self.jump, "drift": self.drift * self.lead(period)}[kept]

    monkeypatch.setattr(Budget, "margin", margin)
    runs = map(adversarial_run, range(40))
    assert any(run.certificate.guaranteed and run.first_exit for run in runs)


def test_the_margin_is_no_larger_than_the_worst_load_needs():
    data = {
        "source": [{"name": "g", "bus": 1, "kind": "generator", "inertia": 0.4, "damping": 0.8}],
        "event": [{"kind": "load", "bus": 1, "pu": 0.2}],
        "simulation": {"initial_df": [-0.5], "stop_s": 0.001},
    }
    result = simulate(load_case(data), controller=lambda *_: [-1e3])
    assert (result.safe, result.guaranteed) == (True, True)
    assert result.trace.df[-1, 0] == pytest.approx(-0.5, abs=1e-12)


def test_the_four_bus_certificate_has_the_closed_forms_limits():
    # At source 3 the margin 2 d_s + 2π · 2B · T/2 must fit in (M/T) · 0.5 Hz.
    M, certificate = 0.5 / 2.43, certify(load_case("four-bus"))
    assert certificate.guaranteed
    assert certificate.load_change_pu == 1
    assert certificate.longest_sample_s == np.floor(np.roots([2 * np.pi * B, 1, -M / 2]).max() * 1e4) / 1e4
    assert certificate.largest_load_change_pu == np.floor(500 * M - 2 * np.pi * B * 0.001)


@pytest.mark.parametrize(
    ("changes", "obstacle"),
    [
        ({"simulation.sample_s": 0.012}, "at 12 ms sampling the margin"),
        ({"safety.eta": 1100}, "eta is too large"),
        ({"safety.barrier": "sine"}, 'only "measured" has a proof'),
        ({"simulation.initial_df": [0, 0.51, 0, 0]}, 'outside the band at "inverter2"'),
        ({"source.4.controllable": False}, 'no barrier holds "inverter4"'),
        ({"source.2.p_max_pu": 100}, 'limits of "inverter2" may bind'),
        ({"source.2.ramp_pu_per_s": 1e4}, 'ramp limits of "inverter2"'),
        ({"reserve": [{"sources": ["inverter2", "inverter4"], "up_pu": 200}]}, "may run out"),
        ({"event": [{"kind": "load", "at_s": 2, "bus": 2, "pu": 1.01}]}, "events at 2 s"),
        (
            {"event": [{"kind": "load", "at_s": t, "bus": 2, "pu": 0.6} for t in (2.0001, 2.0007)]},
            "at 2.0007 s",
        ),
        ({"event": [{"kind": "trip-line", "at_s": 3, "from": 1, "to": 2}]}, "events at 3 s"),
        ({"communication.noise_hz": 0.6}, "does not fit in the band"),
        ({"simulation.inertia_scale": [1, 0.5, 1, 1]}, "inertia or damping"),
    ],
)
def test_no_guarantee_is_claimed_where_the_proof_does_not_hold(changes, obstacle):
    certificate = certify(load_case("four-bus", changes))
    assert not certificate.guaranteed
    assert obstacle in " ".join(certificate.obstacles)


def test_limits_above_the_worst_flow_keep_the_guarantee():
    changes = {**HOSTILE, "source.*.p_max_pu": 2 * B + 2.2, "source.*.p_min_pu": -2 * B - 2.2}
    result = simulate(load_case("four-bus", changes))
    assert (result.safe, result.guaranteed, result.first_shortfall) == (True, True, None)


def test_a_law_whose_margin_was_thinned_gets_no_certificate():
    tuning = tune(load_case("four-bus"))
    law = replace(tuning.law, barrier=replace(tuning.law.barrier, margin=0.99 * tuning.law.barrier.margin))
    assert certify_tuning(tuning, np.zeros(4)).guaranteed
    assert not certify_tuning(replace(tuning, law=law), np.zeros(4)).guaranteed


def test_with_2_pu_limits_the_papers_start_is_unsafe_and_the_shortfall_is_told():
    result = simulate(load_case("four-bus", {"source.*.p_max_pu": 2, "source.*.p_min_pu": -2}))
    assert (result.safe, result.guaranteed) == (False, False)
    assert result.peak_p_set_pu == 2
    assert result.broken.time_s <= result.first_shortfall.time_s < result.first_exit.time_s
    assert 50 < result.metrics.shortfall_pu.max() < 2 * B + 10


def test_the_shortfall_is_the_power_that_would_have_held_the_edge():
    data = {
        "source": [
            {"name": "g", "bus": 1, "kind": "generator", "inertia": 0.4, "damping": 0.8, "p_max_pu": 0.1}
        ],
        "event": [{"kind": "load-ramp", "bus": 1, "pu": 0.7, "duration_s": 1}],
        "design": {"method": "none"},
    }
    result = simulate(load_case(data))
    # At the edge the load is 0.7, damping gives 0.4, and the source gives 0.1.
    assert result.metrics.shortfall_pu == pytest.approx(0.7 - 0.4 - 0.1, abs=1e-6)
    assert not result.safe


def test_a_shared_reserve_holds_in_closed_loop_and_goes_where_it_is_needed():
    def run(up):
        reserve = {"sources": ["generator1", "inverter2", "inverter3", "inverter4"], "up_pu": up}
        event = {"kind": "load", "at_s": 0.1, "bus": 4, "pu": 1.5}
        changes = {"reserve": [reserve], "event": [event], "simulation.start": "rest", "simulation.stop_s": 3}
        result = simulate(load_case("four-bus", changes))
        assert result.trace.p_set.sum(axis=1).max() == pytest.approx(up, abs=1e-12)
        return result

    # Damping gives 0.5 Hz × (0.8 + 3/2.43) = 1.02 p.u. at the edge, so the group must find 0.48 p.u.
    assert run(0.7).safe
    short = run(0.3)
    assert not short.safe
    assert short.first_shortfall is not None


def test_a_load_past_the_bound_is_the_first_broken_assumption():
    event = {"kind": "load", "at_s": 1.5, "bus": 2, "pu": 3}
    result = simulate(load_case("four-bus", {"simulation.start": "rest", "event": [event]}))
    assert (result.safe, result.guaranteed) == (True, False)
    assert (result.broken.time_s, result.broken.source) == (pytest.approx(1.501), "inverter2")


def lone_generator(changes):
    source = {"name": "g", "bus": 1, "kind": "generator", "inertia": 0.4, "damping": 0.1}
    return load_case({"source": [source], "design": {"method": "none"}}, changes)


@pytest.mark.parametrize(
    "case",
    [
        lone_generator({"event": [{"kind": "load-ramp", "bus": 1, "pu": 3, "duration_s": 1}]}),
        load_case("four-bus", {"source.*.p_min_pu": -215, "source.*.p_max_pu": 215}),
        load_case("four-bus", {"simulation.sample_s": 0.02}),
    ],
    ids=["ramp", "limits", "too slow"],
)
def test_the_longest_period_is_one_at_which_this_very_case_is_guaranteed(case):
    longest = certify(case).longest_sample_s
    at_limit = change_case(case, {"simulation.sample_s": longest, "design.method": "none"})
    assert simulate(at_limit).guaranteed
    assert not certify(change_case(case, {"simulation.sample_s": 1.02 * longest})).guaranteed


def test_the_largest_load_change_respects_the_limits():
    # On the lower edge the barrier asks for −0.5 D + d + 2 d, which the limit of 0.25 p.u. must allow.
    certificate = certify(lone_generator({"source.1.p_max_pu": 0.25, "safety.disturbance_pu": 0.05}))
    assert certificate.guaranteed
    assert certificate.largest_load_change_pu == pytest.approx(0.2, abs=0.0011)


def test_a_run_on_the_linear_model_is_never_called_guaranteed():
    assert not simulate(load_case("four-bus", {"simulation.stop_s": 0.01}), plant="linear").guaranteed


def test_the_delay_margin_is_the_lesser_of_the_grid_before_and_after_the_events():
    setup = prepare(load_case("four-bus", {"event": [{"kind": "trip-line", "at_s": 1, "from": 1, "to": 3}]}))
    before, after = (
        delay_margin(setup.grid, setup.law.gain, 0.001, disturbance=np.array([0, 0, 0, 0, opened]))
        for opened in (0.0, 1.0)
    )
    assert before != after
    assert tolerated_delay(setup) == min(before, after)


@pytest.mark.parametrize("scale", [0.5, 0.8, 1.5])
def test_the_chosen_eta_holds_the_band_when_the_inertia_is_not_as_stated(scale):
    for seed in range(5):
        changes = {
            **HOSTILE,
            "simulation.seed": seed,
            "simulation.inertia_scale": [scale, 1, scale, 1 / scale],
        }
        result = simulate(load_case("four-bus", changes))
        assert (result.safe, result.guaranteed) == (True, False)
