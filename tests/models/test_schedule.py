import numpy as np
import pytest

from hertzguard.models import InputError, build_grid, load_case
from hertzguard.models.schedule import Schedule
from hertzguard.models.schema.events import LoadProfile


def changes(*events, **settings):
    case = load_case(
        "four-bus", {"event": list(events), **{f"simulation.{k}": v for k, v in settings.items()}}
    )
    return list(Schedule(case, build_grid(case)).changes())


def test_steps_add_up_at_their_own_times():
    found = changes(
        {"kind": "load", "at_s": 0.0025, "bus": 2, "pu": 0.1},
        {"kind": "load", "at_s": 0.007, "bus": 2, "pu": 0.2},
        {"kind": "load", "at_s": 0.007, "bus": 4, "pu": -1},
        {"kind": "load", "at_s": 10, "bus": 1, "pu": 5},
    )
    assert [(change.sample, change.offset) for change in found] == [(2, pytest.approx(0.0005)), (7, 0)]
    assert found[-1].disturbance == pytest.approx([0, 0.3, 0, -1])


def test_a_ramp_draws_the_energy_of_the_straight_line():
    found = changes({"kind": "load-ramp", "at_s": 0.0104, "duration_s": 0.0503, "bus": 1, "pu": 2})
    times, loads = np.array([(change.time, change.disturbance[0]) for change in found]).T
    assert (times[0], times[-1], loads[-1]) == pytest.approx((0.0104, 0.0607, 2))
    assert loads[:-1] @ np.diff(times) == pytest.approx(0.0503)


def test_noise_is_seeded_bounded_and_ends():
    event = {"kind": "load-noise", "bus": 3, "pu": 0.2, "hold_s": 0.01, "until_s": 5}
    loads, again, other = ([c.disturbance[2] for c in changes(event, seed=seed)] for seed in (1, 1, 2))
    assert loads == again != other
    assert (len(loads), loads[-1]) == (501, 0)
    assert np.abs(loads).max() <= 0.2
    assert np.std(loads) == pytest.approx(0.2 / np.sqrt(3), rel=0.1)


def test_a_profile_is_interpolated_scaled_and_held(tmp_path):
    (tmp_path / "load.csv").write_text("time,load\n0,0\n1,100\n2,100\n3,40\n")
    found = changes(
        {"kind": "load-profile", "at_s": 1, "bus": 1, "file": str(tmp_path / "load.csv"), "scale": 0.01}
    )
    load = {round(change.time, 6): change.disturbance[0] for change in found}
    assert (load[1.5], load[2], load[3.5], load[4]) == pytest.approx((0.5005, 1, 0.6997, 0.4))
    assert max(load) == 4


def test_a_line_trips_and_recloses_on_one_breaker():
    found = changes(
        {"kind": "reclose-line", "at_s": 2, "from": 1, "to": 2},
        {"kind": "trip-line", "at_s": 1, "from": 1, "to": 2},
    )
    assert [(change.time, *change.disturbance[4:]) for change in found] == [(1, 1), (2, 0)]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"kind": "load", "bus": 1}, "event 1: give the size of the load once"),
        ({"kind": "load", "bus": 1, "kw": 5}, "kw needs a base"),
        ({"kind": "load-noise", "bus": 1, "pu": 1, "hold_s": 1e-9}, "hold_s is 1e-09"),
        ({"kind": "load-profile", "bus": 1, "file": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_bad_event_is_named(event, message):
    with pytest.raises(InputError, match=message):
        changes(event)


def profile_end(folder, header, base=2, **keys):
    """The time and the load at the end of a profile that rises to 50 at time 2, on a base of 2 MVA."""
    (folder / "load.csv").write_text(f"{header}\n0,0\n2,50\n")
    event = {"kind": "load-profile", "bus": 1, "file": str(folder / "load.csv"), **keys}
    settings = {"simulation.stop_s": 8000, "simulation.sample_s": 1, "network.base_mva": base}
    case = load_case("four-bus", {"event": [event], **settings})
    case = case.model_copy(update={"event": (LoadProfile.model_validate(case.event[0].model_dump()),)})
    last = list(Schedule(case, build_grid(case)).changes())[-1]
    return last.time, last.disturbance[0]


@pytest.mark.parametrize(
    ("header", "end"),
    [
        ("Time (s),Load (kW)", (2, 0.025)),
        ("Relative time [ms],load_mw", (0.002, 25)),
        ("Offset (min),P (W)", (120, 25e-6)),
        ("Time in h,LoadkW", (7200, 0.025)),
        ("t,500 kW pump (p.u.)", (2, 50)),
        ("Time (s),Load (k W)", (2, 0.025)),
        ("Time,Load\nms,kW", (0.002, 0.025)),
        ("TimeMs,Load at bus 3", (0.002, 50)),
        ("time,Real-time load (MW)", (2, 25)),
    ],
)
def test_a_profile_is_in_the_units_of_its_headings(tmp_path, header, end):
    assert profile_end(tmp_path, header) == pytest.approx(end)


@pytest.mark.parametrize("scale", [1, 0.01])
def test_a_scale_alone_turns_a_profile_into_pu(tmp_path, scale):
    assert profile_end(tmp_path, "t,Load (kW)", None, scale=scale) == pytest.approx((2, 50 * scale))


@pytest.mark.parametrize("name", ["kW", "S (kVA)", "Energy (kWh)", "I (A)", "Load %", "P (mW)", "P (100 kW)"])
def test_a_profile_that_cannot_be_converted_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="needs a base" if name == "kW" else "not plainly in W"):
        profile_end(tmp_path, f"t,{name}", None)
