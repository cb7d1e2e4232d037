"""`hertzguard design` as one call."""

import os
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hertzguard.controller.design import Design, save_design
from hertzguard.controller.proof.certificate import Certificate
from hertzguard.models.casefile import CaseLike, Changes, given_case
from hertzguard.models.storage import staged_folder

from ..engine.loop import Stages
from ..engine.setup import Setup, prepare
from ..release import release
from ..study import tolerated_delay
from . import tables, terminal
from .design_charts import design_charts, pattern
from .notebook import framed
from .one_line import one_line
from .page import filled
from .study_files import DESIGN_FIGURE_FILES, drop_figure_folder, write_design_figures
from .study_tables import link_table
from .summary import FORMAT, certificate_summary, design_summary
from .units import PowerUnit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class DesignReport:
    """A gain, and what is proved of it with no run. `delay_margin_s` is None where it is not computed."""

    _setup: Setup
    delay_margin_s: float | None

    @property
    def design(self) -> Design:
        """The gain, and the path that it was chosen from."""
        return self._setup.design

    @property
    def certificate(self) -> Certificate:
        """The proof for any start in the band."""
        return self._setup.certificate

    @property
    def summary(self) -> dict[str, Any]:
        """The content of design-summary.json."""
        about = {"format": FORMAT, "hertzguard": release(), "case": self._setup.case.name}
        proved = {"delay_margin_s": self.delay_margin_s, "certificate": certificate_summary(self.certificate)}
        return dict(tables.strict(about | proved | design_summary(self.design, self._setup.grid)))

    def save(self, out: str | os.PathLike[str], *, figures: bool = True) -> Path:
        """Write the files of `hertzguard design`. Returns their folder."""
        with staged_folder(Path(out), DESIGN_FIGURE_FILES) as folder:
            tables.write_json(folder / "design-summary.json", self.summary)
            tables.write_design(folder, self.design)
            save_design(self.design, folder / "design.json")
            if figures:
                write_design_figures(folder, self.design, self._setup.grid)
        if not figures:
            drop_figure_folder(Path(out))
        return Path(out)

    def plot(self) -> "list[Axes]":
        """Draw the gain's pattern with pyplot, beside denser ones of its path. Returns the panels."""
        from .canvas import open_figure
        from .design_figures import draw_patterns

        return draw_patterns(self.design, open_figure).axes

    def __str__(self) -> str:
        promise = terminal.certificate_text(self.certificate, PowerUnit.of(self._setup.grid))
        return f"{terminal.design_line(self.design)}\n{promise}"

    def __repr__(self) -> str:
        return f"<DesignReport of {self._setup.case.name}. {terminal.design_line(self.design)}>"

    def _repr_html_(self) -> str:
        headline = terminal.design_line(self.design)
        page = filled(
            Path(__file__).parent / "templates" / "design.html",
            title=self._setup.case.name,
            headline=headline,
            promise=terminal.certificate_points(self.certificate, PowerUnit.of(self._setup.grid)),
            design=self.design,
            one_line=one_line(self._setup),
            charts=design_charts(self.design),
            pattern=pattern(self.design),
            links=link_table(self.design),
        )
        return framed(headline, page)


def design(
    case: CaseLike = "four-bus",
    changes: Changes = (),
    *,
    out: str | os.PathLike[str] | None = None,
    figures: bool = True,
    stages: Stages = lambda name: None,
) -> DesignReport:
    """Design the sparse gain, as `hertzguard design` does. The arguments are those of `run`."""
    case = given_case(case, changes)
    # A folder that cannot be written to shows before the long work.
    with nullcontext() if out is None else staged_folder(Path(out)):
        setup = prepare(case, progress=stages("Designing the gain"))
        report = DesignReport(setup, tolerated_delay(setup))
    if out is not None:
        report.save(out, figures=figures)
    return report
