"""The advice on a run that does not pass: against the closed form of one machine, and by running it."""

import json
import shlex
import time
from pathlib import Path

import pytest
from one_machine import largest_step_kw, smallest_rating_kva
from pages import Page

from hertzguard.cosim import simulate
from hertzguard.cosim.advice import search
from hertzguard.cosim.cli import main
from hertzguard.cosim.engine.setup import prepare
from hertzguard.models import load_case
from hertzguard.models.toml_text import setting

SITE = Path(__file__).parents[2] / "examples" / "site.csv"


def advice_of(case, out, *changes):
    flags = [each if each.startswith("--") else f"--set={each}" for each in changes]
    assert main(["run", str(case), "--no-figures", "--out", str(out), *flags]) == 0
    return json.loads((out / "summary.json").read_text())["advice"]


def by_kind(advice):
    return {change["kind"]: change for change in advice["changes"]}


@pytest.mark.slow
def test_the_amounts_are_those_of_the_closed_form_and_each_change_passes(machine, tmp_path, capsys):
    held = "source.diesel.controllable=false"
    advice = advice_of(machine, tmp_path, held)
    assert (advice["criterion"], advice["place"], advice["time_s"]) == ("band", "diesel", 2)
    found = by_kind(advice)
    assert set(found) == {"size", "droop", "load"}
    assert 1 <= found["size"]["value"] / smallest_rating_kva() <= 1.05
    assert 1 <= largest_step_kw() / found["load"]["value"] <= 1.05
    printed, page = capsys.readouterr().out, Page(tmp_path / "report.html").text
    assert "kVA in place of 1,000 kVA, it passes" in printed
    for change in advice["changes"]:
        result = simulate(load_case(machine, [held, *shlex.split(change["flags"])[1::2]]))
        assert result.passed
        assert result.peak_df_hz == pytest.approx(change["peak_df_hz"])
        assert change["flags"] in printed
        assert change["flags"] in page


def test_missing_headroom_is_told_in_kw_though_the_case_has_pu(machine, tmp_path):
    changes = ("source.diesel.p_max_pu=0.1", "event.1.kw=180")
    first = advice_of(machine, tmp_path, *changes)["changes"][0]
    assert first["kind"] == "headroom"
    assert 0.18 <= first["value"] <= 0.18 * 1.05
    assert f"which is {1000 * first['value'] - 100:.0f} kW more headroom" in first["text"]


@pytest.mark.slow
def test_where_nothing_passes_the_nearest_is_not_called_passing(machine, tmp_path):
    changes = ("source.diesel.controllable=false", "event.1.kw=900", "safety.band_hz=[-0.1,0.1]")
    advice = advice_of(machine, tmp_path, *changes)
    assert advice["heading"].startswith("No single change that was tried passes")
    assert advice["changes"]
    assert not any(change["passed"] for change in advice["changes"])
    assert all("it fails on frequency band" in change["text"] for change in advice["changes"])


def test_a_run_that_ends_before_its_event_is_told_to_go_well_past_it(machine, tmp_path):
    [change] = advice_of(machine, tmp_path, "event.1.at_s=30", "event.1.kw=100")["changes"]
    assert change["passed"]
    assert change["key"] == "simulation.stop_s"
    assert change["value"] >= 32


def test_no_hardware_is_advised_for_a_load_that_is_cut_off(machine, tmp_path):
    advice = advice_of(machine, tmp_path, "load.1.p_kw=10", 'event=[{kind="trip-line",from=1,to=2,at_s=1}]')
    assert (advice["criterion"], advice["changes"], advice["runs"]) == ("load_cut_off", [], 0)


@pytest.mark.parametrize("change", ["event.1.kw=100", "--no-advice", "safety.advice_s=0"])
def test_a_run_that_passes_or_declines_advice_starts_no_search(machine, tmp_path, monkeypatch, change):
    monkeypatch.delattr(search, "remedies")
    assert advice_of(machine, tmp_path, change) is None


def test_the_search_ends_in_time_in_the_middle_of_long_runs(machine):
    case = load_case(machine)
    long = prepare(
        load_case(machine, {"simulation.stop_s": 9e4, "simulation.sample_s": 0.001, "safety.advice_s": 0.2})
    )
    result, began = simulate(case), time.monotonic()
    advice = search.advise(long, result)
    assert time.monotonic() - began < 5
    assert (advice.complete, advice.runs, advice.changes) == (False, 0, ())


@pytest.mark.slow
def test_a_site_from_a_spreadsheet_is_told_how_large_a_battery_it_needs(tmp_path):
    case = tmp_path / "site.toml"
    assert main(["init", str(SITE), "--out", str(case), "--set", "nominal_hz=50"]) == 0
    changes = ['event=[{kind="load",at_s=0.1,bus="harbour",kw=250}]', "simulation.stop_s=1.5"]
    changes += ["safety.attack=false", "safety.advice_s=600"]
    first = advice_of(case, tmp_path, *changes)["changes"][0]
    assert (first["kind"], first["source"], first["in_case"]) == ("size", "battery", 150)
    assert simulate(load_case(case, changes + first["set"])).passed
    less = [f"{each.partition('=')[0]}={0.94 * float(each.partition('=')[2])}" for each in first["set"]]
    assert not simulate(load_case(case, changes + less)).passed


def test_inverters_that_share_a_load_are_grown_together(machine, tmp_path):
    inverter = {"kind": "inverter", "rating_kva": 100, "droop_percent": 5, "filter_s": 0.1, "x_percent": 15}
    sources = [
        {"name": name, "bus": bus, "controllable": False, **inverter} for name, bus in (("a", 1), ("b", 2))
    ]
    changes = setting("source", sources), "event.1.kw=120"
    fleet = by_kind(advice_of(machine, tmp_path, *changes))["size"]
    # At 5% of 50 Hz, a band of 0.5 Hz takes a fifth of the rating: 600 kVA, which no one of 400 kVA reaches.
    assert fleet["value"] == pytest.approx(300, rel=0.06)
    assert {each.split(".")[1] for each in fleet["set"]} == {"a", "b"}
    assert simulate(load_case(machine, [*changes, *fleet["set"]])).passed
