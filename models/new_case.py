"""Starting a study: a commented case file to edit, or a case made from a live pandapower network."""

import math
import os
import textwrap
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel
from tomlkit.items import Table

from .build import DEFAULT_HZ, build_grid, imported_grid
from .casefile import MOST_CASE_BYTES, Changes, assign, bundled_cases, case_path, load_case, parse_change
from .devices.declaration import SLOTS
from .errors import InputError
from .grid import Grid
from .importers import read_grid
from .network.overrides import settle
from .network.units import Base
from .reading.text import read_text
from .schema.case import FORMAT, Case
from .schema.elements import ACTIVE, REACTIVE
from .schema.network import ImportedGrid
from .schema.sources import DYNAMICS, Defaults, Source
from .storage import staged_file
from .usual_hardware import NOTE, usual_keys

_SOURCES = """
# A key under a source replaces what the grid file says. For example:
#   kind = "inverter"        forms the grid, with droop_percent and filter_s
#   kind = "generator"       with h_s, and droop_percent or machine_damping
#   kind = "injection"       only injects its power
#   in_service = false
#   governor = { model = "GGOV1" }      and likewise machine, exciter, stabiliser and converter
# and rating_kva, x_percent, p_kw, p_min_kw, p_max_kw, ramp_kw_per_s, controllable.
"""
_REST = """
# A new name adds a source.
# [[source]]
# name = "battery"
# bus = {bus}
# kind = "inverter"
# rating_kva = {kva:g}
# droop_percent = 4
# filter_s = 0.1
# x_percent = 15
# actuator_s = 0.02
# sensor_s = 0.02
# current_limit_percent = 120
# energy_kwh = {kva:g}
# p_min_kw = -{kva:g}
# p_max_kw = {kva:g}

[design]
method = "fast"            # "none" leaves each set-point where it is, which is droop alone

[safety]
barrier = "measured"       # or "none"
band_hz = [-0.5, 0.5]

[simulation]
stop_s = 10
sample_s = 0.001

# With no event the grid stands still. Take the # from these lines to disturb it.
# [[event]]
# at_s = 1.0
# kind = "load"
# bus = {bus}
# {load}

# Other kinds: "trip-line" and "reclose-line" take from, to and circuit, "trip-source" takes source,
# "fault" takes bus and duration_s, and "island" disconnects the external grid.
"""


def case_from_pandapower(net: Any, changes: Changes = ()) -> Case:
    """A case that holds the grid of a live pandapower network, with `changes` as for `load_case`.

    Every source has an entry, so "source.NAME.kind" and the like can be set. The network is not altered, and
    the case needs neither it nor pandapower afterwards.
    """
    from .importers.pandapower_net import convert

    grid = convert(net, "pandapower network")
    name = " ".join(net.name.split())[:200] if isinstance(net.get("name"), str) else ""
    data = {
        "name": name or "pandapower",
        "network": {"grid": grid.model_dump(by_alias=True, exclude_unset=True)},
        "source": [{"name": source.name} for source in grid.source],
    }
    return load_case(data, changes)


