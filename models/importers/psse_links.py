"""PSS/E's DC lines and FACTS devices, as the fixed powers that they give to their AC buses."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .raw import Record
from .raw_sections import Sections

Stored = Callable[[str, Record], float]
"""The stored voltage of a bus that a record names."""

# The mean voltage of a six-pulse bridge with no delay, over its AC line voltage.
_BRIDGE = 3 * math.sqrt(2) / math.pi


@dataclass(frozen=True)
class Terminal:
    """A converter that gives `power`, in MVA, to its bus. With a `voltage` it holds that instead of its q."""

    name: str
    record: Record
    bus: str
    power: complex
    voltage: float | None = None


def terminals(version: int, sections: Sections, stored: Stored) -> Iterator[Terminal]:
    """The converters in service. A device that cannot be put so is refused."""
    for name, convert in (("two-terminal DC line", _two_terminal), ("VSC DC line", _voltage_source)):
        records = sections[name]
        if len(records) % 3:
            raise InputError(f"{records[-1].place}: each {name} takes three lines; one is missing")
        for head, first, second in zip(records[::3], records[1::3], records[2::3], strict=True):
            if head.number(1, name == "VSC DC line"):
                yield from convert(head, first, second, stored)
    for record in sections["FACTS device"]:
        if record.number(3, 1):
            yield from _facts(record)
    lines = iter(sections["multi-terminal DC line"])
    for head in lines:
        counts = [head.code(index, "a count", range(1000)) for index in (1, 2, 3)]
        converters, buses, links = (list(itertools.islice(lines, count)) for count in counts)
        if head.number(4, 0):
            resistances = [(link.bus(0), link.bus(1), link.number(3 + (version >= 31))) for link in links]
            yield from _multi_terminal(head, converters, buses, resistances, stored)
    for record in sections["GNE device"]:
        raise _not_modelled("GNE device", record)


def _not_modelled(what: str, record: Record) -> InputError:
    return InputError(
        f'{record.place}: {what} "{record.text(0)}" is not modelled; take it out of the file, and enter '
        "its power as loads"
    )


def _current(head: Record, power: float, voltage: float, resistance: float) -> float:
    """The kA at which I (voltage + resistance I) = power, in MW, kV and ohms."""
    square = voltage**2 + 4 * resistance * power
    if voltage <= 0 or square < 0:
        raise InputError(
            f'{head.place}: DC line "{head.text(0)}" cannot carry {abs(power):g} MW at {voltage:g} kV; '
            "check its set-points and its resistance"
        )
    return 2 * power / (voltage + math.sqrt(square))


def _two_terminal(head: Record, rectifier: Record, inverter: Record, stored: Stored) -> Iterator[Terminal]:
    """The inverter's voltage plus RCOMP·I is VSCHD. A negative SETVL is the power at the inverter."""
    resistance, demand, voltage = (head.number(index) for index in (2, 3, 4))
    compounding = head.number(6, 0)
    if head.code(1, "MDC", range(3)) == 2:
        current = abs(demand) / 1000
    else:
        current = _current(head, abs(demand), voltage, resistance * (demand > 0) - compounding)
    voltage -= compounding * current
    for record, sign, dc_kv in ((rectifier, -1, voltage + resistance * current), (inverter, 1, voltage)):
        bus = record.bus(0)
        power = _bridge_power(record, sign, dc_kv, current, stored(bus, record)) if current else 0j
        yield Terminal(f"dc{bus}", record, bus, power)


