"""Cases, the grid that they describe, and its linear model."""

from .build import build_grid
from .casefile import change_case, load_case
from .errors import HertzguardError, InputError
from .grid import Grid
from .linear import LinearModel, linearise
from .schema.case import Case

__all__ = [
    "Case",
    "Grid",
    "HertzguardError",
    "InputError",
    "LinearModel",
    "build_grid",
    "change_case",
    "linearise",
    "load_case",
]
