"""The conditions of docs/explanation/proof.md, checked against a law as it will run."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from hertzguard.models.arrays import Mask, Vector
from hertzguard.models.schema.case import Case

from ..law import ControlLaw, safe_interval
from ..tuning import Tuning
from .exposure import Exposure, exposure
from .margin import Budget, budget

ROUNDING = 1e-12
MOST_LATE_CHANGES = 20_000
COVERED: frozenset[str] = frozenset()
"""The devices, beyond the swing equation, that the proof holds for. It refuses every other."""
_UNPROVED = {
    "none": "no barrier filters the set-points",
    "linear": "the linear barrier assumes a linear grid, continuous control and instant communication",
    "sine": "the sine barrier assumes continuous control and instant communication",
}


def obstacles(tuning: Tuning, start_df: Vector) -> tuple[str, ...]:
    """Each condition that fails, in words. With none, safety is proved."""
    case, law = tuning.case, tuning.law
    if law.barrier.kind != "measured":
        return (_UNPROVED[law.barrier.kind] + '; only "measured" has a proof',)
    if not law.grid.controllable.any():
        return ("no source is controllable",)
    if uncovered := sorted(law.grid.devices - COVERED):
        return (f"the proof for any start does not cover a plant with {', '.join(uncovered)}",)
    whole = _through_every_event(tuning)
    if whole is None:
        return (
            f"the events go on until {tuning.schedule.horizon_s:g} s, and change more than "
            f"{MOST_LATE_CHANGES:,} times after the run; shorten them, or lengthen stop_s",
        )
    needs = replace(budget(case, law.grid, tuning.exposure), drift=whole.drift)
    return (
        *_sampling_obstacles(law, needs),
        *_scenario_obstacles(case, law, needs, whole, start_df),
        *_actuator_obstacles(law, whole),
    )


def _through_every_event(tuning: Tuning) -> Exposure | None:
    """The barrier is tuned on the run, but the claim is about the events after `stop_s` too."""
    case, schedule, stop_s = tuning.case, tuning.schedule, tuning.case.simulation.stop_s
    if schedule.horizon_s <= stop_s:
        return tuning.exposure
    late = (change for change in schedule.changes(schedule.horizon_s) if change.time >= stop_s)
    if next(islice(late, MOST_LATE_CHANGES, None), None):
        return None
    return exposure(case, tuning.law.grid, schedule, schedule.changes(schedule.horizon_s))


def _first_uncovered(law: ControlLaw, needs: Budget, exposure: Exposure) -> tuple[float, int, float] | None:
    """The time, the source and the size of the first jump of power that the margin does not cover."""
    for time, jump in exposure.records:
        excess = (jump - needs.jump * (1 + ROUNDING)) * law.grid.controllable
        if excess.max() > ROUNDING:
            source = int(excess.argmax())
            return time, source, float(jump[source])
    return None


def _named(law: ControlLaw, which: Mask) -> str:
    names = [f'"{law.grid.names[index]}"' for index in np.flatnonzero(which)]
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _sampling_obstacles(law: ControlLaw, needs: Budget) -> Iterator[str]:
    barrier, period, controllable = law.barrier, law.sample_s, law.grid.controllable
    eta = barrier.stiffness / needs.inertia
    overshoots = controllable & ~(eta * needs.reach(period) <= 1 + ROUNDING)
    if overshoots.any():
        yield f"eta is too large for a set-point held for {period * 1e3:g} ms; keep it under {1 / period:g}"
    thin = controllable & ~(barrier.margin >= needs.margin(period, eta) * (1 - ROUNDING))
    if thin.any():
        yield (
            f"at {period * 1e3:g} ms sampling the margin that {_named(law, thin)} would need "
            "does not fit in the band"
        )


def _scenario_obstacles(
    case: Case, law: ControlLaw, needs: Budget, exposure: Exposure, start_df: Vector
) -> Iterator[str]:
    grid, barrier = law.grid, law.barrier
    if case.plant.file is not None:
        yield "the plant is your own FMU, and the proof is about the case's equations"
    scales = (*(case.simulation.inertia_scale or ()), *(case.simulation.damping_scale or ()))
    if any(scale != 1 for scale in scales):
        yield "the plant's inertia or damping is not what the barrier is tuned for"
    free = grid.moving() & ~grid.controllable
    if free.any():
        yield f"no barrier holds {_named(law, free)}, which cannot be controlled"
    outside = ~((start_df >= barrier.low_hz) & (start_df <= barrier.high_hz))
    if outside.any():
        yield f"the start is outside the band at {_named(law, outside)}"
    if uncovered := _first_uncovered(law, needs, exposure):
        time, source, jump = uncovered
        yield (
            f'the events at {time:g} s can move the power of "{grid.names[source]}" by {jump:.4g} p.u. '
            f"within a sample, and the margin covers {needs.jump[source]:.4g} p.u."
        )


def _actuator_obstacles(law: ControlLaw, exposure: Exposure) -> Iterator[str]:
    """The limits must allow what the barrier can ask anywhere in the band and at any angles."""
    grid, barrier, noise = law.grid, law.barrier, law.communication
    edges = (barrier.low_hz - noise.noise_hz, barrier.high_hz + noise.noise_hz)
    at = [np.full(grid.size, edge) for edge in edges]
    most = np.max([safe_interval(barrier, df, exposure.highest + noise.noise_pu)[0] for df in at], axis=0)
    least = np.min([safe_interval(barrier, df, exposure.lowest - noise.noise_pu)[1] for df in at], axis=0)
    short = grid.controllable & ((most > grid.p_max) | (least < grid.p_min))
    if short.any():
        first = int(short.argmax())
        yield (
            f"the set-point limits of {_named(law, short)} may bind: at the worst angles "
            f'"{grid.names[first]}" needs {least[first]:.4g} to {most[first]:.4g} p.u.'
        )
    slow = grid.controllable & (grid.ramp * law.sample_s < grid.p_max - grid.p_min)
    if slow.any():
        yield f"the ramp limits of {_named(law, slow)} may keep the barrier from acting in time"
    for reserve in law.reserves:
        up = np.maximum(most - grid.p_eq, 0)[reserve.members].sum()
        down = np.maximum(grid.p_eq - least, 0)[reserve.members].sum()
        if up > reserve.up or down > reserve.down:
            yield (
                f'the reserve "{reserve.name}" may run out: at the worst angles its sources need '
                f"{up:.4g} p.u. up and {down:.4g} p.u. down"
            )
