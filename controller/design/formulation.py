"""The H2 problem that a case poses for its grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hertzguard.models.arrays import Indices, Mask, Matrix, Vector
from hertzguard.models.errors import InputError, suggest
from hertzguard.models.grid import Grid
from hertzguard.models.linear import LaggedModel, Linearisation, flow_jacobian, lagged_model, linearise
from hertzguard.models.schedule import breakers_after
from hertzguard.models.schema.case import Case

from .h2 import Problem
from .pricing import Pricing

# Default weights keep each source's own frequency loop about this slow, in 1/s, so that sampling follows it.
FASTEST_LOOP = 100.0
# With lags: the time constant of the loads, and the share of white noise that keeps the quick swings damped.
WANDER_S, WHITE_SHARE = 2.0, 0.1
# The angle's weight sets how quickly the frequency returns to nominal. A lag makes a quick return overshoot.
LAGGED_ANGLE_WEIGHT = 0.3
# Power that leads the angles by this long damps a swing of 1 Hz by 6%, as is usual. With no damping at all,
# the design would spend a large gain on damping swings through governors, which real ones cannot do.
DAMPER_S = 0.02


@dataclass(frozen=True, eq=False)
class Posed:
    """A problem over the sources that move, with each set-point in units of `unit` p.u.

    `problem` has the sources' lags, and `prompt` is the same problem without them. `disturbance` holds the
    switches of the grid that it describes. `forbidden` and `required` are n × n, by (receiver, sender).
    """

    problem: Problem
    prompt: Problem
    pricing: Pricing
    states: Indices
    inputs: Indices
    unit: Vector
    disturbance: Vector
    forbidden: Mask
    required: Mask

    def grid_gain(self, K: Matrix) -> Matrix:
        """The problem's gain as the grid's: n × 2n, in p.u."""
        gain = np.zeros((len(self.required), 2 * len(self.required)))
        gain[np.ix_(self.inputs, self.states)] = self.unit[:, None] * K + 0.0
        gain.flags.writeable = False
        return gain

    def problem_gain(self, gain: Matrix) -> Matrix:
        """The inverse of `grid_gain`."""
        return gain[np.ix_(self.inputs, self.states)] / self.unit[:, None]


def is_rated(grid: Grid) -> bool:
    """Whether the grid says how large its sources are."""
    return bool(_has_rating(grid).any())


def islands(case: Case) -> bool:
    """Whether the case loses an external grid."""
    return any(event.kind == "island" for event in case.event)


def pose(case: Case, grid: Grid) -> Posed:
    """The system, the weights and the prices that the case's [design] describes."""
    settings, n = case.design, grid.size
    final = settings.topology == "final" or (settings.topology == "auto" and islands(case))
    disturbance = breakers_after(case, grid) if final else grid.undisturbed
    moving = grid.moving(disturbance)
    sources, inputs = np.flatnonzero(moving), np.flatnonzero(moving & grid.controllable)
    if not len(inputs):
        raise InputError(
            f"{case.origin}: design.topology: no source that can be controlled is left after the events; "
            'set it to "initial"'
        )
    states = np.concatenate([sources, n + sources])

    unit, share, effort = _default_weights(grid)
    weights = np.array([share, share, effort])
    for number, weight in enumerate(settings.weight, 1):
        named = _named(case, grid, weight.source, f"design.weight {number}: source")
        weights[:, named] *= np.array([[weight.angle], [weight.frequency], [weight.effort]])
    linear = linearise(grid, settings.model, disturbance)
    problem = prompt = Problem(
        A=linear.A[np.ix_(states, states)],
        B1=(linear.B1 * unit / np.sqrt(share))[np.ix_(states, sources)],
        B2=(linear.B2 * unit)[np.ix_(states, inputs)],
        Q=np.diag(weights[:2].ravel()[states]),
        R=np.diag(weights[2, inputs]),
    )
    if (grid.lags.power_s + grid.lags.sensor_s)[moving].any():
        networks = [disturbance]
        # With lags, the best gain for an island can be all but unstable while the grid is still there.
        if (disturbance != grid.undisturbed).any() and (moving == grid.moving()).all():
            networks.append(grid.undisturbed)
        loads = np.diag(grid.voltage**2 * unit / np.sqrt(share))[:, sources]
        models = (_design_model(grid, settings.model, switches) for switches in networks)
        first, *others = (_with_lags(model, prompt, loads, np.diag(unit)[:, inputs]) for model in models)
        problem = replace(first, others=tuple(others))

    forbidden, required = _link_rules(case, grid, moving)
    block = np.ix_(inputs, sources)
    by_default = settings.budgeted or is_rated(grid)
    if settings.penalty == "links" or (settings.penalty is None and by_default):
        pricing = Pricing(2, (required | np.eye(n, dtype=bool))[block], forbidden[block])
    else:
        pricing = Pricing(1, np.tile(required[block], 2), np.tile(forbidden[block], 2))
    return Posed(problem, prompt, pricing, states, inputs, unit[inputs], disturbance, forbidden, required)


