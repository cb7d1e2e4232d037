"""The figures of the runs over time."""

from collections.abc import Iterator
from typing import get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hertzguard.models.arrays import Indices

from ..judging.result import Result
from ..study import Study
from .canvas import BAD, BAND, COLOURS, FAINT, GOOD, INK, MUTED, label, new_figure
from .margins import fit_panels
from .page import number
from .traces import Envelope, Signal, Span, binned, envelope, event_times, moving_until, transient
from .units import PowerUnit
from .verdict import fate

FREQUENCY = "Frequency deviation (Hz)"
_BARRIER_TITLES = {
    "none": "No barrier",
    "linear": "Linear barrier (the paper's)",
    "sine": "Sine barrier",
    "measured": "Measured barrier",
}
_SINGLED_OUT = 3
_MOST_PANELS = 6
_MOST_EVENT_MARKS = 20


class RunFigures:
    """Draws each source in one colour throughout. Of a large grid, it draws a few, and the range of all."""

    def __init__(self, study: Study) -> None:
        self._study, self._setup, self._unit = study, study.setup, PowerUnit.of(study.setup.grid)
        self._grid, self._result = study.setup.grid, study.nonlinear
        self._until = moving_until(study.setup)
        self._moving = self._named = np.flatnonzero(self._grid.moving())
        if len(self._moving) > len(COLOURS):
            peaks = self._result.metrics.peak_df_hz[self._moving]
            self._named = self._moving[np.argsort(-peaks, kind="stable")[:_SINGLED_OUT]]
        self._close_up = transient(study.setup, self._result)
        self._whole = self._lively = self._extent(self._result)

    def draw(self) -> Iterator[tuple[str, Figure]]:
        """Every figure that the study has the data for, with its name. A run with no second row has none."""
        if len(self._result.trace.time) < 2 or not len(self._moving):
            return
        self._lively = self._until_still(self._result)
        drawings = {
            "frequencies": self._frequencies,
            "droop": self._droop,
            "angles": self._angles,
            "set-points": self._set_points,
            "limits": self._limits,
            "barriers": self._barriers,
            "comparison": self._comparison,
        }
        for name, drawing in drawings.items():
            if figure := drawing():
                fit_panels(figure)
                yield name, figure

    def _frequencies(self) -> Figure:
        figure = new_figure()
        axes = figure.subplots()
        self._sources(axes, self._envelope(self._result, "df", self._lively))
        self._frame(axes, self._lively, FREQUENCY, band=True)
        _legend(figure, axes)
        return figure

    def _angles(self) -> Figure:
        figure = new_figure()
        axes = figure.subplots()
        self._sources(axes, self._envelope(self._result, "theta", self._lively))
        self._frame(axes, self._lively, "Angle (rad)")
        _legend(figure, axes)
        return figure

    def _set_points(self) -> Figure:
        grid, unit = self._grid, self._unit
        # Among many sources of different sizes, the changes would not show.
        changes = len(self._named) < len(self._moving)
        rest = grid.p_eq * changes
        figure = new_figure()
        axes = figure.subplots()
        self._sources(axes, self._envelope(self._result, "p_set", self._lively).scaled(unit.scale, rest))
        self._frame(axes, self._lively, f"{'Change of set-point' if changes else 'Set-point'} ({unit.name})")
        _legend(figure, axes)
        bottom, top = axes.get_ylim()
        near = [
            (limit, colour)
            for source, colour in zip(self._named, COLOURS, strict=False)
            for limit in unit.scale * (np.array([grid.p_min[source], grid.p_max[source]]) - rest[source])
            if bottom < limit < top
        ]
        for limit, colour in near:
            axes.axhline(limit, color=colour, linewidth=0.8, linestyle="--")
        return figure

    def _droop(self) -> Figure | None:
        droop = self._study.droop
        if droop is None or droop is self._result:
            return None
        figure = new_figure()
        axes = figure.subplots()
        span = max(self._lively, self._until_still(droop))
        for run, name, colour in (
            (droop, "droop alone", "#e8935a"),
            (self._result, "controlled", COLOURS[0]),
        ):
            hull = self._envelope(run, "df", span).hull()
            axes.fill_between(*hull, color=colour, linewidth=1.1, label=f"{name}: {fate(run)}")
        self._frame(axes, span, FREQUENCY, band=True)
        _legend(figure, axes, columns=1)
        return figure

    def _limits(self) -> Figure:
        grid, unit, chosen = self._grid, self._unit, self._hardest_pressed()
        limited = np.isfinite([grid.p_min[chosen], grid.p_max[chosen]]).any()
        # Where there are limits the whole run matters, and otherwise only the effort of the transient.
        span = self._lively if limited else self._close_up
        columns = 2 if len(chosen) == 4 else min(len(chosen), 3)
        rows = -(-len(chosen) // columns)
        figure = new_figure(0.9 + 1.55 * rows, wide=len(chosen) > 1)
        wanted, given = (
            self._envelope(self._result, signal, span).scaled(unit.scale) for signal in ("p_set", "power")
        )
        for place, source in enumerate(chosen):
            axes = figure.add_subplot(rows, columns, place + 1)
            axes.plot(*given.line(source), color="#9aa3af", linewidth=2, label="electrical power")
            axes.plot(*wanted.line(source), color=COLOURS[0], label="set-point")
            for limit in (unit.scale * grid.p_min[source], unit.scale * grid.p_max[source]):
                if np.isfinite(limit):
                    axes.axhline(limit, color=BAD, linewidth=0.9, linestyle="--", label="set-point limit")
            axes.set_title(self._label(source))
            lowest = place >= len(chosen) - columns
            self._frame(axes, span, "" if place % columns else f"Power ({unit.name})", timed=lowest)
        _legend(figure, *figure.axes, columns=3)
        return figure

    def _hardest_pressed(self) -> Indices:
        """The sources that fell shortest, then those nearest a limit, then those that moved most."""
        grid, metrics = self._grid, self._result.metrics
        low, high = self._result.trace.p_set.min(axis=0), self._result.trace.p_set.max(axis=0)
        up, down = high - grid.p_eq, grid.p_eq - low
        used = np.maximum(
            up / np.maximum(grid.p_max - grid.p_eq, 1e-12), down / np.maximum(grid.p_eq - grid.p_min, 1e-12)
        )
        keys = (metrics.highest_p_pu - metrics.lowest_p_pu, np.maximum(up, down), used, metrics.shortfall_pu)
        order = np.lexsort([-key[self._moving] for key in keys])
        return np.sort(self._moving[order[:_MOST_PANELS]])

    def _barriers(self) -> Figure | None:
        runs = self._study.barriers
        if not runs:
            return None
        spans = self._transients(list(runs.values()))
        figure = new_figure(5.1, wide=True)
        for place, ((kind, run), span) in enumerate(zip(runs.items(), spans, strict=True)):
            axes = figure.add_subplot(2, 2, place + 1)
            self._sources(axes, self._envelope(run, "df", span))
            self._frame(axes, span, "" if place % 2 else FREQUENCY, band=True)
            axes.set_title(_BARRIER_TITLES[kind], fontsize=10)
            axes.set_title(fate(run), loc="right", color=GOOD if run.safe else BAD, fontsize=9)
        _legend(figure, figure.axes[0], columns=4)
        return figure

    def _transients(self, runs: list[Result]) -> list[Span]:
        """One stretch for all the whole runs, unless their transients lie far apart."""
        spans = [transient(self._setup, run) for run in runs]
        whole = np.array([span for span, run in zip(spans, runs, strict=True) if run.completed])
        shared = None
        if len(whole) and np.ptp(whole) <= 3 * np.ptp(whole, axis=1).max():
            shared = float(whole.min()), float(whole.max())
        return [
            (shared or span) if run.completed else (span[0], self._extent(run)[1])
            for span, run in zip(spans, runs, strict=True)
        ]

    def _comparison(self) -> Figure | None:
        nonlinear, linear = self._result, self._study.linear
        if len(linear.trace.time) < 2:
            return None
        errors = np.nan_to_num(self._study.errors["max_df_hz"][self._moving])
        source = int(self._moving[errors.argmax()])
        # A run that stopped early ends on a row that the other may not have kept.
        rows = min(len(nonlinear.trace.time), len(linear.trace.time))
        rows -= nonlinear.trace.time[rows - 1] != linear.trace.time[rows - 1]
        apart = 1e3 * (nonlinear.trace.df[:rows, [source]] - linear.trace.df[:rows, [source]])
        figure = new_figure(4.3, wide=True)
        # A close-up of nearly the whole run would only repeat it.
        closer = np.ptp(self._close_up) < 0.8 * self._whole[1]
        panels = figure.subplots(2, 1 + int(closer), sharex="col", height_ratios=(5, 3), squeeze=False)
        for (upper, lower), span in zip(panels.T, (self._whole, self._close_up), strict=False):
            upper.plot(*self._envelope(nonlinear, "df", span).line(source), linewidth=1.7, label="plant")
            upper.plot(*self._envelope(linear, "df", span).line(source), "--", label="design model")
            gap = binned(nonlinear.trace.time[:rows], apart, apart, apart, span)
            lower.plot(*gap.line(0), color=INK, linewidth=0.9)
            whole = upper is panels[0, 0]
            upper.set_title(f"{self._label(source)}, the whole run" if whole else "Close-up of the transient")
            self._frame(upper, span, FREQUENCY if whole else "", timed=False)
            self._frame(lower, span, "Difference (mHz)" if whole else "")
        for axes in panels[:, 0] if closer else ():
            axes.axvspan(*self._close_up, color=FAINT, alpha=0.35, linewidth=0, zorder=0)
        _legend(figure, panels[0, 0])
        return figure

    def _extent(self, run: Result) -> Span:
        return 0.0, float(run.trace.time.max(initial=self._setup.law.sample_s))

    def _until_still(self, run: Result) -> Span:
        """The run, without a long tail in which no line would move."""
        _, end = self._extent(run)
        if not run.completed:
            return 0.0, end
        still = max(self._envelope(run, signal).still_from() for signal in get_args(Signal))
        return 0.0, 1.25 * still if 0 < still < end / 2 else end

    def _envelope(self, run: Result, signal: Signal, span: Span | None = None) -> Envelope:
        return envelope(run.trace, signal, self._until, span)

    def _label(self, source: int) -> str:
        return label(self._grid.names[source], f"source {source + 1}")

    def _sources(self, axes: Axes, signal: Envelope) -> None:
        if len(self._named) < len(self._moving):
            axes.fill_between(*signal.hull(), color=FAINT, label=f"all {len(self._moving):,} sources")
        for source, colour in zip(self._named.tolist(), COLOURS, strict=False):
            axes.plot(*signal.line(source), color=colour, linewidth=0.9, label=self._label(source))

    def _frame(self, axes: Axes, span: Span, axis: str, *, band: bool = False, timed: bool = True) -> None:
        if band:
            edges = self._setup.case.safety.band_hz
            axes.axhspan(*edges, color=BAND, linewidth=0, zorder=0)
            for edge in edges:
                axes.axhline(edge, color=GOOD, linewidth=0.7, linestyle="--", zorder=3)
        marks = [at for at in event_times(self._setup) if span[0] < at < span[1]]
        for at in marks if len(marks) <= _MOST_EVENT_MARKS else ():
            axes.axvline(at, color=MUTED, linewidth=0.8, linestyle=":", zorder=1.8)
        # Rounding error must not fill a figure.
        bottom, top = axes.get_ylim()
        if top - bottom < (least := max(2e-9, 1e-3 * abs(top))):
            axes.set_ylim((bottom + top - least) / 2, (bottom + top + least) / 2)
        if not 1e-3 < max(-bottom, top) < 1e5:
            # A common factor above the axis would run into the title.
            axes.yaxis.set_major_formatter(lambda value, _: number(value))
        # A jump at the very start would otherwise hide behind the axis.
        axes.set_xlim(span[0] - (span[1] - span[0]) / 100, span[1])
        axes.set(xlabel="Time (s)" if timed else "", ylabel=axis)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))


def _legend(figure: Figure, *panels: Axes, columns: int | None = None) -> None:
    entries = {
        (text, str(getattr(handle, "get_color", str)())): handle
        for axes in panels
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    texts = [text for text, _ in entries]
    # About 60 characters fit across one column, and a key takes the room of 6.
    fitting = max(int(figure.get_figwidth() * 14.5) // (max(map(len, texts)) + 6), 1)
    rows = -(-len(texts) // min(columns or 4, fitting))
    legend = figure.legend(entries.values(), texts, loc="outside upper center", ncols=-(-len(texts) // rows))
    for line in legend.get_lines():
        line.set_linewidth(max(line.get_linewidth(), 1.6))
