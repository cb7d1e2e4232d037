from itertools import pairwise

import numpy as np
import pytest
from random_cases import random_case, textbook_machines, textbook_power
from scipy.integrate import solve_ivp

from hertzguard.controller import Controller, control_law
from hertzguard.cosim import compare, simulate
from hertzguard.cosim.plants import linear_plant
from hertzguard.models import InputError, load_case

BARE = {"design.method": "none", "safety.barrier": "none"}
SECTION_3 = {
    "simulation.initial_theta": [0, 1.2, 0.3, 1.5],
    "simulation.initial_df": [0.3, -0.2, 0.1, -0.4],
    "safety.eta": 10,
}


def four_bus_data():
    data = load_case("four-bus").model_dump(by_alias=True, exclude_unset=True, mode="json")
    for source in data["source"]:
        source.update(voltage_pu=1.0, angle_rad=0.0, load_pu=0.0)
    for line in data["line"]:
        line.update({end: int(line[end]) for end in ("from", "to")})
    return data


def scipy_loop(data, case, start, step=(np.inf, 0)):
    """df at each sample and its extremes, from the textbook equations under the same controller block."""
    (M, D), block = textbook_machines(data), Controller(control_law(case))
    n, period, x = len(M), case.simulation.sample_s, np.array(start)
    rows, fine = [x[n:]], []

    def rate(t, x, p_set, load):
        return np.r_[2 * np.pi * x[n:], (p_set - D * x[n:] - textbook_power(data, x[:n], load)) / M]

    for k in range(case.simulation.steps):
        begin, end = k * period, min((k + 1) * period, case.simulation.stop_s)
        p_set = block.step(x[:n], x[n:], textbook_power(data, x[:n], step[1] * (begin > step[0] + 1e-12)))
        cuts = [begin, *([step[0]] if begin + 1e-12 < step[0] < end - 1e-12 else []), end]
        for a, b in pairwise(cuts):
            load = step[1] * (a >= step[0] - 1e-12)
            run = solve_ivp(
                rate, (a, b), x, "DOP853", args=(p_set, load), rtol=1e-12, atol=1e-13, dense_output=True
            )
            x = run.y[:, -1]
            fine.append(run.sol(np.linspace(a, b, 400))[n:])
        rows.append(x[n:])
    return np.array(rows), np.hstack(fine).min(axis=1), np.hstack(fine).max(axis=1)


def start_of(result):
    return np.r_[result.trace.theta[0], result.trace.df[0]]


@pytest.mark.slow
@pytest.mark.parametrize("barrier", ["none", "sine", "measured"])
def test_the_four_bus_loop_agrees_with_scipy(barrier):
    data = four_bus_data()
    case = load_case(data, {"safety.barrier": barrier, "simulation.stop_s": 0.6})
    result = simulate(case)
    assert result.trace.df == pytest.approx(scipy_loop(data, case, start_of(result))[0], abs=1e-6, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_grids_agree_with_scipy_at_and_between_samples(seed):
    data, at_s = random_case(seed), (0.2037, 0.2)[seed % 2]
    changes = {
        "simulation": {"start": "random", "seed": seed, "sample_s": 0.01, "stop_s": 0.9963},
        "event": [{"kind": "load", "at_s": at_s, "bus": 2, "pu": 0.4}],
        "safety.barrier": ("none", "sine", "measured")[seed % 3],
    }
    case = load_case(data, changes)
    result = simulate(case)
    load = 0.4 * (np.arange(len(data["source"])) == 1)
    df, lowest, highest = scipy_loop(data, case, start_of(result), (at_s, load))
    assert result.trace.time[-2:] == pytest.approx([0.99, 0.9963])
    assert result.trace.df == pytest.approx(df, abs=1e-6, rel=0)
    assert result.metrics.nadir_hz == pytest.approx(lowest, abs=1e-6, rel=0)
    assert result.metrics.zenith_hz == pytest.approx(highest, abs=1e-6, rel=0)


def test_with_no_barrier_the_hard_start_peaks_at_8_75_hz():
    result = simulate(load_case("four-bus", {**SECTION_3, "safety.barrier": "none"}))
    assert result.peak_df_hz == pytest.approx(8.75, abs=0.01)
    assert (result.safe, result.diverged, result.completed) == (False, False, True)


def test_the_papers_barrier_diverges_on_the_sine_plant_and_holds_on_the_linear_one():
    case = load_case("four-bus", {**SECTION_3, "safety.barrier": "linear"})
    result = simulate(case)
    peak = np.abs(result.trace.df).max(axis=1)
    assert result.first_exit.time_s <= 0.005
    assert result.trace.time[np.argmax(peak > 50)] == pytest.approx(0.054)
    assert (result.safe, result.diverged, result.completed) == (False, True, False)
    assert result.trace.time[-1] < 0.06
    assert np.isfinite(result.frame.to_numpy()).all()
    assert result.broken.time_s == 0
    assert simulate(case, plant="linear").safe


def test_the_sine_barrier_holds_the_hard_start_at_129_8_pu():
    result = simulate(load_case("four-bus", {**SECTION_3, "safety.barrier": "sine"}))
    assert (result.safe, result.guaranteed) == (True, False)
    assert result.peak_df_hz == pytest.approx(0.4, abs=1e-9)
    assert result.peak_p_set_pu == pytest.approx(129.8, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "order"),
    [
        ({}, 3),
        ({"source.2.angle_rad": 0.3}, 2),
        ({"network.flow": "lossy"}, 2),
        ({"source.2.angle_rad": 0.3, "design.model": "small-angle"}, 1),
    ],
)
def test_the_two_plants_meet_at_the_order_of_the_first_term_left_out(changes, order):
    def error(size):
        start = {"simulation.initial_theta": size * np.array([0, 1, 0.3, -0.5]), "simulation.start": "rest"}
        case = load_case("four-bus", {**changes, **start, "safety.barrier": "none", "simulation.stop_s": 1})
        return compare(simulate(case), simulate(case, plant="linear"))["max_df_hz"].max()

    assert np.log2(error(0.004) / error(0.002)) == pytest.approx(order, abs=0.05)


