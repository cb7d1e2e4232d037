"""Whether a gain holds the linear grid, when each set-point is held for a sampling period."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from hertzguard.models.arrays import Matrix, Sparse, Vector
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.linear import Linearisation, floating_islands, flow_jacobian, lagged_model

MOST_SOURCES = 1000
# A mode that decays more slowly than this, in 1/s, cannot be told from one that does not decay.
SLOWEST_DECAY = 1e-8


@dataclass(frozen=True, eq=False)
class HeldGrid:
    """x⁺ = x + sample_s (A x + B u), exactly, over the states that move. A period of 0 is continuous time.

    The gain reads C x as [theta; df]. Each column of `free` turns all the angles of an island that has no
    stiff source.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    free: Matrix
    sample_s: float

    def growth(self, gain: Matrix) -> float:
        """How fast the worst mode grows under an n × 2n gain, in 1/s, apart from free angles."""
        K = gain @ self.C
        closed = self.A - self.B @ K
        if self.free.size:
            acting = K[self.B.any(axis=0)]
            _, strength, mixes = np.linalg.svd(acting @ self.free)
            felt = np.count_nonzero(strength > 1e-12 * np.abs(acting).max(initial=0))
            if felt < len(mixes):
                others = linalg.null_space(mixes[felt:] @ self.free.T)
                closed = others.T @ closed @ others
        if not np.isfinite(closed).all():
            return math.inf
        rates = np.linalg.eigvals(closed)
        # This is below zero where |1 + sample_s·rate| < 1, and keeps its digits at short periods.
        return float((rates.real + self.sample_s / 2 * np.abs(rates) ** 2).max(initial=-math.inf))

    def holds(self, gain: Matrix) -> bool:
        """Whether every mode decays."""
        return self.growth(gain) < -SLOWEST_DECAY


def held_grid(
    grid: Grid, sample_s: float, model: Linearisation, disturbance: Vector | None = None
) -> HeldGrid:
    """The swing equation and its lags, linear, with the switches as given and a zero-order hold."""
    moving, L = grid.moving(disturbance), flow_jacobian(grid, model, disturbance)
    lagged = lagged_model(grid, L, moving).over(moving)
    free = lagged.theta.T @ floating_islands(L.toarray(), moving)
    C = np.vstack([lagged.theta, lagged.df_read])
    return _held(lagged.A, lagged.B * grid.controllable, C, free, sample_s)


def held_plant(
    grid: Grid, sample_s: float, model: Linearisation, disturbance: Vector | None = None
) -> HeldGrid:
    """The same for the whole plant, with every device that it has."""
    if not grid.beyond_lags:
        return held_grid(grid, sample_s, model, disturbance)
    from hertzguard.models.plant_model import linearise_plant

    plant = linearise_plant(grid, disturbance)
    A, B, C, free = plant.A, plant.B * grid.controllable, plant.C[: 2 * grid.size], plant.free
    # Two states with one rate, such as an angle and its PLL's copy, keep their difference. That is no mode.
    rates = np.hstack([A, plant.B])
    sizes = np.linalg.norm(rates, axis=1, keepdims=True)
    conserved = linalg.null_space((rates / np.where(sizes > 0, sizes, 1)).T, rcond=1e-12)
    if conserved.size:
        rest = linalg.null_space((conserved / np.where(sizes > 0, sizes, 1)).T)
        A, B, C, free = rest.T @ A @ rest, rest.T @ B, C @ rest, rest.T @ free
    return _held(A, B, C, free, sample_s)


def _held(A: Matrix, B: Matrix, C: Matrix, free: Matrix, sample_s: float) -> HeldGrid:
    if sample_s and len(A):
        zero = np.zeros_like(A)
        with np.errstate(all="ignore"):
            mean = linalg.expm(np.block([[A * sample_s, np.eye(len(A))], [zero, zero]]))[: len(A), len(A) :]
            A, B = mean @ A, mean @ B
    return HeldGrid(A, B, C, free, sample_s)


def checked_gain(grid: Grid, gain: Matrix | Sparse, sample_s: float) -> Matrix:
    """A caller's gain as a dense array, once it and the period are found sound."""
    dense = np.asarray(sparse.csr_array(gain).toarray() if sparse.issparse(gain) else gain, dtype=float)
    if dense.shape != (grid.size, 2 * grid.size):
        raise InputError(
            f"the gain has shape {dense.shape}; {grid.size} sources need {(grid.size, 2 * grid.size)}"
        )
    if not np.isfinite(dense).all():
        raise InputError("the gain holds NaN or infinity; every entry must be finite")
    if not 0 <= sample_s < math.inf:
        raise InputError(f"sample_s is {sample_s}; it must be a period in seconds, or 0 for continuous time")
    return dense


def is_stable(
    grid: Grid,
    gain: Matrix | Sparse,
    sample_s: float,
    model: Linearisation = "tangent",
    disturbance: Vector | None = None,
) -> bool:
    """Whether the linearised plant settles under u = −gain @ [theta; df], held for `sample_s` (0: not held).

    `disturbance` sets the switches, for the grid after events. The common angle of an island that the gain
    does not feel is free to rest anywhere, which is not instability. An undamped swing is.
    """
    if grid.size > MOST_SOURCES:
        raise InputError(
            f"{grid.name}: the grid has {grid.size:,} sources; stability is checked up to {MOST_SOURCES:,}"
        )
    K = checked_gain(grid, gain, sample_s)
    return held_plant(grid, sample_s, model, disturbance).holds(K)


def longest_period(
    grid: Grid, gain: Matrix, failing_s: float, model: Linearisation, disturbance: Vector | None = None
) -> float:
    """The period, rounded down to three digits, at which a gain that fails at `failing_s` first fails.

    The gain must be stable in continuous time. Long periods can be stable again by aliasing, so the search
    climbs from a period that is short beside the fastest mode.
    """

    def holds(period: float) -> bool:
        return held_grid(grid, period, model, disturbance).holds(gain)

    continuous = held_grid(grid, 0, model, disturbance)
    fastest = np.abs(np.linalg.eigvals(continuous.A - continuous.B @ gain @ continuous.C)).max()
    low = min(failing_s / 2, 0.5 / fastest)
    while not holds(low) and low > 1e-12:
        low /= 4
    while (high := min(1.1 * low, failing_s)) < failing_s and holds(high):
        low = high
    while high > 1.001 * low:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    digit = 10.0 ** (math.floor(math.log10(low)) - 2)
    return float(math.floor(low / digit) * digit)
