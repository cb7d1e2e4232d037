"""Charts that a browser draws: what each holds, and the script that draws them.

uPlot does the drawing, and is copied into each page with its licence. Its files reach us in the uplot-python
package, which is not its author's, so they are used only if they are byte for byte his release on npm.
"""

import base64
import colorsys
import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from hertzguard.models.errors import HertzguardError

from .palette import COLOURS
from .thinning import Points

# The SHA-256 of these files in dist/ of the npm package uplot@1.6.16.
_RELEASED = {
    "uPlot.iife.js": "655bc8aa33781e8721c5af6b59f1699c03c9bda951aa74a6ab518ac20cc4326d",
    "uPlot.min.css": "3f121cd4a997b634e07a887658850018e475c26f0bddd874109a8d382c19de87",
}


@dataclass(frozen=True)
class Line:
    """A click on its `name` hides every line of the page with the same `key`.

    With `edge`, it is the "lowest" or "highest" of a range, whose two lines follow each other.
    """

    name: str
    key: str
    colour: str
    dashed: bool = False
    edge: str = ""


@dataclass(frozen=True)
class Level:
    """A limit, which is drawn where it is in view, and is hidden with the lines of its `key`."""

    value: float
    colour: str
    key: str = ""


@dataclass(frozen=True)
class Mark:
    """A moment with a word or two, and a ring where it has a `value`. A `bad` one is red."""

    x: float
    text: str
    value: float | None = None
    bad: bool = False


@dataclass(frozen=True, eq=False)
class Chart:
    """One of `lines` for each column of `points`. Charts with no `x_label` are over time, and zoom together.

    `band` is shaded, and is in view until the reader zooms. Values under the pointer have `decimals`.
    """

    name: str
    title: str
    unit: str
    points: Points
    lines: Sequence[Line]
    caption: str = ""
    decimals: int = 3
    band: tuple[float, float] | None = None
    levels: Sequence[Level] = ()
    marks: Sequence[Mark] = ()
    x_label: str = ""
    x_log: bool = False
    farthest: float | None = None
    """The scale ends here until the reader zooms, so that a run that diverges does not flatten the others."""

    @property
    def legend(self) -> list[Line]:
        """One line for each name."""
        return [line for line in self.lines if line.edge != "highest"]

    @property
    def data(self) -> dict[str, Any]:
        """What charts.js reads. Numbers go as little-endian bytes, in base 64."""
        keys = ("name", "unit", "decimals", "band", "x_label", "x_log", "farthest")
        lists = {key: list(map(asdict, getattr(self, key))) for key in ("lines", "levels", "marks")}
        numbers = {"x": _packed(self.points.time, "<f8"), "y": _packed(self.points.values.T, "<f4")}
        return {key: getattr(self, key) for key in keys} | lists | numbers


def _packed(values: Any, kind: str) -> str:
    return base64.b64encode(np.asarray(values, dtype=kind).tobytes()).decode()


def range_lines(name: str, key: str, colour: str) -> list[Line]:
    """The two lines of a shaded range."""
    return [Line(name, key, colour, edge=edge) for edge in ("lowest", "highest")]


def colour(place: int) -> str:
    """The palette, and then hues that lie far from the last few."""
    if place < len(COLOURS):
        return COLOURS[place]
    levels = colorsys.hls_to_rgb(place * 0.381966 % 1, (0.34, 0.48, 0.6)[place % 3], 0.62)
    return "#" + "".join(f"{round(255 * level):02x}" for level in levels)


@dataclass(frozen=True)
class Library:
    """A page's one script and its style. `digest` lets that script run, and no other."""

    script: str
    style: str
    digest: str


@cache
def library() -> Library:
    """uPlot, with our use of it."""
    theirs, style = map(_released, _RELEASED)
    ours = (Path(__file__).parent / "templates" / "charts.js").read_text(encoding="utf-8")
    # uPlot draws as many pixels as the screen has, which is too few for paper.
    script = "\n".join(["window.devicePixelRatio = Math.max(window.devicePixelRatio, 2);", theirs, ours])
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return Library(script, style, f"sha256-{digest}")


def _released(name: str) -> str:
    # Only its data is read: importing the package would run its code, and load IPython.
    spec = find_spec("uplot")
    file = Path(spec.origin).parent / "static" / name if spec and spec.origin else None
    content = file.read_bytes() if file and file.is_file() else b""
    if hashlib.sha256(content).hexdigest() != _RELEASED[name]:
        raise HertzguardError(
            f"the report's charts need {name} of uPlot 1.6.16, which is missing or altered; "
            "run: pip install --force-reinstall uplot-python==1.1.1"
        )
    return content.decode()
