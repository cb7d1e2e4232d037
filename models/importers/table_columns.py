"""The headings that engineers give their tables, as the keys of a case."""

import difflib
import re

from ..errors import suggest
from ..reading.table import Cell, heading, is_blank
from .draft import SECTIONS

REMARKS = ("name", "note", "notes", "comment", "comments", "remark", "remarks", "description")
_NUMBERED = "(_(no|nr|num|number|id|i))?"
_PLACE = "(bus|node|busbar)"
_WHOLE = {
    "from": rf"(from|sending|sending_end|send)(_?{_PLACE})?{_NUMBERED}"
    rf"|(f|start|hv)_?{_PLACE}|{_PLACE}_(from|1)|bus1",
    "to": rf"(to|receiving|receiving_end|recv)(_?{_PLACE})?{_NUMBERED}"
    rf"|(t|end|lv)_?{_PLACE}|{_PLACE}_(to|2)|bus2",
    "bus": rf"(at_|connected_|load_)?{_PLACE}{_NUMBERED}",
    "name": r"id|(source|generator|gen|unit|bus|node)_name",
    "kind": r"(source_)?type",
    "in_service": r"status|in_operation",
    "power_factor": r"pf|cos_?phi|cos_?φ",
    "circuit": r"ckt|circuit_(id|no)",
    "tap": r"tap_ratio",
    "p_kw": r"kw",
    "p_mw": r"mw",
    "q_kvar": r"kvar",
    "q_mvar": r"mvar",
    "rating_kva": r"kva",
    "rating_mva": r"mva",
    "kv": r"(base|nominal|rated)_?kv|kv_(base|ll)",
}
# What stands before the unit. The second table holds for loads, and the third for sources.
_QUANTITIES = {
    "r": r"r1?|(line_|series_)?resistance(_r)?",
    "x": r"x1?|(line_|series_|transient_)?reactance(_x)?|x_?d",
    "b": r"b1?|(line_|shunt_)?(susceptance|charging)(_b)?",
    "c": r"c1?|capacitance",
    "length": r"(line_|cable_)?length|len|distance",
    "p": r"p|(active|real)(_power)?(_p)?",
    "q": r"q|reactive(_power)?(_q)?",
    "rating": r"rating|sn|s_rated|capacity|size|(rated|nominal)_(apparent_)?power",
    "voltage": r"(nominal_|rated_|base_|bus_)?voltage(_level)?|vn?|un|vm|v_?base|base",
}
_OF_LOADS = {
    "p": r"p_?(d|l|load|demand)|(load|demand)(_p)?|power|(active|real)(_power)?_(load|demand)",
    "q": r"q_?(d|l|load|demand)|(load|demand)_q|reactive(_power)?_(load|demand)",
}
_OF_SOURCES = {
    "p": r"p_?(g|gen|set)|output|dispatch|scheduled_power",
    "q": r"q_?(g|gen)",
    "h": r"h|inertia(_constant)?(_h)?",
    "droop": r"(speed_|frequency_|governor_)?droop",
    "p_min": r"p_?min|min(imum)?_(power|output|load|p)",
    "p_max": r"p_?max|max(imum)?_(power|output|load|p)",
    "filter": r"(power_)?filter(_time(_constant)?)?",
}
_UNIT = re.compile(
    r"((?:[pnumkg]|micro|milli|kilo|mega)?(ohm|w|watt|va|var|v|volt|a|s|f|h|m)s?|mi|miles?|ft|feet|hp|pu|percent"
    r"|deg|rad|min|sec|seconds|kwe|amps?)(_(per_)?(k?m|mi|mile|k?ft|s|min))?"
)
_SAME_UNITS = {"ohms": "ohm", "sec": "s", "seconds": "s", "kwe": "kw"}
# Units in which a column may well be one that the study needs, and the keys that are then expected.
_FAMILIES = {
    r"[km]?w": ("p_pu", "p_kw", "p_mw"),
    r"[km]?var": ("q_pu", "q_kvar", "q_mvar", "power_factor", "capacitor_kvar", "capacitor_mvar", "b_pu"),
    r"[km]?va": ("rating_pu", "rating_kva", "rating_mva", "from", "p_kw", "p_mw", "p_pu"),
    r"[mk]?ohms?": ("r_pu", "r_ohm", "r_ohm_per_km", "r_percent"),
}


