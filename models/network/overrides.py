"""The sources of a study: those of the imported grid as the case changes them, and the case's own."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, suggest
from ..schema.elements import ACTIVE, REACTIVE
from ..schema.sources import (
    ANGLE,
    DAMPING,
    DYNAMICS,
    FOREIGN,
    NEEDED,
    REACTANCE,
    RESISTANCE,
    Defaults,
    Source,
)
from .units import listed

_DEFAULTS = {
    "h_s": "an inertia constant of {:g} s",
    "droop_percent": "a droop of {:g}%",
    "filter_s": "a power filter of {:g} s",
    "x_percent": "a reactance of {:g}%",
}


@dataclass(frozen=True)
class Settled:
    """A source in service with all its keys. `from_file` holds those that the imported grid set."""

    source: Source
    from_file: frozenset[str] = frozenset()
    default_reactance: bool = False

    @property
    def place(self) -> str:
        """How an error names it."""
        return f'source "{self.source.name}"'


def settle(
    imported: tuple[Source, ...], own: tuple[Source, ...], defaults: Defaults
) -> tuple[list[Settled], list[str]]:
    """The sources in service, the file's first, and the assumptions made to complete them."""
    changes = {source.name: source for source in own}
    new_slack = any(source.slack and source.in_service for source in own)
    assumed: dict[str, list[str]] = defaultdict(list)
    settled = []
    for source in imported:
        change = changes.pop(source.name, None)
        keys = _keys(source)
        if new_slack and source.slack:
            keys = {key: value for key, value in keys.items() if key not in ("slack", *ANGLE)}
        changed = _keys(change) if change else {}
        if changed.get("in_service", source.in_service):
            settled.append(_merged(keys, changed, defaults, assumed))
    for source in changes.values():
        if lack := source.lack():
            known = suggest(source.name, [source.name for source in imported])
            mend = f". To change an imported source, use its name: {known}" if imported else ""
            raise InputError(f'source "{source.name}": {lack}{mend}')
        if not source.in_service:
            continue
        # Holding an angle of 0 in someone else's solved grid would force a large and arbitrary flow.
        if imported and not (source.slack or source.given(*ACTIVE, *ANGLE)):
            source = source.model_copy(update={"p_pu": 0.0})
            assumed["These added sources have no scheduled power, and start at zero"].append(source.name)
        follows = source.kind == "injection" or (imported and source.given(*ACTIVE))
        if follows and not (source.slack or source.given("voltage_pu", *REACTIVE)):
            source = source.model_copy(update={"q_pu": 0.0})
        settled.append(Settled(source))
    return settled, [f"{sentence}: {listed(names)}." for sentence, names in assumed.items()]


def _keys(source: Source) -> dict[str, Any]:
    return {key: getattr(source, key) for key in source.given(*source.model_fields_set)}


def _merged(
    keys: dict[str, Any], changed: dict[str, Any], defaults: Defaults, assumed: dict[str, list[str]]
) -> Settled:
    name, kind = keys["name"], changed.get("kind", keys.get("kind"))
    if kind is None or "bus" not in keys:
        raise InputError(f'source "{name}": the imported grid must give its bus and its kind')
    had_dynamics = not keys.keys().isdisjoint(DYNAMICS)
    dropped = {key for forms in Source.FORMS if not changed.keys().isdisjoint(forms) for key in forms}
    if "governor_s" not in changed and not changed.keys().isdisjoint(DAMPING):
        dropped.update(DAMPING)
    if kind != keys.get("kind"):
        dropped.update(DYNAMICS, FOREIGN[kind])
    if changed.get("slack"):
        dropped.update(REACTIVE)
    if changed.get("slack") is False:
        dropped.update(ANGLE)
    kept = {key: value for key, value in keys.items() if key not in dropped and key not in changed}
    merged = kept | changed
    if kept.get("slack") and not changed.keys().isdisjoint(ACTIVE):
        raise InputError(
            f'source "{name}": it balances the power flow, so its power cannot be scheduled; '
            "set slack = true on another source"
        )
    wanted = [forms for forms in NEEDED[kind] if merged.keys().isdisjoint(forms)]
    if kind == "injection" and wanted:
        raise InputError(f'source "{name}": kind "injection" needs its power; add p_kw, p_mw or p_pu')
    if kind in ("generator", "inverter"):
        if not had_dynamics and merged.keys().isdisjoint((*RESISTANCE, *REACTANCE)):
            wanted.append(REACTANCE)
        for forms in wanted:
            key = forms[-1]
            merged[key] = getattr(defaults, f"{kind}_{key}")
            value = _DEFAULTS[key].format(merged[key])
            assumed[f"For want of data, these {kind}s take {value} (network.defaults)"].append(name)
    source = Source.model_construct(**merged)
    if misfit := source.misfit():
        raise InputError(f'source "{name}" {misfit}')
    return Settled(source, frozenset(kept), REACTANCE in wanted)
