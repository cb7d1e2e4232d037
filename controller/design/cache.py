"""Designs kept on disk, so that a study is designed once."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import ArrayLike

from hertzguard.models.errors import InputError
from hertzguard.models.storage import cache_folder, staged_file

from .result import Design
from .saved import design_text, parse_design

MOST_FILES = 500


@cache
def _algorithm() -> bytes:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources + f"{np.__version__} {scipy.__version__}".encode()).digest()


def design_key(settings: str, arrays: Iterable[ArrayLike]) -> str:
    """A name that changes with the settings, the arrays, and the code that designs."""
    digest = hashlib.sha256(_algorithm() + settings.encode())
    for array in map(np.asarray, arrays):
        digest.update(f"{array.shape} {array.dtype}".encode() + array.tobytes())
    return digest.hexdigest()


def cached(key: str, make: Callable[[], Design]) -> Design:
    """The design kept under `key`, or else a new one.

    A file begins with a checksum of its key and content, so a damaged one is made again. It appears by an
    atomic rename, so writers may race. A cache that cannot be written only costs time.
    """

    def checksum(content: bytes) -> bytes:
        return hashlib.sha256(key.encode() + content).hexdigest().encode()

    with suppress(OSError, InputError):
        file = cache_folder("designs") / f"{key}.design"
        stated, _, content = file.read_bytes().partition(b"\n")
        if stated == checksum(content):
            return parse_design(content.decode(), str(file))
    design = make()
    with suppress(OSError, InputError):
        folder, content = cache_folder("designs"), design_text(design).encode()
        with staged_file(folder / f"{key}.design") as staged:
            staged.write_bytes(checksum(content) + b"\n" + content)
        for old in sorted(folder.glob("*.design"), key=lambda file: file.stat().st_mtime)[:-MOST_FILES]:
            old.unlink()
    return design
