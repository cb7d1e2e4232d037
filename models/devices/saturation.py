"""Magnetic saturation, from two points of its curve."""

import math

from .declaration import Unusable
from .symbols import Value, exp, higher, log


def quadratic(x: Value, first: tuple[float, float], second: tuple[float, float]) -> Value:
    """x S(x) = B (x − A)² above A, through two points (x, S). As in PSS/E, a zero among them takes it out."""
    (x1, s1), (x2, s2) = sorted((first, second))
    if x1 <= 0 or s1 == 0 or s2 == 0 or x1 == x2:
        return 0.0
    _demand_rising(x1 * s1, x2 * s2, second)
    ratio = math.sqrt(x1 * s1 / (x2 * s2))
    knee = (x1 - ratio * x2) / (1 - ratio)
    over = higher(x - knee, 0.0)
    return over * over * (x2 * s2 / (x2 - knee) ** 2)


def exponential(x: Value, at_1: float, at_1_2: float) -> Value:
    """S(x) = S(1) x^k, through S(1.2)."""
    if at_1 == 0 or at_1_2 == 0:
        return 0.0
    _demand_rising(at_1, at_1_2, (1.2, at_1_2))
    return at_1 * exp(log(x) * (math.log(at_1_2 / at_1) / math.log(1.2)))


def _demand_rising(lower: float, upper: float, point: tuple[float, float]) -> None:
    if not 0 <= lower < upper:
        raise Unusable(
            f"{getattr(point[1], 'key', 'the saturation')} is {point[1]:g}; the saturation must rise from "
            "its first point to its second"
        )
