"""The controller FMU's variables and data."""

import numpy as np
from scipy import sparse

from hertzguard.controller.law import ControlLaw
from hertzguard.models.arrays import Sparse
from hertzguard.models.linear import flow_jacobian

from .cdata import Struct, compressed_rows, integers, reals
from .variables import Blueprint, Variable

_BARRIERS = ("none", "linear", "sine", "measured")


def inexpressible(law: ControlLaw) -> list[str]:
    """The keys of the case that ask for more than the native controller does."""
    keys = [f'reserve "{reserve.name}"' for reserve in law.reserves]
    keys += ["safety.knows_breakers"] * law.barrier.told
    imperfections = ("delay_s", "loss", "outage", "noise_rad", "noise_hz", "noise_pu")
    return keys + [f"communication.{key}" for key in imperfections if getattr(law.communication, key)]


def _flow(law: ControlLaw) -> Sparse | None:
    """The matrix from which the barrier computes the power, if it does."""
    if law.barrier.kind == "linear":
        return flow_jacobian(law.grid, law.barrier.model)
    return law.grid.admittance().astype(complex) if law.barrier.kind == "sine" else None


def controller_data(law: ControlLaw) -> Struct:
    """`ControllerData` of c/core/controller.h."""
    grid, barrier, flow = law.grid, law.barrier, _flow(law)
    idle_low, idle_high = barrier.idle_hz or (np.inf, -np.inf)
    return {
        "sources": grid.size,
        "barrier": _BARRIERS.index(barrier.kind),
        "sample_s": float(law.sample_s),
        "low_hz": float(barrier.low_hz),
        "high_hz": float(barrier.high_hz),
        "idle_low_hz": reals(np.full(grid.size, idle_low)),
        "idle_high_hz": reals(np.full(grid.size, idle_high)),
        "least": reals(np.full(grid.size, barrier.least)),
        "most": reals(np.full(grid.size, barrier.most)),
        "lead": reals(np.full(grid.size, barrier.lead)),
        "catch_up": reals(law.catch_up),
        "damping": reals(barrier.damping),
        "stiffness": reals(barrier.stiffness),
        "margin": reals(barrier.margin),
        "controllable": integers(grid.controllable),
        "p_eq": reals(grid.p_eq),
        "p_min": reals(grid.p_min),
        "p_max": reals(grid.p_max),
        "stride": reals(grid.ramp * law.sample_s),
        **compressed_rows("gain", law.gain),
        **compressed_rows("flow", np.zeros((0, 0)) if flow is None else flow),
        "voltage": reals(grid.voltage),
        "angle": reals(grid.angle),
    }


def controller_blueprint(law: ControlLaw, stop_s: float) -> Blueprint:
    """The gain, the barrier and the limits. theta and df lie side by side, as the gain reads them."""
    grid, kind, flow = law.grid, law.barrier.kind, _flow(law)
    n, names, gain = grid.size, grid.names, abs(sparse.csr_array(law.gain))
    own, nothing = sparse.eye_array(n), sparse.csr_array((n, n))
    needs = {
        "theta": gain[:, :n] + (nothing if flow is None else abs(flow) + own),
        "df": gain[:, n:] + (nothing if kind == "none" else own),
        "P": own if kind == "measured" else nothing,
        "lost": own,
    }
    variables = (
        Variable("theta", "input", "rad", "Angle from the operating point", names, np.zeros(n)),
        Variable("df", "input", "Hz", "Frequency deviation", names, np.zeros(n)),
        Variable("P", "input", "pu", "Electrical power, for the measured barrier", names, grid.p_eq),
        Variable("lost", "input", "1", "1 once the source has disconnected", names, np.zeros(n)),
        Variable("P_set", "output", "pu", "Power set-point", names, needs=needs, discrete=True),
        Variable("P_set_before", "local", "pu", "Set-point of the sample before", names, discrete=True),
        Variable("samples", "local", "1", "Samples taken", ("all sources",), discrete=True),
        Variable("delivered", "local", "pu", "What each lag has given of P_set − P_eq", names, discrete=True),
        Variable("delivered_before", "local", "pu", "The same, a sample before", names, discrete=True),
    )
    barrier = f"the {kind} barrier for {law.barrier.low_hz:g} to {law.barrier.high_hz:g} Hz"
    summary = (
        f"Set-points for {n} sources every {law.sample_s:g} s, from a gain of {gain.nnz} entries, "
        f"{'no barrier' if kind == 'none' else barrier} and each source's limits."
    )
    return Blueprint("controller", grid.name, summary, variables, controller_data(law), stop_s, law.sample_s)
