"""One generator under a load step has df = −(load / D)(1 − exp(−t D / M)), which gives every figure."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from small_grids import line

from hertzguard.cosim import simulate
from hertzguard.cosim.campaign import load_campaign, run_campaign
from hertzguard.cosim.cli import main
from hertzguard.cosim.engine import loop
from hertzguard.cosim.judging.presets import with_preset
from hertzguard.cosim.judging.shares import exact_interval
from hertzguard.models import InputError, load_case
from hertzguard.models.schema.criteria import CriteriaSection

BARE = {"design.method": "none", "safety.barrier": "none", "simulation.stop_s": 3}
TAU = 0.2
STEP = [{"kind": "load", "bus": 1, "at_s": 0.5, "pu": 0.4}]
PULSE = [*STEP, {"kind": "load", "bus": 1, "at_s": 1.5, "pu": -0.4}]
DEPTH = 0.4 * (1 - np.exp(-1 / TAU))


def lone(criteria, events=PULSE, changes=(), **keys):
    source = {"name": "a", "bus": 1, "kind": "generator", "inertia": TAU, "damping": 1.0, **keys}
    return load_case({"source": [source], "event": events, "criteria": criteria}, {**BARE, **dict(changes)})


def judged(case, name):
    result = simulate(case)
    [found] = (each for each in result.criteria if each.name == name)
    assert result.passed == all(each.met for each in result.criteria)
    return found


@pytest.mark.parametrize("window", [0.1, 0.0255, 0.5])
def test_rocof_is_the_mean_over_its_window_however_the_rows_arrive(window, monkeypatch):
    monkeypatch.setattr(loop, "_BUFFER_VALUES", 1)
    found = judged(lone({"rocof_hz_per_s": 1, "rocof_window_s": window}, STEP), "rocof")
    exact = 0.4 * (1 - np.exp(-window / TAU)) / window
    assert (found.worst, found.margin) == pytest.approx((exact, 1 - exact), abs=6e-3)
    assert (found.met, found.place, found.time_s) == (exact < 1, "a", pytest.approx(0.5 + window, abs=1e-3))


@pytest.mark.parametrize("limit", [1.2, 1.3])
def test_recovery_counts_from_the_event_that_began_the_excursion(limit):
    found = judged(lone({"recovery_hz": 0.1, "recovery_s": limit}), "recovery")
    exact = 1 + TAU * np.log(DEPTH / 0.1)
    assert (found.worst, found.time_s) == pytest.approx((exact, 0.5 + exact), abs=1.1e-3)
    assert found.met == (exact < limit)


def test_an_event_after_a_recovery_starts_the_clock_again():
    again = [{**event, "at_s": event["at_s"] + 2} for event in PULSE]
    case = lone({"recovery_hz": 0.1, "recovery_s": 1.3}, PULSE + again, {"simulation.stop_s": 5})
    assert judged(case, "recovery").met


@pytest.mark.parametrize("limit", [0.7, 0.8])
def test_a_ride_through_curve_is_decided_by_its_nearest_step(limit):
    steps = [
        {"below_hz": -0.3, "for_s": limit},
        {"below_hz": -0.1, "for_s": 2},
        {"below_hz": -0.45, "for_s": 0},
    ]
    found = judged(lone({"ride_through": steps}), "ride_through_underfrequency")
    begins = TAU * np.log(4)
    exact = 1 - begins + TAU * np.log(DEPTH / 0.3)
    assert (found.worst, found.limit, found.time_s) == pytest.approx((exact, limit, 0.5 + begins), abs=2e-3)
    assert found.met == (exact < limit)


@pytest.mark.parametrize(
    ("criteria", "name", "note"),
    [
        ({"voltage_pu": [0.9, 1.1]}, "voltage_low", "no voltages"),
        ({"preset": "ieee1547-cat3"}, "ride_through_undervoltage", "no voltages"),
        ({"charge_percent": [10, 90]}, "charge", "no battery"),
        ({"rocof_hz_per_s": 100, "rocof_window_s": 0.002}, "rocof", "fewer than 5 samples"),
        ({"rocof_hz_per_s": 100, "rocof_window_s": 10}, "rocof", "shorter than the window"),
        ({"recovery_hz": 0.1, "recovery_s": 60}, "recovery", "ends before"),
        (
            {"ride_through": [{"below_hz": -0.3, "for_s": 299}]},
            "ride_through_underfrequency",
            "while it lasts",
        ),
    ],
)
def test_a_criterion_that_the_run_cannot_judge_never_passes(criteria, name, note):
    result = simulate(lone(criteria, STEP))
    assert (result.safe, result.passed) == (True, False)
    assert (result.unmet[0].name, result.unmet[0].met) == (name, None)
    assert note in result.unmet[0].note


def test_the_sine_flow_has_no_voltages_even_with_devices():
    case = lone({"voltage_pu": [0.5, 1.5]}, changes={"network.flow": "sine"}, sensor_s=0.01)
    assert judged(case, "voltage_low").met is None


@pytest.mark.parametrize(
    ("allowed", "events", "unmet"),
    [
        ([], PULSE, ["power_limits", "rating"]),
        ([{"percent": 30, "for_s": 1.1}], PULSE, []),
        ([{"percent": 30, "for_s": 0.9}], PULSE, ["overload_time"]),
        ([{"percent": 26, "for_s": 1.1, "sources": ["a"]}], PULSE, ["power_limits"]),
        ([{"percent": 30, "for_s": 0.5}, {"percent": 10, "for_s": 5}], PULSE, ["overload_time"]),
        ([{"percent": 50, "for_s": 0.5}, {"percent": 30, "for_s": 5}], PULSE, []),
        ([{"percent": 30, "for_s": 60}], STEP, ["overload_time"]),
    ],
)
def test_a_short_overload_passes_only_as_far_and_as_long_as_allowed(allowed, events, unmet):
    """0.4 p.u. for 1 s is 25% over the rating, and over the limit by 28% of the rating."""
    result = simulate(lone({"overload": allowed}, events, rating_pu=0.32, p_max_pu=0.31))
    assert ([each.name for each in result.unmet], result.passed) == (unmet, not unmet)


@pytest.mark.parametrize(("outside_s", "passed"), [(0, False), (0.9, False), (1.1, True)])
def test_the_lowest_voltage_is_that_of_a_divider(outside_s, passed):
    pulse = [{**event, "bus": 2} for event in PULSE]
    criteria = {"voltage_pu": [0.95, 1.05], "voltage_outside_s": outside_s}
    result = simulate(lone(criteria, pulse, {"line": [line(1, 2, 1.0)]}, sensor_s=0.01))
    found = result.criteria[1]
    expected = 1.0 if outside_s else 1 / abs(1 + 0.4j)
    assert (found.worst, found.place, result.passed) == (pytest.approx(expected, abs=1e-9), "bus 2", passed)


def battery(criteria, **changes):
    source = {"name": "b", "bus": 1, "kind": "inverter", "droop_hz_per_pu": 0.1, "filter_s": 0.1}
    source |= {"energy_kwh": 1, "charge_percent": 50}
    data = {"source": [source], "load": [{"bus": 1, "p_kw": 360}], "network": {"base_mva": 1}}
    return load_case({**data, "criteria": criteria}, {**BARE, **changes})


def test_a_battery_loses_the_charge_that_its_load_draws():
    found = judged(battery({"charge_percent": [25, 90]}), "charge")
    assert (found.worst, found.margin, found.time_s) == pytest.approx((20, -5, 3))


def test_a_trip_by_a_sources_own_protection_is_counted():
    result = simulate(battery({"source_trips": 0}, **{"simulation.stop_s": 6}))
    assert (result.unmet[0].name, result.unmet[0].place) == ("source_trips", "b")
    assert result.unmet[0].time_s == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(("allowed", "passed"), [(0, False), (20, True)])
def test_shed_load_passes_only_where_it_is_allowed(allowed, passed):
    changes = {
        "load": [{"bus": 1, "p_pu": 0.5}],
        "shedding": [{"below_hz": -0.2, "delay_s": 0.1, "percent": 20}],
    }
    found = judged(lone({"load_shed_percent": allowed}, changes=changes), "load_shed")
    assert (found.worst, found.met) == (pytest.approx(20), passed)


def test_the_ieee_1547_curves_allow_no_more_than_the_standards_lines():
    """Category II: 3 s at 0.65 p.u., and 8.7 s more per p.u. Category I: 0.7 s at 0.7 p.u., and 4 s more."""
    for preset, lowest, first, slope in (("ieee1547-cat2", 0.65, 3, 8.7), ("ieee1547-cat1", 0.7, 0.7, 4)):
        steps = with_preset(CriteriaSection(preset=preset), 50).ride_through
        for voltage in np.linspace(lowest, 0.879, 50):
            allowed = min(step.for_s for step in steps if step.below_pu and voltage < step.below_pu)
            assert -0.44 < allowed - (first + slope * (voltage - lowest)) <= 1e-9
        assert min(step.below_hz or 0 for step in steps) == pytest.approx(50 * (57 / 60 - 1))


@pytest.mark.parametrize(
    ("criteria", "message"),
    [
        ({"recovery_s": 1}, "give both"),
        ({"voltage_pu": [1.1, 0.9]}, "first must be below"),
        ({"voltage_pu": [90, 110]}, "give it in p.u."),
        ({"rocof_window_s": 0.5}, "add rocof_hz_per_s"),
        ({"preset": "ieee1547"}, "ieee1547-cat2"),
        ({"ride_through": [{"for_s": 1}]}, "needs one level"),
        ({"ride_through": [{"above_hz": 61.2, "for_s": 1}]}, "deviation from nominal"),
        ({"overload": [{"percent": 5, "for_s": 1, "sources": ["aa"]}]}, 'criteria.overload 1: .*"aa"'),
    ],
)
def test_a_bad_criterion_is_named(criteria, message):
    with pytest.raises(InputError, match=message):
        simulate(lone(criteria))


def test_the_bundled_microgrid_passes():
    result = simulate(load_case("microgrid"))
    names = {each.name for each in result.criteria}
    assert result.passed
    assert names >= {"voltage_low", "rocof", "recovery", "load_shed", "charge", "rating", "power_limits"}


@pytest.mark.slow
def test_the_verdict_leads_the_terminal_the_report_and_the_exit_code(tmp_path, capsys):
    flags = ["--set=simulation.stop_s=0.2", "--set=criteria.rocof_hz_per_s=1", "--require-pass"]
    assert main(["run", *flags, "--out", str(tmp_path)]) == 1
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["safe"], summary["passed"], summary["criteria"][1]["limit"]) == (True, False, 1)
    assert {"worst", "margin", "place", "time_s", "met"} < set(summary["criteria"][1])
    lead = "Not passed: it fails on RoCoF over 0.1 s"
    assert capsys.readouterr().out.splitlines()[1].startswith(lead)
    assert f'<h1 class="bad">{lead}' in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_campaign_counts_the_runs_that_pass(tmp_path, capsys):
    sweep = '--set=campaign.sweep={"criteria.rocof_hz_per_s"=[1, 100]}'
    flags = ["--set=simulation.stop_s=0.2", sweep, "--workers=1", "--out", str(tmp_path)]
    assert main(["campaign", *flags, "--require-pass"]) == 1
    assert "Not passed: 1 of 2 runs passed. Not met: rocof in 1." in capsys.readouterr().out
    campaign = load_campaign(tmp_path)
    assert (campaign.safe, campaign.passed, list(campaign.frame.passed)) == (True, False, [False, True])
    assert (list(campaign.frame.unmet), campaign.summary["worst"][0]["run"]) == (["rocof", ""], 1)


def test_results_from_before_there_were_criteria_open_and_have_not_passed():
    campaign = load_campaign(Path(__file__).with_name("campaign-format-1"))
    assert (campaign.passed, len(campaign.frame)) == (False, campaign.summary["runs"])


@pytest.mark.slow
def test_an_unfinished_journal_of_format_1_resumes(tmp_path, capsys):
    shutil.copy(Path(__file__).with_name("journal-format-1.sqlite"), tmp_path / "journal.sqlite")
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database, database:
        database.execute("UPDATE campaign SET finished = 0")
        old = [json.loads(row) for (row,) in database.execute("SELECT row FROM runs ORDER BY draw")]
    changes = {**BARE, "simulation.stop_s": 0.2, "simulation.angle_spread_rad": 0.06}
    with pytest.raises(InputError, match="unfinished campaign"):
        run_campaign("four-bus", 6, changes={**changes, "simulation.seed": 5}, out=tmp_path, workers=1)
    flags = [f"--set={key}={value}" for key, value in changes.items()]
    assert main(["campaign", *flags, "--runs=6", "--workers=1", "--out", str(tmp_path)]) == 0
    statuses, frame = [row[0] for row in old], load_campaign(tmp_path).frame
    assert 0 < statuses.count("unsafe") < 6
    assert f"Resumed: {statuses.count('unsafe')} run" in capsys.readouterr().out
    assert list(frame.passed) == [status == "safe" for status in statuses]
    assert list(frame.peak_df_hz) == pytest.approx([row[5] for row in old], abs=1e-12)


@pytest.mark.parametrize(("count", "runs"), [(0, 10), (3, 10), (10, 10), (17, 1000)])
def test_the_interval_of_a_share_is_scipys_exact_one(count, runs):
    from scipy.stats import binomtest

    assert exact_interval(count, runs, 0.9) == pytest.approx(binomtest(count, runs).proportion_ci(0.9))
