"""Reading a PSS/E raw file of version 23 or 29 to 36, with the machines of its dyr file."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..schema.network import ImportedGrid
from .draft import (
    FIXED_LINKS,
    STAND_IN,
    Draft,
    bus_names,
    check_count,
    power_limits,
)
from .dyr import Dynamics, read_dyr
from .psse_correction import Corrections
from .psse_links import Terminal, terminals
from .psse_machines import MachineReader
from .raw import Record
from .raw_layout import check_layout
from .raw_sections import modernise, read_raw
from .stored import Reactive, with_reactive_limits

_LOAD_BUS, _SWING, _ISOLATED = 1, 3, 4
_OFF_OR_ON = range(2)
# A winding's share of a three-winding transformer may be zero, which no admittance can hold.
_LEAST_REACTANCE = 1e-6
# PSS/E's own default for a switch, and its threshold for a line of zero impedance.
_TIE_REACTANCE = 1e-4
_MOTOR_POWER_FACTOR = 0.85


def read_psse(path: Path, dyr: Path | None = None) -> ImportedGrid:
    """The grid in a raw file. Without a dyr file its generators have no dynamics."""
    head, sections = read_raw(path)
    check_count(str(path), "bus", len(sections["bus"]))
    check_layout(head, sections)
    version = int(head.number(2))
    modernise(version, sections)
    corrections = Corrections(version, sections["impedance correction"])
    reader = _Reader(Draft(str(path)), version, head.number(1, 100.0), corrections)
    if head.number(0):
        if not any(bus.number(3, 1) == _SWING for bus in sections["bus"]):
            raise InputError(
                f"{head.place}: IC is 1, so it holds changes to another case; save the whole case"
            )
        reader.draft.caution("The raw file is marked as changes to another case (IC = 1), but read as whole")
    for record in sections["transformer adjustment"]:
        reader.adjustments[record.bus(0), record.bus(1), record.text(2, "1")] = record
    if reader.base <= 0:
        raise InputError(f"{head.place}: SBASE is {reader.base:g}; it must be positive")
    for name, add in (
        ("bus", reader.bus),
        ("load", reader.load),
        ("induction machine", reader.induction_machine),
        ("fixed shunt", reader.fixed_shunt),
        ("switched shunt", reader.switched_shunt),
        ("branch", reader.branch),
        ("switching device", reader.switching_device),
    ):
        for record in sections[name]:
            add(record)
    records = iter(sections["transformer"])
    for record in records:
        reader.transformer(record, [next(records) for _ in range(3 if record.bus(2, 0) == "0" else 4)])
    if dyr is not None:
        reader.draft.assume(f"The machines' dynamics are those of {dyr.name}")
    reader.generators(
        sections["generator"], None if dyr is None else read_dyr(dyr), head.number(5, 0.0) or 60.0
    )
    reader.infinite_buses()
    for terminal in terminals(version, sections, lambda bus, record: reader.at(bus, record).number(7, 1)):
        reader.terminal(terminal)
    reader.draft.find_islands()
    return with_reactive_limits(
        reader.draft.finish(reader.base, head.number(5, 0.0) or None), reader.reactive
    )


@dataclass
class _Reader:
    draft: Draft
    version: int
    base: float
    corrections: Corrections
    buses: dict[str, Record] = field(default_factory=dict)
    circuits: set[tuple[frozenset[str], str]] = field(default_factory=set)
    adjustments: dict[tuple[str, str, str], Record] = field(default_factory=dict)
    reactive: dict[str, Reactive] = field(default_factory=dict)
    voltages: dict[str, float] = field(default_factory=dict)
    """What the sources hold at each bus."""

    def bus(self, record: Record) -> None:
        name = record.bus(0)
        record.code(3, "IDE", range(1, 5))
        keys = {"name": name, "kv": record.number(2, 0) or None, "guess_pu": record.number(7, 1) or None}
        self.draft.add("bus", record.place, keys | {"guess_deg": record.number(8, 0)})
        self.buses[name] = record

    def at(self, bus: str, record: Record) -> Record:
        """The record of a bus that `record` names."""
        if bus not in self.buses:
            raise InputError(f"{record.place}: bus {bus} is not among the file's buses; correct the number")
        return self.buses[bus]

    def load(self, record: Record) -> None:
        p, q, ip, iq, yp, yq = (record.number(index, 0) for index in range(5, 11))
        if self.version >= 34 and record.number(16, 0):
            p, q = p - record.number(14, 0), q - record.number(15, 0)
        keys = {"bus": record.bus(0), "in_service": bool(record.code(2, "STATUS", _OFF_OR_ON))}
        # YQ is an admittance, so it is negative for an inductive load.
        for model, active, reactive in (("power", p, q), ("current", ip, iq), ("impedance", yp, -yq)):
            if active or reactive:
                self.draft.add(
                    "load", record.place, keys | {"p_mw": active, "q_mvar": reactive, "model": model}
                )

    def induction_machine(self, record: Record) -> None:
        if record.code(2, "STAT", _OFF_OR_ON):
            p = record.number(14 if self.version >= 36 and record.is_quoted(8) else 13)
            q = abs(p) * math.tan(math.acos(_MOTOR_POWER_FACTOR))
            self.draft.add("load", record.place, {"bus": record.bus(0), "p_mw": p, "q_mvar": q})
            self.draft.caution(
                "The induction machines at these buses are plain loads of their PSET, at a power factor of "
                f"{_MOTOR_POWER_FACTOR:g}",
                record.bus(0),
            )

    def fixed_shunt(self, record: Record) -> None:
        keys = {"bus": record.bus(0), "g_pu": record.number(3, 0) / self.base}
        keys |= {
            "capacitor_mvar": record.number(4, 0),
            "in_service": bool(record.code(2, "STATUS", _OFF_OR_ON)),
        }
        self.draft.add("shunt", record.place, keys)

    def switched_shunt(self, record: Record) -> None:
        status, present = (4, 11) if self.version >= 35 else (3, 9)
        keys = {"bus": record.bus(0), "capacitor_mvar": record.number(present, 0)}
        self.draft.add(
            "shunt", record.place, keys | {"in_service": bool(record.code(status, "STAT", _OFF_OR_ON))}
        )
        self.draft.assume("The switched shunts at these buses stay at their present step", record.bus(0))

    def ends(self, record: Record, first: str, second: str, circuit: str, closed: bool) -> dict[str, Any]:
        """The keys that every branch has."""
        closed &= all(self.at(bus, record).number(3, 1) != _ISOLATED for bus in (first, second))
        # A line and a transformer in parallel may share an identifier.
        while (frozenset((first, second)), circuit) in self.circuits:
            circuit += "+"
        self.circuits.add((frozenset((first, second)), circuit))
        return {"from": first, "to": second, "circuit": circuit, "in_service": closed}

    def branch(self, record: Record) -> None:
        start = 19 if self.version >= 34 else 11 if self.version == 23 else 9
        gi, bi, gj, bj = (record.number(start + index, 0) for index in range(4))
        closed = bool(record.code(start + 4, "ST", _OFF_OR_ON))
        keys = self.ends(record, record.bus(0), record.bus(1), record.text(2, "1"), closed)
        keys |= {"r_pu": record.number(3, 0), "x_pu": record.number(4), "b_pu": record.number(5, 0)}
        keys |= {"from_shunt_pu": (gi, bi), "to_shunt_pu": (gj, bj)}
        if keys["r_pu"] == keys["x_pu"] == 0:
            keys["x_pu"] = _TIE_REACTANCE
            self.draft.assume(
                f"These lines of zero impedance take {_TIE_REACTANCE:g} p.u.", f"{keys['from']}–{keys['to']}"
            )
        # Version 36 may have a flag between the status and the metered end, which moves the length along.
        if (
            self.version >= 36
            and record.text(24) == "1"
            and record.text(25).isdigit()
            and "." in record.text(26)
        ):
            raise InputError(f"{record.place}: the branch is bypassed (BP = 1); enter it as a switch")
        if self.version == 23 and (tap := record.number(9, 0)):
            shift = record.number(10, 0)
            adjustment = self.adjustments.get((keys["from"], keys["to"], record.text(2, "1")))
            table = adjustment.number(9, 0) if adjustment else 0
            z = complex(keys["r_pu"], keys["x_pu"]) * self.corrections.factor(record, table, tap, shift)
            keys |= {"r_pu": z.real, "x_pu": z.imag, "tap": tap, "shift_deg": shift}
        self.draft.add("transformer" if "tap" in keys else "line", record.place, keys)

    def switching_device(self, record: Record) -> None:
        # Version 36 names a set of ratings in place of twelve.
        status = 5 if self.version >= 36 and (record.is_quoted(4) or len(record.fields) <= 10) else 16
        closed = bool(record.code(status, "STAT", range(3)))
        keys = self.ends(record, record.bus(0), record.bus(1), record.text(2, "1"), closed)
        self.draft.add("line", record.place, keys | {"x_pu": record.number(3, 0) or _TIE_REACTANCE})

    def transformer(self, head: Record, lines: list[Record]) -> None:
        impedances, *windings = lines
        buses = [head.bus(index) for index in range(len(windings))]
        circuit, status = head.text(3, "1"), head.code(11, "STAT", range(5))
        ratios = [self.ratio(head, winding, bus) for winding, bus in zip(windings, buses, strict=True)]
        pairs = [self.impedance(head, impedances, 3 * pair) for pair in range(2 * len(windings) - 3)]
        table = 23 if self.version >= 35 else 22 if self.version == 34 else 13
        factors = [
            self.corrections.factor(winding, status and winding.number(table, 0), ratio, winding.number(2, 0))
            for winding, ratio, _ in zip(windings, ratios, pairs, strict=False)
        ]
        # ZCOD = 1 corrects the impedances between the buses, and not those of the windings.
        if len(windings) == 2 or (self.version >= 34 and head.number(21, 0)):
            pairs, factors = [z * factor for z, factor in zip(pairs, factors, strict=True)], [1, 1, 1]
        core = self.magnetising(head, impedances, windings[0], buses[0])
        if len(windings) == 2:
            # PSS/E puts the impedance between two ideal transformers, and the second moves past it.
            z = pairs[0] * ratios[1] ** 2 or 1j * _TIE_REACTANCE
            keys = self.ends(head, buses[0], buses[1], circuit, status != 0)
            keys |= {"r_pu": z.real, "x_pu": z.imag, "tap": ratios[0] / ratios[1], "from_shunt_pu": core}
            self.draft.add("transformer", head.place, keys | {"shift_deg": windings[0].number(2, 0)})
            return
        star = f"{'-'.join(buses)}-{circuit}"
        # VMSTAR and ANSTAR are often left at 1 and 0, so the power flow finds the star's start for itself.
        self.draft.add("bus", head.place, {"name": star})
        self.buses[star] = Record(head.place, (), None)
        for index, (bus, winding) in enumerate(zip(buses, windings, strict=True)):
            z = (sum(pairs) / 2 - pairs[(index + 1) % 3]) * factors[index]
            z = z if abs(z) >= _LEAST_REACTANCE else 1j * _LEAST_REACTANCE
            keys = self.ends(head, bus, star, circuit, status not in (0, (4, 2, 3)[index]))
            keys |= {"r_pu": z.real, "x_pu": z.imag, "tap": ratios[index], "shift_deg": winding.number(2, 0)}
            self.draft.add("transformer", head.place, keys | {"from_shunt_pu": None if index else core})

    def rated(self, winding: Record, bus: str) -> float:
        """A winding's nominal voltage, in p.u. of its bus's."""
        kv = self.at(bus, winding).number(2, 0)
        return winding.number(1, 0) / kv if kv and winding.number(1, 0) else 1.0

    def ratio(self, head: Record, winding: Record, bus: str) -> float:
        """A winding's voltage, in p.u. of its bus's."""
        unit = head.code(4, "CW", range(1, 4))
        kv = self.at(bus, head).number(2, 0)
        if unit == 2 and kv <= 0:
            raise InputError(
                f"{winding.place}: the winding is in kV, but bus {bus} has no base voltage; give BASKV"
            )
        ratio = winding.number(0, kv) / kv if unit == 2 else winding.number(0, 1) or 1.0
        if ratio <= 0:
            raise InputError(f"{winding.place}: WINDV is {winding.text(0)}; it must be positive")
        return ratio * self.rated(winding, bus) if unit == 3 else ratio

    def winding_base(self, record: Record, index: int) -> float:
        if (mva := record.number(index, self.base)) <= 0:
            raise InputError(f"{record.place}: the winding's base is {mva:g} MVA; it must be positive")
        return mva

    def impedance(self, head: Record, record: Record, start: int) -> complex:
        """The impedance between two windings, on the system's base."""
        unit = head.code(5, "CZ", range(1, 4))
        r, x = record.number(start, 0), record.number(start + 1)
        if unit == 1:
            return complex(r, x)
        mva = self.winding_base(record, start + 2)
        if unit == 3:
            r /= 1e6 * mva
            x = _quadrature(x, r, record)
        return complex(r, x) * self.base / mva

    def magnetising(self, head: Record, impedances: Record, winding: Record, bus: str) -> tuple[float, float]:
        g, b = head.number(7, 0), head.number(8, 0)
        if head.code(6, "CM", range(1, 3)) == 1:
            return g, b
        g, size = g / 1e6 / self.base, b * self.winding_base(impedances, 2) / self.base
        scale = self.rated(winding, bus) ** -2
        return g * scale, -_quadrature(size, g, head) * scale if size else 0.0

    def generators(self, records: list[Record], dynamics: Dynamics | None, hz: float) -> None:
        reader = MachineReader(self.draft, self.version, self.base, dynamics, hz)
        shift = int(self.version >= 35)
        machines = [
            (
                record.bus(0),
                record.text(1, "1").upper(),
                record.code(14 + shift, "STAT", _OFF_OR_ON) == 1
                and self.at(record.bus(0), record).number(3, 1) != _ISOLATED,
            )
            for record in records
        ]
        voltages = self.voltages
        in_service = [each for each, machine in zip(records, machines, strict=True) if machine[2]]
        swings = self.swings(in_service)
        for name, (bus, identifier, running), record in zip(
            bus_names(machines), machines, records, strict=True
        ):
            at = self.at(bus, record)
            p, q = record.number(2, 0), record.number(3, 0)
            keys: dict[str, Any] = {
                "name": name,
                "bus": bus,
                "kind": "generator",
                "in_service": running,
                "p_mw": p,
            }
            voltage = record.number(6, 1)
            if running and record.bus(7, 0) not in ("0", bus):
                voltage = at.number(7, 1)
                self.draft.assume("These machines regulate a remote bus, and hold their own as solved", name)
            if running and bus in swings and bus not in voltages:
                keys |= {"slack": True, "angle_deg": at.number(8, 0)}
            if at.number(3, 1) == _LOAD_BUS and bus not in swings:
                keys["q_mvar"] = q
            else:
                keys["voltage_pu"] = (
                    voltages.setdefault(bus, voltage) if running else voltages.get(bus, voltage)
                )
            self.reactive[name] = Reactive(q, record.number(5, -9999), record.number(4, 9999))
            if record.number(13 + shift, 1) != 1 and (
                record.number(11 + shift, 0) or record.number(12 + shift, 0)
            ):
                self.draft.assume("The ratio GTAP of the step-up transformer is taken as 1 for", name)
                record = replace(
                    record, fields=(*record.fields[: 13 + shift], "1", *record.fields[14 + shift :])
                )
            keys |= reader.dynamics_of(record, keys, identifier)
            if keys["kind"] == "generator":
                keys |= power_limits(record.number(17 + shift, -9999), record.number(16 + shift, 9999), p)
            self.draft.add("source", record.place, keys)
        reader.note({machine[:2] for machine in machines})

    def swings(self, running: list[Record]) -> set[str]:
        """The swing buses. A file with none is balanced where its largest output is."""
        swings = {name for name, bus in self.buses.items() if bus.number(3, 1) == _SWING}
        if running and not swings:
            swings = {max(running, key=lambda record: record.number(2, 0)).bus(0)}
            self.draft.assume("The raw file has no swing bus, so the power flow is balanced at bus", *swings)
        return swings

    def infinite_buses(self) -> None:
        """Where no swing bus has a machine, each stands for the grid beyond."""
        swings = {name: bus for name, bus in self.buses.items() if bus.number(3, 1) == _SWING}
        if any(source.bus in swings for source in self.draft.entries["source"]):
            return
        for bus, record in swings.items():
            self.voltages[bus] = record.number(7, 1)
            keys = {"name": f"bus{bus}", "bus": bus, "kind": "grid", "slack": True}
            keys |= {"voltage_pu": self.voltages[bus], "angle_deg": record.number(8, 0)}
            self.draft.add("source", record.place, keys)
            self.draft.caution(STAND_IN, f"bus{bus}")
            self.draft.stand_ins.append(f"bus{bus}")

    def terminal(self, terminal: Terminal) -> None:
        name, bus = self.draft.free_name(terminal.name), terminal.bus
        if self.at(bus, terminal.record).number(3, 1) == _ISOLATED:
            return
        keys = {"name": name, "bus": bus, "kind": "injection", "p_mw": terminal.power.real}
        if terminal.voltage is None:
            keys["q_mvar"] = terminal.power.imag
        else:
            # One that ran into a limit held the stored voltage, and not its set-point.
            held = self.buses[bus].number(7, 1) if self.draft.is_solved() else terminal.voltage
            keys["voltage_pu"] = self.voltages.setdefault(bus, held or terminal.voltage)
        self.draft.add("source", terminal.record.place, keys)
        self.draft.caution(FIXED_LINKS, name)


def _quadrature(size: float, real: float, record: Record) -> float:
    if abs(real) > size:
        raise InputError(
            f"{record.place}: the loss in watts is more than the magnitude allows; check CZ and CM"
        )
    return math.sqrt(size**2 - real**2)
