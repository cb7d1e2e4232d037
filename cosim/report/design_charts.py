"""What a page shows of a design: the sparsity path, what links cost, and the gain's pattern."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hertzguard.controller.design import Design
from hertzguard.models.arrays import Matrix, Sparse

from .charts import Chart, Line, Mark
from .palette import COLOURS
from .thinning import Points
from .units import percent

# Past this many rows of a pattern, several sources share a cell, so that no entry falls between pixels.
_MOST_CELLS = 130
_MOST_NAMED_ROWS = 12


def design_charts(design: Design) -> dict[str, Chart]:
    """The two charts of the sparsity path, by name. A path of one point has none."""
    by_gamma = dict(sorted({point.gamma: point.nonzeros for point in design.path}.items()))
    if len(by_gamma) < 2:
        return {}
    dense = design.dense_cost or design.path[0].h2_cost
    cheapest = sorted(design.path, key=lambda point: (len(point.links), -point.h2_cost))
    by_links = {len(point.links): 100 * (point.h2_cost / dense - 1) for point in cheapest}
    loss = 100 * ((design.h2_cost or dense) / dense - 1)
    unstable = sum(not point.stable_when_sampled for point in design.path)
    doubt = (
        f" On the design model as it is sampled, {unstable} of the path's {len(design.path)} gains are "
        "unstable before or after the events."
    )
    if any(point.gamma == design.gamma and not point.stable_when_sampled for point in design.path):
        doubt += " The gain in use is one of them, but a run's verdict rests on the whole plant's stability."
    nonzeros = Chart(
        "nonzeros",
        "Nonzeros of the gain",
        "",
        _points(by_gamma),
        [Line("nonzeros", "nonzeros", COLOURS[0])],
        f"The gain in use has {design.nonzeros:,}." + doubt * bool(unstable),
        decimals=0,
        marks=[Mark(design.gamma, "in use", design.nonzeros)] if design.gamma else [],
        x_label="Price of sparsity, γ",
        x_log=min(by_gamma) > 0,
    )
    cost = Chart(
        "cost",
        "H2 cost above the dense gain's",
        "%",
        _points(by_links),
        [Line("cost", "cost", COLOURS[0])],
        f"The least along the same path. The gain in use costs {percent(loss / 100)} on the dense one.",
        decimals=2,
        marks=[Mark(len(design.links), "in use", loss)],
        x_label="Communication links",
    )
    return {chart.name: chart for chart in (nonzeros, cost) if len(chart.points.time) > 1}


def _points(values: dict[float, int] | dict[int, float]) -> Points:
    table = np.array(list(values.items()), dtype=float)
    return Points(table[:, 0], table[:, 1:])


def pattern_cells(gain: Matrix | Sparse) -> Matrix:
    """2 where a set-point uses its source's own state, 1 where it needs a link, and else 0."""
    n = gain.shape[0]
    rows, columns = sparse.coo_array(gain).nonzero()
    size = min(n, _MOST_CELLS)
    cells = np.zeros((size, 2 * size))
    np.maximum.at(cells, (rows * size // n, columns * size // n), 1 + (rows == columns % n))
    return cells


@dataclass(frozen=True)
class Pattern:
    """SVG path data for a grid of `size` by 2 `size` unit cells. `names` is empty for a large gain."""

    size: int
    own: str
    linked: str
    names: tuple[str, ...]


def pattern(design: Design) -> Pattern | None:
    """Which entries of the gain are not zero."""
    if not design.nonzeros:
        return None
    cells = pattern_cells(design.gain)
    linked, own = (
        "".join(f"M{column} {row}h.9v.9h-.9z" for row, column in np.argwhere(cells == kind).tolist())
        for kind in (1, 2)
    )
    return Pattern(len(cells), own, linked, design.names if len(cells) <= _MOST_NAMED_ROWS else ())
