"""The passive network in p.u.: its buses, branches, shunts and loads."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Complex, Mask, Sparse
from ..errors import InputError, suggest
from ..schema.elements import ACTIVE, RATING, REACTIVE, Bus, Line, Load, Shunt, Transformer
from ..schema.network import MOST_BUSES, ImportedGrid
from .units import Base

Entry = tuple[int, int, complex]
"""A row, a column, and the admittance added there."""
Block = tuple[complex, complex, complex, complex]
"""The admittances from–from, from–to, to–from and to–to of a branch."""


@dataclass(frozen=True)
class Link:
    """A line or transformer, with its admittances when closed and when open."""

    label: str
    ends: tuple[int, int]
    circuit: str
    closed: Block
    opened: Block
    starts_closed: bool
    shift_deg: float

    def entries(self, block: Iterable[complex]) -> list[Entry]:
        """A block as entries of the bus admittance matrix."""
        i, j = self.ends
        return [(*place, y) for place, y in zip(((i, i), (i, j), (j, i), (j, j)), block, strict=True)]


@dataclass(frozen=True, eq=False)
class Wiring:
    """Each array has one value for each node. Buses that a closed switch joins share a node.

    `power` and `current` are the loads of constant power and constant current, as drawn at 1 p.u., and
    `impedance` likewise the loads that are part of `shunt`.
    `guess` is a voltage to start the power flow from, NaN where there is none.
    """

    labels: tuple[str, ...]
    nodes: dict[str, int]
    links: tuple[Link, ...]
    shunt: Complex
    power: Complex
    current: Complex
    guess: Complex
    impedance: Complex

    def node(self, bus: str, place: str) -> int:
        """The node of a bus that the entry at `place` names."""
        return _node(self.nodes, bus, place)

    def reach(self, pairs: list[tuple[int, int]], starts: list[int]) -> Mask:
        """The nodes that any of `starts` is joined to, once the `pairs` of nodes are joined too."""
        graph = self.joined + matrix([(*pair, 1) for pair in pairs], len(self.labels)).real
        island = connected_components(graph, directed=False)[1]
        return np.isin(island, island[starts])

    @cached_property
    def admittance(self) -> Sparse:
        """The bus admittance matrix at the start, with the shunts."""
        entries = [
            entry
            for link in self.links
            for entry in link.entries(link.closed if link.starts_closed else link.opened)
        ]
        return (matrix(entries, len(self.labels)) + sparse.diags_array(self.shunt)).tocsr()

    @cached_property
    def turns(self) -> Sparse:
        """The size of each closed branch's admittance, at the angle of its phase shift. It is Hermitian."""
        entries = [
            (*link.ends, cmath.rect(abs(link.closed[1]), math.radians(link.shift_deg)))
            for link in self.links
            if link.starts_closed
        ]
        one_way = matrix(entries, len(self.labels))
        return (one_way + one_way.conj().T).tocsr()

    @cached_property
    def joined(self) -> Sparse:
        """Symmetric, and nonzero between nodes that a closed branch joins at the start."""
        closed = matrix([(*link.ends, 1) for link in self.links if link.starts_closed], len(self.labels))
        return (closed + closed.T).real.tocsr()


def matrix(entries: list[Entry], size: int) -> Sparse:
    """The sum of entries as a square matrix."""
    rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
    places = np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)
    return sparse.csr_array((np.array(values, dtype=complex), places), shape=(size, size))


def _node(nodes: dict[str, int], bus: str, place: str) -> int:
    if bus not in nodes:
        raise InputError(
            f"{place}: bus {bus} is unknown, since no line or transformer reaches it; {suggest(bus, nodes)}"
        )
    return nodes[bus]


@lru_cache(maxsize=8)
def wire(imported: ImportedGrid, own: ImportedGrid, base: Base, lone_bus: str | None) -> Wiring:
    """The wiring of an imported grid and the case's entries. With no branch, `lone_bus` is the one bus."""
    buses = {bus.name: bus for bus in imported.bus}
    for bus in own.bus:
        changes = bus.model_dump(exclude_unset=True)
        buses[bus.name] = buses[bus.name].model_copy(update=changes) if bus.name in buses else bus
    branches: list[Line | Transformer] = [*imported.line, *imported.transformer, *own.line, *own.transformer]
    named = [*buses, *(end for branch in branches for end in (branch.from_bus, branch.to_bus))]
    labels, nodes = _numbered(named or [lone_bus or "1"], buses)
    shunt, power, current, impedance = np.zeros((4, len(labels)), dtype=complex)
    for load in (*imported.load, *own.load):
        node, size = _node(nodes, load.bus, "load"), load.in_service * _load(load, base)
        if load.model == "impedance":
            shunt[node] += size.conjugate()
            impedance[node] += size
        else:
            (power if load.model == "power" else current)[node] += size
    for entry in (*imported.shunt, *own.shunt):
        susceptance = base.power(entry, Shunt.FORMS[0], f"shunt at bus {entry.bus}") or 0
        shunt[_node(nodes, entry.bus, "shunt")] += entry.in_service * complex(entry.g_pu, susceptance)
    guess = np.full(len(labels), np.nan, dtype=complex)
    for bus in buses.values():
        if bus.guess_pu is not None:
            guess[nodes[bus.name]] = cmath.rect(bus.guess_pu, math.radians(bus.guess_deg))
    links = tuple(
        _link(branch, circuit, nodes, buses, base)
        for branch, circuit in zip(branches, _circuits(branches), strict=True)
    )
    return Wiring(labels, nodes, links, shunt, power, current, guess, impedance)


