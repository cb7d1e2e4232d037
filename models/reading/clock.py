"""The time axis of a profile: numbers in some unit, or dates and times, through zones and clock changes."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Vector
from ..errors import InputError
from .stamps import DAY_S, Stamp, day_number, stamp

HOUR_S = 3600.0
# Seconds since 1970 from 1990 to 2100, and a spreadsheet's days since 1900 over the same years.
_EPOCHS = (6.3e8, 4.1e9)
_SERIALS = (32_874, 73_050)
_SERIAL_OF_1970 = 25_569


@dataclass(frozen=True, eq=False)
class Clock:
    """`seconds` pass evenly. `wall` is what a clock on the wall showed, in s from 1970, where that is known.

    `zoned` says that `seconds` count from 1970 in UTC. A column of numbers has `numbers` as they are written.
    """

    seconds: Vector
    wall: Vector | None = None
    zoned: bool = False
    numbers: Vector | None = None
    note: str = ""

    def rows(self, which: slice) -> "Clock":
        """The clock of some rows."""
        wall, numbers = (None if each is None else each[which] for each in (self.wall, self.numbers))
        return replace(self, seconds=self.seconds[which], wall=wall, numbers=numbers)

    def locate(self, key: str, moment: float | str) -> float:
        """Where among `seconds` the user's `start` or `end` lies. An hour that repeats means the first."""
        if not isinstance(moment, str):
            if self.numbers is None:
                raise InputError(f'the file has timestamps, so write {key} like "2025-06-14 09:30"')
            axis, wanted = self.numbers, moment
        else:
            found = stamp(moment)
            day = day_number(found.date, True) if found and found.date[:4].isdigit() else None
            if found is None or (found.date and day is None):
                raise InputError(f'{key} is "{moment}"; write it like "2025-06-14 09:30"')
            if self.wall is None:
                raise InputError(f"the file has no timestamps, so write {key} as a number of its time column")
            axis, wanted = self.wall, found.seconds + DAY_S * (self.wall[0] // DAY_S if day is None else day)
            if found.offset is not None:
                if not self.zoned:
                    raise InputError(f"{key} has a zone and the file has none; take it out, or set time_zone")
                axis, wanted = self.seconds, wanted - found.offset
        if not axis[0] - 1e-6 <= wanted <= axis.max() + 1e-6:
            first, last = (
                shown(each) if isinstance(moment, str) else f"{each:.12g}" for each in axis[[0, -1]]
            )
            raise InputError(f"{key} is {moment}, but the file runs from {first} to {last}; choose within it")
        after = int(np.argmax(axis >= wanted - 1e-6))
        if axis is self.numbers:
            return float(np.interp(wanted, axis, self.seconds))
        return float(self.seconds[after] - (axis[after] - wanted))


def shown(wall: float) -> str:
    """A time from 1970 as a date and a time of day."""
    return str(np.datetime64(round(wall), "s")).replace("T", " ").removeprefix("1970-01-01 ")


def counted(numbers: Vector, unit_s: float | None, dated: bool, zone: str | None) -> Clock | None:
    """The clock of a column of numbers, whose unit may be unstated. `dated` says it is headed as a date.

    None where they can only be a count from the start in an unstated unit.
    """
    low, high = numbers.min(), numbers.max()
    for unit in (1.0, 1e-3, 1e-6, 1e-9) if unit_s is None else (unit_s,):
        if _EPOCHS[0] <= low * unit and high * unit <= _EPOCHS[1]:
            return _from_utc(numbers * unit, numbers, zone)
    if unit_s in (None, DAY_S) and _SERIALS[0] <= low and high <= _SERIALS[1]:
        # Seconds since midnight are as large, but their steps are round numbers.
        steps = np.diff(numbers) * 1e4
        if dated or unit_s or np.abs(steps - steps.round()).max(initial=0) > 1e-3:
            wall = np.round((numbers - _SERIAL_OF_1970) * DAY_S, 3)
            note = "" if dated or unit_s else "its times are taken as a spreadsheet's days"
            clock = _from_wall(wall, zone)
            return replace(clock, numbers=numbers, note=clock.note or note)
    return None if unit_s is None else Clock(numbers * unit_s, numbers=numbers)


def stamped(stamps: list[Stamp], day_first: bool | None, zone: str | None, near: str | None) -> Clock:
    """The clock of dates and times. `near` is a moment that the user says the file holds."""
    seconds = np.array([each.seconds for each in stamps])
    if not any(each.date for each in stamps):
        # Times of day start again at midnight.
        seconds += DAY_S * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY_S / 2)
        return Clock(seconds, seconds)
    if not all(each.date for each in stamps):
        raise InputError("some times have a date and some have none; write them all one way")
    wall = _dated(stamps, seconds, day_first, near)
    offsets = [each.offset for each in stamps if each.offset is not None]
    if not offsets:
        return _from_wall(wall, zone)
    if len(offsets) < len(stamps):
        raise InputError("some times have a zone and some have none; write them all one way")
    return _from_utc(wall - offsets, None, zone) if zone else Clock(wall - offsets, wall, zoned=True)


