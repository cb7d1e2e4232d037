"""Reading tables from CSV and xlsx files, as people save them."""

import csv
import io
import itertools
import math
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import read_bytes, read_text

MOST_TABLE_BYTES = 50_000_000
MOST_CELLS = 5_000_000
WORKBOOKS = (".xlsx", ".xlsm")
TABLES = (".csv", ".tsv", ".txt", *WORKBOOKS)

Cell = str | float
"""Text with no space around it, or a number that a workbook holds as one."""
Row = tuple[int, tuple[Cell, ...]]
"""The number of a line in the file, and its cells."""
IsHeader = Callable[[list[str]], bool]

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMENTS = ("#", "//", "%", "!")
_BLANKS = {"", "-", "--", "–", "—", "n/a", "n.a.", "na", "#n/a", "nan", "<na>", "null", "none", "?"}
# Between spaces a cell is a quotation, a date with its time, or a word with any unit in brackets after it.
_SPACED = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+(?: [(\[][^)\]]*[)\]])?)')
# Tabs and semicolons go with either decimal mark.
_USUAL_MARKS = {",": ".", "": ".", " ": "."}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}


def heading(cell: Cell) -> str:
    """A column's name whatever its case and punctuation: "Rating (kVA)" is rating_kva."""
    text = unicodedata.normalize("NFKC", str(cell)).casefold().replace("p.u.", "pu").replace("%", " percent")
    text = text.replace("ω", "ohm").replace("μ", "u")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def _figures(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _parsed(text: str, mark: str) -> float | None:
    """The number that `text` spells where `mark` is the decimal mark."""
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+\-{mark}]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return isinstance(cell, float) or any(_parsed(_figures(cell), mark) is not None for mark in ".,")


def is_blank(cell: Cell) -> bool:
    """Whether a cell is empty, or holds what people and programs write for no value."""
    return isinstance(cell, str) and cell.lower() in _BLANKS


@dataclass(frozen=True)
class Table:
    """The rows under one header, each as wide as the header. `place` names the file and the sheet."""

    place: str
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    delimiter: str
    """What sets its columns apart, which is empty in a workbook."""
    labels: frozenset[int] = frozenset()
    """The columns of names and remarks, which say nothing of how numbers are written."""
    marks_beside: frozenset[tuple[str, str]] = frozenset()
    """The delimiter and the decimal mark of the tables that it belongs with."""

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The `heading` of each column."""
        return tuple(map(heading, self.header))

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that cells show beyond doubt."""
        texts = (
            _figures(cell)
            for _, cells in self.rows
            for index, cell in enumerate(cells)
            if isinstance(cell, str) and index not in self.labels
        )
        shown = ([mark for mark in ".," if _parsed(text, mark) is not None] for text in texts)
        return {marks[0] for marks in shown if len(marks) == 1}

    def _marks_for(self, text: str) -> set[str]:
        """The decimal marks that 1,234 or 1.234 may have. A file saved another way can only add doubt."""
        if self._marks:
            return self._marks
        marks = {mark for delimiter, mark in self.marks_beside if delimiter == self.delimiter}
        if _USUAL_MARKS.get(self.delimiter) == text[-4]:
            marks.add(text[-4])
        return marks and marks | {mark for _, mark in self.marks_beside}

    def number(self, row: Row, column: int) -> float:
        """A cell as a finite number. 1,234 and 1.234 are read as the table's other numbers are written."""
        line, cells = row
        cell = cells[column]
        if isinstance(cell, float):
            return cell
        text = _figures(cell)
        if self.columns[column].endswith("percent"):
            text = text.removesuffix("%").rstrip()
        value = _parsed(text, ".")
        if _EITHER.fullmatch(text):
            marks = self._marks_for(text)
            if len(marks) != 1:
                raise InputError(
                    f'{self.place}: line {line}: {self.header[column]} is "{cell}", which may mean '
                    f"{text[:-4]}.{text[-3:]} or {text[:-4]}{text[-3:]}; write it with no thousands mark, "
                    "or with a fourth decimal"
                )
            value = _parsed(text, *marks)
        elif value is None:
            value = _parsed(text, ",")
        if value is None or not math.isfinite(value):
            shown = f'"{cell[:60]}"' if cell else "empty"
            raise InputError(f"{self.place}: line {line}: {self.header[column]} is {shown}; write a number")
        return value