def _numbered(named: list[str], buses: dict[str, Bus]) -> tuple[tuple[str, ...], dict[str, int]]:
    """The label of each node, and the node of each bus."""
    group = {name: [name] for name in named}
    if len(group) > MOST_BUSES:
        raise InputError(f"the network has {len(group):,} buses; the limit is {MOST_BUSES:,}")
    for bus in buses.values():
        if bus.same_as is not None and bus.same_as not in group:
            raise InputError(f"bus {bus.name}: same_as is {bus.same_as}; {suggest(bus.same_as, group)}")
        if bus.same_as is not None and group[bus.same_as] is not group[bus.name]:
            larger, smaller = sorted((group[bus.same_as], group[bus.name]), key=len, reverse=True)
            larger += smaller
            group.update(dict.fromkeys(smaller, larger))
    labels = tuple(dict.fromkeys(members[0] for members in group.values()))
    number = {label: node for node, label in enumerate(labels)}
    return labels, {name: number[members[0]] for name, members in group.items()}


def _circuits(branches: list[Line | Transformer]) -> list[str]:
    """Each branch's circuit. Those with none take the lowest numbers that their two buses have free."""
    taken: dict[frozenset[str], set[str]] = defaultdict(set)
    for branch in branches:
        if branch.circuit is not None:
            used = taken[frozenset((branch.from_bus, branch.to_bus))]
            if branch.circuit in used:
                raise InputError(
                    f"two branches between buses {branch.from_bus} and {branch.to_bus} are both circuit "
                    f"{branch.circuit}; give each a circuit of its own"
                )
            used.add(branch.circuit)
    circuits = []
    last: dict[frozenset[str], int] = defaultdict(int)
    for branch in branches:
        pair = frozenset((branch.from_bus, branch.to_bus))
        if branch.circuit is None:
            last[pair] += 1
            while str(last[pair]) in taken[pair]:
                last[pair] += 1
        circuits.append(branch.circuit or str(last[pair]))
    return circuits


def _load(load: Load, base: Base) -> complex:
    place = f"load at bus {load.bus}"
    active = base.power(load, ACTIVE, place) or 0
    if load.power_factor is not None:
        return complex(active, active * math.tan(math.acos(load.power_factor)))
    return complex(active, base.power(load, REACTIVE, place) or 0)


def _link(
    branch: Line | Transformer, circuit: str, nodes: dict[str, int], buses: dict[str, Bus], base: Base
) -> Link:
    label = f"{type(branch).__name__.lower()} {branch.from_bus}–{branch.to_bus}"
    impedance, charging = complex(branch.r_pu, branch.x_pu), complex(branch.g_pu, branch.b_pu)
    ratio, shift = 1 + 0j, 0.0
    if isinstance(branch, Transformer):
        rating = base.power(branch, RATING, label) or 1
        impedance += complex(branch.r_percent or 0, branch.x_percent or 0) / 100 / rating
        ratio, shift = cmath.rect(branch.tap, math.radians(branch.shift_deg)), branch.shift_deg
    else:
        length = branch.length_km or 0
        ohms = complex(branch.r_ohm or 0, branch.x_ohm or 0)
        ohms += complex(branch.r_ohm_per_km or 0, branch.x_ohm_per_km or 0) * length
        siemens = 1e-6 * (branch.b_us or (branch.b_us_per_km or 0) * length)
        siemens += 2e-9 * math.pi * base.hz * (branch.c_nf or (branch.c_nf_per_km or 0) * length)
        if ohms or siemens:
            base_ohms = _line_kv(branch, label, buses, base) ** 2 / base.needed_mva(f"{label}: its ohms")
            impedance, charging = impedance + ohms / base_ohms, charging + 1j * siemens * base_ohms
    if not 1e-12 <= abs(impedance) <= 1e15:
        raise InputError(f"{label}: its impedance comes to {abs(impedance):g} p.u.; check it and the bases")
    y = 1 / impedance
    ff = (y + charging / 2) / abs(ratio) ** 2 + complex(*branch.from_shunt_pu)
    ft, tf, tt = -y / ratio.conjugate(), -y / ratio, y + charging / 2 + complex(*branch.to_shunt_pu)
    opened: Block = (0, 0, 0, 0)
    # A cable that is open at one end still draws its charging current from the other.
    if branch.in_service and branch.open_at == "to" and tt:
        opened = (ff - ft * tf / tt, 0, 0, 0)
    elif branch.in_service and branch.open_at == "from" and ff:
        opened = (0, 0, 0, tt - ft * tf / ff)
    ends = nodes[branch.from_bus], nodes[branch.to_bus]
    return Link(
        label, ends, circuit, (ff, ft, tf, tt), opened, branch.in_service and not branch.open_at, shift
    )


def _line_kv(line: Line, label: str, buses: dict[str, Bus], base: Base) -> float:
    first, second = (
        (buses[end].kv if end in buses else None) or base.kv for end in (line.from_bus, line.to_bus)
    )
    if first is None or second is None:
        raise InputError(f"{label}: its ohms need a voltage; set network.base_kv, or kv of both its buses")
    if not math.isclose(first, second):
        raise InputError(
            f"{label}: it joins {first:g} kV to {second:g} kV; make it a transformer, or correct kv"
        )
    return first
