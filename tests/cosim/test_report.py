"""The report of a study: what it says, what it draws, and how a browser shows it."""

import re
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from pages import Page, in_chromium, needs_chromium
from PIL import Image
from random_cases import random_case

from hertzguard.cosim.judging.judge import Judge
from hertzguard.cosim.plants.interface import Signals
from hertzguard.cosim.report import run_figures
from hertzguard.cosim.report.study_page import FIGURE_FILES, write_design_figures, write_report
from hertzguard.cosim.study import run_study
from hertzguard.models import load_case

pytestmark = pytest.mark.filterwarnings("error")

RUN_FIGURES = {"frequencies", "droop", "angles", "set-points", "limits", "barriers", "comparison"}
DESIGN_FIGURES = {"nonzeros", "cost", "patterns", "network"}
ODD_NAMES = ["<script>alert(1)</script>", r"$x$ and $\frac{", "_a & b", "电池" + "w" * 150]
NO_GAIN = {"design": {"method": "none"}}


def reported(folder, study):
    write_report(folder, study)
    return Page(folder / "report.html")


def value(text):
    return float(text.replace("−", "-").replace(",", ""))


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """The matplotlib figures of a study's runs, by name. Rendering is slow, so it is left out."""

    def draw(study):
        figures = {}
        monkeypatch.setattr(run_figures, "save_figure", lambda f, _, name, **__: figures.update({name: f}))
        run_figures.RunFigures(tmp_path, study).draw()
        return figures

    return draw


@pytest.fixture(scope="module")
def four_bus():
    return run_study(load_case("four-bus", {"simulation.stop_s": 3}))


def test_the_papers_study_gives_one_offline_page_and_its_figures(four_bus, tmp_path):
    settings = dict(matplotlib.rcParams)
    page = reported(tmp_path, four_bus)
    assert dict(matplotlib.rcParams) == settings

    assert page.inside["h1"][0].startswith("Passed")
    assert page.tones == ["good", "good"]
    assert "The proof assumes" in page.text
    # The case bounds the load by ±0.5 p.u.
    assert "Load change covered1 p.u." in page.text
    assert page.figures == RUN_FIGURES | DESIGN_FIGURES
    assert all(len(image["alt"]) > 30 for image in page.attributes("img"))
    addresses = [found[key] for _, found in page.tags for key in ("src", "href") if key in found]
    anchors = {f"#{found['id']}" for _, found in page.tags if "id" in found}
    assert all(address.startswith("data:") or address in anchors for address in addresses)
    assert not page.attributes("script")
    assert (tmp_path / "report.html").stat().st_size < 1_500_000

    # The paper's counts and costs, and its 3 links, or 7 with the power lines.
    alts = " ".join(image["alt"] for image in page.attributes("img"))
    assert "32, 26, 11 nonzeros" in alts
    assert all(text in page.text for text in ("15.41915", "14.82345", "4.02%"))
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
    for name in page.figures:
        paper = (tmp_path / "figures" / f"{name}.pdf").read_bytes()
        assert paper.startswith(b"%PDF")
        assert b"/Type3" not in paper
        assert (b"/Subtype /Image" in paper) == (name == "patterns")
        with Image.open(tmp_path / "figures" / f"{name}.png") as image:
            assert np.asarray(image.convert("L")).std() > 10


def test_the_feeders_report_shows_droop_failing_and_the_controller_within_its_limits(drawn, tmp_path):
    study = run_study(load_case("feeder", {"simulation.stop_s": 3}))
    page = reported(tmp_path, study)
    assert "Droop alone left the band" in " ".join(image["alt"] for image in page.attributes("img"))
    assert page.tones[0] == "good"
    assert study.setup.grid.assumptions
    assert set(study.setup.grid.assumptions) <= set(page.inside["li"])
    assert ["1 s", "island"] in [row[:2] for row in page.rows]

    figures = drawn(study)
    droop, controlled = (area.get_paths()[0].vertices[:, 1] for area in figures["droop"].axes[0].collections)
    assert droop.min() < -0.5 < controlled.min() < -0.05
    assert len(figures["limits"].axes) == 4
    for axes in figures["limits"].axes:
        lines = [(line.get_label(), np.asarray(line.get_ydata())) for line in axes.lines]
        low, high = (values[0] for name, values in lines if name == "set-point limit")
        assert low < dict(lines)["set-point"].min() < dict(lines)["set-point"].max() < high


@needs_chromium
def test_a_browser_shows_an_unsafe_run_with_odd_names_as_text(tmp_path):
    changes = {f"source.{number}.name": name for number, name in enumerate(ODD_NAMES, 1)}
    changes |= {"name": "</title><script>x</script>", "description": "<img src=x onerror=alert(1)>"}
    changes |= {"source.*.p_min_pu": -2, "source.*.p_max_pu": 2, "simulation.stop_s": 0.5}
    study = run_study(load_case("four-bus", changes))
    page = reported(tmp_path, study)
    assert page.tones == ["bad", "open"]
    assert "Load change covered" not in page.text
    shortfall = next(row for row in page.rows if row[:1] == ODD_NAMES[:1])
    assert value(shortfall[1]) == pytest.approx(study.nonlinear.metrics.shortfall_pu[0], rel=1e-3)

    for width in (360, 1200):
        (scratch := tmp_path / str(width)).mkdir()
        seen = in_chromium(tmp_path / "report.html", width, scratch)
        assert seen["title"].startswith(changes["name"])
        assert seen["heading"].startswith("Not passed")
        assert seen["heading_bottom"] < 400
        assert all(text in seen["text"] for text in [*ODD_NAMES, changes["description"]])
        assert seen["scripts"] == 0
        assert seen["overflow"] == 0
        assert len(seen["images"]) == len(RUN_FIGURES | DESIGN_FIGURES)
        assert all(natural > shown > 280 for natural, shown in seen["images"])
        red, green, _ = map(int, re.findall(r"\d+", seen["card_colours"][0]))
        assert red > 2 * green


def test_staying_in_the_band_is_not_called_a_guarantee(tmp_path):
    data = {"source": [{"name": "solo", "bus": 1, "kind": "generator", "inertia": 0.4, "damping": 0.8}]}
    data |= NO_GAIN | {"safety": {"barrier": "none"}, "event": [{"kind": "load", "bus": 1, "pu": 0.2}]}
    page = reported(tmp_path, run_study(load_case(data)))
    assert page.tones == ["good", "open"]
    assert "Safety is not guaranteed" in page.text
    assert page.figures == RUN_FIGURES - {"droop"} | {"network"}
    # One machine settles at −load / D.
    assert value(next(row for row in page.rows if row[:2] == ["1", "solo"])[2]) == pytest.approx(-0.25)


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
    assert ("frequencies" in page.figures) == (rows > 1)
    assert not re.search(r"\b(nan|inf|None)\b(?! of)", page.text)


def test_a_large_grid_shows_its_worst_sources_and_every_assumption(tmp_path):
    event = {"kind": "load", "bus": 222, "pu": 3.0, "at_s": 0.05}
    data = random_case(1, 450) | NO_GAIN | {"event": [event], "simulation": {"stop_s": 0.1}}
    study = run_study(load_case(data))
    assumptions = tuple(f"Machine {number} has no data." for number in range(450))
    setup = replace(study.setup, grid=replace(study.setup.grid, assumptions=assumptions))
    page = reported(tmp_path, replace(study, setup=setup))
    assert next(row for row in page.rows if row and row[0].isdecimal())[:2] == ["222", "s222"]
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