def pooled(tables: list[Table]) -> list[Table]:
    """Tables that belong together, where one that shows no decimal mark takes that of the others."""
    marks = frozenset((table.delimiter, mark) for table in tables for mark in table._marks)
    return [replace(table, marks_beside=marks) for table in tables]


@dataclass(frozen=True)
class Sheet:
    """The rows of a CSV file or of a workbook's sheet that hold anything. A hidden sheet has none."""

    place: str
    rows: tuple[Row, ...]
    delimiter: str = ""
    title: str = ""
    hidden: bool = False

    def table(self, header: Row, rows: tuple[Row, ...]) -> Table:
        """The table of some rows. A value under no header is refused, since it may be misplaced."""
        names = tuple(map(str, header[1]))
        named = [index for index, name in enumerate(names) if name]
        headings = [heading(names[index]) for index in named]
        if len(set(headings)) < len(headings):
            twice = next(name for name in headings if headings.count(name) > 1)
            raise InputError(f'{self.place}: line {header[0]}: two columns are "{twice}"; take one out')
        kept = []
        for line, cells in rows:
            first = next(cell for cell in cells if cell != "")
            if isinstance(first, str) and first.startswith(_COMMENTS):
                if _is_title(cells):
                    continue
                raise InputError(
                    f'{self.place}: line {line}: the row begins with "{first[:60]}", so it may be data or a '
                    "comment; take out the row, or the sign at its start"
                )
            if self.delimiter == " " and len(cells) != len(names):
                raise InputError(
                    f"{self.place}: line {line}: it has {len(cells)} values under {len(names)} headings; "
                    "write - for a blank value, or put commas between the columns"
                )
            cells += ("",) * (len(names) - len(cells))
            if len(cells) > len(named):
                stray = [cell for index, cell in enumerate(cells) if cell != "" and index not in named]
                if stray:
                    raise InputError(
                        f'{self.place}: line {line}: "{str(stray[0])[:60]}" is in a column with no name; '
                        "name the column, and with decimal commas put semicolons between the columns"
                    )
                cells = tuple(cells[index] for index in named)
            kept.append((line, cells))
        return Table(self.place, tuple(names[index] for index in named), tuple(kept), self.delimiter)

    def tables(self, is_header: IsHeader) -> list[Table]:
        """One table for each row whose headings `is_header` accepts. A title before a header is left out."""
        starts = [i for i, (_, cells) in enumerate(self.rows) if is_header(list(map(heading, cells)))]
        tables = []
        for start, end in itertools.pairwise([*starts, len(self.rows)]):
            while start + 1 < end < len(self.rows) and _is_title(self.rows[end - 1][1]):
                end -= 1
            tables.append(self.table(self.rows[start], self.rows[start + 1 : end]))
        return tables


