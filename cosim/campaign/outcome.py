"""What is kept of one run."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from ..engine.setup import Setup
from ..judging.criteria_text import reason
from ..judging.result import Result, Trace
from ..judging.run_end import loose_ends, near_at_the_end

# The envelopes have this many stretches of time.
BINS = 200


class Row(NamedTuple):
    """A run in the table. `margin_hz` is the least distance to the band's edge, negative outside.

    `unmet` names the criteria that keep it from passing, and `reason` tells of the first. `margins` has
    each criterion's as a share of its limit, by title, and `loose_ends` why a longer run might not pass. The
    journal keeps a row as a list, so a new field goes last.
    """

    status: Literal["safe", "unsafe", "failed"]
    safe: bool = False
    guaranteed: bool = False
    diverged: bool = False
    pole_slip: bool = False
    peak_df_hz: float | None = None
    nadir_hz: float | None = None
    zenith_hz: float | None = None
    margin_hz: float | None = None
    worst_source: str | None = None
    first_exit_s: float | None = None
    outside_s: float | None = None
    rocof_hz_per_s: float | None = None
    filter_active_s: float | None = None
    peak_p_set_pu: float | None = None
    shortfall_pu: float | None = None
    overload_pu: float | None = None
    largest_angle_rad: float | None = None
    error: str | None = None
    passed: bool = False
    unmet: str | None = None
    reason: str | None = None
    margins: dict[str, float] | None = None
    loose_ends: list[str] | None = None

    @property
    def cells(self) -> dict[str, Any]:
        """What the table of runs has of it."""
        return {name: getattr(self, name) for name in COLUMNS}


COLUMNS = tuple(name for name in Row._fields if name not in ("margins", "loose_ends"))


class Outcome(NamedTuple):
    """A row, and the lowest and highest df of any source in each stretch: 2 × BINS little-endian floats."""

    row: Row
    curves: bytes = b""


def failed(error: str) -> Outcome:
    """The outcome of a run that gave no result."""
    return Outcome(Row("failed", error=error))


def outcome_of(result: Result, setup: Setup, span_s: float) -> Outcome:
    """The outcome of a run that began. One that did not reach its end is failed, unless it diverged."""
    metrics, trace, band_hz = result.metrics, result.trace, setup.case.safety.band_hz
    error = result.failure or (
        None if result.completed or result.diverged or result.collapse else "the run stopped early"
    )
    if not len(trace.time):
        return failed(error or "the plant's first outputs are not finite")
    margins = np.minimum(metrics.nadir_hz - band_hz[0], band_hz[1] - metrics.zenith_hz)
    row = Row(
        status="failed" if error else "safe" if result.safe else "unsafe",
        safe=result.safe and not error,
        guaranteed=result.guaranteed and not error,
        diverged=result.diverged,
        pole_slip=result.pole_slip is not None,
        peak_df_hz=result.peak_df_hz,
        nadir_hz=float(metrics.nadir_hz.min()),
        zenith_hz=float(metrics.zenith_hz.max()),
        margin_hz=float(margins.min()),
        worst_source=result.names[margins.argmin()],
        first_exit_s=result.first_exit.time_s if result.first_exit else None,
        outside_s=float(metrics.outside_s.max()),
        rocof_hz_per_s=float(metrics.rocof_hz_per_s.max()),
        filter_active_s=float(metrics.filter_active_s.max()),
        peak_p_set_pu=result.peak_p_set_pu,
        shortfall_pu=float(metrics.shortfall_pu.max()),
        overload_pu=float(metrics.overload_pu.max()),
        largest_angle_rad=float(result.largest_angle_rad),
        error=error,
        passed=result.passed,
        unmet=" ".join(dict.fromkeys(_unmet(result))) or None,
        reason=reason(result, setup.grid.base_mva),
        margins=_margins(result) if result.completed else None,
        loose_ends=[*loose_ends(setup, result), *near_at_the_end(setup, result)] or None,
    )
    return Outcome(row, b"" if error else _curves(trace, span_s, result.diverged))


def _unmet(result: Result) -> list[str]:
    """A run that ended early leaves every criterion open, which says nothing of any."""
    named = [each.name for each in result.unmet if result.completed or each.met is False]
    return ["collapse"] * (result.collapse is not None) + named


def _margins(result: Result) -> dict[str, float]:
    shares = [
        (each.margin / abs(each.limit), each.title)
        for each in result.criteria
        if each.limit and each.margin is not None
    ]
    return {title: round(share, 4) for share, title in sorted(shares, reverse=True) if math.isfinite(share)}


def thinning(span_s: float, sample_s: float) -> int:
    """The `record_every` with which a stretch of the envelope overlaps at most two rows."""
    return max(math.ceil(span_s / sample_s / BINS - 1e-9), 1)


def _curves(trace: Trace, span_s: float, diverged: bool) -> bytes:
    """A diverged run stays where it was stopped, or the envelope would seem to recover without it."""
    edges = np.arange(BINS + 1) * (span_s / BINS)
    rounding, end = 1e-9 * span_s, len(trace.time) - 1
    first = trace.time.searchsorted(edges[:-1] + rounding)
    rows = np.minimum([first, trace.time.searchsorted(edges[1:] - rounding)], end)
    curves = np.array(
        [trace.df_low.min(axis=1)[rows].min(axis=0), trace.df_high.max(axis=1)[rows].max(axis=0)]
    )
    if not diverged:
        curves[:, first > end] = np.nan
    return curves.astype("<f4").tobytes()
