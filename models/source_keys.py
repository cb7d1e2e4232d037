"""The keys of a source as `--set` reaches them, whether the case lists the source or imports it."""

from collections.abc import Iterable

from .build import imported_grid
from .network.overrides import settle
from .schema.case import Case
from .schema.sources import Source
from .toml_text import setting


def sources_in_service(case: Case) -> list[Source]:
    """The imported sources and the case's own, with those that only inject power."""
    settled, _ = settle(imported_grid(case).source, case.source, case.network.defaults)
    return [each.source for each in settled]


def entries_for(case: Case, names: Iterable[str]) -> tuple[list[str], dict[str, str]]:
    """The change that gives each of these sources a [[source]] entry, if any lacks one, and its key there."""
    own, wanted = [source.name for source in case.source], list(dict.fromkeys(names))
    added = [name for name in wanted if name not in own]
    listed, changes = own + added, []
    if added:
        entries = [each.model_dump(by_alias=True, exclude_unset=True, mode="json") for each in case.source]
        changes.append(setting("source", entries + [{"name": name} for name in added]))
    return changes, {name: f"source.{entry_key(listed, listed.index(name))}" for name in wanted}


def entry_key(names: list[str], place: int) -> str:
    """What picks one entry of a list in a dotted key: its name where that can stand there, or its number."""
    name, number = names[place], str(place + 1)
    if name and "." not in name and "=" not in name and names.index(name) == place:
        return name
    # A name goes before a number that reads the same.
    while number in names:
        number = f"0{number}"
    return number
