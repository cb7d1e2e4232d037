"""The rating, impedance and dynamics of a PSS/E generator, from its raw record and the dyr file."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .draft import Draft, stated_rating
from .dyr import Dynamics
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

    def dynamics_of(self, record: Record, keys: dict[str, Any], identifier: str) -> dict[str, Any]:
        """The rating, impedance and dynamics of a generator, as far as the files have them."""
        dynamics = self.dynamics
        if dynamics and (keys["bus"], identifier) in dynamics.converters:
            return {"kind": "injection"}
        start = 8 + (self.version >= 35)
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
                self.draft.assume(
                    f"These {rotor.model} machines are a fixed voltage behind X'd", keys["name"]
                )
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
