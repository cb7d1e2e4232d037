"""A first [plant.variables] for an FMU, guessed from the names of its variables. Its code is not run."""

import re
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from hertzguard.models.build import build_grid
from hertzguard.models.casefile import load_case
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.start import initial_state
from hertzguard.models.storage import staged_file

from .archive import read_description, unpack
from .own_plant import place_of
from .units import known_unit
from .variable_map import OUTPUTS, REALS, STARTS, declared_unit, link_variables

_ANGLE, _SPEED = "theta|delta|angle|phi", "df|dw|speed|omega|w|frequency|freq|f"
# What the last part of a name may be, without its unit and its signs. The likeliest comes first.
_WORDS = {
    "df": _SPEED,
    "theta": _ANGLE,
    "P": "p|pe|pelec|pel|power|pgen|pg|activepower",
    "P_set": "pset|setpoint|pref|order|porder|pcmd|pmech|pm",
    "load": "load|demand|extraload|pload",
    "theta_start": "|".join(f"{word}(0|start|init)" for word in _ANGLE.split("|")),
    "df_start": "|".join(f"{word}(0|start|init)" for word in _SPEED.split("|")),
}
_SUFFIX = re.compile(r"_(deg|rad|hz|pu|rpm|rad_?s|w|kw|mw)$", re.IGNORECASE)
_MOST_OTHERS = 3


def describe(path: Path) -> Any:
    """fmpy's description of the FMU at `path`."""
    if not path.is_file():
        raise InputError(f"--plant {path}: there is no such file")
    with tempfile.TemporaryDirectory(prefix="hertzguard-") as folder:
        unpack(path, Path(folder), f"--plant {path}")
        return read_description(Path(folder), f"--plant {path}")


def add_map(file: Path, description: Any) -> str:
    """Give a case file that names the FMU a map, unless it has one, and say what is left to do."""
    case = load_case(file)
    grid = build_grid(case)
    names = {variable.name for variable in description.modelVariables}
    ours = all({signal, f"{signal}[1]"} & names for signal in ("theta", "df", "P_set"))
    drafted = not ours and not case.plant.model_fields_set & {"variables", "sources"}
    if drafted:
        document: Any = tomlkit.parse(file.read_text(encoding="utf-8"))
        # An inline table can hold no comments.
        plant = document.pop("plant").unwrap()
        at_rest = not np.any(initial_state(case, grid))
        text = (
            tomlkit.dumps({"plant": plant})
            + "\n[plant.variables]\n"
            + "\n".join(_lines(description, grid, at_rest))
        )
        with staged_file(file) as staged:
            staged.write_text(f"{document.as_string().rstrip()}\n\n{text}\n", encoding="utf-8")
        case = load_case(file)
    try:
        link_variables(case, grid, description, place_of(case))
    except InputError as error:
        return f"The map of the FMU's variables is not complete: {error}"
    if drafted:
        return "The map in [plant.variables] is guessed from the FMU's names, so check it."
    return "The FMU has every variable that the case needs."


def _lines(description: Any, grid: Grid, at_rest: bool) -> list[str]:
    families = _families(description, grid)
    lines, machine = [], ""
    for signal, words in _WORDS.items():
        # An FMU's own start is its equilibrium, which a wrongly guessed parameter would spoil.
        if signal in STARTS and at_rest:
            continue
        ranked = sorted(
            (variable.causality == "local", not name.startswith(machine), rank, name.count("."), name)
            for name, variable in families.items()
            for rank, word in enumerate(words.split("|") if signal not in STARTS else [words])
            if _can_be(variable, signal) and re.fullmatch(word, _meaning(name)[0])
        )
        if not ranked:
            lines.append(f'# {signal} = "?"    # no variable of every source has a name like this')
            continue
        name, *others = (entry[-1] for entry in ranked[: 1 + _MOST_OTHERS])
        # Loads and buses have angles and powers too, but only a machine has a speed.
        machine = name[: name.rfind(".") + 1] if signal == "df" else machine
        entry, remarks = tomlkit.inline_table(), []
        entry["name"] = name
        word, suffix = _meaning(name)
        unit = declared_unit(families[name]) or suffix
        if not unit and signal.startswith("df") and not word.startswith(("df", "f")):
            unit = "pu"
            remarks.append('it declares no unit: "pu" is a guess, and "rad/s" the other usual one')
        if unit:
            entry["unit"] = known_unit(signal, unit) or unit
            if not known_unit(signal, unit):
                remarks.append("put the scale that gives our unit in the place of this one")
        remarks += ["or " + ", ".join(tomlkit.item(other).as_string() for other in others)] * bool(others)
        lines.append(f"{signal} = {entry.as_string()}" + (f"    # {'; '.join(remarks)}" if remarks else ""))
    return lines


def _can_be(variable: Any, signal: str) -> bool:
    if signal in OUTPUTS:
        return variable.causality in ("output", "local") and variable.variability not in ("fixed", "tunable")
    if signal in STARTS:
        return bool(variable.causality == "parameter")
    return bool(variable.causality == "input")


def _meaning(pattern: str) -> tuple[str, str | None]:
    """The last part of a name as bare letters and digits, and the unit that ends it."""
    last = re.sub(r"_?\[?\{(i|name)\}\]?", "", pattern).rpartition(".")[2]
    suffix = _SUFFIX.search(last)
    unit = suffix and re.sub("(?i)rad_?s", "rad/s", suffix[1])
    return re.sub("[^a-z0-9]", "", _SUFFIX.sub("", last).lower()), unit


def _families(description: Any, grid: Grid) -> dict[str, Any]:
    """The patterns that name a variable for every moving source, each with one of its variables."""
    moving = {i for i in range(grid.size) if not grid.stiff[i]}
    place = {name: i for i, name in enumerate(grid.names)}
    named = re.compile("|".join(map(re.escape, sorted(place, key=len, reverse=True))))
    members: dict[str, set[int]] = defaultdict(set)
    examples = {}
    for variable in description.modelVariables:
        name = variable.name or ""
        if variable.type not in REALS or name.startswith(("der(", "previous(")):
            continue
        found = [
            (f"{name}[{{i}}]", i) for i in moving if len(variable.shape or ()) == 1 and i < variable.shape[0]
        ]
        if not variable.shape:
            found += [(_put(match, "{name}"), place[match[0]]) for match in named.finditer(name)]
            found += [(_put(match, "{i}"), int(match[0]) - 1) for match in re.finditer(r"[1-9]\d{0,5}", name)]
            found += [(name, min(moving))] if len(moving) == 1 else []
        for pattern, source in found:
            members[pattern].add(source)
            examples[pattern] = variable
    # Inputs may be missing where they are not needed, as for a source that is not controlled.
    steered = {i for i in moving if grid.controllable[i]} or moving
    return {
        pattern: examples[pattern]
        for pattern, sources in members.items()
        if sources >= (steered if examples[pattern].causality == "input" else moving)
    }


def _put(match: re.Match[str], placeholder: str) -> str:
    return match.string[: match.start()] + placeholder + match.string[match.end() :]
