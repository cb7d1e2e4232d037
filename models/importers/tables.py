"""Reading a grid from tables of sources, lines and loads, whose columns are the keys of a case."""

import re
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from ..schema.elements import ACTIVE, Line, Transformer
from ..schema.network import ImportedGrid
from ..table import Row, Sheet, Table, heading, is_number, read_sheets
from . import TABLES
from .draft import SECTIONS, Draft, check_count

_WORDS = {
    **dict.fromkeys(("source", "sources", "generator", "generators"), "source"),
    **dict.fromkeys(("line", "lines", "branch", "branches"), "line"),
    **dict.fromkeys(("transformer", "transformers"), "transformer"),
    **dict.fromkeys(("load", "loads"), "load"),
    **dict.fromkeys(("shunt", "shunts"), "shunt"),
    **dict.fromkeys(("bus", "buses"), "bus"),
}
_ALIASES = {
    **dict.fromkeys(("from_bus", "from_node"), "from"),
    **dict.fromkeys(("to_bus", "to_node"), "to"),
    **dict.fromkeys(("node", "bus_id", "bus_number"), "bus"),
    **dict.fromkeys(("voltage_kv", "vn_kv", "base_kv"), "kv"),
    **{"type": "kind", "id": "name", "status": "in_service", "pf": "power_factor", "cos_phi": "power_factor"},
}
_REMARKS = ("name", "note", "notes", "comment", "comments", "remark", "remarks", "description")
_LABELS = ("name", "bus", "from", "to", "circuit", "same_as")
_CHOICES = ("kind", "model", "open_at")
_FLAGS = ("in_service", "slack", "controllable")
_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "1", "on", "closed"), True),
    **dict.fromkeys(("false", "no", "n", "0", "off", "open"), False),
}


def table_files(path: Path) -> list[Path]:
    """The tables in a folder, or a file and those whose names differ from it only by their subject.

    Beside north_lines.csv, these are north_sources.csv, north_loads.csv and so on.
    """
    folder = path if path.is_dir() else path.parent
    if not path.is_dir() and (not path.exists() or _subject(path.stem) is None):
        return [path]
    try:
        beside = sorted(file for file in folder.iterdir() if file.suffix.lower() in TABLES and file.is_file())
    except OSError as error:
        raise InputError(f"{folder}: cannot list the folder ({error.strerror}); check its rights") from error
    files = [file for file in beside if _subject(file.stem) and not file.name.startswith(("~$", "."))]
    if not path.is_dir():
        return [file for file in files if _family(file) == _family(path)] or [path]
    if not files:
        raise InputError(f"{path}: the folder has no tables named like sources.csv, lines.csv and loads.csv")
    if len({_family(file)[0] for file in files}) > 1:
        raise InputError(f"{path}: the folder has the tables of several grids; name one of its files")
    return files


def _subject(name: str) -> str | None:
    """The section that a file's or a sheet's name speaks of. "33-bus loads" is about loads."""
    sections = [_WORDS[word] for word in heading(name).split("_") if word in _WORDS]
    return next((section for section in reversed(sections) if section != "bus"), "bus" if sections else None)


def _family(file: Path) -> tuple[tuple[str, ...], str]:
    """What is left of a name without its subject."""
    words = heading(file.stem).split("_")
    return tuple(word for word in words if word not in _WORDS), file.suffix.lower()


def read_tables(path: Path, files: tuple[Path, ...]) -> ImportedGrid:
    """The grid in some files. A sheet may hold several tables, one under another."""
    draft = Draft(str(path), closed=False)
    voltages: dict[str, tuple[float, str]] = {}
    for file in files:
        sheets = [sheet for sheet in read_sheets(file) if sheet.rows]
        for sheet in sheets:
            tables = _tables(sheet, draft)
            subject = _subject(sheet.place.removeprefix(str(file))) or (
                len(sheets) == 1 and _subject(file.stem)
            )
            for table in tables:
                _add(draft, table, (subject or None) if len(tables) == 1 else None, voltages)
    if not any(draft.entries.values()):
        raise InputError(f'{path}: it has no table of a grid; give headers such as "name, bus, kind"')
    stated = {bus.name: bus.kv for bus in draft.entries["bus"]}
    for name, (kv, place) in voltages.items():
        if stated.get(name, kv) != kv:
            raise InputError(
                f"{place}: kv is {kv:g}, unlike that of bus {name} in its table; make them agree"
            )
        if name not in stated:
            draft.add("bus", place, {"name": name, "kv": kv})
    if len(files) > 1:
        draft.assume("The grid is that of these tables", *(file.name for file in files))
    return draft.finish(None, None)


