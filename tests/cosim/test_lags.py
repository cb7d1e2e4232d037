"""The design, the barrier and the linear plant, for sources with lags."""

from contextlib import closing

import numpy as np
import pytest
from andes_runs import full_files, our_case
from fmpy import simulate_fmu
from guarantee_trials import hardware_case, hardware_setup, with_and_without_barrier
from lagged_grids import lagged_feeder, scipy_run
from scipy.linalg import solve_continuous_lyapunov

from hertzguard.controller import Controller, control_law, design_gain
from hertzguard.controller.design import choice, delay_margin, is_stable, save_design
from hertzguard.controller.design.formulation import pose
from hertzguard.cosim import simulate
from hertzguard.cosim.advice.remedies import remedies
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.plants.linear_plant import LinearPlant
from hertzguard.cosim.quick_run import run_quickly
from hertzguard.cosim.report.verdict import warnings
from hertzguard.cosim.study import run_study
from hertzguard.fmu import export_controller
from hertzguard.models import InputError, build_grid, change_case, load_case
from hertzguard.models.linear import flow_jacobian, lagged_model
from hertzguard.models.plant_model import linearise_plant
from hertzguard.models.schedule import breakers_after

ALONE = {"design.method": "none"}


def test_the_barrier_alone_holds_the_feeder_without_ringing_in_both_loops_and_on_scipy():
    setup = prepare(lagged_feeder(ALONE))
    result = simulate(setup.case)
    assert result.safe
    assert np.ptp(result.trace.df[-1000:], axis=0).max() < 0.01
    assert not result.metrics.overload_pu.any()
    np.testing.assert_allclose(run_quickly(setup).trace.p_set, result.trace.p_set, atol=1e-7)
    df = scipy_run(setup.law, lambda _: breakers_after(setup.case, setup.grid), 0.4)[0]
    assert np.abs(df).max() == pytest.approx(result.peak_df_hz, abs=1e-3)


def test_the_designed_gain_lowers_the_peak_and_overloads_nothing():
    result = run_quickly(prepare(lagged_feeder()))
    assert result.peak_df_hz < 0.45
    assert not result.metrics.overload_pu.any()


def test_the_barrier_is_idle_at_rest_and_hears_no_one():
    law = control_law(lagged_feeder(ALONE))
    rest, p_eq = np.zeros(5), law.grid.p_eq
    np.testing.assert_array_equal(Controller(law).step(rest, rest, p_eq), p_eq)
    asked = Controller(law).step(rest, -0.4 * np.eye(5)[2], p_eq + 0.1 * np.eye(5)[2])
    assert (asked != p_eq).tolist() == [False, False, True, False, False]


def test_a_source_at_its_limit_leaves_the_rest_to_the_others():
    result = run_quickly(prepare(lagged_feeder(ALONE | {"source.battery24.p_max_kw": 650})))
    assert result.safe
    assert result.trace.power[-1, 3] < 0.65 < run_quickly(prepare(lagged_feeder(ALONE))).trace.power[-1, 3]


def test_the_barrier_spoils_no_safe_run_on_random_grids():
    pairs = [with_and_without_barrier(hardware_setup(seed), seed) for seed in range(20, 32)]
    assert sum(bare.safe for _, bare in pairs) > 5
    assert all(guarded.safe for guarded, bare in pairs if bare.safe)


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_the_controller_fmu_runs_the_barrier_for_lags(tmp_path, kind):
    case = lagged_feeder(ALONE)
    law, file = control_law(case), tmp_path / "controller.fmu"
    export_controller(case, law, file)
    df, power = np.array([0, -0.3, -0.25, 0.3, -0.01]), law.grid.p_eq + np.array([0, 0.4, 0.12, -0.2, 0.3])
    starts = {
        f"{name}[{i}]": value for name, row in (("df", df), ("P", power)) for i, value in enumerate(row, 1)
    }
    seen = simulate_fmu(
        str(file), fmi_type=kind, start_values=starts, stop_time=0.0305, output_interval=0.0305
    )
    block = Controller(law)
    expected = [block.step(np.zeros(5), df, power) for _ in range(31)]
    assert expected[0][2] > expected[-1][2] + 0.01
    np.testing.assert_allclose([seen[f"P_set[{i}]"][-1] for i in range(1, 6)], expected[-1], atol=1e-12)


