"""The figures of published standards, as criteria. docs/reference/criteria.md says where each was read."""

from itertools import pairwise

from hertzguard.models.schema.criteria import CriteriaSection, RideThrough

Steps = dict[str, list[tuple[float, float]]]
"""For each kind of level, (level, seconds). Frequencies are deviations on a grid of 60 Hz."""


def _slope(lowest: float, seconds: float, per_pu: float) -> list[tuple[float, float]]:
    """A time that grows evenly with the voltage up to 0.88 p.u., as steps that never allow more than it."""
    levels = [lowest, *(level for level in (0.7, 0.75, 0.8, 0.84, 0.88) if level > lowest)]
    return [(above, round(seconds + per_pu * (below - lowest), 6)) for below, above in pairwise(levels)]


_FREQUENCY_1547: Steps = {"below_hz": [(-3.0, 0), (-1.2, 299)], "above_hz": [(1.8, 0), (1.2, 299)]}
_BRIEF_OVERVOLTAGE = [(1.2, 0), (1.175, 0.2), (1.15, 0.5), (1.1, 1.0)]
_PRESETS: dict[str, tuple[float | None, Steps]] = {
    "ieee1547-cat1": (
        0.5,
        {"below_pu": [(0.5, 0), (0.7, 0.16), *_slope(0.7, 0.7, 4)], "above_pu": _BRIEF_OVERVOLTAGE}
        | _FREQUENCY_1547,
    ),
    "ieee1547-cat2": (
        2.0,
        {
            "below_pu": [(0.3, 0), (0.45, 0.16), (0.65, 0.32), *_slope(0.65, 3, 8.7)],
            "above_pu": _BRIEF_OVERVOLTAGE,
        }
        | _FREQUENCY_1547,
    ),
    "ieee1547-cat3": (
        3.0,
        {"below_pu": [(0.5, 1.0), (0.7, 10), (0.88, 20)], "above_pu": [(1.2, 0.0), (1.1, 12)]}
        | _FREQUENCY_1547,
    ),
    "prc024-west": (
        None,
        {
            "below_pu": [(0.45, 0.15), (0.65, 0.3), (0.75, 2), (0.9, 3)],
            "above_pu": _BRIEF_OVERVOLTAGE,
            "below_hz": [(-3.0, 0), (-2.7, 0.75), (-2.2, 7.5), (-1.6, 30), (-0.6, 180)],
            "above_hz": [(1.7, 0), (1.6, 30), (0.6, 180)],
        },
    ),
}


def with_preset(criteria: CriteriaSection, nominal_hz: float) -> CriteriaSection:
    """The criteria with their preset written out. The case's own RoCoF wins, and its own steps are added."""
    if criteria.preset is None:
        return criteria
    rocof, curves = _PRESETS[criteria.preset]
    steps = [
        RideThrough.model_validate({key: level * (nominal_hz / 60 if "hz" in key else 1), "for_s": seconds})
        for key, curve in curves.items()
        for level, seconds in curve
    ]
    written = {
        "rocof_hz_per_s": criteria.rocof_hz_per_s or rocof,
        "ride_through": (*steps, *criteria.ride_through),
    }
    return criteria.model_copy(update=written)
