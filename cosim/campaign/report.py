"""The HTML report of a campaign."""

from pathlib import Path
from typing import Any

from hertzguard.models.schema.case import Case

from ..report.canvas import figure_style
from ..report.page import Flag, Table, write_page
from . import figures, verdict_text
from .result_files import Findings

_TEMPLATE = Path(__file__).parent / "templates" / "campaign.html"
_MOST_ROWS = 100


def write_report(folder: Path, case: Case, findings: Findings) -> None:
    """Write report.html and its figures."""
    summary = findings.summary
    varied, pictures, compared = len(summary["variations"]) > 1, [], []
    if len(findings.margins_hz):
        with figure_style():
            drawings = (figures.envelope_figure, figures.margin_figure, figures.effort_figure)
            pictures = [draw(folder, findings) for draw in drawings]
            compared = [figures.variation_figure(folder, findings)] if varied else []
    listed = {entry["run"]: entry for entry in summary["worst"]}
    listed |= {entry["run"]: entry for key in ("largest_effort", "largest_angle") if (entry := summary[key])}
    write_page(
        folder / "report.html",
        _TEMPLATE,
        title=case.name,
        description=case.description,
        summary=summary,
        say=verdict_text,
        pictures=pictures,
        compared=compared,
        swept=list(case.campaign.sweep),
        variations=_variations(summary) if varied else None,
        worst=_worst(summary, list(listed.values()), varied),
        listed=list(listed.values()),
    )


def _variations(summary: dict[str, Any]) -> Table:
    variations, note = summary["variations"], ""
    if len(variations) > _MOST_ROWS:
        note = f"These are the {_MOST_ROWS} worst of {len(variations):,}. summary.json has them all."
        variations = verdict_text.worst_first(variations)[:_MOST_ROWS]

    def alarm(count: int) -> Flag | int:
        return Flag(f"{count:,}", good=False) if count else 0

    rows = [
        [
            each["variation"], each["runs"],
            Flag(f"{each['passed_runs']:,}", each["passed_runs"] == each["runs"]),
            alarm(each["unsafe_runs"]), alarm(each["failed_runs"]),
            verdict_text.interval(each), each["guaranteed_runs"], alarm(each["pole_slip_runs"]),
            each["peak_df_hz"], verdict_text.set_point(summary, each), each["links"],
        ]
        for each in variations
    ]  # fmt: skip
    header = ["Variation", "Runs", "Passed", "Unsafe", "Failed", "Unsafe share, interval", "Guaranteed"]
    return Table(
        "Counts and extremes", [*header, "Pole slips", "Peak, Hz", _set_points(summary), "Links"], rows, note
    )


def _set_points(summary: dict[str, Any]) -> str:
    return f"Set-point, {verdict_text.power_unit(summary).name}"


def _worst(summary: dict[str, Any], entries: list[dict[str, Any]], varied: bool) -> Table:
    entries = [entry | {"set_point": verdict_text.set_point(summary, entry)} for entry in entries]
    words = ["Run", *["Variation"] * varied, "Result", "Not met", "Worst source"]
    numbers = {
        "Margin, Hz": "margin_hz",
        "Left the band, s": "first_exit_s",
        "RoCoF, Hz/s": "rocof_hz_per_s",
        _set_points(summary): "set_point",
        "Angle, rad": "largest_angle_rad",
        "Pole slip": "pole_slip",
        "Guaranteed": "guaranteed",
    }
    rows = [
        [
            str(entry["run"]), *[entry["variation"]] * varied,
            Flag(verdict_text.status(entry), entry["passed"]), entry["unmet"], entry["worst_source"],
            *(entry[key] for key in numbers.values()),
        ]
        for entry in entries
    ]  # fmt: skip
    note = (
        "The runs with the largest set-point and the largest angle come last, unless they are already listed."
    )
    return Table(
        "Those that did not pass first, by their margin to the band's edge",
        [*words, *numbers],
        rows,
        note,
        words=len(words),
    )
