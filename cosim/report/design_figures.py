"""The figures of a design: the sparsity path, what links cost, and the gain's pattern."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hertzguard.controller.design import Design, PathPoint
from hertzguard.models.arrays import Matrix, Sparse
from hertzguard.models.grid import Grid

from .canvas import BAD, COLOURS, INK, MUTED, label, new_figure, plain_log_ticks
from .design_charts import pattern_cells
from .margins import fit_panels
from .network_figure import network_figure

_MOST_NAMED_ROWS = 8


def design_figures(design: Design, grid: Grid) -> Iterator[tuple[str, Figure]]:
    """Every figure that the design has the data for, with its name."""
    drawn = {"network": network_figure(design, grid)}
    if design.path:
        drawn |= {"nonzeros": _nonzeros(design), "cost": _cost(design)}
    if design.nonzeros:
        drawn["patterns"] = draw_patterns(design)
    for name, figure in drawn.items():
        fit_panels(figure, foot=0.16 * (name == "patterns"))
        yield name, figure


def _nonzeros(design: Design) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    gammas, counts = np.array([(point.gamma, point.nonzeros) for point in design.path]).T
    _path(axes, design.path, gammas, counts, (design.gamma, design.nonzeros))
    if gammas.min() > 0:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    axes.set(xlabel="Price of sparsity, γ", ylabel="Nonzeros of the gain", ylim=(0, 1.08 * counts.max() + 1))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure


def _cost(design: Design) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    dense = design.dense_cost or design.path[0].h2_cost
    links, costs = np.array([(len(point.links), point.h2_cost) for point in design.path]).T
    loss = 100 * ((design.h2_cost or dense) / dense - 1)
    _path(axes, design.path, links, 100 * (costs / dense - 1), (len(design.links), loss))
    most = max(links.max(), 1)
    axes.set(xlabel="Communication links", ylabel="H2 cost above dense (%)")
    axes.set_xlim(-0.04 * most, 1.05 * most)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.axhline(0, color=MUTED, linewidth=0.6)
    return figure


def _path(axes: Axes, path: tuple[PathPoint, ...], x: Matrix, y: Matrix, chosen: tuple[float, float]) -> None:
    axes.plot(x, y, "o-", markersize=3, label="sparsity path")
    failing = [not point.stable_when_sampled for point in path]
    if any(failing):
        axes.plot(x[failing], y[failing], "x", color=BAD, markersize=6, label="model unstable")
    axes.plot(*chosen, "o", color=COLOURS[5], fillstyle="none", markersize=9, mew=1.6, label="in use")
    axes.margins(y=0.08)
    axes.figure.legend(loc="outside upper center", ncols=3)


def draw_patterns(design: Design, make: Callable[..., Figure] = new_figure) -> Figure:
    """Which entries are not zero, in the gain and in up to two denser ones."""
    n = len(design.names)
    by_count = {point.nonzeros: point.gain for point in design.path if point.nonzeros != design.nonzeros}
    counts = sorted(by_count, reverse=True)
    gains: dict[int, Matrix | Sparse] = {design.nonzeros: design.gain}
    gains |= {count: by_count[count] for count in counts[:1] + counts[len(counts) // 2 :][:1]}
    figure = make({1: 2.7, 2: 2.8, 3: 2.3}[len(gains)], wide=len(gains) > 1)
    panels = figure.subplots(1, len(gains), sharey=True, squeeze=False)[0]
    for axes, count in zip(panels, sorted(gains, reverse=True), strict=True):
        _pattern(axes, gains[count])
        axes.set_title(f"{count:,} nonzeros" + (", in use" if count == design.nonzeros else ""))
    if n <= _MOST_NAMED_ROWS:
        names = [label(name, "source", 14) for name in design.names]
        panels[0].set_yticks(range(1, n + 1), [f"{name}  {row}" for row, name in enumerate(names, 1)])
    else:
        panels[0].yaxis.set_major_locator(MaxNLocator(4, integer=True))
        panels[0].set_ylabel("Source")
    keys = [Patch(color=COLOURS[0], label="its own state"), Patch(color=COLOURS[1], label="needs a link")]
    figure.legend(handles=keys, loc="outside upper center", ncols=2)
    return figure


def _pattern(axes: Axes, gain: Matrix | Sparse) -> None:
    n = gain.shape[0]
    cells = pattern_cells(gain)
    colours = ListedColormap(["#e4e7eb", COLOURS[1], COLOURS[0]])
    extent = (0.5, 2 * n + 0.5, n + 0.5, 0.5)
    axes.imshow(cells, cmap=colours, vmin=0, vmax=2, extent=extent, interpolation="none", aspect="auto")
    if n <= 2 * _MOST_NAMED_ROWS:
        axes.hlines(np.arange(1.5, n), *extent[:2], color="white", linewidth=1)
        axes.vlines(np.arange(1.5, 2 * n), *extent[2:], color="white", linewidth=1)
    axes.axvline(n + 0.5, color=INK, linewidth=0.9)
    if n <= _MOST_NAMED_ROWS:
        axes.set_xticks(range(1, 2 * n + 1), [str(column % n + 1) for column in range(2 * n)])
    else:
        axes.set_xticks([])
    for place, text in ((0.25, "angles"), (0.75, "frequencies")):
        below = (0, -16 if n <= _MOST_NAMED_ROWS else -4)
        axes.annotate(
            text,
            (place, 0),
            below,
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            va="top",
        )
    axes.grid(False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