def keys_of(section: str) -> set[str]:
    """The keys that a table of this section may have."""
    fields = SECTIONS[section].model_fields
    nested = ("from_shunt_pu", "to_shunt_pu", "machine", "governor", "exciter", "stabiliser", "converter")
    return {field.alias or name for name, field in fields.items() if name not in nested}


def key(name: str, section: str | None = None) -> str:
    """The key that a `heading` means in a table of this section, or else the heading much as it is."""
    for meant, pattern in _WHOLE.items():
        if re.fullmatch(pattern, name):
            return meant
    quantity, unit = _split(name, section)
    if quantity == "p" and unit.endswith("var") and not name.startswith(("p_", "active", "real")):
        quantity = "q"
    if (quantity, unit) == ("voltage", "kv"):
        return "kv"
    return f"{quantity}_{unit}" if quantity and unit else name


def _split(name: str, section: str | None) -> tuple[str, str]:
    """A known quantity and what follows it, which is a unit or nothing. Both are empty if there is none."""
    special = {"source": (_OF_SOURCES,), None: (_OF_LOADS, _OF_SOURCES)}.get(section, (_OF_LOADS,))
    words = name.split("_")
    for cut in range(len(words), 0, -1):
        quantity, rest = "_".join(words[:cut]), words[cut + (words[cut : cut + 1] == ["in"]) :]
        unit = "_".join(_SAME_UNITS.get(word, word) for word in rest)
        if not unit or _UNIT.fullmatch(unit):
            for table in (_QUANTITIES, *special):
                for meant, pattern in table.items():
                    if re.fullmatch(pattern, quantity):
                        return meant, re.sub(r"(?<!per)_km$", "_per_km", unit)
    return "", ""


def is_units_row(cells: tuple[Cell, ...]) -> bool:
    """Whether a row holds only the units of the headings above it."""
    filled = [heading(cell) for cell in cells if not is_blank(cell) and heading(cell) not in ("", "no")]
    units = [name for name in filled if _UNIT.fullmatch(name)]
    # A bus may be called A or S.
    return len(units) == len(filled) and any(len(name) > 1 for name in units)


def complaint(name: str, section: str, known: set[str], present: list[str]) -> str | None:
    """What to do about an unknown column that may be a key in disguise. None if it can be passed over."""
    quantity, unit = _split(name, section)
    forms = sorted(
        each for each in known if each.startswith(f"{quantity}_") and _split(each, section)[0] == quantity
    )
    forms = ["kv"] if quantity == "voltage" and "kv" in known and unit in ("v", "volt", "volts") else forms
    if quantity == "rating" and section in ("line", "load"):
        return None
    if (
        quantity
        and forms
        and not (quantity == "length" and not any(each.endswith("per_km") for each in present))
    ):
        if quantity == "voltage" and unit == "kv":
            return None
        if unit:
            return f"its unit is not read, so convert its values to {' or '.join(forms)}, and name it so"
        return f"give its unit, as in {' or '.join(forms)}"
    if section == "line" and name in keys_of("transformer"):
        return "put the transformers in a table of their own"
    if difflib.get_close_matches(name, known, 1, 0.75) or any(sorted(name) == sorted(each) for each in known):
        return f"{suggest(name, sorted(known))} (Values in another unit need converting too.)"
    for pattern, family in _FAMILIES.items():
        if (
            re.search(rf"(^|_){pattern}(_(per_)?\w+)?$", name)
            and known & {*family}
            and not {*family} & {*present}
        ):
            meant = " or ".join(sorted(known & {*family} - {"from"})[:4])
            return f"if it is {meant}, name it so, and if not take it out"
    return None


def is_electrical(name: str) -> bool:
    """Whether an unknown column is in a unit that might bear on a study."""
    return bool(re.search(r"(^|_)([km]?(w|wh|va|var|ohms?)|percent|hz|s|ms)(_per_\w+)?$", name))
