"""From a case to the list of its runs: the sweep, the outages and the draws."""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from hertzguard.controller.design import Design
from hertzguard.models.build import build_grid
from hertzguard.models.casefile import Changes, case_path, change_case, load_case, parse_change
from hertzguard.models.errors import InputError
from hertzguard.models.schema.campaign import MOST_RUNS
from hertzguard.models.schema.case import Case
from hertzguard.models.toml_text import setting

from ..engine.loop import Stages
from ..engine.setup import prepare
from .packed_case import PackedCase, file_reader, pack
from .scenarios import (
    Drawn,
    Draws,
    Outage,
    asks_for_draws,
    default_load,
    draws_for,
    moment,
    seeded,
    single_outages,
)

DEFAULT_RUNS = 100
MOST_VARIATIONS = 20_000

CaseSource = Case | str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Point:
    """The case at one combination of the sweep's values, ready to run.

    `holding` are the changes that keep a saved gain in place when a replay adds events.
    """

    packed: PackedCase
    design: Design
    draws: Draws
    band_hz: tuple[float, float]
    random: bool
    holding: tuple[str, ...]
    base_mva: float | None
    cautions: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Variation:
    """One combination of the sweep's values, with one outage. Where it has no `point`, `error` says why."""

    swept: dict[str, Any]
    outage: Outage | None = None
    point: Point | None = None
    error: str | None = None

    @cached_property
    def changes(self) -> list[str]:
        """The sweep's values as `--set` takes them."""
        return [setting(key, value) for key, value in self.swept.items()]

    @property
    def label(self) -> str:
        """The variation in a few words."""
        return ", ".join([*self.changes, *([self.outage.label] if self.outage else [])]) or "the case"

    def run(self, draw: int) -> Drawn | None:
        """What a draw changes, beyond `changes`."""
        return self.point.draws.run(draw, self.outage) if self.point else None

    def identity(self, *, first_format: bool = False) -> bytes:
        """The same for two variations whose runs of the same number are the same."""
        point = self.point
        # Two draws show every range and time. Paths are left out, since the packed case has the content.
        drawn = point and [
            point.draws.steps,
            point.draws.columns,
            [point.draws.run(k, None).values for k in (0, 1)],
        ]
        key = point and (point.packed.first_key if first_format else point.packed.key)
        return json.dumps([self.outage, key, drawn]).encode()


@dataclass(frozen=True, eq=False)
class Plan:
    """`runs` draws of each variation. Draw k is the same in all of them, so that they can be compared.

    `source` and `changes` give `case` on the command line. A case made in Python has no source.
    """

    case: Case
    source: str | None
    changes: tuple[str, ...]
    variations: tuple[Variation, ...]
    runs: int
    notes: tuple[str, ...]

    @property
    def total(self) -> int:
        """The number of runs."""
        return self.runs * len(self.variations)

    @cached_property
    def points(self) -> list[Point]:
        """The points that can be run, in order."""
        return list(dict.fromkeys(variation.point for variation in self.variations if variation.point))

    def fingerprint(self, *, first_format: bool = False) -> str:
        """The same for two plans whose runs of the same number are the same, however many they have."""
        digest = hashlib.sha256()
        for variation in self.variations:
            digest.update(variation.identity(first_format=first_format))
        return digest.hexdigest()


def change_texts(changes: Changes) -> list[str]:
    """Changes as `--set` takes them."""
    pairs = changes.items() if isinstance(changes, Mapping) else map(parse_change, changes)
    return [setting(key, value) for key, value in pairs]


def changed_case(source: CaseSource, texts: list[str]) -> Case:
    """A case, a file or a bundled name, with these changes."""
    return change_case(source, texts) if isinstance(source, Case) else load_case(source, texts)


def source_name(source: CaseSource) -> str | None:
    """What gives this case on the command line, from any folder. A case made in Python has none."""
    if isinstance(source, Case):
        return None
    return str(Path(source).absolute()) if case_path(source) == Path(source) else str(source)


