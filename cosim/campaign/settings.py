"""Changes to a case, written as `--set` takes them."""

from typing import Any

from hertzguard.models.toml_text import WORD, inline

_NOT_TEXT = ("true", "false", "inf", "nan")


def setting(key: str, value: Any) -> str:
    """The text that `parse_change` reads as this key and value. Every number comes back exactly."""
    if value is None or (isinstance(value, str) and WORD.fullmatch(value) and value not in _NOT_TEXT):
        return f"{key}={value or ''}"
    return f"{key}={inline(value)}"
