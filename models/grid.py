"""The grid as the equations see it: sources, and the admittance between them.

    theta_i' = 2π df_i
    M_i df_i' = P_set_i − D_i df_i − P_i
    P_i = v_i² (G_ii + load_i) + Σ_{j≠i} v_i v_j (B_ij sin δ_ij + G_ij cos δ_ij)
    δ_ij = (theta_i + θ0_i) − (theta_j + θ0_j)

Angles are in rad, frequency deviations in Hz, and powers in p.u. of the system base.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import sparse

from .arrays import Complex, Indices, Mask, Sparse, Vector

if TYPE_CHECKING:
    from .detail import Detail
    from .network.supply import Supply

# Switching a line out subtracts its admittance, which leaves rounding error where there should be nothing.
NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Switch:
    """A change to the network that one input drives.

    A "load" takes a conductance in p.u. A "breaker" takes 0 for closed and 1 for open. The input times each
    (row, column, admittance) of `stamp` is added to the network. An open breaker also takes the source
    `releases` off its node. A `fault` is a breaker that takes 1 while the fault is on. `constant` says what
    a load holds constant in a detailed plant.
    """

    kind: Literal["load", "breaker"]
    label: str
    stamp: tuple[tuple[int, int, complex], ...] = ()
    releases: int | None = None
    start: float = 0.0
    fault: bool = False
    constant: Literal["impedance", "current", "power"] = "impedance"

    @property
    def meaning(self) -> str:
        """What its input stands for."""
        if self.kind == "breaker":
            return "0 clear, 1 faulted" if self.fault else "0 closed, 1 open"
        return "conductance in p.u." if self.constant == "impedance" else f"{self.constant} in p.u."


@dataclass(frozen=True, eq=False)
class Lags:
    """How late each source answers. Each array is zero where a source has no such lag.

        power_s Pm' = clip(P_set − droop df, p_min, p_max) − Pm
        M df' = Pm − (damping − droop) df − P

    `droop` is the part of the grid's `damping` that a governor gives. An inverter has none, and no clip.
    The controller reads df and P through a lag of `sensor_s`. Where a source has a governor model, `droop`
    and `power_s` are those of the one lag that is nearest to it.
    """

    droop: Vector
    power_s: Vector
    sensor_s: Vector

    @classmethod
    def none(cls, size: int) -> "Lags":
        """For sources that answer at once."""
        return cls(*np.zeros((3, size)))


@dataclass(frozen=True, eq=False)
class LoadBuses:
    """The buses of `safety.disturbance_buses`, and the source on each (−1 for none).

    `places` are their loads' places in a disturbance of `Grid.with_load_buses`. `reduce` gives that grid's
    network and switches. It is put off, because most runs need no port at these buses.
    """

    labels: tuple[str, ...] = ()
    places: tuple[int, ...] = ()
    sources: tuple[int, ...] = ()
    reduce: Callable[[], tuple[Sparse, tuple[Switch, ...]]] | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """A network reduced to its n sources and to the buses that events touch.

    `network` is the bus admittance matrix G + jB with every breaker closed. Its first n nodes are the
    sources' internal nodes, in the case's order. The rest are ports: buses with no source, kept so that
    switches can act on them.

    A *disturbance* is the vector of all inputs but the set-points: `load` for each source, then one value
    for each switch. `channels[e]` is the place in it that the case's event e drives (−1 for none).

    A `stiff` source (an external grid) and a lost source keep their state. A lost source gives no power, and
    its node, with its load, becomes a bus like any other. `inertia` and `damping` of a stiff source are 1.
    Absent limits are infinite, and an unknown rating is NaN. `lines` pairs the sources that are neighbours.

    That much is the swing model, with every droop acting at once. `devices` names all that the plant has
    beyond it, such as "governor_s" or "GENROU", and `detail` is that plant. It is None where `devices` is
    empty. `cautions` are the assumptions that bear on the verdict, and so stand beside it. `supply`
    tells which loads the breakers cut off.
    """

    name: str
    nominal_hz: float
    flow: Literal["sine", "lossy"]
    names: tuple[str, ...]
    kinds: tuple[str, ...]
    inertia: Vector
    damping: Vector
    voltage: Vector
    angle: Vector
    controllable: Mask
    p_min: Vector
    p_max: Vector
    ramp: Vector
    rating: Vector
    network: Sparse
    lines: tuple[tuple[int, int], ...]
    switches: tuple[Switch, ...] = ()
    channels: tuple[int, ...] = ()
    base_mva: float | None = None
    assumptions: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    lags: Lags = field(default_factory=lambda: Lags.none(0))
    devices: frozenset[str] = frozenset()
    detail: "Detail | None" = None
    load_buses: LoadBuses = field(default_factory=LoadBuses)
    supply: "Supply | None" = None

    def __post_init__(self) -> None:
        if len(self.lags.droop) != self.size:
            object.__setattr__(self, "lags", Lags.none(self.size))

    @property
    def size(self) -> int:
        """The number of sources."""
        return len(self.names)

    @property
    def beyond_lags(self) -> frozenset[str]:
        """The devices that the swing equation and `lags` do not describe exactly."""
        return self.devices - {"governor_s", "actuator_s", "sensor_s"}

    @cached_property
    def stiff(self) -> Mask:
        """Which sources are external grids."""
        return np.array([kind == "grid" for kind in self.kinds])

    @property
    def undisturbed(self) -> Vector:
        """The disturbance at the operating point."""
        return np.concatenate([np.zeros(self.size), [switch.start for switch in self.switches]])

    @cached_property
    def breakers(self) -> Mask:
        """Which places of a disturbance are breakers."""
        return np.array([False] * self.size + [switch.kind == "breaker" for switch in self.switches])

    @cached_property
    def p_eq(self) -> Vector:
        """The set-points that hold the operating point still."""
        return self.power(np.zeros(self.size))

    @cached_property
    def with_load_buses(self) -> "Grid":
        """The same swing model, with a load switch after its own for each of `load_buses` that lacks one."""
        if self.load_buses.reduce is None:
            return self
        network, switches = self.load_buses.reduce()
        buses = replace(self.load_buses, reduce=None)
        return replace(self, network=network, switches=switches, load_buses=buses, detail=None)

    def moving(self, disturbance: Vector | None = None) -> Mask:
        """Which sources have a state that moves: those that are connected, and not stiff."""
        return ~self.stiff & self.online(self._or_undisturbed(disturbance))

    @cached_property
    def switched(self) -> Indices:
        """The nodes between which a switch can change the admittance, in rising order."""
        passive = [*range(self.size, self.network.shape[0])]
        passive += [switch.releases for switch in self.switches if switch.releases is not None]
        stamped = [node for switch in self.switches for entry in switch.stamp for node in entry[:2]]
        beside = [*self.network[passive].indices, *self.network[:, passive].tocoo().row] if passive else []
        return np.unique(np.array([*passive, *stamped, *beside], dtype=np.intp))

    @cached_property
    def fixed_admittance(self) -> Sparse:
        """The part of `admittance` that no switch changes: n × n, and empty between `switched` nodes."""
        entries = self.network.tocoo()
        keep = ~(np.isin(entries.row, self.switched) & np.isin(entries.col, self.switched))
        rows, columns, values = entries.row[keep], entries.col[keep], entries.data[keep]
        if self.flow == "sine":
            rows, columns = np.concatenate([rows, rows]), np.concatenate([columns, rows])
            values = np.concatenate([1j * values.imag, values.real])
        return sparse.csr_array((values, (rows, columns)), shape=(self.size, self.size), dtype=complex)

    @cached_property
    def switched_network(self) -> Complex:
        """The dense block of `network` between the `switched` nodes."""
        return np.asarray(self.network[self.switched][:, self.switched].toarray(), dtype=complex)

    def online(self, disturbance: Vector) -> Mask:
        """Which sources are connected."""
        online = np.ones(self.size, dtype=bool)
        for switch, value in zip(self.switches, disturbance[self.size :], strict=True):
            if switch.releases is not None and value > 0.5:
                online[switch.releases] = False
        return online

    def stamped(self, disturbance: Vector) -> tuple[Complex, Indices]:
        """`switched_network` with the switches as given, and the rows of its ports and lost sources."""
        nodes = self.switched
        sources = nodes[nodes < self.size]
        block = self.switched_network.copy()
        for switch, value in zip(self.switches, disturbance[self.size :], strict=True):
            weight = float(value > 0.5) if switch.kind == "breaker" else value
            for row, column, admittance in switch.stamp:
                block[nodes.searchsorted(row), nodes.searchsorted(column)] += weight * admittance
        block[np.abs(block) <= NEGLIGIBLE * np.abs(self.switched_network)] = 0
        lost = np.flatnonzero(~self.online(disturbance)[sources])
        block[lost, lost] += disturbance[sources[lost]]
        return block, np.concatenate([lost, np.arange(len(sources), len(nodes))])

    def switched_admittance(self, disturbance: Vector) -> Complex:
        """The rest of `admittance`: a dense block between the `switched` nodes that are sources.

        Ports and lost sources are Kron-reduced away. The sine flow then moves each row's conductance to its
        diagonal, which leaves the load there and takes the lines' losses out.
        """
        block, passive = self.stamped(disturbance)
        sources = self.switched[self.switched < self.size]
        if len(passive):
            # The pseudo-inverse passes over a dead island, whose block is singular.
            inverse = np.linalg.pinv(block[np.ix_(passive, passive)], rcond=1e-14)
            block -= block[:, passive] @ inverse @ block[passive]
            block[passive] = block[:, passive] = 0
        block = block[: len(sources), : len(sources)]
        if self.flow == "sine":
            block = np.diag(block.real.sum(axis=1)) + 1j * block.imag
        return block

    def admittance(self, disturbance: Vector | None = None) -> Sparse:
        """G + jB between the sources, n × n. It leaves out the `load` of connected sources."""
        block = sparse.coo_array(self.switched_admittance(self._or_undisturbed(disturbance)))
        places = (self.switched[block.row], self.switched[block.col])
        return self.fixed_admittance + sparse.csr_array((block.data, places), shape=(self.size, self.size))

    def power(self, theta: Vector, disturbance: Vector | None = None) -> Vector:
        """Each source's electrical power P at the angle deviations `theta`."""
        disturbance = self._or_undisturbed(disturbance)
        phasor = self.voltage * np.exp(1j * (theta + self.angle))
        current = self.fixed_admittance @ phasor
        sources = self.switched[self.switched < self.size]
        current[sources] += self.switched_admittance(disturbance) @ phasor[sources]
        load = self.voltage**2 * disturbance[: self.size] * self.online(disturbance)
        return np.asarray((phasor * current.conj()).real + load)

    def _or_undisturbed(self, disturbance: Vector | None) -> Vector:
        return self.undisturbed if disturbance is None else disturbance
