"""Writing files so that a failure or an interruption leaves what was there before."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import platformdirs

from .errors import InputError

_Made = TypeVar("_Made")


def cache_folder(kind: str) -> Path:
    """The folder for cached files of one kind. HERTZGUARD_CACHE moves the whole cache."""
    folder = Path(os.environ.get("HERTZGUARD_CACHE") or platformdirs.user_cache_dir("hertzguard")) / kind
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot make the cache folder ({error.strerror}); "
            "set HERTZGUARD_CACHE to a folder that you can write to"
        ) from error
    return folder


def in_own_folder(prefix: str, make: Callable[[Path], _Made]) -> _Made:
    """What `make` gives in a temporary folder, which lasts as long as that object does."""
    folder = Path(tempfile.mkdtemp(prefix=prefix))
    try:
        made = make(folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(made, shutil.rmtree, folder, ignore_errors=True)
    return made


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`. If the work fails, the folders made to hold it go too."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".hertzguard-", dir=folder))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}); choose another folder") from error
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for path in made:
            if any(path.iterdir()):
                break
            path.rmdir()


@contextmanager
def staged_file(target: Path) -> Iterator[Path]:
    """A path to write to, which replaces `target` only when the block ends without an error."""
    if target.is_dir():
        raise InputError(f"{target}: this is a folder; give the name of a file")
    with _scratch_in(target.parent) as scratch:
        yield scratch / target.name
        (scratch / target.name).replace(target)


@contextmanager
def staged_folder(target: Path, outdated: tuple[str, ...] = ()) -> Iterator[Path]:
    """A folder to fill, whose files move into `target` only when the block ends without an error.

    Other files in `target` stay, except those that match a pattern of `outdated`: earlier results that the
    new ones do not replace. An interruption while the files move puts the earlier ones back.
    """
    with _scratch_in(target) as scratch:
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        yield new
        arriving = [path.relative_to(new) for path in sorted(new.rglob("*")) if path.is_file()]
        leaving = {path.relative_to(target) for pattern in outdated for path in target.glob(pattern)}
        moves = [(target / n, old / n) for n in sorted(leaving.union(arriving)) if (target / n).is_file()]
        moves += [(new / name, target / name) for name in arriving]
        begun = []
        try:
            for origin, goal in moves:
                goal.parent.mkdir(parents=True, exist_ok=True)
                begun.append((origin, goal))
                origin.replace(goal)
        except BaseException:
            for origin, goal in reversed(begun):
                if not origin.exists():
                    goal.replace(origin)
            raise
