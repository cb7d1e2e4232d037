"""`hertzguard compare`: studies side by side."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hertzguard.models.errors import InputError
from hertzguard.models.storage import staged_folder

from . import comparison_tables, tables, terminal
from .charts import Chart, Line, Mark, colour
from .notebook import framed, with_cautions
from .page import Flag, Table, filled, number
from .run_report import Report
from .saved_study import SavedStudy, Summary, frequency_points, read_study
from .thinning import overlaid

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Given = Report | str | os.PathLike[str]

_MOST_PRINTED_SETTINGS, _WIDEST_CELL = 12, 32


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Studies side by side. Printed, it is what the command prints; in a notebook, it is the whole page."""

    _studies: tuple[SavedStudy, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """Of the studies, in order."""
        return tuple(study.name for study in self._studies)

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """A row for each study, with the columns of comparison.csv."""
        import pandas as pd

        return pd.DataFrame(comparison_tables.records(self._studies)).set_index("study")

    @cached_property
    def html(self) -> str:
        """The text of report.html."""
        return filled(
            Path(__file__).parent / "templates" / "comparison.html",
            title=", ".join(self.names),
            headline=self._headline,
            studies=self._studies,
            chart=self._chart,
            tables=comparison_tables,
        )

    def save(self, out: str | os.PathLike[str]) -> Path:
        """Write report.html and comparison.csv. Returns their folder."""
        if (Path(out) / "summary.json").exists():
            raise InputError(f"{out}: it holds a study, whose report would be lost; choose another folder")
        records = comparison_tables.records(self._studies)
        with staged_folder(Path(out)) as folder:
            tables.write_csv(folder / "comparison.csv", list(records[0]), (each.values() for each in records))
            (folder / "report.html").write_text(self.html, encoding="utf-8", newline="\n")
        return Path(out)

    def plot(self) -> "list[Axes]":
        """Draw the frequency of each study's worst source with pyplot. Returns the one panel, in a list."""
        from .canvas import MUTED, label, open_figure

        axes = open_figure(3.6, wide=True).subplots()
        for place, study in enumerate(self._studies, 1):
            if points := study.frequency:
                axes.plot(points.time, points.values, label=label(_line_name(study), f"study {place}", 40))
        for edge in self._band or ():
            axes.axhline(edge, color=MUTED, linewidth=0.8, linestyle="--")
        axes.set(xlabel="Time (s)", ylabel="Frequency deviation (Hz)")
        axes.legend(frameon=False)
        return [axes]

    def __str__(self) -> str:
        said = [f"{study.name}: {comparison_tables.decision(study)}" for study in self._studies]
        said += [f"Caution for {each}" for each in comparison_tables.cautions(self._studies)]
        verdicts = map(terminal.paragraph, said)
        found = (comparison_tables.criteria(self._studies), comparison_tables.figures(self._studies))
        parts = ["\n".join([self._headline, *verdicts]), *(_printed(table) for table in found if table)]
        if settings := comparison_tables.settings(self._studies):
            rest = len(settings.rows) - _MOST_PRINTED_SETTINGS
            parts.append(_printed(settings, _MOST_PRINTED_SETTINGS) + "\nThe report has more." * (rest > 0))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return f"<Comparison. {self._headline}>"

    def _repr_html_(self) -> str:
        return framed(with_cautions(self._headline, comparison_tables.cautions(self._studies)), self.html)

    @property
    def _headline(self) -> str:
        passed = [study.name for study in self._studies if study.summary.passed]
        count = len(self._studies)
        if len(passed) == count:
            return "Both studies pass." if count == 2 else f"All {count} studies pass."
        unjudged = sum(study.summary.passed is None for study in self._studies)
        old = f" {unjudged} of them had no criteria to meet." * bool(unjudged)
        if not passed:
            return f"None of the {count} studies passes.{old}"
        return f"{len(passed)} of {count} studies pass{'es' * (len(passed) == 1)}: {', '.join(passed)}.{old}"

    @property
    def _band(self) -> tuple[float, float] | None:
        bands = {study.summary.band_hz for study in self._studies}
        return bands.pop() if len(bands) == 1 else None

    @property
    def _chart(self) -> Chart | None:
        drawn = [
            (place, study, study.frequency) for place, study in enumerate(self._studies) if study.frequency
        ]
        if not drawn:
            return None
        lines = [Line(_line_name(study), f"study {place}", colour(place)) for place, study, _ in drawn]
        marks = [
            Mark(each.time_s, "", each.worst, each.met is False)
            for _, study, _ in drawn
            for each in study.summary.criteria
            if each.name == "band" and each.worst and each.time_s is not None and abs(each.worst) < 1e6
        ]
        caption = "Each line has the recorded rows of the source that went furthest."
        caption += " A ring is the worst moment, between those rows too." * bool(marks)
        caption += " The band is green." if self._band else " The studies have different bands."
        if lacking := [study.name for study in self._studies if not study.frequency]:
            caption += f" There is no trace to draw of {', '.join(lacking)}."
        whole = (study.summary for study in self._studies if study.summary.completed)
        peaks = [source.peak_df_hz or 0 for each in whole for source in each.sources.values()]
        edges = [abs(edge) for study in self._studies for edge in study.summary.band_hz]
        return Chart(
            *("frequency", "Frequency deviation", "Hz", overlaid([points for *_, points in drawn]), lines),
            caption,
            band=self._band,
            marks=marks,
            farthest=4 * max(peaks + edges),
        )


def compare_studies(
    *studies: Given | Mapping[str, Given], out: str | os.PathLike[str] | None = None
) -> Comparison:
    """Put studies side by side, as `hertzguard compare` does. Files are written only with `out`.

    Each is a folder that a run wrote, or a Report. A dictionary of those gives them names of your own.
    """
    given: list[tuple[str | None, Given]] = []
    for study in studies:
        given += study.items() if isinstance(study, Mapping) else [(None, study)]
    for _, study in given:
        if not isinstance(study, Report | str | os.PathLike):
            raise InputError(
                f"a study is a {type(study).__name__}; give a folder, or the Report that run returns"
            )
    if len(given) < 2:
        raise InputError("there is nothing to compare; give two studies or more")
    named = zip(_names(given), (study for _, study in given), strict=True)
    comparison = Comparison(tuple(_read(name, study) for name, study in named))
    if out is not None:
        comparison.save(out)
    return comparison


def _read(name: str, study: Given) -> SavedStudy:
    if not isinstance(study, Report):
        return read_study(Path(study), name)
    summary, result = Summary.model_validate(study.summary), study.result
    df = result.trace.df[:, result.names.index(summary.worst_source or result.names[0])]
    return SavedStudy(name, summary, frequency_points(result.trace.time, df))


def _names(given: Sequence[tuple[str | None, Given]]) -> list[str]:
    """As little of each path as tells the folders apart: the page is passed on."""

    def parts(name: str | None, study: Given) -> tuple[str, ...]:
        if name is not None:
            return (str(name),)
        return (study.case.name,) if isinstance(study, Report) else Path(study).resolve().parts

    paths, names = [parts(*each) for each in given], []
    for path in paths:
        others = set(paths) - {path}
        depth = next(n for n in range(1, len(path) + 2) if all(other[-n:] != path[-n:] for other in others))
        names.append("/".join(path[-depth:]))
    return [name + f" ({place})" * (names.count(name) > 1) for place, name in enumerate(names, 1)]


def _line_name(study: SavedStudy) -> str:
    return f"{study.name}: {study.summary.worst_source}"


def _printed(table: Table, most: int | None = None) -> str:
    def text(cell: Any) -> str:
        said = cell.text if isinstance(cell, Flag) else cell if isinstance(cell, str) else number(cell)
        said = said.replace("−", "-").replace("–", "-")
        return said if len(said) <= _WIDEST_CELL else f"{said[:12]}...{said[15 - _WIDEST_CELL :]}"

    first, *others = table.header
    header = [first.lower(), *("limit" if name == "Limit" else text(name) for name in others)]
    return terminal.table(header, ([name, *map(text, cells)] for name, *cells in table.rows[:most]))