def _swept_cases(
    source: CaseSource, texts: list[str], case: Case
) -> list[tuple[dict[str, Any], Case | InputError]]:
    """Each combination of the sweep of `case`, which `source` and `texts` give, or why it is no case."""
    sweep = case.campaign.sweep
    cases: list[tuple[dict[str, Any], Case | InputError]] = []
    for values in itertools.product(*sweep.values()):
        swept = dict(zip(sweep, values, strict=True))
        if isinstance(source, Case):
            swept = {key: _absolute(key, value) for key, value in swept.items()}
        try:
            cases.append((swept, changed_case(source, texts + change_texts(swept)) if swept else case))
        except InputError as error:
            cases.append((swept, error))
    return cases


def runs_of(case: Case, runs: int | None) -> int:
    """The draws of each variation, where the user asks for `runs`."""
    if runs is not None and (type(runs) is not int or not 1 <= runs <= MOST_RUNS):
        raise InputError(f"runs is {runs!r}; it must be a whole number from 1 to {MOST_RUNS:,}")
    varied = bool(case.campaign.sweep) or case.campaign.outages != "none"
    return runs or case.campaign.runs or (1 if varied and not asks_for_draws(case) else DEFAULT_RUNS)


def nothing_is_drawn(cases: list[Case], runs: int) -> bool:
    """Whether the runs would all be the same. Loads are then added, to the whole of a sweep."""
    return runs > 1 and not any(seeded(case) or asks_for_draws(case) for case in cases)


def make_plan(source: CaseSource, changes: Changes, runs: int | None, stages: Stages) -> Plan:
    """Check the case, design each gain that the sweep needs, and list the variations."""
    texts = change_texts(changes)
    case = changed_case(source, texts)
    sweep, runs = case.campaign.sweep, runs_of(case, runs)
    _check_size(case, math.prod(map(len, sweep.values())), runs)
    cases = _swept_cases(source, texts, case)
    planner = _Planner([each for _, each in cases if isinstance(each, Case)], runs, stages)
    variations: list[Variation] = []
    for done, (swept, each) in enumerate(cases):
        planner.begin(done, len(cases))
        try:
            if isinstance(each, InputError):
                raise each
            variations += planner.variations(each, swept)
        except InputError as error:
            variations.append(Variation(swept, error=str(error)))
        _check_size(case, len(variations), runs)
    if not any(variation.point for variation in variations):
        where = f"\nThat is at {variations[0].label}, and no other value of campaign.sweep can be run either"
        raise InputError(f"{variations[0].error}{where if sweep else ''}")
    return Plan(case, source_name(source), tuple(texts), tuple(variations), runs, tuple(planner.notes))


def _check_size(case: Case, variations: int, runs: int) -> None:
    if variations > MOST_VARIATIONS or variations * runs > MOST_RUNS:
        raise InputError(
            f"{case.origin}: campaign asks for {runs:,} runs of at least {variations:,} variations; "
            f"the limits are {MOST_VARIATIONS:,} variations and {MOST_RUNS:,} runs in all, so split it"
        )


def _absolute(key: str, value: Any) -> Any:
    """`change_case` finds a file from the working folder, and a replay would look beside its case file."""
    return (
        str(Path(value).absolute())
        if key.endswith((".file", ".dynamics")) and isinstance(value, str)
        else value
    )


