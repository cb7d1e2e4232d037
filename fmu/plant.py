"""The plant FMU's variables and data."""

import numpy as np
from scipy import sparse

from hertzguard.models.arrays import Sparse, Vector
from hertzguard.models.grid import Grid

from .cdata import Struct, compressed_rows, integers, reals
from .detailed_plant import detail_data, detail_equations, detail_variables
from .signals import POWER_EXTREMES
from .variables import Blueprint, Variable

PARAMETERS = ("theta_start", "df_start", "M", "D")


def plant_data(grid: Grid) -> Struct:
    """`PlantData` of c/core/plant.h, or for a grid with devices `DetailData` of c/core/detail.h."""
    if grid.detail:
        return detail_data(grid, _network_data(grid))
    return {
        "network": _network_data(grid),
        "voltage": reals(grid.voltage),
        "angle": reals(grid.angle),
        "stiff": integers(grid.stiff),
    }


def machine_values(grid: Grid) -> tuple[Vector, Vector]:
    """The parameters M and D. A governor's droop is no part of D."""
    return grid.inertia, grid.damping - grid.lags.droop


def _network_data(grid: Grid) -> Struct:
    nodes = grid.switched
    block = grid.switched_network.ravel() if len(nodes) else np.zeros(0)
    places = np.flatnonzero(block)
    stamps = [entry for switch in grid.switches for entry in switch.stamp]
    rows, columns = (nodes.searchsorted([entry[side] for entry in stamps]) for side in (0, 1))
    return {
        "sources": grid.size,
        "switches": len(grid.switches),
        "sine_flow": int(grid.flow == "sine"),
        **compressed_rows("fixed", grid.fixed_admittance),
        "nodes": len(nodes),
        "node": integers(nodes),
        "entries": len(places),
        "entry_place": integers(places),
        "entry_value": reals(block[places]),
        "is_breaker": integers([switch.kind == "breaker" for switch in grid.switches]),
        "releases": integers([-1 if s.releases is None else s.releases for s in grid.switches]),
        "stamp_start": integers(np.cumsum([0, *(len(switch.stamp) for switch in grid.switches)])),
        "stamp_place": integers(rows * len(nodes) + columns),
        "stamp_value": reals([complex(entry[2]) for entry in stamps]),
    }


def switch_labels(grid: Grid) -> tuple[str, ...]:
    """What each element of `event` does."""
    return tuple(f"{switch.label} ({switch.meaning})" for switch in grid.switches)


def _power_needs(grid: Grid) -> dict[str, Sparse]:
    """What P can depend on, for any position of the switches."""
    n = grid.size
    switched = sparse.csr_array(np.isin(np.arange(n), grid.switched)[:, None].astype(float))
    released = [switch.releases for switch in grid.switches if switch.releases is not None]
    return {
        "theta": abs(grid.fixed_admittance) + switched @ switched.T + sparse.eye_array(n),
        "load": switched @ sparse.csr_array(np.isin(np.arange(n), released)[None].astype(float))
        + sparse.eye_array(n),
        "event": switched @ sparse.csr_array(np.ones((1, len(grid.switches)))),
    }


def plant_blueprint(
    grid: Grid, parameters: dict[str, Vector], stop_s: float | None = None, step_s: float | None = None
) -> Blueprint:
    """The plant, with a start value for each of PARAMETERS.

    Its first variables lie as `Signals` has them: theta, df, P, df_low, df_high, P_set, load, event. The
    PARAMETERS follow, then the derivatives, then the details. A released value reference must not move.
    """
    n, own, power = grid.size, sparse.eye_array(grid.size), _power_needs(grid)
    names = tuple(
        f"{name} (a stiff external grid)" if stiff else name
        for name, stiff in zip(grid.names, grid.stiff, strict=True)
    )
    lost = [(s.releases, k) for k, s in enumerate(grid.switches) if s.releases is not None]
    freezes = sparse.coo_array(
        (np.ones(len(lost)), np.reshape(integers(lost), (-1, 2)).T), shape=(n, len(grid.switches))
    )
    theta, df, inertia, damping = (parameters[name] for name in PARAMETERS)
    variables: tuple[Variable, ...] = (
        Variable("theta", "state", "rad", "Angle from the operating point", names, starts_as="theta_start"),
        Variable("df", "state", "Hz", "Frequency deviation", names, starts_as="df_start"),
        Variable("P", "output", "pu", "Electrical power", names, needs=power),
        Variable("df_low", "output", "Hz", "Lowest df in the last step", names, needs={"df": own}),
        Variable("df_high", "output", "Hz", "Highest df in the last step", names, needs={"df": own}),
        Variable("P_set", "input", "pu", "Power set-point", names, grid.p_eq),
        Variable("load", "input", "pu", "Extra load, as a conductance", names, np.zeros(n)),
        Variable("event", "input", "1", "Switch", switch_labels(grid), grid.undisturbed[n:]),
        Variable("theta_start", "parameter", "rad", "Angle at the start", names, theta),
        Variable("df_start", "parameter", "Hz", "Frequency deviation at the start", names, df),
        Variable("M", "parameter", "pu.s/Hz", "Inertia", names, inertia, minimum=0.0),
        Variable("D", "parameter", "pu/Hz", "Damping", names, damping, minimum=0.0),
        Variable(
            "der(theta)",
            "derivative",
            "rad/s",
            "Rate of the angle",
            names,
            needs={"df": own, "event": freezes},
        ),
        Variable(
            "der(df)",
            "derivative",
            "Hz/s",
            "Rate of change of frequency",
            names,
            needs={**power, "df": own, "P_set": own, "M": own, "D": own},
        ),
    )
    base = f"{grid.base_mva:g} MVA" if grid.base_mva else "the system base"
    summary = (
        f"Angles and frequencies of {n} sources at {grid.nominal_hz:g} Hz, with the {grid.flow} power flow. "
        f"Powers are in p.u. of {base}."
    )
    if grid.detail:
        summary += f" It has {', '.join(sorted(grid.devices))}."
        equations, variables = detail_equations(grid.detail), detail_variables(grid, variables)
        return Blueprint("plant", grid.name, summary, variables, plant_data(grid), stop_s, step_s, equations)
    variables += tuple(
        Variable(name, "output", unit, meaning, names, needs=power) for name, unit, meaning in POWER_EXTREMES
    )
    return Blueprint("plant", grid.name, summary, variables, plant_data(grid), stop_s, step_s)
