"""Readers of grid files. Each gives the keys of a native case, and none runs anything from a file."""

import hashlib
from functools import lru_cache
from pathlib import Path

from ..devices.declaration import DEVICES
from ..errors import InputError
from ..reading.table import TABLES
from ..reading.text import read_bytes
from ..schema.network import ImportedGrid
from .andes_tables import andes_models
from .draft import MOST_GRID_BYTES

SUFFIXES = (".m", ".raw", ".json", ".dss", *TABLES)
_MENDS = {
    ".dyr": "a dyr file holds only the machines, so give the raw file beside it",
    ".mat": "save it from MATLAB with savecase('grid.m', mpc)",
    ".sav": "export it from PSS/E as a raw file",
    ".rawx": "export it from PSS/E as a raw file",
    ".xls": "save it as xlsx or CSV",
    ".ods": "save it as xlsx or CSV",
    ".p": "loading a pickle would run its code, so save it with pandapower.to_json",
}


def grid_files(path: Path, dynamics: Path | None) -> list[Path]:
    """The files that `read_grid` reads."""
    suffix = path.suffix.lower()
    if dynamics is not None and suffix != ".raw":
        raise InputError(f"{dynamics}: a dyr file goes with a PSS/E raw file; take network.dynamics out")
    if path.is_dir() or suffix in TABLES:
        from .tables import table_files

        return table_files(path)
    if suffix not in SUFFIXES:
        mend = _MENDS.get(
            suffix, "give MATPOWER .m, PSS/E .raw, OpenDSS .dss, .json, or tables in .csv or .xlsx"
        )
        raise InputError(f"{path}: this kind of file is not read as a grid; {mend}")
    if suffix == ".dss":
        from .dss_script import read_script

        return list(dict.fromkeys(read_script(path).files))
    return [path] if dynamics is None else [path, dynamics]


def read_grid(path: Path, dynamics: Path | None = None) -> ImportedGrid:
    """The grid in a file or in a folder of tables. It is parsed again only when its content changes.

    A newly declared device counts as a change, since a dyr file may name it.
    """
    files = tuple(grid_files(path, dynamics))
    digests = tuple(hashlib.sha256(read_bytes(file, MOST_GRID_BYTES)).digest() for file in files)
    left_out: tuple[str, ...] = ()
    if files[0].suffix.lower() in TABLES:
        from .tables import tables_left_out

        left_out = tables_left_out(path, files)
    return _parsed(path, files, left_out, (*digests, *DEVICES.values()))


@lru_cache(maxsize=8)
def _parsed(
    path: Path, files: tuple[Path, ...], left_out: tuple[str, ...], _versions: tuple[object, ...]
) -> ImportedGrid:
    suffix = files[0].suffix.lower()
    if suffix == ".m":
        from .matpower import read_matpower

        return read_matpower(path)
    if suffix == ".raw":
        from .psse import read_psse

        return read_psse(*files)
    if suffix == ".dss":
        from .opendss import read_opendss

        return read_opendss(path)
    if path.is_file() and (models := andes_models(path)) is not None:
        from .andes_case import read_andes

        return read_andes(path, models)
    if suffix == ".json":
        from .pandapower_json import read_pandapower

        return read_pandapower(path)
    from .tables import read_tables

    return read_tables(path, files, left_out)
