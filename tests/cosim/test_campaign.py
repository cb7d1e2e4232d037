import csv
import json
import os
import shlex
import subprocess
import sys

import numpy as np
import one_machine
import pandas as pd
import pytest
from campaign_cases import HERTZGUARD, SHORT, replayed, write_ring
from foreign_fmu import foreign_case, write_fmu
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hertzguard.cosim import simulate
from hertzguard.cosim.campaign import load_campaign, run_campaign
from hertzguard.cosim.campaign.tally import Tally, unsafe_interval
from hertzguard.cosim.campaign.verdict_text import percent
from hertzguard.cosim.cli import main
from hertzguard.models import InputError, load_case
from hertzguard.models.toml_text import setting

AT_REST = {**SHORT, "simulation.start": "rest"}
HOSTILE = {"simulation.start": "hostile", "event": [{"kind": "hostile-load", "at_s": 0.05}]}


def rerun(campaign, run):
    """A run's command, through `simulate`: the Python controller on the FMU."""
    _, _, source, *flags = shlex.split(campaign.replay(run))
    return simulate(load_case(source, flags[1:-2:2]))


def assert_same(row, result):
    metrics = result.metrics
    assert (row.safe, row.guaranteed, row.diverged) == (result.safe, result.guaranteed, result.diverged)
    assert row.pole_slip == (result.pole_slip is not None)
    expected = {
        "peak_df_hz": result.peak_df_hz,
        "nadir_hz": metrics.nadir_hz.min(),
        "zenith_hz": metrics.zenith_hz.max(),
        "first_exit_s": result.first_exit.time_s if result.first_exit else np.nan,
        "outside_s": metrics.outside_s.max(),
        "rocof_hz_per_s": metrics.rocof_hz_per_s.max(),
        "filter_active_s": metrics.filter_active_s.max(),
        "peak_p_set_pu": result.peak_p_set_pu,
        "shortfall_pu": metrics.shortfall_pu.max(),
        "largest_angle_rad": result.largest_angle_rad,
    }
    assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-9, abs=1e-12, nan_ok=True)


def assert_replays(campaign):
    assert campaign.summary["failed_runs"] == 0
    for _, row in campaign.frame.iterrows():
        assert_same(row, rerun(campaign, row.run))


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"campaign.sweep": {"safety.barrier": ["none", "linear", "sine", "measured"]}},
        HOSTILE,
        {"source.*.p_max_pu": 20, "source.*.ramp_pu_per_s": 5000},
        {"campaign": {"inertia_percent": 30, "damping_percent": 50, "load_pu": 0.4}},
        {"communication": {"noise_hz": 0.01, "loss": 0.3, "delay_s": 0.002}},
        {"simulation.start": "rest", "event": [{"kind": "load-noise", "bus": 2, "pu": 1, "hold_s": 0.03}]},
        {"safety.disturbance_pu": None, "event": [{"kind": "load-noise", "bus": 2, "pu": 9, "hold_s": 0.09}]},
        {"reserve": [{"sources": ["inverter2", "inverter3"], "up_pu": 40}]},
        {
            "event": [{"kind": "load", "bus": 2, "pu": 0.1}],
            "campaign": {"draw": {"event.1.pu": [0.1, 3], "event.*.at_s": [0, 0.1]}, "load_buses": [3]},
        },
    ],
)
def test_each_row_is_what_the_python_controller_gives_on_the_fmu(changes):
    campaign = run_campaign("four-bus", 3, changes=SHORT | changes, workers=1)
    assert_replays(campaign)
    assert campaign.frame.groupby("variation").peak_p_set_pu.nunique().min() > 1


def test_a_long_run_is_judged_whole_across_breakers_and_a_late_divergence():
    events = [
        {"kind": "trip-line", "from": 3, "to": 4, "at_s": 1.2345},
        {"kind": "reclose-line", "from": 3, "to": 4, "at_s": 1.3},
        {"kind": "load", "bus": 2, "pu": 1, "at_s": 14.5},
    ]
    changes = {"event": events, "simulation.stop_s": 15, "safety.barrier": "none"}
    campaign = run_campaign(
        "four-bus", changes=changes | {"campaign.sweep": {"event.3.pu": [1, 900]}}, workers=1
    )
    assert list(campaign.frame.diverged) == [False, True]
    assert_replays(campaign)


