"""One criterion of a run, and how the run met it."""

import math
from dataclasses import dataclass, replace

# A value that is held on its limit may pass it by this much, by rounding.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Criterion:
    """`name` is for programs and `title` for people. `limit`, `worst` and `margin` are in `unit`.

    The margin is negative beyond the limit. The worst value was at `place`, in the sampling period that ends
    at `time_s`. `met` is None where the run cannot tell, and `note` then says why.
    """

    name: str
    title: str
    unit: str
    limit: float | None
    worst: float | None
    margin: float | None
    place: str | None
    time_s: float | None
    met: bool | None
    note: str = ""

    def undecided(self, why: str) -> "Criterion":
        """The same, but not known to be met. One that is broken stays so."""
        return replace(self, met=None, note=why) if self.met else self


def measured(
    name: str,
    title: str,
    unit: str,
    limit: float,
    worst: tuple[float, str | None, float | None],
    *,
    floor: bool = False,
    rounding: float = ROUNDING,
) -> Criterion:
    """A `worst` value, with its place and time, against a ceiling or a `floor`. NaN does not meet it."""
    value, place, time = worst
    margin = float(value - limit if floor else limit - value)
    if math.isinf(value) and margin > 0:
        return unmeasured(name, title, unit, limit, "the run has no sample of it")
    met = bool(margin >= -rounding)
    when = None if time is None else round(float(time), 12)
    return Criterion(
        name, title, unit, float(limit), float(value), max(margin, 0.0) if met else margin, place, when, met
    )


def unmeasured(name: str, title: str, unit: str, limit: float | None, why: str) -> Criterion:
    """A criterion that this run cannot judge at all."""
    return Criterion(name, title, unit, limit, None, None, None, None, None, why)


def nearest(criteria: list[Criterion]) -> Criterion:
    """Of some in one unit, the one that decides: broken before undecided, and then by margin."""
    return min(criteria, key=lambda each: ((False, None, True).index(each.met), each.margin or 0.0))
