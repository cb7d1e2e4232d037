"""Compiling C for any platform with the compiler of the ziglang package, and caching what it makes."""

import hashlib
import importlib.metadata
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from importlib import resources
from pathlib import Path

from hertzguard.models.errors import HertzguardError
from hertzguard.models.storage import cache_folder

from .equations import EQUATIONS_FILE
from .sources import CASE_FILE, with_headers


@dataclass(frozen=True)
class Platform:
    """A target of the compiler, with its folder under binaries/ in each FMI version."""

    target: str
    fmi2_folder: str
    fmi3_folder: str
    suffix: str


# FMI 2 has no names for the ARM platforms, so they take FMI 3's, as FMI 2.0.5 allows.
PLATFORMS = {
    ("linux", "x86_64"): Platform("x86_64-linux-gnu.2.17", "linux64", "x86_64-linux", ".so"),
    ("linux", "aarch64"): Platform("aarch64-linux-gnu.2.17", "aarch64-linux", "aarch64-linux", ".so"),
    ("win32", "x86_64"): Platform("x86_64-windows-gnu", "win64", "x86_64-windows", ".dll"),
    ("darwin", "x86_64"): Platform("x86_64-macos.11.0", "darwin64", "x86_64-darwin", ".dylib"),
    ("darwin", "aarch64"): Platform("aarch64-macos.11.0", "aarch64-darwin", "aarch64-darwin", ".dylib"),
}
# Without fused multiply-adds every platform rounds alike.
_FLAGS = ("-std=c99", "-O2", "-g0", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden")


def host_platform() -> Platform:
    """The platform that this Python runs on."""
    machine = platform.machine().lower()
    key = (sys.platform, {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine))
    if key not in PLATFORMS:
        raise HertzguardError(
            f"FMUs cannot be built for {sys.platform} on {machine}; use Linux or macOS on x86-64 or arm64, "
            "or Windows on x86-64"
        )
    return PLATFORMS[key]


def cached_files(kind: str, key: str, names: Sequence[str], make: Callable[[], Mapping[str, bytes]]) -> Path:
    """A folder of the cache with the files that `make` gives. It is called only if one of `names` is missing.

    Each file appears whole, by a rename. Processes that race make the same bytes, so either may win.
    """
    folder = cache_folder(kind) / hashlib.sha256(key.encode()).hexdigest()[:32]
    if all((folder / name).is_file() for name in names):
        return folder
    files = make()
    with _scratch() as scratch:
        for name, content in files.items():
            (scratch / "file").write_bytes(content)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            try:
                (scratch / "file").replace(folder / name)
            except OSError:
                # Windows refuses to replace a library that the winner of a race has loaded.
                if not (folder / name).is_file():
                    raise
    return folder


@contextmanager
def _scratch() -> Iterator[Path]:
    """A folder for work under way, on the same disk as the cache."""
    parent = cache_folder("objects").resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".building-", dir=parent) as scratch:
            yield Path(scratch)
    except OSError as error:
        raise HertzguardError(
            f"{parent.parent}: cannot build there ({error}); "
            "set HERTZGUARD_CACHE to a folder that you can write to"
        ) from error


def _compile(files: Mapping[str, str], arguments: Iterable[str], target: Platform, output: str) -> bytes:
    """Run the compiler in a scratch folder, with relative names so that no path gets into the output."""
    zig = str(resources.files("ziglang") / "zig")
    with _scratch() as scratch:
        for name, text in files.items():
            (scratch / name).write_text(text, encoding="utf-8")
        run = partial(
            subprocess.run,
            [zig, "cc", "-target", target.target, *_FLAGS, *arguments, "-o", output],
            cwd=scratch,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
        environment = {**os.environ, "ZIG_LOCAL_CACHE_DIR": str(scratch / "zig")}
        done = run(env=environment)
        if done.returncode:
            # The compiler keeps each platform's C library under the home folder, which may be read-only.
            done = run(env={**environment, "ZIG_GLOBAL_CACHE_DIR": str(cache_folder("zig").resolve())})
        if done.returncode:
            message = done.stderr.strip()[-2000:]
            raise HertzguardError(
                f"the C compiler of the ziglang package failed for {target.target}:\n{message}"
            )
        return (scratch / output).read_bytes()


@cache
def core_key(units: tuple[str, ...], target: Platform) -> str:
    """A hash of all that decides the machine code of these files."""
    recipe = (importlib.metadata.version("ziglang"), _FLAGS, target, with_headers(units))
    return hashlib.sha256(repr(recipe).encode()).hexdigest()


def shared_library(
    name: str, units: tuple[str, ...], target: Platform, case_source: str | None = None, equations: str = ""
) -> bytes:
    """The library of these files of the core, of a case's data and of its units' equations.

    The core is compiled only once, and so are equations that have the same blocks.
    """
    files = with_headers(units)

    def compile_core() -> dict[str, bytes]:
        # As one unit, so that calls between the layers are inlined.
        whole = {**files, "core.c": "".join(f'#include "{unit}"\n' for unit in units)}
        return {"core.o": _compile(whole, ["-c", "core.c"], target, "core.o")}

    core = cached_files("objects", core_key(units, target), ["core.o"], compile_core) / "core.o"
    arguments = ["-shared", "-s", str(core.resolve()), "-lm"]
    if equations:

        def compile_equations() -> dict[str, bytes]:
            whole = {**files, EQUATIONS_FILE: equations}
            return {"equations.o": _compile(whole, ["-c", EQUATIONS_FILE], target, "equations.o")}

        folder = cached_files(
            "objects", core_key(("units.h",), target) + equations, ["equations.o"], compile_equations
        )
        arguments.insert(2, str(folder.resolve() / "equations.o"))
    if case_source is not None:
        files, arguments = {**files, CASE_FILE: case_source}, [CASE_FILE, *arguments]
    return _compile(files, arguments, target, name + target.suffix)
