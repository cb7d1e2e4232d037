"""Reading a measured load over time."""

import contextlib
import hashlib
import itertools
import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..arrays import Vector
from ..errors import InputError, suggest
from ..schema.case import Case
from ..schema.events import LoadProfile
from . import headings
from .clock import Clock, counted, shown, stamped
from .stamps import stamp
from .table import MOST_TABLE_BYTES, Cell, Row, Sheet, Table, heading, is_blank, is_number, read_sheets
from .text import read_bytes

_COUNTERS = {"sample", "samples", "index", "row", "no", "nr", "number", "step", "id", "record", "day"}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_UNIT_HEADINGS = {"unit", "units", "uom", "einheit", "unidad", "unité"}
# What loggers write under a heading beside its unit.
_NO_UNITS = {"", "avg", "smp", "min", "max", "mean", "average", "value"}
_SENTINELS = (-999.0, -9999.0, -99999.0)
# A step this many times the usual one is a gap.
_GAP_STEPS = 1.9


@dataclass(frozen=True, eq=False)
class _Series:
    """A column as it is written, NaN where it is blank. `units` is None for one that is not understood."""

    clock: Clock
    values: Vector
    name: str
    units: set[str] | None


def profile_in_pu(
    event: LoadProfile, base_mva: float | None, stop_s: float = math.inf
) -> tuple[Vector, Vector]:
    """An event's times in s from its start, and its load in p.u.

    A `scale` multiplies the values as they are written. Without one, the unit that the file shows counts. A
    profile that would begin only after `stop_s` counts from its first row.
    """
    series = _series(event)
    times, values, _ = _window(event, series, stop_s)
    if event.subtract_first:
        values = values - values[0]
    if "scale" in event.model_fields_set:
        return times, event.scale * values
    units = {event.unit.lower()} if event.unit else series.units
    if units is not None and units <= {"pu"}:
        return times, values
    if units is None or len(units) > 1 or not units <= headings.MW_IN.keys():
        raise InputError(
            f'{event.file}: "{series.name}" is not plainly in W, kW, MW or p.u.; set the event\'s unit, '
            "or its scale to what turns the values into p.u."
        )
    if base_mva is None:
        raise InputError(
            f'{event.file}: "{series.name}" needs a base; give network.base_mva, or set the event\'s scale '
            "to what turns its values into p.u."
        )
    return times, values * headings.MW_IN[next(iter(units))] / base_mva


def profile_cautions(case: Case) -> tuple[str, ...]:
    """What was assumed of the part of each profile that a run plays. A bad one is refused elsewhere."""
    cautions = []
    for event in case.event:
        if isinstance(event, LoadProfile):
            with contextlib.suppress(InputError):
                notes = _window(event, _series(event), case.simulation.stop_s)[2]
                cautions += [f"In {event.file.name}, {note}." for note in notes]
    return tuple(dict.fromkeys(cautions))


def read_profile(path: Path, column: str | None) -> tuple[Vector, Vector]:
    """Times in s, strictly rising, and the values of one column of a file, as they are written."""
    event = LoadProfile(kind="load-profile", bus="1", file=path, column=column)
    return _window(event, _series(event), math.inf)[:2]


def _window(event: LoadProfile, series: _Series, stop_s: float) -> tuple[Vector, Vector, list[str]]:
    """The rows from `start` to `end` that have a value, on the event's time, and what that assumes."""
    clock, known = series.clock, ~np.isnan(series.values)
    notes = [clock.note] if clock.note else []
    times, values = clock.seconds[known], series.values[known]
    try:
        first = clock.seconds[0] if event.start is None else clock.locate("start", event.start)
        last = times[-1] if event.end is None else clock.locate("end", event.end)
    except InputError as error:
        raise InputError(f"{event.file}: {error}") from None
    if last < first or (last == first and event.end is not None):
        raise InputError(f"{event.file}: the window ends before it starts; correct start or end")
    origin = 0.0 if clock.wall is None and event.start is None else first
    if first - origin >= stop_s:
        origin = first
        notes.append(f"the first time is {first:g} s, after the run ends, so time counts from there")
    played = first, min(last, origin + stop_s - event.at_s)
    notes += _gaps(clock, times, played)
    kept = np.unique([first, *times[(times > first) & (times < last)], last])
    values = np.interp(kept, times, values)
    if (marks := values[np.isin(values, _SENTINELS)]).size:
        notes.append(f"{marks[0]:g} is played as a load, though it may mark a missing value")
    # A time from 1970 is good to a few tenths of a microsecond.
    return kept - origin if clock.wall is None else np.round(kept - origin, 6), values, notes


