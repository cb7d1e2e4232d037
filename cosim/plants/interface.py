"""What the loop needs of a plant."""

from typing import Protocol

import numpy as np

from hertzguard.models.errors import HertzguardError
from hertzguard.models.grid import Grid


class PlantFailure(HertzguardError):
    """A plant could not take a step. The loop keeps the results up to there."""


class Signals:
    """The one array that the loop and a plant share, and named views of it. Write into them in place.

    `outputs` is [theta, df, P, df_low, df_high], where the last two are the extremes of df over the last
    step, both ends included. `inputs` is [P_set, disturbance]. `values` is both.

    `row` is what the loop records at each sample, with one copy: [wanted, lower, upper, 1, values]. The first
    three are the controller's set-point before its filter, and the barrier's bounds. The 1 lets the
    controller's offsets ride in its one matrix product.
    """

    def __init__(self, grid: Grid) -> None:
        n = grid.size
        self.row = np.concatenate([np.zeros(3 * n), [1], np.zeros(5 * n), grid.p_eq, grid.undisturbed])
        self.workings, self.measured = self.row[: 3 * n], self.row[3 * n : 6 * n + 1]
        self.values = self.row[3 * n + 1 :]
        self.outputs, self.inputs = self.values[: 5 * n], self.values[5 * n :]
        self.theta, self.df, self.power, self.df_low, self.df_high = self.outputs.reshape(5, n)
        self.p_set, self.disturbance = self.inputs[:n], self.inputs[n:]


class Plant(Protocol):
    """A grid that can be stepped. It is born at time 0, with its starting outputs in `signals`."""

    signals: Signals

    def advance(self, time: float, step: float) -> None:
        """Hold `signals.inputs` from `time` for `step` seconds, then fill `signals.outputs`."""

    def disturbed(self) -> None:
        """Take note that `signals.disturbance` has changed since the last step."""

    def close(self) -> None:
        """Free everything that the plant holds."""
