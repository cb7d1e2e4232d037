"""What a study was made from: its files with their hashes, and what was changed since they were read."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hertzguard.models.build import network_files
from hertzguard.models.casefile import case_path, load_case
from hertzguard.models.devices.library import LOADED_FILES
from hertzguard.models.errors import InputError
from hertzguard.models.schema.case import Case

# These can have thousands of rows, so each counts as one setting.
_TABLES = ("bus", "line", "transformer", "load", "shunt", "network.grid")


@dataclass(frozen=True)
class Provenance:
    """`files` pairs each file's name with its SHA-256. `changes` are the `settings` that the case file lacks.

    Only names are kept: a report is passed on, and the folders of this machine are no part of the study.
    """

    files: tuple[tuple[str, str], ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    changes: dict[str, Any] = field(default_factory=dict)

    @property
    def inputs(self) -> list[dict[str, str]]:
        """The files, as a summary and a page list them."""
        return [{"file": name, "sha256": digest} for name, digest in self.files]


def provenance(case: Case) -> Provenance:
    """Of a case that is about to run."""
    own, found, changes = [], settings(case), {}
    if case.origin != Case.model_fields["origin"].default:
        # The file may have gone since a program loaded the case.
        with suppress(InputError, OSError):
            written, own = settings(load_case(case.origin)), [case_path(case.origin)]
            changes = {key: found.get(key) for key in found | written if found.get(key) != written.get(key)}
    profiles = [event.file for event in case.event if event.kind == "load-profile"]
    paths = [*own, *network_files(case), *profiles, case.design.file, case.plant.file, *LOADED_FILES]
    files = tuple((path.name, _sha256(path)) for path in dict.fromkeys(paths) if path and path.is_file())
    return Provenance(files, found, changes)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def settings(case: Case) -> dict[str, Any]:
    """Every key that has a value, named as for --set. The sources' keys are only those that are given."""
    data = case.model_dump(by_alias=True, exclude_none=True, exclude={"format", "description", "source"})
    data["source"] = [each.model_dump(by_alias=True, exclude_unset=True) for each in case.source]
    return dict(_flat(data, ""))


def _flat(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if key in _TABLES:
        if value:
            digest = hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()
            yield key, f"a table with the hash {digest[:8]}"
    elif isinstance(value, dict):
        for name, entry in value.items():
            yield from _flat(entry, f"{key}.{name}" if key else name)
    elif isinstance(value, list | tuple) and all(isinstance(entry, dict) for entry in value):
        for number, entry in enumerate(value, 1):
            name = entry.pop("name", number) if key == "source" else number
            yield from _flat(entry, f"{key}.{name}")
    elif value is not None:
        yield key, json.loads(json.dumps(value, default=lambda path: path.name))
