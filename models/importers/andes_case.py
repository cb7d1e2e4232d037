"""Reading a case of ANDES. Its dynamic models become the records of a dyr file, and go the same way."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..devices.declaration import DEVICES
from ..errors import InputError
from ..network.units import listed
from ..schema.network import ImportedGrid
from .andes_tables import Entry, Models
from .draft import Draft, bus_names, check_count, power_limits
from .dyr import Dynamics, Rotor
from .dyr_devices import expected_length
from .psse_machines import MachineReader
from .raw import Record
from .stored import Reactive, with_reactive_limits

# What ANDES takes for a base that is not given.
_MVA, _KV, _HZ = 100.0, 110.0, 60.0
_NETWORK = ("Bus", "PQ", "PV", "Slack", "Line", "Jumper", "Shunt", "ShuntSw", "ShuntTD")
_OBSERVERS = ("Area", "BusFreq", "BusROCOF", "PMU", "PLL1", "PLL2", "FreqDiv", "COI", "Summary", "Output")
_EVENTS = ("Toggle", "Toggler", "Fault", "Alter", "TimeSeries")
_CONVERTERS = ("REGC", "PVD", "ESD1", "EV1", "EV2")
# The key by which a model names the one that it acts on.
_LINKS = ("gen", "syn", "avr", "reg", "ree")
# ANDES's names for the parameters of a dyr record, where they differ by more than their letter case.
_NAMES = {
    **{"Tdop": "Td10", "Tdopp": "Td20", "Tqop": "Tq10", "Tqopp": "Tq20", "Xdp": "xd1", "Xqp": "xq1"},
    **{"Xdpp": "xd2", "TA_TB": "TATB", "TF": "TF1", "KF": "KF1", "Dturb": "Dt", "UEL": "UELc", "VOS": "VOSc"},
    **{"ICS": "MODE", "IC1": "MODE", "IC2": "MODE2"},
}
_REMOTE = {"IB": "busr", "IB1": "busr", "IB2": "busr2", "JBUS": "syn2"}
# The places in a dyr record of those parameters of the renewable models that are used.
_PLACES = {
    "REGCA1": {"Tg": 1},
    "REECA1": {"PQFLAG": 5, "Vdip": 6, "Trv": 8, "dbd2": 10, "Kqv": 11, "PMAX": 31, "PMIN": 32, "Imax": 33}
    | {"Tpord": 34},
    "REPCA1": {"Fflag": 6, "fdbd1": 25, "fdbd2": 26, "Tg": 31, "Ddn": 32, "Dup": 33},
}
# The machines are told apart by their index alone, so all stand at this bus of the dyr records.
_BUS, _ELSEWHERE = "0", 1.0


def read_andes(path: Path, models: Models) -> ImportedGrid:
    """The grid of a case whose tables are `models`."""
    models = defaultdict(list, models)
    settings = {each.label("key"): each for each in models["_config"] if each.label("section") == "System"}
    base = settings["mva"].positive("value", _MVA) if "mva" in settings else _MVA
    # A line's frequency changes nothing in ANDES, and is often left at 60 Hz.
    rated = [each for name in ("GENROU", "GENCLS") for each in models[name]] or models["Line"]
    stated = Counter(each.positive("fn", _HZ) for each in rated if each.find("fn") is not None).most_common(1)
    hz = settings["freq"].positive("value", _HZ) if "freq" in settings else stated[0][0] if stated else None
    check_count(str(path), "bus", len(models["Bus"]))
    reader = _Reader(Draft(str(path)), base)
    adders = {"Bus": reader.bus, "PQ": reader.load, "Line": reader.line, "Jumper": reader.jumper}
    for name, add in (adders | dict.fromkeys(("Shunt", "ShuntSw", "ShuntTD"), reader.shunt)).items():
        for entry in models[name]:
            add(entry)
    reactive = reader.sources(models, hz or _HZ)
    reader.draft.find_islands()
    grid = reader.draft.finish(base, hz)
    # ANDES enforces reactive limits only when it is told to.
    enforced = any(each.label("key") == "pv2pq" and each.number("value", 0) for each in models["_config"])
    return with_reactive_limits(grid, reactive) if enforced else grid


@dataclass
class _Reader:
    draft: Draft
    base: float
    buses: dict[str, Entry] = field(default_factory=dict)

    def bus(self, entry: Entry) -> None:
        keys = {
            "name": entry.label("idx"),
            "kv": entry.positive("Vn", _KV),
            "guess_pu": entry.number("v0", 1) or None,
        }
        self.draft.add("bus", entry.place, keys | {"guess_deg": math.degrees(entry.number("a0", 0))})
        self.buses[entry.label("idx")] = entry

    def at(self, entry: Entry, key: str = "bus") -> Entry:
        """The bus that an entry names."""
        if entry.label(key) not in self.buses:
            raise InputError(f'{entry.place}: {key} is "{entry.label(key)}", which is not a bus; correct it')
        return self.buses[entry.label(key)]

    def voltage_ratio(self, entry: Entry, kv: str = "Vn", bus: str = "bus") -> float:
        """What puts an impedance on the voltage base of its bus."""
        return (entry.positive(kv, _KV) / self.at(entry, bus).positive("Vn", _KV)) ** 2

    def load(self, entry: Entry) -> None:
        keys = {"bus": entry.label("bus"), "in_service": entry.is_on}
        powers = {"p_mw": self.base * entry.number("p0"), "q_mvar": self.base * entry.number("q0")}
        self.draft.add("load", entry.place, keys | powers)

    def shunt(self, entry: Entry) -> None:
        scale = entry.positive("Sn", _MVA) / self.base / self.voltage_ratio(entry)
        keys = {
            "bus": entry.label("bus"),
            "g_pu": scale * entry.number("g", 0),
            "b_pu": scale * entry.number("b", 0),
        }
        self.draft.add("shunt", entry.place, keys | {"in_service": entry.is_on})
        if entry.find("bs") is not None:
            self.draft.assume(
                "The switched shunts at these buses stay at their present step", entry.label("bus")
            )

    def ends(self, entry: Entry) -> dict[str, Any]:
        closed = entry.is_on and self.at(entry, "bus1").is_on and self.at(entry, "bus2").is_on
        return {"from": entry.label("bus1"), "to": entry.label("bus2"), "in_service": closed}

    def jumper(self, entry: Entry) -> None:
        self.draft.add("line", entry.place, self.ends(entry) | {"x_pu": 1e-6})

    def line(self, entry: Entry) -> None:
        z = self.voltage_ratio(entry, "Vn1", "bus1") * self.base / entry.positive("Sn", _MVA)
        tap, shift = entry.positive("tap", 1), math.degrees(entry.number("phi", 0))
        keys = self.ends(entry) | {"r_pu": z * entry.number("r", 0), "x_pu": z * entry.number("x") or 1e-8}
        keys |= {"g_pu": entry.number("g", 0) / z, "b_pu": entry.number("b", 0) / z}
        # The shunt of the first end lies behind the tap.
        for key, end, scale in (("from_shunt_pu", 1, z * tap**2), ("to_shunt_pu", 2, z)):
            keys[key] = entry.number(f"g{end}", 0) / scale, entry.number(f"b{end}", 0) / scale
        if tap != 1 or shift or entry.number("trans", 0):
            self.draft.add("transformer", entry.place, keys | {"tap": tap, "shift_deg": shift})
        else:
            self.draft.add("line", entry.place, keys)

    def sources(self, models: Models, hz: float) -> dict[str, Reactive]:
        """Add each static generator with the dynamic models that lead to it."""
        statics = [(entry, name == "Slack") for name in ("Slack", "PV") for entry in models[name]]
        order = {name: number for number, name in enumerate(self.buses)}
        statics.sort(key=lambda each: order[self.at(each[0]).label("idx")])
        attached = self.attached(models, {entry.label("idx") for entry, _ in statics})
        machines = [(e.label("bus"), e.label("idx"), e.is_on and self.at(e).is_on) for e, _ in statics]
        reactive, voltages = {}, dict[str, float]()
        for name, (bus, index, running), (entry, slack) in zip(
            bus_names(machines), machines, statics, strict=True
        ):
            p, q = self.base * entry.number("p0", 0 if slack else None), self.base * entry.number("q0", 0)
            keys: dict[str, Any] = {
                "name": name,
                "bus": bus,
                "kind": "generator",
                "in_service": running,
                "p_mw": p,
            }
            voltage = entry.positive("v0", 1)
            keys["voltage_pu"] = voltages.setdefault(bus, voltage) if running else voltage
            if slack and running:
                keys |= {"slack": True, "angle_deg": math.degrees(entry.number("a0", 0))}
            keys |= self.dynamics(entry, attached[index], keys, hz)
            if keys["kind"] == "generator":
                limits = (
                    self.base * entry.number(key, none) for key, none in (("pmin", -999), ("pmax", 999))
                )
                # ANDES writes 999 p.u. where there is no limit, and −1 p.u. for no lower one.
                lowest, highest = (math.inf if abs(each) >= 999 * self.base else each for each in limits)
                keys |= power_limits(math.inf if lowest == -self.base else lowest, highest, p)
            self.draft.add("source", entry.place, keys)
            reactive[name] = Reactive(
                q, self.base * entry.number("qmin", -999), self.base * entry.number("qmax", 999)
            )
        return reactive

    def attached(self, models: Models, statics: set[str]) -> dict[str, dict[str, Entry]]:
        """The dynamic models in service on each static generator. What else the file holds is noted."""
        attached: dict[str, dict[str, Entry]] = defaultdict(dict)
        others = {
            name: rows for name, rows in models.items() if name not in (*_NETWORK, *_OBSERVERS, "_config")
        }
        rest = [(name, entry) for name, rows in others.items() for entry in rows if entry.is_on]
        # For each key, the static generator that each index leads to.
        leads: dict[str, dict[str, str]] = defaultdict(dict, gen={index: index for index in statics})
        left: Counter[str] = Counter()
        for key in _LINKS:
            for name, entry in rest:
                if key != next((link for link in _LINKS if entry.label(link)), None):
                    continue
                if (static := leads[key].get(entry.label(key))) is None:
                    left[name] += 1
                    continue
                # Units that only inject may share a generator, whose power is theirs together.
                if name in attached[static] and name.startswith(("PVD", "ESD")):
                    continue
                if (key == "gen" and attached[static]) or name in attached[static]:
                    raise InputError(
                        f"{entry.place}: a second model shares generator {static}; give each its own"
                    )
                attached[static][name] = entry
                governs = name in DEVICES and DEVICES[name].slot == "governor"
                following = {
                    "gen": "reg" if name.startswith(_CONVERTERS) else "syn",
                    "syn": "avr",
                    "reg": "ree",
                }
                if key in following and not governs:
                    leads[following[key]][entry.label("idx")] = static
        for name, entry in rest:
            if name in _EVENTS:
                self.draft.caution("The file's own events are not played; the case gives the events")
            elif not any(map(entry.label, _LINKS)):
                if name.startswith(("Motor", "VSC")):
                    raise InputError(
                        f"{entry.place}: {name} is not modelled; take it out, and enter its power as PQ"
                    )
                left[name] += 1
        left.update(name for found in attached.values() for name in found if expected_length(name) is None)
        if left:
            counts = ", ".join(f"{name[:30]} ({count})" for name, count in sorted(left.items()))
            self.draft.caution(f"These models of the file are not simulated: {counts}")
        return attached

    def dynamics(
        self, static: Entry, found: dict[str, Entry], keys: dict[str, Any], hz: float
    ) -> dict[str, Any]:
        """The keys that the same models would give from a raw and a dyr file."""
        machine, dynamics = (_BUS, "1"), Dynamics()
        model, first = next(iter(found.items()), ("", static))
        mva, r, x = first.positive("Sn", _MVA), 0.0, 0.0
        if model.startswith(_CONVERTERS):
            dynamics.converters.add(machine)
        elif model in ("GENCLS", "GENROU"):
            r, x = (self.voltage_ratio(first) * first.number(*each) for each in (("ra", 0), ("xd1", 0.302)))
            dynamics.rotors[machine] = Rotor(
                model, first.place, first.number("M") / 2, first.number("D", 0), x
            )
        elif keys["in_service"]:
            self.draft.caution(
                "The file has no known machine model, so network.defaults make a generator, of", keys["name"]
            )
        dynamics.records[machine] = {
            name: self.record(name, entry, first, keys["name"])
            for name, entry in found.items()
            if expected_length(name)
        }
        known = dynamics.converters or dynamics.rotors
        fields = map(str, (0, 0, 0, self.base * static.number("q0", 0), 0, 0, 0, 0, mva, r, x))
        reader = MachineReader(self.draft, 33, self.base, dynamics if known else None, hz)
        return reader.dynamics_of(Record(first.place, tuple(fields), None), keys | {"bus": _BUS}, machine[1])

    def record(self, model: str, entry: Entry, machine: Entry, source: str) -> tuple[float, ...]:
        """The numbers of a model's dyr record."""
        if model not in DEVICES:
            places = {place: entry.number(name) for name, place in _PLACES.get(model, {}).items()}
            return tuple(places.get(place, 0.0) for place in range(expected_length(model) or 0))
        turbine = entry.number("Tn", 0) / machine.positive("Sn", _MVA) or 1
        if turbine < 0 or (turbine != 1 and model != "TGOV1"):
            raise InputError(f"{entry.place}: Tn is not the machine's Sn; put {model} on the machine's base")
        scales = {"R": 1 / turbine, "VMAX": turbine, "VMIN": turbine, "Dt": turbine}
        missing = []
        numbers = []
        for name, parameter in DEVICES[model].parameters().items():
            theirs = name if entry.find(name) is not None else _NAMES.get(name, name)
            if entry is machine and name in ("H", "D"):
                numbers.append(entry.number("M") / 2 if name == "H" else entry.number("D", 0))
            elif name == "S12" and not entry.number("S10", 0):
                # With no first point ANDES has no saturation, and writes 1 for the second.
                numbers.append(0.0)
            elif name in _REMOTE:
                numbers.append(
                    _ELSEWHERE * (entry.label(_REMOTE[name]) not in ("", "0", machine.label("bus")))
                )
            elif name in DEVICES[model].dyr:
                if entry.find(theirs) is None and name not in ("M", "SWITCH"):
                    missing.append(name)
                scale = (
                    self.voltage_ratio(entry)
                    if entry is machine and name.startswith("X")
                    else scales.get(name, 1)
                )
                numbers.append(scale * entry.number(theirs, parameter.default))
        if missing:
            self.draft.caution(
                f"The file leaves out {listed(missing, 3)} of {model}, which take Hertzguard's defaults "
                "and not those of ANDES, at",
                source,
            )
        return tuple(numbers)