def test_the_model_with_lags_has_the_modes_of_the_whole_plant():
    grid = build_grid(lagged_feeder())
    model = lagged_model(grid, flow_jacobian(grid), grid.moving(), reads_power=True).over(grid.moving())
    ours, theirs = (np.linalg.eigvals(A) for A in (model.A, linearise_plant(grid).A))
    assert np.abs(ours[:, None] - theirs).min(axis=0).max() < 1e-6


def test_the_gain_is_a_local_optimum_of_the_cost_with_lags_on_both_networks():
    case = lagged_feeder({"design.max_links": 3})
    grid = build_grid(case)
    design, posed = design_gain(case, grid), pose(case, grid)
    K = posed.problem_gain(design.gain)

    def cost(K):
        total = 0
        for each in (posed.problem, *posed.problem.others):
            whole = np.pad(K, ((0, 0), (0, each.hidden)))
            spread = solve_continuous_lyapunov(each.A - each.B2 @ whole, -each.B1 @ each.B1.T)
            total += np.trace((each.Q + whole.T @ each.R @ whole) @ spread)
        return total

    assert len(design.links) == 3
    assert design.h2_cost == pytest.approx(cost(K), rel=1e-8)
    nudges = np.random.default_rng(0).normal(size=(10, *K.shape)) * 1e-3 * (K != 0)
    assert min(cost(K + nudge) for nudge in nudges) > design.h2_cost
    assert all(is_stable(grid, design.gain, 0.001, disturbance=d) for d in (None, breakers_after(case, grid)))


def test_a_saved_gain_that_the_lags_make_unstable_runs_with_a_warning(tmp_path):
    prompt = load_case("feeder")
    design = design_gain(prompt, build_grid(prompt))
    save_design(design, tmp_path / "design.json")
    changes = {
        "design.file": str(tmp_path / "design.json"),
        "simulation.stop_s": 0.05,
        "safety.attack": False,
    }
    study = run_study(lagged_feeder(changes))
    assert (study.setup.design.gain == design.gain).all()
    assert (study.stable_before_events, study.stable_without_gain, study.delay_margin_s) == (False, True, 0)
    assert any("makes the linearised plant unstable" in warning for warning in warnings(study))
    # At rest nothing moves, so only the linearisation can keep this run from passing.
    still = prepare(lagged_feeder(changes | {"event": []}))
    (unmet,) = run_quickly(still).unmet
    assert (unmet.name, unmet.met) == ("stability", False)
    assert remedies(still, run_quickly(still))[0].subject == "a gain designed for this case"
    # The run bears it out: a small kick grows.
    kick = {**changes, "event": [], "safety.barrier": "none", "simulation.initial_df": [0, 1e-4, 0, 0, 0]}
    df = np.abs(run_quickly(prepare(lagged_feeder(kick | {"simulation.stop_s": 20}))).trace.df)
    assert df[-2000:].max() > 2 * df[2000:4000].max()
    assert np.log(df[-2000:].max() / df[-12000:-10000].max()) / 10 == pytest.approx(unmet.worst, rel=0.1)


def test_a_delay_that_the_gain_does_not_tolerate_keeps_a_quiet_run_from_passing():
    def run(delay_s, **simulation):
        changes = {"event": [], "safety.barrier": "none", "communication.delay_s": delay_s}
        changes |= {f"simulation.{key}": value for key, value in {"start": "rest", **simulation}.items()}
        return run_quickly(prepare(load_case("four-bus", changes | {"design.gamma": 0})))

    (unmet,) = run(1.0, stop_s=0.1).unmet
    assert (unmet.name, unmet.worst) == ("delay", 1.0)
    for share, passed in ((0.8, True), (1.3, False)):
        delay_s = round(share * unmet.limit, 3)
        assert run(delay_s, stop_s=0.1).passed is passed
        df = np.abs(run(delay_s, stop_s=4, initial_df=[0, 1e-4, 0, 0]).trace.df)
        assert (df[-1000:].max() < df[1000:2000].max()) == passed


def test_the_microgrids_gain_is_stable_on_the_whole_plant():
    case = load_case("microgrid")
    grid = build_grid(case)
    gain = design_gain(case, grid).gain
    for switches in (None, breakers_after(case, grid)):
        assert is_stable(grid, gain, 0.001, disturbance=switches)
        assert delay_margin(grid, gain, 0.001, disturbance=switches) > 0.01
    assert not is_stable(grid, 30 * gain, 0.001)


