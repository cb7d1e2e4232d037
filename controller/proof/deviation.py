"""How far unknown loads can move each signal of the nonlinear loop. Steps 3 and 4 of proof.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from hertzguard.models.arrays import Indices, Mask, Matrix, Vector
from hertzguard.models.loading import BusLoading

from ..law import ControlLaw
from .responses import absolute_sums
from .sampled import SampledLoop, acting_gain, held

Signals = dict[str, Vector]
"""A bound on each signal's deviation, by the names of `watched_rows`. "reactive" bounds │Q│ itself."""

MOST_ANGLE_RAD = 1.0
_MOST_ROUNDS, _STRETCH = 60, 1.001
# The bounds are computed in floating point. This is far above its error, and far below any that matters.
ROUNDING = 1e-6


def watched_rows(law: ControlLaw, loop: SampledLoop) -> dict[str, Matrix]:
    """The signals that have a limit, as rows on z. `line` is the barrier's bound less `wanted`."""
    model, lags, barrier = loop.model, loop.grid.lags, law.barrier
    df, df_read = loop.on_z(model.df), loop.on_z(model.df_read)
    power = loop.on_z(loop.L @ model.theta) * loop.online[:, None]
    power_read = np.where(lags.sensor_s[:, None] > 0, loop.on_z(model.power_read), power)
    line = power_read + (barrier.damping - barrier.stiffness)[:, None] * df_read - loop.u
    return {
        "df": df,
        "power": power,
        "set-point": loop.u,
        "valve": (loop.u - lags.droop[:, None] * df) * (lags.droop > 0)[:, None],
        "step": (loop.u - loop.last) * loop.last.sum(axis=1, keepdims=True),
        "reserve": _members(law) @ loop.u,
        "df_read": df_read * (barrier.idle_hz is not None),
        "line": line * (barrier.kind == "measured"),
        "blend": (line - blend(law)[:, None] * df_read) * (barrier.idle_hz is not None),
    }


def blend(law: ControlLaw) -> Vector:
    """The p.u. for each Hz with which the barrier's two conditions for being idle are added.

    Where the sum has room, one of them has. Any positive value is right, and this one evens their rooms.
    """
    barrier = law.barrier
    if barrier.idle_hz is None:
        return np.zeros(law.grid.size)
    return np.abs(barrier.stiffness * barrier.high_hz - barrier.margin) / barrier.idle_hz[1] + 1e-12


def _members(law: ControlLaw) -> Matrix:
    rows = [np.isin(np.arange(law.grid.size), reserve.members) for reserve in law.reserves]
    return np.array(rows, dtype=float).reshape(-1, law.grid.size)


@dataclass(frozen=True, eq=False)
class Offsets:
    """How far the run that is compared with strays from the rest point, in each angle and each load.

    `history` bounds the input that stands for earlier networks, and `noisy_runs` counts the runs that have
    errors of measurement. The defaults compare with the rest point itself.
    """

    angles: Matrix | float = 0.0
    loads: Vector | float = 0.0
    history: Vector | float = 0.0
    noisy_runs: int = 1


