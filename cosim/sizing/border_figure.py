"""The border between passing and failing, over two keys."""

from itertools import groupby
from pathlib import Path
from typing import Any

from ..report.canvas import BAD, GOOD, INK, MUTED, Picture, figure_style, new_figure, save_figure


def border_figure(folder: Path, found: dict[str, Any], titles: list[str]) -> Picture:
    """Each point that was tried, with the stretches that pass and the line through their ends."""
    points = found["points"]
    rows = sorted({point["against"] for point in points})
    with figure_style():
        figure = new_figure(4.2, wide=True)
        axes = figure.subplots()
        stretches = [_stretches([point for point in points if point["against"] == row]) for row in rows]
        for place in range(len(rows) - 1):
            lower, upper = stretches[place : place + 2]
            # Where two rows have different numbers of stretches, nothing says how they join.
            for one, other in zip(lower, upper, strict=True) if len(lower) == len(upper) else ():
                if one[0] <= other[1] and other[0] <= one[1]:
                    sides = [(one[side], other[side]) for side in (0, 1)]
                    axes.fill_betweenx(
                        rows[place : place + 2], sides[0], sides[1], color=GOOD, alpha=0.12, linewidth=0
                    )
                    for side in sides:
                        if not set(side) <= {found["from"], found["to"]}:
                            axes.plot(side, rows[place : place + 2], color=INK)
        kinds = {
            "passes": ([point for point in points if point["passed"]], "o", GOOD),
            "fails": ([point for point in points if point["runs"] and not point["passed"]], "x", BAD),
            "not run": ([point for point in points if not point["runs"]], "+", MUTED),
        }
        for name, (some, marker, colour) in kinds.items():
            if some:
                x, y = ([point[key] for point in some] for key in ("value", "against"))
                axes.plot(x, y, marker, color=colour, markersize=5, label=name)
        axes.set_xlabel(titles[0], parse_math=False)
        axes.set_ylabel(titles[1], parse_math=False)
        figure.legend(loc="outside upper center", ncols=3)
        caption = (
            "Each mark is a point that was tried. The border is found to 1% along each row, and is drawn "
            "straight between the rows, where nothing was run."
        )
        return save_figure(figure, folder, "size-border", caption=caption, alt=found["answer"])


def _stretches(row: list[dict[str, Any]]) -> list[tuple[float, float]]:
    """The ends of each run of neighbours that pass."""
    runs = (list(some) for passed, some in groupby(row, lambda point: point["passed"]) if passed)
    return [(some[0]["value"], some[-1]["value"]) for some in runs]
