"""One number that sets one key of a case, or several in proportion, such as all that make a source's size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hertzguard.models.errors import InputError, suggest
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.elements import ACTIVE, RATING, REACTIVE
from hertzguard.models.schema.sources import HIGHEST, LOWEST, RAMP, Source
from hertzguard.models.source_keys import entries_for, entry_key, sources_in_service
from hertzguard.models.toml_text import setting

from .judging.criteria_text import power

# What is given on a source's own rating follows by itself. These are not, so they are scaled with it.
_GROWING = (*RATING, *HIGHEST, *LOWEST, *RAMP, "energy_kwh", "inertia", "damping")
_SHRINKING = ("droop_hz_per_pu", "r_pu", "x_pu")
_POWERS_PU = ("pu", "p_pu", "p_min_pu", "p_max_pu", "rating_pu", "up_pu", "down_pu", "disturbance_pu")
_UNITS = {
    **{"kw_per_s": "kW/s", "mw_per_s": "MW/s", "pu_per_s": "p.u./s", "hz_per_s": "Hz/s"},
    **{"hz_per_pu": "Hz/p.u.", "ohm_per_km": "Ω/km", "us_per_km": "µS/km", "nf_per_km": "nF/km"},
    **{"kw": "kW", "mw": "MW", "kva": "kVA", "mva": "MVA", "kvar": "kvar", "mvar": "Mvar", "kwh": "kWh"},
    **{"pu": "p.u.", "hz": "Hz", "s": "s", "percent": "%", "ohm": "Ω", "km": "km", "kv": "kV", "rad": "rad"},
}


@dataclass(frozen=True)
class Scale:
    """`key` takes the number, and is `now` in the case. Each of `followers` keeps its ratio to it.

    A follower is its key, its value in the case, and 1, or -1 if it falls as the number rises. Where `key`
    holds a list, `shape` is that list, and the number is its largest entry. `source` is whose size this is,
    and `companions` names the other sources and keys that were asked to follow.
    """

    key: str
    now: float | None
    followers: tuple[tuple[str, float, int], ...] = ()
    shape: tuple[float, ...] = ()
    source: str | None = None
    companions: tuple[str, ...] = ()

    @property
    def keys(self) -> list[str]:
        """All that it sets."""
        return [self.key, *(key for key, _, _ in self.followers)]

    @property
    def subject(self) -> str:
        """What a sentence calls it."""
        return f'"{self.source}"' if self.source else self.key

    @property
    def unit(self) -> str:
        """That of the number, as the key's name tells it."""
        word = "_" + self.key.rpartition(".")[2]
        return next((unit for ending, unit in _UNITS.items() if word.endswith(f"_{ending}")), "")

    def changes(self, value: float) -> list[str]:
        """As `--set` takes them."""
        factor = value / (self.now or 1)
        own = [_tidy(each * factor) for each in self.shape] if self.shape else _tidy(value, 17)
        # At a size of zero, the key itself is refused, with a better message than a division gives.
        scaled = [(key, _tidy(now * factor**sign)) for key, now, sign in self.followers if factor or sign > 0]
        return [setting(*pair) for pair in [(self.key, own), *scaled]]

    def said(self, value: float, base_mva: float | None) -> str:
        """The number with its unit. A power in p.u. is told in kW or MW, where there is a base."""
        unit, word = self.unit, self.key.rpartition(".")[2]
        if word in _POWERS_PU:
            value, unit = power(value, base_mva)
            unit = unit.replace("W", "VA") if word in RATING else unit
        return f"{value + 0.0:,.10g}{'' if unit in ('', '%') else ' '}{unit}"


def _tidy(value: float, digits: int = 6) -> float:
    short = float(f"{value:.{digits}g}")
    return int(short) if short.is_integer() and abs(short) < 1e15 else short


def size_of(source: Source, entry: str) -> Scale | None:
    """A larger or smaller source of the same make. `entry` is its key, as in "source.2".

    The power of a source that only injects it grows too. Any other keeps its schedule.
    """
    growing = source.given(*_GROWING)
    if source.kind == "injection":
        growing = source.given(*RATING, *ACTIVE, *REACTIVE) + [key for key in growing if key not in RATING]
    if not growing or growing[0] not in (*RATING, *HIGHEST, *ACTIVE) or not getattr(source, growing[0]):
        return None
    signed = [(key, 1) for key in growing[1:]] + [(key, -1) for key in source.given(*_SHRINKING)]
    followers = [(f"{entry}.{key}", value, sign) for key, sign in signed if (value := getattr(source, key))]
    return Scale(f"{entry}.{growing[0]}", getattr(source, growing[0]), tuple(followers), source=source.name)


