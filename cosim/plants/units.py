"""The units that an FMU's variables may have, and what turns each into ours."""

import math

from hertzguard.models.grid import Grid

_SPELLINGS = {
    "rad": ("rad", "radian", "radians"),
    "deg": ("deg", "degree", "degrees", "°"),
    "Hz": ("hz", "1/s", "s-1"),
    "rad/s": ("rad/s", "rad.s-1", "rad/sec"),
    "pu": ("pu", "p.u.", "p.u", "1"),
    "W": ("w", "v.a", "va"),
    "kW": ("kw", "kva"),
    "MW": ("mw", "mva"),
}
_UNITS = {"theta": ("rad", "deg"), "df": ("Hz", "rad/s", "pu")}
_POWERS = {"W": 1e-6, "kW": 1e-3, "MW": 1.0}


def units_of(signal: str) -> tuple[str, ...]:
    """The units that a signal may come in. Ours is the first."""
    return ("pu",) if signal == "breaker" else _UNITS.get(signal.partition("_")[0], ("pu", *_POWERS))


def known_unit(signal: str, text: str) -> str | None:
    """Our spelling of a unit, if the signal may come in it."""
    return next((unit for unit in units_of(signal) if text.strip().lower() in _SPELLINGS[unit]), None)


def unit_scale(signal: str, unit: str, grid: Grid) -> float | None:
    """One of a known unit, in ours. None for a power, where the case has no base."""
    if unit in _POWERS:
        return _POWERS[unit] / grid.base_mva if grid.base_mva else None
    if unit == "pu" and signal.startswith("df"):
        return grid.nominal_hz
    return {"deg": math.pi / 180, "rad/s": 1 / math.tau}.get(unit, 1.0)
