"""The controller block: measurements in, set-points out, once a sample."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hertzguard.models.arrays import Indices, Mask, Sparse, Vector
from hertzguard.models.errors import InputError
from hertzguard.models.linear import flow_jacobian
from hertzguard.models.start import random_stream

from .channel import Channel
from .law import ControlLaw, followable, safe_interval
from .qp import Group

Feedback = Callable[[float, Vector, Vector, Vector], ArrayLike]
"""A controller of your own: (time, theta, df, P) to the wanted P_set of every source."""

# Below this many entries a dense product is quicker than a sparse one.
_DENSE_ENTRIES = 40_000


class Controller:
    """P_set = P_eq + the QP's correction of −K x, within the sources' limits.

    `feedback` takes the place of P_eq − K x; the barrier and the limits still act on what it returns.
    After each step, `wanted` is the set-point before the filter, `lower` and `upper` are the barrier's
    bounds, and `shortfall` is the power by which the limits kept the set-point from them.
    """

    def __init__(self, law: ControlLaw, feedback: Feedback | None = None) -> None:
        self.law, self._feedback = law, feedback
        grid, noise = law.grid, law.communication
        self._count = 0
        self._noise = np.repeat([noise.noise_rad, noise.noise_hz, noise.noise_pu], grid.size)
        self._random = random_stream(law.seed, "noise") if noise.noisy else None
        self._limited = bool(np.isfinite([grid.p_min, grid.p_max]).any())
        self._stride = grid.ramp * law.sample_s if np.isfinite(grid.ramp).any() else None
        self._groups = _groups(law)
        self._senders, self._receivers = _links(law)
        self._channel = None if noise.ideal_links else Channel(law, self._senders, self._receivers)
        self._breakers, self._flow = grid.undisturbed, None
        if law.barrier.kind == "sine":
            self._flow = _SineFlow(law, self._senders, self._receivers, self._breakers)
        self._plain = not (
            feedback
            or self._random
            or self._groups
            or self._channel
            or self._flow
            or law.barrier.idle_hz
            or self._stride is not None
        )
        self._acting, self._delivered = grid.controllable, grid.p_eq.copy()
        self._fold()
        self.attach(np.ones(3 * grid.size + 1), np.zeros(3 * grid.size), grid.p_eq.copy())

    def step(self, theta: ArrayLike, df: ArrayLike, power: ArrayLike | None = None) -> Vector:
        """The set-points for one sample. `power` is each source's measured P, for the measured barrier."""
        n = self.law.grid.size
        if power is None and self.law.barrier.kind == "measured":
            raise InputError("the measured barrier needs each source's electrical power; pass it as power")
        given = {"theta": theta, "df": df, "power": self.law.grid.p_eq if power is None else power}
        self._measured[1:] = np.concatenate([_checked(name, value, n) for name, value in given.items()])
        self.sample()
        return self._p_set.copy()

    @property
    def shortfall(self) -> Vector:
        """By how much, in p.u., the last set-points miss the barrier's bounds. Zero where the QP is met."""
        return np.asarray(np.maximum(np.maximum(self.lower - self._p_set, self._p_set - self.upper), 0))

    def attach(self, measured: Vector, workings: Vector, p_set: Vector) -> None:
        """Have `sample` read [1, theta, df, P] and write [wanted, lower, upper] and P_set in these arrays."""
        self._measured, self._workings, self._p_set = measured, workings, p_set
        self.wanted, self.lower, self.upper = workings.reshape(3, -1)

    def lose(self, lost: Mask) -> None:
        """Stop driving the sources that have disconnected."""
        acting = self.law.grid.controllable & ~lost
        if not np.array_equal(acting, self._acting):
            self._acting = acting
            self._fold()

    def tell(self, disturbance: Vector) -> bool:
        """Let a barrier that is told of the breakers know where they are. Returns whether it took note."""
        breakers = disturbance * self.law.grid.breakers
        if not self.law.barrier.told or np.array_equal(breakers, self._breakers):
            return False
        self._breakers = breakers
        self._flow = self._flow and _SineFlow(self.law, self._senders, self._receivers, breakers)
        self._fold()
        return True

    def sampler(self) -> Callable[[], None]:
        """`sample`, or a quicker equal of it, that holds until the next `attach`, `lose` or `tell`."""
        if not self._plain or not isinstance(self._matrix, np.ndarray):
            return self.sample
        product, maximum, minimum = self._matrix.dot, np.maximum, np.minimum
        measured, workings, p_set = self._measured, self._workings, self._p_set
        wanted, lower, upper, floor, ceiling = self.wanted, self.lower, self.upper, self._floor, self._ceiling
        limited = self._limited

        def sample() -> None:
            product(measured, workings)
            minimum(maximum(wanted, lower), upper, out=p_set)
            if limited:
                minimum(maximum(p_set, floor), ceiling, out=p_set)

        return sample

    def sample(self) -> None:
        """One step, in the attached arrays."""
        n, measured = len(self._p_set), self._measured
        if self._random:
            measured = measured.copy()
            measured[1:] += self._noise * self._random.uniform(-1, 1, 3 * n)
        theta = measured[1 : n + 1]
        if self._channel:
            self._channel.carry(self._count, measured[1 : 2 * n + 1])
            self._workings[:] = self._matrix @ np.concatenate([measured, *self._channel.heard])
        else:
            self._workings[:] = self._matrix @ measured
        if self._flow:
            power = self._flow.power(theta, self._channel.heard[0] if self._channel else theta[self._senders])
            self.lower += power
            self.upper += power
        if self._feedback:
            time = self._count * self.law.sample_s
            wanted = self._feedback(time, *measured[1:].reshape(3, n).copy())
            np.copyto(
                self.wanted, _checked(f"your controller's P_set at {time:g} s", wanted, n), where=self._acting
            )
        self._count += 1
        lower, upper, barrier = self.lower, self.upper, self.law.barrier
        if barrier.idle_hz:
            df = measured[n + 1 : 2 * n + 1]
            lower[df >= barrier.idle_hz[0]], upper[df <= barrier.idle_hz[1]] = -np.inf, np.inf
            self._delivered += self.law.catch_up * (self._p_set - self._delivered)
            lower, upper = followable(barrier, df, self.wanted, lower, upper, self._delivered)
        self._filter(lower, upper)

    def _filter(self, lower: Vector, upper: Vector) -> None:
        floor, ceiling = self._floor, self._ceiling
        if self._stride is not None:
            floor = np.clip(self._p_set - self._stride, self._floor, self._ceiling)
            ceiling = np.clip(self._p_set + self._stride, self._floor, self._ceiling)
        safe = np.minimum(np.maximum(self.wanted, lower), upper)
        p_set = np.minimum(np.maximum(safe, floor), ceiling)
        for group in self._groups:
            # A margin that fills the band leaves one safe value, and rounding can cross its two bounds.
            bounds = (self.wanted, np.minimum(lower, upper), upper, floor, ceiling)
            p_set[group.members] = group.set_points(*(bound[group.members] for bound in bounds))
        self._p_set[:] = p_set

    def _fold(self) -> None:
        """Write the gain and both bounds as one matrix on [1, theta, df, P], then on what is heard."""
        grid, n, acting = self.law.grid, self.law.grid.size, self._acting
        self._floor = np.where(acting, grid.p_min, grid.p_eq)
        self._ceiling = np.where(acting, grid.p_max, grid.p_eq)
        rows, columns, values = _slopes(self.law, self._breakers)
        keep = acting[rows % n]
        rows, columns, values = rows[keep], columns[keep], values[keep]
        width = 3 * n + 1
        if self._channel:
            remote = rows % n != columns % n
            link = np.searchsorted(self._receivers * n + self._senders, (rows % n * n + columns % n)[remote])
            columns[remote] = 3 * n + columns[remote] // n * len(self._senders) + link
            width += 2 * len(self._senders)
        barrier, rest = self.law.barrier, np.zeros(n)
        power = grid.power(rest, self._breakers) if barrier.kind == "linear" else rest
        lower, upper = safe_interval(barrier, rest, power)
        offsets = np.concatenate(
            [grid.p_eq, np.where(acting, lower, -np.inf), np.where(acting, upper, np.inf)]
        )
        places = (np.append(rows, np.arange(3 * n)), np.append(columns + 1, np.zeros(3 * n, dtype=int)))
        matrix = sparse.coo_array((np.append(values, offsets), places), shape=(3 * n, width))
        dense = 3 * n * width <= max(_DENSE_ENTRIES, 4 * matrix.nnz)
        self._matrix: Sparse = matrix.toarray() if dense else matrix.tocsr()


