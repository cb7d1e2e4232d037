"""Signals as a flat list of steps, which can be run here or printed in another language."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Matrix, Vector
from .symbols import Given, Signal, Value, resolved

Step: TypeAlias = tuple[Any, ...]
"""An operation and the numbers of earlier steps; or "read", an array and a place; or "number" and one."""

_NUDGE = 1e-30


def _atan2(y: Any, x: Any) -> Any:
    slope = (x.real * y.imag - y.real * x.imag) / (x.real**2 + y.real**2 + 1e-30)
    return np.arctan2(y.real, x.real) + 1j * slope


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": np.divide,
    "neg": operator.neg,
    "atan2": _atan2,
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos")},
}


@dataclass(frozen=True)
class Program:
    """`results` names the steps that give each group of values. The constants are read from the array "k".

    Two sources with the same blocks have equal programs, whatever their parameters.
    """

    steps: tuple[Step, ...]
    results: tuple[tuple[str, tuple[int, ...]], ...]

    def __getitem__(self, group: str) -> tuple[int, ...]:
        return dict(self.results)[group]

    def run(self, arrays: Mapping[str, Sequence[Any]], *, relaxed: bool = False) -> list[Any]:
        """The value of every step. `relaxed` makes no exceptional choice."""
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                op = step[0]
                if operation := _OPERATIONS.get(op):
                    first = values[step[1]]
                    value = operation(first, values[step[2]]) if len(step) > 2 else operation(first)
                elif op == "read":
                    value = arrays[step[1]][step[2]]
                elif op == "number":
                    value = step[1]
                else:
                    test = values[step[1]]
                    test = test[0] if isinstance(test, np.ndarray) else test
                    value = values[step[2 if test.real > 0 and not (relaxed and op == "except") else 3]]
                values.append(value)
        return values

    def linearised(
        self, arrays: Mapping[str, Vector], unknowns: Sequence[tuple[str, int]], wanted: Sequence[int]
    ) -> tuple[Vector, Matrix]:
        """Some steps, and their derivatives by some elements of the arrays, with no exceptional choice made.

        It takes a complex step, which is exact to rounding, and owes nothing to the derivatives in the C.
        """
        nudged: dict[str, list[Any]] = {name: array.tolist() for name, array in arrays.items()}
        width = max(len(unknowns), 1)
        for (name, place), nudge in zip(unknowns, 1j * _NUDGE * np.eye(width), strict=False):
            nudged[name][place] += nudge
        values, found = self.run(nudged, relaxed=True), np.zeros((len(wanted), width), dtype=complex)
        for row, step in enumerate(wanted):
            found[row] = values[step]
        return found.real[:, 0].copy(), found.imag[:, : len(unknowns)] / _NUDGE

    def signals(self) -> tuple[list[Value], dict[tuple[str, int], Signal]]:
        """Every step as a signal again, and the leaves by their array and place."""
        values: list[Value] = []
        read: dict[tuple[str, int], Signal] = {}
        for op, *args in self.steps:
            if op == "read":
                values.append(read.setdefault((args[0], args[1]), Signal("input")))
            else:
                values.append(args[0] if op == "number" else Signal(op, *(values[arg] for arg in args)))
        return values, read

    def printed(self, number: int, words: Mapping[int, str], forms: Mapping[str, str]) -> str:
        """One operation in the `forms` of a language, on the `words` for the steps before it."""
        op, *args = self.steps[number]
        return forms.get(op, op + "(" + ", ".join(["{}"] * len(args)) + ")").format(*(words[a] for a in args))


INFIX = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}", "neg": "-{}"}


def flatten(
    groups: Mapping[str, Sequence[Value]], places: Mapping[int, tuple[str, int]], *, literals: bool = False
) -> tuple[Program, list[float]]:
    """The program for some groups of values, and its constants.

    `places` has the array and the place of each leaf, by its `id`. With `literals`, every number is a step.
    """
    steps: dict[Step, int] = {}
    constants: list[float] = []
    done: dict[int, int] = {}

    def visit(value: Value) -> int:
        if id(value) in done:
            return done[id(value)]
        value = resolved(value)
        if id(value) not in done:
            if isinstance(value, Signal):
                step = (value.op, *map(visit, value.args)) if value.args else ("read", *places[id(value)])
            elif literals or (value in (0, 1) and not isinstance(value, Given)):
                step = ("number", float(value) + 0.0)
            else:
                step = ("read", "k", len(constants))
                constants.append(value)
            done[id(value)] = steps.setdefault(step, len(steps))
        return done[id(value)]

    results = tuple((name, tuple(map(visit, values))) for name, values in groups.items())
    return Program(tuple(steps), results), constants
