"""What the criteria keep of a run as it goes by: extremes with their times, and times beyond a level."""

from collections.abc import Sequence

import numpy as np

from hertzguard.models.arrays import Mask, Matrix, Vector

from .criterion import Criterion, measured


class Extreme:
    """Each row's highest value, or its lowest, and when it first came. NaN is beyond everything."""

    def __init__(self, rows: int, *, lowest: bool = False) -> None:
        self.lowest = lowest
        self.value, self.time = np.full(rows, np.inf if lowest else -np.inf), np.zeros(rows)

    def take(self, values: Matrix, time: Vector) -> None:
        """Look at rows × samples."""
        at = values.argmin(axis=1) if self.lowest else values.argmax(axis=1)
        found = values[np.arange(len(at)), at]
        further = (found < self.value if self.lowest else found > self.value) | np.isnan(found)
        self.value, self.time = np.where(further, found, self.value), np.where(further, time[at], self.time)

    def of(self, row: int, places: Sequence[str]) -> tuple[float, str, float]:
        """A row's value, place and time."""
        return float(self.value[row]), places[row], float(self.time[row])

    def worst(self, places: Sequence[str], among: Mask | None = None) -> tuple[float, str, float]:
        """The value, place and time of the row that went furthest."""
        far = -self.value if self.lowest else self.value
        return self.of(int((far if among is None else np.where(among, far, -np.inf)).argmax()), places)


class Stopwatch:
    """Each row's time beyond a level. A sampling period counts whole if any of it was beyond."""

    def __init__(self, rows: int) -> None:
        self.seconds, self.since, self.running = (
            np.zeros(rows),
            np.full(rows, np.nan),
            np.zeros(rows, dtype=bool),
        )

    def take(self, beyond: Mask, time: Vector, elapsed: Vector) -> None:
        """Look at rows × samples."""
        self.running = beyond[:, -1]
        if beyond.any():
            self.seconds = self.seconds + beyond @ elapsed
            begins = np.isnan(self.since) & beyond.any(axis=1)
            self.since = np.where(begins, time[beyond.argmax(axis=1)], self.since)

    def against(self, name: str, title: str, limit_s: float, row: int, place: str) -> Criterion:
        """A row's time as a criterion, dated when it began. One that still runs may yet pass the limit."""
        began = not np.isnan(self.since[row])
        worst = (self.seconds[row], place, self.since[row]) if began else (0.0, None, None)
        found = measured(name, title, "s", limit_s, worst)
        return found.undecided("the run ends while it lasts") if self.running[row] else found
