"""Finding where an error first passes its tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

# The limit is refined until the first value that fails is within this factor of it.
_CLOSE = 1.01
# Where the smallest value fails, the search goes this many decades further down.
_DEEPER = 4


@dataclass(frozen=True)
class Limit:
    """The largest value tried with no failure at or below it, and the first value that failed.

    "found" has both. "beyond" has no failure within the sweep, and "none" has no value that passes.
    """

    outcome: Literal["found", "beyond", "none"]
    largest: float | None
    first_failing: float | None


def first_crossing(passes: Callable[[float], bool], values: Sequence[float]) -> Limit:
    """Search positive, rising `values`. What passes above a failure does not count."""
    low, high = None, None
    for value in values:
        if not passes(value):
            high = value
            break
        low = value
    if high is None:
        return Limit("beyond", low, None)
    if low is None:
        for _ in range(_DEEPER):
            if passes(high / 10):
                low = high / 10
                break
            high /= 10
        else:
            return Limit("none", None, high)
    while high > _CLOSE * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if passes(middle) else (low, middle)
    return Limit("found", low, high)
