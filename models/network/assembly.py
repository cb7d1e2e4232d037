"""The detailed plant: a unit for each source and each load that is no mere impedance, on the network."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..arrays import Complex
from ..detail import Detail, Placed
from ..devices.declaration import Machine, first_given
from ..devices.loads import Stage, event_load, standing_load
from ..devices.source import Makeup, source_unit
from ..devices.unit import Unit
from ..errors import InputError
from ..grid import Grid
from ..schema.case import Case
from ..schema.elements import RATING
from ..schema.sources import HIGHEST, LOWEST
from .equipment import Equipment
from .operating import OperatingPoint
from .switching import Switchboard
from .units import Base
from .wiring import Wiring, matrix

# A battery starts half full unless the case says otherwise.
USUAL_CHARGE_PERCENT = 50.0

_standing_load = lru_cache(maxsize=4096)(standing_load)


def load_devices_of(case: Case) -> set[str]:
    """What the case's loads have beyond being impedances."""
    network = case.network
    kinds = {
        kind
        for kind, share in zip(("impedance", "current", "power"), network.load_shares, strict=True)
        if share
    }
    kinds |= {getattr(event, "model", "impedance") for event in case.event}
    found = {f"loads of constant {kind}" for kind in kinds - {"impedance"}}
    found |= {"loads that follow the frequency"} if network.load_damping or network.load_damping_q else set()
    return found | ({"load shedding"} if case.shedding else set())


def assemble(
    case: Case,
    grid: Grid,
    board: Switchboard,
    point: OperatingPoint,
    equipment: Mapping[str, Equipment],
    outputs: Mapping[str, complex],
    base: Base,
) -> Detail:
    """The plant of a grid that has devices. `outputs` has the power that each source gives at its bus."""
    wiring, switches = board.wiring, list(board.switches)
    voltage = point.magnitude * np.exp(1j * point.angle)
    reduced = grid.flow == "sine"
    internal = grid.voltage * np.exp(1j * grid.angle)
    reduced_current = grid.admittance() @ internal if reduced else internal
    breakers = {switch.label: k for k, switch in enumerate(switches)}
    shunt, units = point.shunt.copy(), []
    for i, swing in enumerate(board.machines):
        name, own = grid.names[i], equipment[grid.names[i]]
        at_bus = complex(voltage[swing.node])
        makeup = replace(
            _makeup(own, at_bus, outputs[name], swing.rating, base),
            impedance=swing.impedance,
            p_set=float(grid.p_eq[i]),
            inertia=swing.inertia,
            damping=swing.damping - swing.droop,
            droop=swing.droop,
            power_s=swing.power_s,
            p_min=float(grid.p_min[i]) if math.isfinite(grid.p_min[i]) else math.nan,
            p_max=float(grid.p_max[i]) if math.isfinite(grid.p_max[i]) else math.nan,
        )
        if reduced:
            makeup = replace(
                makeup, voltage=complex(internal[i]), current=complex(reduced_current[i]), impedance=0j
            )
        unit = _source(own, makeup)
        plain = not own.devices.keys() - {"governor"} and math.isnan(makeup.current_limit)
        node, behind = i if reduced else swing.node, makeup.impedance if plain else None
        units.append(Placed(unit, name, node, i, breakers.get(f"source {name}"), behind=behind))
    if reduced:
        nothing = sparse.csr_array((grid.size, grid.size), dtype=complex)
        return Detail(grid.names, nothing, grid.switches, tuple(units), internal, np.zeros(grid.size), True)
    for name, (node, admittance) in point.injections.items():
        if (own := equipment[name]).devices:
            makeup = _injection(own, complex(voltage[node]), outputs[name], base)
            if follower := _follower(own, makeup):
                shunt[node] -= admittance
                if (k := breakers.get(f"source {name}")) is not None:
                    switches[k] = replace(switches[k], stamp=())
                units.append(Placed(follower, name, node, breaker=k))
    fixed, moving = wiring.impedance * point.magnitude**2, wiring.power + wiring.current * point.magnitude
    for node, unit in _loads(case, wiring, voltage, fixed, moving, grid.nominal_hz):
        shunt[node] -= ((fixed[node] + moving[node]) / point.magnitude[node] ** 2).conjugate()
        units.append(Placed(unit, f"load at bus {wiring.labels[node]}", node))
    for k, switch in enumerate(switches):
        if switch.constant != "impedance":
            units.append(Placed(event_load(switch.constant), switch.label, switch.stamp[0][0], size=k))
            switches[k] = replace(switch, stamp=())
    closing = [(i, j, -y) for switch in switches if switch.start for i, j, y in switch.stamp]
    admittance = wiring.admittance + sparse.diags_array(shunt) + matrix(closing, len(shunt))
    standing = np.maximum((fixed + moving).real, 0) * point.live
    return Detail(wiring.labels, admittance.tocsr(), tuple(switches), tuple(units), voltage, standing)


