"""Writing results as CSV and JSON."""

import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hertzguard.controller.design import Design

from ..judging.result import Result

_CHUNK_VALUES = 200_000


def spreadsheet_text(value: Any) -> Any:
    """A cell that a spreadsheet will not take for a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """A small table, in UTF-8."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(spreadsheet_text, header))
        writer.writerows(map(spreadsheet_text, row) for row in rows)


def write_trace(path: Path, result: Result) -> None:
    """The rows of a run, with 12 digits."""
    columns = result.columns
    write_csv(path, columns, ())
    line, chunk = ",".join(["%.12g"] * len(columns)) + "\n", max(_CHUNK_VALUES // len(columns), 1)
    with path.open("a", encoding="utf-8", newline="") as file:
        for begin in range(0, len(result.trace.time), chunk):
            rows = result.table(slice(begin, begin + chunk))
            file.write(line * len(rows) % tuple(rows.ravel().tolist()))


def write_design(folder: Path, design: Design) -> None:
    """gain.csv and path.csv."""
    states = [f"{kind}[{name}]" for kind in ("theta", "df") for name in design.names]
    gain = sparse.csr_array(design.gain)
    rows = ([f"P_set[{name}]", *gain[[i]].toarray()[0].tolist()] for i, name in enumerate(design.names))
    write_csv(folder / "gain.csv", ["input", *states], rows)
    points = ((point.gamma, point.nonzeros, len(point.links), point.h2_cost) for point in design.path)
    write_csv(folder / "path.csv", ["gamma", "nonzeros", "links", "h2_cost"], points)


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    path.write_text(json.dumps(strict(data), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def strict(value: Any) -> Any:
    """The same data in the types that JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
