"""From a case to its grid."""

import dataclasses
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from .errors import InputError
from .grid import Grid, Lags
from .importers import grid_files, read_grid
from .importers.choices import chosen
from .network.assembly import assemble, load_devices_of
from .network.equipment import NO_GOVERNOR, Cautions, Equipment
from .network.machines import Machine, limits, machines
from .network.operating import Duty, OperatingPoint, duty, operating_point
from .network.overrides import settle
from .network.reduction import neighbours, reduce
from .network.supply import Supply
from .network.switching import Switchboard
from .network.units import Base, listed, sentences
from .network.wiring import Wiring, wire
from .reading.profile import profile_cautions
from .schema.case import Case
from .schema.network import MOST_SOURCES, ImportedGrid

DEFAULT_HZ = 60.0
# The sine flow drops the conductance between sources, into which a phase shift turns part of a reactance.
MOST_SINE_SHIFT_DEG = 10.0


def build_grid(case: Case) -> Grid:
    """The reduced grid of a case, at its operating point.

    The power flow is solved, the loads become impedances, and every bus that no event touches is eliminated.
    Parsed files and solved power flows are remembered, so a variation of a case builds quickly.
    """
    imported = imported_grid(case)
    try:
        return _build(case, imported)
    except InputError as error:
        raise InputError(f"{case.origin}: {error}") from None


def imported_grid(case: Case) -> ImportedGrid:
    """What the case imports, which is empty for a native case."""
    if case.network.file is None:
        return chosen(case.network.grid or ImportedGrid(), case)
    return chosen(read_grid(case.network.file, case.network.dynamics), case)


def network_files(case: Case) -> list[Path]:
    """Every file that `build_grid` reads for the case."""
    return [] if case.network.file is None else grid_files(case.network.file, case.network.dynamics)


def embed_network(case: Case) -> Case:
    """The same case with its imported grid held inside it, so that it builds on any machine."""
    if case.network.file is None:
        return case
    grid = read_grid(case.network.file, case.network.dynamics)
    network = case.network.model_copy(update={"file": None, "dynamics": None, "grid": grid})
    return case.model_copy(update={"network": network})


def _build(case: Case, imported: ImportedGrid) -> Grid:
    base, base_notes = _base(case, imported)
    sources, source_notes = settle(imported.source, case.source, case.network.defaults)
    if len(sources) > MOST_SOURCES:
        raise InputError(f"there are {len(sources):,} sources; the limit is {MOST_SOURCES:,}")
    if not any(each.source.kind in ("generator", "inverter") for each in sources):
        raise InputError('there is no source with a frequency to study; add a "generator" or an "inverter"')
    own = ImportedGrid.model_construct(
        bus=case.bus, line=case.line, transformer=case.transformer, load=case.load, shunt=case.shunt
    )
    wiring = wire(imported, own, base, sources[0].source.bus)
    _check_flow(case, wiring)
    duties = tuple(duty(each, wiring, base) for each in sources)
    point = operating_point(wiring, duties, not imported.exported)
    made, machine_notes = machines(sources, duties, point, base)
    swing, cautions = case.network.detail == "swing", Cautions()
    fit = partial(Equipment, cautions=cautions, swing=swing, sine=case.network.flow == "sine")
    equipment = {each.source.name: fit(each) for each in sources}
    outputs = dict(zip(equipment, point.output.tolist(), strict=True))
    made = [_with_lags(each, equipment, outputs, point, base) for each in made]
    board = Switchboard(wiring, made, point.injections)
    channels = board.channels(case.event)
    own_switches, terminals = tuple(board.switches), _terminals(made, wiring)
    load_buses = board.load_buses(case.safety.disturbance_buses)
    if len(board.switches) > len(own_switches) and not any(e.kind == "hostile-load" for e in case.event):
        with_ports = partial(reduce, wiring, point, terminals, tuple(board.switches))
        load_buses = dataclasses.replace(load_buses, reduce=with_ports)
        board.switches = {switch: board.switches[switch] for switch in own_switches}
    network, switches = reduce(wiring, point, terminals, tuple(board.switches))
    unlimited = np.full(len(made), np.inf)
    grid = Grid(
        name=case.name,
        nominal_hz=base.hz,
        flow=case.network.flow,
        names=tuple(each.settled.source.name for each in made),
        kinds=tuple(str(each.settled.source.kind) for each in made),
        inertia=np.array([each.inertia for each in made]),
        damping=np.array([each.damping for each in made]),
        voltage=np.array([each.voltage for each in made]),
        angle=np.array([each.angle for each in made]),
        controllable=np.array(
            [m.settled.source.controllable and m.settled.source.kind != "grid" for m in made]
        ),
        p_min=-unlimited,
        p_max=unlimited,
        ramp=unlimited,
        rating=np.array([each.rating for each in made]),
        network=network,
        lines=neighbours(wiring, tuple(each.node for each in made)),
        switches=switches,
        channels=channels,
        load_buses=load_buses,
        supply=Supply.of(board, point, duties),
        base_mva=base.mva,
        lags=Lags(
            np.array([each.droop for each in made]),
            np.array([each.power_s for each in made]),
            np.array([equipment[each.settled.source.name].sheet.get("sensor_s", 0.0) for each in made]),
        ),
    )
    p_min, p_max, ramp, limit_notes = limits(made, grid.p_eq, base)
    notes = [*case.network.assumptions, *imported.assumptions, *base_notes, *source_notes, *point.assumptions]
    notes += [*machine_notes, *limit_notes, *_loose_ends(case, board, duties, imported)]
    grid = dataclasses.replace(grid, p_min=p_min, p_max=p_max, ramp=ramp)
    of_loads, detail = _load_devices(case, cautions), None
    if of_loads or any(each.names for each in equipment.values()):
        detail = assemble(case, grid, board, point, equipment, outputs, base)
    devices = frozenset(of_loads.union(*(each.names for each in equipment.values())))
    notes += _stand_ins(case, wiring, equipment, bool(of_loads))
    if case.plant.file is not None:
        # The user's FMU has whatever governors it has.
        cautions.notes.pop(NO_GOVERNOR, None)
    said = (*imported.cautions, *point.cautions, *profile_cautions(case), *cautions.said())
    return dataclasses.replace(
        grid, assumptions=tuple(notes), cautions=said, devices=devices, detail=detail if devices else None
    )


