"""`hertzguard validate`, against closed forms and SciPy."""

import csv
import itertools
import json
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from lagged_grids import lagged_feeder
from pages import Page, in_chromium, needs_chromium, overflow
from random_cases import random_case
from scipy.integrate import solve_ivp
from scipy.stats import binomtest

from hertzguard.cosim import compare, design, simulate
from hertzguard.cosim.cli import main
from hertzguard.cosim.validation import explanation, validate
from hertzguard.cosim.validation.search import Limit, first_crossing
from hertzguard.models import InputError, load_case

QUICK = {"points": 4, "trials": 1, "starts": 0, "run_s": 0.3}
M, D, X = 0.4, 0.8, 0.1


def machine_on_a_grid(angle=0.0, **settings):
    """One generator, `angle` rad ahead of a stiff grid, with no gain."""
    machine = {"name": "g", "bus": 2, "kind": "generator", "inertia": M, "damping": D, "angle_rad": angle}
    return {
        "source": [{"name": "utility", "bus": 1, "kind": "grid"}, machine],
        "line": [{"from": 1, "to": 2, "x_pu": X}],
        "design": {"method": "none"},
        "validate": QUICK | settings,
    }


def order(sweep, model):
    """The slope of the error on logarithmic axes, between the two smallest values."""
    small, large = [point for point in sweep.points if point.model == model][:2]
    return np.log(large.error_hz / small.error_hz) / np.log(large.value / small.value)


@pytest.fixture(scope="module")
def four_bus():
    return validate(load_case("four-bus", {"validate": QUICK | {"starts": 25, "run_s": 0.5}}))


@pytest.mark.slow
def test_the_four_bus_modes_are_the_eigenvalues_of_its_swing_equation(four_bus):
    found = [complex(m.real_per_s, m.imag_rad_per_s) for m in four_bus.modes if m.loop == "open"]
    assert found == pytest.approx([0, -2, -1 + 42.224j, -1 + 72.310j, -1 + 96.383j], abs=6e-4)
    assert four_bus.modes[0].damping_ratio is None
    closed = [mode for mode in four_bus.modes if mode.loop == "closed"]
    assert sum(2 if mode.imag_rad_per_s else 1 for mode in closed) == 8
    assert max(mode.real_per_s for mode in closed) < -2
    assert max(mode.from_fmu_per_s for mode in four_bus.modes) < 1e-9
    with pytest.raises(FrozenInstanceError):
        four_bus.run_s = 1


@pytest.mark.slow
def test_at_equal_angles_the_error_is_of_third_order(four_bus):
    assert [order(sweep, "tangent") for sweep in four_bus.sweeps] == pytest.approx([3, 3], abs=0.05)
    assert four_bus.angle.limits["small-angle"] == four_bus.angle.limits["tangent"]


def test_the_angle_limit_is_that_of_the_worst_corner_of_the_spread(four_bus):
    spread = four_bus.angle.limits["tangent"].largest
    errors = []
    for corner in itertools.product((0.0, spread), repeat=3):
        start = {"stop_s": 0.5, "initial_theta": [0.0, *corner]}
        case = load_case("four-bus", {"simulation": start, "safety.barrier": "none"})
        errors.append(compare(simulate(case), simulate(case, plant="linear"))["max_df_hz"].max())
    assert max(errors) == pytest.approx(0.01, rel=0.05)


def test_the_papers_barrier_fails_on_the_fmu_and_holds_on_its_own_model(four_bus):
    shares = {(share.plant, share.barrier): share for share in four_bus.starts.shares}
    paper = shares.pop(("nonlinear", "linear"))
    assert paper.diverged == paper.unsafe >= 20
    assert {key: (share.unsafe, share.guaranteed) for key, share in shares.items()} == {
        ("nonlinear", "none"): (25, 0),
        ("nonlinear", "sine"): (0, 0),
        ("nonlinear", "measured"): (0, 25),
        ("linear", "linear"): (0, 0),
    }
    for share in four_bus.starts.shares:
        assert (share.low, share.high) == pytest.approx(binomtest(share.unsafe, 25).proportion_ci(), abs=1e-9)


def test_a_loaded_machine_matches_its_closed_forms():
    found = validate(load_case(machine_on_a_grid(0.5)))
    (mode,) = found.modes
    natural = np.sqrt(2 * np.pi * np.cos(0.5) / X / M)
    assert mode.damping_ratio == pytest.approx(D / (2 * M) / natural)
    assert mode.frequency_hz == pytest.approx(np.sqrt(natural**2 - (D / (2 * M)) ** 2) / (2 * np.pi))
    errors = {check.model: check.error for check in found.jacobian}
    assert errors == pytest.approx({"tangent": 0, "small-angle": 1 - np.cos(0.5)}, abs=1e-12)
    for sweep in found.sweeps:
        assert (order(sweep, "tangent"), order(sweep, "small-angle")) == pytest.approx((2, 1), abs=0.1)
        assert sweep.limits["small-angle"].largest < sweep.limits["tangent"].largest / 2


