"""Counting runs, and the confidence interval of the share that is unsafe."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .outcome import Row


@dataclass
class Tally:
    """The counts and the extremes of some runs. Failed runs add to no extreme."""

    runs: int = 0
    safe_runs: int = 0
    unsafe_runs: int = 0
    failed_runs: int = 0
    guaranteed_runs: int = 0
    diverged_runs: int = 0
    pole_slip_runs: int = 0
    overloaded_runs: int = 0
    margin_hz: float | None = None
    peak_df_hz: float | None = None
    peak_p_set_pu: float | None = None

    def add(self, row: Row) -> None:
        """Count a run."""
        self.runs += 1
        self.safe_runs += row.status == "safe"
        self.unsafe_runs += row.status == "unsafe"
        self.failed_runs += row.status == "failed"
        self.guaranteed_runs += row.guaranteed
        self.diverged_runs += row.diverged
        self.pole_slip_runs += row.pole_slip
        self.overloaded_runs += bool(row.overload_pu)
        if row.status != "failed":
            for key, worse in (("margin_hz", min), ("peak_df_hz", max), ("peak_p_set_pu", max)):
                old, new = getattr(self, key), getattr(row, key)
                setattr(self, key, new if old is None else worse(old, new))

    def summary(self, interval: tuple[float, float]) -> dict[str, Any]:
        """The keys that summary.json has for the whole and for each variation."""
        return {**vars(self), "unsafe_share": self.unsafe_runs / self.runs, "unsafe_interval": interval}


def unsafe_interval(variations: Sequence[tuple[Tally, bool]], confidence: float) -> tuple[float, float]:
    """Bounds on the chance that a run is unsafe, from each variation's tally and whether it is random.

    For one variation this is Clopper and Pearson's exact interval, with a failed run taken as safe for the
    lower bound and as unsafe for the upper. Several variations share their draws, so their runs are not
    independent. Their intervals are then widened to hold all at once (Bonferroni), and averaged.
    """
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2 / max(sum(random for _, random in variations), 1)
    low = high = 0.0
    for tally, random in variations:
        n, least, most = tally.runs, tally.unsafe_runs, tally.unsafe_runs + tally.failed_runs
        if random:
            low += float(betaincinv(least, n - least + 1, tail)) if least else 0.0
            high += float(betaincinv(most + 1, n - most, 1 - tail)) if most < n else 1.0
        else:
            low, high = low + least / n, high + most / n
    return low / len(variations), high / len(variations)
