"""Each source's dynamics, internal voltage and limits, in p.u. of the system base."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Vector
from ..errors import InputError
from ..schema.elements import RATING
from ..schema.sources import HIGHEST, LOWEST, ON_OWN_RATING, RAMP
from .operating import Duty, OperatingPoint
from .overrides import Settled
from .units import Base, listed

# A source of unknown rating is taken to run at no more than this share of it.
ASSUMED_LOADING = 0.8
# An internal voltage this many times that of the bus can only come from a wrong unit.
MOST_INTERNAL_RISE = 100.0


@dataclass(frozen=True)
class Machine:
    """A source that forms the grid: a voltage behind `impedance`, which may be zero, at the bus `node`.

    `droop` is the part of `damping` that `droop_percent` gives, or a governor through the lag `power_s`.
    """

    settled: Settled
    node: int
    rating: float
    inertia: float
    damping: float
    impedance: complex
    voltage: float
    angle: float
    droop: float = 0.0
    power_s: float = 0.0


def machines(
    sources: list[Settled], duties: tuple[Duty, ...], point: OperatingPoint, base: Base
) -> tuple[list[Machine], list[str]]:
    """The sources that form the grid, and the assumptions made about them."""
    made, guessed, overloaded = [], [], []
    typical = float(np.abs(point.output).mean()) or 1.0
    for settled, duty, output in zip(sources, duties, point.output.tolist(), strict=True):
        if not duty.forms_grid:
            continue
        source = settled.source
        rating = base.power(source, RATING, settled.place) or math.nan
        # A default reactance on a rating that the power flow has outgrown would need an absurd voltage.
        if abs(output) > rating and settled.default_reactance and not settled.from_file.isdisjoint(RATING):
            rating = math.nan
        if math.isnan(rating) and source.given(*ON_OWN_RATING):
            rating = max(duty.weight or 0, abs(output) / ASSUMED_LOADING)
            rating = rating if rating > 1e-6 * typical else typical
            guessed.append(source.name)
        if abs(output) > 1.001 * rating:
            overloaded.append(source.name)
        impedance = complex(source.r_pu or 0, source.x_pu or 0)
        if source.r_percent or source.x_percent:
            impedance += complex(source.r_percent or 0, source.x_percent or 0) / 100 / rating
        if 0 < abs(impedance) < 1e-12:
            raise InputError(f"{settled.place}: its impedance is next to nothing; make it 0 or a real one")
        magnitude = float(point.magnitude[duty.node])
        rise = 1 + impedance * output.conjugate() / magnitude**2
        if not 1e-6 < abs(rise) < MOST_INTERNAL_RISE:
            raise InputError(
                f"{settled.place}: its output would need an internal voltage of {magnitude * abs(rise):.3g} "
                "p.u.; check its impedance and its rating"
            )
        angle = float(point.angle[duty.node]) + cmath.phase(rise)
        inertia, damping, droop = _swing(settled, rating / base.hz)
        voltage = magnitude * abs(rise)
        made.append(Machine(settled, duty.node, rating, inertia, damping, impedance, voltage, angle, droop))
    notes = {
        "For want of a rating that covers their output, these sources are rated at their highest "
        "set-point, or at "
        f"{1 / ASSUMED_LOADING:g} times their output if that is more": guessed,
        "At the operating point these sources give more apparent power than their rating": overloaded,
    }
    return made, [f"{sentence}: {listed(names)}." for sentence, names in notes.items() if names]


def _swing(settled: Settled, rating_per_hz: float) -> tuple[float, float, float]:
    """M, D, and the part of D that is droop."""
    source = settled.source
    if source.kind == "grid":
        return 1.0, 1.0, 0.0
    droop = 0.0
    if source.droop_percent is not None:
        droop = rating_per_hz * 100 / source.droop_percent
    elif source.droop_hz_per_pu is not None:
        droop = 1 / source.droop_hz_per_pu
    own = source.damping or 0.0 if source.machine_damping is None else rating_per_hz * source.machine_damping
    damping = droop + own
    if source.filter_s is not None:
        inertia = source.filter_s * damping
    else:
        inertia = source.inertia or 2 * (source.h_s or 0) * rating_per_hz
    if not (1e-15 <= inertia < math.inf and damping < math.inf):
        raise InputError(f"{settled.place}: its inertia M comes to {inertia:g} p.u. s/Hz; check its units")
    return inertia, damping, droop


def limits(made: list[Machine], p_eq: Vector, base: Base) -> tuple[Vector, Vector, Vector, list[str]]:
    """The lowest and highest set-points and the ramps, and the assumptions made about them."""
    low, high, ramp = np.empty((3, len(made)))
    from_file, widened = [], []
    for i, machine in enumerate(made):
        source, place = machine.settled.source, machine.settled.place
        lowest, highest = base.power(source, LOWEST, place), base.power(source, HIGHEST, place)
        low[i], high[i] = -np.inf if lowest is None else lowest, np.inf if highest is None else highest
        ramp[i] = base.power(source, RAMP, place) or np.inf
        if not machine.settled.from_file.isdisjoint(LOWEST + HIGHEST):
            from_file.append(source.name)
        for bound, forms, sign in ((low, LOWEST, -1), (high, HIGHEST, 1)):
            excess = sign * (p_eq[i] - bound[i])
            if excess > 1e-8 and machine.settled.from_file.isdisjoint(forms):
                key = source.given(*forms)[0]
                scale, unit = (1, 1000 * (base.mva or 1), base.mva or 1), ("p.u.", "kW", "MW")
                raise InputError(
                    f"{place}: {key} is {getattr(source, key):g}, but the operating point needs "
                    f"{p_eq[i] * scale[forms.index(key)]:.6g} {unit[forms.index(key)]}; widen the limit, or "
                    "schedule less of the load on this source"
                )
            if excess > 1e-6:
                widened.append(source.name)
            if excess > 0:
                bound[i] = p_eq[i]
    notes = {
        "The file's least and greatest power (Pmin and Pmax) limit the set-points of these "
        "sources": from_file,
        "The operating point lies beyond the file's limits, which are widened to reach it, at": widened,
    }
    return low, high, ramp, [f"{sentence}: {listed(names)}." for sentence, names in notes.items() if names]
