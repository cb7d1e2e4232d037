"""Values as TOML, each on one line."""

import json
import re
from collections.abc import Mapping
from typing import Any

WORD = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_NOT_TEXT = ("true", "false", "inf", "nan")


def inline(value: Any) -> str:
    """A TOML value on one line. tomlkit would take longer to write a list of events than it takes to run."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, list | tuple):
        return f"[{','.join(map(inline, value))}]"
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)}={inline(entry)}" for key, entry in value.items() if entry is not None)
        return f"{{{','.join(pairs)}}}"
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")


def setting(key: str, value: Any) -> str:
    """The text that `parse_change` reads as this key and value. Every number comes back exactly."""
    if value is None or (isinstance(value, str) and WORD.fullmatch(value) and value not in _NOT_TEXT):
        return f"{key}={value or ''}"
    return f"{key}={inline(value)}"


def _key(key: str) -> str:
    return key if WORD.fullmatch(key) else inline(key)
