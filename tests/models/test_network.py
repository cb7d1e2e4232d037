import cmath
import copy
import math
import re

import numpy as np
import pytest
from random_cases import random_case, textbook_machines, textbook_power
from small_grids import GENERATOR, INVERTER, assert_same_grid, built, chain, line

from hertzguard.models import InputError


def after(grid, *values):
    """The disturbance once each event has set its channel to a value."""
    disturbance = grid.undisturbed
    disturbance[list(grid.channels[: len(values)])] = values
    return disturbance


@pytest.mark.parametrize("seed", range(8))
def test_sources_joined_by_lines_follow_the_textbook(seed):
    data = random_case(seed)
    grid = built(data)
    theta = np.random.default_rng(seed).uniform(-1, 1, grid.size)
    np.testing.assert_allclose(grid.power(theta), textbook_power(data, theta, 0), atol=1e-12)
    np.testing.assert_allclose([grid.inertia, grid.damping], textbook_machines(data))
    assert grid.assumptions == ()


def test_three_thousand_sources_stay_sparse():
    data = random_case(1, 3000)
    grid = built(data)
    assert grid.network.nnz <= 3000 + 2 * len(data["line"])
    np.testing.assert_allclose(grid.p_eq, textbook_power(data, 0, 0), atol=1e-10)


def test_a_bus_between_two_lines_leaves_their_sum():
    grid = built(chain())
    np.testing.assert_allclose(grid.power(np.array([0.2, 0])), np.array([1, -1]) * math.sin(0.2) / 0.4)
    assert grid.lines == ((0, 1),)


def test_sources_are_not_neighbours_past_another_source():
    data = chain(line=[line(1, 2), line(2, 3), line(3, 4), line(2, 5), line(1, 4, in_service=False)])
    data["source"] += [{"name": "c", "bus": 4, **INVERTER}, {"name": "d", "bus": 5, **INVERTER}]
    assert built(data, {"source.*.x_pu": 0.1}).lines == ((0, 1), (0, 3), (1, 2), (1, 3))


def test_a_scheduled_source_leads_by_the_angle_of_the_closed_form():
    grid = built(chain(), {"source.b.p_pu": 0.5, "source.b.voltage_pu": 1.05})
    assert grid.angle[1] == pytest.approx(math.asin(0.5 * 0.4 / 1.05))
    np.testing.assert_allclose(grid.p_eq, [-0.5, 0.5])


def test_the_internal_voltage_is_the_terminal_voltage_plus_the_drop():
    source = {"name": "a", "bus": 1, **GENERATOR, "r_pu": 0.01, "x_pu": 0.3}
    grid = built({"source": [source], "load": [{"bus": 1, "p_pu": 0.8, "power_factor": 0.8}]})
    assert cmath.rect(grid.voltage[0], grid.angle[0]) == pytest.approx(1 + (0.01 + 0.3j) * (0.8 - 0.6j))
    assert grid.p_eq[0] == pytest.approx(0.8 + 0.01)


def test_sources_on_one_bus_share_its_load_by_their_ratings():
    sources = [
        {"name": name, "bus": 1, **INVERTER, "x_percent": 10, "rating_pu": size}
        for name, size in (("a", 1), ("b", 3))
    ]
    grid = built({"source": sources, "load": [{"bus": 1, "p_pu": 2, "q_pu": 1}]})
    np.testing.assert_allclose(grid.p_eq, [0.5, 1.5])
    assert grid.voltage[0] == pytest.approx(grid.voltage[1])


@pytest.mark.parametrize(("model", "exponent"), [("power", 0), ("current", 1), ("impedance", 2)])
def test_a_load_follows_its_model_in_the_power_flow(model, exponent):
    source = {"name": "a", "bus": 1, **GENERATOR, "voltage_pu": 1.1}
    grid = built({"source": [source], "load": [{"bus": 1, "p_pu": 0.5, "model": model}]})
    assert grid.p_eq[0] == pytest.approx(0.5 * 1.1**exponent)


@pytest.mark.parametrize("shift", [0, 30, 150, -150, 330])
def test_a_transformer_of_any_vector_group_feeds_its_load(shift):
    transformer = {"from": 1, "to": 2, "x_pu": 0.1, "tap": 1.05, "shift_deg": shift}
    grid = built(chain(line=[line(2, 3)], transformer=[transformer]), {"source.b.p_pu": -0.5})
    lag = math.radians(shift) + math.asin(0.5 * 0.2 * 1.05)
    assert cmath.rect(1, grid.angle[1]) == pytest.approx(cmath.rect(1, -lag))


