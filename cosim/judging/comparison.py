"""How far two runs are from each other."""

from typing import TYPE_CHECKING

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.errors import InputError

from .result import Result

if TYPE_CHECKING:
    import pandas as pd

_COMPARED = {"theta": "theta_rad", "df": "df_hz", "p_set": "p_set_pu"}


def differences(one: Result, other: Result) -> dict[str, Vector]:
    """The columns of `compare`."""
    if one.names != other.names:
        raise InputError("the two runs have different sources; compare runs of one grid")
    _, here, there = np.intersect1d(one.trace.time.round(12), other.trace.time.round(12), return_indices=True)
    columns = {}
    for name, label in _COMPARED.items():
        error = np.abs(getattr(one.trace, name)[here] - getattr(other.trace, name)[there])
        if not len(error):
            error = np.full((1, len(one.names)), np.nan)
        columns[f"max_{label}"] = error.max(axis=0)
        columns[f"rms_{label}"] = np.sqrt(np.square(error).mean(axis=0))
    return columns


def compare(one: Result, other: Result) -> "pd.DataFrame":
    """The largest and the RMS difference in angle, frequency and set-point, with a row for each source.

    It covers the times that both runs recorded, so it ends where the first of them stopped.
    """
    import pandas as pd

    return pd.DataFrame(differences(one, other), index=pd.Index(one.names, name="source"))
