"""A proved bound on the linear model's error, for loads of any shape in time."""

from dataclasses import dataclass, replace

from hertzguard.controller.design.threads import blas_threads
from hertzguard.controller.proof.deviation import Offsets
from hertzguard.controller.proof.from_rest import ANGLES, RestProof, largest_load
from hertzguard.controller.proof.room import Course, Room
from hertzguard.controller.proof.sampled import Unproved
from hertzguard.models.rounding import rounded_up

from ..engine.setup import Setup

# Passing these clips no signal, so it does not part the two runs.
_UNCLIPPED = ("df", "power", "current")


@dataclass(frozen=True)
class ProvedError:
    """From rest, with no barrier, and under loads within ±`load_pu` at each of `buses`, the frequencies of
    the tangent model stay within `error_hz` of the plant's. `limit` is what stops the proof, or rules it out.
    """

    buses: tuple[str, ...]
    load_pu: float | None
    error_hz: float | None
    limit: str


def prove_error(setup: Setup, tolerance_hz: float) -> ProvedError:
    """The two runs obey one linear loop, and only the sine's remainder drives their difference."""
    law, buses = setup.law, setup.grid.load_buses.labels
    law = replace(law, barrier=replace(law.barrier, kind="none", idle_hz=None))
    proof = RestProof(setup.case, law, setup.grid, setup.schedule)
    try:
        if reason := proof.out_of_scope():
            raise Unproved(reason)
        if setup.plant_grid is not setup.grid:
            raise Unproved("the plant's inertia or damping is not the linear model's")
        with blas_threads(0):
            deviation = proof.deviation(proof.grid.undisturbed)
            room = Room(law, Course.at_rest(deviation.loop), deviation.loop)
            errors = {}

            def obstacle(size: float) -> str | None:
                found = deviation.nonlinear(size, Offsets())
                if found is None:
                    return ANGLES
                errors[size] = float(deviation.linear(0, found[1], noisy_runs=0)["df"].max())
                return room.first_reached(found[0], _UNCLIPPED) or (
                    "the tolerance" if errors[size] > tolerance_hz else None
                )

            reach = largest_load(obstacle)
    except Unproved as error:
        return ProvedError(buses, None, None, str(error))
    return ProvedError(buses, reach.load_pu, reach.load_pu and rounded_up(errors[reach.load_pu]), reach.limit)
