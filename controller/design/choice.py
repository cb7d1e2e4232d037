"""From a case to its gain."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hertzguard.models.arrays import Matrix, Vector
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.linear import flow_jacobian
from hertzguard.models.schedule import breakers_after
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.design import Weight

from .budget import within_budget
from .cache import cached, design_key
from .dense import densest
from .formulation import is_rated, islands, pose
from .h2 import ClosedLoop
from .path import MOST_STATES, Progress, SparseGain, trace_path
from .restrict import move_to
from .result import Design, PathPoint
from .saved import load_design
from .stability import SLOWEST_DECAY, HeldGrid, held_grid, held_plant, longest_period
from .threads import blas_threads

PAPER_GAMMA = 0.1
# On a grid with ratings, a link must by default save this share of one source's part of the dense cost.
RATED_GAMMA = 0.01
# The paper's path has 50 points over three decades. Larger grids get fewer, at most this many decades apart.
POINTS, FULL_PATH_SOURCES, DECADES, WIDEST_STEP = 50, 12, 3.0, 0.3
# The shares of a gain that are tried in turn where it upsets the whole plant.
GENTLER = (1.0, 0.5, 0.25, 0.1, 0.03, 0.01, 0.003, 0.001)
DEARER_EFFORT = (10.0, 100.0)


def design_gain(case: Case, grid: Grid, progress: Progress | None = None) -> Design:
    """The gain that the case's [design] asks for, stable in continuous time and at the case's sampling.

    With devices, a gain that upsets the whole plant is made gentler. Where that does not help, or the gain is
    a saved one, it is returned all the same, and `is_stable` tells.

    Designs are cached on disk. `progress` is called with (done, total) along the path.
    """
    settings = case.design
    if settings.method == "none" or not (grid.controllable.any() or settings.file):
        return _no_feedback(grid)
    saved = _read(case, grid, settings.file) if settings.file else None
    if saved and saved.method == "none":
        return saved
    if 2 * grid.size > MOST_STATES["fast" if saved else settings.method]:
        raise InputError(
            f'{case.origin}: design.method is "{settings.method}" for {grid.size:,} sources; '
            f'"admm" takes up to {MOST_STATES["admm"] // 2} and "fast" up to {MOST_STATES["fast"] // 2}, '
            'and "none" leaves the barrier alone in control of any number'
        )
    with blas_threads(2 * grid.size):
        designer = _Designer(case, grid)
        return designer.adopt(saved) if saved else _settling_design(case, designer, progress)


def _settling_design(case: Case, designer: "_Designer", progress: Progress | None) -> Design:
    """Where no share of the gain suits the whole plant, one that is designed to spare effort often does."""
    first = designer.remembered(progress)
    if not designer.grid.devices or designer.settles(first.gain) or not designer.settles(0 * first.gain):
        return first
    for effort in DEARER_EFFORT:
        settings = case.design.model_copy(update={"weight": (*case.design.weight, Weight(effort=effort))})
        with suppress(InputError):
            found = _Designer(case.model_copy(update={"design": settings}), designer.grid).remembered(
                progress
            )
            if designer.settles(found.gain):
                return found
    return first


def _no_feedback(grid: Grid) -> Design:
    return Design(grid.names, "none", 0.0, sparse.csr_array((grid.size, 2 * grid.size)), None, None, ())


def _read(case: Case, grid: Grid, file: Path) -> Design:
    try:
        saved = load_design(file)
    except InputError as error:
        raise InputError(f"{case.origin}: design.file: {error}") from None
    if saved.names != grid.names:
        pairs = zip(saved.names, grid.names, strict=False)
        differences = [f'"{there}" where the case has "{here}"' for there, here in pairs if there != here]
        differences.append(f"{len(saved.names)} sources where the case has {grid.size}")
        raise InputError(
            f"{case.origin}: design.file: {file} was designed for another grid, with {differences[0]}; "
            "design it again, or take the key out"
        )
    return saved


def _least_harmful_share(plants: list[HeldGrid], gain: Matrix) -> float:
    if all(plant.holds(gain) for plant in plants):
        return 1.0
    # A mode that grows with no gain is not the gain's doing.
    allowed = [max(1.01 * plant.growth(0 * gain), -SLOWEST_DECAY) for plant in plants]
    harm: dict[float, float] = {}
    for share in GENTLER:
        harm[share] = max(p.growth(share * gain) - most for p, most in zip(plants, allowed, strict=True))
        # The first harmless share may be only just so. The next has a gain margin.
        if sum(each < 0 for each in harm.values()) == min(len(harm), 2):
            return share
    return min(harm, key=harm.__getitem__)


class _Designer:
    def __init__(self, case: Case, grid: Grid) -> None:
        self.grid, self.origin, self.settings = grid, case.origin, case.design
        self.sample_s = case.simulation.sample_s
        self.posed = pose(case, grid)
        # The gain need not survive every outage: finding those that it does not is what a study is for.
        self.topologies = {"before the events": grid.undisturbed}
        self.outage: Vector | None = None
        after = breakers_after(case, grid)
        if islands(case) or self.settings.topology == "final":
            self.topologies["after the events"] = after
        elif not np.array_equal(after, grid.undisturbed):
            self.outage = after

    @property
    def key(self) -> str:
        grid, posed = self.grid, self.posed
        arrays: list[ArrayLike] = [
            posed.problem.A,
            posed.problem.B1,
            posed.problem.B2,
            posed.problem.Q,
            posed.problem.R,
            posed.states,
            posed.inputs,
            posed.unit,
            posed.disturbance,
        ]
        arrays += [grid.inertia, grid.damping, grid.controllable, grid.stiff, is_rated(grid)]
        arrays += vars(grid.lags).values()
        for switches in self.topologies.values():
            arrays += [flow_jacobian(grid, self.settings.model, switches).toarray(), grid.online(switches)]
        for plant in self._plants if self.grid.devices else ():
            arrays += [plant.A, plant.B, plant.C]
        return design_key(f"{self.settings.model_dump_json()} {grid.names!a} {self.sample_s!r}", arrays)

    @cached_property
    def dense(self) -> ClosedLoop:
        loop = densest(self.posed)
        if loop is None and self.grid.beyond_lags:
            # The nearest lags leave out damper windings and stabilisers, so they alone can be unstable.
            self.posed = replace(self.posed, problem=self.posed.prompt)
            loop = densest(self.posed)
        if loop is None:
            raise self._refusal(
                "design: no gain stabilises this grid at a finite cost; give each island a source that can "
                "be controlled and an angle weight above 0, and damping to sources that cannot be controlled"
            )
        return loop

    @cached_property
    def _plants(self) -> list[HeldGrid]:
        """The whole plant on each of `topologies`, and then after the `outage`."""
        networks = [*self.topologies.values(), *([] if self.outage is None else [self.outage])]
        return [held_plant(self.grid, self.sample_s, self.settings.model, each) for each in networks]

    @cached_property
    def _checks(self) -> list[tuple[str, HeldGrid]]:
        return [
            (when, held_grid(self.grid, period, self.settings.model, switches))
            for period in (0.0, self.sample_s)
            for when, switches in self.topologies.items()
        ]

    def settles(self, gain: Matrix | sparse.csr_array) -> bool:
        """Whether the whole plant is stable under a gain, before the events and after them."""
        dense = sparse.csr_array(gain).toarray()
        return all(plant.holds(dense) for plant in self._plants)

    def remembered(self, progress: Progress | None) -> Design:
        return cached(self.key, lambda: self.design(progress))

    def design(self, progress: Progress | None) -> Design:
        settings, pricing = self.settings, self.posed.pricing
        start = move_to(self.dense, pricing, ~pricing.forbidden) if pricing.forbidden.any() else self.dense
        if start is None:
            raise self._refusal("design.forbid: no stable gain was found without these links; forbid fewer")
        unlinked = move_to(start, pricing, pricing.free, stages=3) if pricing.width == 2 else None
        path = trace_path(start, pricing, self._gammas(start, unlinked), settings.method, progress, unlinked)
        place = len(path) - 1
        if settings.budgeted:
            ends = [(path[0].gamma, start), (path[-1].gamma, unlinked)]
            chosen = self._budgeted(path + [SparseGain(g, end.K, end.cost) for g, end in ends if end])
            place = [point.gamma for point in path].index(chosen.gamma)
            path[place] = chosen
        share = self._gentle_share(self.posed.grid_gain(path[place].gain)) if self.grid.devices else 1.0
        gamma, K, cost = path[place].gamma, share * path[place].gain, path[place].h2_cost
        if share < 1:
            cost = ClosedLoop(self.posed.problem, K).cost
            path[place] = SparseGain(gamma, K, cost)
        gain = self.posed.grid_gain(K)
        if not self.grid.beyond_lags:
            self._demand_stable(gain)
        if cost == np.inf:
            return Design(self.grid.names, settings.method, gamma, gain, None, self.dense.cost, ())
        points = self._points([replace(point, gain=self.posed.grid_gain(point.gain)) for point in path])
        return Design(
            self.grid.names, settings.method, gamma, points[place].gain, cost, self.dense.cost, points
        )

    def _gentle_share(self, gain: Matrix) -> float:
        """1 if the whole plant is stable under the gain, or else a share of it that does no harm."""
        share = _least_harmful_share(self._plants, gain)
        if self.outage is None:
            return share
        *others, after = self._plants
        for_others = _least_harmful_share(others, gain)
        # Surviving the outage is worth no instability before it, and a weak gain that fails it is no gain.
        spoils = any(p.holds(for_others * gain) and not p.holds(share * gain) for p in others)
        return share if after.holds(share * gain) and not spoils else for_others

    def adopt(self, saved: Design) -> Design:
        """A saved design, checked against this grid and these rules, with the costs that it has here."""
        grid, settings, names = self.grid, self.settings, self.grid.names
        faults = [
            f'it acts on "{names[row]}", which cannot be controlled'
            for row in np.flatnonzero(saved.gain.any(axis=1) & ~grid.controllable)
        ]
        for sender, receiver in saved.links:
            if grid.stiff[sender] or self.posed.forbidden[receiver, sender]:
                faults.append(
                    f'it has a link from "{names[sender]}" to "{names[receiver]}", which is ruled out'
                )
        for receiver, sender in np.argwhere(self.posed.required):
            if not saved.gain[receiver, sender :: grid.size].any():
                faults.append(f'it lacks the required link from "{names[sender]}" to "{names[receiver]}"')
        if settings.max_links is not None and len(saved.links) > settings.max_links:
            faults.append(f"it has {len(saved.links)} links, more than max_links")
        dense = self.dense
        cost = ClosedLoop(dense.problem, self.posed.problem_gain(saved.gain)).cost
        # A gain saved for the swing model is there to be tried on the devices. The verdict tells.
        if not grid.devices and cost > (self._most_cost or np.inf):
            faults.append(f"it loses {self._loss(cost):.3g}%, more than max_loss_percent")
        if faults:
            raise self._refusal(f"design.file: {settings.file}: {faults[0]}; design it again for this case")
        if not grid.devices:
            self._demand_stable(saved.gain)
        if cost == np.inf:
            return replace(saved, h2_cost=None, dense_cost=self.dense.cost, path=())
        stated = [saved.h2_cost or 0.0, saved.dense_cost or 0.0]
        if np.allclose([cost, self.dense.cost], stated, rtol=1e-9, atol=0):
            return replace(saved, path=self._points(list(saved.path)))
        path = self._points([SparseGain(saved.gamma, saved.gain, cost)])
        return replace(saved, h2_cost=cost, dense_cost=self.dense.cost, path=path)

    def _gammas(self, start: ClosedLoop, unlinked: ClosedLoop | None) -> list[float]:
        settings, sources = self.settings, len(self.posed.states) // 2
        size = len(self.posed.problem.A) / 2
        points = settings.points or round(POINTS * min(1, FULL_PATH_SOURCES / size) ** 1.3) or 1
        if settings.budgeted:
            # About here no link pays any more, even where the saving is shared among a few sources.
            last = (unlinked.cost - start.cost if unlinked else start.cost) / np.sqrt(sources)
            points = settings.points or max(points, 5)
            last = max(last, 1e-9 * start.cost)
            return [float(last * step) for step in np.logspace(0, -DECADES, points)[::-1]]
        last = RATED_GAMMA * self.dense.cost / sources if is_rated(self.grid) else PAPER_GAMMA
        last = last if settings.gamma is None else settings.gamma
        steps = np.logspace(-min(DECADES, WIDEST_STEP * (points - 1)), 0, points)
        return sorted({float(last * step) for step in steps})

    @property
    def _most_cost(self) -> float | None:
        percent = self.settings.max_loss_percent
        return None if percent is None else self.dense.cost * (1 + percent / 100 + 1e-12)

    def _loss(self, cost: float) -> float:
        return 100 * (cost / self.dense.cost - 1)

    def _budgeted(self, found: list[SparseGain]) -> SparseGain:
        posed, links = self.posed, self.settings.max_links
        required = int(posed.required.sum())
        if links is not None and links < required:
            raise self._refusal(f"design.max_links is {links}, but {required} links are required; raise it")
        groups = None if links is None else links - required

        def search(most_groups: int | None, most_cost: float | None, checked: bool) -> SparseGain | None:
            def usable(K: Matrix) -> bool:
                return not checked or self._stable(posed.grid_gain(K))

            return within_budget(posed.problem, posed.pricing, found, most_groups, most_cost, usable)

        # A gain that fits the budget but fails when sampled is refused later, with the period that it needs.
        chosen = search(groups, self._most_cost, True) or search(groups, self._most_cost, False)
        if chosen:
            return chosen
        nearest = search(posed.pricing.free.size if groups is None else groups, None, False)
        if nearest is None:
            raise self._refusal(
                f"design.max_links is {links}; no stable gain was found with so few, so raise it"
            )
        raise self._refusal(
            f"design.max_loss_percent is {self.settings.max_loss_percent:g}; the best gain found with the "
            f"links allowed loses {self._loss(nearest.h2_cost):.4g}%, so raise it, or allow more links"
        )

    def _points(self, path: list[SparseGain]) -> tuple[PathPoint, ...]:
        return tuple(PathPoint(p.gamma, p.gain, p.h2_cost, self._stable(p.gain)) for p in path)

    def _stable(self, gain: Matrix) -> bool:
        return all(held.holds(gain) for _, held in self._checks)

    def _demand_stable(self, gain: Matrix) -> None:
        failed = [(when, held) for when, held in self._checks if not held.holds(gain)]
        if not failed:
            return
        when, held = failed[0]
        if not held.sample_s:
            mend = "design it again" if self.settings.file else "change design.topology, or allow more links"
            raise self._refusal(f"design: the gain is unstable on the grid {when}; {mend}")
        longest = min(
            longest_period(self.grid, gain, self.sample_s, self.settings.model, self.topologies[when])
            for when, _ in failed
        )
        raise self._refusal(
            f"simulation.sample_s is {self.sample_s:g}; the gain is unstable when sampled so slowly, and "
            f"the longest period that works is {longest:.3g} s, so shorten it, or raise effort in "
            "[[design.weight]] for a gentler gain"
        )

    def _refusal(self, message: str) -> InputError:
        return InputError(f"{self.origin}: {message}")
