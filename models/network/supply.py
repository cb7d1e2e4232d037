"""Which loads still have a path to a source, once breakers have moved."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Mask, Vector
from ..grid import Switch
from .operating import Duty, OperatingPoint
from .switching import Switchboard
from .wiring import Wiring, matrix


@dataclass(frozen=True, eq=False)
class Supply:
    """`standing` is each node's load at rest, and `switches` are the grid's, in the nodes of `wiring`.

    `injections` has the name and the node of each source that only injects power.
    """

    wiring: Wiring
    standing: Vector
    sources: tuple[int, ...]
    switches: tuple[Switch, ...]
    injections: tuple[tuple[str, int], ...] = ()

    @classmethod
    def of(cls, board: Switchboard, point: OperatingPoint, duties: tuple[Duty, ...]) -> "Supply":
        """The supply of a network with the switches that its events need."""
        wiring, size = board.wiring, point.magnitude
        drawn = (wiring.power + wiring.current * size + wiring.impedance * size**2).real
        for each in duties:
            drawn[each.node] += each.load * size[each.node] ** 2
        nodes = tuple(each.node for each in board.machines)
        injections = tuple((each.name, each.node) for each in duties if not each.forms_grid)
        return cls(wiring, np.maximum(drawn, 0) * point.live, nodes, tuple(board.switches), injections)

    def dead(self, disturbance: Vector, tripped: Mask | None = None) -> Mask:
        """The nodes that no connected generator, inverter or external grid reaches, but for the `tripped`."""
        wiring, n = self.wiring, len(self.sources)
        online, moved = np.ones(n, dtype=bool), []
        for switch, value in zip(self.switches, disturbance[n:].tolist(), strict=False):
            if switch.releases is not None:
                online[switch.releases] = value < 0.5
            elif switch.kind == "breaker" and (change := switch.start - (value > 0.5)):
                moved += [(row, column, change) for row, column, _ in switch.stamp if row != column]
        online = online if tripped is None else online & ~tripped
        graph = wiring.joined + matrix(list(moved), len(wiring.labels)).real
        island = connected_components(graph > 0.5, directed=False)[1]
        return ~np.isin(island, island[np.array(self.sources)[online]])

    def loads(self, disturbance: Vector) -> Vector:
        """What each node asks for, with the events' loads."""
        n, asked = len(self.sources), self.standing.copy()
        np.add.at(asked, list(self.sources), disturbance[:n])
        for switch, value in zip(self.switches, disturbance[n:].tolist(), strict=False):
            if switch.kind == "load":
                asked[switch.stamp[0][0]] += value
        return np.maximum(asked, 0)
