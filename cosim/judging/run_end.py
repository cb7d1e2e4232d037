"""What a run leaves untested by ending when it does."""

import numpy as np

from hertzguard.models.schema.case import Case
from hertzguard.models.schema.events import LoadRamp, breaker_moves

from ..engine.setup import Setup
from .criterion import Criterion, unmeasured
from .result import Result

# A frequency that would leave the band this soon after the end, at its last rate, has not shown its peak.
LOOK_AHEAD_S = 10.0
_SAME_TIME = 1 + 1e-9
_NEAR = 0.02


def unplayed(case: Case) -> list[Criterion]:
    """A run says nothing of an event that it never meets, a fault not yet cleared, or an unfinished ramp."""
    stop_s = case.simulation.stop_s
    for number, event in enumerate(case.event, 1):
        late = max([event.at_s, *(time for time, _ in breaker_moves(event))]) >= stop_s
        if late or (isinstance(event, LoadRamp) and event.at_s + event.duration_s > stop_s * _SAME_TIME):
            why = f"the run ends before event {number} is over; lengthen simulation.stop_s"
            return [unmeasured("events", "Response to the events", "", None, why)]
    return []


def loose_ends(setup: Setup, result: Result) -> list[str]:
    """Sentences on why a longer run might not be safe, where this one is."""
    case, trace, found = setup.case, result.trace, []
    if not result.safe or unplayed(case):
        return []
    if setup.schedule.settled_s > case.simulation.stop_s * _SAME_TIME:
        found.append(
            f"The run ends at {case.simulation.stop_s:g} s, and a load profile goes on until "
            f"{setup.schedule.settled_s:g} s. The verdict says nothing of the rest."
        )
    low, high = case.safety.band_hz
    df, rate = trace.df[-1], (trace.df[-1] - trace.df[-2]) / (trace.time[-1] - trace.time[-2])
    ahead = df + LOOK_AHEAD_S * rate
    falling = (df <= result.metrics.nadir_hz) & (ahead < low)
    leaving = falling | ((df >= result.metrics.zenith_hz) & (ahead > high))
    # Where the band is guaranteed, the barrier stops such a frequency in time.
    if leaving.any() and not result.guaranteed:
        source = int((np.abs(rate) * leaving).argmax())
        found.append(
            f'The run ends with the frequency of "{result.names[source]}" at its furthest yet, and still '
            f"{'falling' if falling[source] else 'rising'} by {abs(rate[source]):.3g} Hz/s; "
            "lengthen simulation.stop_s to see its peak."
        )
    return found


def near_at_the_end(setup: Setup, result: Result) -> list[str]:
    """A sentence on each criterion of a passed run that is close to its limit, and closest at the end."""
    end_s = setup.case.simulation.stop_s
    return [
        f'"{each.title}" is at its worst as the run ends, at {each.place}, and within {_NEAR:.0%} of its '
        "limit; lengthen simulation.stop_s to see whether it holds."
        for each in (result.criteria if result.passed else ())
        if each.limit and (each.margin or 0) < _NEAR * abs(each.limit) and (each.time_s or 0) >= 0.99 * end_s
    ]
