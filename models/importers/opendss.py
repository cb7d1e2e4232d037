"""An OpenDSS feeder as its positive-sequence equivalent, from the circuit that OpenDSS itself solves."""

import cmath
import contextlib
import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Complex
from ..errors import InputError
from ..schema.network import ImportedGrid
from .draft import Draft, check_count
from .dss_script import Rewriter, read_script

BASE_MVA = 1.0
_LOAD_MODELS = {1: ("power", 0), 2: ("impedance", 2), 5: ("current", 1)}
# A load that draws this much more or less than its model says is far from its rated voltage.
_LOAD_SLACK = 0.15
# Imbalance that stands beside the verdict: negative over positive sequence, of voltage and of current.
_VOLTAGE_IMBALANCE, _CURRENT_IMBALANCE = 0.01, 0.05
_TURN = cmath.rect(1, 2 * math.pi / 3)


def read_opendss(path: Path) -> ImportedGrid:
    """The feeder that a master file describes, as it stands at the end of the script."""
    draft = Draft(str(path))
    engine = solved(path, draft)
    feeder = _Feeder(engine, draft)
    check_count(str(path), "bus", engine.Circuit.NumBuses())
    for name in engine.Circuit.AllBusNames():
        feeder.bus(name)
    for name in engine.Circuit.AllElementNames():
        feeder.element(name)
    for ends, parts in feeder.branches.items():
        feeder.join(ends, parts)
    feeder.report_imbalance()
    return draft.finish(BASE_MVA, engine.Solution.Frequency())


def _engine(place: str) -> Any:
    """A circuit of its own, which leaves alone any that the caller's program has."""
    try:
        import opendssdirect
    except ImportError as error:
        raise InputError(
            f'{place}: reading OpenDSS needs a library; run: pip install "OpenDSSDirect.py>=0.9.4,<0.10"'
        ) from error
    return opendssdirect.dss.NewContext()


@cache
def _properties(kind: str) -> tuple[str, ...]:
    engine = _engine(kind)
    engine.Text.Command("new circuit.blank")
    # A control with nothing to control is made all the same.
    with contextlib.suppress(engine.DSSException):
        engine.Text.Command(f"new {kind}.blank")
    return tuple(name.lower() for name in engine.Element.AllPropertyNames())


def solved(path: Path, draft: Draft) -> Any:
    """The engine, with the script's circuit solved for one instant."""
    engine, rewriter, place = _engine(str(path)), Rewriter(_properties), str(path)
    based = False
    try:
        for statement in read_script(path).statements:
            for command in rewriter.commands(statement):
                place, based = statement.place, based or command.startswith(("calc", "setkv"))
                engine.Text.Command(command)
        place = str(path)
        if not engine.Basic.NumCircuits():
            raise InputError(f"{path}: it makes no circuit; give the master file, which has New Circuit")
        for command in (
            *["calcvoltagebases"] * (not based),
            "set maxiterations=200 maxcontroliter=200",
            "solve",
        ):
            engine.Text.Command(command)
    except engine.DSSException as error:
        said = " ".join(str(error.args[-1]).split())[:300]
        raise InputError(f'{place}: OpenDSS says "{said}"; correct the script') from None
    if not engine.Solution.Converged():
        raise InputError(
            f"{path}: OpenDSS finds no solution of its power flow; check the loads and the bases"
        )
    if rewriter.passed_over:
        draft.assume("These parts of the OpenDSS script are passed over", *rewriter.passed_over)
    return engine


def _complex(parts: Any) -> Complex:
    return np.ascontiguousarray(parts, dtype=float).view(complex)


def _sequences(phases: Complex) -> tuple[complex, complex]:
    """The positive and the negative sequence, whichever way round the phases are numbered."""
    both = [complex(phases @ np.array([1, turn, turn**2])) / 3 for turn in (_TURN, _TURN.conjugate())]
    return max(both, key=abs), min(both, key=abs)


@dataclass(frozen=True)
class _Bus:
    """`shape` is each live node's voltage when the bus is balanced, in volts for 1 p.u. of `voltage`."""

    shape: dict[int, complex]
    voltage: complex


@dataclass(frozen=True)
class _Part:
    """An element between two buses, with its admittances from–from, from–to, to–from and to–to."""

    name: str
    transforms: bool
    phases: int
    block: Complex