def _with_lags(
    machine: Machine,
    equipment: dict[str, Equipment],
    outputs: dict[str, complex],
    point: OperatingPoint,
    base: Base,
) -> Machine:
    name = machine.settled.source.name
    loss = machine.impedance.real * abs(outputs[name] / point.magnitude[machine.node]) ** 2
    return equipment[name].governed(machine, outputs[name].real + float(loss), base)


def _load_devices(case: Case, cautions: Cautions) -> set[str]:
    found = load_devices_of(case)
    if found and case.network.detail == "swing":
        for name in sorted(found):
            cautions.add('network.detail is "swing", which leaves out', name)
        return set()
    if found and case.network.flow == "sine":
        raise InputError(f'{min(found)} cannot be simulated with network.flow = "sine"; set it to "lossy"')
    return found


def _stand_ins(case: Case, wiring: Wiring, equipment: dict[str, Equipment], moving_loads: bool) -> list[str]:
    """What the plant has in place of devices."""
    notes: dict[str, list[str]] = defaultdict(list)
    if (wiring.power.any() or wiring.current.any()) and not (
        moving_loads and case.network.load_shares[0] < 1
    ):
        notes["Each load is the constant impedance that draws its power at the operating point"] = []
    for name, each in equipment.items():
        source = each.settled.source
        if source.machine and "machine" not in each.devices and str(source.machine.model).upper() != "GENCLS":
            notes[f"These {source.machine.model} machines are a fixed voltage behind X'd"].append(name)
        if source.kind == "injection" and not each.devices:
            notes["These sources only inject power, as a constant negative impedance"].append(name)
        if (
            source.kind == "generator"
            and source.droop_percent
            and not ({"governor_s"} & each.names or "governor" in each.devices)
        ):
            notes["The droop of these generators acts at once, as damping, with no governor lag"].append(name)
    return sentences(notes)


def _base(case: Case, imported: ImportedGrid) -> tuple[Base, list[str]]:
    stated, notes = case.network.base_mva, []
    if stated and imported.base_mva and stated != imported.base_mva:
        raise InputError(
            f"network.base_mva is {stated:g}, but the imported grid is on {imported.base_mva:g} MVA; take "
            "it out"
        )
    mva, hz = stated or imported.base_mva, case.nominal_hz or imported.nominal_hz or DEFAULT_HZ
    if case.network.imports and not (case.nominal_hz or imported.nominal_hz):
        notes.append(f"Neither the grid file nor the case gives nominal_hz, so it is {hz:g} Hz.")
    if imported.nominal_hz not in (None, hz):
        notes.append(f"The case's {hz:g} Hz replaces the grid file's {imported.nominal_hz:g} Hz.")
    return Base(mva, case.network.base_kv, hz), notes


def _check_flow(case: Case, wiring: Wiring) -> None:
    if case.network.flow == "sine":
        for link in wiring.links:
            if abs(link.shift_deg) > MOST_SINE_SHIFT_DEG:
                raise InputError(
                    f'{link.label} shifts the phase by {link.shift_deg:g}°, which network.flow = "sine" '
                    'cannot hold; set it to "lossy"'
                )


def _terminals(made: list[Machine], wiring: Wiring) -> tuple[tuple[int, complex], ...]:
    """Each source's node and impedance."""
    on_bus: dict[int, Machine] = {}
    for machine in made:
        if not machine.impedance and (other := on_bus.setdefault(machine.node, machine)) is not machine:
            raise InputError(
                f"{other.settled.place} and {machine.settled.place} both sit on bus "
                f"{wiring.labels[machine.node]} with no impedance; give one of them x_pu or x_percent, or a "
                "bus of its own"
            )
    return tuple((machine.node, machine.impedance) for machine in made)


def _loose_ends(
    case: Case, board: Switchboard, duties: tuple[Duty, ...], imported: ImportedGrid
) -> list[str]:
    """A bus that one line names and nothing else does may be a slip of the pen."""
    wiring = board.wiring
    used = {each.node for each in duties} | {row for switch in board.switches for row, _, _ in switch.stamp}
    used |= {wiring.nodes[bus.name] for bus in (*(imported.bus if imported.exported else ()), *case.bus)}
    used.update(np.flatnonzero(abs(wiring.power) + abs(wiring.current) + abs(wiring.shunt)).tolist())
    ends = np.bincount([end for link in wiring.links for end in link.ends], minlength=1)
    loose = [wiring.labels[node] for node in np.flatnonzero(ends == 1) if node not in used]
    return [f"A line ends at each of these buses with nothing on it: {listed(loose)}."] if loose else []
