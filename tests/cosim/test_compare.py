"""hertzguard compare"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pages import Page

from hertzguard.cosim import compare_studies, run
from hertzguard.cosim.cli import main

RELEASED = Path(__file__).parents[1] / "released" / "summary-format-1.json"


def machine(load_pu):
    """It settles at −load / 0.8 Hz."""
    return {
        "source": [{"name": "solo", "bus": 1, "kind": "generator", "inertia": 0.04, "damping": 0.8}],
        "event": [{"kind": "load", "bus": 1, "pu": load_pu}],
        "design": {"method": "none"},
        "safety": {"barrier": "none", "advice_s": 0},
        "simulation": {"stop_s": 1},
    }


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    for name, load in (("light", 0.2), ("=heavy, <i>", 0.6)):
        run(machine(load), out=folder / name, figures=False)
    return folder


@pytest.fixture
def studies(written, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(written, tmp_path / "studies"))
    return "light", "=heavy, <i>"


def test_two_studies_stand_side_by_side_with_what_differs(studies, capsys):
    assert main(["compare", *studies]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.startswith("1 of 2 studies passes: light.")
    assert "Frequency band -0.5 Hz -0.25 Hz NOT MET: -0.75 Hz" in printed
    assert "event.1.pu 0.2 0.6 Report:" in printed
    assert "no governor" in printed

    page = Page(Path("results/compare/report.html"))
    assert page.tones == ["good", "bad"]
    assert ["Nadir", "−0.250 Hz", "−0.750 Hz"] in page.rows
    assert "Criterion Limit light =heavy, <i>" in page.text
    assert str(Path.cwd().parent) not in page.source
    lines = page.chart("frequency")[1]
    assert [lines[f"{name}: solo"].min() for name in studies] == pytest.approx([-0.25, -0.75])

    table = pd.read_csv("results/compare/comparison.csv")
    assert table["study"].tolist() == ["light", "'=heavy, <i>"]
    assert table["passed"].tolist() == table["met[band]"].tolist() == [True, False]
    assert table["worst[band]"].tolist() == pytest.approx([-0.25, -0.75])


def test_a_study_in_memory_compares_as_its_folder_does(studies):
    frame = compare_studies(run(machine(0.2)), "light").frame
    assert frame.iloc[0].equals(frame.iloc[1])


def test_folders_of_one_name_are_told_apart(studies):
    shutil.copytree("light", "old/light")
    assert compare_studies("light", "old/light").names == ("studies/light", "old/light")
    assert compare_studies("light", "./light").names == ("light (1)", "light (2)")


def test_a_study_of_the_first_release_is_never_called_passed(studies):
    Path("old").mkdir()
    shutil.copy(RELEASED, "old/summary.json")
    comparison = compare_studies("old", "light", out="both")
    page = Page(Path("both/report.html"))
    assert page.tones == ["open", "good"]
    assert "There is no trace to draw of old." in page.text
    assert "old: Not judged against criteria." in str(comparison)


def test_a_failed_run_is_not_drawn_with_the_trace_of_an_earlier_one(studies):
    summary = json.loads(Path("light/summary.json").read_text())
    shutil.copytree(studies[1], "light/incomplete")
    shutil.copy("light/summary.json", "light/summary-earlier.json")
    summary |= {"failure": "the plant failed", "completed": False, "safe": False, "passed": False}
    Path("light/summary.json").write_text(json.dumps(summary))
    page = Page(compare_studies(*studies).save("both") / "report.html")
    assert page.chart("frequency")[1]["light: solo"].min() == pytest.approx(-0.75)
    assert ["Stayed in the band", "not known", "no"] in page.rows


@pytest.mark.parametrize(
    "trace", ["", "time;df[solo]\n0;0,1\n", "time,df[solo]\n", "time,df[solo]\n0,0\n1\n"]
)
def test_a_damaged_trace_costs_only_its_line(studies, trace):
    Path("light/nonlinear.csv").write_text(trace)
    assert "There is no trace to draw of light." in compare_studies(*studies).html


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "not the summary of a single run"),
        ({"kind": "campaign"}, "not the summary of a single run"),
        ({"format": 2}, "later ones need an upgrade"),
        ({"passed": "yes"}, "passed is missing or damaged"),
        ({"criteria": [{}]}, "criteria.0.name is missing or damaged"),
    ],
)
def test_a_damaged_summary_is_named(studies, capsys, change, message):
    file = Path("light/summary.json")
    file.write_text(change if isinstance(change, str) else json.dumps(json.loads(file.read_text()) | change))
    assert main(["compare", *studies]) == 2
    assert message in capsys.readouterr().err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["light"], "two studies or more"),
        (["light", "lihgt"], "lihgt: no such folder"),
        (["light", "."], "it has no summary.json"),
        (["light", "light", "--out", "light"], "it holds a study"),
    ],
)
def test_wrong_folders_are_refused(studies, capsys, arguments, message):
    before = Path("light/report.html").read_bytes()
    assert main(["compare", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert Path("light/report.html").read_bytes() == before
