"""Dates and times of day, as meters, spreadsheets and pandas write them."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

DAY_S = 86_400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Hours ahead of UTC. Where a name has two meanings, what counts is its hour of difference in summer.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8},
    **{"pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_STAMP = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?: (?P<date> \d{{1,4}} (?P<sign>[-/.]) \d\d? (?P=sign) \d{{1,4}}
        | \d\d?\.? [-/\s]? {_MONTH} [-/\s,]* \d{{2,4}} | {_MONTH} \s \d\d? ,? \s \d{{4}}
        | \d{{4}} [-/\s] {_MONTH} [-/\s] \d\d? | \d{{8}} (?=[t\s]\d\d:?\d\d:?\d\d|t\d|\s\d\d:) )
      | (?P<days>\d+) \s days? )?
    (?: (?:^|[t_,:\s]\s*)
        (?: (?P<hour>\d{{1,4}}) : (?P<minute>\d\d) (?: : (?P<second>\d\d) )?
          | (?<=\d[t\s]) (?P<packed>\d{{6}}|\d{{4}}) )
        (?P<fraction>[.,]\d+)? \s* (?P<half>[ap])? (?(half)\.?m\.?) )?
    \s* (?P<zone>{"|".join(_ZONES)})?
    \s* (?: (?<=[\dcmt\s]) (?P<ahead>[+-]\d\d?) :? (?P<and_minutes>\d\d)? )?""",
    re.VERBOSE | re.ASCII,
)


@dataclass(frozen=True, slots=True)
class Stamp:
    """A date as it is written, which may be empty, the seconds into it, and its zone's lead on UTC."""

    date: str
    seconds: float
    offset: float | None


def stamp(text: str) -> Stamp | None:
    """What a text says of the date and the time, or None if it is neither."""
    match = _STAMP.fullmatch(" ".join(text.lower().split())) if len(text) < 60 else None
    if match is None or not (match["date"] or match["hour"] or match["days"]):
        return None
    packed = match["packed"] or ""
    hour, minute, second = (
        int(match[name] or packed[2 * index : 2 * index + 2] or 0)
        for index, name in enumerate(("hour", "minute", "second"))
    )
    fraction = float("0." + (match["fraction"] or ".0")[1:])
    if match["fraction"] and match["hour"] and not match["second"]:
        # A spreadsheet shows a time with a fraction as minutes and seconds.
        hour, minute, second = 0, hour, minute
    elif minute > 59:
        return None
    if second > 60 or (match["date"] and hour > 24) or (match["half"] and hour > 12):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    offset = 3600.0 * _ZONES[match["zone"]] if match["zone"] else None
    if match["ahead"]:
        minutes = 60 * abs(int(match["ahead"])) + int(match["and_minutes"] or 0)
        offset = (-60.0 if match["ahead"][0] == "-" else 60.0) * minutes
    seconds = DAY_S * int(match["days"] or 0) + 3600 * hour + 60 * minute + second + fraction
    return Stamp(match["date"] or "", seconds, offset)


@lru_cache(maxsize=4096)
def day_number(text: str, day_first: bool) -> int | None:
    """The days from 1970 to a stamp's date, or None if there is no such date."""
    parts = re.findall(r"\d+|[a-z]+", text)
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[1].isalpha() or (day_first and not parts[0].isalpha()):
        day, month, year = parts
    else:
        month, day, year = parts
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    try:
        return (date(int(year) + 2000 * (len(year) <= 2), number, int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None
