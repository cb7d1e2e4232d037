"""Keeping the rows of a run, thinned where it is long."""

import math
from typing import Any, NamedTuple

import numpy as np

from hertzguard.models.arrays import Indices, Matrix, Vector
from hertzguard.models.errors import InputError
from hertzguard.models.schema.case import Case

from .result import Trace

# A run is thinned to keep this many numbers, unless the case says how to thin it.
USUAL_VALUES = 12_000_000
MOST_VALUES = 1_000_000_000
_KEPT = ("theta", "df", "p_set", "power")
_KEPT_DETAILS = ("V", "Q", "I", "charge")
_EXTREMES = {"V": ("V_low", "V_high"), "I": ("I", "I_high"), "bus_V": ("bus_V_low", "bus_V_high")}


class Samples(NamedTuple):
    """Consecutive rows of `Signals.row`. Each matrix is sources × samples.

    `details` has the signals of a detailed plant by name, and is empty for any other. A total has one row.
    """

    first: int
    time: Vector
    wanted: Matrix
    lower: Matrix
    upper: Matrix
    theta: Matrix
    df: Matrix
    power: Matrix
    df_low: Matrix
    df_high: Matrix
    p_set: Matrix
    details: dict[str, Matrix]

    def until(self, end: int) -> "Samples":
        """The first `end` of them."""
        matrices: list[Any] = [matrix[:, :end] for matrix in self[2:-1]]
        matrices.append({name: matrix[:, :end] for name, matrix in self.details.items()})
        return Samples(self.first, self.time[:end], *matrices)


class Recorder:
    """Keeps one sample in so many, the last, and the extremes of frequency between those kept.

    With `charted`, it keeps the extremes of the other signals too.
    """

    def __init__(self, case: Case, size: int, *, charted: bool = False) -> None:
        settings = case.simulation
        values = settings.steps * (4 * size + 1)
        self._every = settings.record_every or _round_up(values / USUAL_VALUES)
        if values / self._every > MOST_VALUES:
            raise InputError(
                f"{case.origin}: simulation.record_every is {self._every}, which keeps "
                f"{values / self._every:.3g} numbers; the limit is {MOST_VALUES:,}, so raise it"
            )
        rows = -(-settings.steps // self._every) + 1
        self._time, self._kept = np.empty(rows), np.empty((len(_KEPT), size, rows))
        self._charted = charted
        self._extremes = {"df": _unseen(size, rows)}
        self._details: dict[str, Matrix] = {}
        self._rows = 0

    def take(self, samples: Samples) -> None:
        """Each place holds the latest sample of its stretch, so a run may stop anywhere."""
        every, first, count = self._every, samples.first, len(samples.time)
        places = slice(-(-first // every), -(-(first + count - 1) // every) + 1)
        latest: slice | Indices = slice(None)
        if every > 1:
            ends = np.arange(places.start * every - first, places.stop * every - first, every)
            starts, latest = np.maximum(ends - (every - 1), 0), np.minimum(ends, count - 1)
        for name, (lows, highs) in self._ranges(samples).items():
            if name not in self._extremes:
                self._extremes[name] = _unseen(len(lows), len(self._time))
            low, high = (kept[:, places] for kept in self._extremes[name])
            if every == 1:
                low[:], high[:] = lows, highs
            else:
                np.minimum(low, np.minimum.reduceat(lows, starts, axis=1), out=low)
                np.maximum(high, np.maximum.reduceat(highs, starts, axis=1), out=high)
        self._time[places] = samples.time[latest]
        for kept, name in zip(self._kept, _KEPT, strict=True):
            kept[:, places] = getattr(samples, name)[:, latest]
        for name in (name for name in _KEPT_DETAILS if name in samples.details):
            if name not in self._details:
                self._details[name] = np.empty(self._kept.shape[1:])
            self._details[name][:, places] = samples.details[name][:, latest]
        self._rows = places.stop

    def trace(self) -> Trace:
        """What has been kept."""
        matrices: list[Any] = [matrix[:, : self._rows].T for matrix in self._kept]
        extremes = {
            k: (low[:, : self._rows].T, high[:, : self._rows].T) for k, (low, high) in self._extremes.items()
        }
        matrices += extremes.pop("df")
        matrices.append({name: matrix[:, : self._rows].T for name, matrix in self._details.items()})
        matrices.append(extremes)
        return Trace(self._every, self._time[: self._rows], *matrices)

    def _ranges(self, samples: Samples) -> dict[str, tuple[Matrix, Matrix]]:
        """The lowest and highest of each signal whose extremes are kept, since the sample before."""
        found, details = {"df": (samples.df_low, samples.df_high)}, samples.details
        if self._charted:
            found["power"] = details.get("P_low", samples.power), details.get("P_high", samples.power)
            found |= {"p_set": (samples.p_set, samples.p_set)} if self._every > 1 else {}
            found |= {
                name: (details[low], details[high])
                for name, (low, high) in _EXTREMES.items()
                if high in details
            }
        return found


def _unseen(size: int, rows: int) -> tuple[Matrix, Matrix]:
    return np.full((size, rows), np.inf), np.full((size, rows), -np.inf)


def _round_up(ratio: float) -> int:
    """The next of 1, 2, 5, 10, 20 and so on, so that the kept times are round."""
    decade = 10 ** max(math.floor(math.log10(ratio)), 0)
    return int(next(step * decade for step in (1, 2, 5, 10) if step * decade >= ratio))
