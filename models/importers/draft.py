"""Collecting what a reader finds, and validating each element where its place in the file is known."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError
from scipy.sparse.csgraph import connected_components

from ..errors import InputError
from ..network.units import sentences
from ..network.wiring import matrix
from ..schema.base import Section
from ..schema.case import Case
from ..schema.diagnosis import explain
from ..schema.elements import Bus, Line, Load, Shunt, Transformer
from ..schema.network import MOST_BUSES, MOST_ELEMENTS, MOST_SOURCES, ImportedGrid
from ..schema.sources import Source

MOST_GRID_BYTES = 30_000_000
SECTIONS: dict[str, type[Section]] = {
    "bus": Bus,
    "source": Source,
    "line": Line,
    "transformer": Transformer,
    "load": Load,
    "shunt": Shunt,
}
# Files write 9999 MW where there is no limit.
NO_LIMIT_MW = 9999.0
FIXED_LINKS = "These ends of DC lines and FACTS devices are fixed injections, with no controls"
STAND_IN = (
    "The swing bus has no machine, so it is taken as an infinite bus, which holds the frequency. If it is "
    "not one, give the kind and the dynamics of the source"
)


def check_count(place: str, section: str, count: int) -> None:
    """Refuse more entries of a section than a case may have."""
    limit = {"bus": MOST_BUSES, "source": MOST_SOURCES}.get(section, MOST_ELEMENTS)
    if count > limit:
        plural = "buses" if section == "bus" else f"{section}s"
        raise InputError(
            f"{place}: the grid has more than the limit of {limit:,} {plural}; study a part of it"
        )


def power_limits(lowest_mw: float, highest_mw: float, output_mw: float) -> dict[str, float]:
    """A generator's Pmin and Pmax as keys of a source, less those that only mark a missing value."""
    if lowest_mw == highest_mw == 0 != output_mw:
        return {}
    keys = {"p_min_mw": lowest_mw, "p_max_mw": highest_mw}
    return {key: value for key, value in keys.items() if abs(value) < 1e7 and abs(value) != NO_LIMIT_MW}


def stated_rating(machine_mva: float, base_mva: float, output: complex) -> float | None:
    """A machine's base as its rating, unless it is just the system's base or is less than its output."""
    return machine_mva if machine_mva != base_mva and machine_mva >= abs(output) and machine_mva > 0 else None


def bus_names(machines: list[tuple[str, str, bool]]) -> list[str]:
    """Names for (bus, identifier, in service): bus7 where it runs alone on its bus, or else bus7-2."""
    running = Counter(bus for bus, _, in_service in machines if in_service)
    present = Counter(bus for bus, _, _ in machines)
    return [
        f"bus{bus}" if present[bus] == 1 or (in_service and running[bus] == 1) else f"bus{bus}-{identifier}"
        for bus, identifier, in_service in machines
    ]


@dataclass
class Draft:
    """An imported grid in the making. Once it has buses, every other element must name one of them."""

    origin: str
    closed: bool = True
    entries: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    names: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    cautions: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    stand_ins: list[str] = field(default_factory=list)
    feeds: list[str] = field(default_factory=list)
    apart: list[str] = field(default_factory=list)

    def is_solved(self) -> bool:
        """Whether the buses so far hold a solution, and not a flat start."""
        return len({bus.guess_deg for bus in self.entries["bus"]}) > 1

    def find_islands(self) -> None:
        """Note the sources that no AC path joins to the part of the grid with the most buses and a slack."""
        sources = [source for source in self.entries["source"] if source.in_service]
        if any(source.kind == "grid" for source in sources):
            return
        node = {bus.name: number for number, bus in enumerate(self.entries["bus"])}
        branches = (*self.entries["line"], *self.entries["transformer"])
        joins = [(node[each.from_bus], node[each.to_bus], 1 + 0j) for each in branches if each.in_service]
        island = connected_components(matrix(joins, len(node)).real, directed=False)[1]
        sizes = Counter(island.tolist())
        main = max(
            (island[node[each.bus]] for each in sources if each.slack), key=sizes.__getitem__, default=None
        )
        apart = [source for source in sources if main not in (None, island[node[source.bus]])]
        if any(source.kind != "injection" for source in apart):
            self.apart = [source.name for source in apart]

    def free_name(self, name: str) -> str:
        """A name like this one that no source has yet."""
        while name in self.names["source"]:
            name += "+"
        return name

    def add(self, section: str, place: str, keys: dict[str, Any]) -> None:
        """Add one element, leaving out the keys that are None."""
        keys = {key: value for key, value in keys.items() if value is not None}
        check_count(self.origin, section, len(self.entries[section]) + 1)
        try:
            entry: Any = SECTIONS[section].model_validate(keys)
        except ValidationError:
            raise InputError(_explained(section, place, keys)) from None
        if "name" in keys:
            if entry.name in self.names[section]:
                raise InputError(f'{place}: {section} "{entry.name}" is a duplicate; give each its own name')
            self.names[section].add(entry.name)
        for key in ("bus", "from", "to"):
            if self.closed and key in keys and str(keys[key]) not in self.names["bus"]:
                raise InputError(
                    f"{place}: bus {keys[key]} is not among the file's buses; correct the number"
                )
        self.entries[section].append(entry)

    def assume(self, sentence: str, *names: str) -> None:
        """Note an assumption, and what it applies to."""
        self.notes[sentence] += names

    def caution(self, sentence: str, *names: str) -> None:
        """Note an assumption that bears on the verdict, and so stands beside it."""
        self.cautions[sentence] += names

    def finish(self, base_mva: float | None, nominal_hz: float | None) -> ImportedGrid:
        """The finished grid."""
        for what, value in (("base power", base_mva), ("frequency", nominal_hz)):
            if value is not None and not 1e-9 <= value < 1e12:
                raise InputError(f"{self.origin}: its {what} is {value:g}; it must be positive")
        if not any(load.in_service for load in self.entries["load"]):
            self.assume("The imported grid has no load in service")
        said = {"assumptions": sentences(self.notes), "cautions": sentences(self.cautions)}
        said |= {key: names for key in ("stand_ins", "apart", "feeds") if (names := getattr(self, key))}
        return ImportedGrid.model_validate(
            {"base_mva": base_mva, "nominal_hz": nominal_hz, **said, **self.entries}
        )


def _explained(section: str, place: str, keys: dict[str, Any]) -> str:
    """The complaint that the same entry would get in a case file."""
    data = {section: [keys]}
    try:
        Case.model_validate(data)
    except ValidationError as error:
        return explain(error, data, place).replace(f"{place}: {section} 1", f"{place}: the {section}")
    raise AssertionError("a case validates its entries as a draft does")
