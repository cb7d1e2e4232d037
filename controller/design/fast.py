"""Local search on the true objective, J(K) + γ·count(K).

Every row proposes its own best subset under a quadratic model of the cost. A proposal is polished, and kept
only if the true objective falls, so the gain stays stable throughout. Where the model misleads, the search
goes on by single moves.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hertzguard.models.arrays import Matrix, Vector

from .h2 import ClosedLoop
from .polish import ROUGH, SMALL_STATES, polish
from .pricing import Pricing
from .subset import RowFit

MOST_ROUNDS = 30
# A round must promise this share of γ to be tried, and later ones this share of the cost too.
WORTH_GAMMA, WORTH_COST = 0.02, 5e-5
# A row is passed over while γ is below this share of what its least useful group was worth, unless the cost
# has since moved by the share STALE.
SETTLED, STALE = 0.92, 2e-3
# In a small problem, single moves that the model puts within the factor DOUBT of paying are tried too.
DOUBT = 4.0
# Single moves at one γ end after PATIENCE failures in a row, or after EFFORT / states² trials.
PATIENCE, EFFORT = 6, 60_000


def fast_path(start: ClosedLoop, pricing: Pricing, gammas: Sequence[float]) -> Iterator[ClosedLoop]:
    """The polished gain at each γ, in rising order, from the best gain that uses every allowed group."""
    search = _Search(start, pricing)
    small = len(start.problem.A) <= SMALL_STATES
    for gamma in gammas:
        before = search.loop
        if gamma > 0 and (not search.leap(gamma) or small) and search.step(gamma, DOUBT if small else 1.0):
            search.leap(gamma)
        if search.loop is not before:
            search.loop = polish(search.loop, pricing.pattern(pricing.chosen(search.loop.K)))
        yield search.loop


class _Search:
    def __init__(self, start: ClosedLoop, pricing: Pricing) -> None:
        self.loop = self._start = start
        self._pricing = pricing
        self._least_worth, self._seen_at = np.zeros((2, len(start.K)))
        self._known_costs: dict[bytes, float] = {}

    def leap(self, gamma: float) -> bool:
        """Let all rows move at once, more cautiously after each failure. True if they get all they want."""
        caution, worth = 1.0, WORTH_GAMMA * gamma
        for _ in range(MOST_ROUNDS):
            K, saving = self._propose(gamma, caution)
            if saving.sum() <= worth:
                return caution == 1
            if self._attempt(K, gamma):
                caution = max(1.0, caution / 2)
                worth = max(worth, min(WORTH_COST * self.loop.cost, 2 * gamma))
            else:
                caution *= 2
        return False

    def step(self, gamma: float, doubt: float) -> bool:
        """Make one move in each of the most promising rows, in fewer after a failure. True if any is kept."""
        first, stride, failures = self.loop, len(self.loop.K), 0
        refused = np.zeros_like(self._pricing.free)
        modelled = None
        for _ in range(max(EFFORT // first.problem.A.size, PATIENCE)):
            if modelled is not self.loop:
                modelled, chosen = self.loop, self._pricing.chosen(self.loop.K)
                fits = (RowFit(self.loop, self._pricing, row, now) for row, now in enumerate(chosen))
                effects = np.array([fit.effects() for fit in fits]) / gamma
            odds = np.where(refused, 0, np.where(chosen, 1 / np.maximum(effects, 1e-12), -effects))
            best = odds.max(axis=1)
            if best.max() * doubt <= 1 or failures == PATIENCE:
                break
            rows = np.argsort(-best, kind="stable")[: np.clip(np.count_nonzero(best > 1), 1, stride)]
            groups, K = odds.argmax(axis=1)[rows], self.loop.K.copy()
            for row, group in zip(rows.tolist(), groups, strict=True):
                toggled = chosen[row] ^ (np.arange(chosen.shape[1]) == group)
                K[row] = RowFit(self.loop, self._pricing, row, toggled).values
            if self._attempt(K, gamma):
                self._least_worth[:] = 0
                stride, failures = 2 * len(rows), 0
            elif len(rows) > 1:
                stride = len(rows) // 2
            else:
                refused[rows, groups] = True
                failures += 1
        return self.loop is not first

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

    def _attempt(self, K: Matrix, gamma: float) -> bool:
        """Move to the polished K if that lowers the objective."""
        chosen = self._pricing.chosen(K)
        goal = self.loop.cost * (1 - 1e-12) + gamma * (self._pricing.chosen(self.loop.K).sum() - chosen.sum())
        if self._known_costs.get(chosen.tobytes(), 0) >= goal:
            return False
        trial = ClosedLoop(self.loop.problem, K)
        if not trial.stable:
            return False
        # A small problem is polished to the end, so that its cost is known when the pattern comes up again.
        small = len(trial.problem.A) <= SMALL_STATES
        trial = polish(trial, self._pricing.pattern(chosen), ROUGH, np.inf if small else goal)
        if small:
            self._known_costs[chosen.tobytes()] = trial.cost
        if trial.cost < goal:
            self.loop = trial
        return self.loop is trial
