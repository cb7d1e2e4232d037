"""Reading a grid from tables of sources, lines and loads, whose columns are the keys of a case."""

import itertools
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from ..errors import InputError
from ..reading.table import TABLES, Cell, Row, Sheet, Table, heading, is_blank, is_number, pooled, read_sheets
from ..schema.elements import ACTIVE, REACTIVE, Line, Transformer
from ..schema.network import ImportedGrid
from ..schema.sources import SourceKind
from .draft import Draft, check_count
from .table_columns import REMARKS, complaint, is_electrical, is_units_row, key, keys_of

_WORDS = {
    **dict.fromkeys(("source", "sources", "generator", "generators"), "source"),
    **dict.fromkeys(("line", "lines", "branch", "branches"), "line"),
    **dict.fromkeys(("transformer", "transformers"), "transformer"),
    **dict.fromkeys(("load", "loads"), "load"),
    **dict.fromkeys(("shunt", "shunts"), "shunt"),
    **dict.fromkeys(("bus", "buses"), "bus"),
}
_POWERS = (*ACTIVE, *REACTIVE, "power_factor")
_LABELS = ("name", "bus", "from", "to", "circuit", "same_as")
_CHOICES = ("kind", "model", "open_at")
_FLAGS = ("in_service", "slack", "controllable")
_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "1", "on", "closed"), True),
    **dict.fromkeys(("false", "no", "n", "0", "off", "open"), False),
}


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
    sections = {
        (section, not set(_POWERS).isdisjoint(_columns(table, section))) for _, table, section in found
    }
    if ("line", True) in sections and sections & {("load", True), ("bus", True)}:
        raise InputError(
            f"{path}: the lines have powers, which may be loads or flows, and another table has loads; take "
            "the powers out of the table of lines, or move them to that of loads"
        )
    if not any(draft.entries.values()):
        raise InputError(f'{path}: it has no table of a grid; give headers such as "name, bus, kind"')
    for index, bus in enumerate(draft.entries["bus"]):
        if bus.kv is None and bus.name in voltages:
            draft.entries["bus"][index] = bus.model_copy(update={"kv": voltages[bus.name][0]})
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
        tables = _tables(_tidied(sheet), draft)
        if tables and sheet.title:
            draft.assume(f"These sheets of {file.name} are read", f'"{sheet.title}"')
        subject = _subject(sheet.title) or (_subject(file.stem) if len(sheets) == 1 else None)
        for table in tables:
            section = _section(table, subject if len(tables) == 1 else None)
            numeric = _known(section) - {*_LABELS}
            labels = frozenset(i for i, name in enumerate(_columns(table, section)) if name not in numeric)
            found.append((replace(table, labels=labels), section))
    return found


def _is_header(headings: list[str]) -> bool:
    keys = {key(name) for name in headings if name}
    # Rows of data hold numbers, and may well name a bus "Bus 1" or "Node".
    strict = {"bus", "node", "bus_id", "bus_number", "from", "from_bus", "from_node", "name", "id"}
    if strict.isdisjoint(headings) and any(name.replace("_", "").isdigit() for name in headings):
        return False
    return len(keys) > 1 and ("bus" in keys or {"from", "to"} <= keys or {"name", "kv"} <= keys)


def _tidied(sheet: Sheet) -> Sheet:
    """The sheet with each row of units joined to its header, and a name for the index that pandas writes."""
    rows: list[Row] = []
    headed = False
    for number, (line, cells) in enumerate(sheet.rows):
        if all(map(is_blank, cells)):
            continue
        if headed and is_units_row(cells):
            units = ("" if is_blank(cell) or heading(cell) in ("", "no") else f" ({cell})" for cell in cells)
            names = itertools.zip_longest(rows[-1][1], units, fillvalue="")
            rows[-1], headed = (rows[-1][0], tuple(f"{name}{unit}".strip() for name, unit in names)), False
            continue
        headed = not any(map(is_number, cells)) and _is_header(list(map(heading, cells)))
        if headed and cells[0] == "":
            firsts = [re.sub(r"\.0$", "", str(row[0])) for _, row in sheet.rows[number + 1 : number + 3]]
            cells = ("index", *cells[1:]) if any(map(str.isdigit, firsts)) else cells
        rows.append((line, cells))
    return replace(sheet, rows=tuple(rows))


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


def _known(section: str) -> set[str]:
    """Tables of lines and of buses may hold loads, and those of lines and of loads their buses' voltage."""
    extra = {"line": {"kv", *_POWERS}, "bus": {*_POWERS}, "load": {"kv"}}
    return keys_of(section) | extra.get(section, set())


