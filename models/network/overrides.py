"""The sources of a study: those of the imported grid as the case changes them, and the case's own."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ..devices.declaration import SLOTS, Converter, Machine, Unusable
from ..devices.library import device_named
from ..errors import InputError, suggest
from ..schema.elements import ACTIVE, REACTIVE
from ..schema.sources import (
    ANGLE,
    DAMPING,
    DYNAMICS,
    FOREIGN,
    INERTIA,
    NEEDED,
    OWN_DAMPING,
    REACTANCE,
    RESISTANCE,
    Defaults,
    DeviceTable,
    Source,
)
from .units import listed

FORMING_X_PERCENT = 15.0
# A grid-following inverter has no voltage of its own. In the design model it is a droop source behind this.
FOLLOWING_X_PERCENT = 30.0
_DEFAULTS = {
    "h_s": "an inertia constant of {:g} s",
    "droop_percent": "a droop of {:g}%",
    "filter_s": "a power filter of {:g} s",
    "x_percent": "a reactance of {:g}%",
}


@dataclass(frozen=True)
class Settled:
    """A source in service with all its keys. `from_file` holds those that the imported grid set.

    A device is there as "governor" if its whole table is the file's, and each of its keys as "governor.R".
    `displaced` names the file's governor, where the case has put a plain lag in its place.
    """

    source: Source
    from_file: frozenset[str] = frozenset()
    default_reactance: bool = False
    default_droop: bool = False
    displaced: str | None = None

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
        keys = _keys(source)
        settled.append(Settled(source.model_copy(update=_from_tables(keys, keys))))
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
    if changed.keys().isdisjoint(("governor_s", "governor")) and not changed.keys().isdisjoint(DAMPING):
        dropped.update(DAMPING)
    if kind != keys.get("kind"):
        dropped.update(DYNAMICS, FOREIGN[kind], ["converter"])
    if changed.get("slack"):
        dropped.update(REACTIVE)
    if changed.get("slack") is False:
        dropped.update(ANGLE)
    kept = {key: value for key, value in keys.items() if key not in dropped and key not in changed}
    merged, from_file = kept | changed, set(kept)
    for slot in SLOTS:
        table, change = keys.get(slot), changed.get(slot)
        if table and (
            slot in kept or (change and str(change.model or table.model).upper() == table.model.upper())
        ):
            own = _parameters(name, table.model, slot, change.numbers if change else {})
            merged[slot] = DeviceTable(model=table.model, **(table.numbers | own))
            from_file.update(f"{slot}.{key}" for key in table.numbers.keys() - own.keys())
    for key, number in _from_tables(merged, changed).items():
        alike = next(forms for forms in Source.FORMS if key in forms)
        merged = {other: each for other, each in merged.items() if other not in alike} | {key: number}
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
    displaced = keys["governor"].model if "governor" in keys and "governor_s" in changed else None
    return Settled(source, frozenset(from_file), REACTANCE in wanted, DAMPING in wanted, displaced)


def _parameters(name: str, model: str, slot: str, numbers: dict[str, float]) -> dict[str, float]:
    """The numbers under the names that the device gives them."""
    try:
        return {device_named(model, slot).key(word): value for word, value in numbers.items()}
    except Unusable as fault:
        raise InputError(f'source "{name}": {fault}') from None


def _from_tables(keys: dict[str, Any], own: dict[str, Any]) -> dict[str, float]:
    """The keys of the swing model that the case's `own` device tables give, or leave to a default."""
    found: dict[str, float] = {}
    for slot in (slot for slot in SLOTS if slot in own and (keys[slot].model is None or keys[slot].fitted)):
        if keys[slot].model is None:
            raise InputError(f'source "{keys["name"]}": {slot}.model is missing; add it')
        try:
            device = device_named(keys[slot].model, slot)(keys[slot].numbers)
        except Unusable as fault:
            raise InputError(f'source "{keys["name"]}": {fault}') from None
        if isinstance(device, Converter) and keys["kind"] == "inverter" and keys.keys().isdisjoint(REACTANCE):
            found["x_percent"] = FORMING_X_PERCENT if device.forms else FOLLOWING_X_PERCENT
        if isinstance(device, Machine):
            stated = set(map(device.key, own[slot].numbers))
            given = [("H", "h_s", INERTIA, device.H), ("D", "machine_damping", OWN_DAMPING, device.D)]
            if reactances := device.reactances():
                given.append(("Xdp", "x_percent", REACTANCE, 100 * reactances[1]))
            for parameter, key, forms, value in given:
                if parameter in stated and (both := [form for form in forms if form in own]):
                    raise InputError(
                        f'source "{keys["name"]}" has both {both[0]} and machine.{parameter}; keep one'
                    )
                if parameter in stated or keys.keys().isdisjoint(forms):
                    found[key] = float(value)
    return found
