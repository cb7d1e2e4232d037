"""The table of runs, in CSV or Parquet. It is written row by row, so its size does not matter."""

import re
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from hertzguard.models.errors import InputError

from ..report.tables import write_csv

if TYPE_CHECKING:
    import pandas as pd

Kind = Literal["int", "float", "bool", "text"]
FILES = ("runs.csv", "runs.parquet")
_GROUP_VALUES = 500_000
_ESCAPE = re.compile(r"^'(?=\s*[-=+@])")


def require_parquet(place: str) -> None:
    """Refuse before the runs, and not after them."""
    if find_spec("pyarrow") is None:
        raise InputError(f"{place}: Parquet needs pyarrow; install it with: pip install pyarrow")


def write_table(path: Path, columns: Mapping[str, Kind], rows: Iterable[list[Any]]) -> None:
    """Write the rows in the format that the file's name gives. None is an empty cell."""
    if path.suffix == ".csv":
        write_csv(path, list(columns), rows)
        return
    import pyarrow as pa
    import pyarrow.parquet as pq

    types = {"int": pa.int64(), "float": pa.float64(), "bool": pa.bool_(), "text": pa.string()}
    schema, rows = pa.schema([(name, types[kind]) for name, kind in columns.items()]), iter(rows)
    with pq.ParquetWriter(path, schema) as writer:
        while group := list(islice(rows, max(_GROUP_VALUES // len(columns), 1))):
            writer.write_table(pa.table([list(column) for column in zip(*group, strict=True)], schema=schema))


def read_table(path: Path, columns: Mapping[str, Kind]) -> "pd.DataFrame":
    """The table with the same types and values from either format. Absent text is empty."""
    import pandas as pd

    types = {"int": "Int64", "float": "float64", "bool": "bool", "text": "string"}
    wanted: dict[Any, Any] = {name: types[kind] for name, kind in columns.items()}
    text = [name for name, kind in columns.items() if kind == "text"]
    if path.suffix == ".csv":
        # Python converts text to a float exactly, which pandas 2 does not by default.
        exact = {name: lambda cell: float(cell or "nan") for name, kind in columns.items() if kind == "float"}
        others = {name: kind for name, kind in wanted.items() if name not in exact}
        frame = pd.read_csv(path, dtype=others, converters=exact, keep_default_na=False, na_values=[""])
        if list(frame.columns) != list(columns):
            raise ValueError("its columns are not those that summary.json lists")
        for name in text:
            frame[name] = frame[name].str.replace(_ESCAPE, "", regex=True)
    else:
        require_parquet(str(path))
        frame = pd.read_parquet(path, dtype_backend="numpy_nullable").astype(wanted)
    return frame.fillna(dict.fromkeys(text, ""))
