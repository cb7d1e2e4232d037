"""Finding, in an FMU, the variable behind each of a plant's signals."""

import json
import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hertzguard.fmu.plant import switch_labels
from hertzguard.fmu.signals import DETAILS, POWER_EXTREMES, TOTALS
from hertzguard.models.devices.unit import LATCHES
from hertzguard.models.errors import InputError, suggest
from hertzguard.models.grid import Grid
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.plant import Variable

from .units import known_unit, unit_scale, units_of

OUTPUTS = ("theta", "df", "P", "df_low", "df_high")
INPUTS = ("P_set", "load")
STARTS = ("theta_start", "df_start")
REALS = ("Real", "Float64", "Float32")
WHOLE = ("Boolean", "Integer", *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)))
MOST_ELEMENTS = 1_000_000
_TUNABLE = ("parameter", "tunable")


@dataclass(frozen=True, eq=False)
class Link:
    """One of our values, as `scale` × (an element of fmpy's `variable`) + `offset`.

    `has_offset` says that the case gives the offset, which then stands as it is.
    """

    variable: Any
    element: int
    name: str
    scale: float
    offset: float
    has_offset: bool = False

    @property
    def preset(self) -> float:
        """Our value at the variable's start value, or 0 if it has none that can be read."""
        words = (self.variable.start or "").split()
        try:
            return self.scale * float(words[self.element if len(words) > 1 else 0]) + self.offset
        except (ValueError, IndexError):
            return 0.0


@dataclass(frozen=True)
class Links:
    """The links of a plant, by their place in `Signals.outputs`, `Signals.inputs` and [theta, df].

    A plant of ours has `Signals.details` too, and a detailed one the `latches` of its relays.
    """

    outputs: dict[int, Link]
    inputs: dict[int, Link]
    starts: dict[int, Link]
    details: dict[int, Link] = field(default_factory=dict)
    latches: dict[int, Link] = field(default_factory=dict)


def link_variables(case: Case, grid: Grid, description: Any, place: str) -> Links:
    """Link every signal that the FMU has. Refuse, by name, one that the study needs and the FMU lacks."""
    finder = _Finder(case, grid, description, place)
    n = grid.size
    outputs, inputs, starts = (
        {
            row * n + i: link
            for row, signal in enumerate(signals)
            for i, link in finder.sources(signal).items()
        }
        for signals in (OUTPUTS, INPUTS, STARTS)
    )
    inputs |= {2 * n + k: link for k, link in finder.switches().items()}
    finder.refuse_unwatched()
    finder.refuse_sharing([*inputs.values(), *starts.values()], written=True)
    finder.refuse_sharing([link for index, link in outputs.items() if index < 3 * n], written=False)
    if any(finder.given("df", i)[0] for i in range(n)):
        return Links(outputs, inputs, starts)
    if grid.detail is None:
        ours = not any(finder.given("P", i)[0] for i in range(n))
        extremes = finder.own_arrays({output.name: n for output in POWER_EXTREMES}) if ours else {}
        return Links(outputs, inputs, starts, extremes)
    details = finder.own_arrays(
        {output.name: n for output in DETAILS} | {output.name: 1 for output in TOTALS}
    )
    latches = finder.own_arrays({"latch": len(LATCHES) * len(grid.detail.relays)})
    return Links(outputs, inputs, starts, details, latches)


def declared_unit(variable: Any) -> str | None:
    """The unit that the FMU declares for one of fmpy's variables."""
    return str(variable.unit or getattr(variable.declaredType, "unit", None) or "") or None


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