def _gaps(clock: Clock, times: Vector, played: tuple[float, float]) -> list[str]:
    """Blank values are gaps, and so are rows that a logger with a steady step left out."""
    edges = np.unique([clock.seconds[0], *times, clock.seconds[-1]])
    steps, every = np.diff(edges), np.diff(clock.seconds)
    gaps = np.diff(np.searchsorted(clock.seconds, edges)) > 1
    gaps |= ~np.isin(edges[:-1], times) | ~np.isin(edges[1:], times)
    if clock.wall is not None and len(every):
        gaps |= steps > _GAP_STEPS * np.median(every)
    gaps &= (edges[1:] > played[0]) & (edges[:-1] < played[1])
    if not gaps.any():
        return []
    at = edges[np.argmax(steps * gaps)]
    when = f"{at:g} s" if clock.wall is None else shown(clock.wall[np.searchsorted(clock.seconds, at)])
    return [
        f"the nearest values bridge each gap, of which the run meets {gaps.sum():,}. The longest lasts "
        f"{steps[gaps].max():g} s from {when}"
    ]


def _series(event: LoadProfile) -> _Series:
    """The file is parsed again only when its content, or a key that says how to read it, changes."""
    digest = hashlib.sha256(read_bytes(event.file, MOST_TABLE_BYTES)).digest()
    playing = {"at_s": 0.0, "bus": "", "scale": 1.0, "unit": None, "end": None, "subtract_first": False}
    start = event.start if isinstance(event.start, str) else None
    return _read(event.model_copy(update={**playing, "start": start}), digest)


@lru_cache(maxsize=8)
def _read(event: LoadProfile, _digest: bytes) -> _Series:
    table, above, under = _table(_sheet(event), 1 if event.step_s else 2)
    dated = frozenset(
        i for i, cell in enumerate(table.rows[0][1]) if not is_number(cell) and stamp(str(cell))
    )
    table = replace(table, labels=dated)
    numeric = [
        i
        for i in range(len(table.header))
        if i not in dated and any(is_number(row[i]) for _, row in table.rows)
    ]
    if event.step_s:
        counts = np.arange(len(table.rows), dtype=float)
        clock = Clock(event.step_s * counts, numbers=event.step_s * counts)
        timing = [i for i, name in enumerate(table.header) if _heads_time(name) or heading(name) in _CALENDAR]
    else:
        table = replace(table, rows=tuple(row for row in table.rows if row[1] != table.header))
        clock, timing = _clock(event, table, numeric, under)
    value = _load_column(event, table, [index for index in numeric if index not in timing])
    values = np.array(
        [math.nan if is_blank(row[1][value]) else table.number(row, value) for row in table.rows]
    )
    steps = np.diff(clock.seconds)
    if clock.wall is not None and len(steps) and (steps < 0).all():
        clock, values = clock.rows(slice(None, None, -1)), values[::-1]
    elif (back := np.flatnonzero(steps <= 0)).size:
        later, earlier = (
            f"{clock.seconds[row]:g} s" if clock.wall is None else shown(clock.wall[row])
            for row in (back[0] + 1, back[0])
        )
        raise InputError(
            f"{table.place}: line {table.rows[back[0] + 1][0]}: the time {later} does not come after "
            f"{earlier}; sort the rows, and give each time once"
        )
    return _Series(clock, values, *_units(table, value, above, under[value]))


def _sheet(event: LoadProfile) -> Sheet:
    sheets = {sheet.title: sheet for sheet in read_sheets(event.file) if sheet.rows}
    if event.sheet is not None and event.sheet not in sheets:
        raise InputError(f'{event.file}: it has no sheet "{event.sheet}"; {suggest(event.sheet, sheets)}')
    if event.sheet is None and len(sheets) > 1:
        # A sheet of notes is no rival.
        tabular = [title for title, sheet in sheets.items() if _holds_data(sheet)]
        sheets = {title: sheets[title] for title in tabular} or sheets
    if event.sheet is None and len(sheets) > 1:
        raise InputError(f"{event.file}: it has several sheets; set the event's sheet to one of {[*sheets]}")
    return sheets[event.sheet] if event.sheet else next(iter(sheets.values()), Sheet(str(event.file), ()))


