"""hertzguard size, against the closed form of one machine, and against runs of both sides of each answer."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from one_machine import largest_step_kw, smallest_rating_kva

from hertzguard.cosim import simulate
from hertzguard.cosim.campaign import run_campaign
from hertzguard.cosim.cli import main
from hertzguard.cosim.scaling import named_scales
from hertzguard.cosim.sizing import load_sizing, size
from hertzguard.fmu import export_plant
from hertzguard.models import InputError, load_case
from hertzguard.models.build import build_grid

SITE = Path(__file__).parents[2] / "examples" / "site.csv"


def brackets(found, exact):
    low, high = sorted((found["passes_at"], found["fails_at"]))
    return low <= exact <= high and high - low <= 0.01 * min(abs(low), abs(high))


def test_the_largest_step_is_that_of_the_closed_form(machine):
    found = size(machine, "event.1.kw", 0, 600, workers=1)
    assert found.passes_at < found.fails_at
    assert brackets(found.summary, largest_step_kw())
    assert found.borders[0]["failing"]["binds"]["criterion"] == "band"
    assert simulate(load_case(machine, found.changes)).passed
    assert not simulate(load_case(machine, {"event.1.kw": found.fails_at})).passed
    assert found.frame.passed.tolist() == [value <= largest_step_kw() for value in found.frame.value]


@pytest.mark.slow
@pytest.mark.parametrize("ends", [(500, 4000), (4000, 500), (10, 1e6)])
def test_the_smallest_source_is_that_of_the_closed_form_over_any_range(machine, ends):
    found = size(load_case(machine), "diesel", *ends, workers=1)
    assert found.passes_at > found.fails_at
    assert brackets(found.summary, smallest_rating_kva())


def test_a_stretch_that_passes_between_two_ends_that_fail_is_found(machine):
    found = size(machine, "event.1.kw", -700, 900, workers=1)
    low, high = found.borders
    assert brackets(low, -largest_step_kw())
    assert brackets(high, largest_step_kw())
    assert (found.passes_at, found.fails_at) == (low["passes_at"], low["fails_at"])
    assert found.summary["answer"].startswith("Both ends fail, but the verdict changes 2 times")


@pytest.mark.slow
def test_where_both_ends_agree_it_says_so_and_invents_no_border(machine, tmp_path, capsys):
    command = ["size", str(machine), "--vary", "event.1.kw", "--points", "3", "--out", str(tmp_path)]
    assert main([*command, "--from", "10", "--to", "100", "--require-pass"]) == 0
    assert "Both ends agree: every value that was tried passes" in capsys.readouterr().out
    assert (load_sizing(tmp_path).passes_at, load_sizing(tmp_path).fails_at) == (10, None)
    assert main([*command, "--from", "300", "--to", "400"]) == 0
    assert main([*command, "--from", "300", "--to", "400", "--require-pass"]) == 1
    assert "The nearest to passing: at 300 kW, it fails on frequency band" in capsys.readouterr().out
    found = load_sizing(tmp_path)
    assert (found.passes_at, found.fails_at, found.borders, found.changes) == (None, 300, [], None)


@pytest.mark.slow
def test_an_answer_that_a_longer_run_would_overturn_carries_a_caution(machine):
    short = size(machine, "event.1.kw", 0, 900, changes={"simulation.stop_s": 0.2}, workers=1)
    assert not simulate(load_case(machine, short.changes)).passed
    assert short.summary["cautions"][0].startswith(f"The run may be too short at {short.passes_at:g} kW")
    pulse = [{"kind": "load", "at_s": at_s, "bus": 1, "kw": kw} for at_s, kw in ((0.1, 1), (0.2, -1))]
    over = size(machine, "event.1.kw,event.2.kw", 0, 900, changes={"event": pulse}, workers=1)
    assert over.passes_at == short.passes_at
    assert not any("too short" in each for each in over.summary["cautions"])


def test_a_value_that_cannot_be_run_never_passes(machine):
    standing = {"load.1.p_kw": 400, "source.diesel.p_max_kw": 1000, "event": []}
    found = size(machine, "source.diesel.p_max_kw", 0, 1000, changes=standing, workers=1)
    assert brackets(found.summary, 400)
    assert "the operating point needs" in found.borders[0]["failing"]["binds"]["error"]
    assert "cannot be run at" in found.summary["answer"]
    with pytest.raises(InputError, match="no value in the range can be run"):
        size(machine, "source.diesel.p_max_kw", 10, 100, changes=standing)


@pytest.mark.slow
def test_a_gain_that_cannot_be_designed_never_passes():
    changes = {"simulation.start": "rest", "simulation.stop_s": 2, "design.points": 2}
    found = size("four-bus", "simulation.sample_s", 0.01, 1, points=2, changes=changes, workers=1)
    assert found.passes_at < found.fails_at
    assert found.summary["points"][-1]["runs"] == 0
    with pytest.raises(InputError, match="sampl"):
        simulate(load_case("four-bus", changes | {"simulation.sample_s": 1}))


def test_keys_that_are_scaled_together_keep_their_ratio(machine):
    two = [{"kind": "load", "at_s": 0.1, "bus": 1, "kw": kw} for kw in (10, 30)]
    found = size(machine, "event.1.kw, event.*.kw", 0, 200, changes={"event": two}, workers=1)
    assert brackets(found.summary, largest_step_kw() / 4)
    assert found.summary["scaled_with"] == ["event.2.kw"]


def test_a_band_is_scaled_as_a_whole(machine):
    found = size(machine, "safety.band_hz", 0.1, 2, workers=1)
    assert brackets(found.summary, 0.5 * 300 / largest_step_kw())


def test_a_count_is_found_exactly(machine):
    changes = {"event.1.kind": "load-noise", "event.1.hold_s": 1}
    found = size(machine, "simulation.seed", 0, 12, points=5, changes=changes, workers=1)
    assert found.borders
    for border in found.borders:
        assert abs(border["passes_at"] - border["fails_at"]) == 1
        verdicts = [
            simulate(load_case(machine, changes | {"simulation.seed": border[side]})).passed
            for side in ("passes_at", "fails_at")
        ]
        assert verdicts == [True, False]


def test_twice_the_size_is_two_such_sources_whatever_units_the_case_has():
    case = load_case("four-bus", {"source.*.rating_pu": 2, "source.*.p_max_pu": 5})
    before = build_grid(case)
    for i, name in enumerate(before.names):
        entries, [scale] = named_scales(case, [name])
        after = build_grid(
            load_case(
                "four-bus", ["source.*.rating_pu=2", "source.*.p_max_pu=5", *entries, *scale.changes(4)]
            )
        )
        for quantity in ("inertia", "damping", "p_max", "rating"):
            assert getattr(after, quantity)[i] == pytest.approx(2 * getattr(before, quantity)[i], rel=1e-5)


def test_an_imported_source_needs_no_entry_of_its_own():
    data = {"nominal_hz": 50, "network": {"file": str(SITE), "base_mva": 1}}
    entries, (battery, solar) = named_scales(load_case(data), ["battery", "source.solar"])
    grid = build_grid(load_case(data, [*entries, *battery.changes(400), *solar.changes(50)]))
    assert grid.rating[grid.names.index("battery")] == pytest.approx(0.4)
    # The diesel set takes what the solar plant leaves of 650 kW, and the lines' few kW of losses.
    assert grid.p_eq[grid.names.index("diesel")] == pytest.approx(0.6, abs=0.005)


@pytest.mark.slow
def test_over_a_campaign_the_worst_draw_decides(machine, tmp_path):
    changes = {"campaign.runs": 6, "campaign.draw": {"event.1.kw": [100, 400]}}
    draws = run_campaign(machine, changes=changes, workers=1).frame["event.1.kw"]
    found = size(machine, "diesel", 300, 3000, changes=changes, points=3, workers=2)
    assert brackets(found.summary, smallest_rating_kva(draws.max()))
    assert found.borders[0]["failing"]["binds"]["scenario"] == f"draw {draws.argmax() + 1}"
    assert found.summary["scenarios"] == 6


@pytest.mark.slow
def test_a_larger_source_does_not_meet_larger_drawn_loads(machine):
    found = size(machine, "diesel", 100, 1000, changes={"event": []}, runs=4, points=2, workers=1)
    draws = run_campaign(machine, 4, changes={"event": []}, workers=1).frame["load_pu[1]"]
    # These steps come at a tenth of the run, which by then has settled all the same.
    assert found.passes_at == pytest.approx(smallest_rating_kva(1000 * draws.abs().max()), rel=0.011)


@pytest.mark.slow
def test_two_keys_give_the_border_of_the_closed_form(machine, tmp_path, capsys):
    ranges = "--vary diesel --from 400 --to 3000 --vary event.1.kw --from 50 --to 500 --points 3"
    assert main(["size", str(machine), *ranges.split(), "--out", str(tmp_path)]) == 0
    found = load_sizing(tmp_path)
    assert [border["against"] for border in found.borders] == [300, 500]
    assert all(brackets(each, smallest_rating_kva(each["against"])) for each in found.borders)
    assert found.passes_at is None
    assert found.fails_at is None
    assert (tmp_path / "figures" / "size-border.png").is_file()
    assert ["50", "kW", "all", "none", "-"] in map(str.split, capsys.readouterr().out.splitlines())


@pytest.mark.slow
def test_a_kept_gain_is_the_same_at_every_value_and_in_the_commands(tmp_path):
    case = tmp_path / "site.toml"
    assert main(["init", str(SITE), "--out", str(case), "--set", "nominal_hz=50"]) == 0
    changes = ['event=[{kind="load",at_s=0.1,bus="harbour",kw=250}]', "simulation.stop_s=1.5"]
    changes += ["safety.attack=false", "safety.advice_s=0"]
    gains = []
    for keep in (False, True):
        found = size(
            case, "battery", 100, 1000, changes=changes, points=2, keep_gain=keep, out=tmp_path / "s"
        )
        assert main([*shlex.split(found.borders[0]["passing"]["command"])[1:], "--no-figures"]) == 0
        gains.append((tmp_path / "s" / "replay" / "run" / "gain.csv").read_text())
        assert main([*shlex.split(found.borders[0]["failing"]["command"])[1:], "--no-figures"]) == 1
    assert (
        main(
            [
                "design",
                str(case),
                *(f"--set={each}" for each in changes),
                "--out",
                str(tmp_path / "d"),
                "--no-figures",
            ]
        )
        == 0
    )
    assert gains[0] != gains[1] == (tmp_path / "d" / "gain.csv").read_text()


def holds_at_both_ends(border, *flags):
    codes = [main([*shlex.split(border[side]["command"])[1:], *flags]) for side in ("passing", "failing")]
    return codes == [0, 1] and abs(border["passes_at"] / border["fails_at"] - 1) <= 0.01


@pytest.mark.slow
def test_the_smallest_batteries_of_microgrid_that_pass_every_loss_of_a_source_hold_when_run_again(tmp_path):
    changes = ["campaign.outages=sources", "campaign.outage_at_s=1.5", "source.diesel.rating_kva=2800"]
    changes += [
        "event.1.at_s=0.1",
        "simulation.stop_s=3",
        "criteria.recovery_s=1.4",
        "simulation.sample_s=0.002",
    ]
    found = size(
        "microgrid", "battery14,battery24,battery30", 1000, 1200, changes=changes, points=2, out=tmp_path
    )
    [border] = found.borders
    assert (found.summary["scenarios"], border["failing"]["binds"]["scenario"]) == (
        6,
        "the loss of source diesel",
    )
    assert 'Scaled with "battery14": "battery24", "battery30".' in found.summary["answer"]
    assert holds_at_both_ends(border)


@pytest.mark.slow
def test_the_largest_load_step_of_microgrid_holds_when_run_again(tmp_path):
    changes = ['event=[{kind="island",at_s=0.1},{kind="load",at_s=1.5,bus=8,kw=1}]', "safety.attack=false"]
    changes += ["simulation.stop_s=3", "criteria.recovery_s=1.4", "simulation.sample_s=0.002"]
    [border] = size("microgrid", "event.2.kw", 400, 1000, changes=changes, points=2, out=tmp_path).borders
    assert border["passes_at"] < border["fails_at"]
    assert holds_at_both_ends(border, "--no-figures", "--no-advice")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_after_a_kill_it_goes_on_to_the_same_answer(machine, tmp_path, capsys):
    words = ["size", str(machine), "--vary", "diesel", "--from", "300", "--to", "3000", "--runs", "40"]
    words += ["--points", "3", "--workers", "1", "--out"]
    log = tmp_path / "killed" / "journal.sqlite-wal"
    with subprocess.Popen([sys.executable, "-m", "hertzguard.cosim", *words, str(log.parent)]) as process:
        while process.poll() is None and not (log.exists() and log.stat().st_size > 200_000):
            time.sleep(0.01)
        os.kill(process.pid, signal.SIGKILL)
    assert not (log.parent / "size.json").exists()
    assert main([*words, str(log.parent)]) == 0
    assert "Resumed: " in capsys.readouterr().out
    whole = size(machine, "diesel", 300, 3000, runs=40, points=3, workers=2)
    assert load_sizing(log.parent).summary["points"] == whole.summary["points"]


@pytest.mark.slow
def test_a_folder_with_the_runs_of_another_case_does_not_lend_them(machine, tmp_path):
    size(machine, "event.1.kw", 0, 600, out=tmp_path, workers=1)
    found = size(
        machine, "event.1.kw", 0, 600, changes={"source.diesel.rating_kva": 2000}, out=tmp_path, workers=1
    )
    assert brackets(found.summary, largest_step_kw(2000))


def test_a_name_stays_text_in_the_page_and_in_the_commands(machine, tmp_path):
    name = "</script><b>'a, b.c=$x$"
    found = size(machine, name, 500, 4000, changes={"source.1.name": name}, out=tmp_path, workers=1)
    assert brackets(found.summary, smallest_rating_kva())
    assert "</script><b>" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "</script>" not in found._repr_html_()
    words = shlex.split(found.borders[0]["passing"]["command"])
    assert simulate(
        load_case(machine, [words[i + 1] for i, word in enumerate(words) if word == "--set"])
    ).passed


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--vary disel --from 1 --to 2", 'did you mean "diesel"'),
        ("--vary source.diesel.ratting_kva --from 1 --to 2", "rating_kva"),
        ("--vary event.2.kw --from 1 --to 2", 'lists no entry "2"'),
        ("--vary safety.barrier --from 1 --to 2", "is not a number"),
        ("--vary event.1.kw --from 1 --to 1", "two different numbers"),
        ("--vary event.1.kw --from nan --to 1", "two different numbers"),
        ("--vary event.1.kw, --from 1 --to 2", "empty name"),
        ("--vary event.1.kw,safety.eta --from 1 --to 2", "safety.eta needs a number"),
        ("--vary event.1.kw --vary diesel --from 1 --to 2", "one --from and one --to for each"),
        ("--vary diesel --from 1 --to 2 " * 2, "by both ranges"),
        ("--vary diesel --from 1 --to 2 " * 3, "once, or twice"),
        ("--vary event.1.kw --from 1 --to 2 --points 1", "from 2 to 200"),
        ("--vary event.1.kw --from 1 --to 2 --set campaign.draw.event.1.kw=[1,2]", "here and by [campaign]"),
        ("--vary diesel --from -2 --to -1", "rating_kva"),
    ],
)
def test_bad_input_is_refused_with_its_cause(machine, tmp_path, capsys, flags, said):
    assert main(["size", str(machine), *flags.split(), "--out", str(tmp_path / "out")]) == 2
    assert said in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_hardware_of_an_own_fmu_cannot_be_varied(machine, tmp_path):
    export_plant(load_case(machine), tmp_path / "own.fmu")
    with pytest.raises(InputError, match="would not change your own FMU"):
        size(machine, "diesel", 500, 4000, changes={"plant.file": str(tmp_path / "own.fmu")})


def test_a_saved_answer_of_a_later_format_or_a_damaged_one_is_refused(machine, tmp_path):
    found = size(machine, "event.1.kw", 0, 10, points=2, out=tmp_path, workers=1).summary
    for damage, said in (({"format": 2}, "format is 2"), ({"passes_at": "all"}, "passes_at is missing")):
        (tmp_path / "size.json").write_text(json.dumps(found | damage))
        with pytest.raises(InputError, match=said):
            load_sizing(tmp_path)
