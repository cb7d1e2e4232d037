"""The report of a study: what it says and what it draws."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from andes_runs import full_files, our_case
from lagged_grids import lagged_feeder
from pages import Page
from PIL import Image
from random_cases import random_case

from hertzguard.controller import design_gain
from hertzguard.controller.design import save_design
from hertzguard.cosim.judging.judge import Judge
from hertzguard.cosim.plants.interface import Signals
from hertzguard.cosim.report import run_figures
from hertzguard.cosim.report.study_files import FIGURE_FILES, write_design_figures, write_figures
from hertzguard.cosim.report.study_page import study_page
from hertzguard.cosim.study import run_study
from hertzguard.models import build_grid, load_case

pytestmark = pytest.mark.filterwarnings("error")

RUN_CHARTS = {"frequency", "power", "set-points", "angle", "barriers", "comparison", "difference", "one-line"}
DESIGN_FIGURES = {"nonzeros", "cost", "patterns", "network"}
NO_GAIN = {"design": {"method": "none"}}


def reported(folder, study):
    (folder / "report.html").write_text(study_page(study), encoding="utf-8")
    return Page(folder / "report.html")


def value(text):
    return float(text.replace("−", "-").replace(",", ""))


@pytest.fixture
def drawn():
    """The matplotlib figures of a study's runs, by name. Rendering is slow, so it is left out."""
    return lambda study: dict(run_figures.RunFigures(study).draw())


@pytest.fixture(scope="module")
def four_bus():
    return run_study(load_case("four-bus", {"simulation.stop_s": 3}))


@pytest.mark.slow
def test_the_papers_study_gives_one_offline_page_and_its_figures(four_bus, tmp_path):
    settings = dict(matplotlib.rcParams)
    page = reported(tmp_path, four_bus)
    write_figures(tmp_path, four_bus)
    assert dict(matplotlib.rcParams) == settings

    assert page.inside["h1"][0].startswith("Passed")
    assert page.tones == ["good", "good"]
    assert "The proof assumes" in page.text
    # The case bounds the load by ±0.5 p.u.
    assert "Load change covered1 p.u." in page.text
    assert page.figures == RUN_CHARTS | {"nonzeros", "cost", "pattern"}
    order = [page.source.index(f'id="{name}"') for name in ("criteria", "figure-frequency", "certificate")]
    assert order == sorted(order)
    assert "Leon Sorokin Permission is hereby granted" in page.text
    addresses = [found[key] for _, found in page.tags for key in ("src", "href") if key in found]
    anchors = {f"#{found['id']}" for _, found in page.tags if "id" in found}
    assert all(address.startswith("data:") or address in anchors for address in addresses)
    assert (tmp_path / "report.html").stat().st_size < 1_500_000

    # The paper's counts and costs, and its 3 links, or 7 with the power lines.
    assert page.chart("nonzeros")[1]["nonzeros"][[0, -1]].tolist() == [32, 11]
    assert all(text in page.text for text in ("15.42", "14.82", "4.02%"))
    barriers = {row[0]: row for row in page.rows if row}
    assert barriers["linear"][1:3] + barriers["linear"][-1:] == ["no, diverged", "no", "7"]
    assert barriers["sine"][1:3] == ["yes", "no"]
    assert barriers["measured (this case)"][1:3] + barriers["measured (this case)"][-1:] == [
        "yes",
        "yes",
        "3",
    ]

    files = {path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("figures/*")}
    assert files == set(FIGURE_FILES)
    for name in {Path(file).stem for file in files}:
        paper = (tmp_path / "figures" / f"{name}.pdf").read_bytes()
        assert paper.startswith(b"%PDF")
        assert b"/Type3" not in paper
        assert (b"/Subtype /Image" in paper) == (name == "patterns")
        with Image.open(tmp_path / "figures" / f"{name}.png") as image:
            assert np.asarray(image.convert("L")).std() > 10


def test_the_feeders_report_shows_droop_failing_and_the_controller_within_its_limits(drawn, tmp_path):
    study = run_study(load_case("feeder", {"simulation.stop_s": 3}))
    page = reported(tmp_path, study)
    assert page.chart("barriers")[1]["droop alone: left the band lowest"].min() < -0.5
    # The case gives the diesel set 1,200 kW at rest.
    assert page.chart("power")[1]["diesel"][0] == pytest.approx(1200)
    assert not re.search(r"\d p\.u\.|\de[-−]\d", re.sub(r"\w{64}", "", page.text))
    assert page.tones[0] == "good"
    assert study.setup.grid.assumptions
    assert set(study.setup.grid.assumptions) <= set(page.inside["li"])
    assert ["1", "1 s", "island"] in [row[:3] for row in page.rows]

    figures = drawn(study)
    droop, controlled = (area.get_paths()[0].vertices[:, 1] for area in figures["droop"].axes[0].collections)
    assert droop.min() < -0.5 < controlled.min() < -0.05
    assert len(figures["limits"].axes) == 4
    for axes in figures["limits"].axes:
        lines = [(line.get_label(), np.asarray(line.get_ydata())) for line in axes.lines]
        low, high = (values[0] for name, values in lines if name == "set-point limit")
        assert low < dict(lines)["set-point"].min() < dict(lines)["set-point"].max() < high


