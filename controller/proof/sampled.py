"""The closed loop about a rest point, from one sample to the next. Step 1 of proof.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from hertzguard.models.arrays import Mask, Matrix, Vector
from hertzguard.models.grid import Grid
from hertzguard.models.linear import LaggedModel, floating_islands, flow_jacobian, lagged_model
from hertzguard.models.schema.simulation import periods_in

from ..law import ControlLaw

MOST_STATES = 700
_NEWTON_STEPS, _AT_REST_RAD = 25, 1e-10


class Unproved(Exception):
    """The proof does not reach this case. The message says why."""


@dataclass(frozen=True, eq=False)
class SampledLoop:
    """z⁺ = Phi z + ∫ e^(A(T−s)) E w(s) ds, while no limit binds and the barrier is idle.

    z is the plant's state x, then what is in flight on the links, then the last set-points of sources with
    a ramp limit. `u` and `last` pick P_set − P_eq and its value a sample earlier out of z. `rest` is the
    loop's fixed point, at which the angles are `theta` and the powers are `power`. `L` is taken there.
    """

    grid: Grid
    disturbance: Vector
    moving: Mask
    theta: Vector
    power: Vector
    L: Matrix
    model: LaggedModel
    Phi: Matrix
    u: Matrix
    last: Matrix
    rest: Vector

    @cached_property
    def online(self) -> Mask:
        """The sources that give power. An external grid does not move, but it can have a rating."""
        return self.grid.online(self.disturbance)

    def on_z(self, rows: Matrix) -> Matrix:
        """Rows that act on x, as rows that act on z."""
        return np.pad(rows, ((0, 0), (0, len(self.Phi) - rows.shape[1])))


def held(A: Matrix, period: float) -> tuple[Matrix, Matrix]:
    """e^(AT), and the integral of e^(As) from 0 to T."""
    size = len(A)
    both = linalg.expm(np.block([[A, np.eye(size)], [np.zeros((size, 2 * size))]]) * period)
    return both[:size, :size], both[:size, size:]


def acting_gain(law: ControlLaw, moving: Mask) -> Matrix:
    """The gain, dense, without the rows of sources that it does not drive."""
    return np.asarray(sparse.csr_array(law.gain).toarray() * (moving & law.grid.controllable)[:, None])


def loop_at_rest(law: ControlLaw, grid: Grid, disturbance: Vector) -> SampledLoop:
    """`law` on the plant `grid`, about the point where it comes to rest under a constant disturbance.

    Each step of Newton's method takes the fixed point of the loop that is linear about the step before.
    """
    theta = np.zeros(grid.size)
    for _ in range(_NEWTON_STEPS):
        loop = _loop_about(law, grid, disturbance, theta)
        before, theta = theta, loop.on_z(loop.model.theta) @ loop.rest
        if np.abs(theta - before).max() <= _AT_REST_RAD * (1 + np.abs(theta).max()):
            return loop
    raise Unproved("no rest point was found")


def _loop_about(law: ControlLaw, grid: Grid, disturbance: Vector, theta: Vector) -> SampledLoop:
    n, moving = grid.size, grid.moving(disturbance)
    L = flow_jacobian(grid, "tangent", disturbance, theta)
    model = lagged_model(grid, L, moving, reads_power=law.barrier.kind == "measured").over(moving)
    K, read = acting_gain(law, moving), np.vstack([model.theta, model.df_read])
    delay = periods_in(law.communication.delay_s, law.sample_s)
    late = K * np.tile(1 - np.eye(n), 2) * (delay > 0)
    hearers = np.flatnonzero((late @ read).any(axis=1))
    ramped = np.flatnonzero(np.isfinite(grid.ramp) & K.any(axis=1))
    plant, width = len(model.A), len(hearers)
    queue_end = plant + delay * width
    size = queue_end + len(ramped)
    if size > MOST_STATES:
        raise Unproved(f"the loop has {size:,} states with its delays, and the proof takes {MOST_STATES}")

    u, last, Phi = np.zeros((n, size)), np.zeros((n, size)), np.zeros((size, size))
    u[:, :plant] = -(K - late) @ read
    if width:
        # What a source will make of the others' readings enters a queue, and leaves it `delay` samples on.
        Phi[plant : plant + width, :plant] = -(late @ read)[hearers]
        Phi[plant + width : queue_end, plant : queue_end - width] = np.eye((delay - 1) * width)
        u[hearers, queue_end - width + np.arange(width)] = 1
    last[ramped, queue_end + np.arange(len(ramped))] = 1
    step, integral = held(model.A, law.sample_s)
    Phi[:plant, :plant] = step
    Phi[:plant] += integral @ model.B @ u
    Phi[queue_end:] = u[ramped]

    # Turning an island's angles together changes nothing, unless the gain feels it. Take that mode out.
    turns = model.theta.T @ floating_islands(grid.admittance(disturbance).toarray(), moving)
    if turns.size:
        _, strength, mixes = np.linalg.svd(K @ read @ turns)
        turns = turns @ mixes[np.count_nonzero(strength > 1e-12 * np.abs(K).max()) :].T
    queued = np.tile(-(late @ read)[hearers] @ turns, (delay * bool(width), 1))
    free = np.linalg.qr(np.vstack([turns, queued, np.zeros((len(ramped), turns.shape[1]))]))[0]
    others = np.eye(size) - free @ free.T
    Phi = others @ Phi

    power = grid.power(theta, disturbance)
    pushed = others[:, :plant] @ integral @ model.E @ (power - grid.p_eq - L @ theta)
    try:
        rest = np.linalg.solve(np.eye(size) - Phi, pushed)
    except np.linalg.LinAlgError:
        raise Unproved("the loop is not stable") from None
    if not np.isfinite(rest).all():
        raise Unproved("the loop is not stable")
    return SampledLoop(grid, disturbance, moving, theta, power, L.toarray(), model, Phi, u, last, rest)