def one_machine(**changes):
    """df = −(0.2/D)(1 − exp(−D (t − 0.5)/M)) after a load step, with M = 0.4 and D = 0.8."""
    data = {
        "source": [{"name": "g", "bus": 1, "kind": "generator", "inertia": 0.4, "damping": 0.8}],
        "event": [{"kind": "load", "at_s": 0.5, "bus": 1, "pu": 0.2}],
    }
    return load_case(data, {**BARE, "safety.band_hz": [-0.2, 0.3], **changes})


@pytest.mark.parametrize("plant", ["nonlinear", "linear"])
def test_the_metrics_of_a_first_order_step_are_the_closed_forms(plant):
    result = simulate(one_machine(), plant=plant)
    metrics, exit_s = result.metrics, 0.5 + np.log(5) / 2
    assert (metrics.nadir_hz, metrics.zenith_hz, metrics.peak_df_hz) == pytest.approx(
        (-0.25, 0, 0.25), abs=1e-8
    )
    assert metrics.rocof_hz_per_s == pytest.approx(0.25 * -np.expm1(-0.002) / 0.001)
    assert metrics.settling_s == pytest.approx(0.5 + np.log(0.25 / 0.005) / 2, abs=0.001)
    assert metrics.outside_s == pytest.approx(10 - exit_s, abs=0.001)
    assert result.first_exit.time_s == pytest.approx(exit_s, abs=0.001)
    assert list(result.frame) == ["time", "theta[g]", "df[g]", "P_set[g]", "P[g]"]


def test_the_filters_active_time_is_the_closed_forms():
    # The barrier begins to act where D df + 0.2 + 0.1 = η M (df + 0.2).
    case = one_machine(**{"safety.barrier": "measured", "safety.eta": 10, "safety.disturbance_pu": 0.05})
    begins_hz = (0.3 - 0.8) / (4 - 0.8)
    expected = 10 - 0.5 + np.log(1 + begins_hz / 0.25) / 2
    assert simulate(case).metrics.filter_active_s == pytest.approx(expected, abs=0.002)


def test_a_peak_between_two_samples_makes_the_run_unsafe():
    # A full swing of this pair takes 0.1 s, so every sample finds both frequencies at zero.
    machine = {"kind": "generator", "inertia": 1.0, "damping": 0.0}
    data = {
        "source": [{"name": name, "bus": name, **machine} for name in "ab"],
        "line": [{"from": "a", "to": "b", "x_pu": 4 * np.pi / (20 * np.pi) ** 2}],
        "simulation": {"sample_s": 0.1, "stop_s": 0.3, "initial_theta": [0.06, -0.06]},
    }
    for plant in ("nonlinear", "linear"):
        result = simulate(load_case(data, BARE), plant=plant)
        assert np.abs(result.trace.df).max() < 0.02
        assert result.peak_df_hz == pytest.approx(0.6, abs=0.002)
        assert not result.safe


def test_thinning_changes_the_rows_kept_and_not_the_verdict():
    changes = {"safety.barrier": "none", "simulation.stop_s": 5.0007}
    whole = simulate(load_case("four-bus", changes))
    thin = simulate(load_case("four-bus", {**changes, "simulation.record_every": 700}))
    assert thin.frame.to_numpy() == pytest.approx(whole.frame.to_numpy()[[*range(0, 5001, 700), 5001]], abs=0)
    assert (thin.peak_df_hz, thin.first_exit) == (whole.peak_df_hz, whole.first_exit)
    assert thin.trace.df_high.max(axis=0) == pytest.approx(whole.metrics.zenith_hz, abs=0)
    assert thin.metrics.outside_s == pytest.approx(whole.metrics.outside_s)


