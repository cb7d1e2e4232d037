"""Reading a grid from tables of sources, lines and loads, whose columns are the keys of a case."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from ..reading.table import Row, Sheet, Table, heading, is_number, pooled, read_sheets
from ..schema.elements import ACTIVE, REACTIVE, Line, Transformer
from ..schema.network import ImportedGrid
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
_UNIT = re.compile(
    r"((?:[pnumkg]|micro|milli|kilo|mega)?(ohm|w|watt|va|var|v|volt|a|s|f|h|m)s?|mi|miles?|ft|feet|hp|pu|percent"
    r"|deg|rad|min)(_(per_)?(k?m|mi|mile|k?ft|s|min))?"
)


def table_files(path: Path) -> list[Path]:
    """The tables in a folder, or a file and those whose names differ from it only by their subject.

    Beside north_lines.csv, these are north_sources.csv, north_loads.csv and so on. A folder with one table
    of each subject is one grid, whatever else their names say.
    """
    if not path.is_dir() and (not path.exists() or _subject(path.stem) is None):
        return [path]
    files = [file for file in _beside(path) if _subject(file.stem)]
    family = [file for file in files if _family(file) == _family(path)] or [path]
    files = [file for file in files if "profile" not in heading(file.stem) or file == path]
    one_of_each = len({_subject(file.stem) for file in files}) == len(files)
    if not path.is_dir():
        # A name such as 33-bus.csv is more likely that of a whole grid.
        whole = family == [path] and _subject(path.stem) == "bus"
        return files if one_of_each and path in files and not whole else family
    if not files:
        raise InputError(f"{path}: the folder has no tables named like sources.csv, lines.csv and loads.csv")
    copies = len({heading(file.stem) for file in files}) < len(files)
    if not one_of_each and (copies or len({_family(file)[0] for file in files}) > 1):
        raise InputError(f"{path}: the folder has the tables of several grids; name one of its files")
    return files


def tables_left_out(path: Path, files: tuple[Path, ...]) -> tuple[str, ...]:
    """The names of the tables beside `files` that might be thought part of the grid."""
    if not path.is_dir() and _subject(path.stem) is None:
        return ()
    return tuple(file.name for file in _beside(path) if file not in files)


def _beside(path: Path) -> list[Path]:
    folder = path if path.is_dir() else path.parent
    try:
        files = sorted(file for file in folder.iterdir() if file.suffix.lower() in TABLES and file.is_file())
    except OSError as error:
        raise InputError(f"{folder}: cannot list the folder ({error.strerror}); check its rights") from error
    return [file for file in files if not file.name.startswith(("~$", "."))]


def _subject(name: str) -> str | None:
    """The section that a file's or a sheet's name speaks of. "33-bus loads" is about loads."""
    sections = [_WORDS[word] for word in heading(name).split("_") if word in _WORDS]
    return next((section for section in reversed(sections) if section != "bus"), "bus" if sections else None)


def _family(file: Path) -> tuple[tuple[str, ...], str]:
    """What is left of a name without its subject."""
    words = heading(file.stem).split("_")
    return tuple(word for word in words if word not in _WORDS), file.suffix.lower()


def read_tables(path: Path, files: tuple[Path, ...], left_out: tuple[str, ...]) -> ImportedGrid:
    """The grid in some files. A sheet may hold several tables, one under another."""
    draft = Draft(str(path), closed=False)
    voltages: dict[str, tuple[float, str]] = {}
    found = [(file, *each) for file in files for each in _tables_in(file, draft)]
    givers: dict[str, Path] = {}
    for (file, _, section), table in zip(found, pooled([table for _, table, _ in found]), strict=True):
        if _family(other := givers.setdefault(section, file))[0] != _family(file)[0]:
            raise InputError(
                f"{path}: {other.name} and {file.name} both hold {section} data, and may be of different "
                "grids; give each grid a folder of its own"
            )
        _add(draft, table, section, voltages)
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
    if left_out:
        draft.assume("These tables beside it are left out", *left_out)
    return draft.finish(None, None)


def _tables_in(file: Path, draft: Draft) -> list[tuple[Table, str]]:
    """Each table of a file, and the section that it lists."""
    sheets = read_sheets(file)
    if {"bus", "dtypes"} <= {sheet.title for sheet in sheets}:
        raise InputError(
            f"{file}: this workbook is from pandapower.to_excel, which is not read; save the network with "
            "pandapower.to_json"
        )
    if hidden := [f'"{sheet.title}"' for sheet in sheets if sheet.hidden]:
        draft.assume(f"These sheets of {file.name} are hidden, and are skipped", *hidden)
    sheets = [sheet for sheet in sheets if sheet.rows]
    found = []
    for sheet in sheets:
        tables = _tables(sheet, draft)
        if tables and sheet.title:
            draft.assume(f"These sheets of {file.name} are read", f'"{sheet.title}"')
        subject = _subject(sheet.title) or (_subject(file.stem) if len(sheets) == 1 else None)
        for table in tables:
            columns = _columns(table)
            labels = frozenset(i for i, name in enumerate(columns) if name in _LABELS + _REMARKS)
            found.append(
                (replace(table, labels=labels), _section(columns, subject if len(tables) == 1 else None))
            )
    return found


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


def _columns(table: Table) -> list[str]:
    columns = [_ALIASES.get(name, name).replace("_ohms", "_ohm") for name in table.columns]
    return [re.sub(r"(ohm|us|nf)_km$", r"\1_per_km", name) for name in columns]


def _mend(name: str, known: set[str]) -> str:
    """What to do about an unknown column. To rename one that is in another unit would misread it."""
    words = name.split("_")
    for cut in range(1, len(words)):
        quantity, unit = "_".join(words[:cut]), "_".join(words[cut:])
        forms = sorted(key for key in known if _UNIT.fullmatch(key.removeprefix(f"{quantity}_")))
        forms = [key for key in forms if key.startswith(f"{quantity}_") or (key == "kv" and unit == "v")]
        if forms and _UNIT.fullmatch(unit):
            return f"its unit is not read, so convert its values to {' or '.join(forms)}, and name it so"
    return f"{suggest(name, sorted(known))} (Values in another unit need converting too.)"


def _add(draft: Draft, table: Table, section: str, voltages: dict[str, tuple[float, str]]) -> None:
    columns = _columns(table)
    check_count(table.place, section, len(table.rows))
    if section == "bus" and "bus" in columns:
        columns = [{"bus": "name", "name": "note"}.get(name, name) for name in columns]
    known = _keys(section) | ({"kv"} if section == "line" else set())
    for name, typed in zip(columns, table.header, strict=True):
        if name not in known and name not in _REMARKS:
            raise InputError(
                f'{table.place}: "{typed}" is not a known column in a table of {section} data; '
                f"{_mend(name, known)}"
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
        _note_zeros(draft, section, keys)
        if kv is None:
            continue
        for end in (keys["from"], keys["to"]):
            if voltages.setdefault(end, (kv, place))[0] != kv:
                raise InputError(f"{place}: kv is {kv:g}, unlike another line at bus {end}; make them agree")


def _note_zeros(draft: Draft, section: str, keys: dict[str, Any]) -> None:
    if section == "load":
        for what, forms in (("active", ACTIVE), ("reactive", (*REACTIVE, "power_factor"))):
            if keys.keys().isdisjoint(forms):
                draft.assume(
                    f"No {what} power is given for the loads at these buses, so it is 0", keys["bus"]
                )
    elif "from" in keys and keys.keys().isdisjoint(Line.RESISTANCE + Transformer.RESISTANCE):
        draft.assume(
            f"No resistance is given for these {section}s, so it is 0", f"{keys['from']}–{keys['to']}"
        )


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
