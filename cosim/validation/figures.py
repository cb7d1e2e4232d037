"""The figures of a validation."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from ..report.canvas import (
    BAD,
    COLOURS,
    GOOD,
    MUTED,
    Picture,
    figure_files,
    figure_style,
    new_figure,
    open_figure,
    plain_log_ticks,
    save_figure,
)
from . import explanation
from .modes import MODELS
from .starts import Starts
from .sweeps import Sweep

if TYPE_CHECKING:
    from .findings import Validation

FIGURE_FILES = figure_files("angle-spread", "load-step", "modes", "starts")
# Below this an error is the integrator's, and a logarithmic axis could not show one of zero.
_FLOOR_HZ = 1e-12


def draw(folder: Path, found: Validation) -> dict[str, Picture]:
    """Save every figure that the findings have the data for, and return them by name."""
    with figure_style():
        drawn = [*(_sweep(folder, found, sweep) for sweep in found.sweeps), _modes(folder, found)]
        if found.starts:
            drawn.append(_starts(folder, found.starts))
    return {picture.name: picture for picture in drawn}


def plot(found: Validation) -> list[Axes]:
    """The sweeps side by side, through pyplot."""
    figure = open_figure(3.4, wide=found.angle is not None)
    for axes, sweep in zip(
        figure.subplots(1, len(found.sweeps), squeeze=False)[0], found.sweeps, strict=True
    ):
        _draw_sweep(axes, found, sweep)
        axes.legend(frameon=False)
    return figure.axes


def _draw_sweep(axes: Axes, found: Validation, sweep: Sweep) -> None:
    unit = explanation.shown_unit(sweep)
    axes.set(xscale="log", yscale="log", xlabel=f"{sweep.quantity.capitalize()} ({unit.name})")
    axes.set_ylabel("Largest frequency error (Hz)")
    for model, colour, look in zip(MODELS, COLOURS, ("o-", "--"), strict=False):
        points = [point for point in sweep.points if point.model == model]
        errors = np.array([point.error_hz for point in points], dtype=float)
        axes.plot(
            [unit.scale * point.value for point in points],
            errors.clip(_FLOOR_HZ),
            look,
            color=colour,
            label=model,
        )
        if sweep.limits[model].outcome == "found":
            axes.axvline(
                unit.scale * (sweep.limits[model].largest or 0), color=colour, linewidth=1.1, linestyle=":"
            )
    axes.axhline(found.tolerance_hz, color=MUTED, linewidth=0.9, label="tolerance")
    troubled = sorted({unit.scale * point.value for point in sweep.points if point.trouble})
    if troubled:
        top = axes.get_xaxis_transform()
        axes.plot(troubled, [1] * len(troubled), "x", color=BAD, ms=5, transform=top, clip_on=False)
        axes.plot([], [], "x", color=BAD, ms=5, label="diverged or failed")
    axes.set_xlim(unit.scale * sweep.points[0].value / 1.4, unit.scale * sweep.points[-1].value * 1.4)
    plain_log_ticks(axes.xaxis)
    plain_log_ticks(axes.yaxis)


def _sweep(folder: Path, found: Validation, sweep: Sweep) -> Picture:
    figure = new_figure(3.1)
    _draw_sweep(figure.subplots(), found, sweep)
    figure.legend(loc="outside upper center", ncols=2 if any(point.trouble for point in sweep.points) else 3)
    trials = "place" if sweep.sources else "pattern"
    caption = f"Error against the {sweep.quantity}" + (
        f", the worst of {sweep.trials} {trials}s." if sweep.trials > 1 else "."
    )
    if any(limit.outcome == "found" for limit in sweep.limits.values()):
        caption += " A dotted line marks a model's limit."
    limits = "; ".join(f"{model}: {explanation.reach(sweep, model)}" for model in MODELS)
    alt = f"Frequency error against the {sweep.quantity}, on logarithmic axes. Limits: {limits}."
    return save_figure(figure, folder, sweep.quantity.replace(" ", "-"), caption=caption, alt=alt)


def _modes(folder: Path, found: Validation) -> Picture:
    networks = [network for network in explanation.NETWORKS if any(m.network == network for m in found.modes)]
    figure = new_figure(wide=len(networks) > 1)
    for axes, network in zip(figure.subplots(1, len(networks), squeeze=False)[0], networks, strict=True):
        for loop, marker, colour in (("open", "x", COLOURS[5]), ("closed", "o", COLOURS[0])):
            modes = [mode for mode in found.modes if (mode.network, mode.loop) == (network, loop)]
            if modes:
                x, y = [mode.real_per_s for mode in modes], [mode.frequency_hz for mode in modes]
                axes.plot(x, y, marker, color=colour, ms=5.5, fillstyle="none", label=f"{loop} loop")
        axes.axvline(0, color=MUTED, linewidth=0.7)
        axes.set(xlabel="Real part (1/s)", ylabel="Frequency (Hz)")
        axes.set_title(explanation.NETWORKS[network].capitalize() if len(networks) > 1 else "")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    caption = f"Modes of the {found.model} model{' of the swing equation alone' * bool(found.devices)}. "
    caption += "The further left, the faster a mode dies away."
    return save_figure(figure, folder, "modes", caption=caption, alt=f"Eigenvalues in the plane. {caption}")


def _starts(folder: Path, starts: Starts) -> Picture:
    figure = new_figure(2.6, wide=True)
    axes = figure.subplots()
    for row, share in enumerate(starts.shares):
        colour = BAD if share.unsafe else GOOD
        axes.barh(row, 100 * share.share, 0.6, color=colour, alpha=0.3 if share.plant == "linear" else 0.75)
        axes.plot([100 * share.low, 100 * share.high], [row, row], "|-", color="black", linewidth=0.8, ms=6)
        count = f"{share.unsafe:,} of {share.runs:,}"
        axes.annotate(
            count, (100 * share.high, row), (7, 0), textcoords="offset points", va="center", c=colour
        )
    axes.set_yticks(range(len(starts.shares)), [explanation.row_name(share) for share in starts.shares])
    axes.set(
        xlim=(0, 118), xticks=range(0, 101, 20), xlabel="Starts that leave the band (%)", ylabel="Barrier"
    )
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    caption = "The share of starts that leave the band, with its 95% confidence interval."
    counts = "; ".join(
        f"{explanation.row_name(share)}: {share.unsafe} of {share.runs}" for share in starts.shares
    )
    return save_figure(figure, folder, "starts", caption=caption, alt=f"{caption} {counts}.")
