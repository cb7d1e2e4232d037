"""From a blueprint to the files of an FMU."""

import io
import struct
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from hertzguard.models.grid import Grid

from .cdata import fingerprint, integers
from .compiler import PLATFORMS, Platform, cached_files, core_key, host_platform, shared_library
from .description import build_description, fmi2_description, fmi3_description
from .detailed_plant import detail_equations
from .documentation import documentation_files
from .equations import EQUATIONS_FILE
from .plant import PARAMETERS, plant_blueprint, plant_data
from .sources import CASE_FILE, case_source, core_units, with_headers
from .variables import Blueprint, model_identifier

PLANT_IDENTIFIER = model_identifier("plant")


def _binary(blueprint: Blueprint, fmi: int, target: Platform, source: str) -> bytes:
    units = core_units(blueprint.core, fmi)

    def link() -> dict[str, bytes]:
        return {"library": shared_library(blueprint.identifier, units, target, source, blueprint.equations)}

    return (
        cached_files("binaries", core_key(units, target) + source, ["library"], link) / "library"
    ).read_bytes()


def binary_path(identifier: str, fmi: int, target: Platform) -> str:
    """Where a platform's library lies in an FMU."""
    return f"binaries/{target.fmi2_folder if fmi == 2 else target.fmi3_folder}/{identifier}{target.suffix}"


def _universal(libraries: Sequence[bytes]) -> bytes:
    """One macOS library that holds several architectures, each on a boundary of 2**14 bytes."""
    header, body, boundary = struct.pack(">II", 0xCAFEBABE, len(libraries)), b"", 1 << 14
    for library in libraries:
        body += bytes(-len(body) % boundary)
        processor = struct.unpack_from("<II", library, 4)
        header += struct.pack(">5I", *processor, boundary + len(body), len(library), 14)
        body += library
    return header.ljust(boundary, b"\0") + body


def _placed(identifier: str, fmi: int, libraries: Mapping[Platform, bytes]) -> dict[str, bytes]:
    """The libraries by their paths.

    On ARM, many FMI 2 importers look in linux64 or darwin64, which the standard keeps for x86-64. So an ARM
    library goes there too if the place is free, and on macOS it joins the one that is there.
    """
    files = {binary_path(identifier, fmi, target): library for target, library in libraries.items()}
    for system in ("linux", "darwin") if fmi == 2 else ():
        intel, arm = PLATFORMS[system, "x86_64"], PLATFORMS[system, "aarch64"]
        if arm in libraries and intel not in libraries:
            files[binary_path(identifier, fmi, intel)] = libraries[arm]
        elif arm in libraries and system == "darwin":
            files[binary_path(identifier, fmi, intel)] = _universal([libraries[intel], libraries[arm]])
    return files


def fmu_files(blueprint: Blueprint, fmi: int, targets: Iterable[Platform]) -> dict[str, bytes]:
    """Every file of an FMU, by its path inside."""
    units, source = core_units(blueprint.core, fmi), case_source(blueprint)
    generated = {CASE_FILE: source} | ({EQUATIONS_FILE: blueprint.equations} if blueprint.equations else {})
    sources = with_headers(units) | generated
    files = {f"sources/{name}": text.encode() for name, text in sources.items()}
    if fmi == 2:
        files["modelDescription.xml"] = fmi2_description(blueprint, [*units, *generated])
    else:
        files["modelDescription.xml"] = fmi3_description(blueprint)
        files["sources/buildDescription.xml"] = build_description(blueprint, [*units, *generated])
    libraries = {target: _binary(blueprint, fmi, target, source) for target in targets}
    return (
        files | _placed(blueprint.identifier, fmi, libraries) | documentation_files(blueprint, fmi, sources)
    )


def zipped(files: Mapping[str, bytes]) -> bytes:
    """An archive whose bytes depend on nothing but the files."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(files):
            entry = zipfile.ZipInfo(name, date_time=(1980, 1, 1, 0, 0, 0))
            entry.create_system = 3  # Unix, so that the permissions are read
            entry.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, files[name], zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


@cache
def _generator() -> str:
    """The code that turns a grid into files. An upgrade that changes it must not meet an older build."""
    here = Path(__file__).parent
    names = ("build", "cdata", "description", "plant", "sources", "variables", "detailed_plant", "signals")
    return fingerprint({name: integers(np.fromfile(here / f"{name}.py", np.uint8)) for name in names})


def unpacked_plant(grid: Grid) -> Path:
    """The folder of an FMI 2 plant for this machine, from the cache. Do not change it.

    It depends on the network and the devices alone, so that runs from any start and with any M and D share
    it. The caller sets the parameters: theta_start and df_start are 0 in it, and M and D are 1.
    """
    target, units = host_platform(), core_units("detail" if grid.detail else "plant", 2)
    switches = [(switch.label, switch.start) for switch in grid.switches]
    shown = (grid.names, switches, grid.nominal_hz, grid.base_mva)

    def unpack() -> dict[str, bytes]:
        starts = (np.full(grid.size, start) for start in (0.0, 0.0, 1.0, 1.0))
        blueprint = replace(plant_blueprint(grid, dict(zip(PARAMETERS, starts, strict=True))), name="plant")
        library = shared_library(PLANT_IDENTIFIER, units, target, case_source(blueprint), blueprint.equations)
        description = fmi2_description(blueprint, [])
        return _placed(PLANT_IDENTIFIER, 2, {target: library}) | {"modelDescription.xml": description}

    key = f"{core_key(units, target)}{_generator()}{fingerprint(plant_data(grid))}{shown}"
    if detail := grid.detail:
        key += f"{detail_equations(detail)}{detail.states}{detail.relays}{grid.p_eq.tolist()}"
    return cached_files(
        "plants", key, ["modelDescription.xml", binary_path(PLANT_IDENTIFIER, 2, target)], unpack
    )
