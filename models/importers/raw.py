"""The records of PSS/E's text files."""

import itertools
import math
import re
from dataclasses import dataclass

from ..errors import InputError

_FIELD = re.compile(
    r"""\s*(?:'((?:[^']|''|(?<=[A-Za-z])'(?=[A-Za-z]))*)'|"([^"]*)"|([^\s,/'"]+)|(?=,))\s*,?"""
)
REAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)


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

    def is_quoted(self, index: int) -> bool:
        """Whether a field after the first stands in quotes."""
        return 0 < index <= len(self.gaps) and self.gaps[index - 1].endswith(("'", '"'))

    def number(self, index: int, default: float | None = None) -> float:
        """A field as a number. With no default, it must be there."""
        text = self.text(index)
        if not text and default is not None:
            return default
        value = float(text.lower().replace("d", "e")) if REAL.fullmatch(text) else math.nan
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
