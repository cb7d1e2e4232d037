"""Criteria in words and in an engineer's units."""

import math
from typing import TYPE_CHECKING

from .criterion import Criterion

if TYPE_CHECKING:
    from .result import Result

HEADER = ("Criterion", "Verdict", "Limit", "Worst", "Margin", "Where", "When")


def power(pu: float, base_mva: float | None) -> tuple[float, str]:
    """A power, and its unit: kW or MW where there is a base."""
    if base_mva is None:
        return pu, "p.u."
    return (pu * base_mva * 1000, "kW") if base_mva < 50 else (pu * base_mva, "MW")


def rounded(value: float, digits: int = 3) -> str:
    """With so many digits, and no exponent at a usual size."""
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}" if math.isfinite(value) else "-"


def amounts(criterion: Criterion, base_mva: float | None) -> tuple[str, str, str]:
    """The limit, the worst value and the margin, with enough digits to tell the first two apart."""
    scale, unit = power(1.0, base_mva) if criterion.name == "power_limits" else (1.0, criterion.unit)
    limit, worst, digits = criterion.limit, criterion.worst, 3
    while digits < 12 and limit is not None and worst is not None and criterion.met is False:
        if rounded(limit * scale, digits) != rounded(worst * scale, digits):
            break
        digits += 1

    def said(value: float | None, places: int) -> str:
        gap = "" if unit in ("", "%") else " "
        return "-" if value is None else f"{rounded(value * scale, places)}{gap}{unit}"

    return (
        said(limit, max(digits, 4)),
        said(0.0 if _nothing(criterion) else worst, digits),
        said(criterion.margin, 3),
    )


def _nothing(criterion: Criterion) -> bool:
    """Whether the worst value is only rounding error, whose place and time say nothing."""
    return criterion.met is not False and criterion.worst is not None and 0 < abs(criterion.worst) < 1e-6


def finding(criterion: Criterion, base_mva: float | None) -> str:
    """What the run did against one criterion, as a clause."""
    title = criterion.title if criterion.name == "rocof" else criterion.title[0].lower() + criterion.title[1:]
    if criterion.met is None:
        return f"{title} cannot be judged, since {criterion.note}"
    limit, worst, _ = amounts(criterion, base_mva)
    where = f" at {criterion.place}" if criterion.place else ""
    when = "" if criterion.time_s is None else f" at {criterion.time_s:.4g} s"
    return f"{title}, with {worst}{where}{when} against a limit of {limit}"


def reason(result: "Result", base_mva: float | None) -> str | None:
    """Why a run did not pass, as a clause: what went wrong first."""
    if result.passed:
        return None
    end_s, first = result.trace.time.max(initial=0), next(iter(result.unmet), None)
    if result.collapse:
        return f"the voltage collapsed at {end_s:g} s"
    if result.diverged:
        return f"the run diverged by {end_s:g} s"
    if first is None or (first.met is None and not result.completed):
        return f"the run failed at {end_s:g} s"
    return ("it fails on " if first.met is False else "") + finding(first, base_mva)


def decision(result: "Result") -> str:
    """Whether the run passed, and if not, the first reason."""
    why = reason(result, result.base_mva)
    if why is None:
        return f"Passed: the run meets all {len(result.criteria)} criteria."
    others = sum(each.met is False for each in result.unmet[1:]) if result.completed else 0
    return f"Not passed: {why.removesuffix('.')}." + (f" It fails on {others} more." if others else "")


def rows(result: "Result") -> list[list[str]]:
    """A row of text for each criterion, under HEADER. Those that are not met come first."""
    words = {True: "met", False: "NOT MET", None: "not judged"}
    return [
        [
            each.title,
            words[each.met],
            *amounts(each, result.base_mva),
            "-" if each.place is None or _nothing(each) else each.place,
            "-" if each.time_s is None or _nothing(each) else f"{each.time_s:.4g} s",
        ]
        for each in (
            *(each for each in result.unmet if each.met is False),
            *(each for met in (None, True) for each in result.criteria if each.met is met),
        )
    ]
