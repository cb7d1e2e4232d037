"""Compiling C for any platform with the compiler of the ziglang package, and caching what it makes."""

import hashlib
import importlib.metadata
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hertzguard.models.errors import HertzguardError
from hertzguard.models.storage import cache_folder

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


def cached_folder(kind: str, key: str, fill: Callable[[Path], object]) -> Path:
    """A folder of the cache, which `fill` fills the first time.

    It appears whole, by a rename. Processes that race each make their own, and the first to finish wins.
    """
    folder = cache_folder(kind) / hashlib.sha256(key.encode()).hexdigest()[:32]
    if not folder.is_dir():
        with tempfile.TemporaryDirectory(prefix=".building-", dir=folder.parent) as scratch:
            made = Path(scratch) / "made"
            made.mkdir()
            fill(made)
            try:
                made.rename(folder)
            except OSError:
                if not folder.is_dir():
                    raise
    return folder


def _compile(files: Mapping[str, str], arguments: Iterable[str], target: Platform, output: str) -> bytes:
    """Run the compiler in a scratch folder, with relative names so that no path gets into the output."""
    with tempfile.TemporaryDirectory(prefix=".building-", dir=cache_folder("objects")) as scratch:
        for name, text in files.items():
            Path(scratch, name).write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "ziglang", "cc", "-target", target.target, *_FLAGS, *arguments]
        done = subprocess.run(
            [*command, "-o", output],
            cwd=scratch,
            env={**os.environ, "ZIG_LOCAL_CACHE_DIR": str(Path(scratch, "zig").resolve())},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        if done.returncode:
            message = done.stderr.decode(errors="replace").strip()[-2000:]
            raise HertzguardError(
                f"the C compiler of the ziglang package failed for {target.target}:\n{message}"
            )
        return Path(scratch, output).read_bytes()


@cache
def core_key(units: tuple[str, ...], target: Platform) -> str:
    """A hash of all that decides the machine code of these files."""
    recipe = (importlib.metadata.version("ziglang"), _FLAGS, target, with_headers(units))
    return hashlib.sha256(repr(recipe).encode()).hexdigest()


def shared_library(
    name: str, units: tuple[str, ...], target: Platform, case_source: str | None = None
) -> bytes:
    """The library of these files of the core and of a case's data. The core is compiled only once."""
    files = with_headers(units)

    def compile_core(folder: Path) -> None:
        # As one unit, so that calls between the layers are inlined.
        whole = {**files, "core.c": "".join(f'#include "{unit}"\n' for unit in units)}
        (folder / "core.o").write_bytes(_compile(whole, ["-c", "core.c"], target, "core.o"))

    core = cached_folder("objects", core_key(units, target), compile_core) / "core.o"
    arguments = ["-shared", "-s", str(core.resolve()), "-lm"]
    if case_source is not None:
        files, arguments = {**files, CASE_FILE: case_source}, [CASE_FILE, *arguments]
    return _compile(files, arguments, target, name + target.suffix)