def test_a_pole_slip_inside_the_band_is_reported():
    pushed = simulate(
        load_case("four-bus", {"simulation.stop_s": 2}), controller=lambda *_: [-500, 500, -500, -500]
    )
    assert (pushed.safe, pushed.guaranteed) == (True, True)
    slipped = np.abs(pushed.trace.theta[:, 1] - pushed.trace.theta[:, 0])
    assert pushed.pole_slip.time_s == pushed.trace.time[np.argmax(slipped > np.pi)]
    assert pushed.largest_angle_rad == pytest.approx(slipped.max())
    assert pushed.largest_angle_between == ("generator1", "inverter2")
    assert simulate(load_case("four-bus")).pole_slip is None


def test_two_islands_may_drift_apart_with_no_pole_slip():
    events = [{"kind": "trip-line", "at_s": 0.1, "from": 1, "to": 2}, {"kind": "load", "bus": 2, "pu": 0.15}]
    result = simulate(load_case("four-bus", {**BARE, "simulation.start": "rest", "event": events}))
    assert result.trace.df[-1] == pytest.approx([0, -0.15 * 2.43, 0, 0], abs=1e-4)
    assert result.pole_slip is None


@pytest.mark.slow
@pytest.mark.parametrize("most_dense", [400, 0])
def test_the_linear_twin_follows_every_kind_of_event(monkeypatch, most_dense):
    monkeypatch.setattr(linear_plant, "_MOST_DENSE", most_dense)
    events = [
        {"kind": "load-ramp", "at_s": 0.01, "duration_s": 0.1, "bus": 3, "pu": 0.02},
        {"kind": "trip-line", "at_s": 0.2004, "from": 1, "to": 2},
        {"kind": "reclose-line", "at_s": 0.25, "from": 1, "to": 2},
        {"kind": "trip-source", "at_s": 0.3007, "source": "inverter3"},
        {"kind": "load", "at_s": 0.4, "bus": 3, "pu": 0.03},
    ]
    case = load_case("four-bus", {"simulation.start": "rest", "simulation.stop_s": 0.6, "event": events})
    fmu, linear = simulate(case), simulate(case, plant="linear")
    assert fmu.peak_df_hz > 0.005
    assert compare(fmu, linear)["max_df_hz"].max() < 1e-6
    assert not fmu.trace.power[302:, 2].any()
    assert np.ptp(fmu.trace.df[301:, 2]) == 0


def test_a_heavier_plant_than_the_controller_knows_moves_more_slowly():
    result = simulate(one_machine(**{"simulation.inertia_scale": [2], "simulation.damping_scale": [4]}))
    assert result.trace.df[1500, 0] == pytest.approx(0.0625 * np.expm1(-4), abs=1e-9)


def test_a_controller_that_returns_nan_is_refused():
    with pytest.raises(InputError, match="your controller's P_set at 0 s"):
        simulate(load_case("four-bus"), controller=lambda *_: [np.nan] * 4)


def test_a_set_point_that_overflows_the_plant_is_never_safe():
    case = load_case("four-bus", {"safety.barrier": "none", "simulation.start": "rest"})
    for plant in ("nonlinear", "linear"):
        result = simulate(case, plant=plant, controller=lambda t, *_: [1e308 * (t > 0.0045)] * 4)
        assert (result.safe, result.completed) == (False, False)
        assert len(result.frame) >= 5


def test_a_pole_slip_across_a_lost_source_is_seen():
    machine = {"kind": "generator", "inertia": 0.4, "damping": 0.8, "x_pu": 0.1}
    data = {
        "source": [
            {"name": "a", "bus": 1, "p_pu": 0.6, **machine},
            {"name": "hub", "bus": 2, "slack": True, **machine},
            {"name": "c", "bus": 3, "p_pu": -0.3, **machine},
        ],
        "line": [{"from": 1, "to": 2, "x_pu": 0.2}, {"from": 2, "to": 3, "x_pu": 2.5}],
        "event": [{"kind": "trip-source", "source": "hub", "at_s": 1}],
    }
    result = simulate(load_case(data, BARE))
    apart = result.trace.theta[:, 0] - result.trace.theta[:, 2]
    assert result.pole_slip.time_s == result.trace.time[np.argmax(apart > np.pi)] > 1


def test_islands_that_reclose_a_whole_turn_apart_have_not_slipped():
    # The island settles at −0.2 Hz with a lag of 0.5 s, so it has lost a turn at 5.5 s.
    events = [
        {"kind": "trip-line", "from": 1, "to": 2},
        {"kind": "load", "bus": 2, "pu": 0.2 / 2.43},
        {"kind": "reclose-line", "at_s": 5.5, "from": 1, "to": 2},
    ]
    result = simulate(load_case("four-bus", {**BARE, "simulation.start": "rest", "event": events}))
    assert result.trace.theta[5500, 1] == pytest.approx(-2 * np.pi, abs=1e-3)
    assert result.pole_slip is None
    # Closing on 0.2 Hz of slip starts a swing, at 42 rad/s or faster.
    assert result.largest_angle_rad < 2 * np.pi * 0.2 / 42
