"""The two errors that Hertzguard raises on purpose, and the wording they share."""

import difflib
from collections.abc import Iterable


class HertzguardError(Exception):
    """A failure whose message is written for the user. The command line exits with 1."""


class InputError(HertzguardError, ValueError):
    """Bad input. The message names the place, the cause and the mend. The command line exits with 2."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of an error message about an unknown word: the nearest known words, or else a list of them."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=3, cutoff=0.6)
    if near:
        return "did you mean " + " or ".join(f'"{by_lower[name]}"' for name in near) + "?"
    if not by_lower:
        return "there are none to choose from"
    names = list(by_lower.values())
    return "choose from " + ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
