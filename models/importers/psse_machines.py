"""The rating, impedance and dynamics of a PSS/E generator, from its raw record and the dyr file."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from ..devices.declaration import DEVICES
from ..errors import InputError
from ..schema.sources import FOREIGN
from .draft import Draft, stated_rating
from .dyr import Dynamics
from .dyr_devices import device_tables
from .raw import Record

# What PSS/E's converter models ask for, so that the network sees only their current: 9999 or 999.
NO_SOURCE_REACTANCE = 999.0


@dataclass
class MachineReader:
    """For a raw file of this `version`, on `base` MVA."""

    draft: Draft
    version: int
    base: float
    dynamics: Dynamics | None
    hz: float = 60.0

    def dynamics_of(self, record: Record, keys: dict[str, Any], identifier: str) -> dict[str, Any]:
        """The rating, impedance and dynamics of a generator, as far as the files have them."""
        dynamics, start = self.dynamics, 8 + (self.version >= 35)
        records = dynamics.records.get((keys["bus"], identifier), {}) if dynamics else {}
        tables = device_tables(keys["bus"], records, self.hz, record.number(start, self.base))
        if dynamics and (keys["bus"], identifier) in dynamics.converters:
            found: dict[str, Any] = {"kind": "injection"}
        else:
            found = self.machine(record, keys, identifier, start)
        if "machine" in tables and (step_up := record.number(start + 4, 0)) and "Xdpp" in tables["machine"]:
            tables["machine"]["Xt"] = step_up
        if "converter" in tables and keys["in_service"]:
            self.draft.caution(
                "REGCA1 and its controllers are simulated as a GFL converter that holds its reactive power, "
                "with no voltage control, ramp limits or trips, at",
                keys["name"],
            )
        fitting = {
            slot: t for slot, t in tables.items() if slot not in FOREIGN[found.get("kind", "generator")]
        }
        for model in (tables[slot]["model"] for slot in tables.keys() - fitting.keys() - {"machine"}):
            self.draft.caution(
                f"{model} is not simulated, since it has no machine to act on, at", keys["name"]
            )
        slots = Counter(DEVICES[model].slot for model in records if model in DEVICES)
        for slot in (slot for slot, count in slots.items() if count > 1):
            self.draft.caution(
                f"The dyr file has several {slot}s, of which the last counts, for", keys["name"]
            )
        return found | fitting

    def machine(self, record: Record, keys: dict[str, Any], identifier: str, start: int) -> dict[str, Any]:
        """The keys of its swing model. Its base stands in the field `start`."""
        dynamics = self.dynamics
        mva, r, x = record.number(start, self.base), record.number(start + 1, 0), record.number(start + 2, 1)
        rt, xt, tap = record.number(start + 3, 0), record.number(start + 4, 0), record.number(start + 5, 1)
        rotor = dynamics.rotors.get((keys["bus"], identifier)) if dynamics else None
        found: dict[str, Any] = {}
        if rotor is None and x >= NO_SOURCE_REACTANCE:
            self.draft.assume("These machines have ZX = 9999, which marks a converter", keys["name"])
            return {"kind": "injection"}
        if rotor is None:
            if dynamics is not None and keys["in_service"]:
                self.draft.assume("The dyr file has no known machine model for", keys["name"])
                self.draft.caution(
                    "The dyr file has no known machine model, so network.defaults make a generator, of",
                    keys["name"],
                )
            found["rating_mva"] = stated_rating(mva, self.base, complex(keys["p_mw"], record.number(3, 0)))
            # A source impedance of 1 is what PSS/E writes when none is known.
            if found["rating_mva"] is None or x in (0, 1):
                return found
        elif rotor.h_s < 0 or rotor.damping < 0:
            raise InputError(
                f"{rotor.place}: H is {rotor.h_s:g} and D is {rotor.damping:g}; neither may be negative"
            )
        elif rotor.h_s == 0:
            found = {"rating_mva": mva, "kind": "grid"}
            self.draft.assume(
                "These machines have H = 0, which PSS/E takes for an infinite bus", keys["name"]
            )
        else:
            found = {"rating_mva": mva, "h_s": rotor.h_s, "machine_damping": rotor.damping}
            if rotor.reactance is not None:
                x = rotor.reactance
        if (rt or xt) and keys["in_service"]:
            if tap != 1:
                raise InputError(
                    f"{record.place}: the machine's own step-up transformer has GTAP = {tap:g}, which is not "
                    "modelled; enter it as a transformer"
                )
            self.draft.assume("The step-up transformer (RT, XT) adds to the impedance of", keys["name"])
        return found | {"r_percent": 100 * (r + rt), "x_percent": 100 * (x + xt)}

    def note(self, machines: set[tuple[str, str]]) -> None:
        """Say what of the dyr file was not used."""
        if (dynamics := self.dynamics) is None:
            return
        strays = [rotor for machine, rotor in dynamics.rotors.items() if machine not in machines]
        if strays and len(strays) == len(dynamics.rotors):
            raise InputError(
                f"{strays[0].place}: neither this machine nor any other of the dyr file is in "
                f"{self.draft.origin}; give the dyr file that belongs to it"
            )
        for bus, identifier in sorted(dynamics.rotors.keys() - machines):
            self.draft.assume(
                "These machines of the dyr file are not in the raw file", f"{identifier} at bus {bus}"
            )
        if dynamics.ignored:
            models = ", ".join(f"{model} ({count})" for model, count in sorted(dynamics.ignored.items()))
            self.draft.assume(f"These models of the dyr file are ignored: {models}")
            self.draft.caution(f"These models of the dyr file are not simulated: {models}")
        if dynamics.unread:
            self.draft.caution(
                "These records of the dyr file cannot be read, and are not simulated", *dynamics.unread
            )
        for bus, identifier in sorted(dynamics.records.keys() - dynamics.rotors.keys() - machines):
            self.draft.caution(
                "The raw file has no machine for the dyr file's devices", f"{identifier} at bus {bus}"
            )