@pytest.mark.slow
def test_a_detailed_plants_page_has_its_voltages_currents_and_charge(tmp_path):
    study = run_study(load_case("microgrid", {"simulation.stop_s": 1.5, "safety.advice_s": 0}))
    page, frame = reported(tmp_path, study), study.nonlinear.frame
    assert page.figures >= RUN_CHARTS | {"voltage", "current", "reactive", "charge"}
    voltages = page.chart("voltage")[1]
    assert voltages["diesel"][[0, -1]] == pytest.approx(frame["V[diesel]"].to_numpy()[[0, -1]])
    # The chart also has the dip between two samples, which the rows lack.
    assert voltages["diesel"].min() < frame["V[diesel]"].min()
    lowest = next(each.worst for each in study.nonlinear.criteria if each.title == "Lowest voltage")
    assert voltages["all buses lowest"].min() == pytest.approx(lowest)
    # The diesel set's rating is 2,500 kVA, on a base of 1 MVA.
    assert page.chart("current")[1]["diesel"][0] == pytest.approx(100 * frame["I[diesel]"][0] / 2.5)
    assert page.chart("charge")[1]["battery14"][0] == pytest.approx(60)
    assert not re.search("constant voltage|voltages are constant|follows the swing equation", page.text)
    assert 'id="cautions"' not in page.source


def test_what_is_not_simulated_stands_between_the_verdict_and_the_criteria(tmp_path):
    raw, dyr = full_files("Kundur", tmp_path, lambda all: [r.replace("TGOV1", "NOSUCH") for r in all])
    page = reported(tmp_path, run_study(our_case(raw, dyr, None, 0.05)))
    beside = page.source.partition("</h1>")[2].partition('id="criteria"')[0]
    assert "not simulated: NOSUCH" in beside
    assert "no governor" in beside


@pytest.mark.slow
def test_a_collapse_opens_on_the_voltage_and_claims_no_criterion(tmp_path):
    event = {"kind": "load", "at_s": 0.3, "bus": 18, "kw": 9000, "model": "power"}
    changes = {"event": [event], "simulation.stop_s": 0.5, "safety.advice_s": 0}
    page = reported(tmp_path, run_study(load_case("microgrid", changes | NO_GAIN)))
    assert page.inside["h1"] == ["Not passed: the voltage collapsed at 0.3 s."]
    assert page.attributes("figure")[0]["id"] == "figure-voltage"
    assert "met" not in page.inside["td"]
    assert not re.search(r"\de[-−]\d", page.text.partition("The grid and its events")[0])


def test_an_unsafe_run_shows_the_power_that_was_missing(tmp_path):
    changes = {"source.*.p_min_pu": -2, "source.*.p_max_pu": 2, "simulation.stop_s": 0.5}
    study = run_study(load_case("four-bus", changes))
    page = reported(tmp_path, study)
    assert page.tones == ["bad", "open"]
    assert "Load change covered" not in page.text
    shortfall = next(row for row in page.rows if row[:1] == [study.nonlinear.names[0]])
    assert value(shortfall[1]) == pytest.approx(study.nonlinear.metrics.shortfall_pu[0], rel=5e-3)


def test_staying_in_the_band_is_not_called_a_guarantee(tmp_path):
    data = {"source": [{"name": "solo", "bus": 1, "kind": "generator", "inertia": 0.4, "damping": 0.8}]}
    data |= NO_GAIN | {"safety": {"barrier": "none"}, "event": [{"kind": "load", "bus": 1, "pu": 0.2}]}
    page = reported(tmp_path, run_study(load_case(data)))
    assert page.tones == ["good", "open"]
    assert "Safety is not guaranteed" in page.text
    assert page.figures == RUN_CHARTS - {"angle"}
    # One machine settles at −load / D.
    assert value(next(row for row in page.rows if row[:2] == ["1", "solo"])[2]) == pytest.approx(-0.25)


