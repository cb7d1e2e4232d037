"""Signals: expressions that remember how they were computed, so that they can be printed and differentiated.

Parameters stay plain floats, so a declaration may branch on them and use `math`. That is also why this is not
SymPy: a source is traced in about a millisecond, with the blocks that its own parameters leave in it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

Value: TypeAlias = "Signal | float"


class Given(float):
    """A parameter's value, which remembers its `key` for messages and for the Modelica source."""

    key: str

    def __new__(cls, value: float, key: str = "") -> "Given":
        given = super().__new__(cls, value)
        given.key = key
        return given

    def __reduce__(self) -> tuple[Any, ...]:
        return Given, (float(self), self.key)


class Signal:
    """An operation on other values. A leaf has no `args`, and is told from others by its identity."""

    __slots__ = ("args", "key", "op")

    def __init__(self, op: str, *args: Value, key: str = "") -> None:
        self.op, self.args, self.key = op, args, key

    def __bool__(self) -> bool:
        raise TypeError(
            "a signal has no value while its device is declared, so if, min and max cannot test it; "
            "use block.limit, lower(a, b), higher(a, b) or select(test, if_positive, otherwise)"
        )

    def __lt__(self, other: Value) -> bool:
        return bool(self)

    __le__ = __gt__ = __ge__ = __lt__

    def __add__(self, other: Value) -> Value:
        return self if _is(other, 0) else Signal("add", self, other)

    def __sub__(self, other: Value) -> Value:
        return self if _is(other, 0) else Signal("sub", self, other, key=self.key)

    def __rsub__(self, other: float) -> Value:
        return -self if other == 0 else Signal("sub", other, self)

    def __mul__(self, other: Value) -> Value:
        if _is(other, 0):
            return 0.0
        # A limit that moves with a signal is still known by its parameter.
        key = other.key if isinstance(other, Given) else ""
        return self if _is(other, 1) and not key else Signal("mul", self, other, key=key)

    def __truediv__(self, other: Value) -> Value:
        return Signal("div", self, other) if isinstance(other, Signal) else self * (1 / other)

    def __rtruediv__(self, other: float) -> Value:
        return 0.0 if other == 0 else Signal("div", other, self)

    def __neg__(self) -> Value:
        return Signal("neg", self)

    __radd__ = __add__
    __rmul__ = __mul__


def _is(value: Value, number: float) -> bool:
    return not isinstance(value, Signal) and value == number


def _function(name: str) -> Callable[..., Value]:
    def apply(*args: Any) -> Value:
        if any(isinstance(arg, Signal) for arg in args):
            return Signal(name, *args)
        return float(getattr(math, name)(*args))

    return apply


sqrt, exp, log, sin, cos, atan2 = map(_function, ("sqrt", "exp", "log", "sin", "cos", "atan2"))


def select(test: Value, above: Value, otherwise: Value, *, exceptional: bool = False) -> Value:
    """`above` where `test` is positive, and else `otherwise`.

    An `exceptional` choice, such as a limit, is taken as not made while the starting values are sought and
    while the plant is linearised.
    """
    if not isinstance(test, Signal):
        return above if test > 0 else otherwise
    if not isinstance(above, Signal) and _is(otherwise, above):
        return above
    return Signal("except" if exceptional else "select", test, above, otherwise)


def lower(usual: Value, other: Value, *, exceptional: bool = False) -> Value:
    """The lower of two values."""
    return usual if _is(other, math.inf) else select(usual - other, other, usual, exceptional=exceptional)


def higher(usual: Value, other: Value, *, exceptional: bool = False) -> Value:
    """The higher of two values."""
    return usual if _is(other, -math.inf) else select(other - usual, other, usual, exceptional=exceptional)


def along(x: Value, points: list[tuple[float, float]]) -> Value:
    """The broken line through `points`, whose x rise. It goes straight on past both ends."""
    (x0, y0), (x1, y1) = points[:2]
    here = y0 + (x - x0) * ((y1 - y0) / (x1 - x0))
    return here if len(points) == 2 else select(x - x1, along(x, points[1:]), here)


@dataclass(frozen=True, eq=False)
class Phasor:
    """A complex signal."""

    re: Value
    im: Value

    @staticmethod
    def of(value: "Phasor | complex | Value") -> "Phasor":
        """Any number or signal as a phasor."""
        if isinstance(value, Phasor):
            return value
        return Phasor(value.real, value.imag) if isinstance(value, complex) else Phasor(value, 0.0)

    @staticmethod
    def turned(angle: Value) -> "Phasor":
        """The phasor of size 1 at an angle."""
        return Phasor(cos(angle), sin(angle))

    def __add__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re - other.re, self.im - other.im)

    def __mul__(self, factor: "Phasor | complex | Value") -> "Phasor":
        other = Phasor.of(factor)
        return Phasor(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def conjugate(self) -> "Phasor":
        """Its mirror image in the real axis."""
        return Phasor(self.re, -self.im)

    @property
    def squared(self) -> Value:
        """The square of its size."""
        return self.re * self.re + self.im * self.im

    @property
    def size(self) -> Value:
        """Its size. What is added under the root keeps the slope finite at zero."""
        return sqrt(self.squared + 1e-30)


def resolved(value: Value) -> Value:
    """What a closed feedback path carries, or else the value itself."""
    while isinstance(value, Signal) and value.op == "path" and value.args:
        value = value.args[0]
    return value


def change(value: Value, known: dict[int, Value]) -> Value:
    """The derivative of a value. `known` holds those of the leaves by their `id`, and gains those found."""
    value = resolved(value)
    if not isinstance(value, Signal):
        return 0.0
    if id(value) not in known:
        known[id(value)] = _chain(value, [change(arg, known) for arg in value.args]) if value.args else 0.0
    return known[id(value)]


def _chain(signal: Signal, d: list[Value]) -> Value:
    if all(_is(each, 0) for each in d):
        return 0.0
    a, b = signal.args[0], signal.args[-1]
    match signal.op:
        case "add":
            return d[0] + d[1]
        case "sub":
            return d[0] - d[1]
        case "neg":
            return -d[0]
        case "mul":
            return d[0] * b + a * d[1]
        case "div":
            return (d[0] - signal * d[1]) / b
        case "sqrt":
            return 0.5 * d[0] / signal
        case "exp":
            return signal * d[0]
        case "log":
            return d[0] / a
        case "sin":
            return cos(a) * d[0]
        case "cos":
            return -(sin(a) * d[0])
        case "atan2":
            return (b * d[0] - a * d[1]) / (a * a + b * b + 1e-30)
    return select(a, d[1], d[2], exceptional=signal.op == "except")


def leaves(value: Value, seen: set[int] | None = None) -> list[Signal]:
    """The leaves that a value is computed from, but for those below a signal whose `id` is in `seen`."""
    seen = set() if seen is None else seen
    found, waiting = [], [value]
    while waiting:
        each = waiting.pop()
        if isinstance(each, Signal) and id(each) not in seen:
            seen.add(id(each))
            waiting += each.args
            if not each.args:
                found.append(each)
    return found
