"""The answer of a sizing, as it lies in its folder."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hertzguard.models.errors import InputError
from hertzguard.models.reading.results import read_json, require_format

from ..report.notebook import framed_folder, with_cautions

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FILE = "size.json"
FORMAT = 1
_NEEDED = {
    "answer": str,
    "passes_at": int | float | None,
    "fails_at": int | float | None,
    "borders": list,
    "points": list,
}
_MEND = "give the same command again, which writes it from the journal"


@dataclass(frozen=True, eq=False, repr=False)
class Sizing:
    """A finished sizing. `summary` is the content of size.json in `folder`."""

    folder: Path
    summary: dict[str, Any] = field(repr=False)

    @property
    def passes_at(self) -> float | None:
        """The passing side of the first border. It is the start if all pass, and None if none does."""
        value: float | None = self.summary["passes_at"]
        return value

    @property
    def fails_at(self) -> float | None:
        """The failing side of the first border. It is the start if none passes, and None if all do."""
        value: float | None = self.summary["fails_at"]
        return value

    @property
    def borders(self) -> list[dict[str, Any]]:
        """Every change of the verdict, with its `passes_at`, its `fails_at` and what binds there."""
        return list(self.summary["borders"])

    @property
    def changes(self) -> list[str] | None:
        """What `load_case` takes to give the passing side of the first border, if there is one."""
        return self.borders[0]["passing"]["set"] if self.borders else None

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """Every value that was tried, as a pandas DataFrame."""
        import pandas as pd

        own = ("value", "against", "passed", "runs", "passed_runs")
        why = ("scenario", "criterion", "reason", "error")
        points = self.summary["points"]
        rows = [[*(each[key] for key in own), *map((each["binds"] or {}).get, why)] for each in points]
        return pd.DataFrame(rows, columns=[*own, *why])

    def plot(self) -> "list[Axes]":
        """Draw every value that was tried, by its verdict, with pyplot. Returns the one panel, in a list.

        With one key, the height is the least margin of any criterion whose limit is not zero.
        """
        from ..report.canvas import BAD, GOOD, MUTED, open_figure

        def title(axis: dict[str, Any]) -> str:
            return str(axis["key"] + f" ({axis['unit']})" * bool(axis["unit"]))

        def height(point: dict[str, Any]) -> float:
            return float(point["against"] if against else 100 * min(point["margins"].values(), default=0))

        axes, against = open_figure(3.6, wide=True).subplots(), self.summary["against"]
        tried = [point for point in self.summary["points"] if point["runs"]]
        for name, passed, marker, colour in (("passes", True, "o", GOOD), ("fails", False, "x", BAD)):
            if some := [point for point in tried if point["passed"] == passed]:
                x, y = [point["value"] for point in some], list(map(height, some))
                axes.plot(x, y, marker, color=colour, label=name)
        if not against:
            axes.axhline(0, color=MUTED, linewidth=0.8, linestyle="--")
        axes.set_xlabel(title(self.summary), parse_math=False)
        axes.set_ylabel(title(against) if against else "Least margin (% of its limit)", parse_math=False)
        axes.figure.legend(loc="outside upper center", ncols=2, frameon=False)
        return [axes]

    def __repr__(self) -> str:
        return f"<Sizing: {self.summary['answer']}>"

    def _repr_html_(self) -> str:
        answer = with_cautions(self.summary["answer"], self.summary.get("cautions", []))
        return framed_folder(answer, self.folder) or (
            f"<p><b>{escape(answer)}</b></p>{self.frame.to_html(index=False, na_rep='')}"
        )


def load_sizing(folder: str | os.PathLike[str]) -> Sizing:
    """The sizing that `hertzguard size --out FOLDER` or `size` finished."""
    path = Path(folder).absolute() / FILE
    if not path.is_file():
        raise InputError(f"{folder}: it has no {FILE}; give the folder of a sizing that has finished")
    summary = read_json(path, _MEND)
    require_format(path, summary.get("format") if isinstance(summary, dict) else None, FORMAT)
    for key, kind in _NEEDED.items():
        if key not in summary or not isinstance(summary[key], kind):
            raise InputError(f"{path}: {key} is missing or damaged; {_MEND}")
    return Sizing(path.parent, summary)
