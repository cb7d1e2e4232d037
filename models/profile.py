"""Reading a measured load over time."""

import re
from pathlib import Path

import numpy as np

from .arrays import Vector
from .errors import InputError, suggest
from .table import Sheet, Table, heading, is_number, read_sheets

_TIME_WORDS = ("time", "t", "elapsed", "timestamp", "at", "zeit", "temps", "tiempo")
_SECONDS_IN = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
_TIME = re.compile(f"(?:(?:{'|'.join(_TIME_WORDS)})(?:_|$))*(?:in_)?(.*)")


def read_profile(path: Path, column: str | None) -> tuple[Vector, Vector]:
    """Times in s, strictly rising, and the values of one column of a CSV or xlsx file.

    The time is the column named time, t, time_s, seconds or the like, or else the first. Its name may give
    another unit, as in time_ms. `column` may be None where there is only one other.
    """
    sheets = [sheet for sheet in read_sheets(path) if sheet.rows]
    if len(sheets) > 1:
        raise InputError(f"{path}: the workbook has {len(sheets)} sheets; keep only that of the profile")
    table = _table(sheets[0] if sheets else Sheet(str(path), ()))
    units = [_unit(name) for name in table.columns]
    time = next((i for i, name in enumerate(table.columns) if name and units[i] in _SECONDS_IN), 0)
    if units[time] not in _SECONDS_IN and units[time] != table.columns[time]:
        raise InputError(f'{table.place}: the unit of "{table.header[time]}" is not known; give time_s')
    numeric = [any(is_number(cells[index]) for _, cells in table.rows) for index in range(len(units))]
    others = {name: index for index, name in enumerate(table.columns) if index != time and numeric[index]}
    names = [table.header[index] for index in others.values()]
    if column is None and len(others) > 1:
        raise InputError(f"{table.place}: it has several columns; set the event's column to one of {names}")
    if column is not None and heading(column) not in others:
        raise InputError(f'{table.place}: it has no column of numbers "{column}"; {suggest(column, names)}')
    value = others[heading(column or names[0])]
    times = np.array([table.number(row, time) for row in table.rows]) * _SECONDS_IN.get(units[time], 1.0)
    back = np.flatnonzero(np.diff(times) <= 0)
    if len(back):
        raise InputError(
            f"{table.place}: line {table.rows[back[0] + 1][0]}: the time {times[back[0] + 1]:g} s does not "
            f"come after {times[back[0]]:g} s; sort the rows, and give each time once"
        )
    return times, np.array([table.number(row, value) for row in table.rows])


def _unit(name: str) -> str:
    """What is left of a heading after any word for time."""
    return _TIME.sub(r"\1", name, count=1)


def _table(sheet: Sheet) -> Table:
    """The header is the last row of words above the numbers. Two bare columns need none."""
    rows = sheet.rows
    start = next((i for i, (_, cells) in enumerate(rows) if sum(map(is_number, cells)) >= 2), None)
    if start is None:
        raise InputError(
            f"{sheet.place}: no row has a time in seconds and a load; give two columns of numbers"
        )
    words = [
        i
        for i, (_, cells) in enumerate(rows[:start])
        if len(cells) - cells.count("") >= 2 and not any(map(is_number, cells))
    ]
    if words:
        # A second row of words, such as one of units, is then refused as data and not passed over.
        named = [i for i in words if any(heading(cell) in _TIME_WORDS for cell in rows[i][1])]
        header = (named or words)[-1]
        return sheet.table(rows[header], rows[header + 1 :])
    line, cells = rows[start]
    names = tuple("" if cell == "" else f"column {index}" for index, cell in enumerate(cells, 1))
    first = next(i for i, (_, cells) in enumerate(rows) if any(map(is_number, cells)))
    return sheet.table((line, names), rows[first:])
