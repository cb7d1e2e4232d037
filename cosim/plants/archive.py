"""Unpacking an FMU that someone else made, and reading its description."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.parsers import expat

import fmpy

from hertzguard.models.errors import InputError

MOST_BYTES = 4_000_000_000
MOST_FILES = 100_000
MOST_DESCRIPTION_BYTES = 200_000_000
# Code and XML shrink 3 to 30 times. Small archives may shrink as they like.
MOST_SHRINKING = 200
ALWAYS_ALLOWED_BYTES = 50_000_000
DESCRIPTION = "modelDescription.xml"
_AGAIN = "export the FMU again"


def unpack(path: Path, folder: Path, place: str) -> None:
    """Unpack the archive into an empty folder. `place` begins each error message."""
    if not path.is_file():
        raise InputError(f"{place}: there is no such file; the path is relative to the case file")
    try:
        with zipfile.ZipFile(path) as archive:
            for name, entry in _checked_entries(archive, path.stat().st_size, place).items():
                target = folder / name
                target.parent.mkdir(parents=True, exist_ok=True)
                # zipfile stops at the declared size, so the sizes checked above hold.
                with archive.open(entry) as packed, target.open("xb") as unpacked:
                    while chunk := packed.read(1 << 20):
                        unpacked.write(chunk)
                if entry.external_attr >> 16 & 0o100:
                    target.chmod(0o700)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError) as error:
        raise InputError(f"{place}: this is not a whole zip archive ({error}); {_AGAIN}") from error
    except OSError as error:
        raise InputError(
            f"{place}: cannot unpack it ({error.strerror}); check the file and the free disk space"
        ) from error


def _checked_entries(archive: zipfile.ZipFile, packed_bytes: int, place: str) -> dict[str, zipfile.ZipInfo]:
    entries = archive.infolist()
    if len(entries) > MOST_FILES:
        raise InputError(f"{place}: it holds {len(entries):,} files; the limit is {MOST_FILES:,}")
    size = sum(entry.file_size for entry in entries)
    limit = min(MOST_BYTES, max(ALWAYS_ALLOWED_BYTES, MOST_SHRINKING * packed_bytes))
    if size > limit:
        raise InputError(
            f"{place}: it would unpack to {size / 1e6:,.0f} MB; "
            f"the limit for an archive of its size is {limit / 1e6:,.0f} MB"
        )
    files = {}
    for entry in entries:
        # Some Windows tools write backslashes.
        name = entry.filename.replace("\\", "/")
        steps = [step for step in name.split("/") if step not in ("", ".")]
        if name.startswith("/") or ":" in name or any(not step.strip(". ") for step in steps):
            raise InputError(f"{place}: its entry {name!r} leads out of the archive; do not use this FMU")
        if name.endswith("/"):
            continue
        if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{place}: its entry {name!r} is encrypted, or not packed by deflate; {_AGAIN}")
        files["/".join(steps)] = entry
    if DESCRIPTION not in files:
        raise InputError(f"{place}: it has no {DESCRIPTION} at its top, so it is not an FMU; {_AGAIN}")
    if files[DESCRIPTION].file_size > MOST_DESCRIPTION_BYTES:
        raise InputError(
            f"{place}: its {DESCRIPTION} is over the limit of {MOST_DESCRIPTION_BYTES / 1e6:g} MB"
        )
    return files


def read_description(folder: Path, place: str) -> Any:
    """fmpy's description of an unpacked FMU, which must offer co-simulation or model exchange."""

    def refuse_doctype(*_: object) -> None:
        raise ValueError("it has a DOCTYPE, which FMI does not use")

    try:
        # Entities could read other files or fill the memory.
        scanner = expat.ParserCreate()
        scanner.StartDoctypeDeclHandler = refuse_doctype
        with (folder / DESCRIPTION).open("rb") as file:
            scanner.ParseFile(file)
        # Working FMUs often break the schema in small ways, and fmpy raises bare Exception for the rest.
        description = fmpy.read_model_description(str(folder / DESCRIPTION), validate=False)
    except Exception as error:
        raise InputError(f"{place}: cannot read its {DESCRIPTION} ({error}); {_AGAIN}") from error
    if description.fmiVersion == "1.0":
        raise InputError(f"{place}: it is an FMI 1 FMU; export it for FMI 2 or 3")
    offered = [each for each in (description.coSimulation, description.modelExchange) if each]
    if not offered:
        raise InputError(f"{place}: it offers neither co-simulation nor model exchange; export it for one")
    for identifier in (each.modelIdentifier or "" for each in offered):
        if not re.fullmatch(r"\w[\w.-]*", identifier) or description.guid is None:
            raise InputError(
                f"{place}: its modelIdentifier {identifier!r} or its GUID is not valid; {_AGAIN}"
            )
    return description


def find_library(folder: Path, description: Any, identifier: str, place: str) -> Path:
    """The FMU's binary for this platform."""
    # FMI 2 has short names, such as linux64, and since 2.0.5 the names of FMI 3 as well.
    hosts = [fmpy.platform_tuple, fmpy.platform][: 2 if description.fmiVersion == "2.0" else 1]
    for host in hosts:
        library: Path = folder / "binaries" / host / f"{identifier}{fmpy.sharedLibraryExtension}"
        if library.is_file():
            return library
    offered = sorted({path.parent.name for path in folder.glob(f"binaries/*/{identifier}.*")})
    raise InputError(
        f"{place}: it has no binary for this platform (it has {', '.join(offered) or 'none'}); "
        f"export it for {hosts[-1]}"
    )
