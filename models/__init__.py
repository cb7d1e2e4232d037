"""Cases, the grid that they describe, and its linear model."""

from .build import build_grid, embed_network
from .casefile import change_case, load_case
from .errors import HertzguardError, InputError
from .grid import Grid
from .linear import LinearModel, linearise
from .modelica import export_modelica
from .new_case import case_from_pandapower, write_case
from .plant_model import PlantModel, linearise_plant
from .schema.case import Case

__all__ = [
    "Case",
    "Grid",
    "HertzguardError",
    "InputError",
    "LinearModel",
    "PlantModel",
    "build_grid",
    "case_from_pandapower",
    "change_case",
    "embed_network",
    "export_modelica",
    "linearise",
    "linearise_plant",
    "load_case",
    "write_case",
]
