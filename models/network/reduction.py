"""Kron reduction, and which sources are neighbours."""

import dataclasses
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..arrays import Indices, Sparse
from ..errors import InputError
from ..grid import Switch
from .operating import OperatingPoint
from .wiring import Wiring, matrix

MOST_COUPLINGS = 10_000_000
_COLUMNS_AT_ONCE = 128


@lru_cache(maxsize=2)
def reduce(
    wiring: Wiring,
    point: OperatingPoint,
    terminals: tuple[tuple[int, complex], ...],
    switches: tuple[Switch, ...],
) -> tuple[Sparse, tuple[Switch, ...]]:
    """The admittance between internal nodes and ports with every breaker closed, and the switches there.

    `terminals` has each source's node and impedance. With no impedance, that node is its internal one.
    """
    buses = len(wiring.labels)
    entries = [(i, j, -y) for switch in switches if switch.start for i, j, y in switch.stamp]
    kept = []
    for index, (bus, impedance) in enumerate(terminals):
        node = buses + index if impedance else bus
        if impedance:
            y = 1 / impedance
            entries += [(node, node, y), (bus, bus, y), (node, bus, -y), (bus, node, -y)]
        kept.append(node)
    kept += [row for switch in switches for row, _, _ in switch.stamp]
    place = {node: index for index, node in enumerate(dict.fromkeys(kept))}
    size = buses + len(terminals)
    whole = (wiring.admittance + sparse.diags_array(point.shunt)).tocsr()
    whole.resize((size, size))
    moved = tuple(
        dataclasses.replace(switch, stamp=tuple((place[i], place[j], y) for i, j, y in switch.stamp))
        for switch in switches
    )
    return kron(whole + matrix(entries, size), np.array(list(place))), moved


def kron(admittance: Sparse, kept: Indices) -> Sparse:
    """Y_kk − Y_kp Y_pp⁻¹ Y_pk: the admittance between the `kept` nodes, in their order.

    It has entries only between nodes that touch the same group of eliminated ones.
    """
    rows = admittance[kept]
    passive = np.setdiff1d(np.arange(admittance.shape[0]), kept)
    if not len(passive):
        return rows[:, kept]
    group = connected_components(abs(admittance[passive][:, passive]), directed=False)[1]
    touching = ((abs(rows[:, passive]) @ _members(group)) != 0).sum(axis=0)
    if (touching.astype(float) ** 2).sum() > MOST_COUPLINGS:
        raise InputError(
            f"{touching.max():,} sources are all coupled through buses with no source; the limit is "
            f"{MOST_COUPLINGS:,} pairs, or {int(MOST_COUPLINGS**0.5):,} sources, so make some of kind "
            '"injection"'
        )
    # A group that touches nothing is dead, and its block may be singular.
    passive = passive[touching[group] > 0]
    if not len(passive):
        return rows[:, kept]
    outward, inward = rows[:, passive], admittance[passive][:, kept].tocsc()
    try:
        factors = splu(admittance[passive][:, passive].tocsc())
    except RuntimeError:
        raise InputError(
            "the network resonates at nominal frequency, since its reactances cancel; check the signs of the "
            "shunts and lines"
        ) from None
    through = []
    for start in range(0, len(kept), _COLUMNS_AT_ONCE):
        columns = inward[:, start : start + _COLUMNS_AT_ONCE]
        solved = outward @ factors.solve(columns.toarray()) if columns.nnz else (len(kept), columns.shape[1])
        through.append(sparse.csc_array(solved, dtype=complex))
    return (rows[:, kept] - sparse.hstack(through, format="csc")).tocsr()


@lru_cache(maxsize=2)
def neighbours(wiring: Wiring, nodes: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    """The pairs of sources, at `nodes`, that share a bus or have a path between them past no other source."""
    joined = wiring.joined
    at = _members(np.array(nodes), joined.shape[0])
    beside = at @ joined
    near = beside @ at.T + at @ at.T
    passive = np.setdiff1d(np.arange(joined.shape[0]), nodes)
    if len(passive):
        group = connected_components(joined[passive][:, passive], directed=False)[1]
        touches = beside[:, passive] @ _members(group)
        near += touches @ touches.T
    pairs = sparse.triu(near, k=1, format="csr").sorted_indices().tocoo()
    number = list(range(len(nodes)))
    return tuple((number[i], number[j]) for i, j in zip(pairs.row.tolist(), pairs.col.tolist(), strict=True))


def _members(group: Indices, groups: int | None = None) -> Sparse:
    """Row i has a 1 in column group[i]."""
    shape = len(group), groups or group.max() + 1
    return sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)), shape=shape)
