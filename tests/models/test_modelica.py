import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest
import rumoca
from open_loop import grid_df, textbook_df
from random_cases import random_case

from hertzguard.models import InputError, build_grid, load_case
from hertzguard.models.modelica import export_modelica
from hertzguard.models.schedule import Schedule
from hertzguard.models.start import initial_state

STOP = 0.6
SETTINGS = {"stop_s": STOP, "start": "random", "angle_spread_rad": 0.3}


def run_rumoca(case, folder, file="Grid.mo", package="Grid", modifiers=""):
    text = export_modelica(case, folder / file).read_text("utf-8")
    text += f"model Run extends {package}.Study({modifiers}); end Run;"
    model = rumoca.Session().loads(text, model="Run")
    config = rumoca.SimConfig(rtol=1e-11, atol=1e-12)
    result = model.simulate(STOP, dt=0.01, config=config)
    assert result.time[-1] == pytest.approx(STOP)
    columns = [f"plant.df[{i}]" for i in range(1, build_grid(case).size + 1)]
    return np.array(result.time), np.column_stack([result[name] for name in columns])


def scheduled_error(case, folder):
    """How far rumoca is from the grid's equations, under the disturbance that a run would apply."""
    grid = build_grid(case)
    changes = list(Schedule(case, grid).changes())

    def disturbance(time, middle):
        return next((c.disturbance for c in reversed(changes) if c.time <= middle), grid.undisturbed)

    times, df = run_rumoca(case, folder)
    start = initial_state(case, grid)
    expected = grid_df(grid, *start, times, disturbance, [change.time for change in changes])
    undisturbed = grid_df(grid, *start, times, lambda time, middle: grid.undisturbed, [])
    assert np.abs(expected - undisturbed).max() > 1e-3
    return np.abs(df - expected).max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_rumoca_follows_the_textbook_equations(seed, tmp_path):
    step = {"kind": "load", "bus": 2, "pu": 0.3, "at_s": 0.2505}
    data = random_case(seed) | {"simulation": SETTINGS | {"angle_spread_rad": 1.5}, "event": [step]}
    case = load_case(data)
    second = np.eye(len(data["source"]))[1]
    times, df = run_rumoca(case, tmp_path)
    start = initial_state(case, build_grid(case))
    expected = textbook_df(data, *start, times, 0, lambda time: 0.3 * second * (time > 0.2505), [0.2505])
    assert np.abs(df - expected).max() < 1e-6


def test_the_plant_has_the_true_inertia(tmp_path):
    data = random_case(0, 2) | {"simulation": SETTINGS}
    case = load_case(data, {"simulation.inertia_scale": [2, 2]})
    for source in data["source"]:
        source["inertia" if "inertia" in source else "filter_s"] *= 2
    times, df = run_rumoca(case, tmp_path)
    assert np.abs(df - textbook_df(data, *initial_state(case, build_grid(case)), times)).max() < 1e-6


def line(first, second, **keys):
    return {"from": first, "to": second, **keys}


def switched_case(flow, events):
    """Three sources and an external grid, with a ring through a bus that has no source, and a spur."""
    data = random_case(5, 3, flow)
    data["source"].append({"name": "mains", "bus": 4, "kind": "grid", "angle_rad": 0.05})
    pairs = [(1, 2), (2, 5), (5, 3), (3, 1), (4, 1), (5, 6)]
    data["line"] = [line(*pair, r_pu=0.02 + 0.01 * i, x_pu=0.2 - 0.02 * i) for i, pair in enumerate(pairs)]
    return load_case(data | {"simulation": SETTINGS, "event": events})