def test_engineering_units_give_the_per_unit_grid():
    # On 2 MVA and 20 kV one p.u. is 200 Ω, and at 50 Hz 100 nF is 31.4 µS.
    natural = chain(
        nominal_hz=50,
        network={"base_mva": 2, "base_kv": 20},
        source=[
            {"name": "a", "bus": 1, "kind": "generator", "rating_kva": 1000, "h_s": 3, "machine_damping": 10},
            {
                "name": "b",
                "bus": 3,
                "kind": "inverter",
                "rating_mva": 0.5,
                "droop_percent": 2,
                "filter_s": 0.1,
            },
        ],
        line=[
            {"from": 1, "to": 2, "length_km": 10, "r_ohm_per_km": 0.4, "x_ohm_per_km": 0.2, "c_nf_per_km": 10}
        ],
        transformer=[{"from": 2, "to": 3, "rating_kva": 400, "r_percent": 1, "x_percent": 6}],
        load=[{"bus": 2, "p_kw": 600, "q_kvar": 200}],
        shunt=[{"bus": 2, "capacitor_kvar": 100}],
    )
    changes = {
        "source.a.x_percent": 20,
        "source.b.p_kw": 200,
        "source.b.p_max_kw": 400,
        "source.b.ramp_kw_per_s": 50,
    }
    per_unit = chain(
        source=[
            {"name": "a", "bus": 1, "kind": "generator", "inertia": 0.06, "damping": 0.1, "x_pu": 0.4},
            {"name": "b", "bus": 3, "kind": "inverter", "droop_hz_per_pu": 4, "filter_s": 0.1, "p_pu": 0.1},
        ],
        line=[line(1, 2, 0.01, r_pu=0.02, b_pu=200 * math.pi * 1e-5), line(2, 3, 0.3, r_pu=0.05)],
        load=[{"bus": 2, "p_pu": 0.3, "q_pu": 0.1}],
        shunt=[{"bus": 2, "b_pu": 0.05}],
    )
    grid = built(natural, changes)
    assert_same_grid(grid, built(per_unit, {"source.b.p_max_pu": 0.2}))
    assert (list(grid.rating), grid.ramp[1], grid.base_mva) == ([0.5, 0.25], 0.025, 2)


def meshed(seed):
    """Sources behind impedances and loads of constant impedance, on a ring with chords."""
    random = np.random.default_rng(seed)
    pairs = [(bus, (bus + 1) % 8) for bus in range(8)] + [(0, 4), (2, 6)]
    return {
        "source": [
            {"name": f"s{bus}", "bus": bus, **INVERTER, "x_pu": random.uniform(0.1, 0.3), **keys}
            for bus, keys in ((0, {}), (3, {"p_pu": 0.3}), (5, {"p_pu": 0.2}))
        ],
        "line": [
            line(*pair, random.uniform(0.02, 0.1), r_pu=random.uniform(0, 0.05), b_pu=0.01) for pair in pairs
        ],
        "load": [{"bus": bus, "p_pu": random.uniform(0, 0.3), "model": "impedance"} for bus in range(8)],
    }


def unreduced_power(data, internal):
    """Solves for every bus voltage, with no code of the product. `internal` has each source's phasor."""
    Y, injected = np.zeros((8, 8), dtype=complex), np.zeros(8, dtype=complex)
    for entry in data["line"]:
        if entry.get("in_service", True):
            ends, y = [entry["from"], entry["to"]], 1 / complex(entry["r_pu"], entry["x_pu"])
            Y[np.ix_(ends, ends)] += y * np.array([[1, -1], [-1, 1]]) + 0.5j * entry["b_pu"] * np.eye(2)
    for load in data["load"]:
        Y[load["bus"], load["bus"]] += load["p_pu"]
    buses = [source["bus"] for source in data["source"]]
    y = np.array([source.get("in_service", True) / (1j * source["x_pu"]) for source in data["source"]])
    Y[buses, buses] += y
    injected[buses] = y * internal
    return (internal * (y * (internal - np.linalg.solve(Y, injected)[buses])).conj()).real


