"""One offline HTML page from a template. Pages extend "base.html" and import "parts.html"."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from jinja2.bccache import Bucket

from hertzguard.models.errors import InputError
from hertzguard.models.storage import cache_folder

from ..release import release
from .charts import library
from .verdict import sentence

_OWN_TEMPLATES = Path(__file__).parent / "templates"


@dataclass(frozen=True)
class Flag:
    """A table cell in the colour of good or of bad news."""

    text: str
    good: bool


class Digits(str):
    """A number that is already rounded."""


@dataclass(frozen=True)
class Table:
    """Rows under a header. The first `words` columns are text, and the others are numbers.

    A header such as "Peak, Hz" shows its unit on a second line, unless there are no `units`.
    """

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    words: int = 1
    units: bool = True


def number(value: Any, digits: int = 3) -> str:
    """A value as a table shows it. What is absent or not finite is a dash, and text stays as it is."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if value is None or (isinstance(value, str) and value == "-"):
        return "–"
    if not isinstance(value, Real):
        return value.replace("-", "−") if isinstance(value, Digits) else str(value)
    real = float(value) + 0.0
    if not math.isfinite(real):
        return "–"
    text = f"{real:,.0f}" if 999.5 <= abs(real) < 1e7 else f"{real:.{digits}g}"
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("-", "−")


def write_page(path: Path, template: Path, **values: Any) -> None:
    """Fill a template and write it."""
    path.write_text(filled(template, **values), encoding="utf-8", newline="\n")


def filled(template: Path, **values: Any) -> str:
    """A template's text. Every value is escaped, so a name from a case stays text."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, _OWN_TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        bytecode_cache=_compiled_templates(),
    )
    environment.filters.update(number=number, sentence=sentence)
    environment.tests["flag"] = lambda value: isinstance(value, Flag)
    return environment.get_template(template.name).render(release=release(), library=library, **values)


def _compiled_templates() -> jinja2.BytecodeCache | None:
    """Compiling the templates takes longer than filling them. With no cache it only costs that time."""
    with suppress(InputError):
        return _CheckedCache(str(cache_folder("templates")), f"{jinja2.__version__}-%s.cache")
    return None


class _CheckedCache(jinja2.FileSystemBytecodeCache):
    """Passes over a file that is damaged, or that cannot be written."""

    def load_bytecode(self, bucket: Bucket) -> None:
        try:
            super().load_bytecode(bucket)
        except Exception:
            bucket.reset()

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)