def _makeup(own: Equipment, voltage: complex, output: complex, rating: float, base: Base) -> Makeup:
    source, place = own.settled.source, own.settled.place
    energy_s = math.nan
    if kwh := own.sheet.get("energy_kwh"):
        energy_s = 3600 * kwh / 1000 / base.needed_mva(f"{place}: energy_kwh")
    return Makeup(
        kind=str(source.kind),
        hz=base.hz,
        voltage=voltage,
        current=(output / voltage).conjugate(),
        impedance=0j,
        p_set=output.real,
        rating=first_given(rating, 1.0),
        rating_mva=rating * (base.mva or math.nan),
        sensor_s=own.sheet.get("sensor_s", 0.0),
        filter_s=source.filter_s or math.nan,
        current_limit=own.sheet.get("current_limit_percent", math.nan) / 100 * rating,
        energy_s=energy_s,
        charge=(USUAL_CHARGE_PERCENT if source.charge_percent is None else source.charge_percent) / 100,
    )


def _injection(own: Equipment, voltage: complex, output: complex, base: Base) -> Makeup:
    source, place = own.settled.source, own.settled.place
    stated_mva = own.devices["converter"].values["MVA"]
    rating = (
        base.power(source, RATING, place) if math.isnan(stated_mva) else stated_mva / base.needed_mva(place)
    )
    if not rating:
        raise InputError(
            f"{place}: converter is relative to its rating; add rating_kva, rating_mva or rating_pu"
        )
    p_min, p_max = (base.power(source, forms, place) for forms in (LOWEST, HIGHEST))
    return replace(
        _makeup(own, voltage, output, rating, base),
        damping=100 * rating / base.hz / source.droop_percent if source.droop_percent else math.nan,
        p_min=math.nan if p_min is None else p_min,
        p_max=math.nan if p_max is None else p_max,
    )


def _source(own: Equipment, makeup: Makeup) -> Unit:
    forms = getattr(own.devices.get("converter"), "forms", True)
    for key in ({"converter"} & own.devices.keys()) | ({"current_limit_percent"} & own.sheet.keys()):
        if forms and not makeup.impedance:
            raise InputError(f"{own.settled.place}: {key} needs a reactance to act through; add x_percent")
    return own.mended(lambda: _unit_of(own, makeup))


def _follower(own: Equipment, makeup: Makeup) -> Unit | None:
    """None if its converter turns out to be unusable."""
    return own.mended(lambda: _unit_of(own, makeup) if own.devices else None)


def _unit_of(own: Equipment, makeup: Makeup) -> Unit:
    machine = own.devices.get("machine")
    if isinstance(machine, Machine) and (reactances := machine.reactances()):
        makeup = replace(makeup, impedance=complex(makeup.impedance.real, reactances[0] / makeup.rating))
    return source_unit(replace(makeup, devices=dict(own.devices)))


def _loads(
    case: Case, wiring: Wiring, voltage: Complex, fixed: Complex, moving: Complex, hz: float
) -> Iterator[tuple[int, Unit]]:
    """The loads that need a unit. Those that the power flow holds as impedances stay impedances."""
    network = case.network
    stages: list[list[Stage]] = [[] for _ in voltage]
    for number, stage in enumerate(case.shedding, 1):
        named = [wiring.node(bus, f"shedding {number}") for bus in stage.buses or ()]
        if unloaded := [node for node in named if (fixed + moving)[node].real <= 0]:
            raise InputError(f"shedding {number}: bus {wiring.labels[unloaded[0]]} has no load; take it out")
        for node in dict.fromkeys(named) or np.flatnonzero((fixed + moving).real > 0):
            stages[node].append(Stage(number, stage.below_hz, stage.delay_s, stage.percent / 100))
            if sum(each.share for each in stages[node]) > 1 + 1e-9:
                raise InputError(
                    f"shedding {number}: the stages shed more than all the load at bus "
                    f"{wiring.labels[node]}; lower percent"
                )
    damping, shares = (network.load_damping, network.load_damping_q), network.load_shares
    for node in np.flatnonzero(abs(fixed) + abs(moving)).tolist():
        size = complex(moving[node])
        parts = complex(fixed[node]) + shares[0] * size, shares[1] * size, shares[2] * size
        if stages[node] or any(damping) or any(parts[1:]):
            yield node, _standing_load(complex(voltage[node]), parts, hz, damping, tuple(stages[node]))