class Deviation:
    """The gains of one loop, and the bounds that they give for loads of a given size."""

    def __init__(self, law: ControlLaw, loop: SampledLoop, places: Indices) -> None:
        """`places` are all the loads that may move, in rising order. The disturbance buses' are unknown."""
        self.law, self.loop, grid = law, loop, loop.grid
        self.places, self._loading = places, BusLoading(grid, loop.disturbance, places)
        self._unknown = np.isin(places, grid.load_buses.places)
        in_order = places.searchsorted(grid.load_buses.places)
        self.shares = self._loading.shares(loop.theta)[:, in_order] * loop.online[:, None]
        phasor = grid.voltage * np.exp(1j * (grid.angle + loop.theta))
        self._flows = phasor[:, None] * (grid.admittance(loop.disturbance).toarray() * phasor).conj()
        self._pairs, self.joined = _watched_pairs(np.abs(self._flows))

        A, B, E, period = loop.model.A, loop.model.B, loop.model.E, law.sample_s
        step, integral = held(A, period)
        # │e^(As)│ is at most the exponential of A with its off-diagonal entries made positive.
        self._J = held(np.abs(A) - np.diag(np.abs(A.diagonal()) - A.diagonal()), period)[1]
        self._held_input, pushes = np.abs(integral @ B), E @ self.shares
        self._chord_error = within_hold(period, self._J @ np.abs(A @ A @ pushes).sum(axis=1))
        self.rows = watched_rows(law, loop)
        self.rows["angle"] = loop.on_z(loop.model.theta[self._pairs[0]] - loop.model.theta[self._pairs[1]])
        self.rows["rate"] = loop.on_z(A) + B @ loop.u
        self.load_columns = loop.on_z(np.hstack([pushes, step @ pushes]).T).T * period / 2

    @cached_property
    def _gains(self) -> tuple[Vector, Matrix]:
        """From loads within ±1 p.u., and from a kick of ±1 to each state in every period, to each row."""
        loop, C, loads = self.loop, np.vstack(list(self.rows.values())), self.load_columns
        kicked = np.r_[: len(self._J), np.flatnonzero(loop.last.any(axis=0))]
        usual = np.pad(self._J @ np.abs(loop.model.E).sum(axis=1), (0, len(kicked) - len(self._J)))
        weights = np.concatenate([np.ones(loads.shape[1]), 0.05 * usual])
        used, sums = C.any(axis=1), np.zeros((len(C), len(weights)))
        sums[used] = absolute_sums(
            loop.Phi, np.hstack([loads, np.eye(len(loop.Phi))[:, kicked]]), C[used], weights
        )
        return sums[:, : loads.shape[1]].sum(axis=1), sums[:, loads.shape[1] :]

    @cached_property
    def _noise(self) -> Vector:
        """The most that errors of measurement move each wanted set-point."""
        noise, n = self.law.communication, self.law.grid.size
        errors = np.repeat([noise.noise_rad, noise.noise_hz], n)
        return np.asarray(np.abs(acting_gain(self.law, self.loop.moving)) @ errors)

    def linear(self, size: float, other: Vector, noisy_runs: int = 1) -> Signals:
        """The linear loop's bounds, for loads within ±size and further power within ±`other`."""
        law, loop, E = self.law, self.loop, np.abs(self.loop.model.E)
        noise, power = noisy_runs * self._noise, size * np.abs(self.shares).sum(axis=1) + other
        kicks = size * self._chord_error + self._J @ E @ other + self._held_input @ noise
        from_loads, from_kicks = self._gains
        at_samples = size * from_loads + from_kicks @ np.concatenate([kicks, noise[loop.last.any(axis=1)]])
        ends = np.cumsum([len(rows) for rows in self.rows.values()])[:-1]
        bound = dict(zip(self.rows, np.split(at_samples * (1 + ROUNDING), ends), strict=True))

        # How far the state moves within a period by its rate at the sample, and by the loads since then.
        drift, jolt = self._J @ (bound.pop("rate") + np.abs(loop.model.B) @ noise), self._J @ E @ power
        for name, (bent, plain) in self._within_period.items():
            bound[name] += between_samples(law.sample_s, bent @ drift, plain @ jolt)
        governed = loop.grid.lags.droop
        bound["valve"] += governed * (loop.model.df @ (drift + jolt)) + noise * (governed > 0)
        bound["power"] += power
        bound["set-point"] += noise
        bound["step"] += noise
        bound["reserve"] += _members(law) @ noise
        for name in ("line", "blend"):
            bound[name] += noise + power * (loop.grid.lags.sensor_s == 0)
        return bound

    @cached_property
    def _within_period(self) -> dict[str, tuple[Matrix, Matrix]]:
        A = self.loop.model.A
        rows = {name: self.rows[name][:, : len(A)] for name in ("df", "power", "angle")}
        return {name: (np.abs(c @ A), np.abs(c)) for name, c in rows.items()}

    def angles(self, watched: Vector) -> Matrix:
        """Bounds between all the sources of each island, by the shortest chain of watched pairs."""
        bound = np.where(np.eye(len(self.joined), dtype=bool), 0.0, np.inf)
        bound[self._pairs] = bound[self._pairs[::-1]] = watched
        if 2 * len(watched) + len(bound) < self.joined.sum():
            for via in range(len(bound)):
                np.minimum(bound, bound[:, via, None] + bound[via], out=bound)
        return bound

    def nonlinear(self, size: float, offsets: Offsets) -> tuple[Signals, Vector] | None:
        """The nonlinear loop's bounds, and the remainder's. None where the angles' bound does not close.

        It closes when the remainder that some angles allow moves the angles by strictly less.
        """
        apart: Matrix = np.where(self.joined, offsets.angles, 0.0)
        loads = np.zeros(len(self._unknown)) + offsets.loads
        loaded, unloaded = self._loading.bounds(loads + size * self._unknown), self._loading.bounds(loads)
        if loaded is None or unloaded is None:
            return None
        already, assumed = remainder(self._flows, apart, *unloaded), np.zeros(len(self._pairs[0]))
        for _ in range(_MOST_ROUNDS):
            angles: Matrix = apart + np.where(self.joined, self.angles(assumed), 0.0)
            rest = (remainder(self._flows, angles, *loaded) - already) * self.loop.online
            bound = self.linear(size, np.maximum(rest, offsets.history), offsets.noisy_runs)
            if (bound["angle"] < assumed).all():
                return bound | {"reactive": most_reactive(self._flows, angles, *loaded)}, rest
            assumed = bound["angle"] * _STRETCH + 1e-12
            if not (assumed < MOST_ANGLE_RAD).all():
                break
        return None


