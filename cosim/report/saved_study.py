"""A study as its folder holds it, read back for a comparison. Summaries of every release so far will do."""

import csv
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, StrictBool, ValidationError

from hertzguard.models.errors import InputError
from hertzguard.models.reading.results import read_json, require_format

from ..judging.criterion import Criterion
from .study_files import EARLIER_SUMMARY, INCOMPLETE
from .summary import FORMAT
from .thinning import Points, thinned

_MOST_POINTS = 6000
_MEND = "give a folder that `hertzguard run` wrote"


class _Source(BaseModel):
    nadir_hz: float | None
    zenith_hz: float | None
    peak_df_hz: float | None


class _Input(BaseModel):
    file: str
    sha256: str


class Summary(BaseModel):
    """What a comparison reads of summary.json. The first release wrote none of the keys with a default."""

    hertzguard: str
    case: str
    verdict: str
    safe: StrictBool
    guaranteed: StrictBool
    completed: StrictBool
    failure: str | None
    barrier: str
    band_hz: tuple[float, float]
    peak_p_set_pu: float | None
    links: int
    delay_margin_s: float | None
    stable_at_any_delay: bool
    sources: dict[str, _Source]
    passed: StrictBool | None = None
    decision: str | None = None
    criteria: list[Criterion] = []
    cautions: list[str] = []
    base_mva: float | None = None
    guaranteed_load_pu: float | None = None
    breaking_load_pu: float | None = None
    inputs: list[_Input] = []
    settings: dict[str, Any] | None = None

    @property
    def worst_source(self) -> str | None:
        """The one whose frequency went furthest."""
        return max(self.sources, key=lambda name: self.sources[name].peak_df_hz or 0, default=None)


@dataclass(frozen=True, eq=False)
class SavedStudy:
    """`frequency` is that of the worst source, and is None where the trace is missing or unreadable."""

    name: str
    summary: Summary
    frequency: Points | None


def read_study(folder: Path, name: str) -> SavedStudy:
    """The last run that was made into `folder`."""
    path = folder / "summary.json"
    if not path.is_file():
        failed = (folder / EARLIER_SUMMARY).is_file()
        cause = "its last run failed at the start" if failed else "it has no summary.json"
        raise InputError(f"{folder}: {cause if folder.is_dir() else 'no such folder'}; {_MEND}")
    data = read_json(path, "run the study again")
    if not isinstance(data, dict) or "kind" in data or "format" not in data:
        raise InputError(f"{path}: this is not the summary of a single run; {_MEND}")
    require_format(path, data["format"], FORMAT)
    try:
        summary = Summary.model_validate(data)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path}: {key} is missing or damaged; run the study again") from None
    # Beside the summary of a run that failed lies the trace of an earlier one.
    aside = summary.failure is not None and (folder / EARLIER_SUMMARY).is_file()
    trace = (folder / INCOMPLETE if aside else folder) / "nonlinear.csv"
    return SavedStudy(name, summary, _frequency(trace, f"df[{summary.worst_source}]"))


def frequency_points(time: Any, df: Any) -> Points | None:
    """One source's rows, thinned with every peak. A single row makes no line."""
    return thinned(time, df[:, None], most=_MOST_POINTS) if len(time) > 1 else None


def _frequency(path: Path, column: str) -> Points | None:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file, warnings.catch_warnings(action="ignore"):
            place = next(csv.reader(file), []).index(column)
            time, df = np.loadtxt(file, delimiter=",", usecols=(0, place), ndmin=2).reshape(-1, 2).T
    except (OSError, ValueError, csv.Error):
        return None
    return frequency_points(time, df) if np.isfinite(time).all() and (np.diff(time) > 0).all() else None
