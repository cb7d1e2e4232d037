"""Designs and proofs kept on disk, so that a study makes each once."""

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
    """The design kept under `key`, or else a new one."""
    return parse_design(cached_text("designs", key, lambda: design_text(make())), "the cache")


@cache
def code_digest() -> str:
    """Text that changes whenever a source file of Hertzguard is replaced or edited."""
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    for package in ("models", "controller", "fmu", "cosim"):
        for file in sorted((Path(__file__).parents[2] / package).rglob("*")):
            if file.suffix in (".py", ".c", ".h"):
                digest.update(file.read_bytes())
    return digest.hexdigest()


def cached_text(kind: str, key: str, make: Callable[[], str]) -> str:
    """The text of this kind that is kept under `key`, or else a new one.

    A file begins with a checksum of its key and content, so a damaged one is made again. It appears by an
    atomic rename, so writers may race. A cache that cannot be written only costs time.
    """

    def checksum(content: bytes) -> bytes:
        return hashlib.sha256(key.encode() + content).hexdigest().encode()

    suffix = f".{kind.removesuffix('s')}"
    name = hashlib.sha256(key.encode()).hexdigest() + suffix
    with suppress(OSError, InputError):
        stated, _, content = (cache_folder(kind) / name).read_bytes().partition(b"\n")
        if stated == checksum(content):
            return content.decode()
    text = make()
    with suppress(OSError, InputError):
        folder = cache_folder(kind)
        with staged_file(folder / name) as staged:
            staged.write_bytes(checksum(text.encode()) + b"\n" + text.encode())
        for old in sorted(folder.glob(f"*{suffix}"), key=lambda file: file.stat().st_mtime)[:-MOST_FILES]:
            old.unlink()
    return text