@pytest.mark.slow
def test_the_printed_command_runs_in_a_shell_and_gives_the_worst_run(tmp_path, capsys, monkeypatch):
    case = write_ring(tmp_path / "it's a $case")
    monkeypatch.chdir(case.parent)
    flags = [
        "--set=campaign.outages=sources",
        "--set=campaign.load_pu=0.05",
        "--set=safety.band_hz=[-0.4, 0.3]",
    ]
    assert main(["campaign", case.name, "--runs=2", "--workers=1", "--out=o u t", *flags]) == 0
    worst = load_campaign("o u t").summary["worst"][0]
    command = next(line.strip() for line in capsys.readouterr().out.splitlines() if "hertzguard run" in line)
    assert command == worst["replay"]
    if os.name == "posix":
        program = f'hertzguard() {{ "$0" {" ".join(HERTZGUARD)} "$@"; }}; {command}'
        subprocess.run(["sh", "-c", program, sys.executable], cwd=tmp_path, check=True)
        single = json.loads((case.parent / "o u t/replay/result/summary.json").read_text(encoding="utf-8"))
    else:
        single = replayed(load_campaign("o u t"), worst["run"])
    for key in ("safe", "guaranteed", "peak_df_hz", "peak_p_set_pu", "largest_angle_rad"):
        assert single[key] == pytest.approx(worst[key], rel=1e-9)


def test_outages_are_each_branch_in_service_with_its_circuit_and_each_source(tmp_path):
    campaign = run_campaign(write_ring(tmp_path), changes={"campaign.outages": "all"}, workers=1)
    lines = ["line 1–2, circuit 1", "line 1–2, circuit 2", "line 2–3", "transformer 3–4"]
    assert list(campaign.frame.outage) == [*lines, "source bus1", "source bus2"]
    assert campaign.frame.peak_df_hz.nunique() + campaign.frame.largest_angle_rad.nunique() > 6
    assert_replays(campaign)


@pytest.mark.slow
def test_a_gain_for_the_islanded_grid_is_not_redesigned_for_an_outage():
    changes = {"simulation.stop_s": 1.3, "campaign.outages": "sources", "campaign.outage_at_s": 1.1}
    campaign = run_campaign(load_case("feeder", changes), workers=1)
    assert "source solar" in list(campaign.frame.outage)
    assert len(list(campaign.folder.glob("replay/design-*"))) == 1
    assert_replays(campaign)


@pytest.mark.slow
def test_a_sweep_runs_every_combination_from_the_same_start_and_redesigns():
    sweep = {"design.gamma": [1e-4, 0.1], "simulation": {"sample_s": [0.001, 0.002]}}
    changes = {**SHORT, "simulation.seed": 7, "design.points": 3, "campaign.sweep": sweep}
    campaign = run_campaign("four-bus", changes=changes, workers=1)
    swept = campaign.frame[["design.gamma", "simulation.sample_s", "seed"]].to_numpy().tolist()
    assert swept == [[1e-4, 0.001, 7], [1e-4, 0.002, 7], [0.1, 0.001, 7], [0.1, 0.002, 7]]
    dense, _, sparse, _ = campaign.summary["variations"]
    assert dense["h2_cost"] == pytest.approx(14.82345, abs=1e-5)
    assert sparse["links"] < dense["links"] == 12
    assert_replays(campaign)


