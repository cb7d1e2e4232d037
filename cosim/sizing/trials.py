"""Testing a case at some values of its axes, in every scenario, with the runs kept in a journal."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from hertzguard.models.errors import InputError

from ..campaign.dispatch import Wanted, count_missing, run_missing
from ..campaign.journal import Journal
from ..campaign.outcome import Row, failed
from ..campaign.plan import Variation, make_plan
from ..processes.pool import Pool
from .question import Question

Values = tuple[float, ...]
"""One for each axis."""
# Each plan holds a whole case, so only this many are made at a time.
_AT_ONCE = 16
MOST_FAULTS = 1000


@dataclass(frozen=True, eq=False)
class Fault:
    """A run that did not pass. It has no `variation` where the values give no case that can be run."""

    scenario: str
    row: Row
    variation: Variation | None = None
    draw: int = 0


@dataclass(frozen=True, eq=False)
class Trial:
    """How the case fared at some values. `faults` has the first MOST_FAULTS, the gravest first.

    `margins` has the least of each criterion in any scenario, as a share of its limit. `loose_end` is the
    first scenario in which a longer run might not pass, and why.
    """

    values: Values
    runs: int
    passed_runs: int
    faults: list[Fault]
    margins: dict[str, float]
    loose_end: tuple[str, str] | None = None

    @property
    def passed(self) -> bool:
        """Every scenario was run, and passed."""
        return 0 < self.runs == self.passed_runs


class Trials:
    """Those that have been made, in `done`. `reused` counts the runs that the journal already had."""

    def __init__(self, question: Question, journal: Journal, pool: Callable[[int], Pool]) -> None:
        self._question, self._journal, self._pool = question, journal, pool
        self.done: dict[Values, Trial] = {}
        self.notes: dict[str, None] = {}
        self.reused = 0
        self._seen: set[int] = set()

    def make(self, wanted: Sequence[Values]) -> Iterator[float]:
        """Make these trials. Yields how many are done, with the share of those under way."""
        for first in range(0, len(wanted), _AT_ONCE):
            some, plans = wanted[first : first + _AT_ONCE], []
            for values in some:
                plans.append(self._plan(values))
                yield first
            # Values that change nothing give the same runs, which are then made once.
            runs = {each.number: each for plan in plans if not isinstance(plan, str) for each in plan}
            fresh = [each for each in runs.values() if each.variation.point]
            size, missing = sum(len(each.draws) for each in fresh), count_missing(fresh, self._journal)
            unseen = [each for each in fresh if each.number not in self._seen]
            self.reused += sum(len(each.draws) for each in unseen) - count_missing(unseen, self._journal)
            self._seen.update(runs)
            for left in run_missing(fresh, self._journal, self._pool(size)) if missing else ():
                yield first + len(some) * (1 - left / missing)
            for values, plan in zip(some, plans, strict=True):
                self.done[values] = self._trial(values, plan)

    def _plan(self, values: Values) -> list[Wanted] | str:
        """The runs, or why there are none."""
        question = self._question
        changes = question.changes + question.settings(values)
        try:
            plan = make_plan(question.source, changes, question.runs or 1, lambda name: None)
        except InputError as error:
            return str(error).removeprefix(f"{question.case.origin}: ")
        if not self.notes:
            self.notes = dict.fromkeys(plan.notes)
        return [Wanted(_number(each), each, range(plan.runs)) for each in plan.variations]

    def _trial(self, values: Values, plan: list[Wanted] | str) -> Trial:
        if isinstance(plan, str):
            return Trial(values, 0, 0, [Fault("", failed(plan).row)], {})
        runs = passed = 0
        loose_end = None
        faults: list[Fault] = []
        margins: dict[str, float] = {}
        for number, variation, draws in plan:
            for draw in draws:
                row = self._journal.row(number, draw) if variation.point else failed(str(variation.error)).row
                runs, passed = runs + 1, passed + row.passed
                for title, share in (row.margins or {}).items():
                    margins[title] = min(share, margins.get(title, math.inf))
                if row.loose_ends and not loose_end:
                    loose_end = _scenario(variation, draw, len(draws)), row.loose_ends[0]
                if not row.passed and len(faults) < MOST_FAULTS:
                    faults.append(Fault(_scenario(variation, draw, len(draws)), row, variation, draw))
        faults.sort(key=lambda fault: min((fault.row.margins or {}).values(), default=-math.inf))
        return Trial(values, runs, passed, faults, margins, loose_end)


def _number(variation: Variation) -> int:
    """The journal knows a variation by all that decides its runs, so any search can use what another left."""
    identity = variation.identity() + (b"" if variation.point else variation.label.encode())
    return int.from_bytes(hashlib.sha256(identity).digest()[:8], signed=True)


def _scenario(variation: Variation, draw: int, draws: int) -> str:
    """Empty where the case's own events are all that there is."""
    words = [*variation.changes, *([f"the loss of {variation.outage.label}"] if variation.outage else [])]
    return ", ".join(words + [f"draw {draw + 1}"] * (draws > 1))
