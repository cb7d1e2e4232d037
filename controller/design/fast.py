"""Local search on the true objective, J(K) + γ·count(K).

Every row proposes its own best subset under a quadratic model of the cost. A proposal is polished, and kept
only if the true objective falls, so the gain stays stable throughout.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hertzguard.models.arrays import Mask, Matrix, Vector

from .h2 import ClosedLoop
from .polish import ROUGH, polish
from .pricing import Pricing
from .subset import RowFit

MOST_ROUNDS = 30
# A round must promise this share of γ to be tried, and later ones this share of the cost too.
WORTH_GAMMA, WORTH_COST = 0.02, 5e-5
# A row is passed over while γ is below this share of what its least useful group was worth, unless the cost
# has since moved by the share STALE.
SETTLED, STALE = 0.85, 2e-3
# Up to this many states, single moves that the model puts within the factor DOUBT of paying are tried too.
PROBED_STATES, PROBES, DOUBT = 24, 6, 4.0


def fast_path(start: ClosedLoop, pricing: Pricing, gammas: Sequence[float]) -> Iterator[ClosedLoop]:
    """The polished gain at each γ, in rising order, from the best gain that uses every allowed group."""
    search = _Search(start, pricing)
    for gamma in gammas:
        before = search.loop
        if gamma > 0:
            search.descend(gamma)
        if gamma > 0 and len(start.problem.A) <= PROBED_STATES:
            while search.probe(gamma):
                search.descend(gamma)
        if search.loop is not before:
            search.loop = polish(search.loop, pricing.pattern(pricing.chosen(search.loop.K)))
        yield search.loop


class _Search:
    def __init__(self, start: ClosedLoop, pricing: Pricing) -> None:
        self.loop = self._start = start
        self._pricing = pricing
        self._least_worth, self._seen_at = np.zeros((2, len(start.K)))
        self._probed: dict[bytes, float] = {}

    def descend(self, gamma: float) -> None:
        """Let all rows move at once, more cautiously after each failure, until none wants to."""
        caution, worth = 1.0, WORTH_GAMMA * gamma
        for _ in range(MOST_ROUNDS):
            K, saving = self._propose(gamma, caution)
            if saving.sum() <= worth:
                return
            if self._attempt(K, gamma):
                caution = max(1.0, caution / 2)
                worth = max(worth, min(WORTH_COST * self.loop.cost, 2 * gamma))
            else:
                caution *= 2

    def probe(self, gamma: float) -> bool:
        """Try single moves on the true cost, which sees the other rows make up for them."""
        chosen = self._pricing.chosen(self.loop.K)
        fits = [RowFit(self.loop, self._pricing, row, now) for row, now in enumerate(chosen)]
        effects = np.array([fit.effects() for fit in fits]) / gamma
        odds = np.where(chosen, 1 / np.maximum(effects, 1e-12), -effects)
        for place in np.argsort(-odds, axis=None, kind="stable")[:PROBES]:
            row, group = divmod(int(place), chosen.shape[1])
            if odds[row, group] < 1 / DOUBT:
                break
            trial = chosen.copy()
            trial[row, group] ^= True
            goal = self._goal(trial, gamma)
            if self._probed.get(trial.tobytes(), 0) >= goal:
                continue
            K = self.loop.K.copy()
            fits[row].toggle(group)
            K[row] = fits[row].values
            fits[row].toggle(group)
            loop = self._polished(K, np.inf)
            self._probed[trial.tobytes()] = loop.cost
            if loop.cost < goal:
                self.loop = loop
                self._least_worth[:] = 0
                return True
        return False

    def _propose(self, gamma: float, caution: float) -> tuple[Matrix, Vector]:
        """Each row's best subset with its values, and what each row expects to save by it."""
        loop, pricing = self.loop, self._pricing
        chosen = pricing.chosen(loop.K)
        K, saving = loop.K.copy(), np.zeros(len(chosen))
        stale = np.abs(self._seen_at - loop.cost) > STALE * loop.cost
        for row in np.flatnonzero(stale | (gamma > SETTLED * self._least_worth)).tolist():
            # Building a sparse row up takes far fewer moves than paring a dense one down.
            first = pricing.free[row] if loop is self._start else chosen[row]
            fit = RowFit(loop, pricing, row, first, caution)
            fit.select(gamma, 1e-3 * gamma + 1e-13 * loop.cost)
            expected = gamma * (chosen[row].sum() - fit.chosen.sum()) - fit.change
            self._seen_at[row], self._least_worth[row] = loop.cost, 0.0
            if (fit.chosen != chosen[row]).any() and expected > 0:
                K[row], saving[row] = fit.values, expected
            elif caution == 1 and loop is not self._start:
                self._least_worth[row] = fit.effects()[fit.chosen].min(initial=np.inf)
        return K, saving

    def _goal(self, chosen: Mask, gamma: float) -> float:
        """The cost below which a gain on these groups is better than the present one."""
        dropped = self._pricing.chosen(self.loop.K).sum() - chosen.sum()
        return float(self.loop.cost * (1 - 1e-12) + gamma * dropped)

    def _polished(self, K: Matrix, goal: float) -> ClosedLoop:
        loop = ClosedLoop(self.loop.problem, K)
        pattern = self._pricing.pattern(self._pricing.chosen(K))
        return polish(loop, pattern, ROUGH, goal) if loop.stable else loop

    def _attempt(self, K: Matrix, gamma: float) -> bool:
        goal = self._goal(self._pricing.chosen(K), gamma)
        trial = self._polished(K, goal)
        if trial.cost < goal:
            self.loop = trial
        return self.loop is trial
