"""Summing up runs: their counts, the share that is unsafe, and the range of frequency over time."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hertzguard.models.arrays import Matrix

from ..judging.shares import exact_interval
from .outcome import BINS, Row

ENVELOPE_COLUMNS = (
    "until_s",
    "lowest_hz",
    "low_5_hz",
    "low_median_hz",
    "high_median_hz",
    "high_95_hz",
    "highest_hz",
)
MOST_KEPT = 5000


@dataclass
class Tally:
    """The counts and the extremes of some runs. Failed runs add to no extreme."""

    runs: int = 0
    passed_runs: int = 0
    safe_runs: int = 0
    unsafe_runs: int = 0
    failed_runs: int = 0
    guaranteed_runs: int = 0
    diverged_runs: int = 0
    pole_slip_runs: int = 0
    overloaded_runs: int = 0
    unsettled_runs: int = 0
    margin_hz: float | None = None
    peak_df_hz: float | None = None
    peak_p_set_pu: float | None = None
    unmet_runs: dict[str, int] = field(default_factory=dict)

    def add(self, row: Row) -> None:
        """Count a run."""
        self.runs += 1
        self.passed_runs += row.passed
        for name in (row.unmet or "").split():
            self.unmet_runs[name] = self.unmet_runs.get(name, 0) + 1
        self.safe_runs += row.status == "safe"
        self.unsafe_runs += row.status == "unsafe"
        self.failed_runs += row.status == "failed"
        self.guaranteed_runs += row.guaranteed
        self.diverged_runs += row.diverged
        self.pole_slip_runs += row.pole_slip
        self.overloaded_runs += bool(row.overload_pu)
        self.unsettled_runs += bool(row.loose_ends)
        if row.status != "failed":
            for key, worse in (("margin_hz", min), ("peak_df_hz", max), ("peak_p_set_pu", max)):
                old, new = getattr(self, key), getattr(row, key)
                setattr(self, key, new if old is None else worse(old, new))

    def summary(self, variations: Sequence[tuple["Tally", bool]], confidence: float) -> dict[str, Any]:
        """The keys that summary.json has for the whole and for each variation."""
        return {
            **vars(self),
            "passed_share": self.passed_runs / self.runs,
            "passed_interval": passed_interval(variations, confidence),
            "unsafe_share": self.unsafe_runs / self.runs,
            "unsafe_interval": unsafe_interval(variations, confidence),
        }


def unsafe_interval(variations: Sequence[tuple[Tally, bool]], confidence: float) -> tuple[float, float]:
    """Bounds on the chance that a run is unsafe, from each variation's tally and whether it is random."""
    return _interval([(tally.unsafe_runs, tally, random) for tally, random in variations], confidence)


def passed_interval(variations: Sequence[tuple[Tally, bool]], confidence: float) -> tuple[float, float]:
    """The same for the chance that a run passes."""
    return _interval([(tally.passed_runs, tally, random) for tally, random in variations], confidence)


def _interval(variations: Sequence[tuple[int, Tally, bool]], confidence: float) -> tuple[float, float]:
    """For one variation this is the exact interval, with the failed runs counted in the upper bound alone.

    Several variations share their draws, so their runs are not independent. Their intervals are then widened
    to hold all at once (Bonferroni), and averaged.
    """
    each = 1 - (1 - confidence) / max(sum(random for *_, random in variations), 1)
    low = high = 0.0
    for least, tally, random in variations:
        n, most = tally.runs, least + tally.failed_runs
        low += exact_interval(least, n, each)[0] if random else least / n
        high += exact_interval(most, n, each)[1] if random else most / n
    return low / len(variations), high / len(variations)


class Envelope:
    """The extremes come from every run. The percentiles come from a seeded sample of at most MOST_KEPT."""

    def __init__(self, runs: int, span_s: float) -> None:
        self._span_s = span_s
        self._sampled = set(
            np.random.default_rng(0).choice(runs, min(runs, MOST_KEPT), replace=False).tolist()
        )
        self._lowest, self._highest = np.full((2, BINS), np.nan)
        self._kept: list[Matrix] = []

    def add(self, index: int, curves: bytes) -> None:
        """Take the curves of run `index`, from 0. A failed run has none."""
        if curves:
            both = np.frombuffer(curves, "<f4").reshape(2, BINS)
            self._lowest, self._highest = np.fmin(self._lowest, both[0]), np.fmax(self._highest, both[1])
            if index in self._sampled:
                self._kept.append(both)

    def table(self) -> Matrix:
        """A row for each stretch of time, laid out as ENVELOPE_COLUMNS. It is NaN where no run reaches."""
        kept = np.array(self._kept or [np.full((2, BINS), np.nan)])
        quantile = np.nanquantile if np.isnan(kept).any() else np.quantile
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN")
            low = quantile(kept[:, 0], [0.05, 0.5], axis=0, method="lower")
            high = quantile(kept[:, 1], [0.5, 0.95], axis=0, method="higher")
        until = np.arange(1, BINS + 1) * self._span_s / BINS
        return np.column_stack([until, self._lowest, *low, *high, self._highest])