def write_case(
    source: str | os.PathLike[str],
    out: str | os.PathLike[str],
    changes: Iterable[str] = (),
    force: bool = False,
) -> str:
    """Write a commented case file for a bundled name, a case file or a grid file, and say what it holds.

    `changes` are texts as `--set` takes them, whose paths count from the current folder. Nothing is written
    unless the case builds, and an existing file is replaced only with `force`.
    """
    source, out = os.fspath(source), Path(out)
    if out.exists() and not out.is_dir() and not force:
        raise InputError(f"{out}: the file exists; choose another name, or add --force to replace it")
    path = Path(source) if Path(source).is_dir() and source not in bundled_cases() else case_path(source)
    pairs = [parse_change(change) for change in changes]
    if copied := path.is_file() and (path.suffix.lower() == ".toml" or _is_toml(path)):
        document = _copy_of(source, path)
    else:
        document = tomlkit.parse(_for_grid(path, dict(pairs)))
    data = tomllib.loads(document.as_string())
    try:
        for key, value in pairs:
            assign(data, key.split("."), value)
    except InputError as error:
        raise InputError(f"{source}: cannot set {key}: {error}") from None
    try:
        case = load_case(data)
    except InputError as error:
        raise InputError(
            "\n".join(source + line.removeprefix("case") for line in str(error).split("\n"))
        ) from None
    grid = build_grid(case.model_copy(update={"origin": source}))
    if not copied and case.plant.file is None and case.network.detail == "full":
        data, grid = _with_usual_hardware(data, case, grid)
    for keys, file in _files(case):
        if out.exists() and file.exists() and file.samefile(out):
            raise InputError(f"{out}: the case reads this file; choose another name")
        _place(data, keys, _seen_from(out.parent, file))
    _update(document, data)
    text = document.as_string()
    with staged_file(out) as staged:
        # Comments are worth less than the right values, should an unusual layout defeat the editing.
        staged.write_text(text if _parsed(text) == data else tomlkit.dumps(data), encoding="utf-8")
    return _contents(case, grid)


def _with_usual_hardware(data: dict[str, Any], case: Case, grid: Grid) -> tuple[dict[str, Any], Grid]:
    """A current limit is left out of a case whose operating point would break it."""
    settled, _ = settle(imported_grid(case).source, case.source, case.network.defaults)
    sources = {each.source.name: each.source for each in settled}
    p_eq = {
        name: float(p) for name, p, stiff in zip(grid.names, grid.p_eq, grid.stiff, strict=True) if not stiff
    }
    for limited in (True, False):
        entries = [
            entry | usual_keys(sources[name], p_eq[name], grid.base_mva, limited=limited)
            if (name := entry["name"]) in p_eq
            else entry
            for entry in data.get("source", ())
        ]
        with suppress(InputError):
            return data | {"source": entries}, build_grid(load_case(data | {"source": entries}))
    return data, grid


def _contents(case: Case, grid: Grid) -> str:
    """The counts and totals by which a user can tell that a file was read as meant, and the cautions."""
    imported = imported_grid(case)
    sources = [each.source for each in settle(imported.source, case.source, case.network.defaults)[0]]
    branches = (*imported.line, *imported.transformer, *case.line, *case.transformer)
    buses = {bus.name for bus in (*imported.bus, *case.bus)} | {str(source.bus) for source in sources}
    buses.update(end for branch in branches for end in (branch.from_bus, branch.to_bus))
    base = Base(grid.base_mva, None, grid.nominal_hz)
    total = complex(sum(source.load_pu for source in sources))
    for load in (*imported.load, *case.load):
        p, q = (base.power(load, forms, "load") or 0 for forms in (ACTIVE, REACTIVE))
        total += load.in_service * complex(p, q or p * math.tan(math.acos(load.power_factor or 1)))
    units = "p.u.", "p.u. reactive"
    if grid.base_mva is not None:
        total *= grid.base_mva
        total, units = (total, ("MW", "Mvar")) if abs(total) >= 10 else (1000 * total, ("kW", "kvar"))
    opened = sum(not branch.in_service for branch in branches)
    return (
        f"Read {_counted(len(buses), 'bus', 'es')}, {_counted(len(branches), 'branch', 'es')}"
        + (f" ({opened:,} out of service)" if opened else "")
        + f" and {_counted(len(sources), 'source', 's')} in service.\n"
        f"The load is {total.real:,.7g} {units[0]} and {total.imag:,.7g} {units[1]}.\n"
        + (f"The dynamics are those of {case.network.dynamics.name}.\n" if case.network.dynamics else "")
        + "".join(f"{caution}\n" for caution in grid.cautions)
        + f"The report will list {_counted(len(grid.assumptions), 'assumption', 's')}."
    )


def _counted(count: int, noun: str, ending: str) -> str:
    return f"{count:,} {noun}{ending * (count != 1)}"