class _SineFlow:
    """Each source's power as it computes it from its own angle and the angles that it hears."""

    def __init__(self, law: ControlLaw, senders: Indices, receivers: Indices, breakers: Vector) -> None:
        grid, admittance = law.grid, law.grid.admittance(breakers)
        between = admittance[receivers, senders] if len(senders) else np.zeros(0, dtype=complex)
        self._receivers = receivers
        self._own = grid.voltage**2 * admittance.diagonal().real
        self._size = grid.voltage[receivers] * grid.voltage[senders] * np.abs(between)
        self._phase = grid.angle[receivers] - grid.angle[senders] + np.arctan2(between.real, between.imag)

    def power(self, theta: Vector, heard: Vector) -> Vector:
        flows = self._size * np.sin(theta[self._receivers] - heard + self._phase)
        return np.asarray(self._own + np.bincount(self._receivers, flows, len(theta)))


def _slopes(law: ControlLaw, breakers: Vector | None = None) -> tuple[Indices, Indices, Vector]:
    """Rows in [wanted, lower, upper], columns in [theta, df, P], and values."""
    n, barrier, gain = law.grid.size, law.barrier, sparse.coo_array(law.gain)
    own = np.arange(n)
    bound = []
    if barrier.kind != "none":
        bound.append((own, own + n, barrier.damping - barrier.stiffness))
    if barrier.kind == "measured":
        bound.append((own, own + 2 * n, np.ones(n)))
    if barrier.kind == "linear":
        L = flow_jacobian(law.grid, barrier.model, breakers).tocoo()
        bound.append((L.row, L.col, L.data))
    parts = [(gain.row, gain.col, -gain.data)]
    parts += [(rows + shift, columns, values) for shift in (n, 2 * n) for rows, columns, values in bound]
    rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return rows[values != 0].astype(np.intp), columns[values != 0].astype(np.intp), values[values != 0]


