"""The fields of each PSS/E record, and the signs that a mark inside a number has shifted them.

A comma ends a field, so 21,7 and 1,159.0 are two fields each. Records may leave out their last fields, and
so no single sign is enough.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from ..errors import InputError
from .raw import Record
from .raw_sections import present_step

# A name alone is a real number. After a colon stands "text", or the range of a whole number.
_BUS, _GROUP = ":-999999..999999", ":0..9999"
_OWNERS = " ".join(f"O{n}{_GROUP} F{n}" for n in range(1, 5))
_RATES = " ".join(f"RATE{n}" for n in range(1, 13))
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|nan)", re.IGNORECASE | re.ASCII)
_WHOLE = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)", re.ASCII)
_TAIL = re.compile(r"\d+([eEdD][+-]?\d+)?|\d{3}\.\d*", re.ASCII)
_THOUSANDS = re.compile(r"\d{3}(\.\d*)?", re.ASCII)
_MEND = "write numbers with a decimal point and no thousands mark"

Layout = list[tuple[str, str | range | None]]


def _layouts(version: int, names: str) -> dict[str, str]:
    """`names` are the fields between SWREM and BINIT of an early switched shunt."""

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if version >= first else before

    node = f"NODE{_BUS}"
    last_node = node if version == 34 else ""
    rates = since(34, _RATES, "RATEA RATEB RATEC")
    blocks = " ".join(f"{since(35, f'S{n}:0..1')} N{n}{_GROUP} B{n}" for n in range(1, 9))
    layouts = {
        "bus": f"I{_BUS} NAME:text BASKV IDE:1..4 AREA{_GROUP} ZONE{_GROUP} OWNER{_GROUP} VM VA "
        + since(33, "NVHI NVLO EVHI EVLO"),
        "load": f"I{_BUS} ID:text STATUS:0..1 AREA{_GROUP} ZONE{_GROUP} PL QL IP IQ YP YQ OWNER{_GROUP} "
        f"SCALE:0..1 {since(33, 'INTRPT:0..1')} {since(34, 'DGENP DGENQ DGENF:0..1 TYPE:text')}",
        "fixed shunt": f"I{_BUS} ID:text STATUS:0..1 GL BL",
        "generator": f"I{_BUS} ID:text PG QG QT QB VS IREG{_BUS} {since(35, node)} MBASE ZR ZX RT XT GTAP "
        f"STAT:0..1 RMPCT PT PB {since(35, 'BASLOD:0..3')} {_OWNERS} WMOD:0..4 WPF {last_node}",
        "branch": f"I{_BUS} J{_BUS} CKT:text R X B {since(34, 'NAME:text')} {rates} GI BI GJ BJ ST:0..1 "
        f"{since(31, 'MET:0..2')} LEN {_OWNERS}",
        "switching device": f"I{_BUS} J{_BUS} CKT:text X {_RATES} STAT:0..2 NSTAT:0..2 MET:0..2 STYPE:0..3 "
        "NAME:text",
        "transformer": f"I{_BUS} J{_BUS} K{_BUS} CKT:text CW:1..3 CZ:1..3 CM:1..2 MAG1 MAG2 NMETR:0..3 "
        f"NAME:text STAT:0..4 {_OWNERS} {since(33, 'VECGRP:text')} {since(34, 'ZCOD:0..1')}",
        "impedance": "R1-2 X1-2 SBASE1-2",
        "three-winding impedance": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
        "winding": f"WINDV NOMV ANG {rates} COD:-5..5 CONT{_BUS} {since(35, node)} RMA RMI VMA VMI "
        f"NTP{_GROUP} TAB{_GROUP} CR CX CNXA {last_node}",
        "second winding": "WINDV2 NOMV2",
        "switched shunt": f"I{_BUS} {since(35, 'ID:text')} MODSW:0..6 ADJM:0..1 STAT:0..1 VSWHI VSWLO "
        f"SWREG{_BUS} {since(35, node)} RMPCT RMIDNT:text BINIT {blocks} {last_node}",
    }
    if version == 23:
        layouts["bus"] = f"I{_BUS} IDE:1..4 PL QL GL BL AREA{_GROUP} VM VA NAME:text BASKV ZONE{_GROUP}"
        layouts["branch"] = layouts["branch"].replace("GI", "RATIO ANGLE GI")
    elif version < 31:
        layouts["bus"] = (
            f"I{_BUS} NAME:text BASKV IDE:1..4 GL BL AREA{_GROUP} ZONE{_GROUP} VM VA OWNER{_GROUP}"
        )
    if version < 32:
        layouts["switched shunt"] = f"I{_BUS} MODSW:0..6 VSWHI VSWLO SWREM{_BUS} {names}BINIT {blocks}"
    if version >= 36:
        # It adds names and flags after the fields that are read.
        for kind in ("load", "fixed shunt", "generator"):
            layouts[kind] += " NAME:text" * 2
        for kind, last in (("branch", "ST:0..1"), ("switched shunt", "BINIT")):
            layouts[kind] = layouts[kind].partition(last)[0] + last + " LATER:text" * 26
        layouts["switching device"] = f"I{_BUS} J{_BUS} CKT:text X" + " LATER:text" * 17
    return layouts


def _layout(fields: str) -> Layout:
    layout: Layout = []
    for name, _, kind in (field.partition(":") for field in fields.split()):
        low, dots, high = kind.partition("..")
        layout.append((name, range(int(low), int(high) + 1) if dots else kind or None))
    return layout


def _width(record: Record) -> int:
    """The number of fields, less the empty ones at the end."""
    return next((count for count in range(len(record.fields), 0, -1) if record.fields[count - 1]), 0)


def _transformer_lines(records: list[Record]) -> Iterator[tuple[str, Record]]:
    lines = iter(records)
    for head in lines:
        yield "transformer", head
        if head.bus(2, 0) == "0":
            # Some programs write these lines in full, though two windings need only their start.
            line = next(lines)
            yield "three-winding impedance" if _width(line) == 11 else "impedance", line
            yield "winding", next(lines)
            line = next(lines)
            yield "winding" if _width(line) >= 6 else "second winding", line
        else:
            yield from zip(("three-winding impedance", *["winding"] * 3), lines, strict=False)


def check_layout(head: Record, sections: dict[str, list[Record]]) -> None:
    """Refuse the first record whose fields cannot be, or may not be, where its version puts them."""
    version = int(head.number(2))
    if _NUMBER.fullmatch(head.text(6)):
        raise InputError(f"{head.place}: the first line has more than 6 fields; {_MEND}")
    step = max((present_step(version, shunt) for shunt in sections["switched shunt"]), default=7)
    layouts = _layouts(version, {5: "", 6: "RMIDNT:text ", 7: "RMPCT RMIDNT:text "}[step])
    # Some programs add a field of their own to every bus and generator.
    if len(sections["bus"]) > 1 and {_width(bus) for bus in sections["bus"]} == {14} and version >= 31:
        layouts["bus"] = _layouts(33, "")["bus"] + " OWN"
        layouts["generator"] += " OWN"
    kinds = defaultdict(list, {kind: sections[kind] for kind in layouts.keys() & sections.keys()})
    for kind, record in _transformer_lines(kinds.pop("transformer", [])):
        kinds[kind].append(record)
    for kind, fields in layouts.items():
        layout, records = _layout(fields), kinds[kind]
        widths = Counter(map(_width, records))
        usual = min(widths, key=lambda width: (-widths[width], width), default=0)
        points = Counter(i for record in records for i, text in enumerate(record.fields) if "." in text)
        pointed = {index for index, count in points.items() if 2 * count >= len(records) - 1}
        for record in records:
            if (width := _width(record)) > len(layout):
                raise InputError(
                    f"{record.place}: the {kind} record has {width} fields, and version {version} allows "
                    f"{len(layout)}; check the file's version, and {_MEND}"
                )
            _check_fields(record, layout)
            _check_splits(record, layout, width - usual, pointed)


def _check_fields(record: Record, layout: Layout) -> None:
    for index, (text, (name, kind)) in enumerate(zip(record.fields, layout, strict=False)):
        if isinstance(kind, range):
            record.code(index, name, kind, kind[0])
        elif kind is None and text and not _NUMBER.fullmatch(text):
            raise InputError(f'{record.place}: field {index + 1} is "{text[:40]}"; {name} must be a number')


def _check_splits(record: Record, layout: Layout, excess: int, pointed: set[int]) -> None:
    """`excess` is its width over that of most such records, and these have a point in `pointed` fields."""
    fields = record.fields
    pairs = [
        i for i, (_, kind) in enumerate(layout[: len(fields) - 1]) if not kind and _may_be_split(record, i)
    ]
    for index in pairs:
        whole, tail, gap = fields[index], fields[index + 1], record.gaps[index]
        later = zip(fields[index + 1 :], layout[index + 1 :], strict=False)
        # A value with a point may be a whole number with thousands marks, but seldom is.
        plain = "." not in whole
        if (
            (gap == ",") != ("," in record.gaps[0] or _has_true_comma(record))
            or re.match(r"0\d", tail)
            or (0 < excess <= len(pairs) and excess <= len(pointed) and plain and index in pointed)
            or (excess == 1 and (whole, tail) != ("0", "0") and (plain or index not in pointed))
            or (plain and any("." in text and isinstance(each, range) for text, (_, each) in later))
        ):
            raise _split_error(record, index, layout[index][0])


def _may_be_split(record: Record, index: int) -> bool:
    """Whether a field and the next would be one number with a decimal comma or a thousands mark."""
    whole, tail, gap = record.fields[index], record.fields[index + 1], record.gaps[index]
    if not (_WHOLE.fullmatch(whole) and _TAIL.fullmatch(tail)):
        return False
    thousands = bool(_THOUSANDS.fullmatch(tail)) and 0 < abs(float(whole.replace(".", ""))) < 1000
    return (gap == "," and ("." not in tail or thousands)) or (len(gap) == 1 and thousands)


def _has_true_comma(record: Record) -> bool:
    """Whether any comma can only be between two fields."""
    return any("," in gap and not _may_be_split(record, i) for i, gap in enumerate(record.gaps))


def check_parameters(record: Record) -> None:
    """Refuse a dyr record whose fields are set apart by blanks, but for commas that may be in numbers."""
    if not _has_true_comma(record) and "," in record.gaps[3:]:
        index = record.gaps.index(",", 3)
        raise _split_error(record, index, f"parameter {index - 2}")


def _split_error(record: Record, index: int, name: str) -> InputError:
    """The complaint about two fields that may be one number."""
    whole, tail = record.fields[index : index + 2]
    return InputError(
        f'{record.place}: "{whole}{record.gaps[index]}{tail}" at {name} may be one number, which would shift '
        f"the later fields; {_MEND}, or put a comma and a space between two numbers"
    )