def _is_header(headings: list[str]) -> bool:
    keys = {_ALIASES.get(name, name) for name in headings if name}
    return len(keys) > 1 and ("bus" in keys or {"from", "to"} <= keys or {"name", "kv"} <= keys)


def _tables(sheet: Sheet, draft: Draft) -> list[Table]:
    """The tables of a sheet. Numbers above the first header are data that would be lost, and not a title."""
    for line, cells in sheet.rows:
        if _is_header(list(map(heading, cells))):
            return sheet.tables(_is_header)
        if sum(map(is_number, cells)) > 1:
            raise InputError(
                f"{sheet.place}: line {line}: these numbers are under no header; a header needs a column "
                '"bus", or the columns "from" and "to"'
            )
    if _subject(sheet.place.rpartition("/")[2]):
        raise InputError(
            f'{sheet.place}: no header has a column "bus", or the columns "from" and "to"; add one'
        )
    draft.assume("No table is found in", re.split(r"[/\\]", sheet.place)[-1])
    return []


def _keys(section: str) -> set[str]:
    fields = SECTIONS[section].model_fields
    return {field.alias or name for name, field in fields.items() if not name.endswith("shunt_pu")}


def _section(columns: list[str], subject: str | None) -> str:
    """What a table lists: what its name says, or else the section that knows most of its columns."""
    choices = ["line", "transformer"] if "from" in columns else ["load", "source", "shunt", "bus"]
    if subject in choices and subject != "bus":
        return subject
    known = {section: _keys(section) | {"bus", *_REMARKS} for section in choices}
    return max(choices, key=lambda section: len(known[section].intersection(columns)))


def _add(draft: Draft, table: Table, subject: str | None, voltages: dict[str, tuple[float, str]]) -> None:
    columns = [_ALIASES.get(name, name).replace("_ohms", "_ohm") for name in table.columns]
    columns = [re.sub(r"(ohm|us|nf)_km$", r"\1_per_km", name) for name in columns]
    section = _section(columns, subject)
    check_count(table.place, section, len(table.rows))
    if section == "bus" and "bus" in columns:
        columns = [{"bus": "name", "name": "note"}.get(name, name) for name in columns]
    known = _keys(section) | ({"kv"} if section == "line" else set())
    for name, typed in zip(columns, table.header, strict=True):
        if name not in known and name not in _REMARKS:
            raise InputError(
                f'{table.place}: "{typed}" is not a known column in a table of {section} data; '
                f"{suggest(name, sorted(known))}"
            )
        if name in known and columns.count(name) > 1:
            raise InputError(f'{table.place}: two columns give "{name}"; take one out')
    for row in table.rows:
        place = f"{table.place}: line {row[0]}"
        keys = {
            name: _value(table, row, index, name)
            for index, name in enumerate(columns)
            if name in known and row[1][index] != ""
        }
        _refuse_slips(section, columns, row, keys, place)
        kv = keys.pop("kv", None) if section == "line" else None
        if section == "source":
            keys.setdefault("name", f"bus{keys.get('bus', '')}")
            for key in ("bus", "kind"):
                if key not in keys:
                    raise InputError(f"{place}: the source has no {key}; add it")
        draft.add(section, place, keys)
        if kv is None:
            continue
        for end in (keys["from"], keys["to"]):
            if voltages.setdefault(end, (kv, place))[0] != kv:
                raise InputError(f"{place}: kv is {kv:g}, unlike another line at bus {end}; make them agree")


def _refuse_slips(section: str, columns: list[str], row: Row, keys: dict[str, Any], place: str) -> None:
    """What a case would accept, but in a table is more likely an oversight."""
    if heading(row[1][0]) in ("total", "totals", "sum", "subtotal", "grand_total"):
        raise InputError(f"{place}: a row of totals would count everything twice; take it out")
    forms = {"load": ACTIVE, "line": Line.RESISTANCE, "transformer": Transformer.RESISTANCE}.get(section, ())
    if (empty := [name for name in forms if name in columns]) and keys.keys().isdisjoint(forms):
        raise InputError(f"{place}: {empty[0]} is empty; write a number, or 0")
    if section in ("line", "transformer") and keys.get("r_pu", 0) < 0:
        raise InputError(f"{place}: r_pu is {keys['r_pu']:g}; it must be at least 0")


def _value(table: Table, row: Row, index: int, name: str) -> Any:
    cell = row[1][index]
    # A spreadsheet may turn bus 7 into 7.0.
    text = re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", str(cell))
    if name in _LABELS:
        return text
    if name in _CHOICES:
        return text.casefold()
    if name not in _FLAGS:
        return table.number(row, index)
    if text.casefold() not in _TRUTH:
        raise InputError(
            f'{table.place}: line {row[0]}: {table.header[index]} is "{text}"; write true or false'
        )
    return _TRUTH[text.casefold()]
