"""What the headings of a profile say: which column is the time, and the units of time and load."""

import re
import unicodedata

from .table import heading

TIME_WORDS = frozenset(
    ("time", "elapsed", "timestamp", "datetime", "epoch", "unix", "zeit", "zeitstempel", "uhrzeit")
) | {"temps", "horodatage", "tiempo", "tempo", "tijd", "tid"}
DATE_WORDS = frozenset(("date", "datetime", "datum", "fecha"))
# These speak of time only at the start of a heading, unlike in "Load at bus 3".
_SHORT_TIME_WORDS = ("t", "at", "ts")
_FILLERS = frozenset(
    ("in", "relative", "rel", "since", "from", "start", "simulation", "sim", "run", "stamp", "utc", "local")
)
SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunde", "sekunden"), 1.0),
    **dict.fromkeys(("seconde", "secondes", "secondi", "seg", "segundo", "segundos"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten", "minuto", "minutos"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hora", "horas", "heure", "heures"), 3600.0),
    **dict.fromkeys(("stunde", "stunden"), 3600.0),
    **dict.fromkeys(("d", "days"), 86_400.0),
}
MW_IN = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
_SPELT = {
    **dict.fromkeys(("watt", "watts", "вт"), "w"),
    **dict.fromkeys(("kilowatt", "kilowatts", "квт", "千瓦"), "kw"),
    **dict.fromkeys(("megawatt", "megawatts", "мвт", "兆瓦"), "mw"),
}
# kWe is electrical power, and kWac that after an inverter.
_POWER = re.compile(r"(?:[a-z]*(?=[kmg]w))?([kmg]w|w(?!e))(?:e|el|ac|avg)?\d*")
_OTHER_UNIT = re.compile(
    r"[a-z]*[km](va|var|wh)\w*|g?(va|var|wh)|[km]w\w+|\w*watt\w*|percent|pct|hp|amps?|amperes?|k?btu\w*"
)


def words(name: str) -> list[str]:
    """The words of a heading, also where they run together as in TimeMs and LoadkW."""
    name = re.sub(r"(?<![A-Za-z])mW\b", "milliwatt", unicodedata.normalize("NFKC", name))
    name = re.sub(r"(?i)per[ _-]unit|\bp\.u\b\.?", " pu ", name)
    name = re.sub(r"(?<=[A-Za-z])(?=[kMG]W)|(?<=[a-z]{2})(?=[A-Z])(?<!k)", " ", name)
    joined = re.sub(r"(?<![^_])([kmg]|kilo|mega)_(?=(w|watts?|wh|va|var)(_|$))", r"\1", heading(name))
    return [word for word in joined.split("_") if word]


def units_in(text: str) -> set[str]:
    """The units of load that a text names. Those of power are keys of `MW_IN`."""
    found = set()
    for word in words(text):
        if power := _POWER.fullmatch(_SPELT.get(word, word)):
            found.add(power[1])
        elif word == "pu" or _OTHER_UNIT.fullmatch(word):
            found.add(word)
    return found


def load_units(name: str) -> set[str]:
    """The units that a heading names. One in brackets outranks others, as in "500 kW pump (p.u.)"."""
    parts = re.findall(r"[(\[]([^()\[\]]*)[)\]]", name)
    bracketed = next((part for part in reversed(parts) if units_in(part)), "")
    found = units_in(bracketed or name) | set(re.findall(r"[(\[](k?[AV])[)\]]", name))
    # A multiple, or a power for each of something, is another unit.
    return found | {bracketed} if re.search(r"\d|W\s*/", bracketed) else found


def may_name_a_unit(name: str) -> bool:
    """Whether a heading ends with something in brackets that looks like a unit."""
    return bool(re.search(r"[(\[]\s*([^\s\d()\[\]-]{1,4}|\S+/\S+|[x×*]\s*\d+)\s*[)\]]\s*$", name))


def names_time(name: str) -> bool:
    """Whether a heading has a word for the time."""
    found = words(name)
    timed = bool(found) and (found[0] in _SHORT_TIME_WORDS or not TIME_WORDS.isdisjoint(found))
    return timed and not load_units(name)


def is_time_unit(name: str) -> bool:
    """Whether a heading is just a unit of time, such as "Seconds" or "Hour of year"."""
    return re.sub(r"_(of_(the_)?(year|day)|ending|beginning)$", "", "_".join(words(name))) in SECONDS_IN


def time_unit(name: str) -> float | None:
    """The seconds in the unit that a heading gives. None if it gives none, and 0 if it is not understood."""
    found = words(name)
    if is_time_unit(name):
        return SECONDS_IN[found[0]]
    known = TIME_WORDS | DATE_WORDS | _FILLERS | set(_SHORT_TIME_WORDS)
    rest = [word for word in found if word not in known]
    units = {SECONDS_IN[word] for word in rest if word in SECONDS_IN}
    if len(units) == 1 and rest[-1] in SECONDS_IN and not any(map(str.isdigit, "".join(rest))):
        return units.pop()
    return 0.0 if rest else None
