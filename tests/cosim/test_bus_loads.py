"""The barrier's proof and the hostile load are about loads at the buses, and about every event."""

import numpy as np
import pytest
from random_cases import random_case

from hertzguard.controller import certify, control_law
from hertzguard.cosim import simulate
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.quick_run import run_quickly
from hertzguard.models import InputError, build_grid, load_case
from hertzguard.models.loading import BusLoading


def star(changes):
    """The first inverter is stiffly tied, so it takes most of the load at every bus."""
    inverter = {"kind": "inverter", "droop_hz_per_pu": 2.43, "filter_s": 0.5}
    data = {
        "source": [{"name": f"s{i}", "bus": i, "x_pu": 1 if i > 1 else 0.1, **inverter} for i in range(1, 6)],
        "line": [{"from": i, "to": "hub", "r_pu": 0, "x_pu": 0.01} for i in range(1, 6)],
        "design": {"method": "none"},
        "safety": {"disturbance_pu": 0.5},
        "simulation": {"initial_df": [-0.5] * 5, "stop_s": 0.05},
    }
    return load_case(data, changes)


def test_the_margin_covers_a_load_at_every_bus_of_the_star():
    loads = [{"kind": "load", "bus": i, "pu": 0.5} for i in range(1, 6)]
    # The first inverter takes 10/14 of the 2.5 p.u., and the load may change by twice that.
    assert control_law(star({})).barrier.margin[0] > 2 * 2.5 * 10 / 14 * 0.95
    result = simulate(star({"event": loads}), controller=lambda *_: [-1e3] * 5)
    assert (result.safe, result.guaranteed) == (True, True)


@pytest.mark.parametrize(("buses", "total"), [(None, 2.5), (["hub"], 0.5)])
def test_the_hostile_load_acts_at_the_buses_in_both_loops(buses, total):
    case = star({"event": [{"kind": "hostile-load"}], "safety.disturbance_buses": buses})
    result = simulate(case)
    assert result.trace.power[1, 0] == pytest.approx(total * 10 / 14, rel=0.06)
    assert (result.safe, result.guaranteed) == (True, True)
    np.testing.assert_allclose(run_quickly(prepare(case)).trace.df, result.trace.df, atol=1e-9)


def test_an_unknown_disturbance_bus_is_refused():
    with pytest.raises(InputError, match=r"safety\.disturbance_buses.*hub"):
        build_grid(star({"safety.disturbance_buses": ["hug"]}))


@pytest.mark.parametrize("seed", range(6))
def test_the_shares_and_their_bounds_agree_with_the_grids_own_power(seed):
    random, data = np.random.default_rng(seed), random_case(seed, 4)
    for source in data["source"][1:]:
        source["x_pu"] = random.uniform(0.05, 0.3)
    data["event"] = [{"kind": "trip-source", "source": f"s{1 + seed % 3}"}]
    grid = build_grid(load_case(data)).with_load_buses
    places, theta = np.array(grid.load_buses.places), random.uniform(-1, 1, 4)
    base = grid.breakers * float(seed > 1)
    loading = BusLoading(grid, base, places)

    def change(loads):
        return grid.power(theta, base + np.bincount(places, loads, len(base))) - grid.power(theta, base)

    slopes = np.array([change(1e-7 * unit) / 1e-7 for unit in np.eye(4)]).T
    np.testing.assert_allclose(loading.shares(theta), slopes, atol=1e-6)
    linear, rest = (part.sum(axis=1) for part in loading.bounds(np.full(4, 0.4)))
    for loads in 0.4 * random.choice([-1, 1], (20, 4)):
        assert (np.abs(change(loads) - slopes @ loads) <= rest + 1e-6).all()
        assert (np.abs(slopes @ loads) <= linear + 1e-6).all()


@pytest.mark.parametrize(
    ("event", "obstacle"),
    [
        ({"kind": "load", "at_s": 12, "bus": 2, "pu": 1.01}, "events at 12 s"),
        ({"kind": "load", "at_s": 10, "bus": 2, "pu": 1.01}, "events at 10 s"),
        ({"kind": "trip-line", "at_s": 11, "from": 1, "to": 2}, "events at 11 s"),
        ({"kind": "load-noise", "at_s": 11, "bus": 2, "pu": 3}, "can move the power"),
        ({"kind": "hostile-load", "at_s": 11, "pu": 3}, "events at 11 s"),
        ({"kind": "load-ramp", "at_s": 9, "bus": 2, "pu": 1, "duration_s": 100}, "go on until 109"),
    ],
)
def test_an_event_after_the_run_counts_against_the_certificate(event, obstacle):
    assert obstacle in " ".join(certify(load_case("four-bus", {"event": [event]})).obstacles)


def test_a_mild_event_after_the_run_leaves_the_certificate():
    assert certify(
        load_case("four-bus", {"event": [{"kind": "load", "at_s": 12, "bus": 2, "pu": 0.9}]})
    ).guaranteed
