"""The linear design model, with its lags, as a plant, stepped exactly."""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from hertzguard.models.arrays import Matrix, Sparse, Vector
from hertzguard.models.grid import Grid
from hertzguard.models.linear import Linearisation, flow_jacobian, lagged_model

from .extremes import turning_values
from .interface import Signals

# Above this many sources the matrix exponential is applied as a series, and stays sparse.
_MOST_DENSE = 400
# Between looks this far apart, in rad of the fastest swing, a cubic finds an extreme to 3e-7 of the swing.
_LOOK_RAD = 0.1
# A longer step is taken in pieces.
_MOST_LOOKS = 64
_NUDGE_PU = 1e-4


class LinearPlant:
    """P = P(0) + L theta + S load, linearised at the operating angles, and again when a breaker moves."""

    def __init__(self, grid: Grid, theta: Vector, df: Vector, model: Linearisation = "tangent") -> None:
        self._grid, self._model = grid, model
        self.signals = signals = Signals(grid)
        self._sensed = bool(grid.lags.sensor_s.any())
        if self._sensed:
            signals.measured = np.ones(len(signals.measured))
        self._steps: dict[float, tuple[Matrix, Vector]]
        self._linearise(grid.undisturbed)
        n, lagged = grid.size, self._lagged
        self._order = len(lagged.owner)
        # [x, P_set, disturbance, 1]
        self._state = state = np.concatenate([np.zeros(self._order), signals.inputs, [1.0]])
        state[: self._order] = lagged.theta.T @ theta + lagged.df.maximum(lagged.df_read).T @ df
        power = (self._outputs @ state)[2 * n : 3 * n]
        state[: self._order] += lagged.power_read.T @ (power - grid.p_eq)
        self._show(self._outputs @ state)
        signals.df_low[:] = signals.df_high[:] = df
        signals.power_low[:] = signals.power_high[:] = signals.power

    def advance(self, time: float, step: float) -> None:
        """Hold the inputs for `step` seconds."""
        signals, state, n = self.signals, self._state, self._grid.size
        state[self._order : -1] = signals.inputs
        pieces = math.ceil(self._swing * step / (_LOOK_RAD * _MOST_LOOKS)) or 1
        seen = []
        for _ in range(pieces):
            result, gaps = self._series(step / pieces) if n > _MOST_DENSE else self._product(step / pieces)
            state[: self._order] = result[: self._order]
            looks = result[self._order + self._outputs.shape[0] :].reshape(2, -1, 2 * n)
            values, rate = looks[0], looks[1]
            seen.append(values)
            if (rate[:-1] * rate[1:]).min() < 0:
                seen.append(turning_values(values, rate, gaps))
            values = np.concatenate(seen)
            seen = [np.minimum.reduce(values)[None], np.maximum.reduce(values)[None]]
        signals.df_low[:], signals.power_low[:] = seen[0].reshape(2, n)
        signals.df_high[:], signals.power_high[:] = seen[1].reshape(2, n)
        self._show(result[self._order :])

    def disturbed(self) -> None:
        """Linearise again if a breaker has moved."""
        if self._grid.switches:
            breakers = self.signals.disturbance * self._grid.breakers
            if not np.array_equal(breakers, self._breakers):
                self._linearise(breakers)

    def close(self) -> None:
        """There is nothing to free."""

    def _show(self, outputs: Vector) -> None:
        size = 3 * self._grid.size
        self.signals.outputs[:size] = outputs[:size]
        if self._sensed:
            self.signals.measured[1:] = outputs[size : 2 * size]

    def _linearise(self, breakers: Vector) -> None:
        grid, n = self._grid, self._grid.size
        online, moving, rest = grid.online(breakers), grid.moving(breakers), np.zeros(n)
        L = flow_jacobian(grid, self._model, breakers)
        loads = sparse.lil_array((n, len(breakers)))
        loads.setdiag(grid.voltage**2 * online)
        for place in [*np.flatnonzero(~online), *(n + np.flatnonzero(~grid.breakers[n:]))]:
            nudge = _NUDGE_PU * (np.arange(len(breakers)) == place)
            change = grid.power(rest, breakers + nudge) - grid.power(rest, breakers - nudge)
            loads[:, [place]] = change[:, None] / (2 * _NUDGE_PU)
        self._lagged = lagged = lagged_model(grid, L, moving, reads_power=True)
        order = len(lagged.owner)
        width = order + n + len(breakers) + 1
        x = sparse.eye_array(order, width)
        p_eq = sparse.csr_array(grid.p_eq[:, None]) @ sparse.eye_array(1, width, k=width - 1)
        flat = grid.power(rest, breakers)[:, None]
        power = sparse.hstack([L @ lagged.theta, sparse.csr_array((n, n)), loads, flat], format="csr")
        u, w = sparse.eye_array(n, width, k=order) - p_eq, power - L @ lagged.theta @ x - p_eq
        rates = lagged.A @ x + lagged.B @ u + lagged.E @ w
        self._rates: Sparse = sparse.vstack([rates, sparse.csr_array((width - order, width))], format="csr")
        outputs = [lagged.theta @ x, lagged.df @ x, power]
        if self._sensed:
            direct = sparse.diags_array(1.0 * (grid.lags.sensor_s == 0))
            outputs += [
                outputs[0],
                lagged.df_read @ x,
                lagged.power_read @ x + p_eq + direct @ (power - p_eq),
            ]
        self._outputs: Sparse = sparse.vstack(outputs, format="csr")
        watched = sparse.vstack([lagged.df @ x, power], format="csr")
        self._looked: Sparse = sparse.vstack([watched, watched @ self._rates], format="csr")
        governed = grid.lags.droop / np.where(grid.lags.droop > 0, grid.lags.power_s, 1)
        self._swing = math.sqrt(((2 * np.pi * abs(L).sum(axis=1) + governed) * moving / grid.inertia).max())
        self._decay = float(np.abs(lagged.A.diagonal()).max())
        self._breakers = breakers
        self._steps = {}

    def _gaps(self, step: float) -> Vector:
        """The times between looks. They are shortest at first, while a quick lag still answers the inputs."""
        even = step / max(math.ceil(self._swing * step / _LOOK_RAD), 1)
        halvings = math.ceil(math.log2(max(self._decay * even / _LOOK_RAD, 1)))
        ends = [*(even * 2.0 ** (-np.arange(2 * halvings, 0, -1) / 2))]
        return np.concatenate([np.diff([0, *ends, even]), np.full(round(step / even) - 1, even)])

    def _product(self, step: float) -> tuple[Vector, Vector]:
        """x and the outputs after the step, df and P at each look, and their rates. Then the gaps."""
        if step not in self._steps:
            gaps, rates = self._gaps(step), self._rates.toarray()
            short = {gap: expm(rates * gap) for gap in set(gaps.tolist())}
            whole, seen = np.eye(len(rates)), [self._looked.toarray()]
            for gap in gaps.tolist():
                whole = short[gap] @ whole
                seen.append(self._looked @ whole)
            # Events between samples make steps of lengths that never come again.
            self._steps = dict(list(self._steps.items())[:4]) | {step: (self._stacked(whole, seen), gaps)}
        transition, gaps = self._steps[step]
        return transition.dot(self._state), gaps

    def _series(self, step: float) -> tuple[Vector, Vector]:
        """What `_product` gives, by the exponential's series to rounding."""
        state, gaps = self._state, self._gaps(step)
        seen = [self._looked @ state]
        for gap in gaps.tolist():
            parts = math.ceil((self._swing + self._decay) * gap) or 1
            for _ in range(parts):
                term, state = state, state.copy()
                for order in range(1, 30):
                    term = self._rates @ term * (gap / parts / order)
                    state += term
                    if np.abs(term).max() <= 1e-17 * np.abs(state[: self._order]).max():
                        break
            seen.append(self._looked @ state)
        return self._stacked(state, seen), gaps

    def _stacked(self, end: Matrix, seen: list[Matrix]) -> Matrix:
        half = 2 * self._grid.size
        looks = [*(look[:half] for look in seen), *(look[half:] for look in seen)]
        return np.concatenate([end[: self._order], self._outputs @ end, *looks])
