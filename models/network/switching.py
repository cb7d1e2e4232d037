"""The switches that a case's events drive."""

from dataclasses import dataclass, field
from functools import cached_property

from ..errors import InputError, suggest
from ..grid import LoadBuses, Switch
from ..schema.events import BusLoad, Event, Fault, Islanding, LineSwitching, SourceLoss
from .machines import Machine
from .units import listed
from .wiring import Link, Wiring


@dataclass
class Switchboard:
    """Collects switches, whose stamps are in the nodes of `wiring`.

    `injections` has the node and the admittance of each source that only injects power.
    """

    wiring: Wiring
    machines: list[Machine]
    injections: dict[str, tuple[int, complex]]
    switches: dict[Switch, int] = field(default_factory=dict)
    _moved: list[tuple[int, int]] = field(default_factory=list, init=False)

    def channels(self, events: tuple[Event, ...]) -> tuple[int, ...]:
        """The place in a disturbance that each event drives."""
        moves: dict[Link, dict[str, str]] = {}
        loaded: dict[int, str] = {}
        channels = []
        for number, event in enumerate(events, 1):
            place = f"event {number}"
            if isinstance(event, BusLoad):
                node = self.wiring.node(event.bus, place)
                loaded.setdefault(node, place)
                if event.model == "impedance":
                    channels.append(self._load_channel(node))
                else:
                    label = f"load of constant {event.model} at bus {self.wiring.labels[node]}"
                    channels.append(
                        self._channel(Switch("load", label, ((node, node, 1),), constant=event.model))
                    )
            elif isinstance(event, Fault):
                loaded.setdefault(self.wiring.node(event.bus, place), place)
                channels.append(self._channel(self._fault(event, place)))
            elif isinstance(event, LineSwitching):
                link, label = self._link(event, place)
                moves.setdefault(link, {}).setdefault(event.kind, place)
                stamp = link.entries(
                    after - before for before, after in zip(link.closed, link.opened, strict=True)
                )
                start = float(not link.starts_closed)
                channels.append(self._channel(Switch("breaker", label, tuple(stamp), start=start)))
            elif isinstance(event, SourceLoss | Islanding):
                channels.append(self._channel(self._release(event, place)))
            else:
                channels.append(-1)
        self._check(moves, loaded)
        return tuple(channels)

    def load_buses(self, named: tuple[str, ...] | None) -> LoadBuses:
        """Add a load at each named bus, or else at each source's. Call it after `channels`."""
        place, own = "safety.disturbance_buses", [machine.node for machine in self.machines]
        nodes = list(dict.fromkeys([self.wiring.node(bus, place) for bus in named] if named else own))
        if named:
            self._check_live(dict.fromkeys(nodes, place))
        first = {node: source for source, node in reversed(list(enumerate(own)))}
        return LoadBuses(
            labels=tuple(self.wiring.labels[node] for node in nodes),
            places=tuple(map(self._load_channel, nodes)),
            sources=tuple(first.get(node, -1) for node in nodes),
        )

    @cached_property
    def _on_bus(self) -> dict[int, int]:
        return {machine.node: i for i, machine in enumerate(self.machines) if not machine.impedance}

    def _load_channel(self, node: int) -> int:
        if node in self._on_bus:
            return self._on_bus[node]
        return self._channel(Switch("load", f"load at bus {self.wiring.labels[node]}", ((node, node, 1),)))

    def _channel(self, switch: Switch) -> int:
        return len(self.machines) + self.switches.setdefault(switch, len(self.switches))

    def _link(self, event: LineSwitching, place: str) -> tuple[Link, str]:
        ends = {self.wiring.node(event.from_bus, place), self.wiring.node(event.to_bus, place)}
        parallel = [link for link in self.wiring.links if set(link.ends) == ends]
        between = f"buses {event.from_bus} and {event.to_bus}"
        if not parallel:
            node = self.wiring.nodes[event.from_bus]
            others = {sum(link.ends) - node for link in self.wiring.links if node in link.ends}
            names = listed([self.wiring.labels[other] for other in sorted(others)]) or "none"
            raise InputError(f"{place}: no line joins {between}; those from {event.from_bus} lead to {names}")
        chosen = [link for link in parallel if event.circuit in (None, link.circuit)]
        if len(chosen) != 1:
            raise InputError(
                f"{place}: the circuits between {between} are {listed([link.circuit for link in parallel])}; "
                "set circuit to one of them"
            )
        link = chosen[0]
        return link, link.label + (f", circuit {link.circuit}" if len(parallel) > 1 else "")

    def _fault(self, event: Fault, place: str) -> Switch:
        node = self.wiring.node(event.bus, place)
        if node in self._on_bus:
            raise InputError(
                f"{place}: {self.machines[self._on_bus[node]].settled.place} holds bus {event.bus} with no "
                "impedance, so a fault there would move nothing; give the source x_pu or x_percent"
            )
        stamp = ((node, node, 1 / complex(event.r_pu, event.x_pu)),)
        return Switch("breaker", f"fault of {place} at bus {self.wiring.labels[node]}", stamp, fault=True)

    def _release(self, event: SourceLoss | Islanding, place: str) -> Switch:
        sources = [machine.settled.source for machine in self.machines]
        names = [source.name for source in sources]
        known = [*names, *self.injections]
        if isinstance(event, Islanding):
            known = [source.name for source in sources if source.kind == "grid"]
            if not known:
                raise InputError(f'{place}: there is no external grid to leave; add a source of kind "grid"')
            if event.source is None and len(known) > 1:
                raise InputError(
                    f"{place}: there are several external grids; set source to one of {listed(known)}"
                )
        name = event.source or known[0]
        if name not in known:
            what = 'source of kind "grid"' if isinstance(event, Islanding) else "source in service"
            raise InputError(f'{place}: no {what} is named "{name}"; {suggest(name, known)}')
        if name in self.injections:
            node, admittance = self.injections[name]
            return Switch("breaker", f"source {name}", ((node, node, -admittance),))
        return Switch("breaker", f"source {name}", releases=names.index(name))

    def _check(self, moves: dict[Link, dict[str, str]], loaded: dict[int, str]) -> None:
        """Refuse events that could do nothing, since their run would pass for a safe one."""
        for link, places in moves.items():
            if ("trip-line" if link.starts_closed else "reclose-line") not in places:
                state = "closed; trip it first" if link.starts_closed else "open; reclose it first"
                raise InputError(f"{next(iter(places.values()))}: {link.label} is already {state}")
        self._moved = [link.ends for link in moves]
        self._check_live(loaded)
        lost = {switch.releases for switch in self.switches}
        if all(i in lost or each.settled.source.kind == "grid" for i, each in enumerate(self.machines)):
            raise InputError("the events disconnect every generator and inverter; leave one connected")

    def _check_live(self, loaded: dict[int, str]) -> None:
        if loaded:
            reach = self.wiring.reach(self._moved, [each.node for each in self.machines])
            for node, place in loaded.items():
                if not reach[node]:
                    raise InputError(
                        f"{place}: bus {self.wiring.labels[node]} is cut off from every source; choose a "
                        "live bus"
                    )
