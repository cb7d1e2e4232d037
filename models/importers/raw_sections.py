"""The version of a PSS/E raw file, and the records of each of its sections."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..reading.text import read_text
from .draft import MOST_GRID_BYTES
from .raw import REAL, Record, split_record

VERSIONS = (23, *range(29, 37))
Sections = dict[str, list[Record]]

# The sections in their order, each with the words by which the comment on a closing 0 may announce it, and
# the versions that have it.
_ALL = range(23, 37)
_SECTIONS = (
    ("bus", "bus", _ALL),
    ("load", "load", range(29, 37)),
    ("fixed shunt", "fixed (bus )?shunt", range(31, 37)),
    ("voltage droop", "voltage droop", range(36, 37)),
    ("generator", "generator", _ALL),
    ("rating set", "switching device rating", range(36, 37)),
    ("branch", "(non-?transformer )?branch", _ALL),
    ("switching device", "system switching", range(34, 37)),
    ("transformer adjustment", "transformer adj", range(23, 24)),
    ("transformer", "transformer(?! imp)", range(29, 37)),
    ("area", "area", _ALL),
    ("two-terminal DC line", "two.terminal", _ALL),
    ("VSC DC line", "vsc|voltage source", range(29, 37)),
    ("switched shunt", "switched shunt", range(23, 31)),
    ("impedance correction", "(transformer )?impedance", _ALL),
    ("multi-terminal DC line", "multi.terminal", _ALL),
    ("multi-section line", "multi.section", _ALL),
    ("zone", "zone", _ALL),
    ("inter-area transfer", "inter.area", _ALL),
    ("owner", "owner", _ALL),
    ("FACTS device", "facts", _ALL),
    ("switched shunt", "switched shunt", range(31, 37)),
    ("GNE device", "gne", range(31, 37)),
    ("induction machine", "induction", range(31, 37)),
    ("end", "substation|load type|interface", _ALL),
)
_SETTING = re.compile(r"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING|SWDRATNAM)\b", re.IGNORECASE)
_MEND = "save the case as raw version 29 to 36"


def read_raw(path: Path) -> tuple[Record, Sections]:
    """The first record of a raw file, with the version filled in, and the records of each section."""
    lines = [
        (f"{path}: line {number}", line)
        for number, line in enumerate(read_text(path, MOST_GRID_BYTES).split("\n"), 1)
        if not line.lstrip().startswith("@!")
    ]
    first = next((index for index, (_, line) in enumerate(lines) if line.strip()), None)
    if first is None:
        raise InputError(f"{path}: the file is empty")
    head = _head(*lines[first])
    stated, version = bool(head.number(2, 0)), int(head.number(2, 0))
    order: list[tuple[str, str]] = []
    sections: Sections = defaultdict(list)
    section, awaited = "bus", 0
    for place, line in _after_titles(lines[first + 1 :]):
        if not line.strip() or (not sections["bus"] and _SETTING.match(line)):
            continue
        record = split_record(line, place)
        if not record.fields:
            continue
        if record.fields[0].upper() == "Q" and len(record.fields) == 1 and not awaited:
            break
        if record.fields[0] == "0" and not awaited and not record.is_quoted(1):
            # Before the first bus, a 0 closes the solver's settings.
            if sections["bus"] and not order:
                version = _version(head, sections["bus"])
                order = [(name, words) for name, words, versions in _SECTIONS if version in versions]
            section = _next_section(section, order, record) if order else "bus"
            if section == "end":
                break
            continue
        # The later lines of a transformer may well begin with 0.
        if section == "transformer":
            awaited = awaited - 1 if awaited else 3 if record.bus(2, 0) == "0" else 4
        sections[section].append(record)
    else:
        early_end = version == 23 and section in ("impedance correction", "owner", "FACTS device")
        if section not in ("GNE device", "induction machine") and not early_end:
            raise InputError(
                f"{path}: it ends within its {section} data; it may be cut short, or lack its closing Q"
            )
    if not order:
        raise InputError(f"{path}: it holds no grid, since no section of buses ends with a 0; save it again")
    # Versions 24 to 28 have the buses of version 30, but a tap and an angle before a branch's status.
    if not stated and version > 23 and any("." in record.text(13) for record in sections["branch"]):
        raise InputError(f"{head.place}: no version is stated, and its branches fit none; {_MEND}")
    fields = (head.text(0, "0"), head.text(1), str(version), *head.fields[3:])
    return replace(head, fields=fields), sections


def _head(place: str, line: str) -> Record:
    head = split_record(line, place)
    if not all(REAL.fullmatch(head.text(index, "0")) for index in range(3)) or not head.fields:
        raise InputError(
            f"{place}: a PSS/E raw file begins with a line such as 0, 100.0, 33; take out any title"
        )
    if head.number(2, 0) not in (0, *VERSIONS):
        raise InputError(f"{place}: the version is {head.text(2)}; {_MEND}")
    if head.text(2) and not head.number(2) and not head.text(3):
        raise InputError(f"{place}: the version is {head.text(2)}; write SBASE with a decimal point")
    head.code(0, "IC", range(2), 0)
    return head


def _version(head: Record, buses: list[Record]) -> int:
    """The version that is stated. Before 31 none was, and the shape of the buses shows it."""
    widths = Counter(len(record.fields) for record in buses)
    if stated := int(head.number(2, 0)):
        # Some programs write the buses of version 33 under the number 32.
        return 33 if stated == 32 and set(widths) == {13} else stated
    width = widths.most_common(1)[0][0]
    if all(record.is_quoted(9) and not record.is_quoted(1) for record in buses):
        return 23
    if width in (10, 11):
        return 30
    if width in (9, 13):
        return 33
    raise InputError(
        f"{head.place}: no version is stated, and buses of {width} fields do not show it; write the "
        "version as the third number of this line"
    )


def _after_titles(lines: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """What follows the two titles. Some programs write fewer, and some editors put blank lines between."""
    filled = [index for index, (_, line) in enumerate(lines) if line.strip()][:3]
    for index in filled:
        line = lines[index][1]
        if re.match(
            r"""\s*(\d+\s*[,\s]\s*['"][^'"]*['"]\s*[,\s]\s*[\d.]|0\s*/\s*END|([\d.+-]+\s*,\s*){9}')""",
            line,
            re.IGNORECASE,
        ):
            return lines[index:]
    return (
        lines[2:] if len(filled) < 3 or filled[0] < 2 <= filled[1] or filled[0] == 2 else lines[filled[2] :]
    )