class _Finder:
    def __init__(self, case: Case, grid: Grid, description: Any, place: str) -> None:
        self.case, self.grid, self.place = case, grid, place
        self.variables = {variable.name: variable for variable in description.modelVariables}
        self.drivers: dict[int, int] = {}
        for number, channel in enumerate(grid.channels, 1):
            for driven in grid.load_buses.places if channel < 0 else [channel]:
                self.drivers.setdefault(driven, number)
        labels = [switch.label for switch in grid.switches]
        for table, known in (("sources", grid.names), ("switches", labels)):
            for key in getattr(case.plant, table):
                if _plain(key) not in map(_plain, known):
                    raise InputError(
                        f"{case.origin}: plant.{table}.{_quoted(key)} is none of the case's {table}; "
                        + suggest(key, known)
                    )

    def given(self, signal: str, i: int) -> tuple[Variable | None, bool]:
        """What the case says of a source's signal, and whether it says so of that source alone."""
        name = _plain(self.grid.names[i])
        table = next((own for key, own in self.case.plant.sources.items() if _plain(key) == name), None)
        own = getattr(table, signal, None)
        return own or getattr(self.case.plant.variables, signal), own is not None

    def need(self, signal: str, i: int) -> str | None:
        """Why the study cannot do without a source's signal, if it cannot."""
        if self.grid.stiff[i]:
            return None
        if signal in ("theta", "df"):
            return "every study needs"
        if signal == "P_set" and self.grid.controllable[i]:
            return "the controller needs"
        if signal == "P" and self.case.safety.barrier == "measured":
            return 'the "measured" barrier needs'
        if signal == "load" and i in self.drivers:
            return f"event {self.drivers[i]} needs"
        if signal in OUTPUTS and self.given(signal, i)[0]:
            return "the map names"
        return None

    def sources(self, signal: str) -> dict[int, Link]:
        links = {}
        for i, source in enumerate(self.grid.names):
            given, alone = self.given(signal, i)
            # Extremes under our names would be in the units of another variable than the mapped df.
            if not given and signal in ("df_low", "df_high") and self.given("df", i)[0]:
                continue
            wanted = given or Variable(name=signal + "[{i}]")
            name = wanted.name.replace("{i}", str(i + 1)).replace("{name}", source)
            what = f"{signal} of source {_quoted(source)}"
            link = self.find(name, wanted, what, signal)
            need = self.need(signal, i) or ("the map names" if alone else None)
            if link:
                links[i] = link
            elif need:
                key = f"plant.sources.{_quoted(source)}.{signal}" if alone else f"plant.variables.{signal}"
                raise self.missing(name, f"{need} {what}", key)
        pattern = getattr(self.case.plant.variables, signal)
        if pattern and not links:
            raise self.missing(pattern.name, f"the map names {signal}", f"plant.variables.{signal}")
        return links

    def switches(self) -> dict[int, Link]:
        links = {}
        given = {_plain(key): variable for key, variable in self.case.plant.switches.items()}
        for k, (switch, label) in enumerate(zip(self.grid.switches, switch_labels(self.grid), strict=True)):
            wanted = given.get(_plain(switch.label)) or self.exported_switch(label, switch.label)
            what = f"the input for {switch.label}"
            link = self.find(wanted.name, wanted, what, switch.kind) if wanted else None
            if link is None:
                event = self.drivers.get(self.grid.size + k)
                need = f"event {event} needs" if event else "the grid needs"
                key = f"plant.switches.{_quoted(switch.label)}"
                raise self.missing(wanted.name if wanted else switch.label, f"{need} {what}", key)
            links[k] = link
        return links

    def own_arrays(self, sizes: dict[str, int]) -> dict[int, Link]:
        """The elements of some arrays of our own FMUs, in order, if all are there and of these sizes."""
        links = []
        for name, size in sizes.items():
            whole = self.variables.get(name)
            if whole is not None and whole.shape == (size,):
                links += [Link(whole, k, name, 1.0, 0.0) for k in range(size)]
                continue
            *parts, beyond = (self.variables.get(f"{name}[{k + 1}]") for k in range(size + 1))
            if beyond is not None or None in parts:
                return {}
            links += [Link(part, 0, name, 1.0, 0.0) for part in parts]
        return dict(enumerate(links))

    def exported_switch(self, label: str, bare_label: str) -> Variable | None:
        """Our exports number their switches by the events of their own case, so go by the description."""
        for name, variable in self.variables.items():
            meaning = variable.description or ""
            if name.startswith("event[") and meaning.endswith(f": {label}"):
                return Variable(name=name)
            if re.fullmatch(r"switch\d+", name) and meaning.startswith(f"Input for {bare_label}: "):
                return Variable(name=name)
            if name == "event" and (match := re.search(rf"(\[\d+\]) {re.escape(label)}", meaning)):
                return Variable(name=name + match[1])
        return None

    def missing(self, name: str, need: str, key: str) -> InputError:
        # Comparing with every name of a large model takes minutes, and its interface is what matters.
        inner = [name for name, v in self.variables.items() if v.causality == "local"]
        known = [name for name, v in self.variables.items() if v.causality != "local"][:5000] + inner[:5000]
        shown = [name + "[1]" * (len(self.variables[name].shape) == 1) for name in known]
        return InputError(
            f"{self.place}: {need}, but the FMU has no variable {_quoted(name)}; "
            f"name the right one in {key}: {suggest(name, shown)}"
        )

    def find(self, name: str, wanted: Variable, what: str, signal: str) -> Link | None:
        """The link to a scalar or an array's element, which counts from 1, or None if there is none."""
        variable, indices = self.variables.get(name), []
        match = re.fullmatch(r"(.+)\[(\d{1,9}(?:, ?\d{1,9})*)\]", name)
        if variable is None and match:
            variable, indices = self.variables.get(match[1]), [int(i) for i in match[2].split(",")]
        if variable is None:
            return None
        shape = variable.shape or ()
        problem = f"{self.place}: {_quoted(name)} cannot be {what}"
        if shape and not indices:
            raise InputError(f'{problem}: it is an array; name one element, as in "{name}[{{i}}]"')
        if len(indices) != len(shape) or not all(0 < i <= n for i, n in zip(indices, shape, strict=True)):
            return None
        if math.prod(shape) > MOST_ELEMENTS:
            raise InputError(f"{problem}: its array is over the limit of {MOST_ELEMENTS:,} elements")
        if variable.type not in (REALS + WHOLE if signal == "breaker" else REALS):
            raise InputError(f"{problem}: its type is {variable.type}; name a real number")
        if signal in OUTPUTS:
            if variable.causality not in ("output", "local") or variable.variability in ("fixed", "tunable"):
                raise InputError(f"{problem}: it is not computed by the FMU as it runs; name an output")
        elif signal in STARTS:
            if variable.initial != "exact" or variable.variability == "constant":
                raise InputError(f"{problem}: it cannot be set before the start; name a parameter")
        elif variable.causality != "input" and (variable.causality, variable.variability) != _TUNABLE:
            raise InputError(f"{problem}: it cannot be set during a run; name an input")
        element = int(np.ravel_multi_index([i - 1 for i in indices], shape)) if shape else 0
        scale = wanted.scale * self.unit_scale(variable, wanted, signal, problem)
        return Link(variable, element, name, scale, wanted.offset, "offset" in wanted.model_fields_set)

    def unit_scale(self, variable: Any, wanted: Variable, signal: str, problem: str) -> float:
        """By the map's unit, or else by the one that the FMU declares, unless the map gives a scale."""
        text = wanted.unit or (None if "scale" in wanted.model_fields_set else declared_unit(variable))
        if not text:
            return 1.0
        unit, choices = known_unit(signal, text), units_of(signal)
        if unit is None:
            raise InputError(
                f"{problem} as it is: its unit is {_quoted(text)}; give a unit of "
                f"{', '.join(map(_quoted, choices))}, or only the scale that turns it into {choices[0]}"
            )
        if (scale := unit_scale(signal, unit, self.grid)) is None:
            raise InputError(
                f"{problem} as it is: its unit is {_quoted(text)}, and the case has no base; "
                "give network.base_mva, or only the scale that turns it into p.u."
            )
        return scale

    def refuse_unwatched(self) -> None:
        """Under our own names, a frequency past the case's last source would go unjudged."""
        n = self.grid.size
        if any(self.given("df", i)[0] for i in range(n)):
            return
        shape = getattr(self.variables.get("df"), "shape", None) or (0,)
        if f"df[{n + 1}]" in self.variables or shape[0] > n:
            raise InputError(
                f"{self.place}: the FMU has df[{n + 1}], and the case has only {n} sources; "
                "export it again from this case, or name its frequencies in plant.variables.df"
            )

    def refuse_sharing(self, links: list[Link], *, written: bool) -> None:
        """Two names of one variable may both be read, as an exporter merges equal outputs; not written."""
        seen: dict[Any, Link] = {}
        for link in links:
            key = (link.variable.type, link.variable.valueReference, link.element) if written else link.name
            first = seen.setdefault(key, link)
            if first is not link:
                names = " and ".join(map(_quoted, dict.fromkeys([first.name, link.name])))
                raise InputError(
                    f"{self.place}: two signals are mapped to one variable, {names}; "
                    "give each its own, with {i} or {name} in the name"
                )


def _plain(key: str) -> str:
    """Labels of lines hold a dash that few keyboards have."""
    return key.replace("–", "-")
