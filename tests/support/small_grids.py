"""Small cases for the tests of networks and importers, and ways to compare the grids that they give."""

import importlib.util
from pathlib import Path

import numpy as np

from hertzguard.models import build_grid, load_case

SAMPLES = Path(__file__).parents[1] / "models" / "samples"
GENERATOR = {"kind": "generator", "inertia": 0.4, "damping": 0.8}
INVERTER = {"kind": "inverter", "droop_hz_per_pu": 2.0, "filter_s": 0.5}


def packaged(package, name):
    """A data file of an installed package, found without importing it."""
    return Path(importlib.util.find_spec(package).origin).parent / name


def line(first, second, x_pu=0.1, **keys):
    return {"from": first, "to": second, "x_pu": x_pu, **keys}


def chain(**sections):
    """A generator at bus 1 and an inverter at bus 3, with bus 2 between them."""
    sources = [{"name": "a", "bus": 1, **GENERATOR}, {"name": "b", "bus": 3, **INVERTER}]
    return {"source": sources, "line": [line(1, 2), line(2, 3, 0.3)], **sections}


def built(data, changes=()):
    return build_grid(load_case(data, changes))


def imported(file, dynamics=None, changes=(), **sections):
    return built({"network": {"file": file, "dynamics": dynamics}, **sections}, changes)


def import_cautions(grid):
    """Its cautions, less the one that every generator with no governor gets."""
    return tuple(each for each in grid.cautions if "have no governor" not in each)


def edited(folder, name, *replacements):
    """A copy of a sample file with some texts replaced."""
    text = (SAMPLES / name).read_text(encoding="utf-8")
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def assert_same_grid(grid, other, tolerance=1e-9):
    assert grid.kinds == other.kinds
    for key in ("inertia", "damping", "voltage", "angle", "p_eq", "p_min", "p_max"):
        np.testing.assert_allclose(
            getattr(grid, key), getattr(other, key), rtol=0, atol=tolerance, err_msg=key
        )
    assert abs(grid.admittance() - other.admittance()).max() <= tolerance
