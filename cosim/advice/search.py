"""Trying each remedy in runs, for a limited time, and keeping the few that help most."""

import math
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from hertzguard.models.casefile import change_case
from hertzguard.models.errors import HertzguardError
from hertzguard.models.schema.case import Case

from ..bisection import between, steps_left
from ..engine.loop import Progress, Stages
from ..engine.setup import Setup, prepare
from ..judging.criteria_text import reason
from ..judging.result import Result
from ..judging.run_end import loose_ends, near_at_the_end
from ..processes.job import Job, Work
from ..processes.pool import Batch, LocalPool, cores
from ..quick_run import run_quickly
from .remedies import Remedy, remedies

MOST_CHANGES = 3
SHARE = 0.05
"""A change that passes is within this share of one that does not, or of the case."""
# A change that does not pass is worth telling if it takes this share off the excess.
_WORTHWHILE = 0.2
# Only the verdict of a trial is kept, and that rests on every sample.
_ROWS = 50
_SAME_GAIN = ("headroom", "energy", "barrier", "delay", "ramp", "load", "fault", "run")


class Verdict(NamedTuple):
    """`excess` adds up how far each criterion is broken, as a share of its limit.

    An `unsettled` run ends on its way to a limit.
    """

    passed: bool
    excess: float
    peak_df_hz: float | None
    reason: str | None
    unsettled: bool = False


@dataclass(frozen=True)
class Change:
    """A remedy at a `value`, and the run that tried it."""

    remedy: Remedy
    value: float | None
    verdict: Verdict


@dataclass(frozen=True)
class Advice:
    """The changes that help most, out of so many `runs`. It is not `complete` if the time ran out.

    `skipped` says why nothing was tried.
    """

    changes: tuple[Change, ...] = ()
    runs: int = 0
    complete: bool = True
    skipped: str | None = None


def advise(setup: Setup, result: Result, stages: Stages = lambda name: None) -> Advice | None:
    """None for a run that passed or could not be finished, and where safety.advice_s is 0."""
    seconds = setup.case.safety.advice_s
    if result.passed or result.failure or not seconds:
        return None
    if setup.case.plant.file:
        return Advice(skipped="the hardware in your own FMU cannot be changed from here")
    worth_trying = remedies(setup, result)
    if not worth_trying:
        return Advice(skipped="no size or setting of a source bears on what this run lacks")
    search = _Search(setup.case, worth_trying)
    try:
        complete = search.run(seconds, stages("Looking for what would help"))
    except (HertzguardError, OSError) as error:
        return Advice(skipped=f"its runs could not be started ({error})")
    found = [search.best[place] for place in sorted(search.best)]
    passing = [change for change in found if change.verdict.passed]
    enough = (1 - _WORTHWHILE) * _verdict(setup, result).excess
    nearer = sorted(
        (each for each in found if each.verdict.excess < enough), key=lambda each: each.verdict.excess
    )
    # One of each kind comes first, so that the reader has a real choice.
    ranked = sorted(
        passing,
        key=lambda each: [c.remedy.kind for c in passing[: passing.index(each)]].count(each.remedy.kind),
    )
    return Advice(tuple((ranked or nearer)[:MOST_CHANGES]), search.runs, complete)


def _verdict(setup: Setup, result: Result) -> Verdict:
    broken = (each for each in result.unmet if each.met is False)
    excess = sum(-(each.margin or 0.0) / (abs(each.limit or 0.0) or 1.0) for each in broken)
    known = result.completed and math.isfinite(excess)
    peak = result.peak_df_hz if known else None
    why, unsettled = (
        reason(result, setup.grid.base_mva),
        loose_ends(setup, result) + near_at_the_end(setup, result),
    )
    return Verdict(result.passed, excess if known else math.inf, peak, why, bool(unsettled))


_NOT_RUN = Verdict(False, math.inf, None, None)


def _trial(case: Case, changes: list[str]) -> Verdict:
    try:
        changed = change_case(case, changes)
        every = max(changed.simulation.steps // _ROWS, 1)
        setup = prepare(change_case(changed, {"simulation.record_every": every}))
        return _verdict(setup, run_quickly(setup))
    except Exception:
        # Advice must never cost the user the study itself.
        return _NOT_RUN


def _trials_of(case: Case) -> Work:
    return partial(_trial, case)


Walk = Generator[float | None, Verdict, None]
"""Gives the next value of a remedy to try, and is sent how that went."""


def _walk(remedy: Remedy) -> Walk:
    """From the mildest value to the first that passes, and then back toward the last that did not."""
    if remedy.scale is None:
        yield None
        return
    now = failing = remedy.scale.now or 0.0
    for passing in remedy.values:
        if (yield passing).passed:
            break
        failing = passing
    else:
        return
    while remedy.narrowed and steps_left(passing, failing, SHARE, SHARE * abs(now) / 5):
        middle = between(passing, failing)
        passing, failing = (middle, failing) if (yield middle).passed else (passing, middle)


class _Search:
    """`best` has each remedy's mildest change that passed, or else its nearest, by the remedy's place."""

    def __init__(self, case: Case, worth_trying: list[Remedy]) -> None:
        self._job, self._remedies = Job.of(_trials_of, case), worth_trying
        self.best: dict[int, Change] = {}
        self.runs = 0

    def run(self, seconds: float, progress: Progress | None) -> bool:
        """Returns whether it ended in time. The runs are in child processes, which can be stopped at once."""
        deadline = time.monotonic() + seconds
        walks = {place: _walk(remedy) for place, remedy in enumerate(self._remedies)}
        waiting, running = {place: next(walk) for place, walk in walks.items()}, 0
        with closing(LocalPool(min(cores(), len(walks)))) as pool:
            while (waiting or running) and time.monotonic() < deadline:
                for place in sorted(waiting, key=self._turn)[: pool.slots() - running]:
                    value = waiting.pop(place)
                    pool.submit(Batch(self._job, [self._remedies[place].changes(value)], (place, value)))
                    running += 1
                for batch, done in pool.collect():
                    (place, value), running = batch.label, running - 1
                    verdict = done.results[0] if isinstance(done.results[0], Verdict) else _NOT_RUN
                    self._keep(place, Change(self._remedies[place], value, verdict))
                    try:
                        waiting[place] = walks[place].send(verdict)
                    except StopIteration:
                        del walks[place]
                # What cannot be among the first few that pass is not worth its runs.
                for place in [place for place in waiting if self._outranked(place)]:
                    del waiting[place], walks[place]
                if progress:
                    progress(len(self._remedies) - len(walks), len(self._remedies))
        return not (waiting or running)

    def _turn(self, place: int) -> tuple[bool, int]:
        """On a large grid one new gain can take all the time, so what needs none goes first."""
        return self._remedies[place].kind not in _SAME_GAIN, place

    def _keep(self, place: int, change: Change) -> None:
        self.runs += 1
        before = self.best.get(place)
        if (
            not before
            or change.verdict.passed
            or (not before.verdict.passed and change.verdict.excess < before.verdict.excess)
        ):
            self.best[place] = change

    def _outranked(self, place: int) -> bool:
        earlier = (each for other, each in self.best.items() if other < place)
        return len({each.remedy.kind for each in earlier if each.verdict.passed}) >= MOST_CHANGES
