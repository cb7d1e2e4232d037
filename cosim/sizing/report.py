"""The HTML report of a sizing."""

from pathlib import Path
from typing import Any

import numpy as np

from ..report.charts import Chart, Level, Line, Mark, colour
from ..report.page import Flag, Table, write_page
from ..report.palette import BAD
from ..report.thinning import Points
from ..report.verdict import sentence
from . import answer_text
from .answer_text import amount, subject
from .question import Axis, Question

_TEMPLATE = Path(__file__).parent / "templates" / "size.html"
# A run that is far past a limit must not flatten the others.
_FARTHEST_PERCENT = 100


def write_report(folder: Path, question: Question, found: dict[str, Any]) -> None:
    """Write report.html, and with two keys the figure of the border."""
    picture = border = None
    if found["against"]:
        # Importing matplotlib takes as long as a short sizing.
        from .border_figure import border_figure

        picture = border_figure(folder, found, [axis_title(axis) for axis in question.axes])
        header, rows = border_rows(question, found)
        border = Table("The border", header, rows, words=len(header))
    write_page(
        folder / "report.html",
        _TEMPLATE,
        title=question.case.name,
        question=question,
        found=found,
        say=answer_text,
        chart=None if picture else _margin_chart(question, found),
        picture=picture,
        border=border,
        points=_points_table(question, found),
        faults=_faults_table,
    )


def axis_title(axis: Axis) -> str:
    """What is varied, and its unit."""
    return ", ".join(filter(None, [subject(axis), axis.scale.unit]))


def border_rows(question: Question, found: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each border at each value of the second key, or for a value that has none."""
    rows = []
    for against in question.axes[1].scan:
        place = amount(question, against, 1)
        borders = [border for border in found["borders"] if border["against"] == against]
        for border in borders:
            sides = [amount(question, border[key]) for key in ("passes_at", "fails_at")]
            rows.append([place, *sides, _short(border["failing"]["binds"])])
        if not borders:
            point = [point for point in found["points"] if point["against"] == against][-1]
            rows.append(
                [place, "all", "none", "-"]
                if point["passed"]
                else [place, "none", "all", _short(point["binds"])]
            )
    return [
        subject(question.axes[1]),
        f"{subject(question.axes[0])} passes at",
        "fails at",
        "what binds",
    ], rows


def _short(fault: dict[str, Any]) -> str:
    what = "no run" if fault["error"] else (fault["criterion"] or "divergence").replace("_", " ")
    return f"{what}, in {fault['scenario']}" if fault["scenario"] else what


def _margin_chart(question: Question, found: dict[str, Any]) -> Chart | None:
    points = found["points"]
    titles = list(dict.fromkeys(title for point in points for title in point["margins"]))
    if not titles:
        return None
    values = np.array([point["value"] for point in points], dtype=float)
    margins = 100 * np.array([[point["margins"].get(title, np.nan) for title in titles] for point in points])
    worst = " in any scenario" if found["scenarios"] > 1 else ""
    return Chart(
        "margins",
        "Margin to each limit",
        "%",
        Points(values, margins),
        [Line(title, title, colour(place)) for place, title in enumerate(titles)],
        f"Each criterion's least margin{worst}, as a share of its limit. Below zero it is not met. "
        "Left out are limits of zero, and values at which a run ended early. The table has every verdict.",
        decimals=1,
        levels=[Level(0, BAD)],
        marks=[
            Mark(each["passes_at"], f"passes at {amount(question, each['passes_at'])}")
            for each in found["borders"]
        ],
        x_label=axis_title(question.axes[0]),
        x_log=bool(values.min() > 0 and values.max() > 20 * values.min()),
        farthest=_FARTHEST_PERCENT,
    )


def _points_table(question: Question, found: dict[str, Any]) -> Table:
    places, many = range(len(question.axes)), found["scenarios"] > 1
    rows = [
        [
            *(amount(question, point[("value", "against")[place]], place) for place in places),
            Flag("passes" if point["passed"] else "fails" if point["runs"] else "not run", point["passed"]),
            *[f"{point['passed_runs']:,} of {point['runs']:,}"] * many,
            sentence(answer_text.cause(point["binds"])) if point["binds"] else "",
        ]
        for point in found["points"]
    ]
    header = [*map(subject, question.axes), "Verdict", *["Scenarios passed"] * many, "Why not"]
    return Table("Every value that was tried", header, rows, words=len(header))


def _faults_table(question: Question, side: dict[str, Any]) -> Table | None:
    if side["runs"] < 2:
        return None
    rows = [
        [each["scenario"], sentence(answer_text.cause(each | {"scenario": None}))] for each in side["faults"]
    ]
    failing = side["runs"] - side["passed_runs"]
    note = f"These are the {len(rows)} worst of {failing:,}." if failing > len(rows) else ""
    return Table(
        f"The scenarios that fail at {answer_text.place(question, side)}",
        ["Scenario", "Why"],
        rows,
        note,
        words=2,
    )