def named_scales(case: Case, groups: Sequence[str | Sequence[str]]) -> tuple[list[str], list[Scale]]:
    """A scale for each group of keys or sources' names, and the changes that must come before theirs.

    A group is a list, or text with commas between. Its first takes the number.
    """
    sources = {source.name: source for source in sources_in_service(case)}
    split = [
        ([group] if group in sources else [word.strip() for word in group.split(",")])
        if isinstance(group, str)
        else list(group)
        for group in groups
    ]
    if not all(words and all(isinstance(word, str) and word for word in words) for words in split):
        raise InputError("vary has an empty name; give a key such as event.1.kw, or the name of a source")
    owners = {word: name for words in split for word in words if (name := _owner(word, sources))}
    before, entries = entries_for(case, owners.values())
    data = case.model_dump(by_alias=True, mode="json")
    # An imported source's own entry has only what the case changes in it.
    names = [source.name for source in case.source]
    names += [name for name in entries if name not in names]
    data["source"] = [sources[n].model_dump(mode="json") if n in sources else {"name": n} for n in names]

    def scales(word: str, leads: bool) -> list[Scale]:
        name = owners.get(word)
        if name is not None and word in (name, f"source.{name}"):
            if size := size_of(sources[name], entries[name]):
                return [size]
            raise InputError(
                f'{case.origin}: source "{name}" has no rating or highest power that could be its size; '
                f"give it one, or vary a key of it, as in {entries[name]}.KEY"
            )
        if "." not in word and word not in data:
            raise InputError(
                f'{case.origin}: vary: "{word}" is neither a key, such as event.1.kw, nor a source in '
                f"service; {suggest(word, sources)}"
            )
        key = word if name is None else entries[name] + word.removeprefix(f"source.{name}")
        found = list(_values(data, key.split("."), ""))
        if leads:
            return [_single(case, key, found[0][1] if found else None)]
        return [_single(case, *pair) for pair in found or [(key, None)]]

    joined = [_joined(case, [s for n, w in enumerate(words) for s in scales(w, not n)]) for words in split]
    return before, joined


def _owner(word: str, sources: dict[str, Source]) -> str | None:
    if word in sources:
        return word
    return max((name for name in sources if f"{word}.".startswith(f"source.{name}.")), key=len, default=None)


def _values(table: Any, words: list[str], key: str) -> Iterator[tuple[str, Any]]:
    """Each value that a dotted key reaches, with the key that reaches it alone."""
    if not words:
        if table is not None:
            yield key[1:], table
    elif isinstance(table, dict):
        yield from _values(table.get(words[0]), words[1:], f"{key}.{words[0]}")
    elif isinstance(table, list) and all(isinstance(entry, dict) for entry in table):
        names = [str(entry.get("name", "")) for entry in table]
        for place, entry in enumerate(table):
            numbered = words[0].isdecimal() and int(words[0]) == place + 1 and words[0] not in names
            if numbered or words[0] in ("*", names[place]):
                yield from _values(entry, words[1:], f"{key}.{entry_key(names, place)}")


def _single(case: Case, key: str, value: Any) -> Scale:
    if isinstance(value, list) and all(type(each) in (int, float) for each in value) and any(value):
        return Scale(key, max(map(abs, value)), shape=tuple(value))
    if value is not None and type(value) not in (int, float):
        raise InputError(
            f"{case.origin}: vary: {key} is not a number; to try each of its values, use campaign.sweep"
        )
    return Scale(key, value)


def _joined(case: Case, scales: list[Scale]) -> Scale:
    first, *others = scales
    if not others:
        return first
    for each in (first, *others):
        if each.now is None or (each is first and not each.now) or (each is not first and each.shape):
            raise InputError(
                f"{case.origin}: vary: keys that are scaled together keep their ratios, so {each.key} needs "
                f"a number in the case{' that is not zero' * (each is first)}; give it one with --set"
            )
    rows = [*first.followers]
    for each in others:
        rows += [(each.key, each.now or 0.0, 1), *each.followers]
    followers = tuple({row[0]: row for row in rows if row[0] != first.key}.values())
    companions = tuple(dict.fromkeys(each.subject for each in others if each.key != first.key))
    return Scale(first.key, first.now, followers, first.shape, first.source, companions)
