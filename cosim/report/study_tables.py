"""The tables and the single figures of a study's page."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hertzguard.controller.design import Design, cross_layer
from hertzguard.controller.proof.certificate import Certificate
from hertzguard.models.arrays import Vector

from ..judging.result import Result
from ..study import Study
from .page import Digits, Flag, Table, number
from .traces import moving_until
from .units import PowerUnit, duration, fixed, hertz, millihertz
from .verdict import sentence

Facts = list[tuple[str, Any]]

_MOST_ROWS, _ROWS_OF_MANY = 60, 25
_MOST_LINKS = 40
# Anything smaller is rounding error, and is shown as 0.
_ROUNDING = 1e-12


def key_facts(study: Study) -> Facts:
    """What a reader wants next after the verdict."""
    result, design, unit = study.nonlinear, study.setup.design, PowerUnit.of(study.setup.grid)
    low, high = study.setup.case.safety.band_hz
    peak = unit.scale * result.peak_p_set_pu if len(result.trace.time) else None
    return [
        ("Nadir", Digits(hertz(result.metrics.nadir_hz.min(), low))),
        ("Zenith", Digits(hertz(result.metrics.zenith_hz.max(), high))),
        ("Peak set-point", with_unit(peak, unit.name)),
        ("Model's error", Digits(hertz(study.errors["max_df_hz"].max()))),
        ("Links needed", study.links_needed[study.setup.case.safety.barrier]),
        ("Delay tolerated", delay(study) if design.nonzeros else "no gain"),
    ]


def delay(study: Study) -> str:
    """The delay margin in a word or two."""
    if study.delay_margin_s is None:
        return "not computed"
    return "any" if math.isinf(study.delay_margin_s) else duration(study.delay_margin_s)


def delay_sentence(study: Study) -> str:
    """What the delay margin means."""
    if study.delay_margin_s is None:
        return "The delay that the gain tolerates is not computed for a grid of this size."
    if study.delay_margin_s == 0:
        unstable = False in (study.stable_before_events, study.stable_after_events)
        does = "does not settle even with" if unstable else "tolerates"
        return f"The linear loop {does} no delay on the links."
    when = "" if study.stable_after_events is None else ", before the events and after them"
    if math.isinf(study.delay_margin_s):
        return f"No delay on the links makes the linear loop unstable{when}."
    return (
        f"The linear loop stays stable while the links are up to {delay(study)} late{when}. "
        "A source's own measurements are never late."
    )


def stability_sentence(study: Study) -> str:
    """What the check on the whole plant found, where it found no fault. A fault is among the warnings."""
    if not study.stable_before_events or study.stable_after_events is False:
        return ""
    when = ", before the events and after them" * bool(study.stable_after_events)
    return f"Linearised with all its devices, the plant is stable under this gain{when}."


def certificate_facts(certificate: Certificate, power: PowerUnit) -> Facts:
    """The limits of the proof, where it has any. They are rounded down: a reader may go right up to them."""
    limits = (
        (
            "Load change covered",
            certificate.load_change_pu if certificate.guaranteed else None,
            power.scale,
            power.name,
        ),
        ("Load change up to", certificate.largest_load_change_pu, power.scale, power.name),
        ("Sampling up to", certificate.longest_sample_s, 1e3, "ms"),
    )
    return [(name, f"{number(scale * limit, 6)} {unit}") for name, limit, scale, unit in limits if limit]


def design_facts(study: Study) -> Facts:
    """The gain's size and cost."""
    design, grid = study.setup.design, study.setup.grid
    return [
        ("Method", design.method),
        ("Nonzeros", design.nonzeros),
        ("Links", len(design.links)),
        ("Links and lines", len(cross_layer(design.links, grid))),
        ("H2 cost", number(design.h2_cost, 4)),
        ("Dense H2 cost", number(design.dense_cost, 4)),
    ]


def metrics_table(study: Study) -> Table:
    """How each source's frequency behaved."""
    metrics, unit = study.nonlinear.metrics, PowerUnit.of(study.setup.grid)
    columns: dict[str, Any] = {
        "Nadir, Hz": _fixed(metrics.nadir_hz),
        "Zenith, Hz": _fixed(metrics.zenith_hz),
        "Peak, Hz": _fixed(metrics.peak_df_hz),
        "RoCoF, Hz/s": metrics.rocof_hz_per_s.round(7),
        "Settles at, s": metrics.settling_s,
        "Outside the band, s": metrics.outside_s,
        "Filter active, s": metrics.filter_active_s,
        f"Peak set-point, {unit.name}": unit.scale * metrics.peak_p_set_pu,
    }
    note = (
        "Extremes include those between samples. RoCoF is the largest change over one sample. A source has "
        "settled once it stays within 1% of the band's width of its final value; a dash if it has not."
    )
    return _by_source(study, "Each source", columns, metrics.peak_df_hz, "the highest peak", note)