def _next_section(section: str, order: list[tuple[str, str]], closing: Record) -> str:
    """The section that the comment announces, since programs leave some out, or else the next in order."""
    later = order[[name for name, _ in order].index(section) + 1 :]
    for name, words in later:
        if re.search(rf"begin\s+(of\s+)?({words})", closing.comment or "", re.IGNORECASE):
            return name
    return later[0][0]


def modernise(version: int, sections: Sections) -> None:
    """Give the buses, loads and shunts of the versions before 32 the fields of version 33."""

    def picked(record: Record, *fields: int | str) -> Record:
        texts = tuple(field if isinstance(field, str) else record.text(field) for field in fields)
        return Record(record.place, texts, None)

    if version < 31:
        old = sections["bus"]
        places = (0, 9, 10, 1, 6, 11, "", 7, 8) if version == 23 else (0, 1, 2, 3, 6, 7, 10, 8, 9)
        sections["bus"] = [picked(bus, *places) for bus in old]
        sections["fixed shunt"] = [
            picked(bus, 0, "1", "1", 4, 5) for bus in old if bus.number(4, 0) or bus.number(5, 0)
        ]
        if version == 23:
            sections["load"] = [picked(bus, 0, "1", "1", "", "", 2, 3) for bus in old]
    if version < 32:
        sections["switched shunt"] = [
            picked(shunt, 0, 1, "0", "1", 2, 3, 4, "", "", present_step(version, shunt))
            for shunt in sections["switched shunt"]
        ]


def present_step(version: int, shunt: Record) -> int:
    """Where BINIT stands in a switched shunt from before version 32. It follows the only name."""
    named = next((index for index in (5, 6) if shunt.is_quoted(index)), None)
    return named + 1 if named else {23: 5, 29: 6}.get(version, 7)
