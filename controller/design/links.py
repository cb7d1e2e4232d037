"""Who must hear whom."""

from collections.abc import Iterable
from typing import TypeAlias

from scipy import sparse

from hertzguard.models.arrays import Matrix, Sparse
from hertzguard.models.grid import Grid

Links: TypeAlias = tuple[tuple[int, int], ...]
"""Sorted, directed (sender, receiver) pairs of source indices."""


def links_of(gain: Matrix | Sparse) -> Links:
    """The links of an n × 2n gain: one wherever a source uses another's angle or frequency."""
    receivers, columns = sparse.coo_array(gain).nonzero()
    pairs = zip((columns % gain.shape[0]).tolist(), receivers.tolist(), strict=True)
    return tuple(sorted({pair for pair in pairs if pair[0] != pair[1]}))


def cross_layer(links: Iterable[tuple[int, int]], grid: Grid) -> Links:
    """The paper's cross-layer network: the links, and one each way along every power line."""
    return tuple(sorted({*links, *grid.lines, *((j, i) for i, j in grid.lines)}))