@dataclass
class _Feeder:
    engine: Any
    draft: Draft
    buses: dict[str, _Bus] = field(default_factory=dict)
    branches: dict[tuple[str, str], list[_Part]] = field(default_factory=lambda: defaultdict(list))
    voltage_imbalance: tuple[float, str] = (0.0, "")
    current_imbalance: float = 0.0

    def bus(self, name: str) -> None:
        self.engine.Circuit.SetActiveBus(name)
        nodes = dict(zip(self.engine.Bus.Nodes(), _complex(self.engine.Bus.Voltages()).tolist(), strict=True))
        highest, base = max(map(abs, nodes.values()), default=0), 1000 * self.engine.Bus.kVBase()
        if not highest > 1:
            self.draft.assume("These buses are dead, and are left out with all that is on them", name)
            return
        # A neutral is near earth.
        live = {node: volts for node, volts in sorted(nodes.items()) if abs(volts) > highest / 3}
        if not 0.5 * base < highest < 1.5 * base:
            base = highest
            self.draft.assume("These buses have no fitting voltage base, and take their solved voltage", name)
        first = min(live)
        turn = cmath.phase(live[first] * _TURN ** (first - 1))
        sixths = {
            node: round(3 * cmath.phase(volts / cmath.rect(1, turn)) / math.pi)
            for node, volts in live.items()
        }
        shape = {node: cmath.rect(base, sixth * math.pi / 3) for node, sixth in sixths.items()}
        voltage = sum(live[node] / shape[node] for node in live) / len(live)
        self.buses[name] = _Bus(shape, voltage)
        keys: dict[str, Any] = {"name": name, "kv": base * math.sqrt(3) / 1000}
        # One or two phases have no positive sequence to compare the power flow with.
        if {1, 2, 3} <= live.keys():
            keys |= {"guess_pu": abs(voltage), "guess_deg": math.degrees(cmath.phase(voltage))}
            positive, negative = _sequences(np.array([live[1], live[2], live[3]]))
            self.voltage_imbalance = max(self.voltage_imbalance, (abs(negative / positive), name))
        self.draft.add("bus", self.draft.origin, keys)

    def element(self, full_name: str) -> None:
        kind, _, name = full_name.lower().partition(".")
        self.engine.Circuit.SetActiveElement(full_name)
        element, place = self.engine.CktElement, f"{self.draft.origin}: {full_name}"
        passive = kind in ("line", "transformer", "autotrans", "capacitor", "reactor")
        if not (passive or kind in ("vsource", "load", "generator", "pvsystem", "storage")):
            return
        if not element.Enabled():
            self.draft.assume("These elements are open or disabled, and are left out", full_name)
            return
        terminals = [bus.partition(".")[0].lower() for bus in element.BusNames()]
        buses = [bus for bus in dict.fromkeys(terminals) if bus in self.buses]
        if not buses:
            return
        if passive:
            self.passive(place, name, kind, buses, self.balanced(terminals, buses))
            return
        drawn = complex(_complex(element.Powers())[: element.NumConductors()].sum())
        if kind == "load":
            self.load(place, name, buses[0], drawn)
            return
        keys = {"name": self.draft.free_name(name), "bus": buses[0]}
        self.draft.add("source", place, keys | self.source(kind, keys["name"], terminals, -drawn))

    def balanced(self, terminals: list[str], buses: list[str]) -> Complex:
        """The active element's admittances between its buses in p.u., when each bus is balanced."""
        element = self.engine.CktElement
        nodes, each = element.NodeOrder(), element.NumConductors()
        shape = np.zeros((len(nodes), len(buses)), dtype=complex)
        for row, node in enumerate(nodes):
            if (bus := terminals[row // each]) in buses:
                shape[row, buses.index(bus)] = self.buses[bus].shape.get(node, 0)
        admittance = _complex(element.YPrim()).reshape(len(nodes), len(nodes)).T
        return np.asarray(shape.conj().T @ admittance @ shape / (1e6 * BASE_MVA))

    def passive(self, place: str, name: str, kind: str, buses: list[str], matrix: Complex) -> None:
        phases, rest = self.engine.CktElement.NumPhases(), matrix.diagonal().copy()
        for i, j in zip(*np.triu_indices(len(buses), 1), strict=True):
            if abs(matrix[i, j]) < 1e-7:
                self.draft.assume("These elements are open or disabled, and are left out", f"{kind}.{name}")
                continue
            pair = [j, i] if (buses[j], buses[i]) in self.branches else [i, j]
            block = matrix[np.ix_(pair, pair)]
            # The windings of three buses make a mesh, and the first side to meet a bus takes its own term.
            block[[0, 1], [0, 1]], rest[pair] = rest[pair], 0
            part = _Part(name, kind in ("transformer", "autotrans") and len(buses) == 2, phases, block)
            self.branches[buses[pair[0]], buses[pair[1]]].append(part)
        for bus, y in zip(buses, rest.tolist(), strict=True):
            if abs(y) > 1e-7:
                self.draft.add("shunt", place, {"bus": bus, "g_pu": y.real, "b_pu": y.imag})

    def join(self, ends: tuple[str, str], parts: list[_Part]) -> None:
        """Add the elements between two buses. The units of a bank become one, or their taps would fight."""
        bank = [part for part in parts if part.phases < 3]
        bank = bank if any(part.transforms for part in bank) else []
        for group in (bank, *([part] for part in parts if not any(part is each for each in bank))):
            if not group:
                continue
            transforms = any(part.transforms for part in group)
            z, ratio, near, far = _as_bank(group) if transforms else _as_line(group[0].block)
            keys: dict[str, Any] = {"from": ends[0], "to": ends[1], "r_pu": z.real, "x_pu": z.imag}
            keys |= {"from_shunt_pu": (near.real, near.imag), "to_shunt_pu": (far.real, far.imag)}
            if transforms or abs(ratio - 1) > 1e-9:
                keys |= {"tap": abs(ratio), "shift_deg": math.degrees(cmath.phase(ratio))}
            place = f"{self.draft.origin}: {group[0].name}"
            self.draft.add("transformer" if "tap" in keys else "line", place, keys)

    def load(self, place: str, name: str, bus: str, drawn: complex) -> None:
        loads = self.engine.Loads
        loads.Name(name)
        # A status of 0 is a load that follows the multiplier.
        size = complex(loads.kW(), loads.kvar()) * (1 if loads.Status() else self.engine.Solution.LoadMult())
        model, exponent = _LOAD_MODELS.get(int(loads.Model()), (None, 0))
        expected = size * abs(self.buses[bus].voltage) ** exponent
        if model is None or abs(drawn - expected) > _LOAD_SLACK * abs(expected):
            y = (drawn - expected).conjugate() / abs(self.buses[bus].voltage) ** 2 / (1000 * BASE_MVA)
            self.draft.add("shunt", place, {"bus": bus, "g_pu": y.real, "b_pu": y.imag})
            self.draft.assume(
                "These loads have another model or are far from their rated voltage, so a shunt beside each "
                "makes up what OpenDSS has them draw",
                name,
            )
        self.draft.add(
            "load", place, {"bus": bus, "p_kw": size.real, "q_kvar": size.imag, "model": model or "power"}
        )

    def source(self, kind: str, name: str, terminals: list[str], output: complex) -> dict[str, Any]:
        def number(key: str) -> float:
            return float(self.engine.Properties.Value(key))

        if kind == "vsource":
            voltage, z = (
                self.buses[terminals[0]].voltage,
                complex(1 / self.balanced(terminals, terminals[:1]).item()),
            )
            if self.engine.CktElement.NumPhases() == 3 and abs(output) > 1e-3:
                positive, negative = _sequences(_complex(self.engine.CktElement.Currents())[:3])
                self.current_imbalance = max(self.current_imbalance, abs(negative / positive))
            self.draft.feeds.append(name)
            keys = {"kind": "grid", "slack": True, "r_pu": max(z.real, 0.0), "x_pu": max(z.imag, 0.0)}
            return keys | {"voltage_pu": abs(voltage), "angle_deg": math.degrees(cmath.phase(voltage))}
        keys = {"p_kw": output.real, "q_kvar": output.imag, "rating_kva": number("kva") or None}
        if kind == "storage":
            self.draft.caution("These storage units are taken as inverters that form the grid", name)
            return keys | {"kind": "inverter", "p_min_kw": -number("kwrated"), "p_max_kw": number("kwrated")}
        # Model 7 is a generator behind an inverter.
        return keys | {"kind": "generator" if kind == "generator" and number("model") != 7 else "injection"}

    def report_imbalance(self) -> None:
        (voltage, bus), current = self.voltage_imbalance, self.current_imbalance
        large = voltage > _VOLTAGE_IMBALANCE or current > _CURRENT_IMBALANCE
        (self.draft.caution if large else self.draft.assume)(
            "The feeder is studied as its balanced equivalent, with taps and capacitors as OpenDSS solves "
            f"them. There the negative sequence is {current:.1%} of the source's current, and up to "
            f"{voltage:.1%} of a voltage" + f", at bus {bus}" * bool(bus)
        )


Branch = tuple[complex, complex, complex, complex]
"""The series impedance, the ratio at the first end, and the shunts at the two ends."""


def _as_line(block: Complex) -> Branch:
    """Any shift comes from phases that change their numbers, or from a third winding."""
    (ff, ft), (tf, tt) = block.tolist()
    ratio = cmath.rect(1, cmath.phase(ft / tf) / 2)
    ratio = -ratio if (-tf * ratio * (ff or tt).conjugate()).real < 0 else ratio
    y = -tf * ratio
    return 1 / y, ratio, ff - y, tt - y


def _as_bank(parts: list[_Part]) -> Branch:
    """Each phase has an equal say in the ratio, and carries an equal share of the power."""
    phases = sum(part.phases for part in parts)
    z, gain, core = 0j, 0j, 0j
    for part in parts:
        (ff, ft), (tf, tt) = part.block.tolist()
        z += (part.phases / phases) ** 2 / tt
        gain -= part.phases / phases * tf / tt
        core += ff - ft * tf / tt
    return z, 1 / gain, core, 0j
