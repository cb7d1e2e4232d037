"""The tables of a comparison, with a column for each study."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from ..judging.criteria_text import amounts, power
from ..judging.criterion import Criterion
from .page import Digits, Flag, Table
from .saved_study import SavedStudy, Summary
from .units import PowerUnit, duration, hertz

Studies = Sequence[SavedStudy]

_MOST_SETTINGS = 200
# These describe a case, and change nothing in it.
_WORDS = ("name", "network.assumptions")


def decision(study: SavedStudy) -> str:
    """Its verdict. The first release judged only the band."""
    return study.summary.decision or f"Not judged against criteria. {study.summary.verdict}"


def cautions(studies: Studies) -> list[str]:
    """Each once, after the studies that it is about."""
    about: dict[str, list[str]] = {}
    for study in studies:
        for caution in study.summary.cautions:
            about.setdefault(caution, []).append(study.name)
    return [f"{', '.join(names)}: {caution}" for caution, names in about.items()]


def criteria(studies: Studies) -> Table | None:
    """The worst value of every criterion that any study has, with its limit."""
    judged = [{each.name: each for each in study.summary.criteria} for study in studies]
    rows = []
    for name in dict.fromkeys(name for each in judged for name in each):
        found = [
            (each.get(name), study.summary.base_mva) for each, study in zip(judged, studies, strict=True)
        ]
        limits = {amounts(each, base)[0] for each, base in found if each}
        title = " / ".join(dict.fromkeys(each.title for each, _ in found if each))
        cells = [each and _worst(each, base, len(limits) > 1) for each, base in found]
        rows.append([title, Digits(limits.pop()) if len(limits) == 1 else "differs", *cells])
    note = "Each value is the worst of its run. A dash is a criterion that the study does not have."
    return (
        Table("Criteria", _header(studies, "Criterion", "Limit"), rows, note, units=False) if rows else None
    )


def _worst(criterion: Criterion, base_mva: float | None, with_limit: bool) -> Flag | str:
    limit, worst, _ = (each.replace("-", "−") for each in amounts(criterion, base_mva))
    if criterion.met is None:
        return "not judged"
    return Flag("NOT MET: " * (not criterion.met) + worst + f" of {limit}" * with_limit, criterion.met)


def figures(studies: Studies) -> Table:
    """What else an engineer weighs."""

    def frequency(key: str) -> Callable[[Summary], Any]:
        return lambda each: None if (hz := _extremes(each)[key]) is None else Digits(hertz(hz))

    def load(key: str, sign: str = "±") -> Callable[[Summary], Any]:
        def said(each: Summary) -> str | None:
            pu = getattr(each, key)
            if pu == 0 and key == "breaking_load_pu":
                return "none needed"
            return None if pu is None else sign + PowerUnit(*power(1.0, each.base_mva)).said(pu)

        return said

    cells: dict[str, Callable[[Summary], Any]] = {
        "Ran to its end": lambda each: Flag("yes" if each.completed else "no", each.completed),
        "Stayed in the band": _band,
        "Safety guaranteed": lambda each: each.guaranteed,
        "Nadir": frequency("nadir_hz"),
        "Zenith": frequency("zenith_hz"),
        "Peak set-point": load("peak_p_set_pu", ""),
        "Load proved safe": load("guaranteed_load_pu"),
        "Load that breaks a limit": load("breaking_load_pu"),
        "Barrier": lambda each: each.barrier,
        "Links of the gain": lambda each: each.links,
        "Delay tolerated": _delay,
    }
    rows = [[name, *(cell(study.summary) for study in studies)] for name, cell in cells.items()]
    shown = [row for row in rows if any(cell is not None for cell in row[1:])]
    return Table("Results", _header(studies, "Result"), shown, units=False)


def _band(summary: Summary) -> Flag:
    low, high = summary.band_hz
    left = any(
        (each.nadir_hz or 0) < low or (each.zenith_hz or 0) > high for each in summary.sources.values()
    )
    return Flag("yes" if summary.safe else "no" if left or summary.completed else "not known", summary.safe)


def _delay(summary: Summary) -> str | None:
    if summary.stable_at_any_delay:
        return "any"
    return None if summary.delay_margin_s is None else duration(summary.delay_margin_s)


def _extremes(summary: Summary) -> dict[str, float | None]:
    """A run that stopped early has none to compare."""
    lows, highs = (
        [getattr(each, key) for each in summary.sources.values()] for key in ("nadir_hz", "zenith_hz")
    )
    known = summary.completed and lows and None not in lows + highs
    return {"nadir_hz": min(lows) if known else None, "zenith_hz": max(highs) if known else None}


def _differing(studies: Studies) -> dict[str, list[Any]]:
    known = [study.summary.settings for study in studies if study.summary.settings is not None]
    keys = dict.fromkeys(key for each in known for key in each if key not in _WORDS)
    keys = {key: None for key in keys if any(each.get(key) != known[0].get(key) for each in known)}
    return {key: [(study.summary.settings or {}).get(key) for study in studies] for key in keys}


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def settings(studies: Studies) -> Table | None:
    """The keys in which the cases differ."""
    rows = [
        [key, *("-" if value is None else _text(value) for value in values)]
        for key, values in _differing(studies).items()
    ]
    note = "A dash is a key that is not given."
    if len(rows) > _MOST_SETTINGS:
        note += f" These are the first {_MOST_SETTINGS} of {len(rows):,}; comparison.csv has all."
    header = _header(studies, "Key")
    table = Table("Settings that differ", header, rows[:_MOST_SETTINGS], note, len(header), units=False)
    return table if rows else None


def inputs(studies: Studies) -> Table:
    """The version that made each study, and how its files' hashes begin."""
    hashes = [{each.file: each.sha256[:12] for each in study.summary.inputs} for study in studies]
    rows = [
        [file, *(each.get(file, "-") for each in hashes)] for file in {k: 0 for each in hashes for k in each}
    ]
    version = ["Hertzguard", *(study.summary.hertzguard for study in studies)]
    note = "The start of each file's SHA-256. A study's own report has the whole of it."
    header = _header(studies, "Input")
    return Table("Made from", header, [version, *rows], note, len(header), units=False)


def records(studies: Studies) -> list[dict[str, Any]]:
    """One for each study, all with the same keys, in the units of summary.json."""
    kept = ["case", "passed", "safe", "guaranteed", "completed", "barrier", "base_mva", "peak_p_set_pu"]
    kept += ["guaranteed_load_pu", "breaking_load_pu", "links", "delay_margin_s"]
    names = dict.fromkeys(each.name for study in studies for each in study.summary.criteria)
    differing, found = _differing(studies), []
    for place, study in enumerate(studies):
        record = {"study": study.name, **{key: getattr(study.summary, key) for key in kept}}
        judged = {each.name: each for each in study.summary.criteria}
        record |= _extremes(study.summary)
        record |= {
            f"{key}[{name}]": getattr(judged.get(name), key, None)
            for name in names
            for key in ("met", "worst")
        }
        values = {key: each[place] for key, each in differing.items()}
        record |= {
            key: _text(each) if isinstance(each, list | dict) else each for key, each in values.items()
        }
        found.append(record)
    return found


def _header(studies: Studies, *first: str) -> list[str]:
    return [*first, *(study.name for study in studies)]