def _multi_terminal(
    head: Record,
    converters: list[Record],
    buses: list[Record],
    links: list[tuple[str, str, float]],
    stored: Stored,
) -> Iterator[Terminal]:
    """The converter at VCONV holds SETVL kV, and each other one feeds SETVL MW or A into the DC network."""
    if head.bus(7, 0) != "0" or any(bus.bus(5, 0) != "0" for bus in buses):
        raise _not_modelled("bipolar multi-terminal DC line", head)
    nodes = {bus.bus(0): node for node, bus in enumerate(buses)}
    behind = {bus.bus(1, 0): node for node, bus in enumerate(buses)}
    holder = next((each for each in converters if each.bus(0) == head.bus(5)), None)
    unknown = {each.bus(0) for each in converters} - behind.keys()
    if (
        holder is None
        or unknown
        or any({*link[:2]} - nodes.keys() for link in links)
        or holder.number(12) <= 0
    ):
        raise InputError(
            f"{head.place}: the converters, DC buses and links do not fit together; check their numbers"
        )
    conductance, settings = np.zeros((len(buses), len(buses))), np.zeros(len(buses))
    for first, second, ohms in links:
        ends = nodes[first], nodes[second]
        conductance[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / max(ohms, 1e-6)
    for each in converters:
        settings[behind[each.bus(0)]] = each.number(12)
    free = np.arange(len(buses)) != behind[holder.bus(0)]
    voltages = np.full(len(buses), holder.number(12))
    for _ in range(30):
        fed = settings / (1000 if head.number(4) == 2 else voltages)
        voltages[free] = holder.number(12) + np.linalg.lstsq(conductance[free][:, free], fed[free])[0]
    for each in converters:
        bus = each.bus(0)
        voltage, current = float(voltages[behind[bus]]), float(conductance[behind[bus]] @ voltages)
        power = _bridge_power(each, 1 if current < 0 else -1, voltage, abs(current), stored(bus, each))
        yield Terminal(f"dc{bus}", each, bus, power)


def _bridge_power(record: Record, sign: int, dc_kv: float, current: float, ac_pu: float) -> complex:
    """What a line-commutated converter gives to its bus. `sign` is 1 for an inverter, −1 for a rectifier."""
    bridges, resistance, reactance = record.number(1), record.number(4, 0), record.number(5, 0)
    valve_kv = ac_pu * record.number(6) * record.number(7, 1)
    # Programs that know only a line's power write no bridges.
    if not (bridges and valve_kv):
        return complex(sign * dc_kv * current)
    if min(bridges, valve_kv, record.number(8, 1), dc_kv) <= 0 or min(resistance, reactance) < 0:
        raise InputError(f"{record.place}: the converter's bridges, voltages and ratios must be positive")
    ideal = dc_kv / bridges - sign * 2 * resistance * current
    drop = 3 / math.pi * reactance * current
    delay = math.acos(max(min((ideal + drop) / (_BRIDGE * valve_kv / record.number(8, 1)), 1), 0))
    # Outside its range the angle shows a tap that was not solved, and which would move to bring it back.
    least, most = sorted(math.radians(record.number(index)) for index in (2, 3))
    delay = min(max(delay, least), most)
    end = math.acos(max(math.cos(delay) * (ideal - drop) / (ideal + drop), -1))
    slope = math.tan(delay)
    if end - delay > 1e-6:
        slope = 2 * (end - delay) + math.sin(2 * delay) - math.sin(2 * end)
        slope /= math.cos(2 * delay) - math.cos(2 * end)
    active = bridges * ideal * current
    return complex(sign * active, -active * slope)


def _voltage_source(head: Record, first: Record, second: Record, _stored: Stored) -> Iterator[Terminal]:
    """One converter holds the DC voltage, and the other gives DCSET MW to its AC bus."""
    by_type = {record.code(1, "TYPE", range(3)): record for record in (first, second)}
    if 0 in by_type:
        powers = [(record, 0.0) for kind, record in by_type.items() if kind]
    elif 1 not in by_type:
        powers = [(record, record.number(3)) for record in (first, second)]
    elif 2 not in by_type:
        raise InputError(f"{head.place}: one converter must have TYPE 1 and the other TYPE 2; correct them")
    else:
        holder, feeder = by_type[1], by_type[2]
        voltage, given, resistance = holder.number(3), feeder.number(3), head.number(2, 0)
        current = 0.0
        for _ in range(10):
            current = _current(head, given + _loss(feeder, current), voltage, -resistance)
        powers = [(feeder, given), (holder, -voltage * current - _loss(holder, current))]
    for record, active in powers:
        bus, setting = record.bus(0), record.number(4, 1)
        if record.code(2, "MODE", range(1, 3)) == 1:
            yield Terminal(f"dc{bus}", record, bus, active, setting)
        elif 0 < abs(setting) <= 1:
            reactive = active * math.copysign(math.tan(math.acos(abs(setting))), setting)
            yield Terminal(f"dc{bus}", record, bus, complex(active, reactive))
        else:
            raise InputError(f"{record.place}: the power factor ACSET is {setting:g}; it must be within ±1")


def _loss(converter: Record, current: float) -> float:
    """In MW, at a current in kA."""
    kilowatts = converter.number(5, 0) + converter.number(6, 0) * abs(current) * 1000
    return max(kilowatts, converter.number(7, 0)) / 1000


def _facts(record: Record) -> Iterator[Terminal]:
    """The shunt part holds the voltage at I. The series part, in mode 1, brings PDES + jQDES to J."""
    sending, receiving = record.bus(1), record.bus(2, 0)
    flow = 0j
    if receiving != "0":
        if record.number(3, 1) != 1:
            raise _not_modelled(f"mode {record.text(3)} of FACTS device", record)
        flow = complex(record.number(4, 0), record.number(5, 0))
        yield Terminal(f"facts{receiving}", record, receiving, flow)
    voltage = record.number(6, 1) if record.number(7, 9999) else None
    yield Terminal(f"facts{sending}", record, sending, -flow, voltage)
