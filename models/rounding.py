"""Rounding a limit to three digits, toward the side on which it still holds."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def rounded_down(value: float) -> float:
    """The largest number of three digits that is not above `value`."""
    return float(Context(3, ROUND_FLOOR).create_decimal(f"{value:.14g}"))


def rounded_up(value: float) -> float:
    """The least number of three digits that is not below `value`."""
    return float(Context(3, ROUND_CEILING).create_decimal(f"{value:.14g}"))
