"""What the user asks of a sizing, checked before anything is run."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

from hertzguard.models.build import build_grid
from hertzguard.models.casefile import Changes
from hertzguard.models.errors import InputError
from hertzguard.models.schema.campaign import CampaignSection
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.elements import RATING
from hertzguard.models.schema.sources import HIGHEST, LOWEST, RAMP
from hertzguard.models.toml_text import setting

from ..bisection import round_within
from ..campaign.plan import CaseSource, change_texts, changed_case, nothing_is_drawn, runs_of
from ..campaign.scenarios import default_load
from ..scaling import Scale, named_scales

MOST_POINTS = 200
_POINTS = {1: 9, 2: 5}
# A range whose ends are further apart than this factor is scanned in equal ratios.
_WIDE = 20
_OF_THE_PLANT = ("source", "bus", "line", "transformer", "load", "shunt", "shedding", "network")
_OF_THE_CONTROLLER = (*HIGHEST, *LOWEST, *RAMP)

Range = tuple[str | Sequence[str], float, float]
"""The keys, and the two ends."""


@dataclass(frozen=True)
class Axis:
    """A number that is varied, and the `scan` of it from one end to the other. `whole` is for a count."""

    scale: Scale
    scan: tuple[float, ...]
    whole: bool


@dataclass(frozen=True, eq=False)
class Question:
    """`source` with `changes` gives `case`. A value is tested in a campaign of `runs`, or in one run."""

    source: CaseSource
    changes: list[str]
    case: Case
    base_mva: float | None
    axes: list[Axis]
    runs: int | None
    cautions: list[str]

    def settings(self, values: Sequence[float]) -> list[str]:
        """The changes that give the axes these values."""
        pairs = zip(self.axes, values, strict=True)
        return [change for axis, value in pairs for change in axis.scale.changes(value)]


def ask(
    source: CaseSource, changes: Changes, ranges: Sequence[Range], points: int | None, runs: int | None
) -> Question:
    """Check the case, the keys and the ranges."""
    if len(ranges) not in _POINTS:
        raise InputError(f"vary is given {len(ranges)} times; give it once, or twice for a border")
    if points is not None and (type(points) is not int or not 2 <= points <= MOST_POINTS):
        raise InputError(f"points is {points!r}; it must be a whole number from 2 to {MOST_POINTS}")
    texts = change_texts(changes)
    case = changed_case(source, texts)
    grid = build_grid(case)
    entries, scales = named_scales(case, [keys for keys, _, _ in ranges])
    _check_keys(case, scales)
    texts += entries
    asked = case.campaign.model_copy(update={"confidence": 0.95, "table": "csv"})
    if runs is not None or asked.model_dump() != CampaignSection().model_dump():
        runs = runs_of(case, runs)
        # The default follows the ratings, and a larger battery must not meet a larger load.
        placed = case.campaign.load_buses or case.campaign.load_at_s is not None
        if case.campaign.load_pu is None and (placed or nothing_is_drawn([case], runs)):
            texts.append(setting("campaign.load_pu", default_load(case, grid)))
    axes = [
        _axis(source, texts, scale, start, stop, points or _POINTS[len(ranges)])
        for scale, (_, start, stop) in zip(scales, ranges, strict=True)
    ]
    case = changed_case(source, texts)
    return Question(
        source, texts, case, grid.base_mva, axes, runs, [*_cautions(case, scales), *grid.cautions]
    )


def _check_keys(case: Case, scales: list[Scale]) -> None:
    keys = [key for scale in scales for key in scale.keys]
    for key in keys:
        if keys.count(key) > 1 or key in case.campaign.sweep or key in case.campaign.draw:
            also = "by both ranges" if keys.count(key) > 1 else "here and by [campaign]"
            raise InputError(f"{case.origin}: {key} is varied {also}; keep one of the two")
        if key in ("campaign.runs", "campaign.confidence", "format"):
            raise InputError(f"{case.origin}: vary: {key} is no quantity of the grid or its scenario")
        words = key.split(".")
        if case.plant.file and words[0] in _OF_THE_PLANT and words[-1] not in _OF_THE_CONTROLLER:
            raise InputError(
                f"{case.origin}: vary: {key} would not change your own FMU, so the answer would be false; "
                "vary an event, a set-point limit or the controller, or take plant.file out"
            )


def _axis(source: CaseSource, texts: list[str], scale: Scale, start: float, stop: float, points: int) -> Axis:
    ends = (start, stop)
    if not all(isinstance(end, Real) and math.isfinite(end) for end in ends) or start == stop:
        raise InputError(f"the range of {scale.key} is {start!r} to {stop!r}; give two different numbers")
    scan = _spread(float(start), float(stop), points)
    counts = list(dict.fromkeys(round(value) for value in scan if min(ends) <= round(value) <= max(ends)))

    def takes(value: float) -> bool:
        with suppress(InputError):
            changed_case(source, texts + scale.changes(value))
            return True
        return False

    # A count is a key that takes whole numbers, and no fraction.
    if any(takes(value + 1e-3 * (stop - start) / math.pi) for value in scan[:-1]):
        return Axis(scale, tuple(scan), whole=False)
    if any(map(takes, counts)):
        return Axis(scale, tuple(counts), whole=True)
    # A misspelt key is refused here, once.
    changed_case(source, texts + scale.changes(scan[len(scan) // 2]))
    return Axis(scale, tuple(scan), whole=False)


def _spread(start: float, stop: float, points: int) -> list[float]:
    shares = [step / (points - 1) for step in range(points)]
    if start * stop > 0 and max(start / stop, stop / start) > _WIDE:
        exact = [start * (stop / start) ** share for share in shares]
    else:
        exact = [start * (1 - share) + stop * share for share in shares]
    inner = (
        round_within(value, min(abs(value - before), abs(after - value)) / 8)
        for before, value, after in zip(exact, exact[1:], exact[2:], strict=False)
    )
    return list(dict.fromkeys([start, *inner, stop]))


def _cautions(case: Case, scales: list[Scale]) -> list[str]:
    said = []
    for scale in scales:
        words = scale.key.split(".")
        if words[0] == "source" and words[-1] in RATING and not (scale.followers or scale.source):
            said.append(
                "Only the rating changes: limits in kW and a battery's energy stay as they are. To scale "
                "them too, vary the source's name."
            )
    if case.plant.file and case.plant.check_step:
        said.append("Your FMU is not tried at a finer step here, so repeat the answer in a single run.")
    return said
