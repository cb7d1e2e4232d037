"""The results of a campaign, as they lie in their folder."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from hertzguard.models.errors import InputError
from hertzguard.models.reading.results import read_json, require_format

from ..report.notebook import framed_folder, with_cautions
from . import verdict_text
from .replay import COMMANDS
from .result_files import FORMAT
from .run_table import FILES, Kind, read_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MEND = "run the campaign again with the same --out, which writes it from the journal"


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """A finished campaign. `summary` is the content of summary.json in `folder`."""

    folder: Path
    summary: dict[str, Any] = field(repr=False)

    @property
    def passed(self) -> bool:
        """Every run passed. Results that were written before there were criteria have not."""
        return self.summary.get("passed") is True

    @property
    def safe(self) -> bool:
        """Every run reached its end and stayed in the band."""
        return self.summary["safe"] is True

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """The table of runs as a pandas DataFrame."""
        path = self.folder / self.summary["table"]
        try:
            frame = read_table(path, self.summary["columns"])
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path}: cannot read it ({error}); {_MEND}") from error
        if len(frame) != self.summary["runs"]:
            raise InputError(f"{path}: it has {len(frame):,} of the {self.summary['runs']:,} runs; {_MEND}")
        return frame

    def replay(self, run: int) -> str:
        """The shell command that repeats the run of this number."""
        if not 1 <= run <= self.summary["runs"]:
            raise InputError(f"run is {run}; the runs are numbered from 1 to {self.summary['runs']}")
        path = self.folder / COMMANDS
        try:
            with path.open(encoding="utf-8", errors="surrogateescape") as file:
                return next(islice(file, run - 1, None)).rstrip("\n")
        except (OSError, StopIteration):
            raise InputError(f"{path}: it lacks run {run}; {_MEND}") from None

    def plot(self) -> "list[Axes]":
        """Draw each run's range of frequency, by its verdict, with pyplot. Returns a list of one panel."""
        from ..report.canvas import BAD, GOOD, MUTED, open_figure

        axes, runs = open_figure(3.6, wide=True).subplots(), self.frame
        word = "passed" if "passed" in runs else "safe"
        passed = runs[word].to_numpy(bool)
        failed = (runs["status"] == "failed").to_numpy(bool)
        for name, chosen, colour in ((word, passed, GOOD), (f"not {word}", ~passed & ~failed, BAD)):
            if len(some := runs[chosen]):
                axes.vlines(some["run"], some["nadir_hz"], some["zenith_hz"], color=colour, label=name)
        if failed.any():
            axes.plot(runs["run"][failed], [0] * failed.sum(), "x", color=MUTED, label="failed")
        axes.set(xlabel="Run", ylabel="Lowest to highest frequency (Hz)")
        axes.locator_params("x", integer=True)
        axes.figure.legend(loc="outside upper center", ncols=3, frameon=False)
        return [axes]

    def __repr__(self) -> str:
        return f"<Campaign. {self._headline}>"

    def _repr_html_(self) -> str:
        return framed_folder(self._headline, self.folder) or (
            f"<p><b>{escape(self._headline)}</b></p>{self.frame.to_html(index=False, na_rep='', max_rows=12)}"
        )

    @property
    def _headline(self) -> str:
        # Results from before there were criteria say only how many runs were safe.
        said = verdict_text.decision if "passed" in self.summary else verdict_text.outcome
        return with_cautions(said(self.summary), self.summary.get("cautions", []))


def load_campaign(folder: str | os.PathLike[str]) -> Campaign:
    """The campaign that `hertzguard campaign --out FOLDER` or `run_campaign` finished."""
    path = Path(folder).absolute() / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder}: it has no summary.json; give the folder of a campaign that has finished")
    summary = read_json(path, _MEND)
    if not isinstance(summary, dict) or summary.get("kind") != "campaign":
        raise InputError(f"{path}: this is not the summary of a campaign; give the folder of one")
    require_format(path, summary.get("format"), FORMAT)
    columns = summary.get("columns")
    sound = {
        "safe": isinstance(summary.get("safe"), bool),
        "runs": type(summary.get("runs")) is int,
        "table": summary.get("table") in FILES,
        "columns": isinstance(columns, dict) and all(kind in get_args(Kind) for kind in columns.values()),
    }
    if not all(sound.values()):
        raise InputError(f"{path}: {min(sound, key=sound.__getitem__)} is missing or damaged; {_MEND}")
    return Campaign(path.parent, summary)
