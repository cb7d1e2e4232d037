"""Where to draw the nodes of a graph, since a case has no coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from hertzguard.models.arrays import Indices, Matrix, Sparse

_MOST_RELAXED = 400
_PIVOTS = 30


def graph_of(pairs: Indices, size: int, weights: Matrix | None = None) -> Sparse:
    """The graph with these edges, with the 32-bit indices that older releases of SciPy need."""
    ends = tuple(pairs.reshape(-1, 2).astype(np.int32).T)
    return sparse.csr_array((np.ones(len(pairs)) if weights is None else weights, ends), shape=(size, size))


def ring(graph: Sparse) -> Matrix:
    """Places on an ellipse, in the order of a walk along the lines, so that few of them cross."""
    n = graph.shape[0]
    if n == 1:
        return np.zeros((1, 2))
    walks = (csgraph.depth_first_order(graph, first, False, False) for first in range(n))
    order = list(dict.fromkeys(int(source) for walk in walks for source in walk))
    turn = np.pi * (0.75 if n == 4 else 1 if n == 2 else 0.5) - 2 * np.pi * np.argsort(order) / n
    return np.column_stack([1.15 * np.cos(turn), 1.1 * np.sin(turn)])


def radial(graph: Sparse, root: int) -> Matrix | None:
    """A column and a row for each bus of a radial network, or None for any other.

    The longest way from the root is one row. Laterals go above and below it, and never cross.
    """
    n = graph.shape[0]
    order, parents = csgraph.breadth_first_order(graph, root, False)
    if len(order) < n or sparse.triu(graph + graph.T, 1).nnz != n - 1:
        return None
    reach = np.zeros(n, dtype=int)
    children: list[list[int]] = [[] for _ in range(n)]
    for node in order[:0:-1].tolist():
        reach[parents[node]] = max(reach[parents[node]], reach[node] + 1)
        children[parents[node]].append(node)
    places, used = np.zeros((n, 2)), {-1: np.zeros(n + 1, dtype=int), 1: np.zeros(n + 1, dtype=int)}
    # The lateral that leaves last is laid first, so that earlier ones pass around it.
    waiting = [(root, 0, 0)]
    while waiting:
        node, column, side = waiting.pop()
        columns, row = slice(max(column - 1, 0), column + reach[node] + 2), 0
        if node != root:
            side = side or min((1, -1), key=lambda each: int(used[each][columns].max()))
            row = used[side][columns] = used[side][columns].max() + 1
        while True:
            places[node] = column, side * row
            if not children[node]:
                break
            *laterals, node = sorted(children[node], key=reach.__getitem__)
            column += 1
            waiting += [(each, column, side) for each in laterals]
    return places


def spread(graph: Sparse) -> Matrix:
    """Places whose distances follow the number of lines between two nodes.

    Scaling from a few pivots (Brandes and Pich) gives the shape, and stress majorisation evens it out.
    """
    n = graph.shape[0]
    if n < 3:
        return np.column_stack([np.arange(n), np.zeros(n)])
    pivots = np.arange(n) if n <= _MOST_RELAXED else np.linspace(0, n - 1, _PIVOTS).astype(np.intp)
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    places = axes[:, :2] * np.sqrt(sizes[:2])
    # Nodes with the same neighbours would otherwise stand on one spot.
    places += np.random.default_rng(0).normal(scale=0.2 * places.std() / np.sqrt(n), size=(n, 2))
    if n <= _MOST_RELAXED:
        weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / n)
        for _ in range(80):
            points = places[:, 0] + 1j * places[:, 1]
            pull = weights * hops / np.maximum(np.abs(points[:, None] - points), 1e-9)
            places = inverse @ (pull.sum(axis=1, keepdims=True) * places - pull @ places)
    return np.asarray(places)
