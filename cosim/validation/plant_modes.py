"""The modes of the whole plant, and the states that take part in each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from hertzguard.models.arrays import Matrix, Sparse
from hertzguard.models.plant_model import PlantModel

MOST_STATES = 3000
_MOST_NAMED = 4
_LEAST_SHARE = 0.05
_ZERO_PER_S = 1e-7


@dataclass(frozen=True)
class PlantMode:
    """One eigenvalue of the whole plant, in continuous time, standing for its conjugate too.

    `states` names those with the largest participation factors, each with its share of their sum.
    """

    network: Literal["initial", "final"]
    loop: Literal["open", "closed"]
    real_per_s: float
    imag_rad_per_s: float
    frequency_hz: float
    damping_ratio: float | None
    states: str


def plant_modes(
    model: PlantModel, gain: Matrix | Sparse, network: Literal["initial", "final"]
) -> Iterator[PlantMode]:
    """The open loop's modes, and the closed loop's if there is a gain, each from the least damped on."""
    gain = sparse.csr_array(gain)
    loops: dict[Literal["open", "closed"], Matrix] = {"open": model.A}
    if gain.nnz:
        loops["closed"] = model.A - model.B @ (gain @ model.C[: gain.shape[1]])
    for loop, A in loops.items():
        values, left, right = linalg.eig(A, left=True)
        # Rounding splits a double eigenvalue at zero by about the root of the machine's precision.
        values[np.abs(values) <= _ZERO_PER_S * max(np.abs(values).max(initial=0) ** 0.5, 10)] = 0
        ratios = -values.real / np.maximum(np.abs(values), 1e-300)
        for index in np.lexsort([-values.real, np.where(values == 0, 2, ratios.round(9))]):
            if (value := complex(values[index])).imag >= 0:
                shares = np.abs(left[:, index] * right[:, index])
                shares /= shares.sum() or 1
                largest = np.argsort(-shares, kind="stable")[:_MOST_NAMED]
                named = [
                    f"{model.states[k]} ({shares[k]:.0%})"
                    for k in largest
                    if shares[k] >= _LEAST_SHARE or k == largest[0]
                ]
                ratio = float(ratios[index]) if value else None
                yield PlantMode(
                    network, loop, value.real, value.imag, value.imag / (2 * np.pi), ratio, "; ".join(named)
                )
