"""Placing a figure's panels, by measuring the few texts that decide it.

matplotlib's constrained layout measures every tick several times, which takes a third of a figure's time.
This serves figures with one grid of panels, plain labels, and at most a legend above.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.transforms import ScaledTranslation

# In inches: the border, a line of text with its spacing, and the gap between two columns.
_EDGE, _LINE, _GAP = 0.06, 0.19, 0.14


def fit_panels(figure: Figure, *, foot: float = 0.0, side: float = 0.1) -> None:
    """`foot` is more room under the panels, and `side` is that for the last tick's label, in inches."""
    figure.set_layout_engine(None)
    specs = [spec for axes in figure.axes if (spec := axes.get_subplotspec())]
    grid, cells = specs[0].get_gridspec(), [(spec.rowspan[0], spec.colspan[0]) for spec in specs]
    ticks, labels = np.zeros((2, grid.ncols))
    above, below = np.zeros((2, grid.nrows))
    for axes, (row, column) in zip(figure.axes, cells, strict=True):
        above[row] = max(above[row], _EDGE + _LINE * bool(axes.get_title("left")))
        if axes.axison:
            numbered = axes.xaxis.get_tick_params()
            lines = numbered.get("labelbottom", numbered.get("labelleft", True)) + bool(axes.get_xlabel())
            below[row] = max(below[row], _EDGE + _LINE * lines)
            ticks[column] = max(ticks[column], _tick_width(figure, axes))
            labels[column] = max(labels[column], _LINE * bool(axes.get_ylabel()))
    beside = ticks + labels + np.where(np.arange(grid.ncols), _GAP, _EDGE)
    (width, height), inches = figure.get_size_inches(), figure.dpi_scale_trans
    legend = max((each.get_window_extent().height / figure.dpi + _EDGE for each in figure.legends), default=0)
    ratios = np.array(grid.get_height_ratios(), dtype=float)
    heights = (height - legend - foot - above.sum() - below.sum()) * ratios / ratios.sum()
    across = (width - side - beside.sum()) / grid.ncols
    lefts = beside.cumsum() + across * np.arange(grid.ncols)
    bottoms = height - legend - (above + heights + below).cumsum() + below
    for axes, (row, column) in zip(figure.axes, cells, strict=True):
        box = lefts[column] / width, bottoms[row] / height, across / width, heights[row] / height
        axes.set_position(box)
        # A label with no place of its own would measure every tick again, each time that it is drawn.
        down, aside = (ScaledTranslation(x, y, inches) for x, y in ((0, -0.21), (-ticks[column], 0)))
        axes.xaxis.set_label_coords(0.5, 0, axes.transAxes + down)
        axes.yaxis.set_label_coords(0, 0.5, axes.transAxes + aside)


def _tick_width(figure: Figure, axes: Axes) -> float:
    if not axes.yaxis.get_tick_params().get("labelleft", True):
        return 0.0
    low, high = sorted(axes.get_ylim())
    places = axes.yaxis.get_majorticklocs().tolist()
    texts = axes.yaxis.get_major_formatter().format_ticks(places)
    measure = figure.canvas.get_renderer().get_text_width_height_descent  # type: ignore[attr-defined]
    font = FontProperties(size=8.5)
    widths = [
        measure(text, font, False)[0] for at, text in zip(places, texts, strict=True) if low <= at <= high
    ]
    return float(max(widths, default=0) / figure.dpi + 0.1)