@pytest.mark.slow
def test_the_draws_fill_their_ranges_evenly_and_independently():
    settings = {
        "load_pu": 0.2,
        "inertia_percent": 10,
        "damping_percent": 40,
        "draw": {"safety.eta": [500, 900]},
    }
    changes = {"simulation.stop_s": 0.002, "campaign": settings}
    frame = run_campaign("four-bus", 150, changes=changes, workers=1).frame
    ranges = {
        "load_pu[1]": (-0.2, 0.4),
        "load_pu[4]": (-0.2, 0.4),
        "inertia_scale[generator1]": (0.9, 0.2),
        "damping_scale[generator1]": (0.6, 0.8),
        "safety.eta": (500, 400),
    }
    for column, (low, width) in ranges.items():
        assert frame[column].between(low, low + width).all()
        assert stats.kstest(frame[column], "uniform", (low, width)).pvalue > 0.001
    assert np.abs(frame[list(ranges)].corr().to_numpy() - np.eye(len(ranges))).max() < 0.3
    assert not frame.guaranteed.any()


@pytest.mark.slow
def test_neighbouring_seeds_share_no_run():
    seeds = [
        run_campaign("four-bus", 3, changes=SHORT | {"simulation.seed": s}, workers=1).frame.seed
        for s in (4, 5)
    ]
    assert len({*seeds[0], *seeds[1]}) == 6


def test_a_case_with_nothing_random_gets_load_steps_and_says_so():
    changes = {**AT_REST, "simulation.stop_s": 8, "design.method": "none"}
    campaign = run_campaign("four-bus", 3, changes=changes, workers=1)
    assert (
        "Nothing in the case is random, so each run draws a load step of up to ±0.5"
        in campaign.summary["notes"][0]
    )
    # Under droop alone the frequency settles at minus the total load over the total damping.
    settled = -campaign.frame.filter(like="load_pu").sum(axis=1) / (0.8 + 3 / 2.43)
    last = pd.read_csv(campaign.folder / "envelope.csv").iloc[-1]
    assert [last.lowest_hz, last.highest_hz] == pytest.approx([settled.min(), settled.max()], abs=1e-3)


def test_runs_that_are_all_alike_give_a_count_and_no_estimate():
    summary = run_campaign("four-bus", 2, changes={**AT_REST, "campaign.load_pu": 0}, workers=1).summary
    assert (summary["random"], summary["unsafe_interval"]) == (False, [0, 0])


def test_the_envelope_is_the_extreme_of_every_run_in_each_stretch():
    campaign = run_campaign("four-bus", 3, changes={"simulation.stop_s": 0.6}, workers=1)
    traces = [rerun(campaign, run).trace for run in (1, 2, 3)]
    highs = np.array([trace.df_high[1:].reshape(200, -1).max(axis=1) for trace in traces])
    lows = np.array([trace.df_low[1:].reshape(200, -1).min(axis=1) for trace in traces])
    envelope = pd.read_csv(campaign.folder / "envelope.csv")
    expected = [lows.min(axis=0), np.median(lows, axis=0), np.median(highs, axis=0), highs.max(axis=0)]
    found = envelope[["lowest_hz", "low_median_hz", "high_median_hz", "highest_hz"]].to_numpy().T
    assert np.abs(found - expected).max() < 1e-6


def test_a_shorter_run_leaves_the_rest_of_the_envelope_empty():
    changes = {"campaign.sweep": {"simulation.stop_s": [0.0995, 0.333]}}
    campaign = run_campaign("four-bus", changes=changes, workers=1)
    envelope = pd.read_csv(campaign.folder / "envelope.csv", dtype={"variation": str}).groupby("variation")
    assert list(envelope.highest_hz.count()) == [np.ceil(200 * 0.0995 / 0.333), 200, 200]
    assert list(envelope.lowest_hz.min())[:2] == pytest.approx(list(campaign.frame.nadir_hz), abs=1e-6)


