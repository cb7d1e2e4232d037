"""The records and sections of PSS/E's text files."""

import itertools
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..reading.text import read_text
from .draft import MOST_GRID_BYTES

VERSIONS = range(32, 36)
# The sections in their order, each with the words by which the comment on a closing 0 may announce it.
_SECTIONS = {
    "bus": "bus",
    "load": "load",
    "fixed shunt": "fixed (bus )?shunt",
    "generator": "generator",
    "branch": "(non-?transformer )?branch",
    "switching device": "system switching",
    "transformer": "transformer(?! imp)",
    "area": "area",
    "two-terminal DC line": "two.terminal",
    "VSC DC line": "vsc|voltage source",
    "impedance correction": "(transformer )?impedance",
    "multi-terminal DC line": "multi.terminal",
    "multi-section line": "multi.section",
    "zone": "zone",
    "inter-area transfer": "inter.area",
    "owner": "owner",
    "FACTS device": "facts",
    "switched shunt": "switched shunt",
    "GNE device": "gne",
    "induction machine": "induction",
    "substation": "substation",
}
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/'"]+)|(?=,))\s*,?""")
_REAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_SETTING = re.compile(r"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Record:
    """The fields of one record, and the text after its slash. A field left out takes its default."""

    place: str
    fields: tuple[str, ...]
    comment: str | None
    gaps: tuple[str, ...] = ()
    """What stands between each field and the next."""

    def text(self, index: int, default: str = "") -> str:
        """A field as text."""
        return (self.fields[index] if index < len(self.fields) else "") or default

    def number(self, index: int, default: float | None = None) -> float:
        """A field as a number. With no default, it must be there."""
        text = self.text(index)
        if not text and default is not None:
            return default
        value = float(text.lower().replace("d", "e")) if _REAL.fullmatch(text) else math.nan
        if not math.isfinite(value):
            shown = f'"{text[:40]}"' if text else "missing"
            raise InputError(f"{self.place}: field {index + 1} is {shown}; it must be a number")
        return value

    def code(self, index: int, name: str, allowed: range, default: int = 1) -> int:
        """A field that picks one of a few cases. A wrong one often shows that the fields have shifted."""
        value = self.number(index, default)
        if value != int(value) or int(value) not in allowed:
            raise InputError(
                f"{self.place}: {name} (field {index + 1}) is {value:g}; it must be a whole number from "
                f"{allowed[0]} to {allowed[-1]}, so check the file's version and that it has decimal points"
            )
        return int(value)

    def bus(self, index: int, default: float | None = None) -> str:
        """A bus's number as a label. A minus sign only marks the metered end."""
        value = self.number(index, default)
        if not float(value).is_integer():
            raise InputError(f"{self.place}: field {index + 1} is {value:g}; it must be a bus's number")
        return str(abs(int(value)))


def split_record(line: str, place: str) -> Record:
    """Fields are set apart by commas or blanks, and a slash outside quotes ends them."""
    fields, spans, position = [], [], 0
    while match := _FIELD.match(line, position):
        fields.append((match[1] or match[2] or match[3] or "").strip())
        position = match.end()
        spans.append(match.span(match.lastindex) if match.lastindex else (position - 1, position - 1))
    rest = line[position:].strip()
    if rest and not rest.startswith("/"):
        raise InputError(f"{place}: a quote opens and never closes")
    gaps = tuple(line[end:start] for (_, end), (start, _) in itertools.pairwise(spans))
    return Record(place, tuple(fields), rest[1:] if rest else None, gaps)


def read_raw(path: Path) -> tuple[Record, dict[str, list[Record]]]:
    """The first record of a raw file, and the records of each section."""
    lines = [
        (f"{path}: line {number}", line)
        for number, line in enumerate(read_text(path, MOST_GRID_BYTES).split("\n"), 1)
        if not line.lstrip().startswith("@!")
    ]
    first = next((index for index, (_, line) in enumerate(lines) if line.strip()), None)
    if first is None:
        raise InputError(f"{path}: the file is empty")
    head = _head(*lines[first])
    order = [name for name in _SECTIONS if name != "switching device" or head.number(2) >= 34]
    sections: dict[str, list[Record]] = defaultdict(list)
    section, awaited = "bus", 0
    for place, line in _after_titles(lines[first + 1 :]):
        if not line.strip() or (not sections["bus"] and _SETTING.match(line)):
            continue
        record = split_record(line, place)
        if not record.fields:
            continue
        if record.fields[0].upper() == "Q" and len(record.fields) == 1 and not awaited:
            return head, sections
        if record.fields[0] == "0" and not awaited:
            # Before the first bus, a 0 closes the solver's settings.
            section = _next_section(section, order, record) if sections["bus"] else "bus"
            if section == "substation":
                return head, sections
            continue
        # The later lines of a transformer may well begin with 0.
        if section == "transformer":
            awaited = awaited - 1 if awaited else 3 if record.bus(2, 0) == "0" else 4
        sections[section].append(record)
    if section not in ("GNE device", "induction machine"):
        raise InputError(
            f"{path}: it ends within its {section} data; it may be cut short, or lack its closing Q"
        )
    return head, sections


def _head(place: str, line: str) -> Record:
    head = split_record(line, place)
    if not all(_REAL.fullmatch(head.text(index, "0")) for index in range(3)) or not head.fields:
        raise InputError(
            f"{place}: a PSS/E raw file begins with a line such as 0, 100.0, 33; take out any title"
        )
    if head.number(2, 0) not in VERSIONS:
        raise InputError(
            f"{place}: the version is {head.text(2, 'not stated')}; save the case as raw version "
            f"{VERSIONS[0]} to {VERSIONS[-1]}"
        )
    if head.number(0, 0) != 0:
        raise InputError(
            f"{place}: IC is {head.text(0)}, so it holds changes to another case; save the whole case"
        )
    return head


def _after_titles(lines: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """What follows the two titles. Some programs write fewer, and some editors put blank lines between."""
    filled = [index for index, (_, line) in enumerate(lines) if line.strip()][:3]
    for index in filled:
        line = lines[index][1]
        if re.match(
            r"""\s*(\d+\s*[,\s]\s*['"][^'"]*['"]\s*[,\s]\s*[\d.]|0\s*/\s*END)""", line, re.IGNORECASE
        ):
            return lines[index:]
    return (
        lines[2:] if len(filled) < 3 or filled[0] < 2 <= filled[1] or filled[0] == 2 else lines[filled[2] :]
    )


def _next_section(section: str, order: list[str], closing: Record) -> str:
    """The section that the comment announces, since programs leave some out, or else the next in order."""
    later = order[order.index(section) + 1 :]
    for name in later:
        if re.search(rf"begin\s+(of\s+)?({_SECTIONS[name]})", closing.comment or "", re.IGNORECASE):
            return name
    return later[0]