def _is_title(cells: tuple[Cell, ...]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return len(filled) == 1 and not is_number(filled[0])


def read_sheets(path: Path) -> list[Sheet]:
    """The sheets of an xlsx workbook, or the one sheet of a file with commas, semicolons, tabs or spaces."""
    if path.suffix.lower() in WORKBOOKS:
        return _workbook(path)
    text = read_text(path, MOST_TABLE_BYTES)
    declared = re.match(r'"?sep=([^"\n])"?\n', text, re.IGNORECASE)
    try:
        if declared:
            text, delimiter = text[declared.end() - 1 :], declared[1]
        else:
            delimiter = max("\t;|,", key=lambda sign: _lines_split_by(sign, text))
            delimiter = " " if delimiter == "," and _is_spaced(text) else delimiter
        records = _spaced_records(text) if delimiter == " " else _records(text, delimiter, strict=True)
        rows = tuple(itertools.islice(records, MOST_CELLS + 1))
    except csv.Error as error:
        raise InputError(f"{path}: this is not a valid CSV file ({error}); check its quotes") from error
    if sum(len(cells) for _, cells in rows) > MOST_CELLS:
        raise InputError(f"{path}: the table has more than the limit of {MOST_CELLS:,} cells")
    return [Sheet(str(path), rows, delimiter)]


def _records(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    # Space after a closing quote is harmless, but the strict reader refuses it.
    text = re.sub(f'" +(?=[{re.escape(delimiter)}\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    for record in reader:
        cells = tuple(map(_trimmed, record))
        if any(cells):
            yield reader.line_num, cells


def _spaced_cells(line: str) -> tuple[str, ...]:
    return tuple(_trimmed(quoted or plain) for quoted, plain in _SPACED.findall(line))


def _is_spaced(text: str) -> bool:
    """Whether spaces set the columns apart. Any comma in the data must then be a decimal mark."""
    lines = [line for line in text[:100_000].split("\n")[:200] if line.strip()]
    data = [cells for cells in map(_spaced_cells, lines) if len(cells) > 1 and is_number(cells[-1])]
    if 2 * len(data) < len(lines):
        return False
    if not any("," in cell for cells in data for cell in cells):
        return True
    head = _spaced_cells(lines[0])
    headed = len(head) == len(data[0]) and "," not in lines[0] and not any(map(is_number, head))
    return headed and all(is_number(cell) for cells in data for cell in cells if "," in cell)


def _spaced_records(text: str) -> Iterator[Row]:
    lines = text.split("\n")
    width = Counter(len(_spaced_cells(line)) for line in lines[:200] if line.strip()).most_common(1)
    for number, line in enumerate(lines, 1):
        cells = _spaced_cells(line)
        if cells and not any(map(is_number, cells)):
            # NumPy writes its header after a #, and headings of several words stand further apart.
            bare = line.strip().lstrip("#%").strip()
            forms = (_spaced_cells(bare), tuple(re.split(r"\s{2,}", bare)))
            cells = next((form for form in forms if len(form) == width[0][0]), cells)
        if cells:
            yield (
                number,
                (line.strip(),) if line.lstrip().startswith(_COMMENTS) and cells[0][:1] in "#%/!" else cells,
            )


def _trimmed(text: str) -> str:
    return text.strip().strip("\ufeff\u200b").strip()


def _lines_split_by(delimiter: str, text: str) -> bool:
    """Whether most lines hold the delimiter. The comma is tried last, since it may be a decimal mark."""
    widths = [len(cells) for _, cells in itertools.islice(_records(text[:100_000], delimiter, False), 200)]
    return delimiter == "," or 2 * sum(width > 1 for width in widths) >= max(len(widths), 3)


def _workbook(path: Path) -> list[Sheet]:
    try:
        import openpyxl
    except ImportError as error:
        raise InputError(
            f"{path}: reading xlsx needs a library; run: pip install openpyxl, or save it as CSV"
        ) from error
    content = read_bytes(path, MOST_TABLE_BYTES)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MOST_TABLE_BYTES:
                raise InputError(f"{path}: it unpacks to more than {4 * MOST_TABLE_BYTES / 1e6:g} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed).worksheets
                for computed in (True, False)
            )
            return [_sheet(f'{path}: sheet "{v.title}"', v, f) for v, f in zip(values, formulas, strict=True)]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path}: this is not a valid xlsx workbook ({error}); save it again") from error


def _sheet(place: str, values: Any, formulas: Any) -> Sheet:
    if values.sheet_state != "visible":
        return Sheet(place, (), title=values.title, hidden=True)
    # Some programs state a wrong size, which would cut the sheet short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows, count = [], 0
    for line, (computed, typed) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        count += len(computed) + 1
        if count > MOST_CELLS:
            raise InputError(f"{place}: the sheet has more than the limit of {MOST_CELLS:,} cells")
        for cell, formula in zip(computed, typed, strict=True):
            if cell.value is None and formula.data_type == "f" and cell.data_type != "str":
                raise InputError(
                    f"{place}: cell {formula.coordinate} is a formula with no stored result; "
                    "open the workbook in a spreadsheet program and save it"
                )
        cells = tuple(map(_cell, computed))
        if any(cell != "" for cell in cells):
            rows.append((line, cells))
    return Sheet(place, tuple(rows), title=values.title)


def _cell(cell: Any) -> Cell:
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else _trimmed(str(cell.value))
    # A cell that shows 5% holds 0.05.
    percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    return f"{100 * cell.value:.10f}%" if percent else float(cell.value)
