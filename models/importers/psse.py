"""Reading a PSS/E raw file of version 32 to 35, with the machines of its dyr file."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..schema.network import ImportedGrid
from .draft import Draft, bus_names, check_count, power_limits
from .dyr import Dynamics, read_dyr
from .psse_machines import MachineReader
from .raw import Record, read_raw
from .raw_layout import check_layout

_LOAD_BUS, _SWING, _ISOLATED = 1, 3, 4
_OFF_OR_ON = range(2)
# For each device that is not modelled: the field that is 0 when it is off, and its number of lines.
_UNMODELLED = {
    "two-terminal DC line": (1, 3),
    "VSC DC line": (1, 3),
    "FACTS device": (3, 1),
    "induction machine": (2, 1),
    "multi-terminal DC line": (None, 1),
    "GNE device": (None, 1),
}
# A winding's share of a three-winding transformer may be zero, which no admittance can hold.
_LEAST_REACTANCE = 1e-6


def read_psse(path: Path, dyr: Path | None = None) -> ImportedGrid:
    """The grid in a raw file. Without a dyr file its generators have no dynamics."""
    head, sections = read_raw(path)
    check_count(str(path), "bus", len(sections["bus"]))
    for name, (status, lines) in _UNMODELLED.items():
        for record in sections[name][::lines]:
            if status is None or record.number(status, 1) != 0:
                raise InputError(
                    f'{record.place}: {name} "{record.text(0)}" is not modelled; take it out of the file, '
                    "and enter its power as loads"
                )
    check_layout(head, sections)
    reader = _Reader(Draft(str(path)), int(head.number(2)), head.number(1, 100.0))
    if reader.base <= 0:
        raise InputError(f"{head.place}: SBASE is {reader.base:g}; it must be positive")
    for name, add in (
        ("bus", reader.bus),
        ("load", reader.load),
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
    reader.generators(sections["generator"], None if dyr is None else read_dyr(dyr))
    return reader.draft.finish(reader.base, head.number(5, 0.0) or None)


@dataclass
class _Reader:
    draft: Draft
    version: int
    base: float
    buses: dict[str, Record] = field(default_factory=dict)
    circuits: set[tuple[frozenset[str], str]] = field(default_factory=set)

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
        start = 19 if self.version >= 34 else 9
        gi, bi, gj, bj = (record.number(start + index, 0) for index in range(4))
        closed = bool(record.code(start + 4, "ST", _OFF_OR_ON))
        keys = self.ends(record, record.bus(0), record.bus(1), record.text(2, "1"), closed)
        keys |= {"r_pu": record.number(3, 0), "x_pu": record.number(4), "b_pu": record.number(5, 0)}
        self.draft.add("line", record.place, keys | {"from_shunt_pu": (gi, bi), "to_shunt_pu": (gj, bj)})

    def switching_device(self, record: Record) -> None:
        closed = bool(record.code(16, "STAT", range(3)))
        keys = self.ends(record, record.bus(0), record.bus(1), record.text(2, "1"), closed)
        self.draft.add("line", record.place, keys | {"x_pu": record.number(3, 1e-4) or 1e-4})

    def transformer(self, head: Record, lines: list[Record]) -> None:
        impedances, *windings = lines
        buses = [head.bus(index) for index in range(len(windings))]
        circuit, status = head.text(3, "1"), head.code(11, "STAT", range(5))
        for winding in windings if len(windings) == 3 else windings[:1]:
            if status and winding.number({34: 22, 35: 23}.get(self.version, 13), 0):
                raise InputError(
                    f"{winding.place}: the transformer at bus {buses[0]} has an impedance correction table, "
                    "which is not modelled; put the corrected impedance in its place, and set TAB to 0"
                )
        ratios = [self.ratio(head, winding, bus) for winding, bus in zip(windings, buses, strict=True)]
        pairs = [self.impedance(head, impedances, 3 * pair) for pair in range(2 * len(windings) - 3)]
        core = self.magnetising(head, impedances, windings[0], buses[0])
        if len(windings) == 2:
            # PSS/E puts the impedance between two ideal transformers, and the second moves past it.
            z = pairs[0] * ratios[1] ** 2
            keys = self.ends(head, buses[0], buses[1], circuit, status != 0)
            keys |= {"r_pu": z.real, "x_pu": z.imag, "tap": ratios[0] / ratios[1], "from_shunt_pu": core}
            self.draft.add("transformer", head.place, keys | {"shift_deg": windings[0].number(2, 0)})
            return
        star = f"{'-'.join(buses)}-{circuit}"
        guess = {"guess_pu": impedances.number(9, 1) or 1.0, "guess_deg": impedances.number(10, 0)}
        self.draft.add("bus", head.place, {"name": star, **guess})
        self.buses[star] = Record(head.place, (), None)
        for index, (bus, winding) in enumerate(zip(buses, windings, strict=True)):
            z = sum(pairs) / 2 - pairs[(index + 1) % 3]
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
        ratio = winding.number(0, kv) / kv if unit == 2 else winding.number(0, 1)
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

    def generators(self, records: list[Record], dynamics: Dynamics | None) -> None:
        reader = MachineReader(self.draft, self.version, self.base, dynamics)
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
        voltages: dict[str, float] = {}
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
            if running and at.number(3, 1) == _SWING and bus not in voltages:
                keys |= {"slack": True, "angle_deg": at.number(8, 0)}
            if at.number(3, 1) == _LOAD_BUS:
                keys["q_mvar"] = q
            else:
                keys["voltage_pu"] = (
                    voltages.setdefault(bus, voltage) if running else voltages.get(bus, voltage)
                )
            keys |= reader.dynamics_of(record, keys, identifier)
            if keys["kind"] == "generator":
                keys |= power_limits(record.number(17 + shift, -9999), record.number(16 + shift, 9999), p)
            self.draft.add("source", record.place, keys)
        reader.note({machine[:2] for machine in machines})


def _quadrature(size: float, real: float, record: Record) -> float:
    if abs(real) > size:
        raise InputError(
            f"{record.place}: the loss in watts is more than the magnitude allows; check CZ and CM"
        )
    return math.sqrt(size**2 - real**2)
