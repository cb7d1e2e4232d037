"""The AC power flow, by Newton's method in polar coordinates."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Complex, Sparse, Vector

MOST_ITERATIONS = 40
TOLERANCE_PU = 1e-10
# A mismatch cannot be computed more finely than this share of the admittances that meet at its bus.
ROUNDING = 1e-14
LONGEST_STEP = 0.5
# A solution with a voltage below this may be the collapsed one, so the other starts are tried too.
DOUBTFUL_PU = 0.8


class NoSolution(Exception):
    """The power flow failed. At its best it missed the power at node `worst` by `mismatch` p.u."""

    def __init__(self, worst: int, mismatch: float) -> None:
        super().__init__(worst, mismatch)
        self.worst, self.mismatch = worst, mismatch


@dataclass(frozen=True, eq=False)
class FlowProblem:
    """V conj(Y V) + current |V| = injection, on a connected network.

    `magnitude` and `angle` are NaN where they are unknown. Where the magnitude is given the reactive
    balance is dropped, and where the angle is given the active one.
    """

    admittance: Sparse
    injection: Complex
    current: Complex
    magnitude: Vector
    angle: Vector

    def shortfall(self, magnitude: Vector, angle: Vector) -> Complex:
        """The power that each node needs beyond its `injection`."""
        voltage = magnitude * np.exp(1j * angle)
        drawn = voltage * (self.admittance @ voltage).conj() + self.current * magnitude
        return np.asarray(drawn - self.injection)


def solve(problem: FlowProblem, guess: Complex, turns: Sparse) -> tuple[Vector, Vector]:
    """The magnitude and angle of every voltage. `guess`, which is NaN where there is none, is tried first.

    turns[i, j] has the size of the admittance between i and j, and the angle by which i leads with no load.
    """
    if not np.isnan([problem.magnitude, problem.angle]).any():
        return problem.magnitude, problem.angle
    failures = []
    best: tuple[Vector, Vector] | None = None
    for start in _starts(problem, guess, turns):
        try:
            with np.errstate(all="ignore"):
                found = _newton(problem, start)
        except NoSolution as failure:
            failures.append(failure)
            continue
        if best is None or found[0].min() > best[0].min() + 1e-6:
            best = found
        if best[0].min() >= DOUBTFUL_PU:
            break
    if best is None:
        raise min(failures, key=lambda failure: failure.mismatch)
    return best


def _completed(problem: FlowProblem, guess: Complex) -> Complex:
    """The guess, with the voltages that its neighbours give to each node that has none."""
    unknown, guess = np.isnan(guess), guess.copy()
    if unknown.any() and not unknown.all():
        rows = problem.admittance[unknown]
        with contextlib.suppress(RuntimeError):
            guess[unknown] = splu(rows[:, unknown].tocsc()).solve(-rows[:, ~unknown] @ guess[~unknown])
    return guess


def _starts(problem: FlowProblem, guess: Complex, turns: Sparse) -> Iterator[Complex]:
    held = ~np.isnan(problem.angle)
    turned = np.exp(1j * problem.angle[held])
    guess = _completed(problem, guess)
    if not np.isnan(guess).any():
        yield guess * turned[0] * np.exp(-1j * np.angle(guess[held][0]))
    # The angles with no load carry the transformers' phase shifts, which may be as large as 150°.
    free = (sparse.diags_array(abs(turns).sum(axis=1)) - turns).tocsr()[~held]
    unloaded = np.ones(len(held), dtype=complex)
    unloaded[held] = turned
    if not held.all():
        with contextlib.suppress(RuntimeError):
            unloaded[~held] = splu(free[:, ~held].tocsc()).solve(-free[:, held] @ turned)
    flat = np.exp(1j * np.angle(unloaded))
    yield flat
    # Beside a tap and a tiny reactance, even 1 p.u. may be too far from the right voltage.
    if not np.isnan(tapped := _completed(problem, np.asarray(flat * problem.magnitude, complex))).any():
        yield tapped


def _newton(problem: FlowProblem, start: Complex) -> tuple[Vector, Vector]:
    Y = problem.admittance
    turning, swelling = np.flatnonzero(np.isnan(problem.angle)), np.flatnonzero(np.isnan(problem.magnitude))
    nodes = np.concatenate([turning, swelling])
    magnitude, angle = problem.magnitude.copy(), problem.angle.copy()
    magnitude[swelling], angle[turning] = np.abs(start[swelling]), np.angle(start[turning])
    tolerance = (TOLERANCE_PU + ROUNDING * abs(Y).sum(axis=1))[nodes]
    best = NoSolution(int(nodes[0]), np.inf)
    for _ in range(MOST_ITERATIONS):
        shortfall = problem.shortfall(magnitude, angle)
        error = np.concatenate([shortfall.real[turning], shortfall.imag[swelling]])
        if (np.abs(error) <= tolerance).all():
            return magnitude, angle
        if not np.isfinite(error).all():
            break
        if np.abs(error).max() < best.mismatch:
            best = NoSolution(int(nodes[np.abs(error).argmax()]), float(np.abs(error).max()))
        unit = np.exp(1j * angle)
        V, current = sparse.diags_array(magnitude * unit), Y @ (magnitude * unit)
        by_angle = (1j * V @ (sparse.diags_array(current) - Y @ V).conj()).tocsr()[:, turning]
        own = sparse.diags_array(unit * current.conj() + problem.current)
        by_magnitude = (V @ (Y @ sparse.diags_array(unit)).conj() + own).tocsr()[:, swelling]
        slopes = sparse.hstack([by_angle, by_magnitude], format="csr")
        try:
            step = splu(sparse.vstack([slopes[turning].real, slopes[swelling].imag], format="csc")).solve(
                -error
            )
        except RuntimeError:
            break
        # Short steps keep the voltages positive, and on the upper of the two solutions.
        change = step[len(turning) :] / magnitude[swelling]
        step /= max(1.0, np.abs(change).max(initial=0) / LONGEST_STEP, np.abs(step).max() / np.pi)
        angle[turning] += step[: len(turning)]
        magnitude[swelling] += step[len(turning) :]
    raise best
