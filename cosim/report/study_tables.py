"""The tables and the single figures of a study's page."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hertzguard.controller.design import cross_layer
from hertzguard.controller.proof.certificate import Certificate
from hertzguard.models.arrays import Vector
from hertzguard.models.schema.events import Event

from ..judging.result import Result
from ..study import Study
from .page import Flag, Table, number

Facts = list[tuple[str, Any]]

_MOST_ROWS, _ROWS_OF_MANY = 60, 25
_MOST_LINKS = 40
# Anything smaller is rounding error, and is shown as 0.
_ROUNDING = 1e-12


def key_facts(study: Study) -> Facts:
    """What a reader wants next after the verdict."""
    result, design = study.nonlinear, study.setup.design
    return [
        ("Nadir", _with_unit(result.metrics.nadir_hz.min(), "Hz")),
        ("Zenith", _with_unit(result.metrics.zenith_hz.max(), "Hz")),
        ("Peak set-point", _with_unit(result.peak_p_set_pu if len(result.trace.time) else None, "p.u.")),
        ("Linear model's error", _with_unit(study.errors["max_df_hz"].max(), "Hz")),
        ("Links needed", study.links_needed[study.setup.case.safety.barrier]),
        ("Delay tolerated", delay(study) if design.nonzeros else "no gain"),
    ]


def delay(study: Study) -> str:
    """The delay margin in a word or two."""
    if study.delay_margin_s is None:
        return "not computed"
    return "any" if math.isinf(study.delay_margin_s) else _with_unit(study.delay_margin_s * 1e3, "ms")


def delay_sentence(study: Study) -> str:
    """What the delay margin means."""
    if study.delay_margin_s is None:
        return "The delay that the gain tolerates is not computed for a grid of this size."
    when = "" if study.stable_after_events is None else ", before the events and after them"
    if math.isinf(study.delay_margin_s):
        return f"No delay on the links makes the linear loop unstable{when}."
    return (
        f"The linear loop stays stable while the links are up to {delay(study)} late{when}. "
        "A source's own measurements are never late."
    )


def certificate_facts(certificate: Certificate) -> Facts:
    """The limits of the proof, where it has any. They are rounded down: a reader may go right up to them."""
    limits = (
        ("Load change covered", certificate.load_change_pu if certificate.guaranteed else None, 1, "p.u."),
        ("Load change up to", certificate.largest_load_change_pu, 1, "p.u."),
        ("Sampling up to", certificate.longest_sample_s, 1e3, "ms"),
    )
    return [(name, _with_unit(scale * limit, unit)) for name, limit, scale, unit in limits if limit]


def design_facts(study: Study) -> Facts:
    """The gain's size and cost."""
    design, grid = study.setup.design, study.setup.grid
    return [
        ("Method", design.method),
        ("Nonzeros", design.nonzeros),
        ("Links", len(design.links)),
        ("With the power lines", len(cross_layer(design.links, grid))),
        ("H2 cost", number(design.h2_cost, 7)),
        ("Dense H2 cost", number(design.dense_cost, 7)),
    ]


def case_facts(study: Study) -> Facts:
    """The settings that the run was made with."""
    case, grid = study.setup.case, study.setup.grid
    settings, links = case.simulation, case.communication
    given = settings.initial_theta is not None or settings.initial_df is not None
    start = "at rest" if settings.start == "rest" else f"{settings.start}, seed {settings.seed}"
    noise = [(links.noise_rad, "rad"), (links.noise_hz, "Hz"), (links.noise_pu, "p.u.")]
    return [
        ("Sources", grid.size),
        ("Nominal frequency", _with_unit(grid.nominal_hz, "Hz")),
        *([("Base power", _with_unit(grid.base_mva, "MVA"))] if grid.base_mva else []),
        ("Plant", case.plant.file.name if case.plant.file else f"FMU, {grid.flow} flow"),
        ("Linear model", case.design.model),
        ("Barrier", case.safety.barrier),
        ("Band", f"{number(case.safety.band_hz[0])} to +{number(case.safety.band_hz[1])} Hz"),
        ("Length of the run", _with_unit(settings.stop_s, "s")),
        ("Sampling period", _with_unit(settings.sample_s * 1e3, "ms")),
        ("Start", "given in the case" if given else start),
        ("Link delay", _with_unit(links.delay_s * 1e3, "ms")),
        ("Packets lost", f"{number(100 * links.loss)}%"),
        ("Measurement noise", ", ".join(_with_unit(*entry) for entry in noise if entry[0]) or "none"),
    ]


