"""Reading the machines and their devices from a PSS/E dyr file."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..errors import InputError
from ..reading.text import read_text
from .draft import MOST_GRID_BYTES
from .dyr_devices import ALIASES, expected_length
from .raw import Record, split_record
from .raw_layout import check_parameters

# For each machine model: the number of its parameters, and where among them H, D and X'd stand.
_ROUND, _SALIENT = (14, 4, 5, 8), (12, 3, 4, 7)
_LAYOUTS: dict[str, tuple[int, int, int, int | None]] = {
    "GENCLS": (2, 0, 1, None),
    "GENROU": _ROUND,
    "GENROE": _ROUND,
    "GENSAL": _SALIENT,
    "GENSAE": _SALIENT,
}
_CONVERTERS = ("REGC", "PVGU", "WT3G", "WT4G", "DERA")


@dataclass(frozen=True)
class Rotor:
    """H, D and X'd on the machine's own base. With no reactance, that of the raw file holds."""

    model: str
    place: str
    h_s: float
    damping: float
    reactance: float | None


@dataclass
class Dynamics:
    """What a dyr file says of each (bus, machine identifier), and how often it has each ignored model.

    `records` has the parameters of each model that is simulated, and `unread` says what is wrong with each
    record of such a model that cannot be read.
    """

    rotors: dict[tuple[str, str], Rotor] = field(default_factory=dict)
    converters: set[tuple[str, str]] = field(default_factory=set)
    ignored: dict[str, int] = field(default_factory=dict)
    records: dict[tuple[str, str], dict[str, tuple[float, ...]]] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)


def read_dyr(path: Path) -> Dynamics:
    """The machines of a dyr file. A record runs over as many lines as it needs, and ends at a slash."""
    dynamics = Dynamics()
    fields: list[str] = []
    gaps: list[str] = []
    place = ""
    for number, line in enumerate(read_text(path, MOST_GRID_BYTES).split("\n"), 1):
        if line.lstrip().startswith("@!"):
            continue
        part = split_record(line, f"{path}: line {number}")
        place = place if fields else part.place
        if fields and part.fields:
            gaps.append(" \n")
        fields += part.fields
        gaps += part.gaps
        if part.comment is not None and fields:
            _add(dynamics, Record(place, tuple(fields), None, tuple(gaps)))
            fields, gaps = [], []
    if fields:
        raise InputError(
            f"{place}: the record that begins here has no closing slash; the file may be cut short"
        )
    if not (dynamics.rotors or dynamics.ignored or dynamics.records or dynamics.unread):
        raise InputError(f"{path}: it holds no record; give the right dyr file, or take network.dynamics out")
    return dynamics


def _add(dynamics: Dynamics, record: Record) -> None:
    model = record.text(1).upper()
    if not model or any(text.upper() in _LAYOUTS for text in (record.fields[0], *record.fields[2:])):
        raise InputError(
            f"{record.place}: a record must be a bus, a model, an identifier and numbers, and end with a "
            "slash; put a slash before any title or comment"
        )
    if not any(map(str.isalpha, model)):
        raise InputError(
            f'{record.place}: the model is "{model[:30]}"; write the bus with no thousands mark, and then '
            "the model's name"
        )
    if model == "USRMDL" and len(record.fields) > 3:
        model = ALIASES.get(name := record.text(3).upper(), name)
        # Its name and six numbers that describe it stand before the parameters.
        fields, gaps = record.fields[:3] + record.fields[10:], record.gaps[:3] + record.gaps[10:]
        record = replace(record, fields=fields, gaps=gaps)
        if model in _LAYOUTS:
            model = f"USRMDL {model}"
    if model.startswith(_CONVERTERS):
        dynamics.converters.add((record.bus(0), record.text(2).upper()))
    if (length := expected_length(model)) is None:
        dynamics.ignored[model[:30]] = dynamics.ignored.get(model[:30], 0) + 1
        return
    try:
        _keep(dynamics, record, model, length)
    except InputError as error:
        dynamics.unread.append(f"{model} ({str(error).rpartition(os.sep)[2]})")
    if model in _LAYOUTS:
        _add_rotor(dynamics, record, model)


def _keep(dynamics: Dynamics, record: Record, model: str, length: int) -> None:
    if len(record.fields) - 3 != length:
        raise InputError(f"{record.place}: it has {len(record.fields) - 3} parameters, and takes {length}")
    check_parameters(record)
    # A few fields name a second machine or a circuit, which none of the devices uses.
    named = {"IEEEG1": 4, "WSIEG1": 4, "REPCA1": 6}.get(model)
    numbers = tuple(0.0 if index == named else record.number(index) for index in range(3, 3 + length))
    dynamics.records.setdefault((record.bus(0), record.text(2).upper()), {})[model] = numbers


def _add_rotor(dynamics: Dynamics, record: Record, model: str) -> None:
    count, h, d, x = _LAYOUTS[model]
    if len(record.fields) - 3 != count:
        raise InputError(
            f"{record.place}: {model} has {len(record.fields) - 3} parameters; it takes {count}, with "
            "decimal points"
        )
    check_parameters(record)
    machine = record.bus(0), record.text(2).upper()
    if machine in dynamics.rotors:
        raise InputError(
            f"{record.place}: machine {machine[1]} at bus {machine[0]} has a second model; keep one"
        )
    reactance = None if x is None else record.number(3 + x)
    dynamics.rotors[machine] = Rotor(
        model, record.place, record.number(3 + h), record.number(3 + d), reactance
    )
