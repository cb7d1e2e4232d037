"""Choosing the plant that a case asks for."""

from hertzguard.models.arrays import Vector
from hertzguard.models.grid import Grid
from hertzguard.models.schema.case import Case

from .interface import Plant


def open_plant(case: Case, grid: Grid, theta: Vector, df: Vector, *, finer: bool = False) -> Plant:
    """The nonlinear plant of a case, at time 0 in the state (theta, df). The caller closes it.

    With `finer`, a user's FMU takes shorter steps than the case asks for.
    """
    if case.plant.file is not None:
        from .child_plant import ChildPlant

        return ChildPlant(case, grid, theta, df, finer=finer)
    if case.plant.backend == "pyfmi":
        from .own_plant import open_mapped_plant

        return open_mapped_plant(case, grid, theta, df)
    from .fmpy_plant import FmpyPlant

    return FmpyPlant(grid, theta, df)
