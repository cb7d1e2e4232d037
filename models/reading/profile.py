"""Reading a measured load over time."""

import re
from pathlib import Path

import numpy as np

from ..arrays import Vector
from ..errors import InputError, suggest
from ..schema.events import LoadProfile
from .table import Sheet, Table, heading, is_number, read_sheets

_TIME_WORDS = ("time", "elapsed", "timestamp", "zeit", "temps", "tiempo")
# These speak of time only at the start of a heading, unlike in "Load at bus 3".
_SHORT_TIME_WORDS = ("t", "at")
_FILLERS = ("in", "relative", "rel", "since", "from", "start", "simulation", "sim", "run", "stamp")
_COUNTERS = {"sample", "samples", "index", "row", "no", "nr", "number", "step", "id", "record", "day", "days"}
_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
_MW_IN = {
    **dict.fromkeys(("w", "watt", "watts"), 1e-6),
    **dict.fromkeys(("kw", "kilowatt", "kilowatts"), 1e-3),
    **dict.fromkeys(("mw", "megawatt", "megawatts"), 1.0),
    "gw": 1e3,
}
_OTHER_UNIT = re.compile(r"[kmg]?(va|var|wh)|percent|hp|amps?|milliwatt")


def profile_in_pu(event: LoadProfile, base_mva: float | None) -> tuple[Vector, Vector]:
    """An event's times in s from its start, and its load in p.u.

    A `scale` multiplies the values as they are written. Without one, the unit in their heading counts.
    """
    times, values, name = _read(event.file, event.column)
    if "scale" in event.model_fields_set:
        return times, event.scale * values
    units = _load_units(name)
    if units <= {"pu"}:
        return times, values
    if len(units) > 1 or not units <= _MW_IN.keys() or re.search(r"\d", _bracketed(name)):
        raise InputError(
            f'{event.file}: "{name}" is not plainly in W, kW, MW or p.u.; set the event\'s scale to what '
            "turns its values into p.u."
        )
    if base_mva is None:
        raise InputError(
            f'{event.file}: "{name}" needs a base; give network.base_mva, or set the event\'s scale to what '
            "turns its values into p.u."
        )
    return times, values * _MW_IN[units.pop()] / base_mva


def read_profile(path: Path, column: str | None) -> tuple[Vector, Vector]:
    """Times in s, strictly rising, and the values of one column of a CSV or xlsx file, as they are written.

    The time is the column whose heading has a word for time, or else the first of two. The heading may give
    another unit, as in time_ms. `column` may be None where there is only one other.
    """
    return _read(path, column)[:2]


def _read(path: Path, column: str | None) -> tuple[Vector, Vector, str]:
    sheets = [sheet for sheet in read_sheets(path) if sheet.rows]
    if len(sheets) > 1:
        raise InputError(f"{path}: the workbook has {len(sheets)} sheets; keep only that of the profile")
    table = _table(sheets[0] if sheets else Sheet(str(path), ()))
    numeric = [i for i in range(len(table.header)) if any(is_number(cells[i]) for _, cells in table.rows)]
    time = _time_column(table, numeric)
    times = _seconds(table, time) * np.array([table.number(row, time) for row in table.rows])
    others = {table.columns[index]: index for index in numeric if index != time}
    names = [table.header[index] for index in others.values()]
    if column is None and len(others) > 1:
        raise InputError(f"{table.place}: it has several columns; set the event's column to one of {names}")
    if column is not None and heading(column) not in others:
        raise InputError(f'{table.place}: it has no column of numbers "{column}"; {suggest(column, names)}')
    value = others[heading(column or names[0])]
    back = np.flatnonzero(np.diff(times) <= 0)
    if len(back):
        raise InputError(
            f"{table.place}: line {table.rows[back[0] + 1][0]}: the time {times[back[0] + 1]:g} s does not "
            f"come after {times[back[0]]:g} s; sort the rows, and give each time once"
        )
    return times, np.array([table.number(row, value) for row in table.rows]), table.header[value]


def _words(name: str) -> list[str]:
    """The words of a heading, also where they run together as in TimeMs and LoadkW."""
    name = re.sub(r"(?<![A-Za-z])mW\b", "milliwatt", name)
    name = re.sub(r"(?<=[A-Za-z])(?=[kMG]W)|(?<=[a-z]{2})(?=[A-Z])(?<!k)", " ", name)
    joined = re.sub(r"(?<![^_])([kmg]|kilo|mega)_(?=(w|watts?|wh|va|var)(_|$))", r"\1", heading(name))
    return [word for word in joined.split("_") if word]


def _bracketed(name: str) -> str:
    """The last part of a heading in brackets, if it holds a unit of power."""
    parts = re.findall(r"[(\[]([^()\[\]]*)[)\]]", name)
    return next((part for part in reversed(parts) if _units_in(part)), "")


def _units_in(text: str) -> set[str]:
    return {word for word in _words(text) if word in _MW_IN or word == "pu" or _OTHER_UNIT.fullmatch(word)}


def _load_units(name: str) -> set[str]:
    """The units that a heading names. One in brackets outranks others, as in "500 kW pump (p.u.)"."""
    return _units_in(_bracketed(name) or name) | set(re.findall(r"[(\[](k?[AV])[)\]]", name))


def _time_column(table: Table, numeric: list[int]) -> int:
    words = {i: _words(name) or [""] for i, name in enumerate(table.header) if not _load_units(name)}
    named = [i for i, each in words.items() if each[0] in _SHORT_TIME_WORDS or set(each) & set(_TIME_WORDS)]
    in_units = [i for i, each in words.items() if len(each) == 1 and each[0] in _SECONDS_IN]
    # A column of dates may stand beside that of seconds.
    found = [i for i in named if i in numeric] or [i for i in in_units if i in numeric] or named[:1]
    if not found and len(table.header) == 2 and 0 in words and _COUNTERS.isdisjoint(words[0]):
        return 0
    if len(found) != 1:
        names = [table.header[i] for i in found] or list(table.header)
        raise InputError(
            f"{table.place}: it is not clear which of {names} is the time; "
            'head that column, and no other, "time_s"'
        )
    return found[0]


def _seconds(table: Table, time: int) -> float:
    """The seconds in one unit of the time column."""
    words = _words(table.header[time])
    rest = [word for word in words if word not in (*_TIME_WORDS, *_SHORT_TIME_WORDS, *_FILLERS)]
    units = [word for word in rest if word in _SECONDS_IN]
    if len(units) == 1 and rest[-1] == units[0] and not any(map(str.isdigit, "".join(rest))):
        return _SECONDS_IN[units[0]]
    if rest and (units or rest != words or re.search(r"[(\[]", table.header[time])):
        raise InputError(f'{table.place}: the unit of "{table.header[time]}" is not known; give time_s')
    return 1.0


def _is_header(names: list[str]) -> bool:
    """Whether a row names the time, or gives the units of both time and load."""
    if any(heading(name) in _SHORT_TIME_WORDS or set(_words(name)) & set(_TIME_WORDS) for name in names):
        return True
    return any(heading(name) in _SECONDS_IN for name in names) and any(map(_load_units, names))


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
        named = [i for i in words if _is_header([str(cell) for cell in rows[i][1]])]
        header = (named or words)[-1]
        return sheet.table(rows[header], rows[header + 1 :])
    line, cells = rows[start]
    names = tuple("" if cell == "" else f"column {index}" for index, cell in enumerate(cells, 1))
    first = next(i for i, (_, cells) in enumerate(rows) if any(map(is_number, cells)))
    return sheet.table((line, names), rows[first:])
