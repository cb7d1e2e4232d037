"""The plant beyond the swing equation, as plain data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Complex, Indices, Sparse, Vector
from .devices.unit import Unit
from .grid import Switch


@dataclass(frozen=True, eq=False)
class Placed:
    """A unit at a node. `source` is its place among the grid's sources, if it is one.

    The switch `breaker` disconnects it, and the switch `size` gives its size. A source's extra load lies at
    its internal node, behind the impedance `behind`; or, where that is None, at its bus.
    """

    unit: Unit
    label: str
    node: int
    source: int | None = None
    breaker: int | None = None
    size: int | None = None
    behind: complex | None = None


@dataclass(frozen=True, eq=False)
class Detail:
    """The units, the sources first, and the network between them.

    `admittance` joins the `buses` with every breaker closed, and holds the loads that are mere impedances.
    `switches` are the grid's, with their stamps in these nodes. `voltage` is each bus's at rest, and
    `standing` the active power of its loads. Where the plant is `reduced`, which the sine flow needs, the
    nodes are the sources' internal ones and the grid's own admittance joins them.
    """

    buses: tuple[str, ...]
    admittance: Sparse
    switches: tuple[Switch, ...]
    units: tuple[Placed, ...]
    voltage: Complex
    standing: Vector
    reduced: bool = False

    @cached_property
    def first_state(self) -> Indices:
        """Where each unit's states begin among all, and then their number."""
        return np.cumsum([0, *(len(each.unit.states) for each in self.units)])

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The name of every state."""
        return tuple(f"{each.label}: {name}" for each in self.units for name in each.unit.states)

    @cached_property
    def rest(self) -> Vector:
        """Every state at rest."""
        return np.concatenate([each.unit.rest for each in self.units])

    @cached_property
    def relays(self) -> tuple[tuple[str, str], ...]:
        """For every relay, the label of its unit and what it does."""
        return tuple((each.label, meaning) for each in self.units for _, meaning in each.unit.relays)
