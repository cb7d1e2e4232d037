"""How a Result shows itself in Python: in one line, in a notebook, and as a plot."""

from html import escape
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hertzguard.models.arrays import Matrix
from hertzguard.models.errors import InputError

from . import criteria_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import Result

_MOST_NAMED = 10
_USUAL = ("df", "P", "V")
# The last row of a diverged run can be too large for matplotlib's arithmetic.
_LARGEST = 1e12


class _Signal(NamedTuple):
    label: str
    values: Matrix


def headline(result: "Result") -> str:
    """The verdict, with its cautions."""
    cautions = (f"Caution: {each.removesuffix('.')}." for each in (*result.cautions, *result.grid_cautions))
    return " ".join([criteria_text.decision(result), *cautions])


def html(result: "Result") -> str:
    """The verdict and the criteria, in the notebook's own style."""

    def row(tag: str, cells: list[str] | tuple[str, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = "".join(row("td", cells) for cells in criteria_text.rows(result))
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(result))}</b></p>'
        f"<table><thead>{row('th', criteria_text.HEADER)}</thead><tbody>{rows}</tbody></table></div>"
    )


def plot(result: "Result", names: tuple[str, ...]) -> "list[Axes]":
    """A panel for each signal, over one time axis, in the user's own matplotlib style."""
    signals, trace = _signals(result), result.trace
    names = names or tuple(name for name in _USUAL if name in signals)
    if unknown := [name for name in names if name not in signals]:
        raise InputError(f"this run has no signal {unknown[0]!r}; it has {', '.join(signals)}")
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(8, 1 + 2 * len(names)), layout="constrained")
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    order = np.argsort(-result.metrics.peak_df_hz, kind="stable")
    named, others = np.sort(order[:_MOST_NAMED]), order[_MOST_NAMED:]
    for axes, name in zip(panels, names, strict=True):
        values = signals[name].values.clip(-_LARGEST, _LARGEST)
        axes.plot(trace.time, values[:, others], color="0.8", linewidth=0.6, zorder=1.9)
        lines = axes.plot(trace.time, values[:, named], linewidth=1.2)
        axes.set_ylabel(signals[name].label)
        axes.grid(alpha=0.3)
        if name != "df":
            continue
        # Rows that were not kept can hold the peak.
        for source, line in zip(named, lines, strict=True) if trace.every > 1 else ():
            low, high = (edge[:, source].clip(-_LARGEST, _LARGEST) for edge in (trace.df_low, trace.df_high))
            axes.fill_between(trace.time, low, high, step="pre", color=line.get_color(), alpha=0.25, lw=0)
        for edge in result.band_hz or ():
            axes.axhline(edge, color="0.3", linewidth=0.8, linestyle="--")
    panels[-1].set_xlabel("Time (s)")
    # A legend would leave out a name that begins with an underscore, and read $ as mathematics.
    legend = figure.legend(lines, ["source"] * len(lines), loc="outside upper center", ncols=5, frameon=False)
    for text, source in zip(legend.get_texts(), named, strict=True):
        text.set(text=result.names[source], parse_math=False)
    return list(panels)


def _signals(result: "Result") -> dict[str, _Signal]:
    """By the names of the columns."""
    trace, (scale, unit) = result.trace, criteria_text.power(1.0, result.base_mva)
    found = {
        "df": _Signal("Frequency deviation (Hz)", trace.df),
        "theta": _Signal("Angle (rad)", trace.theta),
        "P": _Signal(f"Power ({unit})", scale * trace.power),
        "P_set": _Signal(f"Set-point ({unit})", scale * trace.p_set),
    }
    if "V" in trace.details:
        found["V"] = _Signal("Voltage (p.u.)", trace.details["V"])
        found["Q"] = _Signal(f"Reactive power ({unit.replace('W', 'var')})", scale * trace.details["Q"])
        found["I"] = _Signal("Current (p.u.)", trace.details["I"])
    if (charge := trace.details.get("charge")) is not None and charge.any():
        found["charge"] = _Signal("Charge (%)", np.where(charge.any(axis=0), 100 * charge, np.nan))
    return found