def _dated(stamps: list[Stamp], seconds: Vector, day_first: bool | None, near: str | None) -> Vector:
    """The wall clock. Whether 03/04 is in March or April is settled by the other rows, or else refused."""
    if day_first is None and "." in stamps[0].date:
        day_first = True
    readings: list[Vector] = []
    wrong = ""
    for first in (True, False) if day_first is None else (day_first,):
        days = [day_number(each.date, first) for each in stamps]
        if None in days:
            wrong = stamps[days.index(None)].date
        else:
            numbers = np.array(days, dtype=float)
            # Some meters give the midnight that ends a day that day's date.
            ending = (
                (np.diff(numbers, prepend=-np.inf) == 0)
                & (seconds == 0)
                & (np.roll(seconds, 1) >= 22 * HOUR_S)
            )
            readings.append(DAY_S * (numbers + ending) + seconds)
    if not readings:
        raise InputError(f'"{wrong}" is not a date, with day and month in the order of the rest; correct it')
    if len(readings) == 1 or np.array_equal(readings[0], readings[1]):
        return readings[0]
    # Rows that are minutes apart do not leap a month at each midnight.
    readings.sort(key=lambda wall: np.abs(np.diff(wall)).max(initial=0))
    smooth, rough = (np.abs(np.diff(wall)).max(initial=0) for wall in readings)
    if smooth < DAY_S < rough:
        return readings[0]
    if np.ptp(readings[0] - readings[1]) < 1e-3:
        day = day_number(found.date, True) if near and (found := stamp(near)) and found.date else None
        return next((wall for wall in readings if wall[0] // DAY_S == day), readings[0])
    raise InputError(
        f'"{stamps[0].date}" may have its day or its month first; set the event\'s day_first to true or false'
    )


def _from_wall(wall: Vector, zone: str | None) -> Clock:
    """Local time. An hour that repeats in the small hours of spring or autumn is a change of the clocks."""
    steps = np.diff(wall, prepend=-np.inf)
    usual = float(np.median(steps[1:])) if len(wall) > 1 else 0.0
    months = wall.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    back = (
        (steps <= 0) & (np.abs(steps + HOUR_S - usual) <= usual / 2) & ((wall + HOUR_S) % DAY_S <= 5 * HOUR_S)
    )
    back &= np.isin(months, (3, 4, 9, 10, 11))
    if zone is None:
        note = f"the clocks are taken to go back an hour at {shown(wall[back][0])}" if back.any() else ""
        return Clock(wall + HOUR_S * np.cumsum(back), wall, note=note)
    import pandas as pd

    first_time = wall > np.maximum.accumulate(np.concatenate([[-np.inf], wall[:-1]]))
    local = pd.DatetimeIndex(np.floor(wall).astype("datetime64[s]"))
    zoned = local.tz_localize(zone, ambiguous=first_time, nonexistent="NaT")
    if zoned.hasnans:
        raise InputError(
            f"{shown(wall[zoned.isna()][0])} never was in {zone}; correct time_zone, or take it out"
        )
    ahead = (local - zoned.tz_convert(None)).total_seconds().to_numpy()
    return Clock(wall - ahead, wall, zoned=True)


def _from_utc(seconds: Vector, numbers: Vector | None, zone: str | None) -> Clock:
    if zone is None:
        return Clock(seconds, seconds, True, numbers)
    import pandas as pd

    utc = pd.DatetimeIndex(np.floor(seconds).astype("datetime64[s]"))
    ahead = (utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc).total_seconds().to_numpy()
    return Clock(seconds, seconds + ahead, True, numbers)
