"""report.html, and the figures beside it."""

from pathlib import Path

from hertzguard.controller.design import Design
from hertzguard.models.grid import Grid

from ..study import Study
from . import design_figures, guarantee_text, run_figures, study_tables, verdict
from .canvas import figure_files, figure_style
from .page import Flag, Table, write_page

FIGURE_FILES = figure_files(*run_figures.NAMES, *design_figures.NAMES)
"""Every figure file that a run may write, relative to its folder."""


def write_design_figures(folder: Path, design: Design, grid: Grid) -> None:
    """Save the figures of a design under figures/."""
    with figure_style():
        design_figures.design_figures(folder, design, grid)


def _criteria_table(study: Study) -> Table:
    rows = verdict.criteria_rows(study.setup, study.nonlinear)
    flagged = [[title, Flag(word.lower(), word == "met"), *rest] for title, word, *rest in rows]
    return Table("Criteria", verdict.CRITERIA_HEADER, flagged, words=2)


def write_report(folder: Path, study: Study) -> None:
    """Write report.html, which needs no other file, and save its figures under figures/."""
    setup, result = study.setup, study.nonlinear
    with figure_style():
        pictures = run_figures.RunFigures(folder, study).draw()
        pictures |= design_figures.design_figures(folder, setup.design, setup.grid)
    write_page(
        folder / "report.html",
        Path(__file__).parent / "templates" / "study.html",
        title=setup.case.name,
        study=study,
        result=result,
        decision=verdict.decision(setup, result),
        criteria=_criteria_table(study),
        outcome=verdict.outcome(setup, result),
        linear_outcome=verdict.outcome(setup, study.linear),
        guarantee=verdict.guarantee(result),
        warnings=verdict.warnings(study),
        loads=guarantee_text.sentences(study.guarantee, setup.grid) if study.guarantee else [],
        told_of_breakers=guarantee_text.told_of_breakers(study),
        pictures=pictures,
        tables=study_tables,
    )
