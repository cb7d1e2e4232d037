"""`hertzguard run` as one call."""

import os
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hertzguard.controller.design import Design
from hertzguard.models.casefile import CaseLike, Changes, given_case
from hertzguard.models.schema.case import Case

from ..engine.loop import Stages
from ..judging.criteria_text import decision
from ..judging.result import Result
from ..study import Study, run_study
from . import tables, terminal, verdict
from .notebook import framed, with_cautions
from .study_files import save_study, studying_into
from .study_page import study_page
from .summary import summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """A finished study. Printed, it is what the command prints; in a notebook, it is the whole page.

    `folder` is where `run` wrote it, or None.
    """

    _study: Study
    folder: Path | None = None

    @property
    def case(self) -> Case:
        """The case as it ran."""
        return self._study.setup.case

    @property
    def result(self) -> Result:
        """The run on the plant, which the verdict is about."""
        return self._study.nonlinear

    @property
    def linear(self) -> Result:
        """The same scenario on the design model."""
        return self._study.linear

    @property
    def barriers(self) -> dict[str, Result]:
        """The same scenario under each barrier. The runs beside the case's own may keep fewer rows."""
        return {str(kind): result for kind, result in self._study.barriers.items()}

    @property
    def design(self) -> Design:
        """The gain."""
        return self._study.setup.design

    @property
    def passed(self) -> bool:
        """The verdict to sign."""
        return self.result.passed

    @property
    def safe(self) -> bool:
        """The run reached its end, and every frequency stayed in the band."""
        return self.result.safe

    @property
    def failure(self) -> str | None:
        """Why the plant could not go on, in this run or in one beside it. The command then exits with 1."""
        return self.result.failure or self._study.plant_lost

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return dict(tables.strict(summary(self._study)))

    @cached_property
    def html(self) -> str:
        """The text of report.html."""
        return study_page(self._study)

    def save(self, out: str | os.PathLike[str], *, figures: bool = True) -> Path:
        """Write the files of `hertzguard run`. Returns their folder."""
        return save_study(self._study, Path(out), figures=figures)

    def plot(self, *signals: str) -> "list[Axes]":
        """The run on the plant, as `Result.plot` draws it."""
        return self.result.plot(*signals)

    def __str__(self) -> str:
        return terminal.study_text(self._study)

    def __repr__(self) -> str:
        return f"<Report of {self.case.name}. {self._headline}>"

    def _repr_html_(self) -> str:
        return framed(self._headline, self.html)

    @property
    def _headline(self) -> str:
        return with_cautions(decision(self.result), verdict.cautions(self._study))


def run(
    case: CaseLike = "four-bus",
    changes: Changes = (),
    *,
    out: str | os.PathLike[str] | None = None,
    figures: bool = True,
    stages: Stages = lambda name: None,
) -> Report:
    """Design, co-simulate, compare and report, as `hertzguard run` does.

    `case` is a Case, a file, a bundled name or a dictionary, and `changes` are as for `load_case`. Files are
    written only with `out`. `stages` is called with the name of each stage, and may return a function that
    is called with (done, total).
    """
    case = given_case(case, changes)
    with nullcontext() if out is None else studying_into(Path(out)):
        report = Report(run_study(case, stages))
    if out is None:
        return report
    stages("Writing the report")
    return replace(report, folder=report.save(out, figures=figures))
