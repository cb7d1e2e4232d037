"""Learning from a file's stored voltages whether it was solved with reactive limits."""

import math
from dataclasses import dataclass

from ..errors import InputError
from ..network.operating import STORED_PU, duty, operating_point, stored_differences
from ..network.overrides import Settled
from ..network.units import Base, listed
from ..network.wiring import Wiring, wire
from ..schema.network import ImportedGrid
from ..schema.sources import Source

# A solver's tolerance and a file's rounding stay within these.
SAME_VOLTAGE_PU = 1e-4
SAME_MVAR = 0.01


@dataclass(frozen=True)
class Reactive:
    """A machine's stored output and its limits, in Mvar."""

    q: float
    least: float
    most: float


def with_reactive_limits(grid: ImportedGrid, machines: dict[str, Reactive]) -> ImportedGrid:
    """The grid, with a note of each machine that the file shows at a limit, and so not at its voltage.

    Programs differ in whether they enforce limits, and files are often edited after they are solved. So the
    limits apply only if the power flow misses the stored voltages without them, and nearly meets
    them with them.
    """
    stored = {bus.name: bus.guess_pu for bus in grid.bus}
    holders = [source for source in grid.source if source.in_service and source.given("voltage_pu")]

    def ran_out(source: Source) -> bool:
        machine, voltage = machines.get(source.name), stored[str(source.bus)]
        if source.slack or not machine or not voltage or abs(voltage - source.voltage_pu) <= SAME_VOLTAGE_PU:
            return False
        return abs(machine.q - (machine.most if voltage < source.voltage_pu else machine.least)) <= SAME_MVAR

    still_held = {source.bus for source in holders if not ran_out(source)}
    limited = {source.name: machines[source.name].q for source in holders if source.bus not in still_held}
    if not limited:
        return grid
    marked = grid.model_copy(update={"at_limit": tuple(limited.items())})
    try:
        wiring = wire(grid, ImportedGrid(), Base(grid.base_mva, None, 60), None)
    except InputError:
        return grid
    free = _gap(grid, wiring)
    helps = free > STORED_PU and _gap(held_at_limits(marked, set()), wiring) < min(free / 2, 2 * STORED_PU)
    return marked if helps else grid


def held_at_limits(grid: ImportedGrid, spared: set[str]) -> ImportedGrid:
    """The grid with the machines that it has `at_limit` held there, but for those `spared`."""
    limited = {name: q for name, q in grid.at_limit if name not in spared}
    if not limited:
        return grid
    sources = tuple(
        _held_at(each, limited[each.name]) if each.name in limited else each for each in grid.source
    )
    note = (
        f"The file was solved with these machines at a reactive limit, where they stay: {listed([*limited])}."
    )
    return grid.model_copy(update={"source": sources, "assumptions": (*grid.assumptions, note)})


def _held_at(source: Source, q_mvar: float) -> Source:
    keys = {key: getattr(source, key) for key in source.model_fields_set - {"voltage_pu"}}
    return Source.model_construct(**keys, q_mvar=q_mvar)


def _gap(grid: ImportedGrid, wiring: Wiring) -> float:
    """The largest difference from the stored voltages in p.u., which is infinite if there is none to take."""
    base = Base(grid.base_mva, None, 60)
    running = [source for source in grid.source if source.in_service and source.name not in grid.apart]
    try:
        point = operating_point(wiring, tuple(duty(Settled(each), wiring, base) for each in running), False)
    except InputError:
        return math.inf
    differences = stored_differences(wiring, point.live, point.magnitude, point.angle)
    return math.inf if differences is None else float(differences[0].max())
