"""The pages in a real browser, with the network off."""

import re

import numpy as np
import pytest
from andes_runs import FULL, full_files, our_case
from pages import Page, in_chromium, needs_chromium, overflow

from hertzguard.cosim import compare_studies, run
from hertzguard.cosim.report.page import write_page

pytestmark = [needs_chromium, pytest.mark.slow, pytest.mark.xdist_group("browser")]

NAME = "</script><b>"
# One machine, M df' = -D df - load, beside another that a long line all but cuts off. They fall apart,
# so the name is in the verdict too.
INERTIA, DAMPING, LOAD = 0.4, 0.8, 0.2
CASE = {
    "name": "<img src=x onerror=alert(1)>",
    "source": [
        {"name": NAME, "bus": 1, "kind": "generator", "inertia": INERTIA, "damping": DAMPING},
        {"name": "far", "bus": 2, "kind": "generator", "inertia": 0.4, "damping": 0.8},
    ],
    "line": [{"from": 1, "to": 2, "x_pu": 1e5}],
    "event": [{"kind": "load", "bus": 1, "pu": LOAD, "at_s": 1}],
    "design": {"method": "none"},
    "safety": {"barrier": "none"},
    "simulation": {"stop_s": 4},
}


def exact_df(time):
    return -LOAD / DAMPING * -np.expm1(-DAMPING / INERTIA * max(time - 1, 0))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return run(CASE, out=tmp_path_factory.mktemp("browser"), figures=False)


def spans(page):
    """The time axis of each chart."""
    code = "all => all.map(each => [each.plot.scales.x.min, each.plot.scales.x.max])"
    return np.array(page.locator("figure.chart").evaluate_all(code))


def blue_pixels(page, name):
    """How many of a chart's pixels have the first source's colour, #0072b2."""
    canvas = page.locator(f"#figure-{name} canvas")
    canvas.wait_for(state="visible")
    return canvas.evaluate(
        """canvas => {
            const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            return data.filter((red, at) => at % 4 == 0 && red < 5 && Math.abs(data[at + 1] - 114) < 5
                && Math.abs(data[at + 2] - 178) < 5).length;
        }"""
    )


def point_at(page, share):
    area = page.locator("#figure-frequency .u-over")
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2, steps=3)


def test_a_reader_zooms_points_and_hides_a_source_whose_name_is_markup(report):
    with in_chromium(report.folder / "report.html") as page:
        assert page.locator("img, .legend b, td b:not([class])").count() == 0
        assert CASE["name"] in page.title()
        assert page.locator("#figure-one-line .source text").first.text_content() == NAME
        assert len(spans(page)) > 3
        assert (spans(page) == [0, 4]).all()

        point_at(page, 0.25)
        page.mouse.down()
        point_at(page, 0.5)
        page.mouse.up()
        assert spans(page) == pytest.approx(np.tile([1, 2], (len(spans(page)), 1)), abs=0.01)

        point_at(page, 0.4)
        tip = page.locator("#figure-frequency .tip")
        time = float(tip.locator("b").inner_text().removesuffix(" s"))
        assert time == pytest.approx(1.4, abs=0.02)
        shown = tip.locator("div", has_text=NAME).locator("output").inner_text()
        assert float(shown.replace("−", "-").removesuffix(" Hz")) == pytest.approx(exact_df(time), abs=1e-3)

        assert min(blue_pixels(page, "frequency"), blue_pixels(page, "power")) > 300
        page.locator("#figure-frequency .legend button", has_text=NAME).click()
        assert blue_pixels(page, "frequency") == blue_pixels(page, "power") == 0
        point_at(page, 0.4)
        assert tip.locator("span").all_inner_texts() == ["far"]
        page.locator("#figure-power .legend button", has_text=NAME).click()
        assert blue_pixels(page, "frequency") > 300

        page.locator("#figure-frequency .u-over").dblclick()
        assert (spans(page) == [0, 4]).all()
        page.locator("#figure-power").get_by_label("Zoom in").click()
        assert (spans(page) == [1, 3]).all()


def test_the_page_fits_a_phone_and_a_sheet_of_paper(report):
    with in_chromium(report.folder / "report.html", 340) as page:
        assert overflow(page) == 0
        assert 250 < page.locator("#figure-frequency canvas").bounding_box()["width"] < 340
        assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 6
        # A4, less the margins, is 680 pixels wide.
        page.set_viewport_size({"width": 680, "height": 900})
        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert overflow(page) == 0
        assert not page.locator(".tools").first.is_visible()
        assert page.locator("#figure-frequency canvas").bounding_box()["width"] == 680


def test_a_command_breaks_only_between_its_words_and_is_copied_whole(tmp_path):
    command = "--set 'name=a  <b>' " + " ".join(f"--set source.b{'x' * k}.p_min_kw=-1" for k in range(20))
    template = tmp_path / "command.html"
    template.write_text(
        '{% extends "base.html" %}{% import "parts.html" as parts %}'
        "{% block content %}{{ parts.command(command) }}{% endblock %}"
    )
    write_page(tmp_path / "page.html", template, title="command", command=command)
    with in_chromium(tmp_path / "page.html", 500) as page:
        lines = page.locator(".command span").evaluate_all(
            "all => all.map(each => each.getClientRects().length)"
        )
        assert set(lines) == {1}
        page.locator(".command span").first.click()
        assert page.evaluate("getSelection().toString()") == command


def test_a_comparison_in_a_notebook_draws_its_chart_and_keeps_names_as_text(report, tmp_path):
    shown = compare_studies({"a": report, NAME: report.folder})._repr_html_()
    cell = f'<meta charset="utf-8"><h1>Cell</h1><div hidden>{shown}</div>'
    (tmp_path / "notebook.html").write_text(cell, encoding="utf-8")
    with in_chromium(tmp_path / "notebook.html") as page:
        page.evaluate("document.querySelector('div').hidden = false")
        frame = page.frame_locator("iframe")
        frame.locator("#figure-frequency canvas").wait_for(state="visible")
        assert frame.locator(".legend button").all_inner_texts() == [f"a: {NAME}", f"{NAME}: {NAME}"]
        frame.locator(".legend button").last.click()
        assert blue_pixels(frame, "frequency") > 300
        assert page.locator("h1").all_inner_texts() == ["Cell"]


def test_the_page_of_wecc_179_is_small_and_has_its_true_peak(tmp_path):
    case = our_case(*full_files("WECC 179", tmp_path), FULL["WECC 179"][2]["load step"], 20.0)
    report = run(case)
    (file := tmp_path / "report.html").write_text(report.html, encoding="utf-8")
    assert file.stat().st_size < 5_000_000
    lines = Page(file).chart("frequency")[1]
    assert [np.nanmin(lines[name]) for name in report.result.names] == pytest.approx(
        report.result.metrics.nadir_hz, rel=1e-6
    )
    with in_chromium(file) as page:
        assert page.locator("#figure-one-line .bus").count() == 179
        assert page.locator("#figure-voltage canvas").count() == 1
