"""What the penalty counts."""

from dataclasses import dataclass

import numpy as np

from hertzguard.models.arrays import Mask, Matrix


@dataclass(frozen=True, eq=False)
class Pricing:
    """The groups of entries that cost γ each. A choice of groups is a mask, inputs × groups.

    With g groups in a row, group j holds the columns j, j + g, …: one entry where `width` is 1, and a
    source's angle and frequency where it is 2. `free` groups cost nothing and are always chosen, and
    `forbidden` ones never are.
    """

    width: int
    free: Mask
    forbidden: Mask

    @classmethod
    def by_entry(cls, shape: tuple[int, ...]) -> "Pricing":
        """The paper's penalty, on every entry alike."""
        return cls(1, np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool))

    def pattern(self, chosen: Mask) -> Mask:
        """The entries of the chosen groups."""
        return np.tile(chosen, self.width)

    def sizes(self, K: Matrix) -> Matrix:
        """The Euclidean norm of each group."""
        return np.asarray(np.hypot.reduce(np.abs(K).reshape(len(K), self.width, -1), axis=1))

    def chosen(self, K: Matrix) -> Mask:
        """The groups that a gain uses, and the free ones."""
        return (self.sizes(K) > 0) | self.free

    def count(self, K: Matrix) -> int:
        """The number of groups that a gain pays for."""
        return int(np.count_nonzero(self.chosen(K) & ~self.free))