def _section(table: Table, subject: str | None) -> str:
    """What a table lists: what its name says, or else the section that knows most of its columns."""
    columns = [key(name) for name in table.columns]
    choices = ["line", "transformer"] if "from" in columns else ["load", "source", "shunt", "bus"]
    if subject in choices and subject != "bus":
        return subject
    # The type of a bus or of a load does not make it a source.
    kinds = {str(cells[columns.index("kind")]).casefold() for _, cells in table.rows if "kind" in columns}
    columns = [name for name in columns if name != "kind" or not kinds.isdisjoint(get_args(SourceKind))]
    known = {section: keys_of(section) | {"bus", *REMARKS} for section in choices}
    section = max(choices, key=lambda section: len(known[section].intersection(columns)))
    if (
        section == "load"
        and (subject == "bus" or "kv" in columns)
        and {"model", "in_service"}.isdisjoint(columns)
    ):
        buses = [cells[columns.index("bus" if "bus" in columns else "name")] for _, cells in table.rows]
        return (
            "bus"
            if len(set(buses)) == len(buses) and ("kv" in columns or _has_blank_load(table))
            else section
        )
    return section


def _has_blank_load(table: Table) -> bool:
    columns = [index for index, name in enumerate(_columns(table, "load")) if name in _POWERS]
    return any(all(is_blank(cells[index]) for index in columns) for _, cells in table.rows)


def _columns(table: Table, section: str) -> list[str]:
    """The key of each column. A heading that is a key outranks another that might mean it."""
    known = _known(section)
    columns = [name if name in known else key(name, section) for name in table.columns]
    if section == "bus" and "bus" in columns:
        return [{"bus": "name", "name": "note"}.get(name, name) for name in columns]
    return columns


def _check_columns(draft: Draft, table: Table, section: str, columns: list[str]) -> None:
    known = _known(section)
    for name, typed in zip(columns, table.header, strict=True):
        if name in known and columns.count(name) > 1:
            raise InputError(f'{table.place}: two columns give "{name}"; take one out')
        if name in known or name in REMARKS:
            continue
        if mend := complaint(name, section, known, columns):
            raise InputError(
                f'{table.place}: "{typed}" is not a known column in a table of {section} data; {mend}'
            )
        say = draft.caution if is_electrical(name) and not name.startswith("rating") else draft.assume
        say(f"These columns of the {section} data are not known, and are passed over", f'"{typed[:60]}"')


def _add(draft: Draft, table: Table, section: str, voltages: dict[str, tuple[float, str]]) -> None:
    columns, known = _columns(table, section), _known(section)
    check_count(table.place, section, len(table.rows))
    _check_columns(draft, table, section, columns)
    for row in table.rows:
        place = f"{table.place}: line {row[0]}"
        keys = {
            name: _value(table, row, index, name)
            for index, name in enumerate(columns)
            if name in known and not _is_absent(row[1][index], name)
        }
        _refuse_slips(section, columns, row, keys, place)
        kv = keys.pop("kv", None) if section in ("line", "load") else None
        load = {name: keys.pop(name) for name in _POWERS if name in keys and section in ("line", "bus")}
        if section == "source":
            keys.setdefault("name", f"bus{keys.get('bus', '')}")
            for name in ("bus", "kind"):
                if name not in keys:
                    raise InputError(f"{place}: the source has no {name}; add it")
        draft.add(section, place, keys)
        _note_zeros(draft, section, keys)
        if any(value for name, value in load.items() if name != "power_factor"):
            load["bus"] = keys["to" if section == "line" else "name"]
            _refuse_slips("load", columns, row, load, place)
            draft.add("load", place, load)
            _note_zeros(draft, "load", load)
            if section == "line":
                draft.assume("The power beside each line is a load at its second bus")
        if kv is None:
            continue
        for end in (keys[name] for name in ("from", "to", "bus") if name in keys):
            if voltages.setdefault(end, (kv, place))[0] != kv:
                raise InputError(f"{place}: kv is {kv:g}, unlike another line at bus {end}; make them agree")


def _is_absent(cell: Cell, name: str) -> bool:
    """A bus or a source may be called NA or None."""
    return is_blank(cell) and not (name in _LABELS and str(cell).isalpha())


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
    if heading(next(cell for cell in row[1] if cell != "")) in (
        "total",
        "totals",
        "sum",
        "subtotal",
        "grand_total",
    ):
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
