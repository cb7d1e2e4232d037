"""The look that all figures share, and saving one for a paper and for a page.

with figure_style():
    figure = new_figure()
    figure.subplots().plot(x, y)
    picture = save_figure(figure, folder, "name", caption="...", alt="...")
"""

import base64
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager, patheffects, style, ticker
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from PIL import Image

from .palette import BAD as BAD
from .palette import BAND as BAND
from .palette import COLOURS as COLOURS
from .palette import FAINT as FAINT
from .palette import GOOD as GOOD
from .palette import INK as INK
from .palette import MUTED as MUTED

# In inches. Either fits a journal's column or page with text of 7.5 pt or more.
_COLUMN, _PAGE = 4.2, 8.4
_DPI = 240
_LONGEST_LABEL = 22
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Tried after matplotlib's own font, for the scripts that it lacks.
_SPARE_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
    "WenQuanYi Micro Hei",
)
_STYLE: dict[str, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    # Placing titles automatically measures every tick again, which is slow.
    "axes.titley": 1.0,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    # The grid marks each tick already.
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "grid.color": "#e3e6ea",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "figure.constrained_layout.hspace": 0.06,
    "figure.constrained_layout.wspace": 0.04,
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("color", MUTED), ("labelsize", 8.5))},
}


@dataclass(frozen=True)
class Picture:
    """A saved figure, as a page embeds it. `source` is a data URI, and the size is in pixels."""

    name: str
    caption: str
    alt: str
    source: str
    width: int
    height: int
    wide: bool


@contextmanager
def figure_style() -> Iterator[None]:
    """Make and save figures inside this block. The user's own matplotlib settings come back after it."""
    with style.context(["default", {**_STYLE, "font.family": list(_fonts())}]):
        yield


def look() -> str:
    """Text that changes with whatever, outside Hertzguard, changes a figure."""
    return f"{matplotlib.__version__} {_fonts()}"


def new_figure(height: float = 2.9, *, wide: bool = False) -> Figure:
    """An empty figure, one column or a whole page wide, that pyplot does not know of."""
    figure = Figure(figsize=(_PAGE if wide else _COLUMN, height), dpi=_DPI, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def open_figure(height: float = 2.9, *, wide: bool = False) -> Figure:
    """The same through pyplot, so that a notebook or a window shows it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(_PAGE if wide else _COLUMN, height), layout="constrained")


def save_figure(figure: Figure, folder: Path, name: str, *, caption: str, alt: str) -> Picture:
    """Write a figure's files, and return it as a page embeds it."""
    content = write_figure(figure, folder, name).read_bytes()
    source = "data:image/png;base64," + base64.b64encode(content).decode()
    width, height = figure.canvas.get_width_height()
    return Picture(name, caption, alt, source, width, height, wide=figure.get_figwidth() > _COLUMN)


def write_figure(figure: Figure, folder: Path, name: str) -> Path:
    """Write figures/NAME.png and figures/NAME.pdf under `folder`. Returns the first."""
    stem = folder / "figures" / name
    stem.parent.mkdir(exist_ok=True)
    # Laying out is the slow part, and savefig would repeat it for each file.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    canvas = FigureCanvasAgg(figure)
    pixels, size = canvas.print_to_buffer()  # type: ignore[no-untyped-call,unused-ignore]
    # 256 colours are plenty for a plot, and make the file a third of the size.
    image = Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    # Averaged with its neighbours, white would come out faintly grey.
    image.putpalette([255 if level > 252 else level for level in image.getpalette() or ()])
    image.save(stem.with_suffix(".png"), dpi=(_DPI, _DPI), compress_level=3)
    # Journals refuse Type 3 fonts, and embedding TrueType takes longer than all the drawing. Outlines need
    # no font at all.
    for text in figure.findobj(Text):
        text.set_path_effects([patheffects.Normal()])
    figure.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})
    return stem.with_suffix(".png")


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis in plain text, which is drawn far faster than mathematics."""

    def text(value: float, _: int) -> str:
        power = math.floor(math.log10(value) + 1e-9)
        if -3 <= power <= 4:
            return f"{value:g}"
        factor = f"{value / 10.0**power:.3g}×".removeprefix("1×")
        return f"{factor}10{str(power).translate(_SUPERSCRIPTS)}"

    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5), numticks=8))
    axis.set_major_formatter(ticker.FuncFormatter(text))
    axis.set_minor_locator(ticker.NullLocator())


def figure_files(*names: str) -> tuple[str, ...]:
    """The files that `save_figure` writes for these names, relative to the folder."""
    return tuple(f"figures/{name}.{kind}" for name in names for kind in ("png", "pdf"))


def label(text: str, otherwise: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text made fit to draw: short, and never read as mathematics.

    Where no font of this machine has all its characters, `otherwise` stands in for it.
    """
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"
    if not all(ord(sign) in _drawable() for sign in text):
        return otherwise
    # A legend leaves out a label that begins with an underscore, so a space of no width goes first.
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


@cache
def _fonts() -> tuple[str, ...]:
    present = {
        font.name
        for font in font_manager.fontManager.ttflist
        if font.weight == 400 and Path(font.fname).is_file()
    }
    return ("DejaVu Sans", *(name for name in _SPARE_FONTS if name in present))


@cache
def _drawable() -> frozenset[int]:
    files = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in _fonts())
    return frozenset(code for file in files for code in font_manager.get_font(file).get_charmap())
