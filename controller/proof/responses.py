"""Upper bounds on the sums of a sampled loop's absolute impulse responses. Step 2 of proof.md."""

import numpy as np

from hertzguard.models.arrays import Matrix, Vector

from .sampled import Unproved

# A loop must lose this share of its slowest mode in a sample for rounding to stay far below the bounds.
LEAST_DECAY = 1e-8
# The stride doubles, and the sum ends, once that costs less than these shares of what has been summed.
# They set how tight the bound is. It holds whatever they are.
STRIDE_SHARE, TAIL_SHARE = 1e-3, 5e-3
STRIDES_IN_BLOCK = 16
# Past about this many multiplications, or blocks, the shares grow so that the work ends.
_EFFORT, _MOST_BLOCKS = 2e10, 300


def slowest_mode(Phi: Matrix) -> float:
    """The spectral radius of a loop that is stable."""
    radius = float(np.abs(np.linalg.eigvals(Phi)).max())
    if not radius < 1 - LEAST_DECAY:
        raise Unproved("the loop is not stable")
    return radius


class Energy:
    """Bounds Σ │C Phi^k z│ over k < N by √N times the root of the sum of squares (Cauchy and Schwarz).

    The squares are weighted by ρ^(−2k), with ρ between the slowest mode and 1. So N never counts for more
    than 1/(1 − ρ²), which bounds the endless sum too. One form serves all rows, each on its `scale`.
    """

    def __init__(self, Phi: Matrix, C: Matrix, typical: Matrix) -> None:
        rho = (1 + slowest_mode(Phi)) / 2
        self._longest, powers = 1 / (1 - rho**2), [Phi / rho]
        while np.abs(powers[-1]).max() > 1e-12:
            if len(powers) > 60 or not np.abs(powers[-1]).max() < 1e12:
                raise Unproved("the loop is too near instability")
            powers.append(powers[-1] @ powers[-1])
        spread = typical @ typical.T
        for power in powers:
            spread = spread + power @ spread @ power.T
        # Any positive scale is right. This one gives every row about the same relative slack.
        reach = np.sqrt(np.abs(np.einsum("ij,ij->i", C @ spread, C)))
        self.scale: Vector = np.maximum(reach, 1e-6 * np.abs(C) @ np.sqrt(np.abs(spread.diagonal())))
        self.scale[(self.scale == 0) & C.any(axis=1)] = 1
        rows = C / np.where(self.scale > 0, self.scale, 1)[:, None]
        form = rows.T @ rows
        for power in powers:
            form = form + power.T @ form @ power
        # The addition outweighs the rounding of the products above.
        self._form = form + 1e-12 * np.diag(form.diagonal())

    def sums(self, Z: Matrix, samples: float) -> Vector:
        """For each column of Z, the bound on a row whose `scale` is 1."""
        squares = np.abs(np.einsum("ij,ij->j", Z, self._form @ Z))
        return np.asarray(np.sqrt(min(samples, self._longest) * squares))


def tail(energy: Energy, Z: Matrix) -> Vector:
    """What the responses add from the states Z on, for ever."""
    return energy.sums(Z, np.inf)


def skipped(energy: Energy, bent: Matrix, stride: int) -> Vector:
    """What a block's responses can exceed their chords by. `bent` is (Phi − I)² Z at its start."""
    return stride**2 / 8 * energy.sums(bent, stride * STRIDES_IN_BLOCK) * (stride > 1)


def absolute_sums(Phi: Matrix, B: Matrix, C: Matrix, weights: Vector) -> Matrix:
    """A bound, entry by entry, on Σ │C Phi^k B│ over all k ≥ 0.

    `weights` is about how large each column's input will be, so that the effort goes where it counts.
    """
    energy, change = Energy(Phi, C, B * weights), Phi - np.eye(len(Phi))
    bend, per_scale = (
        change @ change,
        np.divide(1, energy.scale, out=np.zeros(len(C)), where=energy.scale > 0),
    )
    patience = np.clip(_EFFORT / (STRIDES_IN_BLOCK * B.size * (len(Phi) + len(C))), 3, _MOST_BLOCKS)
    total, slack, Z, now = np.zeros((len(C), B.shape[1])), np.zeros(B.shape[1]), B, np.abs(C @ B)
    stride, leap, blocks = 1, Phi, 0
    while True:
        bent = bend @ Z
        if blocks:
            summed = np.median((total @ weights * per_scale)[per_scale > 0]) * (1 + (blocks / patience) ** 4)
            if tail(energy, Z) @ weights <= TAIL_SHARE * summed or blocks > 100 * patience:
                return np.asarray(total + np.outer(energy.scale, slack + tail(energy, Z)))
            if skipped(energy, bent, 2 * stride) @ weights <= STRIDE_SHARE * summed:
                stride, leap = 2 * stride, leap @ leap
        slack += skipped(energy, bent, stride)
        # The chord from one look to the next, summed over the samples from the first up to the second.
        total += (stride + 1) / 2 * now
        inner = np.zeros_like(total)
        for look in range(STRIDES_IN_BLOCK):
            if look:
                inner += now
            Z = leap @ Z
            now = np.abs(C @ Z)
        total += stride * inner + (stride - 1) / 2 * now
        blocks += 1
