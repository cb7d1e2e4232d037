"""Moving a stable gain onto fewer groups without losing stability."""

import numpy as np

from hertzguard.models.arrays import Mask

from .h2 import ClosedLoop
from .polish import FINE, polish
from .pricing import Pricing
from .subset import RowFit

MOST_STAGES = 25


def move_to(
    loop: ClosedLoop, pricing: Pricing, chosen: Mask, tolerance: float = FINE, stages: int = MOST_STAGES
) -> ClosedLoop | None:
    """The polished gain on the chosen groups, or None if no stable one is found.

    Where one jump is unstable, the unwanted entries shrink in stages while the rest make up for them.
    """
    pattern = pricing.pattern(chosen)
    for _ in range(stages):
        target = loop.K.copy()
        for row in np.flatnonzero((pricing.chosen(loop.K) != chosen).any(axis=1)).tolist():
            target[row] = RowFit(loop, pricing, row, chosen[row]).values
        arrived = min(
            (ClosedLoop(loop.problem, K) for K in (target, loop.K * pattern)), key=lambda end: end.cost
        )
        if arrived.stable:
            return polish(arrived, pattern, tolerance)
        partway = (ClosedLoop(loop.problem, loop.K + 0.5**k * (target - loop.K)) for k in range(1, 8))
        nearer = next((stage for stage in partway if stage.stable), None)
        if nearer is None:
            break
        loop = polish(nearer, pattern, 1e-3)
    return None