def _links(law: ControlLaw) -> tuple[Indices, Indices]:
    """Senders and receivers of everything that the gain and the barrier read, ordered by receiver."""
    n = law.grid.size
    rows, columns, _ = _slopes(law)
    if law.barrier.kind == "sine":
        network = law.grid.admittance().tocoo()
        rows, columns = np.append(rows, network.row), np.append(columns, network.col)
    if law.barrier.told:
        # A breaker can couple any two of these.
        near = law.grid.switched[law.grid.switched < n]
        rows, columns = (
            np.append(rows, np.repeat(near, len(near))),
            np.append(columns, np.tile(near, len(near))),
        )
    receivers, senders = np.divmod(np.unique(rows % n * n + columns % n), n)
    return senders[senders != receivers], receivers[senders != receivers]


def _groups(law: ControlLaw) -> list[Group]:
    grid, always = law.grid, law.solver == "osqp"
    groups, alone = [], grid.controllable.copy()
    for reserve in law.reserves:
        rest = grid.p_eq[reserve.members].sum()
        groups.append(Group(reserve.members, grid.inertia, rest - reserve.down, rest + reserve.up, always))
        alone[reserve.members] = False
    if always and alone.any():
        groups.append(Group(np.flatnonzero(alone), grid.inertia, -np.inf, np.inf, always))
    return groups


def _checked(name: str, value: ArrayLike, size: int) -> Vector:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (size,) or not np.isfinite(array).all():
        raise InputError(f"{name} is {value!r}; it must be {size} finite numbers, one for each source")
    return array
