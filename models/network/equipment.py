"""The devices of each source, from its tables. What a dyr file gives and cannot be used is left out aloud."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

from ..devices.blocks import Measured
from ..devices.declaration import SLOTS, Converter, Device, Governor, Machine, Unusable
from ..devices.library import device_named, slip_in
from ..devices.rest import OutsideLimit
from ..devices.source import nearest_lag
from ..errors import InputError
from ..schema.sources import DATA_SHEET, ELECTRICAL, OWN_DAMPING
from .machines import Machine as Swing
from .overrides import Settled
from .units import Base, sentences

MOST_MENDS = 24
NO_GOVERNOR = "These generators have no governor, so they answer at once, as no real one does"
_Result = TypeVar("_Result")


@dataclass
class Cautions:
    """Sentences for beside the verdict, each with the sources that it applies to."""

    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, sentence: str, name: str) -> None:
        """Say it of one more source."""
        if name not in self.notes[sentence]:
            self.notes[sentence].append(name)

    def said(self) -> list[str]:
        """The sentences."""
        return sentences(self.notes)


class Equipment:
    """A source's devices by slot, and the keys of its data sheet that the plant simulates."""

    def __init__(self, settled: Settled, cautions: Cautions, *, swing: bool, sine: bool) -> None:
        self.settled, self._cautions, source = settled, cautions, settled.source
        self.devices: dict[str, Device] = {}
        self.sheet = {key: value for key in DATA_SHEET if (value := getattr(source, key))}
        tables = {slot: table for slot in SLOTS if (table := getattr(source, slot)) and table.fitted}
        if swing:
            for name in (*(table.model for table in tables.values()), *self.sheet):
                if str(name).upper() != "GENCLS":
                    self._caution(f'network.detail is "swing", which leaves out the {name} of')
            self.sheet = {}
            return
        if settled.displaced:
            self._caution(f"The case's governor_s takes the place of the grid file's {settled.displaced}, at")
        for key in self.sheet.keys() & ELECTRICAL if sine else ():
            raise InputError(f'{settled.place}: {key} needs voltages that move; set network.flow = "lossy"')
        for slot, table in tables.items():
            try:
                self._fit(slot, device_named(str(table.model), slot)(table.numbers), sine)
            except Unusable as fault:
                self._give_up(slot, fault)

    def _fit(self, slot: str, device: Device, sine: bool) -> None:
        if isinstance(device, Machine) and not device.reactances():
            return
        if sine and slot in ELECTRICAL:
            raise Unusable(f'{slot} needs voltages that move; set network.flow = "lossy"')
        if (
            needed := {"exciter": "machine", "stabiliser": "exciter"}.get(slot)
        ) and needed not in self.devices:
            what = "a machine model with a field winding" if slot == "exciter" else "an exciter"
            raise Unusable(f"{slot} has nothing to act on; add {what}")
        if isinstance(device, Converter) and device.forms and self.settled.source.kind == "injection":
            raise Unusable(
                f'converter.model is {type(device).__name__}, which forms the grid; set kind = "inverter"'
            )
        if slot == "machine" and self._from_file(slot) and not self._from_file("x_percent"):
            self._caution("The machine's own reactances count, and the case's only in the design model, at")
        self.devices[slot] = device
        for what in device.left_out():
            self._caution(f"{type(device).__name__} is simulated without {what}, at")

    @property
    def names(self) -> set[str]:
        """All that it has beyond the swing equation."""
        return {type(device).__name__ for device in self.devices.values()} | self.sheet.keys()

    def mended(self, work: Callable[[], _Result]) -> _Result:
        """What `work` gives, once the file's limits are widened and its unusable devices are left out."""
        for attempt in range(MOST_MENDS + len(SLOTS) + 1):
            try:
                return work()
            except Unusable as fault:
                slot, _, key = getattr(fault, "key", "").partition(".")
                widens = attempt < MOST_MENDS and slot in self.devices and self._from_file(f"{slot}.{key}")
                if widens and isinstance(fault, OutsideLimit):
                    self._widen(slot, key, fault)
                    continue
                # The slot that the message names, or else the one furthest from the machine.
                blamed = [slot for slot in self.devices if f"{slot}." in str(fault)] or [*self.devices][-1:]
                if not blamed:
                    raise InputError(f"{self.settled.place}: {fault}") from None
                self._give_up(blamed[0], fault)
            except Exception as error:
                if isinstance(error, InputError) or not (slip := slip_in(self.devices.values(), error)):
                    raise
                raise InputError(f"{self.settled.place}: {slip}") from error
        raise AssertionError("each attempt past the last widening leaves a device out")

    def _widen(self, slot: str, key: str, fault: OutsideLimit) -> None:
        device = self.devices[slot]
        value = device.values[key]
        self.devices[slot] = device.changed(
            key, (value if value and not math.isnan(value) else fault.limit) + fault.lack
        )
        name = type(device).__name__
        self._caution(f"The operating point lies beyond {key} of {name}, which is widened to reach it, at")

    def _from_file(self, key: str) -> bool:
        return key in self.settled.from_file

    def _give_up(self, slot: str, fault: Unusable) -> None:
        if not self._from_file(slot):
            mend = (
                "; widen the limit, or change what the source gives"
                if isinstance(fault, OutsideLimit)
                else ""
            )
            raise InputError(f"{self.settled.place}: {fault}{mend}") from None
        model = getattr(self.settled.source, slot).model
        instead = {
            "machine": ", and a fixed voltage behind X'd stands in",
            "converter": ", and an impedance stands in",
        }
        self._caution(f"{model} is not simulated ({fault}){instead.get(slot, '')}, at")
        self.devices.pop(slot, None)
        if (resting := {"machine": "exciter", "exciter": "stabiliser"}.get(slot)) in self.devices:
            self._give_up(str(resting), Unusable(f"{resting} has nothing to act on"))

    def _caution(self, sentence: str) -> None:
        self._cautions.add(sentence, self.settled.source.name)

    def governed(self, swing: Swing, power: float, base: Base) -> Swing:
        """The source's swing model with its lags. A governor's droop takes the place of any other."""
        source = self.settled.source

        def nearest() -> tuple[float, float, bool] | None:
            if not isinstance(governor := self.devices.get("governor"), Governor):
                return None
            measured = Measured(base.hz, swing.rating * (base.mva or math.nan))
            return nearest_lag(governor, power / swing.rating, measured)

        if (found := self.mended(nearest)) is None:
            lag_s = self.sheet.get("governor_s") or self.sheet.get("actuator_s") or 0.0
            if source.kind == "generator" and not lag_s and (source.controllable or source.droop_percent):
                self._caution(NO_GOVERNOR)
            return replace(swing, droop=swing.droop if "governor_s" in self.sheet else 0.0, power_s=lag_s)
        gain, lag_s, acts = found
        per_hz, own = swing.rating / base.hz, swing.damping - swing.droop
        if source.droop_percent and not self.settled.default_droop:
            self._caution("The governor's own droop counts, and droop_percent does not, at")
        if not source.given(*OWN_DAMPING) and source.machine:
            own = per_hz * source.machine.number("D", 0.0)
        if not acts and source.controllable:
            self._caution("These governors have no droop, so a set-point does not move them")
        return replace(swing, damping=own + gain * per_hz, droop=gain * per_hz, power_s=lag_s)
