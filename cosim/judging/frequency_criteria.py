"""The criteria on how fast a frequency moves, and on how soon it comes back."""

import numpy as np

from hertzguard.models.arrays import Mask
from hertzguard.models.grid import Grid
from hertzguard.models.schema.case import Case

from .criterion import Criterion, measured, unmeasured
from .gauges import Extreme
from .recorder import Samples

# With fewer samples in a window, its steepest position could fall between them.
LEAST_SAMPLES = 5


class Rocof:
    """│df(t) − df(t − window)│ / window, at every sample. Before time 0 a frequency is that of the start."""

    def __init__(self, case: Case, grid: Grid, limit: float) -> None:
        self._grid, self._limit, self._window = grid, limit, case.criteria.rocof_window_s
        self._settings, self._fastest = case.simulation, Extreme(grid.size)
        self._time, self._df = np.zeros(0), np.zeros((grid.size, 0))

    def take(self, samples: Samples) -> None:
        """Look at each sample."""
        time, df = np.concatenate([self._time, samples.time]), np.hstack([self._df, samples.df])
        place = np.interp(samples.time - self._window, time, np.arange(len(time)))
        before = place.astype(np.intp)
        share, after = place - before, np.minimum(before + 1, len(time) - 1)
        earlier = df[:, before] * (1 - share) + df[:, after] * share
        self._fastest.take(np.abs(samples.df - earlier) / self._window, samples.time)
        self._time, self._df = time[before[-1] :], df[:, before[-1] :]

    def criteria(self) -> list[Criterion]:
        """How the run met it."""
        about, settings = ("rocof", f"RoCoF over {self._window:g} s", "Hz/s", self._limit), self._settings
        if self._window < LEAST_SAMPLES * settings.sample_s * (1 - 1e-9):
            why = f"the window holds fewer than {LEAST_SAMPLES} samples; shorten simulation.sample_s"
            return [unmeasured(*about, why)]
        found = measured(*about, self._fastest.worst(self._grid.names))
        return [
            found.undecided("the run is shorter than the window") if settings.stop_s < self._window else found
        ]


class Recovery:
    """The time from an event's start until every frequency is back near nominal, and stays there.

    An event starts the clock again only if the frequencies have come back by then.
    """

    def __init__(self, case: Case, grid: Grid, near_hz: float, limit_s: float) -> None:
        self._grid, self._near, self._limit = grid, near_hz, limit_s
        self._events = sorted({event.at_s for event in case.event})
        self._rounding = 1e-6 * case.simulation.sample_s
        self._since, self._away, self._stop_s = 0.0, False, case.simulation.stop_s
        self._worst: tuple[float, str | None, float | None] = (0.0, None, None)

    def take(self, samples: Samples, watched: Mask) -> None:
        """Look at each sample."""
        time = samples.time
        away = ~((samples.df_low >= -self._near) & (samples.df_high <= self._near)) & watched
        begin = 0
        while begin < len(time):
            while self._events and self._events[0] + self._rounding < time[begin]:
                event = self._events.pop(0)
                self._since = self._since if self._away else event
            end = (
                int(time.searchsorted(self._events[0] + self._rounding, "right"))
                if self._events
                else len(time)
            )
            late = np.flatnonzero(away[:, begin:end].any(axis=0)) + begin
            if len(late) and time[late[-1]] - self._since >= self._worst[0]:
                place = self._grid.names[away[:, late[-1]].argmax()]
                self._worst = float(time[late[-1]] - self._since), place, float(time[late[-1]])
            self._away, begin = bool(away[:, end - 1].any()), end

    def criteria(self) -> list[Criterion]:
        """How the run met it."""
        found = measured("recovery", f"Recovery to ±{self._near:g} Hz", "s", self._limit, self._worst)
        if self._away:
            return [found.undecided("the run ends before the frequency is back")]
        # It may not have left yet, or be swinging through nominal.
        early = self._stop_s + self._rounding < self._since + self._limit
        return [found.undecided("the run ends before the time for recovery is over") if early else found]