def metrics_table(study: Study) -> Table:
    """How each source's frequency behaved."""
    metrics = study.nonlinear.metrics
    columns = {
        "Nadir, Hz": metrics.nadir_hz,
        "Zenith, Hz": metrics.zenith_hz,
        "Peak, Hz": metrics.peak_df_hz,
        "RoCoF, Hz/s": metrics.rocof_hz_per_s,
        "Settles at, s": metrics.settling_s,
        "Outside the band, s": metrics.outside_s,
        "Filter active, s": metrics.filter_active_s,
        "Peak set-point, p.u.": metrics.peak_p_set_pu,
    }
    note = (
        "Extremes include those between samples. RoCoF is the largest change over one sample. A source has "
        "settled once it stays within 1% of the band's width of its final value; a dash if it has not."
    )
    return _by_source(study, "Each source", columns, metrics.peak_df_hz, "the highest peak", note)


def actuator_table(study: Study) -> Table:
    """What each source can give, what it gave, and what was missing."""
    grid, metrics, barrier = study.setup.grid, study.nonlinear.metrics, study.setup.law.barrier
    limits = {"Lower limit, p.u.": grid.p_min, "Upper limit, p.u.": grid.p_max}
    limits["Ramp limit, p.u./s"] = grid.ramp
    columns = {"At rest, p.u.": grid.p_eq}
    columns |= {name: values for name, values in limits.items() if np.isfinite(values).any()}
    columns |= {"Least power, p.u.": metrics.lowest_p_pu, "Most power, p.u.": metrics.highest_p_pu}
    note = "The limits act on the set-point. Least and most are of the electrical power."
    if barrier.kind != "none":
        held = np.where(grid.controllable, 1, np.nan)
        columns |= {"η, 1/s": held * barrier.stiffness / grid.inertia, "Margin, p.u.": held * barrier.margin}
        note += " η and the margin are the barrier's"
        note += "." if grid.controllable.all() else "; a source without them cannot be controlled."
    rank, reason = metrics.highest_p_pu - metrics.lowest_p_pu, "the widest range of power"
    return _by_source(study, "Power and limits", columns, rank, reason, note)


def shortfall_table(study: Study) -> Table | None:
    """When, where and how much power the limits withheld from the barrier."""
    metrics, names = study.nonlinear.metrics, study.nonlinear.names
    short = [i for i in np.argsort(-metrics.shortfall_pu, kind="stable") if metrics.shortfall_pu[i] > 0]
    rows = [
        (names[i], metrics.shortfall_pu[i], metrics.shortfall_at_s[i], metrics.shortfall_s[i]) for i in short
    ]
    header = ("Source", "Largest shortfall, p.u.", "At, s", "Short for, s")
    return _capped("Power that the limits withheld", header, rows, "summary.json") if rows else None


def error_table(study: Study) -> Table:
    """How far the linear model is from the nonlinear plant."""
    columns = {
        f"{quantity} {name}, {unit}": study.errors[f"{kind}_{key}"]
        for key, quantity, unit in (
            ("df_hz", "Frequency:", "Hz"),
            ("theta_rad", "Angle:", "rad"),
            ("p_set_pu", "Set-point:", "p.u."),
        )
        for kind, name in (("max", "largest"), ("rms", "RMS"))
    }
    note = "Differences at the recorded samples"
    note += "." if study.nonlinear.completed and study.linear.completed else ", until the first run stopped."
    return _by_source(study, "Errors", columns, study.errors["max_df_hz"], "the largest error", note)