def within_hold(period: float, bent: Vector) -> Vector:
    """What a load that changes within a period can add to each state, beyond the chord of its effect."""
    return period**2 / 8 * bent


def between_samples(period: float, bent: Vector, jolted: Vector) -> Vector:
    """How far a signal can stray from the chord between two samples."""
    return period / 4 * bent + 2 * jolted


def remainder(flows: Matrix, angles: Matrix, linear: Matrix, rest: Matrix) -> Vector:
    """A power series that dominates, term by term, what the linear model leaves out of each source's power.

    The flow from i to j is Re(flows_ij e^(jδ)). `linear` and `rest` are those of `BusLoading.bounds`.
    """
    curve = np.abs(flows.real) * 2 * np.sinh(angles / 2) ** 2 + np.abs(flows.imag) * (
        np.sinh(angles) - angles
    )
    return np.asarray((curve + linear * np.expm1(angles) + rest * np.exp(angles)).sum(axis=1))


def most_reactive(flows: Matrix, angles: Matrix, linear: Matrix, rest: Matrix) -> Vector:
    """A bound on each source's reactive power at its internal voltage, which is Σ Im(flows_ij e^(jδ))."""
    turned = np.abs(flows.real) * np.sinh(angles) + np.abs(flows.imag) * (np.cosh(angles) - 1)
    return np.asarray(
        np.abs(flows.imag.sum(axis=1)) + (turned + (linear + rest) * np.exp(angles)).sum(axis=1)
    )


def _watched_pairs(coupling: Matrix) -> tuple[tuple[Indices, Indices], Mask]:
    """The pairs whose angles are bounded directly, and which sources share an island.

    In a small grid that is every pair. In a large one it is a tree of the strongest couplings, and as many
    of the next strongest as there are sources.
    """
    n = len(coupling)
    coupled = coupling > 1e-12 * coupling.max(axis=1, keepdims=True)
    island = connected_components(coupled, directed=False)[1]
    joined = island[:, None] == island
    watched = np.triu(joined, 1)
    if n > 10:
        strength = np.triu(np.maximum(coupling, coupling.T) * (coupled | coupled.T), 1)
        watched = (
            minimum_spanning_tree(-strength / strength.max(initial=1e-300) - (strength > 0)).toarray() != 0
        )
        left = strength * ~watched
        watched |= (left > 0) & (left >= np.sort(left, axis=None)[-n])
    first, second = np.nonzero(watched)
    return (first, second), joined