@pytest.mark.parametrize("seed", range(6))
def test_every_event_acts_as_it_does_on_the_unreduced_network(seed):
    data = meshed(seed)
    data["line"][9]["in_service"] = False
    data["event"] = [
        {"kind": "load", "bus": seed, "pu": 0.2},
        {"kind": "trip-line", "from": seed + 1, "to": seed},
        {"kind": "reclose-line", "from": 2, "to": 6},
        {"kind": "trip-source", "source": "s3"},
    ]
    grid = built(data)
    theta = np.random.default_rng(seed).uniform(-0.3, 0.3, 3)
    internal = grid.voltage * np.exp(1j * (grid.angle + theta))
    np.testing.assert_allclose(grid.p_eq[1:], [0.3, 0.2], atol=1e-9)
    np.testing.assert_allclose(grid.power(theta), unreduced_power(data, internal), atol=1e-12)
    changed = copy.deepcopy(data)
    changed["load"][seed]["p_pu"] += 0.2
    changed["line"][seed]["in_service"], changed["line"][9]["in_service"] = False, True
    changed["source"][1]["in_service"] = False
    power = grid.power(theta, after(grid, 0.2, 1, 0, 1))
    np.testing.assert_allclose(power, unreduced_power(changed, internal), atol=1e-12)


def test_events_share_their_switches():
    trip = {"kind": "trip-line", "from": 1, "to": 2, "circuit": 2}
    events = [{"kind": "load", "bus": bus, "pu": 0.1} for bus in (3, 2, 2)]
    events += [trip, {**trip, "kind": "reclose-line", "from": 2, "to": 1}, {"kind": "hostile-load"}]
    grid = built(chain(line=[line(1, 2), line(1, 2, 0.2), line(2, 3, 0.3)], event=events))
    assert grid.channels == (1, 2, 2, 3, 3, -1)
    assert [switch.label for switch in grid.switches] == ["load at bus 2", "line 1–2, circuit 2"]
    assert grid.power(np.array([0.1, 0]), after(grid, 0, 0, 0, 1))[0] == pytest.approx(math.sin(0.1) / 0.4)


def test_a_dead_section_draws_its_load_once_its_line_recloses():
    data = chain(load=[{"bus": 4, "p_pu": 0.5}], event=[{"kind": "reclose-line", "from": 1, "to": 4}])
    data["line"] += [line(1, 4, in_service=False), line(4, 5)]
    grid = built(data)
    np.testing.assert_allclose(grid.p_eq, 0, atol=1e-12)
    assert grid.power(np.zeros(2), after(grid, 0))[0] == pytest.approx((1 / (2 + 0.1j)).real)
    assert any("dead: 4, 5" in note for note in grid.assumptions)


def test_losing_a_source_that_only_injects_leaves_its_power_to_the_others():
    data = chain(load=[{"bus": 1, "p_pu": 0.5}], event=[{"kind": "trip-source", "source": "solar"}])
    data["source"].append({"name": "solar", "bus": 1, "kind": "injection", "p_pu": 0.2})
    grid = built(data)
    assert grid.names == ("a", "b")
    assert (grid.p_eq[0], grid.power(np.zeros(2), after(grid, 1))[0]) == pytest.approx((0.3, 0.5))


def test_islanding_releases_the_external_grid():
    data = chain(load=[{"bus": 3, "p_pu": 0.5}], event=[{"kind": "island"}])
    data["source"][0] = {"name": "utility", "bus": 1, "kind": "grid"}
    grid = built(data, {"source.b.p_pu": 0.1})
    assert (list(grid.stiff), list(grid.controllable)) == ([True, False], [False, True])
    np.testing.assert_allclose(
        [grid.p_eq, grid.power(np.zeros(2), after(grid, 1))], [[0.4, 0.1], [0, 0.5]], atol=1e-9
    )


def test_feeders_may_be_joined_through_their_external_grids_alone():
    data = chain(line=[line(1, 2), line(3, 4)])
    data["source"] += [{"name": f"utility{bus}", "bus": bus, "kind": "grid"} for bus in (2, 4)]
    np.testing.assert_allclose(
        built(data, {"source.a.p_pu": 0.2, "source.b.p_pu": 0.3}).p_eq, [0.2, 0.3, -0.2, -0.3]
    )


def test_a_line_to_nowhere_is_listed():
    assert "nothing on it: 9" in built(chain(line=[line(1, 3), line(3, 9)])).assumptions[-1]