def barrier_table(study: Study) -> Table:
    """The same scenario under each barrier, and the links that each needs."""
    rows: list[list[Any]] = []
    for kind, links in study.links_needed.items():
        name = kind + (" (this case)" if kind == study.setup.case.safety.barrier else "")
        run = study.barriers.get(kind)
        rows.append([name, *(_headline(run) if run else ["not run", *[None] * 5]), links])
    if study.droop:
        rows.append(["droop alone", *_headline(study.droop), 0])
    header = (
        *("Barrier", "In the band in this run", "Guaranteed", "Peak, Hz", "Peak set-point, p.u."),
        *("Shortfall, p.u.", "Largest angle, rad", "Links needed"),
    )
    note = (
        "Links are directed, and count those of the gain. The linear and sine barriers also need the angle "
        "of every source that their own is coupled to. Droop alone has no gain and no barrier."
    )
    return Table("Outcome and links", header, rows, note, words=3)


def _headline(run: Result) -> list[Any]:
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
        run.peak_df_hz,
        run.peak_p_set_pu,
        run.metrics.shortfall_pu.max(),
        run.largest_angle_rad,
    ]


def link_table(study: Study) -> Table | None:
    """Who listens to whom, where that is short enough to read."""
    design = study.setup.design
    if not 0 < len(design.links) <= _MOST_LINKS:
        return None
    heard: dict[int, list[str]] = {}
    for sender, receiver in design.links:
        heard.setdefault(receiver, []).append(design.names[sender])
    rows = [(design.names[receiver], ", ".join(senders)) for receiver, senders in sorted(heard.items())]
    return Table("The gain's links", ("Source", "Listens to"), rows, words=2)


def event_table(study: Study) -> Table | None:
    """The events and the outages of links, in order of time."""
    case = study.setup.case
    timed: list[tuple[float, str, str]] = [
        (event.at_s, event.kind, _particulars(event)) for event in case.event
    ]
    for outage in case.communication.outage:
        ends = f"until {outage.until_s:g} s" if outage.until_s else "for good"
        link = f"from {outage.sender or 'every source'} to {outage.receiver or 'every source'}"
        timed.append((outage.at_s, "link outage", f"{link}, {ends}"))
    rows = [
        (f"{at_s:g} s" + (", after the run" if at_s >= case.simulation.stop_s else ""), *rest)
        for at_s, *rest in sorted(timed, key=lambda entry: entry[0])
    ]
    return _capped("Events", ("Time", "Kind", "Particulars"), rows, "the case file", 3) if rows else None


def reserve_table(study: Study) -> Table:
    """The reserves that groups of sources share."""
    rows = [(r.name, ", ".join(r.sources), r.up_pu, r.down_pu) for r in study.setup.case.reserve]
    return Table("Shared reserves", ("Reserve", "Sources", "Up, p.u.", "Down, p.u."), rows, words=2)


def _particulars(event: Event) -> str:
    keys = event.model_dump(by_alias=True, exclude_none=True, exclude={"at_s", "kind"})
    if "file" in keys:
        # The page is passed on, and the folders of this machine are no part of the study.
        keys["file"] = keys["file"].name
    return ", ".join(f"{key} = {number(value, 6)}" for key, value in keys.items())


def _by_source(
    study: Study, caption: str, columns: Mapping[str, Vector], rank: Vector, reason: str, note: str
) -> Table:
    names = study.nonlinear.names
    shown = np.arange(len(names))
    if len(names) > _MOST_ROWS:
        shown = np.argsort(-rank, kind="stable")[:_ROWS_OF_MANY]
        note += f" These are the {len(shown)} of {len(names):,} sources with {reason}; summary.json has all."
    rows = [[i + 1, names[i], *(_clean(values[i]) for values in columns.values())] for i in shown]
    return Table(caption, ("No.", "Source", *columns), rows, note, words=2)


def _capped(caption: str, header: tuple[str, ...], rows: list[Any], rest: str, words: int = 1) -> Table:
    note = f"The first {_MOST_ROWS} of {len(rows):,}; {rest} has all." if len(rows) > _MOST_ROWS else ""
    return Table(caption, header, rows[:_MOST_ROWS], note, words)


def _clean(value: float) -> float:
    return 0.0 if abs(value) < _ROUNDING else value


def _with_unit(value: float | None, unit: str) -> str:
    return f"{number(_clean(value))} {unit}" if value is not None and math.isfinite(value) else number(None)
