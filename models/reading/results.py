"""Reading back the JSON that a study, a campaign or a sizing wrote."""

import json
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import read_text

_MOST_BYTES = 100_000_000


def read_json(path: Path, mend: str) -> Any:
    """The file's content. `mend` says how to get a sound one."""
    text = read_text(path, _MOST_BYTES)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON ({error}); {mend}") from None


def require_format(path: Path, found: Any, known: int) -> None:
    """Refuse a format that this release does not read."""
    if found != known:
        raise InputError(
            f"{path}: format is {found!r:.40}; this release reads format {known}, "
            "and later ones need an upgrade"
        )