@pytest.mark.slow
def test_a_diverged_run_is_reported_and_drawn_to_its_end(drawn, tmp_path):
    changes = {"safety.barrier": "linear", "simulation.stop_s": 1, "simulation.record_every": 7}
    study = run_study(load_case("four-bus", changes | NO_GAIN))
    page = reported(tmp_path, study)
    assert "diverged" in page.inside["h1"][0]
    assert page.tones == ["bad", "open"]
    lines = drawn(study)["frequencies"].axes[0].lines
    assert max(np.abs(line.get_ydata()).max() for line in lines) > 60


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_a_run_that_fails_at_once_is_never_called_safe(four_bus, tmp_path, rows):
    setup = replace(four_bus.setup, design=replace(four_bus.setup.design, path=(), gain=np.zeros((4, 8))))
    judge = Judge(setup)
    if rows:
        judge.see(0, np.tile(Signals(setup.grid).row, (rows, 1)), setup.grid.undisturbed)
    failed = judge.result("the plant FMU failed: <no memory>")
    errors = {key: np.full(4, np.nan) for key in four_bus.errors}
    page = reported(
        tmp_path, replace(four_bus, setup=setup, nonlinear=failed, errors=errors, barriers={}, droop=None)
    )
    assert page.inside["h1"][0].startswith("Not passed: the run failed")
    assert page.tones == ["bad", "open"]
    assert "<no memory>" in page.text
    assert ("frequency" in page.figures) == (rows > 1)
    assert not re.search(r"\b(nan|inf|None)\b(?! of)", page.text)


def test_a_large_grid_shows_its_worst_sources_and_every_assumption(tmp_path):
    event = {"kind": "load", "bus": 222, "pu": 3.0, "at_s": 0.05}
    data = random_case(1, 450) | NO_GAIN | {"event": [event], "simulation": {"stop_s": 0.1}}
    study = run_study(load_case(data))
    assumptions = tuple(f"Machine {number} has no data." for number in range(450))
    setup = replace(study.setup, grid=replace(study.setup.grid, assumptions=assumptions))
    page = reported(tmp_path, replace(study, setup=setup))
    assert next(row for row in page.rows if len(row) > 9 and row[0].isdecimal())[:2] == ["222", "s222"]
    assert len(page.rows) < 100
    assert set(assumptions) <= set(page.inside["li"])
    assert (tmp_path / "report.html").stat().st_size < 2_000_000


def test_a_thinned_run_keeps_its_peak_and_its_close_up_finds_the_event(drawn):
    event = {"kind": "load", "bus": 2, "pu": 0.5, "at_s": 170.013}
    settings = {"stop_s": 200, "sample_s": 0.01, "record_every": 40}
    study = run_study(load_case("four-bus", {"event": [event], "simulation": settings}))
    nadir = study.nonlinear.metrics.nadir_hz.min()
    assert study.nonlinear.trace.df.min() > 0.9 * nadir
    figures = drawn(study)
    assert min(np.min(line.get_ydata()) for line in figures["frequencies"].axes[0].lines[:4]) == nadir
    begin, end = figures["comparison"].axes[1].get_xlim()
    assert 165 < begin < 170 < 171 < end < 190


def test_a_lost_source_is_not_drawn_after_its_loss(drawn):
    event = {"kind": "trip-source", "source": "inverter4", "at_s": 0.2}
    study = run_study(load_case("four-bus", {"event": [event], "simulation.stop_s": 0.4}))
    lines = {line.get_label(): line.get_xydata() for line in drawn(study)["frequencies"].axes[0].lines}
    ends = {name: points[np.isfinite(points[:, 1]), 0].max() for name, points in lines.items()}
    assert (ends["inverter3"], ends["inverter4"]) == pytest.approx((0.4, 0.2), abs=0.002)


def test_a_design_alone_has_its_own_figures(tmp_path):
    case = load_case(random_case(3, 14) | {"design": {"gamma": 0}, "simulation": {"stop_s": 0.01}})
    setup = run_study(case).setup
    write_design_figures(tmp_path, setup.design, setup.grid)
    assert {path.stem for path in tmp_path.glob("figures/*")} == DESIGN_FIGURES


def test_reports_leave_pyplot_alone():
    code = "import sys, hertzguard.cosim.report; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_the_page_of_an_unstable_loop_at_rest_never_calls_it_stable(tmp_path):
    prompt = load_case("feeder")
    save_design(design_gain(prompt, build_grid(prompt)), tmp_path / "design.json")
    changes = {"design.file": str(tmp_path / "design.json"), "event": [], "simulation.stop_s": 0.05}
    page = reported(
        tmp_path, run_study(lagged_feeder(changes | {"safety.attack": False, "safety.advice_s": 0}))
    )
    assert page.inside["h1"][0].startswith("Not passed")
    assert "found on the linearised loop" in page.text
    assert "does not settle even with no delay" in page.text
    assert "stays stable" not in page.text
    assert not re.search(r"\de−\d\d", " ".join(page.inside["td"]))
