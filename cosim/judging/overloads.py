"""The criteria on a source's power: its limits, its rating, and the overloads that the case allows."""

import numpy as np

from hertzguard.models.arrays import Mask, Vector
from hertzguard.models.errors import InputError, suggest
from hertzguard.models.grid import Grid
from hertzguard.models.schema.case import Case

from .criterion import Criterion, measured, nearest
from .gauges import Extreme, Stopwatch
from .recorder import Samples

POWER_ROUNDING_PU = 1e-7
OVERLOADS = ("power_limits", "rating", "overload_time")
"""The names of these criteria."""


def allowed_sources(case: Case, grid: Grid) -> list[Mask]:
    """Whom each [[criteria.overload]] is for."""
    masks = []
    for number, entry in enumerate(case.criteria.overload, 1):
        for name in entry.sources or ():
            if name not in grid.names:
                raise InputError(
                    f"{case.origin}: criteria.overload {number}: no generator, inverter or grid is named "
                    f'"{name}"; {suggest(name, grid.names)}'
                )
        masks.append(np.isin(grid.names, entry.sources or grid.names))
    return masks


class Overloads:
    """Each source's P against its limits, and its current and P against its rating, between samples too."""

    def __init__(self, case: Case, grid: Grid, has_current: bool) -> None:
        self._grid, self._has_current, n = grid, has_current, grid.size
        # A lost source gives no power, which is no overload even where its lowest set-point is above zero.
        self.floor, self.ceiling = np.minimum(grid.p_min, 0), np.maximum(grid.p_max, 0)
        self._rating = np.where(np.isnan(grid.rating), np.inf, grid.rating)
        sizes = np.array([-self.floor, self.ceiling])
        widest = np.where(np.isfinite(sizes), sizes, 0).max(axis=0)
        self._size = np.where(np.isnan(grid.rating), widest, grid.rating)
        self.lowest, self.highest, self._current = Extreme(n, lowest=True), Extreme(n), Extreme(n)
        entries = list(zip(case.criteria.overload, allowed_sources(case, grid), strict=True))
        self._allowed = np.max([np.zeros(n), *(entry.percent * whom for entry, whom in entries)], axis=0)
        # Past one entry's share, only the entries that allow more still give time.
        self._stages: list[tuple[float, Vector, Stopwatch]] = []
        for percent in sorted({0.0, *(entry.percent for entry, _ in entries)})[:-1]:
            times = [entry.for_s * whom for entry, whom in entries if entry.percent > percent]
            self._stages.append((percent, np.max(times, axis=0), Stopwatch(n)))

    def take(self, samples: Samples, elapsed: Vector) -> None:
        """Look at each sample."""
        low = np.minimum(samples.details["P_low"], samples.power)
        high = np.maximum(samples.details["P_high"], samples.power)
        self.lowest.take(low, samples.time)
        self.highest.take(high, samples.time)
        if self._has_current:
            self._current.take(samples.details["I_high"], samples.time)
        if not self._stages:
            return
        rating = self._rating[:, None]
        excess = np.maximum(
            high - np.minimum(self.ceiling[:, None], rating), np.maximum(self.floor[:, None], -rating) - low
        )
        if self._has_current:
            excess = np.maximum(excess, samples.details["I_high"] - rating)
        for percent, _, stopwatch in self._stages:
            level = self._size * percent / 100 + POWER_ROUNDING_PU
            stopwatch.take(~(excess <= level[:, None]), samples.time, elapsed)

    def criteria(self) -> list[Criterion]:
        """Those that any source has."""
        return [*self._limits(), *self._ratings(), *self._times()]

    def _limits(self) -> list[Criterion]:
        """The source with the least margin for its size."""
        more = self._size * self._allowed / 100
        limits = np.array([self.floor - more, self.ceiling + more])
        if not np.isfinite(limits).any():
            return []
        margins = np.array([self.lowest.value - limits[0], limits[1] - self.highest.value])
        # Giving nothing is as near to a floor of zero as can be, and is no cause for worry.
        margins[0, (self.floor == 0) & (self.lowest.value >= -POWER_ROUNDING_PU)] = np.inf
        shares = (margins + POWER_ROUNDING_PU) / np.where(self._size > 0, self._size, 1)
        shares = np.where(np.isfinite(limits), np.minimum(shares, 1e300), np.inf)
        side, source = divmod(int(shares.argmin()), self._grid.size)
        worst = (self.highest if side else self.lowest).of(source, self._grid.names)
        about = "power_limits", "Power within limits", "p.u.", limits[side, source], worst
        return [measured(*about, floor=not side, rounding=POWER_ROUNDING_PU)]

    def _ratings(self) -> list[Criterion]:
        rated = np.flatnonzero(np.isfinite(self._rating))
        if not len(rated):
            return []
        gauges = (self.highest, self.lowest, self._current)
        loading = 100 * np.array([self.highest.value, -self.lowest.value, self._current.value])[:, rated]
        loading /= self._rating[rated]
        gauge, k = divmod(int((loading - self._allowed[rated]).argmax()), len(rated))
        source, title = rated[k], "Current on rating" if self._has_current else "Active power on rating"
        worst = loading[gauge, k], self._grid.names[source], gauges[gauge].time[source]
        rounding = 100 * POWER_ROUNDING_PU / self._rating[source]
        return [measured("rating", title, "%", 100 + self._allowed[source], worst, rounding=rounding)]

    def _times(self) -> list[Criterion]:
        found = []
        for percent, limits, stopwatch in self._stages:
            title = f"Time over {percent:g}% overloaded" if percent else "Time overloaded"
            found.append(
                nearest(
                    [
                        stopwatch.against("overload_time", title, limits[i], i, self._grid.names[i])
                        for i in np.flatnonzero(limits).tolist()
                    ]
                )
            )
        return found
