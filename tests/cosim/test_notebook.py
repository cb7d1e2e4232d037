"""The commands as calls, and how their results show themselves."""

import json
import re
import subprocess
import sys
from html import unescape
from pathlib import Path

import control
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from hertzguard.cosim import compare_studies, design, run, simulate
from hertzguard.cosim.campaign import load_campaign, run_campaign
from hertzguard.cosim.cli import main
from hertzguard.cosim.sizing import size
from hertzguard.cosim.validation import validate
from hertzguard.models import InputError, build_grid, linearise, linearise_plant, load_case, write_case

ROOT = Path(__file__).parents[2]
NAME = r"_$\frac{$<b>.1"
INERTIA, DAMPING = 0.04, 0.8
# It settles at −load / D = −0.25 Hz. On its base of 2 MVA, the load is 400 kW.
MACHINE = {
    "network": {"base_mva": 2},
    "source": [{"name": NAME, "bus": 1, "kind": "generator", "inertia": INERTIA, "damping": DAMPING}],
    "event": [{"kind": "load", "bus": 1, "pu": 0.2, "at_s": 0.1}],
    "design": {"method": "none"},
    "safety": {"barrier": "none"},
    "simulation": {"stop_s": 1},
}


@pytest.fixture(autouse=True)
def no_windows(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def rendered(panels):
    panels[0].figure.canvas.draw()
    return panels


def test_run_gives_what_the_command_gives_and_writes_only_when_asked(tmp_path, capsys):
    report = run("four-bus", {"simulation.stop_s": 0.3})
    assert report.folder is None
    assert list(tmp_path.iterdir()) == []
    assert main(["run", "--set=simulation.stop_s=0.3", "--no-figures"]) == 0
    assert report.summary == json.loads(Path("results/summary.json").read_text())
    assert capsys.readouterr().out.startswith(str(report))
    assert report.html == Path("results/report.html").read_text(encoding="utf-8")
    assert report.html.partition("<head>")[2] in unescape(report._repr_html_())
    assert not Path("results/figures").exists()
    assert (report.design.nonzeros, report.passed) == (11, True)


def test_a_result_plots_in_kilowatts_and_shows_its_verdict_with_its_cautions():
    result = simulate(load_case(MACHINE))
    frequency, power = rendered(result.plot())
    assert frequency.lines[0].get_ydata()[-1] == pytest.approx(-0.25)
    assert (power.get_ylabel(), np.ptp(power.lines[0].get_ydata())) == ("Power (kW)", pytest.approx(400))
    assert [text.get_text() for text in power.figure.legends[0].get_texts()] == [NAME]
    for shown in (repr(result), result._repr_html_()):
        assert "Passed" in shown
        assert "no governor" in shown
    assert len(repr(result)) < 200
    assert "<b>.1" not in result._repr_html_()
    with pytest.raises(InputError, match="no signal 'V'; it has df, theta, P, P_set"):
        result.plot("V")


def test_the_plot_of_a_thinned_run_keeps_its_peak():
    event = {"kind": "load", "bus": 2, "pu": 0.5, "at_s": 0.113}
    settings = {"stop_s": 2, "sample_s": 0.01, "record_every": 40}
    result = simulate(load_case("four-bus", {"event": [event], "simulation": settings}))
    nadir = result.metrics.nadir_hz.min()
    assert result.trace.df.min() > 0.9 * nadir
    assert min(area.get_paths()[0].vertices[:, 1].min() for area in result.plot("df")[0].collections) == nadir


def test_a_design_saves_plots_and_shows_itself():
    report = design("four-bus", out="design", figures=False)
    assert report.summary == json.loads(Path("design/design-summary.json").read_text())
    # The paper's dense gain and its sparsest.
    assert [axes.get_title() for axes in rendered(report.plot())][::2] == [
        "32 nonzeros",
        "11 nonzeros, in use",
    ]
    assert "figure-one-line" in report._repr_html_()
    assert str(report).startswith("Gain: 11 nonzeros, 3 links")


@pytest.mark.slow
def test_a_designs_cached_figures_are_its_own():
    def figures(folder, changes=()):
        design("four-bus", changes, out=folder)
        return {path.name: path.read_bytes() for path in Path(folder, "figures").iterdir()}

    first, renamed = figures("first"), figures("renamed", {"source.2.name": "other"})
    assert len(first) == 8
    assert figures("again") == first
    design("four-bus", out="again", figures=False)
    assert not Path("again/figures").exists()
    assert renamed["network.png"] != first["network.png"]


@pytest.mark.slow
def test_every_other_result_plots_and_shows_itself():
    case = load_case(MACHINE | {"validate": {"points": 3, "starts": 2, "run_s": 0.2}})
    validation = validate(case, out="validation")
    assert Path("validation/report.html").exists()
    assert rendered(validation.plot())[0].get_xlabel() == "Load step (kW)"
    assert "p.u." not in str(validation)

    campaign = run_campaign(case, 1, changes={"campaign.sweep": {"event.1.pu": [0.2, 0.6]}}, workers=1)
    good, bad = (lines.get_segments()[0][0, 1] for lines in rendered(campaign.plot())[0].collections)
    assert (good, bad) == pytest.approx((-0.25, -0.75))

    # The band's edge is reached at a load of 0.5 Hz × D.
    sizing = size(case, "event.1.pu", 0.1, 1, workers=1, out="size")
    passes, fails = (line.get_xdata() for line in rendered(sizing.plot())[0].lines[:2])
    assert max(passes) <= 0.4 <= min(fails)

    comparison = compare_studies({NAME: run(case), "heavy": run(case, {"event.1.pu": 0.3})})
    ends = [line.get_ydata()[-1] for line in rendered(comparison.plot())[0].lines[:2]]
    assert ends == pytest.approx([-0.25, -0.375])

    earlier = load_campaign(Path(__file__).with_name("campaign-format-1"))
    assert rendered(earlier.plot())[0].collections
    for found in (validation, campaign, sizing, comparison, earlier):
        assert len(repr(found)) < 300
        assert re.search("<iframe|<table", found._repr_html_())
        assert "<b>.1" not in found._repr_html_()


def test_both_linear_models_go_to_python_control():
    grid, name = build_grid(load_case(MACHINE)), NAME.replace(".", "_")
    swing, plant = linearise(grid).to_control(), linearise_plant(grid).to_control()
    assert isinstance(swing, control.StateSpace)
    response = 1 / (INERTIA * 3j + DAMPING)
    assert swing[f"df[{name}]", f"load[{name}]"](3j) == pytest.approx(-response)
    assert plant[f"df[{name}]", f"P_set[{name}]"](3j) == pytest.approx(response)
    assert plant[f"theta[{name}]", f"P_set[{name}]"](3j) == pytest.approx(2 * np.pi * response / 3j)


def test_init_is_one_call():
    write_case("four-bus", "case.toml", ["simulation.seed=3"])
    assert load_case("case.toml").simulation.seed == 3


def test_what_is_no_case_is_refused():
    with pytest.raises(InputError, match="give a Case, a file, a bundled name or a dictionary"):
        run(3)


def test_help_waits_for_no_numerical_library():
    code = "import sys, hertzguard.cosim.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "scipy", "pydantic", "jinja2"} & set(loaded.split())


@pytest.mark.slow
def test_the_manuals_notebook_runs():
    cells = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/how-to/notebooks.md").read_text("utf-8"), re.DOTALL
    )
    exec("\n".join(cells), found := {})
    assert found["peaks"][0.0] == pytest.approx(found["report"].result.peak_df_hz)
    assert found["peaks"][0.05] == pytest.approx(found["late"].result.peak_df_hz)
    assert found["slowest"] < 0
    assert found["diesel"].ninputs == 1
