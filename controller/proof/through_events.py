"""The guarantee through the case's own events, as a tube around their run. Step 6 of proof.md."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from hertzguard.models.arrays import Matrix, Vector

from ..design.threads import blas_threads
from .deviation import Deviation, Offsets, Signals
from .from_rest import ANGLES, Reach, RestProof, largest_load
from .room import Course, Room
from .sampled import Unproved

MOST_NETWORKS = 6
# The run is simulated, so this much of each room, in p.u. or Hz, is left for the integrator's error.
RUN_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class Run:
    """Every sample of the case's own run, in which the barrier was idle. Each source has a column.

    `df_low` and `df_high` are the extremes since the row before. `drift` bounds how fast the turning angles
    change each power, in p.u./s, for each Hz between the sources.
    """

    theta: Matrix
    df_low: Matrix
    df_high: Matrix
    power: Matrix
    p_set: Matrix
    df_read: Matrix
    power_read: Matrix
    drift: Vector


@dataclass(eq=False)
class _Stretch:
    """The periods `first` to `last` that one network lasts for, and each disturbance that it meets."""

    first: int
    last: int
    disturbances: list[Vector]


def through_events(proof: RestProof, run: Run) -> Reach:
    """The largest load, on top of the events and at any time in the run, that is proved safe."""
    try:
        if reason := proof.out_of_scope():
            raise Unproved(reason)
        with blas_threads(0):
            return largest_load(Tube(proof, run).obstacle)
    except Unproved as error:
        return Reach(None, str(error))


class Tube:
    """How far a run with further loads can stray from the case's own, on each network in turn."""

    def __init__(self, proof: RestProof, run: Run) -> None:
        self._networks = [_compared(proof, run, stretch) for stretch in _stretches(proof)]

    def bounds(self, size: float) -> Iterator[Signals | str]:
        """Each network's bounds. They end with what stops the proof, if anything does."""
        earlier: list[tuple[Vector, Matrix]] = []
        for deviation, room, angles, loads in self._networks:
            # Seen from this network's loop, all that went before is one more bounded power at each source.
            slopes, history = np.abs(deviation.loop.L) * deviation.loop.online[:, None], np.zeros(len(angles))
            coupled = (slopes > 0) & deviation.joined
            for power, apart in earlier:
                history = np.maximum(history, power + (slopes * np.where(coupled, apart, 0)).sum(axis=1))
            if not np.isfinite(history).all():
                yield "the angle between two islands that a breaker joins"
                return
            found = deviation.nonlinear(size, Offsets(angles, loads, history, noisy_runs=2))
            if found is None:
                yield ANGLES
                return
            yield room.first_reached(found[0]) or found[0]
            earlier.append((found[0]["power"], deviation.angles(found[0]["angle"])))

    def obstacle(self, size: float) -> str | None:
        """What loads of this size could reach, or None."""
        return next((each for each in self.bounds(size) if isinstance(each, str)), None)


def _stretches(proof: RestProof) -> list[_Stretch]:
    grid, schedule, settings = proof.grid, proof.schedule, proof.case.simulation
    if schedule.hostility:
        raise Unproved("a hostile load answers the frequency, so no one run stands for it")
    if any(event.at_s >= settings.stop_s for event in proof.case.event):
        raise Unproved("the run ends before the last event")
    found, sample = [_Stretch(0, settings.steps - 1, [grid.undisturbed])], -1
    for change in schedule.changes():
        if change.sample == sample:
            raise Unproved("the events change more than once in a sampling period")
        sample, disturbance = change.sample, proof.padded(change.disturbance)
        if np.array_equal(disturbance[grid.breakers], found[-1].disturbances[-1][grid.breakers]):
            found[-1].disturbances.append(disturbance)
        elif stale := proof.stale_readings(disturbance):
            raise Unproved(stale)
        else:
            found[-1].last = sample
            found.append(_Stretch(sample, settings.steps - 1, [disturbance]))
    if len(found) > MOST_NETWORKS:
        raise Unproved(f"the events pass through {len(found)} networks, and the proof takes {MOST_NETWORKS}")
    return found


def _compared(proof: RestProof, run: Run, stretch: _Stretch) -> tuple[Deviation, Room, Matrix, Vector]:
    """A network's loop, the room that the run leaves on it, and how far its angles and loads stray."""
    law, grid, deviation = proof.law, proof.grid, proof.deviation(stretch.disturbances[-1])
    loop = deviation.loop
    starts, ends = slice(stretch.first, stretch.last + 1), slice(stretch.first + 1, stretch.last + 2)
    online = loop.online
    apart_hz = run.df_high[ends][:, online].max(axis=1) - run.df_low[ends][:, online].min(axis=1)
    turned = law.sample_s * apart_hz[:, None]
    # The disturbance at any instant is the one that the sample before it saw, or the sample after.
    power = np.array([run.power[starts], run.power[ends]])
    course = Course(
        df_low=run.df_low[ends],
        df_high=run.df_high[ends],
        power_low=power.min(axis=0) - turned * run.drift,
        power_high=power.max(axis=0) + turned * run.drift,
        p_set=run.p_set[starts],
        step=np.diff(run.p_set, axis=0, prepend=grid.p_eq[None])[starts],
        df_read=run.df_read[starts],
        power_read=run.power_read[starts],
    )
    if not all(np.isfinite(getattr(course, field.name)).all() for field in fields(course)):
        raise Unproved("the run is not finite")
    strayed = run.theta[starts] - loop.theta
    angles = np.array(
        [(np.abs(strayed - own[:, None]) + 2 * np.pi * turned).max(axis=0) for own in strayed.T]
    )
    np.fill_diagonal(angles, 0)
    loads = np.abs(np.array(stretch.disturbances) - loop.disturbance).max(axis=0)[deviation.places]
    return deviation, Room(law, course, loop, RUN_ERROR), angles, loads
