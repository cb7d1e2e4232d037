"""The linear design model as a plant, stepped exactly."""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from hertzguard.models.arrays import Indices, Matrix, Sparse, Vector
from hertzguard.models.grid import Grid
from hertzguard.models.linear import Linearisation, flow_jacobian

from .interface import Signals

# Above this many sources the matrix exponential is applied as a series, and stays sparse.
_MOST_DENSE = 400
# Looking this often, in rad of the fastest swing, finds an extreme to 0.13% of the swing.
_LOOK_RAD = 0.1
_MOST_LOOKS = 64
_NUDGE_PU = 1e-4


class LinearPlant:
    """P = P(0) + L theta + S load, linearised at the operating angles, and again when a breaker moves."""

    def __init__(self, grid: Grid, theta: Vector, df: Vector, model: Linearisation = "tangent") -> None:
        self._grid, self._model = grid, model
        self.signals = signals = Signals(grid)
        # Where [theta, df, P_set, disturbance, 1] stand in the shared row.
        layout = signals.layout
        self._places: Indices = np.r_[layout.span("theta", "df"), layout.inputs, layout.places["one"]]
        self._steps: dict[float, Matrix]
        self._linearise(grid.undisturbed)
        signals.theta[:] = theta
        signals.df[:] = signals.df_low[:] = signals.df_high[:] = df
        signals.power[:] = self._power @ signals.row[self._places]

    def advance(self, time: float, step: float) -> None:
        """Hold the inputs for `step` seconds."""
        signals, n = self.signals, self._grid.size
        state: Vector = signals.row.take(self._places)
        if n > _MOST_DENSE:
            result = self._series(state, step)
        else:
            if step not in self._steps:
                # Events between samples make steps of lengths that never come again.
                self._steps = dict(list(self._steps.items())[:4]) | {step: self._transition(step)}
            result = self._steps[step].dot(state)
        signals.outputs[: 3 * n] = result[: 3 * n]
        looks = result[3 * n :].reshape(-1, n)
        np.minimum.reduce(looks, out=signals.df_low)
        np.maximum.reduce(looks, out=signals.df_high)

    def disturbed(self) -> None:
        """Linearise again if a breaker has moved."""
        if self._grid.switches:
            breakers = self.signals.disturbance * self._grid.breakers
            if not np.array_equal(breakers, self._breakers):
                self._linearise(breakers)

    def close(self) -> None:
        """There is nothing to free."""

    def _linearise(self, breakers: Vector) -> None:
        grid, n = self._grid, self._grid.size
        online, rest = grid.online(breakers), np.zeros(n)
        L = flow_jacobian(grid, self._model, breakers)
        loads = sparse.lil_array((n, len(breakers)))
        loads.setdiag(grid.voltage**2 * online)
        for place in [*np.flatnonzero(~online), *(n + np.flatnonzero(~grid.breakers[n:]))]:
            nudge = _NUDGE_PU * (np.arange(len(breakers)) == place)
            change = grid.power(rest, breakers + nudge) - grid.power(rest, breakers - nudge)
            loads[:, [place]] = change[:, None] / (2 * _NUDGE_PU)
        self._power: Sparse = sparse.hstack(
            [L, sparse.csr_array((n, 2 * n)), loads, grid.power(rest, breakers)[:, None]], format="csr"
        )
        width = self._power.shape[1]
        df, p_set = (sparse.eye_array(n, width, k=k) for k in (n, 2 * n))
        moving = grid.moving(breakers)
        excess = p_set - sparse.diags_array(grid.damping) @ df - self._power
        self._rates: Sparse = sparse.vstack(
            [
                sparse.diags_array(2 * np.pi * moving) @ df,
                sparse.diags_array(moving / grid.inertia) @ excess,
                sparse.csr_array((width - 2 * n, width)),
            ],
            format="csr",
        )
        self._swing = math.sqrt(2 * np.pi * (abs(L).sum(axis=1) * moving / grid.inertia).max())
        self._decay = float((grid.damping * moving / grid.inertia).max())
        self._breakers = breakers
        self._steps = {}

    def _looks(self, step: float) -> int:
        return min(max(math.ceil(self._swing * step / _LOOK_RAD), 1), _MOST_LOOKS)

    def _transition(self, step: float) -> Matrix:
        """From the state and inputs to theta, df and P after the step, then to df at each look within it."""
        n, looks = self._grid.size, self._looks(step)
        short = expm(self._rates.toarray() * (step / looks))
        whole = np.eye(len(short))
        seen = [whole[n : 2 * n]]
        for _ in range(looks):
            whole = short @ whole
            seen.append(whole[n : 2 * n])
        return np.vstack([whole[: 2 * n], self._power @ whole, *seen])

    def _series(self, state: Vector, step: float) -> Vector:
        """`_transition(step) @ state`, by the exponential's series to rounding."""
        n = self._grid.size
        looks = max(self._looks(step), math.ceil((self._swing + self._decay) * step))
        low = high = state[n : 2 * n]
        for _ in range(looks):
            term, total = state, state.copy()
            for order in range(1, 30):
                term = self._rates @ term * (step / looks / order)
                total += term
                if np.abs(term).max() <= 1e-17 * np.abs(total[: 2 * n]).max():
                    break
            state = total
            low, high = np.minimum(low, state[n : 2 * n]), np.maximum(high, state[n : 2 * n])
        return np.concatenate([state[: 2 * n], self._power @ state, low, high])