def _holds_data(sheet: Sheet) -> bool:
    return sum(sum(map(_is_value, cells)) > 1 for _, cells in sheet.rows[:1000]) > 1


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or stamp(str(cell)) is not None


def _table(sheet: Sheet, least: int) -> tuple[Table, tuple[Row, ...], list[str]]:
    """The table, the rows above its header, and for each column the words between its heading and its data.

    The header is the last row of words above the first row with `least` values. Bare columns need none.
    """
    rows = sheet.rows
    usual = Counter(len(cells) for _, cells in rows[:1000]).most_common(1)
    # Columns may be headed by numbers, such as those of their buses.
    heads = {
        i
        for i, ((_, cells), (_, following)) in enumerate(itertools.pairwise(rows[:100]))
        if (_heads_time(str(cells[0])) or heading(cells[0]) == "year") and _is_value(following[0])
        if len(cells) == len(following) and cells.count("") <= following.count("")
    }
    found = (i for i, (_, cells) in enumerate(rows) if i not in heads and sum(map(_is_value, cells)) >= least)
    full = list(itertools.islice(found, 1000))
    if not full:
        raise InputError(
            f"{sheet.place}: no row has a time and a load; give two columns, or set the event's step_s"
        )
    start = next((i for i in full if len(rows[i][1]) >= usual[0][0]), full[0])
    worded = [
        i
        for i, (_, cells) in enumerate(rows[:start])
        # pandas heads a series that has no name with 0.
        if (not any(map(_is_value, cells)) or cells == ("", "0") or i in heads) and any(cells[least - 1 :])
    ]
    if not worded:
        line, cells = rows[start]
        names = tuple("" if cell == "" else f"column {index}" for index, cell in enumerate(cells, 1))
        first = next(i for i, (_, cells) in enumerate(rows) if any(map(_is_value, cells)))
        while first < start and rows[first][1][0] != "" and not _is_value(rows[first][1][0]):
            first += 1
        return sheet.table((line, names), rows[first:]), rows[:first], [""] * len(names)
    timed = [i for i in worded if any(_heads_time(str(cell)) for cell in rows[i][1])]
    header = data = (timed or worded)[-1]
    while data + 1 in worded:
        data += 1
    line, cells = rows[header]
    names = (str(cells[0]) or "column 1", *map(str, cells[1:]))
    under = [
        " ".join(
            str(row[i]) for _, row in rows[header + 1 : data + 1] if i < len(row) and not is_blank(row[i])
        )
        for i, name in enumerate(names)
        if name
    ]
    return sheet.table((line, names), rows[data + 1 :]), rows[:header], under


def _heads_time(name: str) -> bool:
    return headings.names_time(name) or heading(name) in headings.DATE_WORDS


def _clock(event: LoadProfile, table: Table, numeric: list[int], under: list[str]) -> tuple[Clock, list[int]]:
    """The time of each row, and the columns that tell the time or count the rows."""
    names = table.header
    named = [i for i in numeric if headings.names_time(names[i])]
    calendar = [table.columns.index(part) for part in _CALENDAR if part in table.columns]
    stamps = [i for i, cell in enumerate(table.rows[0][1]) if i not in numeric and stamp(str(cell))]
    timing = [*named, *stamps, *calendar, *[0] * (names[0] == "column 1")]
    if not named and ({"month", "day", "hour"} <= set(table.columns) or stamps):
        return _stamped(event, table, stamps), timing
    found = named or [i for i in numeric if _heads_time(names[i]) or headings.is_time_unit(names[i])]
    bare = len(names) == 2 or (names[0] == "column 1" and names[1] != "column 2")
    if not found and bare and not headings.load_units(names[0]):
        found = [0] if event.time_unit or _COUNTERS.isdisjoint(headings.words(names[0])) else []
    if len(found) != 1:
        raise InputError(
            f"{table.place}: it is not clear which of {[names[i] for i in found] or list(names)} is the "
            'time; head that column, and no other, "time_s", or set the event\'s step_s'
        )
    time = found[0]
    name = f"{'' if names[time] == 'column 1' else names[time]} {under[time]}".strip()
    unit = headings.SECONDS_IN[event.time_unit] if event.time_unit else headings.time_unit(name)
    dated = not headings.DATE_WORDS.isdisjoint(headings.words(name))
    numbers = np.array([table.number(row, time) for row in table.rows])
    clock = counted(numbers, unit or None, dated, event.time_zone)
    if clock is None and (unit == 0 or dated):
        raise InputError(
            f'{table.place}: the unit of "{name}" is not known; set the event\'s time_unit, or head it time_s'
        )
    note = (
        "the first column has no heading, and is taken as seconds"
        if not name and names[1] != "column 2"
        else ""
    )
    return clock or Clock(numbers, numbers=numbers, note=note), [*timing, time]


