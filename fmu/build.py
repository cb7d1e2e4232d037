"""From a blueprint to the files of an FMU."""

import io
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from hertzguard.models.grid import Grid

from .cdata import fingerprint
from .compiler import Platform, cached_folder, core_key, host_platform, shared_library
from .description import build_description, fmi2_description, fmi3_description
from .plant import PARAMETERS, plant_blueprint, plant_data
from .sources import CASE_FILE, case_source, core_units, with_headers
from .variables import Blueprint


def _binary(blueprint: Blueprint, fmi: int, target: Platform, source: str) -> bytes:
    units = core_units(blueprint.part, fmi)

    def link(folder: Path) -> None:
        (folder / "library").write_bytes(shared_library(blueprint.identifier, units, target, source))

    return (cached_folder("binaries", core_key(units, target) + source, link) / "library").read_bytes()


def binary_path(identifier: str, fmi: int, target: Platform) -> str:
    """Where a platform's library lies in an FMU."""
    return f"binaries/{target.fmi2_folder if fmi == 2 else target.fmi3_folder}/{identifier}{target.suffix}"


def fmu_files(blueprint: Blueprint, fmi: int, targets: Iterable[Platform]) -> dict[str, bytes]:
    """Every file of an FMU, by its path inside."""
    units, source = core_units(blueprint.part, fmi), case_source(blueprint)
    sources = {**with_headers(units), CASE_FILE: source}
    files = {f"sources/{name}": text.encode() for name, text in sources.items()}
    if fmi == 2:
        files["modelDescription.xml"] = fmi2_description(blueprint, [*units, CASE_FILE])
    else:
        files["modelDescription.xml"] = fmi3_description(blueprint)
        files["sources/buildDescription.xml"] = build_description(blueprint, [*units, CASE_FILE])
    for target in targets:
        files[binary_path(blueprint.identifier, fmi, target)] = _binary(blueprint, fmi, target, source)
    return files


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
    names = ("build", "cdata", "description", "plant", "sources", "variables")
    return fingerprint({name: np.fromfile(here / f"{name}.py", np.uint8) for name in names})


def unpacked_plant(grid: Grid) -> Path:
    """The folder of an FMI 2 plant for this machine, from the cache. Do not change it.

    It depends on the network alone, so that runs from any start and with any machines share it. The caller
    sets the parameters: theta_start and df_start are 0 in it, and M and D are 1.
    """
    target, units = host_platform(), core_units("plant", 2)
    switches = [(switch.label, switch.start) for switch in grid.switches]
    shown = (grid.names, switches, grid.nominal_hz, grid.base_mva)

    def unpack(folder: Path) -> None:
        starts = (np.full(grid.size, start) for start in (0.0, 0.0, 1.0, 1.0))
        blueprint = replace(plant_blueprint(grid, dict(zip(PARAMETERS, starts, strict=True))), name="plant")
        library = folder / binary_path(blueprint.identifier, 2, target)
        library.parent.mkdir(parents=True)
        library.write_bytes(shared_library(blueprint.identifier, units, target, case_source(blueprint)))
        (folder / "modelDescription.xml").write_bytes(fmi2_description(blueprint, []))

    key = f"{core_key(units, target)}{_generator()}{fingerprint(plant_data(grid))}{shown}"
    return cached_folder("plants", key, unpack)
