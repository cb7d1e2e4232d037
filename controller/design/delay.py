"""The communication delay that a gain tolerates.

With remote entries d samples late, the loop's modes are the roots of det(I + z⁻ᵈ G(z)), where G is the
transfer from the set-points round to the remote feedback. As d grows, a root can pass through the unit
circle only at a frequency where an eigenvalue of G has magnitude 1. Counting those passages gives the
number of unstable modes at every d at once, so the work does not grow with the delay.
"""

import math
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from hertzguard.models.arrays import Complex, Matrix, Sparse, Vector
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.linear import Linearisation

from .stability import HeldGrid, checked_gain, held_plant
from .threads import blas_threads

MOST_SOURCES = 100
LOWEST_RAD_PER_S = 1e-5
# Steps of the frequency sweep, as shares of the distance to the nearest pole of G.
COARSE, FINE = 0.4, 0.02


def delay_margin(
    grid: Grid,
    gain: Matrix | Sparse,
    sample_s: float,
    model: Linearisation = "tangent",
    disturbance: Vector | None = None,
) -> float | None:
    """The longest delay, in seconds, up to which the sampled linear loop stays stable.

    What a source hears from others is late by whole samples; its own measurements are not. The result is
    infinite where no delay destabilises, and 0 where one sample does or the loop is unstable already. It is
    None for a zero gain, and for links in a grid of more than 100 sources. `disturbance` sets the switches.
    """
    receivers, columns = sparse.coo_array(gain).nonzero()
    linked = (receivers != columns % grid.size).any()
    if not len(receivers) or grid.size > (MOST_SOURCES if linked else 5 * MOST_SOURCES):
        return None
    K = checked_gain(grid, gain, sample_s)
    if not sample_s:
        raise InputError("sample_s is 0; delays are counted in samples, so it must be positive")
    with blas_threads(2 * grid.size):
        held = held_plant(grid, sample_s, model, disturbance)
        if not held.holds(K):
            return 0.0
        local = K * np.tile(np.eye(grid.size), 2)
        remote = (K - local) * grid.controllable[:, None] @ held.C
        if not remote.any():
            return math.inf
        return _tolerated_samples(_RemoteLoop(held, local @ held.C, remote)) * sample_s


class _RemoteLoop:
    """The eigenvalues of G on the unit circle, at frequencies in rad/s."""

    def __init__(self, held: HeldGrid, local: Matrix, remote: Matrix) -> None:
        self.sample_s = held.sample_s
        self._T, basis = linalg.schur(held.A - held.B @ local, output="complex")
        left, strength, right = np.linalg.svd(remote, full_matrices=False)
        used = strength > 1e-13 * strength[0]
        self._into = basis.conj().T @ held.B @ (left * strength)[:, used]
        self._out = right[used] @ basis
        self._known: dict[float, Complex] = {}

    def _rate(self, frequency: float) -> complex:
        return complex(np.expm1(1j * frequency * self.sample_s) / self.sample_s)

    def reach(self, frequency: float) -> float:
        """The distance to the nearest pole, which is the scale on which G changes."""
        return max(float(np.abs(self._T.diagonal() - self._rate(frequency)).min()), LOWEST_RAD_PER_S)

    def gains(self, frequency: float) -> Complex:
        """The eigenvalues, largest first."""
        if frequency not in self._known:
            shifted = self._rate(frequency) * np.eye(len(self._T)) - self._T
            G = self._out @ linalg.solve_triangular(shifted, self._into, check_finite=False)
            values = np.linalg.eigvals(G).astype(complex)
            self._known[frequency] = values[np.argsort(-np.abs(values))]
        return self._known[frequency]

    def levels(self, frequency: float) -> Vector:
        """The logarithms of their magnitudes."""
        return np.asarray(np.log(np.abs(self.gains(frequency)) + 1e-300))


def _crossings(loop: _RemoteLoop, low: float, high: float) -> list[tuple[float, float, int]]:
    """(frequency, phase lag to −1, direction) wherever an eigenvalue passes magnitude 1. Falling is +1."""
    from scipy.optimize import brentq

    before, after = loop.levels(low), loop.levels(high)
    width = (high - low) / loop.reach(low)
    # Near magnitude 1, an eigenvalue could cross and come back between two looks.
    if width > FINE and np.abs(before).min() + np.abs(after).min() < width:
        middle = (low + high) / 2
        return _crossings(loop, low, middle) + _crossings(loop, middle, high)
    found = []
    for rank in np.flatnonzero((before > 0) != (after > 0)):
        frequency = brentq(lambda at, rank: loop.levels(at)[rank], low, high, args=(rank,), rtol=1e-9)
        lag = float(np.angle(loop.gains(frequency)[rank])) + np.pi
        found.append((frequency, lag, 1 if before[rank] > 0 else -1))
    return found


def _tolerated_samples(loop: _RemoteLoop) -> float:
    nyquist = np.pi / loop.sample_s
    sweep = [min(LOWEST_RAD_PER_S, nyquist / 2)]
    while sweep[-1] < nyquist:
        sweep.append(min(sweep[-1] + COARSE * loop.reach(sweep[-1]), nyquist))
    found = [crossing for low, high in pairwise(sweep) for crossing in _crossings(loop, low, high)]
    # An eigenvalue that is still above 1 at the Nyquist frequency gains an unstable mode with each sample.
    beyond = np.count_nonzero(loop.levels(nyquist) > 0)
    if not found and not beyond:
        return math.inf
    frequency, lag, direction = np.array(found).reshape(-1, 3).T
    turn = frequency * loop.sample_s
    passages = (lag + 2 * np.pi * np.arange(200)[:, None]) / turn
    delays = np.union1d(np.floor(passages[:, direction > 0]) + 1, np.arange(1, 200))
    unstable = 2 * (np.floor((np.outer(delays, turn) - lag) / (2 * np.pi)) + 1) @ direction + beyond * delays
    return float(delays[np.argmax(unstable > 0)] - 1)
