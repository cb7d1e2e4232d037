import tempfile
from pathlib import Path

import pytest
from foreign_fmu import foreign_case, library, write_fmu
from one_machine import TEXT

from hertzguard.models import load_case


@pytest.fixture
def station(tmp_path, monkeypatch):
    """Makes cases on the foreign FMU. Afterwards, nothing may be left in the temporary or working folder."""
    library()
    scratch = tmp_path / "100% naïve"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(scratch)

    def make(changes=(), fmi=2, backend="fmpy", **build):
        path = write_fmu(tmp_path / "station.fmu", fmi, **build)
        return load_case(foreign_case(path, fmi), {"plant.backend": backend, **dict(changes)})

    yield make
    assert Path.cwd() == scratch
    assert list(scratch.iterdir()) == []


@pytest.fixture
def machine(tmp_path):
    path = tmp_path / "machine.toml"
    path.write_text(TEXT)
    return path