def actuator_table(study: Study) -> Table:
    """What each source can give, what it gave, and what was missing."""
    grid, metrics, barrier = study.setup.grid, study.nonlinear.metrics, study.setup.law.barrier
    unit = PowerUnit.of(grid)
    powers = {"At rest, {}": grid.p_eq, "Lower limit, {}": grid.p_min, "Upper limit, {}": grid.p_max}
    powers |= {"Ramp limit, {}/s": grid.ramp}
    powers |= {"Least power, {}": metrics.lowest_p_pu, "Most power, {}": metrics.highest_p_pu}
    columns = {
        name.format(unit.name): unit.scale * pu.round(9)
        for name, pu in powers.items()
        if np.isfinite(pu).any()
    }
    note = "The limits act on the set-point. Least and most are of the electrical power."
    if barrier.kind != "none":
        held = np.where(grid.controllable, 1, np.nan)
        columns |= {
            "η, 1/s": held * barrier.stiffness / grid.inertia,
            f"Margin, {unit.name}": held * barrier.margin * unit.scale,
        }
        note += " η and the margin are the barrier's"
        note += "." if grid.controllable.all() else "; a source without them cannot be controlled."
    rank, reason = metrics.highest_p_pu - metrics.lowest_p_pu, "the widest range of power"
    return _by_source(study, "Power and limits", columns, rank, reason, note)


def electrical_table(study: Study) -> Table | None:
    """Each source's voltage, current and charge, where the plant has them."""
    grid, trace = study.setup.grid, study.nonlinear.trace
    if "V" not in trace.details or not len(trace.time):
        return None
    unit, details = PowerUnit.of(grid), trace.details
    low, high = trace.extremes.get("V", 2 * [details["V"]])
    watched = trace.time[:, None] <= np.where(grid.stiff, -1, moving_until(study.setup))
    lowest = np.min(low, axis=0, where=watched, initial=np.inf)
    current = trace.extremes.get("I", [details["I"]])[-1].max(axis=0)
    columns: dict[str, Any] = {
        "Lowest voltage, p.u.": _fixed(lowest),
        "Highest voltage, p.u.": _fixed(np.max(high, axis=0, where=watched, initial=-np.inf)),
        "Highest current, % of rating": 100 * current / np.where(grid.rating > 0, grid.rating, np.nan),
        f"Q at the start, {unit.reactive}": unit.scale * details["Q"][0].round(9),
        f"Q at the end, {unit.reactive}": unit.scale * details["Q"][-1].round(9),
    }
    if "charge" in details and details["charge"].any():
        charge = np.where(details["charge"].any(axis=0), 100 * details["charge"][[0, -1]], np.nan)
        columns |= {
            "Charge at the start, %": _fixed(charge[0], 2),
            "Charge at the end, %": _fixed(charge[1], 2),
        }
    note = "Voltages are at the terminals, for as long as the source is connected."
    return _by_source(study, "Voltage, current and charge", columns, -lowest, "the lowest voltage", note)


def relay_table(study: Study) -> Table | None:
    """Every trip and every shedding of load."""
    rows = [(f"{act.time_s:.3f} s", sentence(act.text)) for act in study.nonlinear.relays]
    return capped("Relays that acted", ("Time", "What happened"), rows, "summary.json", 2) if rows else None


def shortfall_table(study: Study) -> Table | None:
    """When, where and how much power the limits withheld from the barrier."""
    metrics, names, unit = study.nonlinear.metrics, study.nonlinear.names, PowerUnit.of(study.setup.grid)
    short = [i for i in np.argsort(-metrics.shortfall_pu, kind="stable") if metrics.shortfall_pu[i] > 0]
    rows = [
        (names[i], unit.scale * metrics.shortfall_pu[i], metrics.shortfall_at_s[i], metrics.shortfall_s[i])
        for i in short
    ]
    header = ("Source", f"Largest shortfall, {unit.name}", "At, s", "Short for, s")
    return capped("Power that the limits withheld", header, rows, "summary.json") if rows else None


