"""The charts of a study's runs over time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hertzguard.models.arrays import Indices, Mask, Matrix

from ..judging.result import Result
from ..study import Study
from .charts import Chart, Level, Line, Mark, colour, range_lines
from .palette import COLOURS, INK, MUTED
from .thinning import MOST_VALUES, Points, overlaid, thinned
from .traces import moving_until
from .units import PowerUnit, fixed, hertz
from .verdict import fate

_MOST_LINES, _LINES_OF_MANY = 40, 8
_MOST_EVENTS = 40
# The chart that shows each criterion, by a word of its name. The frequency's shows all the others.
_SHOWN_BY = {
    "power_limits": "power",
    "rating": "current",
    "overload": "current",
    "voltage": "voltage",
    "charge": "charge",
    "pole_slip": "angle",
}


def frequency_range(run: Result, watched: Mask | None = None, most: int = MOST_VALUES // 6) -> Points:
    """The lowest and the highest frequency of any source, or of those that each row has `watched`."""
    trace = run.trace
    return _range(trace.time, trace.df, trace.df_low, trace.df_high, watched, most)


def _range(time: Any, last: Matrix, low: Matrix, high: Matrix, watched: Mask | None, most: int) -> Points:
    where: Any = True if watched is None else watched
    edges = [
        np.column_stack([edge.reduce(part, axis=1, where=where, initial=np.nan) for edge, part in parts])
        for parts in (
            ((np.fmin, last), (np.fmax, last)),
            ((np.fmin, low), (np.fmax, last)),
            ((np.fmin, last), (np.fmax, high)),
        )
    ]
    return thinned(time, edges[0], edges[1], edges[2], most)


class RunCharts:
    """Each source has one colour throughout. Of a large grid, a chart has a few, and the range of all."""

    def __init__(self, study: Study) -> None:
        self._study, self._grid, self._result = study, study.setup.grid, study.nonlinear
        self._trace, self._unit = study.nonlinear.trace, PowerUnit.of(study.setup.grid)
        self._band, self._until = study.setup.case.safety.band_hz, moving_until(study.setup)
        self._moving = np.flatnonzero(self._grid.moving())
        self._place = np.argsort(np.argsort(self._grid.stiff, kind="stable"))
        case = study.setup.case
        events = [
            Mark(event.at_s, f"{number} {event.kind}")
            for number, event in enumerate(case.event, 1)
            if event.at_s < case.simulation.stop_s
        ]
        self._events = sorted(events, key=lambda mark: mark.x) if len(events) <= _MOST_EVENTS else []

    def draw(self) -> dict[str, Chart]:
        """Every chart that the study has the data for, by name. A run with no second row has none."""
        if len(self._trace.time) < 2:
            return {}
        drawn = (
            *(self._frequency(), self._power(), self._set_points(), self._angle()),
            *(self._electrical() if "V" in self._trace.details else ()),
            *(self._charge(), self._barriers(), *self._comparison()),
        )
        charts = {chart.name: chart for chart in drawn if chart}
        return {name: self._with_faults(chart, charts) for name, chart in charts.items()}

    def deciding(self, charts: dict[str, Chart]) -> str:
        """The name of the chart that shows why the run did not pass, or else the frequency's."""
        if self._result.collapse and "voltage" in charts:
            return "voltage"
        broken = [each.name for each in self._result.unmet if each.met is False]
        return _showing(broken[0], charts) if broken and not self._result.diverged else "frequency"

    def _with_faults(self, chart: Chart, charts: dict[str, Chart]) -> Chart:
        marks = list(chart.marks)
        if self._result.collapse and chart.name in ("voltage", "frequency"):
            marks.append(Mark(self._result.collapse.time_s, "voltage collapse", bad=True))
        broken = (each for each in self._result.unmet if each.met is False and each.name != "band")
        for each in (each for each in broken if _showing(each.name, charts) == chart.name):
            scale = self._unit.scale if chart.name == "power" else 1.0
            ringed = each.worst is not None and each.unit == ("p.u." if chart.name == "power" else chart.unit)
            if each.time_s is not None and (ringed or not any(m.bad and m.value is None for m in marks)):
                text = each.title + (f", {each.place}" if each.place else "")
                marks.append(Mark(each.time_s, text, scale * (each.worst or 0) if ringed else None, bad=True))
        return replace(chart, marks=marks)

    def _frequency(self) -> Chart:
        trace, marks = self._trace, list(self._events)
        for each in (each for each in self._result.criteria if each.name == "band"):
            if each.worst and each.time_s is not None and abs(each.worst) < 1e6:
                text = hertz(each.worst, each.limit).replace("-", "−")
                marks.append(Mark(each.time_s, text, each.worst, bad=each.met is False))
        chart = self._sources(
            ("frequency", "Frequency deviation", "Hz"),
            self._moving,
            (trace.df, trace.df_low, trace.df_high),
            f"Zero is {self._grid.nominal_hz:g} Hz. The band is green, and the ring is the worst moment. "
            "Peaks between samples are drawn too.",
            ends=True,
        )
        return replace(chart, band=self._band, marks=marks)

    def _power(self) -> Chart:
        about = "power", "Electrical power", self._unit.name
        return self._powers(about, np.arange(self._grid.size), self._trace.power, "power")

    def _set_points(self) -> Chart | None:
        chosen = np.flatnonzero(self._grid.controllable)
        about = "set-points", "Set-points, as applied", self._unit.name
        return self._powers(about, chosen, self._trace.p_set, "p_set") if len(chosen) else None

    def _powers(self, about: tuple[str, str, str], chosen: Indices, values: Matrix, signal: str) -> Chart:
        grid, scale = self._grid, self._unit.scale
        # Among many sources of different sizes, the changes would not show.
        changes = len(chosen) > len(COLOURS)
        rest = grid.p_eq * changes
        parts = [(part - rest) * scale for part in self._trace.extremes.get(signal, ())]
        about = about[0], about[1] + ": change from rest" * changes, about[2]
        chart = self._sources(about, chosen, ((values - rest) * scale, *parts), "")
        drawn = {line.key for line in chart.lines}
        levels = [
            Level(float((limit[i] - rest[i]) * scale), self._line(i).colour, self._line(i).key)
            for i in chosen
            for limit in (grid.p_min, grid.p_max)
            if np.isfinite(limit[i]) and self._line(i).key in drawn
        ]
        caption = "Dashed lines are the limits in view." * bool(levels) + chart.caption
        return replace(chart, levels=levels, caption=caption, decimals=self._unit.decimals)

    def _angle(self) -> Chart | None:
        grid, theta = self._grid, self._trace.theta
        lost = ~grid.online(np.ones(len(grid.undisturbed)))
        reference = int(np.lexsort([grid.inertia, grid.stiff, ~lost])[-1])
        if grid.size - lost.sum() < 2:
            return None
        about = "angle", f'Angle against "{grid.names[reference]}", from its value at rest', "deg"
        apart = np.degrees(theta - theta[:, [reference]])
        return replace(self._sources(about, self._moving, (apart,), "", ends=True), decimals=2)

    def _electrical(self) -> list[Chart]:
        details, extremes, grid, unit = self._trace.details, self._trace.extremes, self._grid, self._unit
        voltage = self._sources(
            ("voltage", "Voltage at the sources' terminals", "p.u."),
            self._moving,
            (details["V"], *extremes.get("V", ())),
            "",
            ends=True,
        )
        if "bus_V" in extremes:
            low, high = extremes["bus_V"]
            buses = _range(self._trace.time, np.hstack([low, high]), low, high, None, MOST_VALUES // 6)
            lines = [*range_lines("all buses", "buses", MUTED), *voltage.lines]
            voltage = replace(voltage, points=overlaid([buses, voltage.points]), lines=lines)
            voltage = replace(voltage, title="Voltage at the sources, and the range of all live buses")
        rated = bool((grid.rating[self._moving] > 0).all())
        scale = 100 / np.where(grid.rating > 0, grid.rating, np.inf) if rated else 1.0
        current = self._sources(
            ("current", *(("Current, of each source's rating", "%") if rated else ("Current", "p.u."))),
            self._moving,
            [scale * part for part in (details["I"], *extremes.get("I", ()))],
            "",
        )
        about = "reactive", "Reactive power", unit.reactive
        reactive = self._sources(about, np.arange(grid.size), (unit.scale * details["Q"],), "")
        return [
            replace(voltage, band=self._study.setup.case.criteria.voltage_pu),
            replace(current, decimals=1, levels=[Level(100, MUTED)]) if rated else current,
            replace(reactive, decimals=unit.decimals),
        ]

    def _charge(self) -> Chart | None:
        charge = self._trace.details.get("charge")
        if charge is None or not charge.any():
            return None
        chart = self._sources(
            ("charge", "Battery charge", "%"), np.flatnonzero(charge.any(axis=0)), (100 * charge,), ""
        )
        edges = self._study.setup.case.criteria.charge_percent or ()
        return replace(chart, decimals=3, levels=[Level(edge, MUTED) for edge in edges])

    def _barriers(self) -> Chart | None:
        study = self._study
        runs = {f"barrier {kind}": run for kind, run in study.barriers.items()}
        runs |= {"droop alone": study.droop} if study.droop else {}
        runs = {name: run for name, run in runs.items() if len(run.trace.time) > 1}
        if not runs:
            return None
        tones = iter(COLOURS[1:])
        lines = [
            line
            for name, run in runs.items()
            for line in range_lines(
                f"{name}: {fate(run)}", name, COLOURS[0] if run is self._result else next(tones)
            )
        ]
        most = MOST_VALUES // len(runs) ** 2
        ranges = [frequency_range(run, self._watched(run), most) for run in runs.values()]
        farthest = 4 * max(-self._band[0], self._band[1], self._result.peak_df_hz)
        caption = "From the lowest frequency of any source to the highest."
        if max(run.peak_df_hz for run in runs.values()) > farthest:
            caption += f" The scale ends at {fixed(farthest, 1)} Hz until you zoom."
        title = "Frequency under each barrier"
        chart = Chart("barriers", title, "Hz", overlaid(ranges), lines, caption, band=self._band)
        return replace(chart, marks=self._events, farthest=farthest if np.isfinite(farthest) else None)

    def _comparison(self) -> Sequence[Chart]:
        plant, linear = self._trace, self._study.linear.trace
        if len(linear.time) < 2:
            return ()
        errors = np.nan_to_num(self._study.errors["max_df_hz"][self._moving])
        source = int(self._moving[errors.argmax()])
        name, only, end = self._grid.names[source], [source], self._until[[source]]
        both = overlaid(
            [
                thinned(run.time, run.df[:, only], run.df_low[:, only], run.df_high[:, only]).until(end)
                for run in (plant, linear)
            ]
        )
        lines = [Line("plant", "plant", COLOURS[0]), Line("design model", "model", COLOURS[5], dashed=True)]
        caption = f"This is the source where the two differ most: by up to {hertz(errors.max())}."
        charts = [
            Chart("comparison", f'Frequency of "{name}"', "Hz", both, lines, caption, marks=self._events)
        ]
        _, here, there = np.intersect1d(plant.time.round(12), linear.time.round(12), return_indices=True)
        if len(here) > 1:
            apart = 1e3 * (plant.df[here, source] - linear.df[there, source])[:, None]
            points, line = thinned(plant.time[here], apart).until(end), Line("difference", "difference", INK)
            title = "The plant less the design model"
            charts.append(Chart("difference", title, "mHz", points, [line], marks=self._events))
        return charts

    def _watched(self, run: Result) -> Mask:
        return np.asarray(run.trace.time[:, None] <= self._until + 1e-9)

    def _line(self, source: int) -> Line:
        return Line(self._grid.names[source], f"source {source}", colour(int(self._place[source])))

    def _sources(
        self,
        about: tuple[str, str, str],
        chosen: Indices,
        parts: Sequence[Matrix],
        caption: str,
        *,
        ends: bool = False,
    ) -> Chart:
        """`parts` are the rows, and perhaps their two extremes. With `ends`, a lost source's line ends."""
        time, shown = self._trace.time, chosen
        last, low, high = parts if len(parts) == 3 else 3 * [parts[0]]
        if len(chosen) > _MOST_LINES:
            reach = np.nan_to_num(high.max(axis=0) - low.min(axis=0))[chosen]
            named = [self._grid.names[source] in {c.place for c in self._result.unmet} for source in chosen]
            shown = np.sort(chosen[np.lexsort([reach, named])[-_LINES_OF_MANY:]])
        points = thinned(
            time, last[:, shown], low[:, shown], high[:, shown], MOST_VALUES // (1 + (shown is not chosen))
        )
        points = points.until(self._until[shown]) if ends else points
        lines = [self._line(source) for source in shown.tolist()]
        if shown is not chosen:
            watched = np.isin(np.arange(self._grid.size), chosen) & (self._watched(self._result) | (not ends))
            points = overlaid([_range(time, last, low, high, watched, MOST_VALUES // 12), points])
            lines = [*range_lines(f"all {len(chosen):,} sources", "all", MUTED), *lines]
            caption += f" The {len(shown)} sources that move most are in colour."
        return Chart(*about, points, lines, caption, marks=self._events)


def _showing(criterion: str, charts: dict[str, Chart]) -> str:
    name = next((chart for word, chart in _SHOWN_BY.items() if word in criterion), "frequency")
    return name if name in charts else "power" if name == "current" else "frequency"
