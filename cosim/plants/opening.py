"""Choosing the plant that a case asks for."""

from hertzguard.models.arrays import Vector
from hertzguard.models.grid import Grid
from hertzguard.models.schema.case import Case

from .interface import Plant


def open_plant(case: Case, grid: Grid, theta: Vector, df: Vector) -> Plant:
    """The nonlinear plant of a case, at time 0 in the state (theta, df). The caller closes it."""
    if case.plant.file is not None:
        from .own_plant import OwnPlant

        return OwnPlant(case, grid, theta, df)
    if case.plant.backend == "pyfmi":
        from .pyfmi_plant import open_pyfmi_plant

        return open_pyfmi_plant(case, grid, theta, df)
    from .fmpy_plant import FmpyPlant

    return FmpyPlant(grid, theta, df)
