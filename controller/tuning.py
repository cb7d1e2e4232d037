"""From a case to its control law: choosing η and the margin, and grouping the reserves."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hertzguard.models.arrays import Matrix, Vector
from hertzguard.models.build import build_grid
from hertzguard.models.errors import InputError, suggest
from hertzguard.models.grid import Grid
from hertzguard.models.rounding import rounded_up
from hertzguard.models.schedule import Schedule
from hertzguard.models.schema.case import Case

from .design import design_gain
from .lag_barrier import AIM_SHARE, allowing_for_lags, followable_eta
from .law import Barrier, ControlLaw, SharedReserve
from .proof.exposure import Exposure, exposure
from .proof.margin import budget

# The barriers with no proof have nothing to tune η by, so they near an edge with a time constant of 0.1 s.
USUAL_ETA = 10.0
# ηT = 1 would be proved too, but it rides the very edge, and overshoots if the inertia is a little less than
# the case says. At a tenth of that, an error in the inertia only changes how fast the edge is neared.
GENTLE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Tuning:
    """A case's law, with a gain of zero, and what its barrier was tuned on."""

    case: Case
    schedule: Schedule
    exposure: Exposure
    law: ControlLaw


def tune(case: Case, grid: Grid | None = None) -> Tuning:
    """The one way from a case to its law. Pass its `grid` where that is already built."""
    grid = grid or build_grid(case)
    schedule = Schedule(case, grid)
    bounds = exposure(case, grid, schedule)
    return Tuning(case, schedule, bounds, _law(case, grid, bounds))


def control_law(case: Case, gain: Matrix | None = None) -> ControlLaw:
    """The case's controller as plain data, for `Controller`. The gain is designed unless one is given."""
    law = tune(case).law
    n = law.grid.size
    if gain is None:
        gain = design_gain(case, law.grid).gain
    elif np.shape(gain) != (n, 2 * n) or not np.isfinite(gain).all():
        raise InputError(f"the gain must be a finite {n} × {2 * n} array, for [theta; df]")
    return replace(law, gain=gain)


def _law(case: Case, grid: Grid, exposure: Exposure) -> ControlLaw:
    for number, outage in enumerate(case.communication.outage, 1):
        for name in filter(None, (outage.sender, outage.receiver)):
            _source(grid, name, f"{case.origin}: communication.outage {number}")
    if case.reserve and case.safety.solver == "closed-form":
        raise InputError(
            f'{case.origin}: safety.solver is "closed-form", which is not exact with a shared reserve; '
            'use "auto" or "osqp"'
        )
    return ControlLaw(
        grid=grid,
        gain=sparse.csr_array((grid.size, 2 * grid.size)),
        barrier=_barrier(case, grid, exposure),
        sample_s=case.simulation.sample_s,
        reserves=_reserves(case, grid),
        solver=case.safety.solver,
        communication=case.communication,
        seed=case.simulation.seed,
    )


def _barrier(case: Case, grid: Grid, exposure: Exposure) -> Barrier:
    """The case's barrier. Its interval is never empty: an η that would empty it is refused."""
    low, high = case.safety.band_hz
    if max(-low, high) >= grid.nominal_hz:
        raise InputError(
            f"{case.origin}: safety.band_hz reaches the nominal frequency of {grid.nominal_hz:g} Hz; "
            "give deviations from it, such as [-0.5, 0.5]"
        )
    kind = case.safety.barrier
    choose = _tune_lagged if grid.devices else _tune_measured if kind == "measured" else _tune_modelled
    eta, margin = choose(case, grid, exposure)
    eta, margin = _pinned(case, grid, "source_eta", eta), _pinned(case, grid, "source_margin_pu", margin)
    crossed = grid.controllable & (2 * margin > eta * grid.inertia * (high - low) * (1 + 1e-9))
    if kind != "none" and (case.safety.source_eta or case.safety.source_margin_pu) and crossed.any():
        raise InputError(
            f'{case.origin}: safety: the margin of "{grid.names[crossed.argmax()]}" leaves it no set-point; '
            "lower its source_margin_pu, or raise its source_eta"
        )
    told = case.safety.knows_breakers and kind in ("linear", "sine")
    barrier = Barrier(kind, low, high, grid.damping, eta * grid.inertia, margin, case.design.model, told)
    if not grid.devices or kind == "none":
        return barrier
    return allowing_for_lags(barrier, grid, case.simulation.sample_s)


