"""The tables of an ANDES case, which its xlsx and JSON files hold alike: one for each model."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..reading.table import WORKBOOKS, Sheet, heading, is_blank, is_number, pooled, read_sheets
from ..reading.text import read_text
from .draft import MOST_GRID_BYTES


@dataclass(frozen=True)
class Entry:
    """One device: its parameters by name, without those that are blank."""

    place: str
    values: dict[str, Any]

    def find(self, name: str) -> Any:
        """A parameter, or None. Some models have both R and r, so another case is the second choice."""
        if name in self.values:
            return self.values[name]
        return next((value for key, value in self.values.items() if key.lower() == name.lower()), None)

    def number(self, name: str, default: float | None = None) -> float:
        """A parameter as a number. With no default, it must be there."""
        value = default if (found := self.find(name)) is None else found
        try:
            if math.isfinite(number := float(value)):  # type: ignore[arg-type]
                return number
        except (TypeError, ValueError, OverflowError):
            pass
        shown = "missing" if value is None else f'"{str(value)[:40]}"'
        raise InputError(f"{self.place}: {name} is {shown}; write a number")

    def positive(self, name: str, default: float) -> float:
        """A base or a ratio."""
        if not 1e-9 < (number := self.number(name, default)) < 1e12:
            raise InputError(f"{self.place}: {name} is {number:g}; it must be positive")
        return number

    def label(self, name: str) -> str:
        """An index, which may be a number or a name, as text. It is empty where there is none."""
        return "" if (value := self.find(name)) is None else re.sub(r"^(\d+)\.0$", r"\1", str(value))

    @property
    def is_on(self) -> bool:
        """Whether it is in service."""
        return str(self.find("u")).lower() == "true" or (
            str(self.find("u")).lower() != "false" and self.number("u", 1) != 0
        )


Models = dict[str, list[Entry]]


def andes_models(path: Path) -> Models | None:
    """Each model's devices, or None if the file is not one of ANDES."""
    if path.suffix.lower() in WORKBOOKS:
        return _from_workbook(read_sheets(path))
    try:
        content = json.loads(read_text(path, MOST_GRID_BYTES)) if path.suffix.lower() == ".json" else None
    except (json.JSONDecodeError, RecursionError):
        return None
    if not isinstance(content, dict) or not isinstance(content.get("Bus"), list):
        return None
    models: Models = {}
    for model, rows in content.items():
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            raise InputError(
                f'{path}: "{model[:40]}" is not a list of devices; write the file again with ANDES'
            )
        models[model] = [
            Entry(
                f"{path}: {model} {count}",
                {key: value for key, value in row.items() if not _is_absent(value)},
            )
            for count, row in enumerate(rows, 1)
        ]
    return models


def _is_absent(value: Any) -> bool:
    return value is None or value == "" or (isinstance(value, float) and math.isnan(value))


def _header(sheet: Sheet) -> int | None:
    heads = (
        i for i, (_, cells) in enumerate(sheet.rows) if {"idx", "uid", "section"} & {*map(heading, cells)}
    )
    return next(heads, None)


def _from_workbook(sheets: list[Sheet]) -> Models | None:
    titles = {sheet.title.strip(): sheet for sheet in sheets}
    if not ({"Bus", "Slack"} <= titles.keys() and _header(titles["Bus"]) is not None):
        return None
    tables = {}
    for title, sheet in titles.items():
        if sheet.hidden and re.fullmatch(r"Bus|PQ|PV|Slack|Line|Shunt|[A-Z][A-Z\d]+", title):
            raise InputError(f"{sheet.place} is hidden, but ANDES would read it; show it, or take it out")
        if (start := _header(sheet)) is not None:
            # Numbered, since R and r are one heading. What stands under no heading is a remark.
            line, names = sheet.rows[start]
            width = max(len(cells) for _, cells in sheet.rows)
            numbered = tuple(
                f"{name} (column {i})" for i, name in enumerate((*names, *[""] * width)[:width], 1)
            )
            tables[title] = names, sheet.table((line, numbered), sheet.rows[start + 1 :])
        elif any(sum(map(is_number, cells)) > 1 for _, cells in sheet.rows) and title.isupper():
            raise InputError(f'{sheet.place}: it has no column "idx"; add one')
    return {
        title: [
            Entry(
                f"{table.place}: line {row[0]}",
                {
                    str(name): table.number(row, i) if is_number(row[1][i]) and name != "name" else row[1][i]
                    for i, name in enumerate(names)
                    if name != "" and not is_blank(row[1][i])
                },
            )
            for row in table.rows
        ]
        for (title, (names, _)), table in zip(
            tables.items(), pooled([t for _, t in tables.values()]), strict=True
        )
    }