EVENTS = {
    "load at a passive bus": [{"kind": "load", "bus": 5, "pu": 0.4, "at_s": 0.1}],
    "trip, and reclose listed first": [
        line(2, 5, kind="reclose-line", at_s=0.3),
        line(2, 5, kind="trip-line", at_s=0.1234),
    ],
    "lost source that keeps its load": [
        {"kind": "load", "bus": 2, "pu": 0.2},
        {"kind": "trip-source", "source": "s2", "at_s": 0.2},
    ],
    "islanding": [{"kind": "island", "at_s": 0.2}],
    "dead island": [line(2, 5, kind="trip-line", at_s=0.1), line(5, 3, kind="trip-line", at_s=0.2)],
    "seeded noise": [
        {"kind": "load", "bus": 1, "pu": -0.1, "at_s": 0.05},
        {"kind": "load-noise", "bus": 1, "pu": 0.3, "at_s": 0.1, "hold_s": 0.07, "until_s": 0.5},
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["sine", "lossy"])
@pytest.mark.parametrize("events", EVENTS)
def test_rumoca_reproduces_the_events(flow, events, tmp_path):
    assert scheduled_error(switched_case(flow, EVENTS[events]), tmp_path) < 1e-6


def shipped(package, file):
    return str(Path(importlib.util.find_spec(package).origin).parent / file)


@pytest.mark.parametrize(
    ("network", "events"),
    [
        (
            {"file": "cases/kundur/kundur.raw", "dynamics": "cases/kundur/kundur_gencls.dyr"},
            [line(8, 9, circuit=1, kind="trip-line", at_s=0.1)],
        ),
        (
            {"file": "data/case14.m"},
            [line(4, 7, kind="trip-line", at_s=0.1), {"kind": "load", "bus": 14, "kw": 9000, "at_s": 0.3}],
        ),
    ],
)
def test_rumoca_reproduces_imported_grids(network, events, tmp_path):
    files = {key: shipped("andes" if "dynamics" in network else "matpower", f) for key, f in network.items()}
    case = load_case({"network": files, "simulation": SETTINGS, "event": events})
    assert scheduled_error(case, tmp_path) < 1e-6


@pytest.mark.parametrize("flow", ["sine", "lossy"])
def test_rumoca_closes_a_phase_shifter_that_starts_open(flow, tmp_path):
    data = random_case(4, 3, flow) | {"simulation": SETTINGS}
    data["line"] = [line(1, 2, r_pu=0.02, x_pu=0.2, b_pu=0.05)]
    data["transformer"] = [
        line(2, 3, r_pu=0.01, x_pu=0.15, tap=0.97, shift_deg=-4),
        line(1, 3, r_pu=0.01, x_pu=0.1, tap=1.05, shift_deg=8, in_service=False),
    ]
    data["event"] = [line(1, 3, kind="reclose-line", at_s=0.2)]
    assert scheduled_error(load_case(data), tmp_path) < 1e-6


def test_ramps_and_profiles_are_broken_lines(tmp_path):
    (tmp_path / "load.csv").write_text("time,Load (kW)\n-0.1,100\n0.1,300\n0.3,-200\n")
    events = [
        {"kind": "load-ramp", "bus": 1, "pu": -0.3, "at_s": 0.1, "duration_s": 0.2},
        {"kind": "load-profile", "bus": 2, "file": str(tmp_path / "load.csv"), "at_s": 0.2},
    ]
    case = load_case(random_case(1, 2) | {"simulation": SETTINGS, "event": events}, {"network.base_mva": 1})

    def disturbance(time, middle):
        profile = np.interp(time, [0.1, 0.3, 0.5], [0.1, 0.3, -0.2]) * (middle > 0.2)
        return np.array([np.interp(time, [0.1, 0.3], [0, -0.3]), profile])

    times, df = run_rumoca(case, tmp_path)
    grid = build_grid(case)
    expected = grid_df(grid, *initial_state(case, grid), times, disturbance, [0.1, 0.2, 0.3, 0.5])
    assert np.abs(df - expected).max() < 1e-6


def test_events_that_are_not_reproduced_say_so_and_are_parameters_that_act(tmp_path):
    events = [{"kind": "hostile-load", "pu": 0.2}, {"kind": "load-noise", "bus": 1, "pu": 1, "hold_s": 0.001}]
    data = random_case(2, 2) | {"simulation": {"stop_s": STOP}, "event": events}
    modifiers = "event1 = {0, 0.2}, event2 = -0.1, u = {0.05, 0}"
    times, df = run_rumoca(load_case(data), tmp_path, modifiers=modifiers)
    assert re.findall(r"Real (event\d).*NOT REPRODUCED", (tmp_path / "Grid.mo").read_text("utf-8")) == [
        "event1",
        "event2",
    ]
    expected = textbook_df(data, [0, 0], [0, 0], times, [0.05, 0], lambda time: np.array([-0.1, 0.2]))
    assert np.abs(df - expected).max() < 1e-6


def test_the_lines_of_a_plain_case_are_those_that_were_typed(tmp_path):
    text = export_modelica(load_case("four-bus"), tmp_path / "FourBus.mo").read_text("utf-8")
    lines = re.findall(r"Line line(\d_\d)\(r = 0\.0025, x = 0\.0087\)", text)
    assert lines == ["1_2", "1_3", "3_4"]
    assert "Load load" not in text


@pytest.mark.parametrize(
    ("file", "package"), [("2 größe%.mo", "Grid_2_gr__e_"), ("model.mo", "Grid_model"), ("Plant.mo", "Plant")]
)
def test_names_stay_text(file, package, tmp_path):
    names = ['"; end Plant; /*', "end\\", "{{ 7 * 7 }} // 'é' <html>電"]
    data = random_case(3, 3) | {"name": '\\" */ end', "simulation": SETTINGS}
    for source, name in zip(data["source"], names, strict=True):
        source["name"] = name
    case = load_case(data)
    times, df = run_rumoca(case, tmp_path, file, package)
    assert np.abs(df - textbook_df(data, *initial_state(case, build_grid(case)), times)).max() < 1e-6
    assert names[2] in (tmp_path / file).read_text("utf-8")


def test_a_bad_case_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "Grid.mo"
    path.write_text("earlier")
    with pytest.raises(InputError, match="event 1"):
        export_modelica(load_case("four-bus", {"event": [{"kind": "load", "bus": 1}]}), path)
    assert path.read_text() == "earlier"
