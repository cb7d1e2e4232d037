"""The range of frequency over time, across runs."""

import warnings

import numpy as np

from hertzguard.models.arrays import Matrix

from .outcome import BINS

COLUMNS = ("until_s", "lowest_hz", "low_5_hz", "low_median_hz", "high_median_hz", "high_95_hz", "highest_hz")
MOST_KEPT = 5000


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
        """A row for each stretch of time, laid out as COLUMNS. It is NaN where no run reaches."""
        kept = np.array(self._kept or [np.full((2, BINS), np.nan)])
        quantile = np.nanquantile if np.isnan(kept).any() else np.quantile
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN")
            low = quantile(kept[:, 0], [0.05, 0.5], axis=0, method="lower")
            high = quantile(kept[:, 1], [0.5, 0.95], axis=0, method="higher")
        until = np.arange(1, BINS + 1) * self._span_s / BINS
        return np.column_stack([until, self._lowest, *low, *high, self._highest])