def _parsed(text: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        return None


def _is_toml(path: Path) -> bool:
    return not path.suffix and bool(_parsed(read_text(path, MOST_CASE_BYTES)))


def _copy_of(source: str, path: Path) -> tomlkit.TOMLDocument:
    """A case file with its comments, its name, and paths that hold from anywhere."""
    text = read_text(path, MOST_CASE_BYTES)
    data = _parsed(text)
    if data is None:
        load_case(source)
    document = tomlkit.parse(text)
    document.setdefault("name", path.stem)
    for keys, value in _texts(data, ()):
        if keys[-1] in ("file", "dynamics"):
            _place(document, keys, str((path.parent / value).absolute()))
    return document


def _texts(data: Any, keys: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], str]]:
    if isinstance(data, str):
        yield keys, data
    elif isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _texts(value, (*keys, key))


def _files(value: Any, keys: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Path]]:
    """Every path of a case, and the keys that lead to it."""
    if isinstance(value, Path):
        yield keys, value
    elif isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            yield from _files(getattr(value, name), (*keys, field.alias or name))
    elif isinstance(value, tuple):
        for index, entry in enumerate(value):
            yield from _files(entry, (*keys, index))


def _place(table: Any, keys: tuple[Any, ...], value: str) -> None:
    for key in keys[:-1]:
        table = table[key]
    table[keys[-1]] = value


def _seen_from(folder: Path, file: Path) -> str:
    """A relative path, unless the two share no folder but the root."""
    folder, file = folder.resolve(), file.parent.resolve() / file.name
    return (Path(os.path.relpath(file, folder)) if folder.parts[:2] == file.parts[:2] else file).as_posix()


def _update(table: Any, wanted: dict[str, Any]) -> None:
    """Make a document hold `wanted`, touching only what differs so that its comments stay."""
    for key in [key for key in table if key not in wanted]:
        del table[key]
    for key, value in wanted.items():
        old = table.get(key)
        if isinstance(value, dict) and isinstance(old, dict):
            _update(old, value)
        elif _are_tables(value) and _are_tables(old) and len(old) == len(value):
            for entry, new in zip(old, value, strict=True):
                _update(entry, new)
        elif old is None and isinstance(table, Table) and not isinstance(value, dict | list):
            _add_before_comments(table, key, value)
        elif old != value:
            table[key] = value


def _add_before_comments(table: Table, key: str, value: Any) -> None:
    """Comments at a table's end introduce what follows, and may be an example that the user will enable."""
    body, ending = table.value.body, []
    while body and body[-1][0] is None:
        ending.append(body.pop())
    table[key] = value
    body.extend(reversed(ending))


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)


def _toml(value: str | Path) -> str:
    """Text as a TOML value."""
    return tomlkit.item(str(value)).as_string()


def _printable(text: str) -> str:
    return "".join(sign for sign in text if sign.isprintable())


def _label(bus: str) -> str:
    return bus if bus.isascii() and bus.isdecimal() and bus == str(int(bus)) and len(bus) < 18 else _toml(bus)


def _dynamics_beside(path: Path) -> tuple[Path | None, list[Path]]:
    """The dyr file of a raw file, if it is clear which that is, and the others that it might be."""
    beside = sorted(path.parent.iterdir()) if path.suffix.lower() == ".raw" else []
    found = [file for file in beside if file.suffix.lower() == ".dyr"]
    stem = path.stem.lower()
    alone = sum(file.suffix.lower() == ".raw" for file in beside) == 1
    exact = [file for file in found if file.stem.lower() == stem]
    alike = [file for file in found if file.stem.lower().startswith(tuple(stem + sign for sign in "_-. "))]
    choices = exact or alike or (found if alone else [])
    # A file of classical machines has no governors, so any other is nearer the truth.
    choices.sort(key=lambda file: "cls" in file.stem.lower())
    return (choices[0], choices[1:]) if choices else (None, found)


