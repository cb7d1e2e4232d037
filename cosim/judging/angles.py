"""The largest angle between neighbouring sources, and the first pole slip."""

import numpy as np

from hertzguard.models.arrays import Indices, Matrix, Vector
from hertzguard.models.grid import Grid

from .recorder import Samples
from .result import Incident

_MOST_VALUES = 1_000_000


class AngleWatch:
    """A pole has slipped when two coupled sources are more than π from the angle that they had at rest."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.largest = 0.0
        self.between: tuple[str, str] | None = None
        self.slip: Incident | None = None
        self._theta, self._watched = np.zeros(grid.size), np.ones((grid.size, 1), dtype=bool)
        self.connect(grid.undisturbed)

    def connect(self, breakers: Vector) -> None:
        """Watch the neighbours, or once a breaker has moved, every pair that is still coupled.

        Two islands may drift apart as they like, and whole turns that they made count for nothing after.
        """
        grid = self._grid
        pairs = np.array(grid.lines, dtype=np.intp).reshape(-1, 2)
        if not np.array_equal(breakers, grid.undisturbed):
            coupled = grid.admittance(breakers).tocoo()
            pairs = np.column_stack([coupled.row, coupled.col])[
                (coupled.row < coupled.col) & (coupled.data != 0)
            ]
        self._one, self._other = pairs.T
        self._rest = np.angle(np.exp(1j * (grid.angle[self._one] - grid.angle[self._other])))
        self._turns = 2 * np.pi * np.round((self._theta[self._one] - self._theta[self._other]) / (2 * np.pi))

    def take(self, samples: Samples) -> None:
        """Look at each sample."""
        self._theta = samples.theta[:, -1].copy()
        # A source that has tripped keeps its angle, while the others turn on.
        tripped = samples.details.get("tripped")
        self._watched = np.ones((self._grid.size, 1), dtype=bool) if tripped is None else tripped < 0.5
        if not len(self._one):
            return
        # A dense network has too many pairs to subtract at every sample, so ranges rule most of them out.
        theta = samples.theta - samples.theta[self._one[0]]
        low, high = theta.min(axis=1), theta.max(axis=1)
        most = high[self._one] - low[self._other] - self._turns
        least = low[self._one] - high[self._other] - self._turns
        reach = np.maximum(np.abs(most + self._rest), np.abs(least + self._rest))
        last = theta[self._one, -1] - theta[self._other, -1] - self._turns
        turned = np.maximum(most, -least)
        if reach.max() < self.largest and turned.max() <= np.pi:
            return
        seen = max(
            self.largest,
            (
                np.abs(last + self._rest) * (self._watched[self._one, -1] & self._watched[self._other, -1])
            ).max(),
        )
        may_slip = (turned > np.pi) & (self.slip is None)
        doubtful = np.flatnonzero((reach >= seen) | may_slip)
        chunk = max(_MOST_VALUES // theta.shape[1], 1)
        for begin in range(0, len(doubtful), chunk):
            self._look(doubtful[begin : begin + chunk], theta, samples.time)

    def _look(self, pairs: Indices, theta: Matrix, time: Vector) -> None:
        apart = theta[self._one[pairs]] - theta[self._other[pairs]] - self._turns[pairs, None]
        both = self._watched[self._one[pairs]] & self._watched[self._other[pairs]]
        angles = (np.abs(apart + self._rest[pairs, None]) * both).max(axis=1)
        if angles.max() > self.largest or self.between is None:
            self.largest, self.between = float(angles.max()), self._names(pairs[angles.argmax()])
        slipped = (np.abs(apart) > np.pi) & both
        if slipped.any():
            sample = int(slipped.any(axis=0).argmax())
            if self.slip is None or time[sample] < self.slip.time_s:
                one, other = self._names(pairs[slipped[:, sample].argmax()])
                self.slip = Incident(float(time[sample]), one, f'"{one}" slips a pole against "{other}"')

    def _names(self, pair: int) -> tuple[str, str]:
        return self._grid.names[self._one[pair]], self._grid.names[self._other[pair]]
