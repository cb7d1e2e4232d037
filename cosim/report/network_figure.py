"""The sources, the power lines between them, and the communication links of a gain."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from scipy.sparse import csgraph

from hertzguard.controller.design import Design
from hertzguard.models.arrays import Indices, Matrix
from hertzguard.models.grid import Grid

from .canvas import COLOURS, FAINT, INK, label, new_figure
from .layout import graph_of, ring, spread

_KINDS = {"generator": ("o", INK), "inverter": ("s", COLOURS[0]), "grid": ("D", COLOURS[2])}
_LINK = COLOURS[5]
_MOST_ON_A_RING = 12
_MOST_ARROWS = 60


def network_figure(design: Design, grid: Grid) -> Figure:
    """A schematic: a case has no coordinates."""
    lines, links = strongest_lines(grid), np.array(design.links, dtype=np.intp).reshape(-1, 2)
    graph = graph_of(lines, grid.size)
    small = grid.size <= _MOST_ON_A_RING
    places = ring(graph) if small else spread(graph)
    figure = new_figure(min(1.2 + 0.4 * grid.size, 3.2) if small else 4.6, wide=not small)
    axes = figure.subplots()
    size = 110 if small else float(np.clip(2500 / grid.size, 2, 45))
    width = 3 if small else float(np.clip(size / 20, 0.4, 1.8))
    axes.add_collection(LineCollection(list(places[lines]), colors=FAINT, linewidths=width, zorder=1))
    _draw_links(axes, places[links], size)
    for kind, (marker, colour) in _KINDS.items():
        which = [other == kind for other in grid.kinds]
        if any(which):
            axes.scatter(
                places[which, 0], places[which, 1], size, colour, marker=marker, linewidths=0, zorder=3
            )
            axes.plot([], [], marker, color=colour, markersize=6, label=kind.replace("grid", "external grid"))
    if len(lines):
        axes.plot([], [], color=FAINT, linewidth=3, label="power line")
    if len(links):
        axes.plot([], [], color=_LINK, label="communication link")
    if small:
        _name(axes, places, grid)
        axes.set(xlim=(-2.3, 2.3), ylim=(places[:, 1].min() - 0.35, places[:, 1].max() + 0.35))
    axes.set_axis_off()
    figure.legend(loc="outside upper center", ncols=2 if small else 5)
    return figure


def strongest_lines(grid: Grid) -> Indices:
    """The pairs of neighbours. Reduction can join every pair, and then only a backbone is legible."""
    lines = np.array(grid.lines, dtype=np.intp).reshape(-1, 2)
    if len(lines) <= 2 * grid.size:
        return lines
    strength = np.abs(grid.admittance()[lines[:, 0], lines[:, 1]])
    lines = lines[np.argsort(-strength, kind="stable")]
    ranks = graph_of(lines, grid.size, np.arange(1.0, len(lines) + 1))
    tree = csgraph.minimum_spanning_tree(ranks).data.astype(np.intp) - 1
    return lines[np.union1d(tree, np.arange(grid.size))]


def _draw_links(axes: Axes, ends: Matrix, size: float) -> None:
    """Links bend to their right, which keeps them off the lines and the two directions apart."""
    if len(ends) <= _MOST_ARROWS:
        gap = np.sqrt(size) / 2 + 2
        for sender, receiver in ends:
            arrow = FancyArrowPatch(
                sender, receiver, arrowstyle="-|>", connectionstyle="arc3,rad=0.16", shrinkA=gap, shrinkB=gap
            )
            arrow.set(color=_LINK, linewidth=1, mutation_scale=9, zorder=2)
            axes.add_patch(arrow)
        return
    pairs = np.unique(np.sort(ends[..., 0] + 1j * ends[..., 1], axis=1), axis=0)
    along = np.linspace(0, 1, 9)
    arcs = pairs[:, :1] + (pairs[:, 1:] - pairs[:, :1]) * (along - 0.3j * along * (1 - along))
    faintness = float(np.clip(12 / np.sqrt(len(pairs)), 0.05, 0.8))
    curves = LineCollection(list(np.stack([arcs.real, arcs.imag], axis=2)), colors=_LINK, linewidths=0.6)
    curves.set(alpha=faintness, zorder=2, rasterized=len(pairs) > 2000)
    axes.add_collection(curves)


def _name(axes: Axes, places: Matrix, grid: Grid) -> None:
    for source, (x, y) in enumerate(places):
        side = 0 if abs(x) < 0.1 else int(np.sign(x))
        axes.annotate(
            label(grid.names[source], f"source {source + 1}", 14),
            (x, y),
            (9 * side, 0 if side else 13 * (np.sign(y) or 1)),
            textcoords="offset points",
            ha=("center", "left", "right")[side],
            va="center",
            fontsize=8.5,
        )