def error_table(study: Study) -> Table:
    """How far the linear model is from the nonlinear plant."""
    errors, unit = study.errors, PowerUnit.of(study.setup.grid)
    kinds = (("max", "largest"), ("rms", "RMS"))
    columns: dict[str, Any] = {
        f"Frequency: {name}, mHz": [Digits(millihertz(value)) for value in errors[f"{kind}_df_hz"]]
        for kind, name in kinds
    }
    columns |= {
        f"Angle: {name}, deg": _fixed(np.degrees(errors[f"{kind}_theta_rad"]), 2) for kind, name in kinds
    }
    columns |= {
        f"Set-point: {name}, {unit.name}": _fixed(unit.scale * errors[f"{kind}_p_set_pu"], unit.decimals)
        for kind, name in kinds
    }
    note = "Differences at the recorded samples"
    note += "." if study.nonlinear.completed and study.linear.completed else ", until the first run stopped."
    return _by_source(study, "Errors", columns, study.errors["max_df_hz"], "the largest error", note)


def barrier_table(study: Study) -> Table:
    """The same scenario under each barrier, and the links that each needs."""
    rows: list[list[Any]] = []
    unit = PowerUnit.of(study.setup.grid)
    for kind, links in study.links_needed.items():
        name = kind + (" (this case)" if kind == study.setup.case.safety.barrier else "")
        run = study.barriers.get(kind)
        rows.append([name, *(_headline(run, unit) if run else ["not run", *[None] * 5]), links])
    if study.droop:
        rows.append(["droop alone", *_headline(study.droop, unit), 0])
    header = (
        *("Barrier", "In the band in this run", "Guaranteed", "Peak, Hz", f"Peak set-point, {unit.name}"),
        *(f"Shortfall, {unit.name}", "Largest angle, deg", "Links needed"),
    )
    note = (
        "Links are directed, and count those of the gain. The linear and sine barriers also need the angle "
        "of every source that their own is coupled to. Droop alone has no gain and no barrier."
    )
    return Table("Outcome and links", header, rows, note, words=3)


def _headline(run: Result, unit: PowerUnit) -> list[Any]:
    if run.safe:
        outcome = "yes, with a pole slip" if run.pole_slip else "yes"
    else:
        outcome = "no, diverged" if run.diverged else "no"
    if run.cut_short:
        ended = f"{'collapsed' if run.collapse else 'failed'} at {run.trace.time.max(initial=0):g} s"
        return [
            Flag(f"{'no' if run.first_exit or run.collapse else 'not known'}, {ended}", False),
            "no",
            *[None] * 4,
        ]
    return [
        Flag(outcome, run.safe),
        Flag("yes", run.safe) if run.guaranteed else "no",
        Digits(fixed(run.peak_df_hz, 3)),
        unit.scale * run.peak_p_set_pu,
        unit.scale * run.metrics.shortfall_pu.max(),
        math.degrees(run.largest_angle_rad),
    ]


def link_table(design: Design) -> Table | None:
    """Who listens to whom, where that is short enough to read."""
    if not 0 < len(design.links) <= _MOST_LINKS:
        return None
    heard: dict[int, list[str]] = {}
    for sender, receiver in design.links:
        heard.setdefault(receiver, []).append(design.names[sender])
    rows = [(design.names[receiver], ", ".join(senders)) for receiver, senders in sorted(heard.items())]
    return Table("The gain's links", ("Source", "Listens to"), rows, words=2)


def _by_source(
    study: Study, caption: str, columns: Mapping[str, Any], rank: Vector, reason: str, note: str
) -> Table:
    names = study.nonlinear.names
    shown = np.arange(len(names))
    if len(names) > _MOST_ROWS:
        shown = np.argsort(-rank, kind="stable")[:_ROWS_OF_MANY]
        note += f" These are the {len(shown)} of {len(names):,} sources with {reason}; summary.json has all."
    rows = [[i + 1, names[i], *(_clean(values[i]) for values in columns.values())] for i in shown]
    return Table(caption, ("No.", "Source", *columns), rows, note, words=2)


def capped(caption: str, header: tuple[str, ...], rows: list[Any], rest: str, words: int = 1) -> Table:
    note = f"The first {_MOST_ROWS} of {len(rows):,}; {rest} has all." if len(rows) > _MOST_ROWS else ""
    return Table(caption, header, rows[:_MOST_ROWS], note, words)


def _fixed(values: Vector, decimals: int = 3) -> list[Digits]:
    return [Digits(fixed(value, decimals)) for value in values.tolist()]


def _clean(value: Any) -> Any:
    return 0.0 if not isinstance(value, str) and abs(value) < _ROUNDING else value


def with_unit(value: float | None, unit: str) -> str:
    return f"{number(_clean(value))} {unit}" if value is not None and math.isfinite(value) else number(None)
