"""report.html."""

from pathlib import Path

from ..judging import criteria_text
from ..study import Study
from . import advice_text, case_tables, guarantee_text, study_tables, verdict
from .design_charts import design_charts, pattern
from .one_line import one_line
from .page import Digits, Flag, Table, filled
from .run_charts import RunCharts
from .units import PowerUnit


def _criteria_table(study: Study) -> Table:
    rows = criteria_text.rows(study.nonlinear)
    flagged = [
        [title, Flag(word.lower(), word == "met"), *map(Digits, amounts), place, Digits(when)]
        for title, word, *amounts, place, when in rows
    ]
    note = "" if study.nonlinear.completed else "The run stopped early, so these are its values until then."
    return Table("Criteria", criteria_text.HEADER, flagged, note, words=2)


def study_page(study: Study) -> str:
    """The text of report.html, which needs no other file."""
    setup, of_runs = study.setup, RunCharts(study)
    charts = of_runs.draw()
    return filled(
        Path(__file__).parent / "templates" / "study.html",
        title=setup.case.name,
        study=study,
        result=study.nonlinear,
        unit=PowerUnit.of(setup.grid),
        decision=criteria_text.decision(study.nonlinear),
        criteria=_criteria_table(study),
        advice=advice_text.summary(study),
        deciding=of_runs.deciding(charts),
        charts=charts | design_charts(setup.design),
        one_line=one_line(setup),
        pattern=pattern(setup.design),
        loads=guarantee_text.sentences(study.guarantee, setup.grid) if study.guarantee else [],
        told_of_breakers=guarantee_text.told_of_breakers(study),
        verdict=verdict,
        tables=study_tables,
        case_tables=case_tables,
    )