class _Planner:
    def __init__(self, cases: list[Case], runs: int, stages: Stages) -> None:
        self._span_s = max((case.simulation.stop_s for case in cases), default=0.0)
        self._runs, self._progress = runs, stages("Designing the gain")
        self._read = file_reader()
        self._place = 0, 1
        self._default_loads = nothing_is_drawn(cases, runs)
        self.notes: dict[str, None] = {}

    def begin(self, done: int, total: int) -> None:
        self._place = done, total
        self._show(0, 1)

    def _show(self, done: int, total: int) -> None:
        if self._progress:
            self._progress(100 * self._place[0] + 100 * done // total, 100 * self._place[1])

    def variations(self, case: Case, swept: dict[str, Any]) -> list[Variation]:
        settings, grid = case.campaign, build_grid(case)
        load_pu = settings.load_pu
        if load_pu is None and (self._default_loads or settings.load_buses or settings.load_at_s is not None):
            load_pu = default_load(case, grid)
        draws = draws_for(case, grid, load_pu)
        _check_draws(case, draws)
        outages: list[Outage | None] = [None]
        if settings.outages != "none":
            outages = [*single_outages(case, grid, moment(case, "outage_at_s"))]
        if not outages:
            raise InputError(
                f'{case.origin}: campaign.outages is "lines", but no line is in service; take it out'
            )
        design = prepare(case, grid=grid, progress=self._show).design
        design = replace(design, path=tuple(point for point in design.path if point.gamma == design.gamma))
        # The gain must not be designed for, or be asked to survive, an outage that it could not foresee.
        final = case.design.topology == "final" or any(event.kind == "island" for event in case.event)
        point = Point(
            packed=pack(case, design, self._span_s, self._read),
            design=design,
            draws=draws,
            band_hz=case.safety.band_hz,
            random=bool(seeded(case) or draws.columns),
            holding=("design.topology=initial", "design.max_loss_percent=") if final else (),
            base_mva=grid.base_mva,
            cautions=grid.cautions,
        )
        self.notes |= dict.fromkeys(self._notes(case, point, load_pu))
        return [Variation(swept, outage, point) for outage in outages]

    def _notes(self, case: Case, point: Point, load_pu: float | None) -> Iterator[str]:
        settings, steps = case.campaign, point.draws.steps
        if by_seed := seeded(case):
            yield f"Each run's seed draws {' and '.join(by_seed)}."
        if steps:
            why = "Nothing in the case is random, so each" if self._default_loads else "Each"
            where = f"each of {len(steps)} buses" if len(steps) > 1 else f"bus {steps[0]['bus']}"
            yield (
                f"{why} run draws a load step of up to ±{load_pu:g} p.u. at {where}, at "
                f"{steps[0]['at_s']:g} s (campaign.load_pu)."
            )
        for name, percent in (("inertia", settings.inertia_percent), ("damping", settings.damping_percent)):
            if percent:
                yield (
                    f"The plant's {name} is drawn within ±{percent:g}% of what the controller was tuned for, "
                    "which the proof does not cover."
                )
        for key, (low, high) in settings.draw.items():
            yield f"Each run draws {key} between {low:g} and {high:g}."
        if settings.outages != "none":
            yield f"Each outage comes at {moment(case, 'outage_at_s'):g} s, and the gain stays as designed."
        if self._runs > 1 and not point.random:
            yield "Where nothing is random, the runs of a variation are all the same."
        own_events = (
            steps or settings.outages != "none" or any(key.startswith("event") for key in settings.draw)
        )
        if own_events and case.safety.barrier != "none" and case.safety.disturbance_pu is None:
            yield (
                "The barrier's margin is sized for each run's own events. Set safety.disturbance_pu to test "
                "one margin against them all."
            )
        if any(event.at_s >= case.simulation.stop_s for event in case.event):
            yield "The runs end before an event of the case, which they therefore do not test."


def _check_draws(case: Case, draws: Draws) -> None:
    """A misspelt key or bus is refused once, and does not fail every run."""
    for key, ends in case.campaign.draw.items():
        try:
            for end in ends:
                change_case(case, {key: end})
        except InputError as error:
            raise InputError(f"{error}; correct campaign.draw") from None
    if case.campaign.load_buses:
        try:
            build_grid(change_case(case, draws.run(0, None).changes))
        except InputError as error:
            raise InputError(f"{error}; correct campaign.load_buses") from None