@pytest.mark.slow
@pytest.mark.parametrize(("model", "slope"), [("tangent", np.cos(0.5)), ("small-angle", 1)])
def test_scipy_crosses_the_tolerance_between_the_limit_and_the_first_failure(model, slope):
    def frequency(flow, start, load):
        def swing(_, x):
            return [2 * np.pi * x[1], (-D * x[1] - flow(x[0]) / X - load) / M]

        times = np.linspace(0, 0.3, 301)
        return solve_ivp(swing, (0, 0.3), [start, 0], "DOP853", times, rtol=1e-11, atol=1e-13).y[1]

    def error(start, load):
        true = frequency(lambda theta: np.sin(0.5 + theta) - np.sin(0.5), start, load)
        return np.abs(true - frequency(lambda theta: slope * theta, start, load)).max()

    found = validate(load_case(machine_on_a_grid(0.5, trials=2)))
    angle, load = found.angle.limits[model], found.load.limits[model]
    assert max(error(angle.largest, 0), error(-angle.largest, 0)) <= 0.01
    assert max(error(angle.first_failing, 0), error(-angle.first_failing, 0)) > 0.01
    assert error(0, load.largest) <= 0.01 < error(0, load.first_failing)
    assert load.first_failing <= 1.01 * load.largest


@pytest.mark.parametrize("seed", range(3))
def test_the_tangent_model_is_the_fmus_jacobian_before_and_after_a_loss(seed):
    events = [{"kind": "trip-source", "source": "s2", "at_s": 1.0}]
    data = random_case(seed, 4) | {"event": events, "validate": QUICK | {"points": 2, "run_s": 0.02}}
    found = validate(load_case(data))
    errors = {(check.network, check.model): check.error for check in found.jacobian}
    assert max(errors["initial", "tangent"], errors["final", "tangent"]) < 1e-12
    assert errors["initial", "small-angle"] > 1e-4
    assert "s2" not in {mode.source for mode in found.modes if mode.network == "final"}
    assert any("before the events" in warning for warning in explanation.warnings(found))


def test_a_plant_that_is_not_the_model_fails_the_jacobian_check():
    found = validate(load_case(machine_on_a_grid(), {"simulation.inertia_scale": [1, 2]}))
    assert found.jacobian[0].error == pytest.approx(0.5)
    assert 'by 50%, at "g"' in explanation.jacobian_sentence(found)
    assert found.modes[0].from_fmu_per_s > 1


def test_the_limit_is_the_first_crossing_whatever_passes_above_it():
    values = [0.1, 1, 3, 10, 100]
    limit = first_crossing(lambda value: not 2 < value < 5, values)
    assert limit.outcome == "found"
    assert 1.98 < limit.largest <= 2 < limit.first_failing < 2.02
    assert first_crossing(lambda value: value < 0.002, values).largest == pytest.approx(0.002, rel=0.01)
    assert first_crossing(lambda value: True, values) == Limit("beyond", 100, None)
    assert first_crossing(lambda value: value > 0.5, values).outcome == "none"


def test_a_diverged_run_never_agrees_even_where_both_plants_diverge_alike():
    # A lone machine is linear, and its frequency passes 60 Hz within 0.3 s at this load.
    diverging = 60 * D / (1 - np.exp(-0.3 * D / M))
    data = machine_on_a_grid(largest_load_pu=1000.0)
    found = validate(load_case(data | {"source": data["source"][1:], "line": []}))
    assert found.angle is None
    limit = found.load.limits["tangent"]
    assert limit.largest < diverging < limit.first_failing
    assert "diverged" in explanation.ending(found.load, "tangent")
    assert all(point.error_hz is None for point in found.load.points if point.value > diverging)


def test_the_answer_says_when_the_limit_is_not_in_the_sweep():
    loose = validate(load_case(machine_on_a_grid(largest_spread_rad=0.01)))
    assert loose.angle.limits["tangent"] == Limit("beyond", 0.01, None)
    assert "an angle spread of at least 0.01 rad" in explanation.answer(loose)
    assert "validate.largest_spread_rad" in explanation.warnings(loose)[0]
    strict = validate(load_case(machine_on_a_grid(0.5, tolerance_hz=1e-10), {"design.model": "small-angle"}))
    assert {sweep.limits["small-angle"].outcome for sweep in strict.sweeps} == {"none"}
    assert explanation.answer(strict).startswith("The small-angle model is not within 1e-10 Hz")