def _pinned(case: Case, grid: Grid, key: str, chosen: Vector) -> Vector:
    given = getattr(case.safety, key)
    if given is not None and len(given) != grid.size:
        raise InputError(
            f"{case.origin}: safety.{key} has {len(given)} values; give {grid.size}, one for each source"
        )
    return chosen if given is None else np.array(given, dtype=float)


def _tune_lagged(case: Case, grid: Grid, exposure: Exposure) -> tuple[Vector, Vector]:
    safety, period = case.safety, case.simulation.sample_s
    eta = np.minimum(followable_eta(grid, period, safety.band_hz), GENTLE_SHARE / period)
    eta = _pinned(case, grid, "source_eta", eta if safety.eta is None else np.full(grid.size, safety.eta))
    return eta, (1 - AIM_SHARE) * eta * grid.inertia * min(-safety.band_hz[0], safety.band_hz[1])


def _tune_modelled(case: Case, grid: Grid, exposure: Exposure) -> tuple[Vector, Vector]:
    safety = case.safety
    low, high = safety.band_hz
    margin = exposure.offset if safety.disturbance_pu is None else grid.voltage**2 * safety.disturbance_pu
    if safety.eta is None:
        at_rest = margin / (grid.inertia * min(-low, high))
        usual = np.minimum(np.maximum(USUAL_ETA, 2 * at_rest), 1 / case.simulation.sample_s)
        return np.maximum(usual, at_rest), margin
    if safety.barrier != "none":
        _refuse_below(case, grid, safety.eta, 2 * margin / (grid.inertia * (high - low)))
    return np.full(grid.size, safety.eta), margin


def _tune_measured(case: Case, grid: Grid, exposure: Exposure) -> tuple[Vector, Vector]:
    needs, period = budget(case, grid, exposure), case.simulation.sample_s
    least, fastest = needs.least_eta(period), needs.fastest_eta(period)
    if case.safety.eta is None:
        # A source that ramps slowly must begin to act further from the edge.
        with np.errstate(divide="ignore"):
            ramping = grid.ramp / needs.margin(period, fastest)
        gentle = np.maximum(GENTLE_SHARE / period, 4 * least)
        eta = np.minimum(np.minimum(fastest, gentle), np.maximum(ramping, 2 * least))
    else:
        eta = np.full(grid.size, case.safety.eta)
        if (least <= fastest)[grid.controllable].all():
            _refuse_below(case, grid, case.safety.eta, least)
    # Where no η can pay for the margin there is no proof, and the barrier does its best with half the band.
    affordable = needs.spare(period, eta) >= -1e-12 * eta * grid.inertia
    return eta, np.where(affordable, needs.margin(period, eta), 0.5 * eta * grid.inertia * needs.edge_hz)


def _refuse_below(case: Case, grid: Grid, eta: float, least: Vector) -> None:
    least = np.where(grid.controllable, least, 0)
    worst = int(least.argmax())
    if eta >= least[worst] * (1 - 1e-13):
        return
    raise InputError(
        f"{case.origin}: safety.eta is {eta:g}, for which the {case.safety.barrier} barrier's QP has no "
        f'solution at source "{grid.names[worst]}"; the least that works is {rounded_up(least[worst]):g}, '
        "or leave eta out to have it chosen"
    )


def _source(grid: Grid, name: str, place: str) -> int:
    if name not in grid.names:
        raise InputError(f'{place}: there is no source "{name}"; {suggest(name, grid.names)}')
    return grid.names.index(name)


def _reserves(case: Case, grid: Grid) -> tuple[SharedReserve, ...]:
    reserves, taken = [], set()
    for reserve in case.reserve:
        place = f'{case.origin}: reserve "{reserve.name}"'
        for name in reserve.sources:
            if not grid.controllable[_source(grid, name, place)]:
                raise InputError(f'{place}: source "{name}" is not controllable; take it out of sources')
            if name in taken:
                raise InputError(f'{place}: source "{name}" is listed twice; a source shares one reserve')
            taken.add(name)
        members = np.array([grid.names.index(name) for name in reserve.sources], dtype=np.intp)
        up, down = (math.inf if bound is None else bound for bound in (reserve.up_pu, reserve.down_pu))
        reserves.append(SharedReserve(reserve.name, members, up, down))
    return tuple(reserves)
