"""Reading a text file, however it was saved."""

import codecs
import re
import stat
from pathlib import Path

from ..errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """The content of a user's file, which is refused unread if it is larger than `most_bytes`."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder; give the name of a file")
        if status.st_size <= most_bytes:
            with path.open("rb") as file:
                # A pipe has no size until it is read.
                content = file.read(None if stat.S_ISREG(status.st_mode) else most_bytes + 1)
            if len(content) <= most_bytes:
                return content
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from error
    raise InputError(f"{path}: the file is larger than the limit of {most_bytes / 1e6:g} MB")


def read_text(path: Path, most_bytes: int) -> str:
    """The text of a user's file, with "\\n" for every line ending.

    It may be UTF-8 or UTF-16, with or without a byte-order mark. Anything else is read as Windows-1252,
    which leaves the numbers and keywords of every other code page intact.
    """
    content = read_bytes(path, most_bytes)
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path}: it begins as {encoding.upper()} text, but byte {error.start} is not; "
                "save it again as UTF-8"
            ) from error
        try:
            text = content.decode("cp1252")
        except UnicodeDecodeError:
            text = content.decode("latin-1")
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if _CONTROL.search(text):
        raise InputError(f"{path}: this is not a text file; save it as plain text in UTF-8")
    return re.sub("\r+\n|\r", "\n", text)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that goes with each Latin letter.
    start = content[:4000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