def _stamped(event: LoadProfile, table: Table, columns: list[int]) -> Clock:
    """The first column of timestamps, or a date beside a time of day, or the parts of the calendar."""
    kinds = [
        "date" if found.date and ":" not in str(cell) else "both" if found.date else "time"
        for cell in (table.rows[0][1][index] for index in columns)
        if (found := stamp(str(cell)))
    ]
    # A workbook holds a date as its midnight.
    beside = "time" in kinds and kinds.count("time") < len(kinds)
    date = next((index for index, kind in zip(columns, kinds, strict=True) if kind != "time"), None)
    parts = {part: table.columns.index(part) for part in _CALENDAR if part in table.columns}
    stamps = []
    for row in table.rows:
        day = "" if date is None else str(row[1][date])
        number = {} if ":" in day else {part: table.number(row, index) for part, index in parts.items()}
        if date is None and {"month", "day"} <= number.keys():
            day = f"{number.get('year', 2000):04.0f}-{number['month']:.0f}-{number['day']:.0f}"
        text = day
        if "time" in kinds and (not beside or day.endswith(" 00:00:00") or ":" not in day):
            text = f"{day.removesuffix(' 00:00:00')} {row[1][columns[kinds.index('time')]]}"
        if (found := stamp(text)) is None:
            raise InputError(
                f'{table.place}: line {row[0]}: the time is "{text[:60]}"; write it like 2025-06-14 09:30:00'
            )
        if ":" not in text:
            within = sum(number.get(part, 0) * headings.SECONDS_IN[part] for part in _CALENDAR[3:])
            found = replace(found, seconds=found.seconds + within)
        stamps.append(found)
    try:
        return stamped(stamps, event.day_first, event.time_zone, str(event.start or ""))
    except InputError as error:
        raise InputError(f"{table.place}: {error}") from None


def _load_column(event: LoadProfile, table: Table, choices: list[int]) -> int:
    others = {table.columns[index]: index for index in choices}
    names = [table.header[index] for index in choices]
    if not names:
        raise InputError(
            f"{table.place}: no column beside the time holds numbers; write the load with no unit"
        )
    if event.column is None and len(others) > 1:
        raise InputError(f"{table.place}: it has several columns; set the event's column to one of {names}")
    if event.column is not None and heading(event.column) not in others:
        raise InputError(
            f'{table.place}: it has no column of numbers "{event.column}"; {suggest(event.column, names)}'
        )
    return others[heading(event.column or names[0])]


def _units(table: Table, value: int, above: tuple[Row, ...], under: str) -> tuple[str, set[str] | None]:
    """A column's name and units: from its heading and under it, from a column of units, or from a title."""
    name = table.header[value]
    units, shows = headings.load_units(name), headings.may_name_a_unit(name)
    if not _NO_UNITS.issuperset(headings.words(under)):
        name, shows = f"{name} ({under})", True
        units = headings.load_units(f"({under})") or units
    for index, column in enumerate(table.columns):
        if index == value:
            continue
        some = table.rows[:: max(len(table.rows) // 5000, 1)]
        texts = {str(cells[index]) for _, cells in some if not is_blank(cells[index])}
        labelled = not _UNIT_HEADINGS.isdisjoint(column.split("_"))
        if labelled or (len(texts) == 1 and not any(map(str.isdigit, "".join(texts)))):
            texts = {str(cells[index]) for _, cells in table.rows if not is_blank(cells[index])}
            found = {unit for text in texts for unit in headings.load_units(f"({text})")}
            if found and (labelled or not units):
                name, units = f"{name} ({', '.join(sorted(texts)[:3])})", units | found
            shows |= labelled and not any(map(is_number, texts))
    if not units and not shows:
        # A size in a title, as in "500 kW pump", says nothing of the column.
        titles = " ".join(re.sub(r"\d\s*[^\W\d]+", "", " ".join(map(str, cells))) for _, cells in above)
        units, shows = headings.units_in(titles), not _UNIT_HEADINGS.isdisjoint(headings.words(titles)[-2:-1])
    return name, None if shows and not units else units
