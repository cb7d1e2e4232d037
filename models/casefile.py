"""Loading a case from TOML, and changing its keys."""

import copy
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from .errors import InputError, suggest
from .reading.text import read_text
from .schema.case import Case
from .schema.diagnosis import check_key, explain

BUNDLED = Path(__file__).parent / "cases"
MOST_CASE_BYTES = 10_000_000

Changes = Mapping[str, Any] | Iterable[str]
CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]


def bundled_cases() -> list[str]:
    """The names that `load_case` takes in place of a file."""
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def case_path(case: str | os.PathLike[str]) -> Path:
    """The file that a path or a bundled name stands for."""
    path = Path(case)
    if not path.is_file() and str(case) in bundled_cases():
        return BUNDLED / f"{case}.toml"
    if not path.exists():
        raise InputError(
            f"{case}: no such file, and no such bundled case; {suggest(str(case), bundled_cases())}"
        )
    return path


def load_case(case: str | os.PathLike[str] | Mapping[str, Any] = "four-bus", changes: Changes = ()) -> Case:
    """Read and validate a case: a TOML file, a bundled name, or a dictionary laid out like the file.

    `changes` holds `{"section.key": value}`, or texts "section.key=value" as `--set` takes them.
    """
    if isinstance(case, Mapping):
        return _validated(copy.deepcopy(dict(case)), changes, "case", Path())
    path = case_path(case)
    text = read_text(path, MOST_CASE_BYTES)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        mend = (
            ""
            if path.suffix.lower() == ".toml"
            else f"; for a grid file, run: hertzguard init {path} --out case.toml"
        )
        if re.search("hex|escape|backslash", str(error).lower()):
            mend = "; write a Windows path with forward slashes, or in 'single quotes'"
        raise InputError(f"{case}: this is not a valid TOML case file: {error}{mend}") from error
    data.setdefault("name", path.stem)
    return _validated(data, changes, str(case), Path() if path.parent == BUNDLED else path.parent)


def change_case(case: Case, changes: Changes) -> Case:
    """A validated copy of the case with some keys changed. A value of None takes its key out."""
    data = case.model_dump(by_alias=True, exclude_unset=True, mode="json")
    return _validated(data, changes, case.origin, Path())


def given_case(case: CaseLike, changes: Changes = ()) -> Case:
    """The case that a caller means, whether it is loaded already or not."""
    if isinstance(case, Case):
        return change_case(case, changes) if changes else case
    if not isinstance(case, str | os.PathLike | Mapping):
        raise InputError(
            f"case is a {type(case).__name__}; give a Case, a file, a bundled name or a dictionary"
        )
    return load_case(case, changes)


def parse_change(text: str) -> tuple[str, Any]:
    """Split "section.key=value". The value is TOML, or else a bare word; an empty one is None."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set {text}: write it as section.key=value, such as safety.barrier=sine")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value or None


def _validated(data: dict[str, Any], changes: Changes, origin: str, folder: Path) -> Case:
    for key, value in changes.items() if isinstance(changes, Mapping) else map(parse_change, changes):
        try:
            if value is None:
                check_key(key)
            assign(data, key.split("."), _plain(value))
        except InputError as error:
            raise InputError(f"{origin}: cannot set {key}: {error}") from None
    try:
        return Case.model_validate({**data, "origin": origin}, context={"folder": folder})
    except ValidationError as error:
        raise InputError(explain(error, data, origin)) from None


def _plain(value: Any) -> Any:
    """NumPy arrays and numbers as Python's own, and a copy of anything else."""
    return value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)


def assign(table: Any, keys: list[str], value: Any, top: bool = True) -> None:
    """Set the value that a dotted key, split into `keys`, names in a case's data. None takes it out."""
    key, *rest = keys
    if isinstance(table, list):
        if not rest:
            raise InputError("name a key of the entry too, as in source.2.filter_s")
        for entry in _entries(table, key):
            assign(entry, rest, value, top=False)
    elif not isinstance(table, dict):
        raise InputError(f'what comes before "{key}" is a value, which has no keys')
    elif rest:
        field = Case.model_fields.get(key) if top else None
        assign(table.setdefault(key, [] if field and field.default == () else {}), rest, value, top=False)
    elif value is None:
        table.pop(key, None)
    else:
        table[key] = value


def _entries(entries: list[Any], key: str) -> list[Any]:
    """The entries of a [[list]] that a name, a number from 1, or * picks."""
    names = [str(entry.get("name", "")) if isinstance(entry, dict) else "" for entry in entries]
    if key in names:
        return [entries[names.index(key)]]
    if key == "*" and entries:
        return entries
    if key.isdecimal() and 1 <= int(key) <= len(entries):
        return [entries[int(key) - 1]]
    known = [name or str(number) for number, name in enumerate(names, 1)]
    raise InputError(f'the case lists no entry "{key}" there; {suggest(key, known)}')
