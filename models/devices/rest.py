"""The starting values of any block diagram: the states and references with which it stands still."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Vector
from .blocks import Blocks
from .declaration import Unusable
from .program import flatten
from .symbols import Given, Signal, Value

MOST_ITERATIONS = 60
# Each condition is met when it is this far from zero, as a share of its largest slope.
TOLERANCE = 1e-11
BEYOND_LIMIT = 1e-8
# Newton's steps turn no angle by more than this, so that a rotor is not found the wrong way round.
_LONGEST_TURN_RAD = 0.3


class OutsideLimit(Unusable):
    """At rest a signal lies beyond a limit. The parameter `key` would reach it if it changed by `lack`."""

    def __init__(self, name: str, value: float, limit: float, key: str, lack: float) -> None:
        what = f"{key} limits" if key else "a limit holds"
        super().__init__(f"{what} {name} to {limit:.6g}, but the operating point needs {value:.6g}")
        self.key, self.limit, self.lack = key, limit, lack


def come_to_rest(block: Blocks, places: Mapping[int, tuple[str, int]], arrays: Mapping[str, Vector]) -> None:
    """Set each state's start and each reference's value. `places` and `arrays` give all other leaves.

    The limits are taken out for the search, and checked afterwards.
    """
    states, references = list(block.states.values()), block.references
    own = {id(state.signal): ("x", place) for place, state in enumerate([*states, *references])}
    conditions: list[Value] = [*(state.rate for state in states if not state.drifts), *block.at_rest]
    limited = [value for _, *values in block.limited for value in values]
    program, constants = flatten({"conditions": conditions, "limited": limited}, {**places, **own})
    x = np.array([state.start for state in (*states, *references)], dtype=float)
    free = [place for place, state in enumerate([*states, *references]) if not state.fixed]
    angles = np.array([[*states, *references][place].name.endswith("angle") for place in free], dtype=bool)
    arrays, count = {**arrays, "k": np.array(constants), "x": x}, len(conditions)
    wanted, unknowns = [*program["conditions"], *program["limited"]], [("x", place) for place in free]
    error = np.zeros(count)
    for _ in range(MOST_ITERATIONS):
        values, slopes = program.linearised(arrays, unknowns, wanted)
        scale = np.maximum(np.abs(slopes[:count]).max(axis=1, initial=0), 1e-3)
        error = values[:count] / scale
        if not np.isfinite(error).all():
            break
        step = np.linalg.lstsq(slopes[:count] / scale[:, None], -error, rcond=1e-11)[0]
        x[free] += step / max(np.abs(step[angles]).max(initial=0) / _LONGEST_TURN_RAD, 1)
        if np.abs(error).max(initial=0) <= TOLERANCE:
            _check_limits(block, values[count:].reshape(-1, 3))
            for state, value in zip([*states, *references], x.tolist(), strict=True):
                state.start = value
            for reference in references:
                reference.signal.op, reference.signal.args = "path", (Given(reference.start, reference.name),)
            return
    names = [state.name for state in states if not state.drifts] + ["its output"] * len(block.at_rest)
    raise Unusable(f"{names[int(np.argmax(np.nan_to_num(np.abs(error), nan=np.inf)))]} finds no steady state")


def _check_limits(block: Blocks, values: Vector) -> None:
    for (name, _, *limits), (value, *bounds) in zip(block.limited, values.tolist(), strict=True):
        for sign, limit, bound in zip((-1, 1), limits, bounds, strict=True):
            if sign * (value - bound) > BEYOND_LIMIT:
                # A limit that follows the voltage moves by a little more or less than its parameter.
                lack = (value - bound) * (1.25 if isinstance(limit, Signal) else 1)
                raise OutsideLimit(name, value, bound, getattr(limit, "key", ""), lack)
