"""A detailed plant's units as Modelica models, written from their programs."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .devices.program import INFIX, Program
from .devices.unit import INPUTS, LATCHES, OBSERVED, Unit

_FORMS = {op: f"({form})" for op, form in INFIX.items()}
_FORMS |= dict.fromkeys(("select", "except"), "(if noEvent({} > 0) then {} else {})")
_LONGEST_TERM = 70
_SHOWN = {name: name for name in OBSERVED} | {"shed": "load_shed"}
_GIVEN = {name: name for name in INPUTS} | {"size": "load_size", "floor": "v_floor"}


def number(value: float) -> str:
    """Fifteen digits give back what the user typed, without the rounding of a division."""
    return f"{value + 0.0:.15g}" if abs(value) < 1e9 else f"{value:.14e}"


@dataclass(frozen=True)
class UnitModel:
    """The lines of one model. It extends `Unit` of the template."""

    name: str
    ideal: bool
    declarations: list[str]
    initial: list[str]
    equations: list[str]


def unit_models(units: Sequence[Unit]) -> tuple[list[UnitModel], list[tuple[str, dict[str, float]]]]:
    """A model for each kind of unit; and for each unit, its model's name and the values of its parameters."""
    kinds: dict[tuple[Program, bool, tuple[str, ...]], list[int]] = defaultdict(list)
    for place, unit in enumerate(units):
        kinds[unit.program, unit.ideal, unit.states].append(place)
    models, settings = [], {}
    for count, places in enumerate(kinds.values(), 1):
        first, name = units[places[0]], f"Unit{count}"
        differs = np.ptp([units[place].constants for place in places], axis=0) > 0
        # Every constant is a parameter: OpenModelica 1.26 takes a + 2 b and a + 3 b for one and the same.
        parameters = _distinct([key or f"k{k + 1}" for k, key in enumerate(first.keys)], "p_")
        states = _distinct(first.states, "x_")
        models.append(_model(name, first, parameters, states))
        for place in places:
            values = {
                word: float(units[place].constants[k]) for k, word in enumerate(parameters) if differs[k]
            }
            rests = zip(states, units[place].rest, first.rest, strict=True)
            values |= {f"{state}_rest": rest for state, rest, usual in rests if rest != usual}
            settings[place] = name, values
    return models, [settings[place] for place in range(len(units))]


def _distinct(names: Sequence[str], prefix: str) -> list[str]:
    """The prefix keeps a device's own names apart from the keywords and from each other."""
    words = [prefix + re.sub(r"[^A-Za-z0-9_]", "_", name) for name in names]
    counts = Counter(words)
    return [word if counts[word] == 1 else f"{word}_{place + 1}" for place, word in enumerate(words)]


def _model(name: str, unit: Unit, parameters: list[str], states: list[str]) -> UnitModel:
    program = unit.program
    latches = [f"{latch}{k + 1}" for k in range(len(unit.relays)) for latch in LATCHES]
    arrays = {
        "k": parameters,
        "x": states,
        "z": [f"pre({latch})" for latch in latches],
        "u": [_GIVEN[each] for each in INPUTS],
    }
    uses = Counter(arg for op, *args in program.steps if op not in ("read", "number") for arg in args)
    uses.update(step for _, steps in program.results for step in steps)
    words: dict[int, str] = {}
    defaults = zip([*parameters, *(f"{s}_rest" for s in states)], [*unit.constants, *unit.rest], strict=True)
    declarations = [f"parameter Real {word} = {number(value)}" for word, value in defaults]
    declarations += [f"Real {state}(start = {state}_rest)" for state in states]
    declarations += [f"discrete Real {latch}(start = 0, fixed = true)" for latch in latches]
    for step, (op, *args) in enumerate(program.steps):
        if op in ("read", "number"):
            words[step] = number(args[0]) if op == "number" else arrays[args[0]][args[1]]
            continue
        words[step] = program.printed(step, words, _FORMS)
        if uses[step] > 1 or len(words[step]) > _LONGEST_TERM:
            declarations.append(f"Real t{step} = {_bare(words[step], op)}")
            words[step] = f"t{step}"

    def results(group: str) -> list[str]:
        return [_bare(words[step], program.steps[step][0]) for step in program[group]]

    equations = [f"{a} = {b}" for a, b in zip(("drive_re", "drive_im"), results("drive"), strict=True)]
    equations += [f"{a} = {b}" for a, b in zip(_SHOWN.values(), results("observed"), strict=True)]
    equations += [
        f"der({a}) = if connected then {words[b]} else 0"
        for a, b in zip(states, program["rates"], strict=True)
    ]
    guards, updates = [words[step] for step in program["guards"]], results("updates")
    for k in range(len(unit.relays)):
        moves = "".join(f"      {latches[3 * k + j]} = {updates[3 * k + j]};\n" for j in range(3))
        due = ", ".join(f"connected and {guard} > 0" for guard in guards[2 * k : 2 * k + 2])
        equations.append(f"when {{{due}}} then\n{moves}    end when")
    initial = [f"{a} = {a + '_rest' if a == b else b}" for a, b in zip(states, results("begin"), strict=True)]
    return UnitModel(name, unit.ideal, declarations, initial, equations)


def _bare(word: str, op: str) -> str:
    return word[1:-1] if op in _FORMS and word.startswith("(") else word