def test_the_sweep_of_the_load_scales_with_the_grid():
    case = load_case(machine_on_a_grid())
    scaled = {"source.g.inertia": M / 1e4, "source.g.damping": D / 1e4, "line.1.x_pu": X * 1e4}
    large, small = (
        validate(c).load.limits["tangent"] for c in (case, load_case(machine_on_a_grid(), scaled))
    )
    assert (large.outcome, small.outcome) == ("found", "found")
    assert small.largest == pytest.approx(large.largest / 1e4, rel=0.01)


def test_an_eta_that_suits_only_the_cases_barrier_does_not_stop_the_others():
    safety = {"barrier": "none", "eta": 0.1, "disturbance_pu": 0.5}
    found = validate(load_case(machine_on_a_grid(starts=2, points=2) | {"safety": safety}))
    assert [share.own_eta for share in found.starts.shares] == [False, True, True, True, True]


@pytest.mark.parametrize("run_s", [1e-5, 1e9])
def test_a_run_length_out_of_range_is_refused(run_s):
    with pytest.raises(InputError, match=r"validate\.run_s .* between 0\.001 and 2500 s"):
        validate(load_case(machine_on_a_grid(run_s=run_s)))


def test_a_grid_past_the_limit_is_refused_and_leaves_no_folder(tmp_path, capsys):
    with pytest.raises(InputError, match="up to 500"):
        validate(load_case(random_case(0, 501)))
    assert main(["validate", "--out", str(tmp_path / "out"), "--set", "validate.run_s=1e9"]) == 2
    assert "validate.run_s" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def run_command(out, starts, name):
    changes = [f"validate.{key}={value}" for key, value in (QUICK | {"starts": starts}).items()]
    changes.append(f"source.2.name={name}")
    assert main(["validate", "--out", str(out), *(f"--set={change}" for change in changes)]) == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_command_writes_its_files_and_removes_only_its_own_stale_ones(tmp_path, capsys):
    run_command(tmp_path, 3, "=1+1")
    saved = json.loads((tmp_path / "validation.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)
    assert saved["format"] == 1
    assert saved["answer"] in " ".join(capsys.readouterr().out.split())
    page = Page(tmp_path / "report.html")
    assert page.inside["h1"] == [saved["answer"]]
    assert page.figures == {"angle-spread", "load-step", "modes", "starts"}
    assert "−1 ± 42.224j" in page.inside["td"]
    with (tmp_path / "angle-spread.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    limit = saved["angle"]["limits"]["tangent"]["largest"]
    assert all((float(row["error_hz"]) <= 0.01) == (float(row["value"]) <= limit) for row in rows)
    assert "'=1+1" in (tmp_path / "modes.csv").read_text(encoding="utf-8")

    (tmp_path / "figures" / "mine.png").touch()
    run_command(tmp_path, 0, "b")
    assert not list(tmp_path.rglob("starts.*"))
    assert (tmp_path / "figures" / "mine.png").exists()


@pytest.mark.slow
@needs_chromium
def test_a_phone_shows_the_page(tmp_path):
    run_command(tmp_path / "out", 2, "<script>")
    with in_chromium(tmp_path / "out" / "report.html", 360) as page:
        assert page.inner_text("h1").startswith("The tangent model stays within 0.01 Hz")
        assert "<script>" in page.inner_text("body")
        assert (page.locator("script").count(), overflow(page)) == (0, 0)
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4


@pytest.mark.slow
def test_a_load_sweep_on_a_detailed_plant_finds_the_error_of_a_load_at_the_bus(tmp_path):
    settings = {"points": 2, "trials": 1, "starts": 0, "run_s": 0.5, "largest_load_pu": 0.1}
    found = validate(load_case("microgrid", {"validate": settings}))
    assert found.load.sources == ("battery14",)
    changes = {"event": [{"kind": "load", "bus": 14, "kw": 100}], "simulation.stop_s": 0.5}
    design("microgrid", out=tmp_path, figures=False)
    changes |= {"design": {"file": str(tmp_path / "design.json")}, "safety.barrier": "none"}
    plants = (simulate(load_case("microgrid", changes), plant=kind) for kind in ("nonlinear", "linear"))
    error = compare(*plants)["max_df_hz"].max()
    assert found.load.at("tangent", 0.1).error_hz == pytest.approx(error, rel=1e-6)


@pytest.mark.slow
def test_the_lags_of_the_design_model_are_not_said_to_be_left_out():
    found = validate(
        lagged_feeder({"design.method": "none", "validate": QUICK | {"points": 2, "run_s": 0.05}})
    )
    has = "The design model has the plant's actuator lags, governor lags, sensor lags. "
    assert explanation.jacobian_sentence(found).startswith(has)
    more = replace(found, devices=("GENSAL", *found.devices))
    assert "leaves out or simplifies the plant's GENSAL. " in explanation.jacobian_sentence(more)
