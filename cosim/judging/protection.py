"""What a detailed plant did by itself: the acts of its relays, and a voltage collapse."""

from hertzguard.models.arrays import Vector
from hertzguard.models.devices.unit import LATCHES
from hertzguard.models.grid import Grid

from ..engine.setup import Setup
from .result import Incident, Trace

# With these words every FMU of ours says that its network has no solution.
_COLLAPSE = "voltage collapse: "


def collapse(failure: str | None, trace: Trace) -> Incident | None:
    """A plant's failure as a collapse, if that is what it was. It came within a sample of the last row."""
    if failure is None or _COLLAPSE not in failure:
        return None
    cause = failure.partition(_COLLAPSE)[2].partition(" | ")[0]
    return Incident(float(trace.time.max(initial=0)), "the network", cause)


def relay_acts(grid: Grid, latches: Vector) -> tuple[Incident, ...]:
    """Every relay that has acted, in order of time."""
    if grid.detail is None or not len(latches):
        return ()
    found = []
    for (label, meaning), (_, time, acted) in zip(
        grid.detail.relays, latches.reshape(-1, len(LATCHES)), strict=True
    ):
        if acted:
            who = f"the {label}" if label.startswith("load at bus") and "shed" in meaning else f'"{label}"'
            found.append(Incident(float(time), label, f"{who} {meaning}"))
    return tuple(sorted(found, key=lambda incident: incident.time_s))


def source_trips(setup: Setup, latches: Vector, acts: tuple[Incident, ...]) -> list[Incident] | None:
    """Those of the acts that disconnect a source, or None if the plant has relays and does not show them."""
    detail = setup.grid.detail
    if detail and detail.relays and not len(latches):
        return None
    return [act for act in acts if not act.text.startswith("the load at bus")]