TRIP = {"kind": "trip-line", "from": 1, "to": 2}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source.b.name": "a"}, 'duplicate name "a"'),
        ({"source": []}, "no source with a frequency"),
        ({"source.a.inertia": None}, 'source "a": inertia is missing'),
        ({"source.b.filter_s": None}, 'source "b": filter_s is missing'),
        ({"source.b.bus": None}, 'source "b": bus is missing'),
        ({"source.b.kind": None}, 'source "b": kind is missing'),
        ({"source.b.inertia": 1.0}, 'has inertia, which kind "inverter" does not take'),
        ({"source.a.kind": "grid"}, 'has inertia, which kind "grid" does not take'),
        ({"source.a.h_s": 3}, "has both inertia and h_s"),
        ({"source.a.x_percent": 20}, "x_percent is relative to its rating"),
        ({"source.b.p_kw": 20}, "p_kw needs a base; set network.base_mva"),
        ({"source.b.bus": 33}, "bus 33 is unknown"),
        ({"source.b.bus": 1}, "both sit on bus 1 with no impedance"),
        ({"source.*.bus": 1, "source.a.voltage_pu": 1.1, "source.b.voltage_pu": 1.0}, "differ in voltage_pu"),
        ({"source.*.p_pu": 0.1}, "none balances the power flow"),
        ({"source.b.p_pu": 0.1, "source.b.angle_rad": 0.1}, "both a scheduled power and an angle"),
        ({"source.b.q_pu": 0.1}, "so it holds its voltage"),
        (
            {"source.a.load_pu": 0.5, "source.a.p_max_pu": 0.4},
            "p_max_pu is 0.4, but the operating point needs 0.5",
        ),
        ({"network.base_mva": 1, "source.a.p_min_kw": 5}, "p_min_kw is 5, but the operating point needs"),
        ({"line.1.x_pu": 0}, "line 1 has zero impedance"),
        ({"line.1.x_pu": None}, "line 1 has no reactance"),
        ({"line.1.r_pu": -0.1}, "line 1: r_pu is -0.1"),
        ({"line.1.to": 1}, "joins bus 1 to itself"),
        ({"line.1.r_ohm": 1.0}, "its ohms need a voltage"),
        ({"line.1.r_ohm_per_km": 1.0}, "add length_km"),
        ({"line.1.in_service": False}, 'disconnected: no line in service joins source "a" to "b"'),
        ({"line": [line(1, 3), line(7, 8)]}, "disconnected: no line leads from the sources to bus 7, 8"),
        ({"line": [line(1, 3, circuit=1), line(3, 1, circuit=1)]}, "are both circuit 1"),
        ({"line.2.x_pu": -0.1}, "its reactances cancel"),
        ({"load": [{"bus": 7, "p_pu": 1}]}, "load: bus 7 is unknown"),
        ({"load": [{"bus": 2, "p_pu": 50}]}, "The worst bus is 2"),
        ({"network.flow": "sine", "transformer": [line(1, 2, shift_deg=30)]}, 'set it to "lossy"'),
        ({"network.dynamics": "a.dyr"}, "has dynamics but no file"),
        ({"source": [{}] * 5001}, "the limit is 5,000"),
        ({"line": [line(bus, bus + 1) for bus in range(20_000)]}, "20,001 buses; the limit is 20,000"),
        ({"event": [{"kind": "load", "bus": 9, "pu": 1}]}, "event 1: bus 9 is unknown"),
        ({"event": [{**TRIP, "to": 3}]}, "no line joins buses 1 and 3; those from 1 lead to 2"),
        ({"event": [TRIP], "line": [line(1, 2), line(1, 2), line(2, 3)]}, "are 1, 2; set circuit"),
        ({"event": [{**TRIP, "kind": "reclose-line"}]}, "is already closed"),
        ({"event": [{"kind": "island"}]}, "no external grid to leave"),
        ({"event": [{"kind": "trip-source", "source": "B"}]}, 'did you mean "b"'),
        ({"event": [{"kind": "trip-source", "source": name} for name in "ab"]}, "leave one connected"),
        (
            {
                "event": [{"kind": "load", "bus": 4, "pu": 1}],
                "line": [line(1, 3), line(3, 4, in_service=False)],
            },
            "bus 4 is cut off from every source",
        ),
    ],
)
def test_a_bad_network_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match="^case: .*" + re.escape(message)):
        built(chain(), changes)
