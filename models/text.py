"""Reading a text file, however it was saved."""

from pathlib import Path

from .errors import InputError


def read_text(path: Path, most_bytes: int) -> str:
    """The text of a user's file, with "\\n" for every line ending."""
    try:
        if path.stat().st_size > most_bytes:
            raise InputError(f"{path}: the file is larger than the limit of {most_bytes / 1e6:g} MB")
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from error
