"""The scenario FMU's variables and data: the events of a case, played by the clock."""

import math

import numpy as np

from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.schedule import Schedule
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.simulation import SAME_INSTANT

from .cdata import Struct, integers, reals
from .plant import switch_labels
from .variables import Blueprint, Variable

MOST_CHANGES = 200_000


def scenario_blueprint(case: Case, grid: Grid) -> Blueprint:
    """Outputs for the plant's `load` and `event`, and for the controller's `lost`."""
    settings = case.simulation
    now = np.concatenate([grid.undisturbed, ~grid.online(grid.undisturbed)])
    changes = [(output, -math.inf, float(value)) for output, value in enumerate(now)]
    for change in Schedule(case, grid).changes():
        before, now = now, np.concatenate([change.disturbance, ~grid.online(change.disturbance)])
        changes += [
            (int(output), change.time, float(now[output])) for output in np.flatnonzero(now != before)
        ]
        if len(changes) > MOST_CHANGES + len(now):
            raise InputError(
                f"{case.origin}: the events change more than {MOST_CHANGES:,} times, the limit of an SSP; "
                "shorten simulation.stop_s, or the ramps, profiles and noise"
            )
    outputs, times, values = zip(*sorted(changes), strict=True)
    data: Struct = {
        "rounding_s": SAME_INSTANT * settings.sample_s,
        "change_start": integers(np.searchsorted(outputs, np.arange(len(now) + 1))),
        "change_time": reals(times),
        "change_value": reals(values),
    }
    variables = (
        Variable("load", "output", "pu", "Extra load, as a conductance", grid.names, discrete=True),
        Variable("event", "output", "1", "Switch", switch_labels(grid), discrete=True),
        Variable("lost", "output", "1", "1 once the source has disconnected", grid.names, discrete=True),
    )
    summary = f"The events of the case up to {settings.stop_s:g} s, after which every output stays as it is."
    return Blueprint("scenario", grid.name, summary, variables, data, settings.stop_s, settings.sample_s)