def _design_model(grid: Grid, flow: Linearisation, switches: Vector) -> LaggedModel:
    """Swing and lags. A machine with a detailed model also gets what its damper windings would give."""
    moving, L = grid.moving(switches), flow_jacobian(grid, flow, switches)
    model = lagged_model(grid, L, moving).over(moving)
    if not grid.beyond_lags:
        return model
    machines = np.array([kind == "generator" for kind in grid.kinds])
    return replace(model, A=model.A + model.E * machines @ (2 * np.pi * DAMPER_S * L @ model.df))


def _with_lags(model: LaggedModel, prompt: Problem, loads: Matrix, inputs: Matrix) -> Problem:
    """The same weights on the model with lags, under loads that mostly wander slowly.

    No source with a lag can answer white noise, so that alone would leave the sharing of a lasting load
    to chance. The loads' own states come last.
    """
    count, size = loads.shape[1], len(model.A)
    pushes, slow, nothing = -model.E @ loads, np.eye(count) / WANDER_S, np.zeros((count, size))
    true = np.vstack([model.theta, model.df])[np.tile(loads.any(axis=1), 2)]
    weights = prompt.Q.diagonal() * np.repeat([LAGGED_ANGLE_WEIGHT, 1], count)
    return Problem(
        A=np.block([[model.A, pushes], [nothing, -slow]]),
        B1=linalg.block_diag(WHITE_SHARE * pushes, slow),
        B2=np.pad(model.B @ inputs, ((0, count), (0, 0))),
        Q=np.pad(true.T * weights @ true, (0, count)),
        R=prompt.R,
        hidden=size - count,
    )


def _has_rating(grid: Grid) -> Mask:
    return np.asarray(np.isfinite(grid.rating) & (grid.rating > 0) & grid.moving())


def _default_weights(grid: Grid) -> tuple[Vector, Vector, Vector]:
    """Each source's unit of power, its weight in Q, and its weight in R for a set-point in that unit.

    Without ratings these are the paper's ones. With them, each source is weighed as the paper weighs one of
    1 p.u., on its own rating, and counts in proportion to that rating. The gain is then the same on any
    base, and for one source as for two halves of it.
    """
    rated = _has_rating(grid)
    if not rated.any():
        return np.ones(grid.size), np.ones(grid.size), np.ones(grid.size)
    unit = np.where(rated, grid.rating, grid.inertia * np.median((grid.rating / grid.inertia)[rated]))
    share = unit / unit[grid.moving()].mean()
    return unit, share, share * np.maximum(unit / grid.inertia / FASTEST_LOOP, 1) ** 2


def _named(case: Case, grid: Grid, name: str | None, place: str) -> Mask:
    if name is not None and name not in grid.names:
        raise InputError(f'{case.origin}: {place} "{name}" is not a source; {suggest(name, grid.names)}')
    return np.array([name in (None, other) for other in grid.names])


def _link_rules(case: Case, grid: Grid, moving: Mask) -> tuple[Mask, Mask]:
    """The forbidden and the required links. A rule that names more of a link's ends overrides the other."""
    possible = np.outer(moving & grid.controllable, moving) & ~np.eye(grid.size, dtype=bool)
    ranks = np.zeros((2, grid.size, grid.size), dtype=int)
    for rank, key in zip(ranks, ("forbid", "require"), strict=True):
        for number, link in enumerate(getattr(case.design, key), 1):
            place = f"design.{key} {number}"
            hears = _named(case, grid, link.receiver, f"{place}: to")
            block = np.ix_(hears, _named(case, grid, link.sender, f"{place}: from"))
            if key == "require" and not possible[block].any():
                raise InputError(
                    f"{case.origin}: {place} is a link that the gain cannot use; it must lead from a source "
                    "that is neither an external grid nor lost, to one that can be controlled"
                )
            rank[block] = np.maximum(rank[block], 1 + (link.sender is not None) + (link.receiver is not None))
    against, wanted = ranks * ~np.eye(grid.size, dtype=bool)
    for receiver, sender in np.argwhere(possible & (wanted > 0) & (wanted == against))[:1]:
        raise InputError(
            f'{case.origin}: design: the link from "{grid.names[sender]}" to "{grid.names[receiver]}" is '
            "both forbidden and required; take one rule out, or name both ends in the one that should hold"
        )
    return against > wanted, possible & (wanted > against)
