"""The lags and limits that a new case gets where its grid file has none."""

from typing import Any

from .schema.elements import RATING
from .schema.sources import HIGHEST, LOWEST, REACTANCE, Source

GOVERNOR_S, ACTUATOR_S, SENSOR_S = 0.5, 0.02, 0.02
CURRENT_LIMIT_PERCENT = 120
NOTE = f"""
# Real hardware is late and has limits. Where the grid file does not say how, each source has usual values:
# a governor of {GOVERNOR_S:g} s as a diesel set has (a steam or water turbine takes 5 to 10 s), actuators and
# sensors of {SENSOR_S:g} s, and limits from its rating. Put in those of your data sheets.
"""


def usual_keys(source: Source, p_eq_pu: float, base_mva: float | None, *, limited: bool) -> dict[str, Any]:
    """The keys to add to a generator or an inverter. `limited` allows a limit on the current."""
    keys: dict[str, Any] = {"sensor_s": SENSOR_S}
    rated, inverter = source.given(*RATING), source.kind == "inverter"
    if inverter:
        keys["actuator_s"] = ACTUATOR_S
        if limited and rated and source.given(*REACTANCE) and any(getattr(source, key) for key in REACTANCE):
            keys["current_limit_percent"] = CURRENT_LIMIT_PERCENT
    elif source.governor is None:
        keys["governor_s"] = GOVERNOR_S
    if rated:
        form, rating = RATING.index(rated[0]), getattr(source, rated[0])
        rating = int(rating) if float(rating).is_integer() else rating
        output = p_eq_pu * (1, 1000 * (base_mva or 1), base_mva or 1)[form]
        lowest = -rating if inverter else 0
        keys |= {LOWEST[form]: lowest} if not source.given(*LOWEST) and lowest <= output else {}
        keys |= {HIGHEST[form]: rating} if not source.given(*HIGHEST) and output <= rating else {}
    return {key: value for key, value in keys.items() if not source.given(key)}