def _for_grid(path: Path, changes: dict[str, Any]) -> str:
    """The text of a case that imports a grid file."""
    dynamics, others = _dynamics_beside(path)
    if "network.dynamics" in changes:
        dynamics, others = (
            (Path(str(changes["network.dynamics"])) if changes["network.dynamics"] else None),
            [],
        )
    grid = read_grid(path, dynamics)
    name = _printable(path.resolve().stem).strip()[:200] or "grid"
    lines = [f"format = {FORMAT}", f"name = {_toml(name)}"]
    if grid.nominal_hz is None:
        lines.append(f"nominal_hz = {DEFAULT_HZ:g}            # the grid file gives none, so check it")
    lines += ["", "[network]", f"file = {_toml(path.absolute())}"]
    if dynamics is not None:
        lines.append(f"dynamics = {_toml(dynamics.absolute())}")
    lines += [f"# dynamics = {_toml(other.name)} lies beside the raw file too" for other in others[:10]]
    lines += [f"# {line}" for note in grid.assumptions for line in textwrap.wrap(_printable(note), 108)]
    base = grid.base_mva or _base_for(grid)
    if grid.base_mva is None and base is not None:
        lines.append(f"base_mva = {base:g}               # the power that is 1 p.u.")
    lines += ['flow = "lossy"', "", "[network.defaults]"]
    lacking = any(s.kind in ("generator", "inverter") and not s.given(*DYNAMICS) for s in grid.source)
    lines.append(
        "# The grid file lacks dynamics, so these are assumed, each on a source's own rating."
        if lacking
        else "# These apply only to a source whose kind is changed below, each on its own rating."
    )
    for key, field in Defaults.model_fields.items():
        lines.append(f"{f'{key} = {field.default:g}':<32}# {field.description}")
    lines += [_SOURCES.rstrip("\n"), NOTE.rstrip("\n")]
    for source in grid.source:
        lines += ["", "[[source]]", f"{f'name = {_toml(source.name)}':<26} # {_summary(source)}"]
    bus, mw = _largest_load(grid, base or 1.0)
    load = f"kw = {float(f'{100 * mw:.1g}'):.9g}" if base else f"pu = {float(f'{mw / 10:.1g}'):g}"
    rest = _REST.format(bus=_label(bus), kva=float(f"{200 * mw:.1g}"), load=load)
    return "\n".join(lines) + "\n" + rest


def _summary(source: Source) -> str:
    facts = [f"{source.kind} at bus {source.bus}"]
    facts += [f"{key} = {getattr(source, key):.6g}" for key in source.given("p_mw", "p_kw", "p_pu", "h_s")]
    facts += [str(table.model) for slot in SLOTS if (table := getattr(source, slot))]
    facts += ["balances the power flow"] * source.slack + ["out of service"] * (not source.in_service)
    return ", ".join(facts)


def _base_for(grid: ImportedGrid) -> float | None:
    """A round base for tables in engineering units alone. That of tables in p.u. cannot be guessed."""
    entries = (*grid.source, *grid.line, *grid.transformer, *grid.load, *grid.shunt)
    keys = {key for entry in entries for key in entry.model_fields_set} - {"voltage_pu"}
    if any("_pu" in key or key in ("inertia", "damping") for key in keys):
        return None
    total = sum(abs(load.p_mw or (load.p_kw or 0) / 1000) for load in grid.load)
    return float(10 ** round(math.log10(total))) if total > 1e-4 else 1.0


def _largest_load(grid: ImportedGrid, base: float) -> tuple[str, float]:
    """The bus and the size in MW of the largest load, to fit the examples to the grid."""
    loads = [
        (each.p_mw or (each.p_kw or 0) / 1000 or (each.p_pu or 0) * base, each.bus)
        for each in grid.load
        if each.in_service
    ]
    mw, bus = max(loads, default=(0.0, "1"))
    return (bus, mw) if mw > 0 else (next((source.bus or "1" for source in grid.source), "1"), base)
