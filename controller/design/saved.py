"""Designs as JSON files."""

import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, Strict, ValidationError, model_validator
from scipy import sparse

from hertzguard.models.arrays import Matrix, Sparse
from hertzguard.models.errors import InputError
from hertzguard.models.reading.text import read_text
from hertzguard.models.schema.base import Count, Name, Section
from hertzguard.models.storage import staged_file

from .path import MOST_STATES
from .result import Design, PathPoint

FORMAT = 1
MOST_BYTES = 200_000_000

_Value = Annotated[float, Strict()]
_Size = Annotated[float, Strict(), Field(ge=0)]
_Entries = list[tuple[Count, Count, _Value]]


class _Point(Section):
    gamma: _Size
    h2_cost: _Size
    stable_when_sampled: Annotated[bool, Strict()]
    gain: _Entries


class _File(Section):
    format: int
    names: list[Name] = Field(min_length=1)
    method: Literal["fast", "admm", "none"]
    gamma: _Size
    h2_cost: _Size | None
    dense_cost: _Size | None
    gain: _Entries
    path: list[_Point] = Field(max_length=201)

    @model_validator(mode="after")
    def _fits_its_sources(self) -> Self:
        n = len(self.names)
        if self.method == "none" and (self.gain or self.path):
            raise ValueError('method is "none", yet it holds a gain')
        if self.method != "none" and 2 * n > MOST_STATES["fast"]:
            raise ValueError(f"it has {n:,} sources, past the limit of {MOST_STATES['fast'] // 2}")
        for entries in (self.gain, *(point.gain for point in self.path)):
            if any(row >= n or column >= 2 * n for row, column, _ in entries):
                raise ValueError(f"an entry lies outside the {n} × {2 * n} gain of its sources")
            if len({entry[:2] for entry in entries}) < len(entries):
                raise ValueError("an entry of a gain is given twice")
        return self


def save_design(design: Design, path: str | os.PathLike[str]) -> None:
    """Write a design as JSON, with every number exact. Gains are lists of [row, column, value], from 0."""
    with staged_file(Path(path)) as staged:
        staged.write_text(design_text(design), encoding="utf-8")


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design that `save_design` wrote."""
    return parse_design(read_text(Path(path), MOST_BYTES), str(path))


def design_text(design: Design) -> str:
    """A design as JSON, with a line for each key and for each point of the path."""

    def line(value: Any) -> str:
        return json.dumps(value, allow_nan=False)

    head = {key: getattr(design, key) for key in ("names", "method", "gamma", "h2_cost", "dense_cost")}
    head = {"format": FORMAT, **head, "gain": _entries(design.gain)}
    points = [
        {key: getattr(point, key) for key in _Point.model_fields} | {"gain": _entries(point.gain)}
        for point in design.path
    ]
    keys = "".join(f'"{key}": {line(value)},\n' for key, value in head.items())
    return "{\n" + keys + '"path": [\n' + ",\n".join(map(line, points)) + "\n]}\n"


def parse_design(text: str, origin: str) -> Design:
    """The inverse of `design_text`."""
    mend = "make it again with hertzguard design"
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin}: this is not valid JSON ({error}); {mend}") from None
    if not isinstance(data, dict) or not {"format", "gain"} <= data.keys():
        raise InputError(f"{origin}: this is not a saved design, which has a format and a gain; {mend}")
    if type(data["format"]) is not int or data["format"] != FORMAT:
        raise InputError(
            f"{origin}: format is {data['format']!r:.40}; "
            f"this release reads the whole number {FORMAT} there, and later formats need an upgrade"
        )
    try:
        file = _File.model_validate(data)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"])) or "the design is damaged"
        cause = problem.get("ctx", {}).get("error") or problem["msg"].lower()
        raise InputError(f"{origin}: {place}: {cause}; {mend}") from None
    n = len(file.names)
    gain = sparse.csr_array((n, 2 * n)) if file.method == "none" else _matrix(file.gain, n)
    path = tuple(PathPoint(p.gamma, _matrix(p.gain, n), p.h2_cost, p.stable_when_sampled) for p in file.path)
    return Design(tuple(file.names), file.method, file.gamma, gain, file.h2_cost, file.dense_cost, path)


def _entries(gain: Matrix | Sparse) -> _Entries:
    entries = sparse.coo_array(gain)
    listed = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    return [entry for entry in listed if entry[2]]


def _matrix(entries: _Entries, n: int) -> Matrix:
    gain = np.zeros((n, 2 * n))
    for row, column, value in entries:
        gain[row, column] = value
    gain.flags.writeable = False
    return gain
