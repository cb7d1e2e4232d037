"""The operating point: which buses are live, their voltages, and what each source gives."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Complex, Mask, Vector
from ..errors import InputError
from ..schema.elements import ACTIVE, RATING, REACTIVE
from ..schema.sources import ANGLE, HIGHEST
from .overrides import Settled
from .powerflow import FlowProblem, NoSolution, solve
from .units import Base, listed
from .wiring import Wiring

USUAL_VOLTAGES = (0.8, 1.2)
# How far a voltage may lie from the one that its file stores. Some files round to three decimals.
STORED_PU, STORED_DEG = 0.005, 1.0
COLLAPSED_PU = 0.5


@dataclass(frozen=True)
class Duty:
    """What the power flow asks of a source. It gives `p` or else holds `angle`, and `q` or else `voltage`.

    A voltage or angle of None is one that the case leaves at its default. `weight` shares out what a bus
    needs among its sources, and `load` is a conductance at the bus.
    """

    name: str
    node: int
    kind: str
    p: float | None
    q: float | None
    voltage: float | None
    angle: float | None
    weight: float | None
    load: float

    @property
    def forms_grid(self) -> bool:
        """Whether it has a state of its own, and does not just inject power."""
        return self.kind != "injection"


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """`output` has each source's complex power at its bus, and the other arrays a value for each node.

    `shunt` is the admittance that stands for the loads. A dead node has a voltage of 1, at which its loads
    are sized for the time when a line recloses. `injections` has the node of each source that only
    injects power, and its part of `shunt`.
    """

    live: Mask
    magnitude: Vector
    angle: Vector
    output: Complex
    shunt: Complex
    injections: dict[str, tuple[int, complex]]
    assumptions: tuple[str, ...]
    cautions: tuple[str, ...] = ()


def duty(settled: Settled, wiring: Wiring, base: Base) -> Duty:
    """A source's part in the power flow, in p.u."""
    source, place = settled.source, settled.place
    p = None if source.slack else base.power(source, ACTIVE, place)
    q = base.power(source, REACTIVE, place)
    if p is None and q is not None:
        raise InputError(
            f"{place}: it balances the power flow, so it holds its voltage; take its q out, or add p"
        )
    if p is not None and source.given(*ANGLE):
        raise InputError(f"{place}: it has both a scheduled power and an angle; keep one of them")
    angle = source.angle_rad if source.angle_deg is None else math.radians(source.angle_deg)
    size = base.power(source, RATING, place) or base.power(source, HIGHEST, place)
    return Duty(
        name=source.name,
        node=wiring.node(source.bus or "", place),
        kind=str(source.kind),
        p=p,
        q=q,
        voltage=source.voltage_pu if source.given("voltage_pu") else None,
        angle=angle if source.given(*ANGLE) else None,
        weight=size if size and size > 0 else None,
        load=source.load_pu,
    )


@lru_cache(maxsize=8)
def operating_point(wiring: Wiring, duties: tuple[Duty, ...], strict: bool) -> OperatingPoint:
    """Solve the power flow. `strict` refuses buses that not even an open line joins to the sources.

    Without it the grid is one that a program exported, whose guesses are that program's solution.
    """
    live = _live(wiring, duties, strict)
    size = len(live)
    magnitude, angle = np.full((2, size), np.nan)
    injection, loads = -wiring.power, np.zeros(size, dtype=complex)
    at_node: dict[int, list[int]] = defaultdict(list)
    output = np.array([complex(each.p or 0, each.q or 0) for each in duties])
    for index, each in enumerate(duties):
        at_node[each.node].append(index)
        injection[each.node] += output[index]
        loads[each.node] += each.load
    for node, members in at_node.items():
        if holders := [duties[i] for i in members if duties[i].q is None]:
            magnitude[node] = _agreed({each.name: each.voltage for each in holders}, 1.0, "voltage_pu")
        if holders := [duties[i] for i in members if duties[i].p is None]:
            angle[node] = _agreed({each.name: each.angle for each in holders}, 0.0, "angle")
    references = [each.name for each in duties if each.p is None and live[each.node]]
    if not references:
        raise InputError(
            "every source has a scheduled power, so none balances the power flow; set slack = true on one"
        )
    admittance = (wiring.admittance + sparse.diags_array(loads)).tocsr()[live][:, live]
    problem = FlowProblem(admittance, injection[live], wiring.current[live], magnitude[live], angle[live])
    try:
        magnitude[live], angle[live] = solve(problem, wiring.guess[live], wiring.turns[live][:, live])
    except NoSolution as failure:
        raise InputError(
            "the power flow finds no solution. The worst bus is "
            f"{wiring.labels[np.flatnonzero(live)[failure.worst]]}, whose power it misses by "
            f"{failure.mismatch:.3g} p.u.; check the units and sizes of the loads, scheduled powers and "
            "impedances near it"
        ) from None
    magnitude[~live], angle[~live] = 1, 0
    needed = np.zeros(size, dtype=complex)
    needed[live] = problem.shortfall(magnitude[live], angle[live])
    for node, members in at_node.items():
        for part, sharers in (
            (needed[node].real, [i for i in members if duties[i].p is None]),
            (1j * needed[node].imag, [i for i in members if duties[i].q is None]),
        ):
            weights = [duties[i].weight or 0.0 for i in sharers]
            for i, weight in zip(sharers, weights, strict=True):
                output[i] += part * (weight / sum(weights) if all(weights) else 1 / len(sharers))
    loads += (wiring.power / magnitude**2 + wiring.current / magnitude).conj()
    injections = {
        each.name: (each.node, complex(-power.conjugate() / magnitude[each.node] ** 2))
        for each, power in zip(duties, output, strict=True)
        if not each.forms_grid
    }
    for node, value in injections.values():
        loads[node] += value
    notes = _notes(wiring, live, magnitude, references if np.isnan(problem.angle).any() else [])
    cautions = [] if strict else _against_stored(wiring, live, magnitude, angle)
    if magnitude.min() < COLLAPSED_PU:
        cautions.append(
            f"The power flow gives {magnitude.min():.3f} p.u. at bus {wiring.labels[magnitude.argmin()]}, "
            "which is a collapsed grid; check the loads and impedances near it."
        )
    return OperatingPoint(live, magnitude, angle, output, loads, injections, notes, tuple(cautions))


