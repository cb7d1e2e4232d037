"""A finished design."""

from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from hertzguard.models.arrays import Matrix, Sparse

from .links import Links, links_of
from .path import SparseGain


@dataclass(frozen=True, eq=False)
class PathPoint(SparseGain):
    """A gain for a grid, n × 2n. It is stable in continuous time, but perhaps not at the case's period."""

    stable_when_sampled: bool

    @cached_property
    def links(self) -> Links:
        """The sorted (sender, receiver) pairs of sources that the gain needs."""
        return links_of(self.gain)


@dataclass(frozen=True, eq=False)
class Design:
    """The gain chosen for a grid, and the `path` of gains that it was chosen from, by rising γ.

    `gain` is n × 2n, for P_set = P_eq − gain @ [theta; df]. Rows of sources that cannot be controlled and
    columns of stiff sources are zero. Method "none" has a sparse zero gain, no costs and an empty path.
    """

    names: tuple[str, ...]
    method: str
    gamma: float
    gain: Matrix | Sparse
    h2_cost: float | None
    dense_cost: float | None
    path: tuple[PathPoint, ...]

    @cached_property
    def nonzeros(self) -> int:
        """The number of entries of the gain that are not zero."""
        return int(sparse.coo_array(self.gain).count_nonzero())

    @cached_property
    def links(self) -> Links:
        """The sorted (sender, receiver) pairs of sources that the gain needs."""
        return links_of(self.gain)