def test_a_bad_variation_is_failed_and_widens_only_the_upper_bound(tmp_path, capsys):
    sweep = '--set=campaign.sweep.safety.barrier=["measured", "none", "=cmd|<b>"]'
    flags = ["campaign", "--runs=4", "--workers=1", f"--out={tmp_path}", "--set=simulation.stop_s=0.2", sweep]
    assert main([*flags, "--require-safe"]) == 1
    campaign = load_campaign(tmp_path)
    summary, frame = campaign.summary, campaign.frame
    assert list(frame.status) == ["safe"] * 4 + ["unsafe"] * 4 + ["failed"] * 4
    assert list(frame.safe) == list(frame.guaranteed) == [True] * 4 + [False] * 8
    assert (campaign.safe, summary["unsafe_runs"], summary["failed_runs"]) == (False, 4, 4)
    # Two variations are sampled, so each tail gets half of 2.5%. The third may be anything from 0 to 1.
    edge = (0.025 / 2) ** (1 / 4)
    assert summary["unsafe_interval"] == pytest.approx([edge / 3, (1 - edge + 2) / 3])
    assert [entry["run"] for entry in summary["worst"][:4]] == list(frame.nsmallest(4, "margin_hz").run)
    assert "Unsafe: 4 of 12 runs left the band, and 4 failed." in capsys.readouterr().out

    assert frame["safety.barrier"].iloc[-1] == "=cmd|<b>"
    with (tmp_path / "runs.csv").open(encoding="utf-8") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell.startswith("=")]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "=cmd|&lt;b&gt;" in page
    assert "|<b>" not in page
    assert page.count("data:image/png") == len(list(tmp_path.glob("figures/*.pdf"))) == 4


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "status"), [("error", "failed"), ("nan", "unsafe"), ("licence", "failed")])
def test_a_plant_that_fails_is_never_safe(tmp_path, fault, status):
    case = load_case(foreign_case(write_fmu(tmp_path / "station.fmu", fault=fault)))
    campaign = run_campaign(case, 2, workers=1)
    assert set(campaign.frame.status) <= {status, "failed"}
    assert not campaign.frame.safe.any()
    assert not campaign.frame.guaranteed.any()
    assert campaign.summary["unsafe_interval"][1] == 1
    assert "hertzguard-worker" not in "".join(campaign.frame.error)


def test_a_campaign_in_which_every_run_fails_exits_with_1(tmp_path, capsys):
    plant = foreign_case(write_fmu(tmp_path / "station.fmu", fault="error"))
    (tmp_path / "case.toml").write_text("\n".join(setting(*pair) for pair in plant.items()))
    assert main(["campaign", str(tmp_path / "case.toml"), "--runs=1", f"--out={tmp_path}"]) == 1
    assert "is stuck" in capsys.readouterr().err
    assert "Not known to be safe" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_pole_slip_in_a_safe_run_is_reported():
    changes = {"simulation.stop_s": 0.5, "simulation.initial_theta": [0, 5, 0, 0]}
    summary = run_campaign("four-bus", 2, changes=changes, workers=1).summary
    assert (summary["safe_runs"], summary["pole_slip_runs"]) == (2, 2)
    assert summary["largest_angle"]["pole_slip"]


def test_parquet_holds_the_same_table_as_csv():
    sweep = {"safety.eta": [-1, 800.5], "safety.band_hz": [[-0.4, 0.4]], "source.2.controllable": [True]}
    changes = {**SHORT, "campaign": {"sweep": sweep, "load_pu": 0.1}}
    tables = [
        run_campaign("four-bus", 2, changes=changes | {"campaign.table": kind}, workers=1)
        for kind in ("csv", "parquet")
    ]
    assert [path.name for path in tables[1].folder.glob("runs.*")] == ["runs.parquet"]
    pd.testing.assert_frame_equal(tables[0].frame, tables[1].frame, check_exact=True)


@given(st.integers(1, 3000), st.floats(0, 1), st.floats(0, 1), st.sampled_from([0.9, 0.95, 0.999]))
def test_the_interval_is_scipys_exact_one_with_failures_in_the_upper_bound(runs, unsafe, failed, level):
    bad = round(unsafe * runs)
    lost = round(failed * (runs - bad))
    low, high = (stats.binomtest(k, runs).proportion_ci(level, "exact") for k in (bad, bad + lost))
    tally = Tally(runs=runs, unsafe_runs=bad, failed_runs=lost)
    assert unsafe_interval([(tally, True)], level) == pytest.approx((low.low, high.high), abs=1e-9)