def stored_differences(
    wiring: Wiring, live: Mask, magnitude: Vector, angle: Vector
) -> tuple[Vector, Vector] | None:
    """How far each node is from its file's solution, in p.u. and degrees. None if the file stores none."""
    known = live & ~np.isnan(wiring.guess)
    stored = wiring.guess[known]
    if not known.any() or np.ptp(np.angle(stored)) < 1e-9:
        return None
    turn = np.exp(1j * angle[known]) * stored.conj()
    sizes, angles = np.zeros((2, len(live)))
    sizes[known] = np.abs(magnitude[known] - np.abs(stored))
    # Only the differences of angles mean anything.
    angles[known] = np.abs(np.angle(turn * turn.sum().conjugate(), deg=True))
    return sizes, angles


def _against_stored(wiring: Wiring, live: Mask, magnitude: Vector, angle: Vector) -> list[str]:
    if (differences := stored_differences(wiring, live, magnitude, angle)) is None:
        return []
    sizes, angles = differences
    if not (count := np.count_nonzero((sizes > STORED_PU) | (angles > STORED_DEG))):
        return []
    node = int(sizes.argmax())
    worst = (
        f"Bus {wiring.labels[node]} has {magnitude[node]:.3f} p.u. for a stored {abs(wiring.guess[node]):.3f}"
        if sizes[node] > STORED_PU
        else f"The angle of bus {wiring.labels[angles.argmax()]} is {angles.max():.1f}° away"
    )
    return [
        f"The power flow differs from the voltages that the grid file stores, at {count:,} of {live.sum():,} "
        f"buses. {worst}. The case changes the grid, or the file was not saved as solved, or it was solved "
        "with a control that is not modelled."
    ]


def _agreed(values: dict[str, float | None], default: float, key: str) -> float:
    stated = {value for value in values.values() if value is not None}
    if len(stated) > 1:
        raise InputError(f"the sources {listed(list(values))} share a bus but differ in {key}; give them one")
    return stated.pop() if stated else default


def _live(wiring: Wiring, duties: tuple[Duty, ...], strict: bool) -> Mask:
    """The nodes joined to the sources. These must all be joined, if only through their external grids."""
    island = connected_components(wiring.joined, directed=False)[1]
    forming = [each for each in duties if each.forms_grid]
    fed = island[[each.node for each in duties if each.kind == "grid" and each.p is None]]
    if len(fed):
        island[np.isin(island, fed)] = fed[0]
    main = np.bincount(island[[each.node for each in forming]]).argmax()
    if apart := [each for each in forming if island[each.node] != main]:
        other = next(each for each in forming if island[each.node] == main)
        names = [f'"{each.name}" at bus {wiring.labels[each.node]}' for each in apart]
        raise InputError(
            f'the network is disconnected: no line in service joins source "{other.name}" to '
            f"{listed(names, 5)}; add the missing line, or set in_service = false on the sources of the "
            "other parts"
        )
    live: Mask = island == main
    if strict and not live.all():
        reach = wiring.reach([link.ends for link in wiring.links], [each.node for each in forming])
        if not reach.all():
            raise InputError(
                "the network is disconnected: no line leads from the sources to bus "
                f"{listed([wiring.labels[node] for node in np.flatnonzero(~reach)])}; add the missing line"
            )
    return live


def _notes(wiring: Wiring, live: Mask, magnitude: Vector, references: list[str]) -> tuple[str, ...]:
    def buses(which: Mask) -> str:
        return listed([wiring.labels[node] for node in np.flatnonzero(which)])

    notes = []
    if wiring.power.any() or wiring.current.any():
        notes.append("The power flow moves no taps, and brings no source to a reactive limit.")
    if len(references) > 1:
        notes.append(f"These sources have no scheduled power, and hold their angles: {listed(references)}.")
    if not live.all():
        notes.append(f"These buses are cut off from every source at the start, and are dead: {buses(~live)}.")
    low, high = USUAL_VOLTAGES
    if (unusual := (magnitude < low) | (magnitude > high)).any():
        notes.append(f"The voltage is outside {low:g} to {high:g} p.u. at these buses: {buses(unusual)}.")
    return tuple(notes)
