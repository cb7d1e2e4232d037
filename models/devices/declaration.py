"""How a device is declared: its parameters, its slot in a source, and its place in a dyr file."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from ..errors import suggest
from .symbols import Given, Phasor, Value

if TYPE_CHECKING:
    from .blocks import Blocks

LARGEST = 1e9
FROM_SOURCE = math.nan
"""The default of a parameter that follows from the source's own keys."""
DEVICES: dict[str, type["Device"]] = {}
"""Every declared device, by its name in capitals."""


class Unusable(Exception):
    """A device cannot be simulated as it is given. The message begins with the key at fault, if one is."""


class Parameter:
    """One number of a device. Powers and impedances are on the source's own rating.

    A time, with the unit "s", is never negative. `above` and `least` are other bounds, and `choices` lists
    the values of a switch.
    """

    def __init__(
        self,
        default: float,
        unit: str,
        meaning: str,
        *,
        above: float | None = None,
        least: float | None = None,
        choices: tuple[int, ...] = (),
    ) -> None:
        self.default, self.unit, self.meaning, self.name = default, unit, meaning, ""
        self.above, self.least, self.choices = above, 0.0 if least is None and unit == "s" else least, choices

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, device: "Device", owner: type | None = None) -> float:
        return self if device is None else device.values[self.name]

    def demand(self, value: float) -> str | None:
        """What the value must be, if it is not."""
        if self.choices and value not in self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        if self.above is not None and value <= self.above:
            return "positive" if self.above == 0 else f"above {self.above:g}"
        if self.least is not None and value < self.least:
            return f"at least {self.least:g}"
        return f"no larger than {LARGEST:g}" if abs(value) > LARGEST else None


class Device(ABC):
    """A model with its parameters' values. Declaring a subclass adds it to the library, under its name.

    `dyr` lists the parameters in the order of a PSS/E record. A name that begins with _ is only a base.
    """

    slot: ClassVar[str]
    dyr: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, dyr: str = "", **others: Any) -> None:
        super().__init_subclass__(**others)
        cls.dyr = tuple(dyr.split())
        if cls.__module__ != __name__ and not cls.__name__.startswith("_"):
            DEVICES[cls.__name__.upper()] = cls

    def __init__(self, given: Mapping[str, float] | None = None) -> None:
        declared = self.parameters()
        values = {name: float(parameter.default) for name, parameter in declared.items()}
        for word, value in (given or {}).items():
            name = self.key(word)
            if demand := declared[name].demand(value):
                raise Unusable(
                    f"{self.slot}.{name} is {value:g}; it must be {demand} ({declared[name].meaning})"
                )
            values[name] = value
        self.given = frozenset(map(self.key, given or {}))
        self.values: dict[str, float] = {n: Given(value, f"{self.slot}.{n}") for n, value in values.items()}

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        """Its parameters: those of its dyr record in their order, and then any others."""
        found = {name: each for base in reversed(cls.__mro__) for name, each in vars(base).items()}
        names = dict.fromkeys([*cls.dyr, *found])
        return {name: found[name] for name in names if isinstance(found.get(name), Parameter)}

    @classmethod
    def key(cls, word: str) -> str:
        """The parameter that a word names, in any letter case where that leaves no doubt."""
        if isinstance(getattr(cls, word, None), Parameter):
            return word
        known = cls.parameters()
        alike = [name for name in known if name.lower() == word.lower()]
        if len(alike) != 1:
            raise Unusable(f"{cls.slot}.{word} is not a parameter of {cls.__name__}; {suggest(word, known)}")
        return alike[0]

    @classmethod
    def title(cls) -> str:
        """The first line of its description."""
        return inspect.cleandoc(cls.__doc__ or cls.__name__).partition("\n")[0]

    def changed(self, key: str, value: float) -> "Device":
        """The same device with one parameter changed."""
        return type(self)({name: self.values[name] for name in self.given} | {key: value})

    def left_out(self) -> Iterator[str]:
        """What its parameters ask for that is not simulated."""
        return iter(())


class Windings(NamedTuple):
    """The voltage behind a machine's impedance, on its d and q axes, and its field current."""

    d: Value
    q: Value
    field_current: Value = 0.0


class Machine(Device):
    """The windings of a synchronous machine. The source adds the swing equation and the stator."""

    slot = "machine"
    H = Parameter(4.0, "s", "inertia constant", above=0)
    D = Parameter(0.0, "p.u.", "speed damping", least=0)

    @abstractmethod
    def reactances(self) -> tuple[float, float, float] | None:
        """The subtransient, the transient and the q-axis reactance, or None for the source's own."""

    @abstractmethod
    def windings(self, block: "Blocks", i_d: Value, i_q: Value, field: Value) -> Windings:
        """The voltage must follow from its states alone."""


class Governor(Device):
    """A turbine or an engine, and its speed control."""

    slot = "governor"

    @abstractmethod
    def power(self, block: "Blocks", speed: Value, p_set: Value) -> Value:
        """The mechanical power, which must settle at `p_set` when the deviation `speed` is zero."""


class Exciter(Device):
    """An excitation system."""

    slot = "exciter"

    @abstractmethod
    def field(self, block: "Blocks", voltage: Value, stabiliser: Value) -> Value:
        """The field voltage, from the terminal voltage and the stabiliser's signal."""


class Stabiliser(Device):
    """A power system stabiliser."""

    slot = "stabiliser"

    @abstractmethod
    def signal(self, block: "Blocks") -> Value:
        """What is added to the exciter's reference."""


@dataclass(frozen=True, eq=False)
class Port:
    """What a converter is given, on its own rating.

    `droop_hz` is where the source's droop and power filter put its frequency, and `theta` the integral of
    the frequency that the converter returns. `voltage` and `current` are those at rest. An absent limit or
    lag is NaN, and so is `per_hz`, the droop in p.u. for each Hz.
    """

    p_set: Value
    theta: Value
    droop_hz: Value
    voltage: complex
    current: complex
    impedance: complex
    per_hz: float
    filter_s: float
    p_min: float
    p_max: float
    current_limit: float


class Converter(Device):
    """An inverter's controls. One that `forms` the grid is a voltage behind the source's impedance."""

    slot = "converter"
    forms: ClassVar[bool] = True
    MVA = Parameter(FROM_SOURCE, "MVA", 'base of a source of kind "injection"; its rating if absent', above=0)

    @abstractmethod
    def output(self, block: "Blocks", port: Port) -> tuple[Phasor, Value]:
        """Its voltage if it forms the grid, and else its current; and its frequency deviation in Hz."""


SLOTS = ("machine", "converter", "governor", "exciter", "stabiliser")


def first_given(*values: float) -> float:
    """The first value that is not NaN."""
    return next((value for value in values if not math.isnan(value)), math.nan)
