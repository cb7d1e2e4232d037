"""Reading a MATPOWER case of format version 2."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Matrix
from ..errors import InputError
from ..reading.text import read_text
from ..schema.network import ImportedGrid
from .draft import (
    FIXED_LINKS,
    MOST_GRID_BYTES,
    Draft,
    bus_names,
    check_count,
    power_limits,
    stated_rating,
)
from .matlab import read_fields
from .stored import Reactive, with_reactive_limits

# Costs, names and the optimal power flow's own data leave the network as it is.
_HARMLESS = frozenset(
    (
        *("gencost", "dclinecost", "areas", "gentype", "genfuel", "reserves", "if", "softlims"),
        *("bus_name", "gen_name", "branch_name", "name", "comment", "description", "bus_coords"),
        *("A", "l", "u", "N", "fparm", "H", "Cw", "z0", "zl", "zu", "f", "success", "et", "iterations"),
    )
)
# For each table: how many columns are read, and how many it may have, without and with a solution's. Any
# other count shows that a column is missing or added, and that those after it have shifted. The 18 and
# the 14 are those of MATPOWER's own case533mt.
_WIDTHS = {"bus": (9, (13, 15, 17)), "gen": (10, (10, 18, 21, 25)), "branch": (11, (11, 13, 14, 17, 21))}
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4


def read_matpower(path: Path) -> ImportedGrid:
    """The grid in a MATPOWER .m file, after any conversion of units that the file makes below its tables."""
    fields = read_fields(read_text(path, MOST_GRID_BYTES), str(path), _HARMLESS)
    base = _table(path, fields, "baseMVA", 1, (1,))
    buses, generators, branches = (_table(path, fields, name, *widths) for name, widths in _WIDTHS.items())
    if base.size != 1 or not base.item() > 0:
        raise InputError(f"{path}: mpc.baseMVA must be one positive number")
    dc = fields.pop("dcline", "")
    links = None
    if not isinstance(dc, str) and dc.size and (dc.shape[1] < 3 or dc[:, 2].any()):
        links = _table(path, {"dcline": dc}, "dcline", 17, (17, 23))
    _refuse_the_rest(path, fields)
    for section, table in (("source", generators), ("line", branches)):
        check_count(str(path), section, len(table))
    draft = Draft(str(path))
    kinds = _add_buses(draft, buses, base.item())
    _add_generators(draft, generators, buses, kinds, base.item())
    if links is not None:
        _add_dc_lines(draft, links, kinds)
    for number, (first, second, r, x, b, *_, tap, shift, status) in enumerate(branches[:, :11].tolist(), 1):
        place = f"{path}: mpc.branch, row {number}"
        ends = _label(first, place), _label(second, place)
        in_service = status != 0 and _ISOLATED not in map(kinds.get, ends)
        keys = {"from": ends[0], "to": ends[1], "r_pu": r, "x_pu": x, "b_pu": b, "in_service": in_service}
        if not in_service and r == x == 0:
            continue
        if tap or shift:
            draft.add("transformer", place, keys | {"tap": tap or 1.0, "shift_deg": shift})
        else:
            draft.add("line", place, keys)
    draft.find_islands()
    machines = zip(draft.entries["source"], generators[:, 2:5].tolist(), strict=False)
    reactive = {source.name: Reactive(q, least, most) for source, (q, most, least) in machines}
    return with_reactive_limits(draft.finish(base.item(), None), reactive)


def _table(
    path: Path, fields: dict[str, Matrix | str], name: str, width: int, allowed: tuple[int, ...]
) -> Matrix:
    table = fields.pop(name, None)
    if table is None or isinstance(table, str):
        raise InputError(f"{path}: it sets no mpc.{name}, so it is not a MATPOWER case of format version 2")
    if not table.size and name == "branch":
        return np.zeros((0, width))
    if table.shape[1] not in allowed:
        raise InputError(
            f"{path}: mpc.{name} has {table.shape[1]} columns, and the format has "
            f"{' or '.join(map(str, allowed))}; look for a column that is missing or added"
        )
    for row, column in np.argwhere(np.isnan(table[:, :width])):
        # A generator's limits and base may be unknown.
        if name != "gen" or column not in (3, 4, 6, 8, 9):
            raise InputError(f"{path}: mpc.{name}, row {row + 1}: column {column + 1} is NaN; give a number")
    return table


def _refuse_the_rest(path: Path, fields: dict[str, Matrix | str]) -> None:
    if str(fields.pop("version", "2")) not in ("2", "[[2.]]"):
        raise InputError(f"{path}: mpc.version is not '2'; write the case out with MATPOWER's savecase")
    for name, value in fields.items():
        if len(value) and not isinstance(value, str):
            raise InputError(f"{path}: mpc.{name} is not understood, and may change the network; take it out")


def _label(number: float, place: str) -> str:
    if not number.is_integer():
        raise InputError(f"{place}: the bus is {number:g}; it must be a whole number")
    return str(int(number))


def _add_buses(draft: Draft, buses: Matrix, base: float) -> dict[str, float]:
    """Add the buses with their loads and shunts, and return the type of each."""
    kinds = {}
    for number, (bus, kind, p, q, g, b, _, magnitude, angle, *rest) in enumerate(buses.tolist(), 1):
        place = f"{draft.origin}: mpc.bus, row {number}"
        name = _label(bus, place)
        if kind not in (_PQ, _PV, _REFERENCE, _ISOLATED):
            raise InputError(f"{place}: the type is {kind:g}; it must be 1, 2, 3 or 4")
        kinds[name] = kind
        kv = rest[0] if rest and rest[0] > 0 else None
        draft.add("bus", place, {"name": name, "kv": kv, "guess_pu": magnitude or None, "guess_deg": angle})
        if p or q:
            draft.add("load", place, {"bus": name, "p_mw": p, "q_mvar": q})
        if g or b:
            draft.add("shunt", place, {"bus": name, "g_pu": g / base, "b_pu": b / base})
    return kinds


def _add_dc_lines(draft: Draft, table: Matrix, kinds: dict[str, float]) -> None:
    """PF leaves one bus, and reaches the other less LOSS0 + LOSS1·PF. Each end holds its voltage."""
    held = {source.bus: source.voltage_pu for source in draft.entries["source"] if source.in_service}
    for number, row in enumerate(table.tolist(), 1):
        place = f"{draft.origin}: mpc.dcline, row {number}"
        sent, received = row[3], row[3] - row[15] - row[16] * row[3]
        for end, power, voltage in ((row[0], -sent, row[7]), (row[1], received, row[8])):
            bus = _label(end, place)
            if row[2] and kinds.get(bus) != _ISOLATED:
                keys = {"name": draft.free_name(f"dc{bus}"), "bus": bus, "kind": "injection", "p_mw": power}
                draft.add("source", place, keys | {"voltage_pu": held.setdefault(bus, voltage)})
                draft.caution(FIXED_LINKS, keys["name"])


def _add_generators(draft: Draft, table: Matrix, buses: Matrix, kinds: dict[str, float], base: float) -> None:
    places = [f"{draft.origin}: mpc.gen, row {number + 1}" for number in range(len(table))]
    rows = table[:, :10].tolist()
    seen: Counter[str] = Counter()
    machines = []
    for row, place in zip(rows, places, strict=True):
        bus = _label(row[0], place)
        seen[bus] += 1
        machines.append((bus, str(seen[bus]), row[7] > 0 and kinds.get(bus) != _ISOLATED))
    # As in MATPOWER, the last generator of a bus sets its voltage, and the first PV bus stands in for a
    # reference bus with no generator.
    voltages = {bus: row[5] for (bus, _, running), row in zip(machines, rows, strict=True) if running}
    references = [bus for bus in voltages if kinds.get(bus) == _REFERENCE]
    references = references or [bus for bus, kind in kinds.items() if kind == _PV and bus in voltages][:1]
    angles = dict(zip(kinds, buses[:, 8].tolist(), strict=True))
    for name, (bus, _, running), row, place in zip(bus_names(machines), machines, rows, places, strict=True):
        _, p, q, _, _, _, machine_base, _, highest, lowest = row
        keys: dict[str, Any] = {
            "name": name,
            "bus": bus,
            "kind": "generator",
            "in_service": running,
            "p_mw": p,
        }
        keys["rating_mva"] = stated_rating(machine_base, base, complex(p, q))
        if kinds.get(bus) == _PQ:
            keys["q_mvar"] = q
        else:
            keys["voltage_pu"] = voltages.get(bus, row[5] or 1.0)
        if running and bus in references:
            references.remove(bus)
            keys |= {"slack": True, "angle_deg": angles[bus]}
        draft.add("source", place, keys | power_limits(lowest, highest, p))