def test_a_gain_that_would_upset_the_whole_plant_is_made_gentler(monkeypatch):
    case = load_case("microgrid", {"design.weight": [{"effort": 1e-3}], "design.points": 1})
    grid = build_grid(case)
    networks = (None, breakers_after(case, grid))
    gentle = design_gain(case, grid).gain
    assert all(is_stable(grid, gentle, 0.001, disturbance=switches) for switches in networks)
    monkeypatch.setattr(choice, "GENTLER", (1.0,))
    monkeypatch.setattr(choice, "DEARER_EFFORT", ())
    monkeypatch.setattr(choice, "cached", lambda key, make: make())
    whole = design_gain(case, grid).gain
    assert not all(is_stable(grid, whole, 0.001, disturbance=switches) for switches in networks)
    assert ((whole != 0) == (gentle != 0)).all()


@pytest.mark.parametrize(("seed", "helps"), [(48, True), (2, False)])
def test_a_gain_that_an_outage_would_upset_is_made_gentler_where_that_helps(monkeypatch, seed, helps):
    monkeypatch.setattr(choice, "DEARER_EFFORT", ())
    intact = hardware_case(seed)
    case = change_case(intact, {"event": [{"kind": "trip-source", "source": "s2"}]})
    grid, period = build_grid(case), case.simulation.sample_s
    whole, gain = design_gain(intact, build_grid(intact)).gain, design_gain(case, grid).gain
    stable = [is_stable(grid, each, period, disturbance=breakers_after(case, grid)) for each in (whole, gain)]
    assert stable == [False, helps]
    assert np.allclose(gain, whole, rtol=1e-3) != helps


def test_the_linear_plant_with_lags_follows_the_nonlinear_one_for_a_small_step():
    case = lagged_feeder({"event": [{"kind": "load", "bus": 18, "kw": 5}], "simulation.stop_s": 1})
    linear, nonlinear = simulate(case, plant="linear").trace, simulate(case).trace
    for name in ("df", "p_set", "power"):
        ours, theirs = getattr(linear, name), getattr(nonlinear, name)
        assert np.abs(ours - theirs).max() < 0.01 * np.ptp(theirs, axis=0).max()


@pytest.mark.parametrize("step", [0.0213, 0.5, 7.0])
def test_the_linear_plant_finds_a_peak_between_samples(step):
    # An undamped swing from the angle 0.1 reaches df = 0.1 ω / 2π, however long the step is.
    machine = {"name": "g", "bus": 2, "kind": "generator", "inertia": 0.1, "damping": 0}
    line = {"from": 1, "to": 2, "r_pu": 0, "x_pu": 0.01}
    grid = build_grid(
        load_case({"source": [{"name": "u", "bus": 1, "kind": "grid"}, machine], "line": [line]})
    )
    with closing(LinearPlant(grid, np.array([0, 0.1]), np.zeros(2))) as plant:
        plant.advance(0, step)
        assert plant.signals.df_low[1] == pytest.approx(
            -0.1 * np.sqrt(2 * np.pi * 1000) / 2 / np.pi, rel=1e-6
        )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"safety.source_eta": [1, 2]}, "source_eta has 2 values; give 5"),
        ({"safety.source_margin_pu": [0, 9, 0, 0, 0]}, '"diesel" leaves it no set-point'),
    ],
)
def test_a_pinned_barrier_that_cannot_work_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        control_law(lagged_feeder(changes))


@pytest.mark.parametrize("dearer", [(), choice.DEARER_EFFORT])
def test_where_no_share_of_a_gain_suits_both_sides_of_an_outage_a_thriftier_gain_does(
    tmp_path, monkeypatch, dearer
):
    monkeypatch.setattr(choice, "DEARER_EFFORT", dearer)
    case = our_case(*full_files("Kundur", tmp_path), {"kind": "trip-source", "source": "bus3"}, 1.0)
    sensors = [{"name": f"bus{bus}", "sensor_s": 0.02} for bus in range(1, 5)]
    setup = prepare(
        change_case(case, {"design.method": "fast", "simulation.sample_s": 0.001, "source": sensors})
    )
    plants = (linearise_plant(setup.grid, each) for each in (None, breakers_after(case, setup.grid)))
    loops = (plant.A - plant.B @ setup.design.gain @ plant.C[: 2 * setup.grid.size] for plant in plants)
    before, after = (np.linalg.eigvals(loop).real.max() < 1e-6 for loop in loops)
    assert before
    assert after == bool(dearer)
