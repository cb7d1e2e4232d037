"""Runs that once passed with no word. Expected values come from SciPy's integrator or a closed form."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pages import Page
from scipy.integrate import solve_ivp
from small_grids import GENERATOR, INVERTER, chain, line

from hertzguard.cosim import simulate, study_runs
from hertzguard.cosim.cli import main
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.judging.run_end import loose_ends
from hertzguard.cosim.plants.fmpy_plant import FmpyPlant
from hertzguard.cosim.plants.interface import PlantFailure
from hertzguard.cosim.quick_run import run_quickly
from hertzguard.fmu import export_plant
from hertzguard.fmu.scenario import scenario_blueprint
from hertzguard.models import build_grid, change_case, load_case
from hertzguard.models.stairs import stairs

BARE = {"design.method": "none", "safety.barrier": "none", "simulation.stop_s": 0.2}
AT_REST = {"simulation.start": "rest", "simulation.sample_s": 0.01, "simulation.stop_s": 0.3}


def criterion(result, name):
    return next(each for each in result.criteria if each.name == name)


def profile(folder, rows, bus=2):
    (folder / "load.csv").write_text("time,load\n" + "".join(f"{t!r},{load!r}\n" for t, load in rows))
    return {"kind": "load-profile", "bus": bus, "file": str(folder / "load.csv"), "scale": 1}


def lone(events, period, **keys):
    source = {"name": "a", "bus": 1, "kind": "generator", "inertia": 0.05, "damping": 0.5, **keys}
    return load_case({"source": [source], "event": events}, {**BARE, "simulation.sample_s": period})


@pytest.mark.parametrize("run", [simulate, lambda case: run_quickly(prepare(case))], ids=["python", "native"])
def test_a_pulse_between_samples_acts_as_its_two_steps_do(tmp_path, run):
    pulse = profile(tmp_path, [(0, 0), (0.1005, 0), (0.100501, 8), (0.1045, 8), (0.104501, 0)])
    steps = [{"kind": "load", "bus": 2, "at_s": at, "pu": pu} for at, pu in ((0.1005, 8), (0.1045, -8))]
    played, stepped = (run(load_case("four-bus", {**AT_REST, "event": e})) for e in ([pulse], steps))
    assert played.peak_df_hz == pytest.approx(stepped.peak_df_hz, rel=1e-3)
    assert played.peak_df_hz > 0.1
    assert played.metrics.highest_p_pu[1] == pytest.approx(8)
    assert played.certificate.guaranteed == stepped.certificate.guaranteed is False


def test_the_proof_and_the_ssp_see_a_pulse_between_samples(tmp_path):
    pulse = profile(tmp_path, [(0, 0), (0.101, 0), (0.102, 8), (0.103, 0)])
    case = load_case("four-bus", {**AT_REST, "event": [pulse]})
    assert prepare(case).exposure.jump[1] == pytest.approx(8)
    data = scenario_blueprint(case, build_grid(case)).data
    own = slice(data["change_start"][1] + 1, data["change_start"][2])
    times, loads = data["change_time"][own], data["change_value"][own]
    assert (loads.max(), loads[:-1] @ np.diff(times)) == pytest.approx((8, 0.008))


@pytest.mark.slow
@pytest.mark.parametrize("period", [0.001, 0.01, 0.2])
def test_a_profile_and_a_ramp_move_a_source_as_their_lines_do_at_any_period(tmp_path, period):
    rows = [(0.0, 0.0), (0.0312, 0.0), (0.0333, 3.0), (0.04, -1.0), (0.11, 0.2), (0.1101, 0.0)]
    ramp = {"kind": "load-ramp", "bus": 1, "at_s": 0.12, "duration_s": 0.07, "pu": -0.2}
    result = simulate(lone([profile(tmp_path, rows, 1), ramp], period))

    def rate(t, df):
        return (
            -0.5 * df - np.interp(t, *zip(*rows, strict=True)) - np.interp(t, [0.12, 0.19], [0, -0.2])
        ) / 0.05

    exact = solve_ivp(rate, (0, 0.2), [0.0], max_step=5e-5, rtol=1e-9, atol=1e-12).y[0]
    found = (result.metrics.nadir_hz[0], result.metrics.zenith_hz[0], result.trace.df[-1, 0])
    assert found == pytest.approx((exact.min(), exact.max(), exact[-1]), abs=3e-4)
    assert (result.metrics.lowest_p_pu[0], result.metrics.highest_p_pu[0]) == pytest.approx((-1, 3))


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.floats(1e-5, 0.05), st.floats(-5, 5)), min_size=2, max_size=12),
    st.sampled_from([1e-3, 7e-3, 0.1]),
)
def test_the_steps_of_any_line_keep_its_energy_and_its_peaks(rows, period):
    times, values = np.cumsum([gap for gap, _ in rows]), np.array([value for _, value in rows])
    starts, levels = np.array(list(stairs(times, values, 0.0, period, 0.05))).T
    assert (np.diff(starts) >= 0).all()
    assert levels[:-1] @ np.diff(starts) == pytest.approx(np.trapezoid(values, times), abs=1e-4)
    assert np.abs(levels).max() == pytest.approx(np.abs(values).max(), rel=2.1e-3, abs=1e-12)


def swinging(period, **keys):
    """A source that is let go at an angle against a stiff grid, so that its P peaks a half swing later."""
    machine = {"name": "a", "bus": 2, "kind": "generator", "inertia": 0.02, "damping": 0.0, **keys}
    data = {"source": [{"name": "grid", "bus": 1, "kind": "grid"}, machine], "line": [line(1, 2)]}
    return load_case(data, {**BARE, "simulation.sample_s": period, "simulation.initial_df": [0, 0.3]})


# All of its energy goes into the line: π M df² = (1 − cos θ) / X, and P = sin θ / X.
SWING_PEAK = np.sin(np.arccos(1 - np.pi * 0.02 * 0.3**2 * 0.1)) / 0.1


@pytest.mark.parametrize("run", ["python", "native", "own FMU"])
def test_an_overload_between_samples_is_seen(run, tmp_path):
    half_swing = np.pi / np.sqrt(2 * np.pi * 10 / 0.02)
    case = swinging(half_swing, p_max_pu=0.3)
    case = case.model_copy(
        update={"simulation": case.simulation.model_copy(update={"stop_s": 2 * half_swing})}
    )
    if run == "own FMU":
        export_plant(case, tmp_path / "plant.fmu")
        case = case.model_copy(
            update={"plant": case.plant.model_copy(update={"file": tmp_path / "plant.fmu"})}
        )
    result = run_quickly(prepare(case)) if run == "native" else simulate(case)
    assert np.abs(result.trace.power).max() < 0.01
    assert result.metrics.highest_p_pu == pytest.approx([SWING_PEAK] * 2, abs=1e-8)
    assert result.metrics.overload_pu[1] == pytest.approx(SWING_PEAK - 0.3, abs=1e-8)
    assert (result.safe, result.passed, result.unmet[0].name) == (True, False, "power_limits")


def test_the_linear_plant_sees_an_overload_between_samples_too():
    half_swing = np.pi / np.sqrt(2 * np.pi * 10 / 0.02)
    case = change_case(swinging(half_swing, p_max_pu=0.3), {"simulation.stop_s": 2 * half_swing})
    result = simulate(case, plant="linear")
    # On the tangent the energy is θ² / 2X, and P = θ / X.
    assert result.metrics.highest_p_pu == pytest.approx([0.3 * np.sqrt(2 * np.pi * 0.02 / 0.1)] * 2, rel=1e-6)
    assert (result.safe, result.unmet[0].name) == (True, "power_limits")


def test_a_source_past_its_rating_does_not_pass():
    result = simulate(lone([{"kind": "load", "bus": 1, "at_s": 0.1, "pu": 0.1}], 0.001, rating_pu=0.01))
    [unmet] = result.unmet
    assert (result.safe, result.passed, unmet.name, unmet.place) == (True, False, "rating", "a")
    assert (unmet.limit, unmet.worst, unmet.margin, unmet.time_s) == pytest.approx((100, 1000, -900, 0.101))


def radial(events, lagged=False, **changes):
    sources = [{"name": "a", "bus": 1, **GENERATOR, **({"sensor_s": 0.01} if lagged else {})}]
    loads = [{"bus": 2, "p_pu": 0.03}, {"bus": 3, "p_pu": 0.01}]
    data = {"source": sources, "line": [line(1, 2), line(2, 3)], "load": loads, "event": events}
    return simulate(load_case(data, {**BARE, "simulation.sample_s": 0.01, **changes}))


@pytest.mark.parametrize("lagged", [False, True], ids=["swing", "detailed"])
@pytest.mark.parametrize(("ends", "percent", "place"), [((1, 2), 100, "buses 2, 3"), ((2, 3), 25, "bus 3")])
def test_a_trip_that_blacks_out_load_does_not_pass(lagged, ends, percent, place):
    trip = {"kind": "trip-line", "at_s": 0.052, "from": ends[0], "to": ends[1]}
    result = radial([trip], lagged)
    [unmet] = result.unmet
    assert (result.safe, unmet.name, unmet.place.replace(" and", ",")) == (True, "load_cut_off", place)
    assert (unmet.worst, unmet.time_s) == pytest.approx((percent, 0.052))
    assert radial([trip], lagged, **{"criteria.load_cut_off_percent": min(percent + 1, 100)}).passed


def test_a_blackout_counts_however_short_and_with_the_loads_of_events():
    trip = {"kind": "trip-line", "at_s": 0.052, "from": 2, "to": 3}
    events = [trip, {**trip, "kind": "reclose-line", "at_s": 0.055}, {"kind": "load", "bus": 3, "pu": 0.02}]
    assert criterion(radial(events), "load_cut_off").worst == pytest.approx(50)


def test_load_that_another_source_still_feeds_is_not_cut_off():
    loads, trip = [{"bus": 2, "p_pu": 0.01}], {"kind": "trip-line", "at_s": 0.05, "from": 1, "to": 2}
    assert simulate(load_case(chain(load=loads, event=[trip]), BARE)).passed
    sources = [{"name": "a", "bus": 1, **GENERATOR}, {"name": "b", "bus": 3, **INVERTER, "load_pu": 0.01}]
    loss = {"kind": "trip-source", "at_s": 0.1, "source": "b"}
    result = simulate(load_case(chain(source=sources, load=loads, event=[trip, loss]), BARE))
    assert (result.unmet[0].worst, result.unmet[0].time_s) == pytest.approx((100, 0.1))


def test_a_side_run_that_fails_shows_no_peak(tmp_path, monkeypatch, capsys):
    run_setup, advance = study_runs.run_setup, FmpyPlant.advance

    def failing(plant, time, step):
        if time > 0.05:
            raise PlantFailure("the solver gave up")
        advance(plant, time, step)

    def running(setup, **keys):
        monkeypatch.setattr(FmpyPlant, "advance", failing if setup.case.safety.barrier == "sine" else advance)
        return run_setup(setup, **keys)

    monkeypatch.setattr(study_runs, "run_setup", running)
    monkeypatch.setattr(study_runs, "runs_natively", lambda case, law: False)
    assert main(["run", "--no-figures", "--set=simulation.stop_s=0.2", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    sine = summary["barriers"]["sine"]
    assert (sine["peak_df_hz"], sine["passed"], sine["failure"]) == (None, False, "the solver gave up")
    assert any("the solver gave up" in warning for warning in summary["warnings"])
    assert "the solver gave up" in capsys.readouterr().out
    row = next(row for row in Page(tmp_path / "report.html").rows if row[:1] == ["sine"])
    assert (row[1].partition(" at ")[0], *row[2:5]) == ("not known, failed", "no", "–", "–")


@pytest.mark.parametrize(
    "event",
    [
        {"kind": "load", "bus": 1, "pu": 9, "at_s": 0.2},
        {"kind": "load-ramp", "bus": 1, "pu": 9, "duration_s": 60},
        {"kind": "fault", "bus": 1, "at_s": 0.1, "duration_s": 0.2},
    ],
    ids=lambda event: event["kind"],
)
def test_a_run_that_ends_before_an_event_is_over_does_not_pass(event):
    result = simulate(lone([event], 0.01, x_pu=0.1))
    assert result.safe
    assert [(each.name, each.met) for each in result.unmet] == [("events", None)]


@pytest.mark.parametrize(("stop_s", "met"), [(0.5, None), (10, False)])
def test_a_run_that_ends_before_the_frequency_has_left_has_not_recovered(stop_s, met):
    case = lone([{"kind": "load", "bus": 1, "pu": 0.2}], 0.01, inertia=4)
    case = change_case(case, {"criteria": {"recovery_hz": 0.1, "recovery_s": 2}, "simulation.stop_s": stop_s})
    assert criterion(simulate(case), "recovery").met is met


def test_the_current_of_a_source_with_no_impedance_includes_the_load_of_an_event():
    case = lone([{"kind": "load", "bus": 1, "pu": 0.9}], 0.01, rating_pu=1, sensor_s=0.01, damping=9)
    result = simulate(change_case(case, {"load": [{"bus": 1, "p_pu": 0, "q_pu": 0.8}]}))
    assert criterion(result, "rating").worst == pytest.approx(100 * np.hypot(0.9, 0.8))
    assert not result.passed


@pytest.mark.parametrize(("standing", "percent"), [(0, 100), (0.05, 50)])
def test_an_empty_battery_that_blacks_out_the_load_of_an_event_does_not_pass(standing, percent):
    inverter = {"kind": "inverter", "droop_hz_per_pu": 1, "filter_s": 0.1}
    battery = inverter | {"name": "b", "bus": 2, "energy_kwh": 0.002, "rating_kva": 1000, "x_pu": 0.1}
    data = {"source": [inverter | {"name": "a", "bus": 1, "load_pu": standing}, battery]}
    data["line"] = [{"from": 1, "to": 2, "r_pu": 0, "x_pu": 0.2}]
    data["event"] = [{"kind": "trip-line", "from": 1, "to": 2}, {"kind": "load", "bus": 2, "pu": 0.05}]
    result = simulate(load_case(data, BARE | {"network.base_mva": 1}))
    assert result.safe
    assert [(each.name, round(each.worst), each.place) for each in result.unmet] == [
        ("load_shed", percent, "bus 2")
    ]


@pytest.mark.parametrize(("pu", "word"), [(0.4, "falling"), (-0.4, "rising")])
def test_a_run_that_ends_on_the_way_out_of_the_band_says_so(tmp_path, pu, word):
    (tmp_path / "case.toml").write_text(
        f'source = [{{name = "a", bus = 1, kind = "generator", inertia = 0.5, damping = 0.5}}]\n'
        f'event = [{{kind = "load", bus = 1, pu = {pu}}}]\n'
        'design.method = "none"\nsafety = {barrier = "none", attack = false}\nsimulation.stop_s = 0.5\n'
    )
    main(["run", str(tmp_path / "case.toml"), "--out", str(tmp_path), "--no-figures"])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["passed"]
    assert any(f"{word} by {0.8 * np.exp(-0.4995):.3g} Hz/s" in each for each in summary["warnings"])


def test_a_profile_that_outlasts_the_run_is_told_of_and_one_that_has_settled_is_not(tmp_path):
    def said(rows):
        case = change_case(lone([profile(tmp_path, rows, bus=1)], 0.01), {"simulation.stop_s": 1})
        return loose_ends(prepare(case), simulate(case))

    assert said([(0, 0), (0.1, 0.1), (1, 0.1)]) == []
    assert "goes on until 3 s" in said([(0, 0), (2, 0), (3, 9)])[0]