def test_a_campaign_warns_as_a_run_does_and_tells_powers_in_kw(tmp_path, capsys):
    (tmp_path / "machine.toml").write_text(one_machine.TEXT)
    changes = ["load.1.p_kw=400", "campaign.sweep.simulation.stop_s=[0.15,2]", "event.1.kw=100"]
    flags = [f"--set={each}" for each in changes]
    assert main(["campaign", str(tmp_path / "machine.toml"), *flags, "--out", str(tmp_path)]) == 0
    summary, printed = load_campaign(tmp_path).summary, capsys.readouterr().out
    assert [each["unsettled_runs"] for each in summary["variations"]] == [1, 0]
    assert "In 1 run, a frequency or a criterion is still nearing its limit" in printed
    assert "These generators have no governor" in printed
    header, first = (line.split() for line in printed.split("\n\n")[1].splitlines()[:2])
    assert (header[-1], first[-1]) == ("kW", "400")


@given(st.floats(1e-9, 1 - 1e-9))
def test_a_printed_bound_is_rounded_outward(share):
    low, middle, high = (float(percent(share, way)[:-1]) / 100 for way in (-1, 0, 1))
    assert low - 1e-8 <= share <= high + 1e-8
    assert 0 < middle < 1
    assert middle == pytest.approx(share, rel=0.006)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"runs": 0}, "from 1 to 1,000,000"),
        ({"runs": 10**6, "changes": {"campaign.outages": "all"}}, "split it"),
        ({"workers": 0}, "workers is 0"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "one of the two"),
        ({"changes": {"campaign.sweep": {"safety.etta": [1, 2]}}}, 'did you mean "eta"'),
        ({"changes": {"campaign.sweep": {"safety.eta": []}}}, "no values for safety.eta"),
        ({"changes": {"campaign.sweep": {"safety.eta": 5}}}, "a list in square brackets"),
        ({"changes": {"campaign.sweep": {"campaign.runs": [1]}}}, "another section"),
        ({"changes": {"campaign.sweep": dict.fromkeys("abcdef", tuple(range(30)))}}, "split it"),
        ({"changes": {"campaign.draw": {"line.1.x_pu": [1, 2]}}}, "sweep it"),
        ({"changes": {"campaign.draw": {"safety.eta": [2, 1]}}}, "below the second"),
        ({"changes": {"campaign.draw": {"communication.loss": [0, 2]}}}, "correct campaign.draw"),
        (
            {"changes": {"campaign": {"draw": {"safety.eta": [1, 2]}, "sweep": {"safety.eta": [1]}}}},
            "both draws",
        ),
        ({"scheduler": " "}, "give its address"),
        ({"changes": {"campaign.load_buses": [9]}}, "correct campaign.load_buses"),
        ({"changes": {"campaign.load_at_s": 10}}, "before stop_s"),
        ({"changes": {"campaign": {"outages": "lines", "outage_at_s": 11}}}, "before stop_s"),
        ({"changes": {"campaign.inertia_percent": 100}}, "below 100"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        run_campaign("four-bus", out=tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_runs_that_hold_the_band_by_overloading_a_source_say_so(tmp_path, capsys):
    # Once the step is shared out by droop, the generator gives 0.5 × 0.8 / (0.8 + 3/2.43) = 0.197 p.u.
    changes = ["simulation.start=rest", "design.method=none", "source.1.p_max_pu=0.1"]
    changes += ['event=[{kind="load", bus=1, pu=0.5}]', "campaign.load_pu=0"]
    assert (
        main(["campaign", "--runs=1", "--workers=1", f"--out={tmp_path}", *(f"--set={c}" for c in changes)])
        == 0
    )
    campaign = load_campaign(tmp_path)
    assert (campaign.safe, campaign.summary["overloaded_runs"]) == (True, 1)
    assert campaign.frame.overload_pu[0] > 0.097
    assert "overloaded in 1" in " ".join(capsys.readouterr().out.split())
