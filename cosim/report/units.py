"""Quantities as an engineer reads them: in kW or MW where the case has a base, and with few digits."""

import math
import re
from dataclasses import dataclass

from hertzguard.models.grid import Grid

from ..judging.criteria_text import power, rounded

# A name in quotes is a user's text, and stays as it is.
_POWERS = re.compile(
    r'"[^"]*"|(?:(?P<low>{0}) to )?(?P<value>{0}) p\.u\.'.format(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
)


@dataclass(frozen=True)
class PowerUnit:
    """A power in p.u., times `scale`, is in the unit `name`."""

    scale: float
    name: str

    @classmethod
    def of(cls, grid: Grid) -> "PowerUnit":
        """The unit of a grid's powers."""
        return cls(*power(1.0, grid.base_mva))

    @property
    def reactive(self) -> str:
        """The unit of reactive power on the same scale."""
        return self.name.replace("W", "var")

    @property
    def decimals(self) -> int:
        """Enough of them to show a thousandth of the base."""
        return max(3 - math.floor(math.log10(self.scale)), 1)

    def said(self, pu: float) -> str:
        """With three digits and the unit."""
        return f"{rounded(pu * self.scale)} {self.name}"

    def restated(self, text: str) -> str:
        """A sentence of the proof, whose every "p.u." is a power, in this unit. No digit is rounded away."""

        def converted(found: re.Match[str]) -> str:
            values = [rounded(float(value) * self.scale, 6) for value in found.groups() if value]
            return f"{' to '.join(values)} {self.name}" if values else found[0]

        if self.name == "p.u.":
            return text
        return _POWERS.sub(converted, text) + "." * text.endswith("p.u.")


def fixed(value: float, decimals: int) -> str:
    """With so many decimals, or with three digits if it is huge. What is not finite is a dash."""
    if not math.isfinite(value):
        return "-"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if abs(value) < 1e7 else f"{value:.3g}"


def duration(seconds: float) -> str:
    """With three digits, in ms below a second."""
    return f"{rounded(1e3 * seconds)} ms" if seconds < 1 else f"{rounded(seconds)} s"


def percent(share: float) -> str:
    """A cost's excess, with its sign: to a hundredth, or in whole per cent where it is large."""
    return f"{100 * share:+,.{2 if abs(share) < 1 else 0}f}%"


def hertz(value: float, beside: float | None = None) -> str:
    """To the millihertz, or in mHz if it is small. It never reads the same as a limit `beside` it."""
    if not math.isfinite(value):
        return "-"
    if beside is None and 0 < abs(value) < 0.01:
        return f"{millihertz(value)} mHz"
    decimals = 3
    while beside not in (None, value) and decimals < 12 and round(abs(value), decimals) == abs(beside or 0):
        decimals += 1
    return f"{fixed(value, decimals)} Hz"


def millihertz(value_hz: float) -> str:
    """A small difference, in mHz with two digits or more. Rounding error is 0."""
    value = 1e3 * value_hz
    if not math.isfinite(value) or abs(value) >= 10:
        return fixed(value, 0)
    return f"{round(value, 3) + 0.0:.2g}"
