"""Narrowing the gap between a value that passes and one that fails, through values that read well."""

import math


def round_within(value: float, slack: float) -> float:
    """The number with the fewest digits that lies within `slack` of `value`."""
    if abs(value) <= slack:
        return 0.0
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(each for each in shortened if abs(each - value) <= slack)


def between(one: float, other: float, *, whole: bool = False) -> float:
    """A value near the middle."""
    middle = one / 2 + other / 2
    return math.floor(middle) if whole else round_within(middle, abs(other - one) / 8)


def steps_left(one: float, other: float, share: float, least_gap: float = 0.0) -> int:
    """About how many halvings bring two values within `share` of the smaller, or within `least_gap`."""
    gap, wanted = abs(other - one), max(share * min(abs(one), abs(other)), least_gap)
    return 0 if gap <= wanted else math.ceil(math.log2(gap / wanted)) or 1
