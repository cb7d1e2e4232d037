"""What the loop needs of a plant."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from hertzguard.fmu.signals import HIGHS, LOWS, Layout
from hertzguard.models.arrays import Vector
from hertzguard.models.errors import HertzguardError
from hertzguard.models.grid import Grid


class PlantFailure(HertzguardError):
    """A plant could not take a step. The loop keeps the results up to there."""


class Signals:
    """The one array that the loop and a plant share, and named views of it. Write into them in place.

    `row` is what the loop records at each sample, with one copy, and `layout` says where each signal lies in
    it. `outputs` is [theta, df, P, df_low, df_high], where the last two are the extremes of df over the last
    step, both ends included. `inputs` is [P_set, disturbance]. `measured` is what the controller reads.

    Every plant fills `details` too: with the extremes of P, `power_low` and `power_high`, and if it is
    `detailed` with much more. `self[name]` is any one signal, and
    `latches()` gives those of the plant's relays, which are wanted only at the end of a run.
    """

    def __init__(self, grid: Grid, *, detailed: bool = False) -> None:
        self.layout = layout = Layout(grid.size, len(grid.switches), detailed)
        self.row = row = np.zeros(layout.width)
        self.workings, self.measured = row[layout.span("wanted", "upper")], row[layout.measured]
        self.outputs, self.inputs, self.details = row[layout.outputs], row[layout.inputs], row[layout.details]
        self.theta, self.df, self.power, self.df_low, self.df_high = self.outputs.reshape(-1, grid.size)
        self.power_low, self.power_high = self["P_low"], self["P_high"]
        self.p_set, self.disturbance = self["P_set"], row[layout.span("load", "event")]
        self["one"][:] = self.measured[0] = 1
        self.p_set[:], self.disturbance[:] = grid.p_eq, grid.undisturbed
        self.latches: Callable[[], Vector] = partial(np.zeros, 0)
        lows, highs = (
            [layout.places[name] for name in names if name in layout.places] for names in (LOWS, HIGHS)
        )
        self._lows, self._highs = np.r_[tuple(lows)], np.r_[tuple(highs)]

    def keep_extremes(self, before: Vector) -> None:
        """Make the extremes of the last step cover those in an earlier copy of the row too."""
        row, places = self.row, self.layout.places
        for name, worse in (("low", np.less), ("high", np.greater)) if self.layout.detailed else ():
            if worse(before[places[f"bus_V_{name}"]], self[f"bus_V_{name}"]):
                self[f"bus_{name}"][:] = before[places[f"bus_{name}"]]
        row[self._lows] = np.minimum(row[self._lows], before[self._lows])
        row[self._highs] = np.maximum(row[self._highs], before[self._highs])

    def __getitem__(self, name: str) -> Vector:
        return self.row[self.layout.places[name]]


class Plant(Protocol):
    """A grid that can be stepped. It is born at time 0, with its starting outputs in `signals`."""

    signals: Signals

    def advance(self, time: float, step: float) -> None:
        """Hold `signals.inputs` from `time` for `step` seconds, then fill `signals.outputs`."""

    def disturbed(self) -> None:
        """Take note that `signals.disturbance` has changed since the last step."""

    def close(self) -> None:
        """Free everything that the plant holds."""
