"""One offline HTML page from a template. Pages extend "base.html" and import "parts.html"."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from .summary import release
from .verdict import sentence

_OWN_TEMPLATES = Path(__file__).parent / "templates"


@dataclass(frozen=True)
class Flag:
    """A table cell in the colour of good or of bad news."""

    text: str
    good: bool


@dataclass(frozen=True)
class Table:
    """Rows under a header. The first `words` columns are text, and the others are numbers.

    A header such as "Peak, Hz" shows its unit on a second line.
    """

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    words: int = 1


def number(value: Any, digits: int = 4) -> str:
    """A value as a table shows it. What is absent or not finite is a dash, and text stays as it is."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if not isinstance(value, Real):
        return "–" if value is None else str(value)
    real = float(value) + 0.0
    if not math.isfinite(real):
        return "–"
    text = f"{real:,.0f}" if 1e3 <= abs(real) < 1e7 else f"{real:.{digits}g}"
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("-", "−")


def write_page(path: Path, template: Path, **values: Any) -> None:
    """Fill a template and write it. Every value is escaped, so a name from a case stays text."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, _OWN_TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, sentence=sentence)
    environment.tests["flag"] = lambda value: isinstance(value, Flag)
    page = environment.get_template(template.name).render(release=release(), **values)
    path.write_text(page, encoding="utf-8", newline="\n")
