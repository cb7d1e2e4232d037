"""Bounds, over all angles, on what the network and the events can do to each source's power."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hertzguard.models.arrays import Complex, Vector
from hertzguard.models.grid import Grid
from hertzguard.models.loading import BusLoading
from hertzguard.models.schedule import Change, Schedule
from hertzguard.models.schema.case import Case

# Stands for "no bound is known". It is finite so that the margin's arithmetic stays so, and no band holds it.
UNBOUNDED_PU = 1e30


@dataclass(frozen=True, eq=False)
class Exposure:
    """Each bound is in p.u., for each source, over every network that the run passes through.

    While every frequency is in the band, the turning angles change the power by at most `drift` a second.
    The power stays between `lowest` and `highest`. At fixed angles the events move it by at most `jump`
    within one sampling period, and the loads alone by `load_jump`. `records` holds the time and the size of
    each jump that is larger than all before it. `offset` is the most that the loads move the power from
    its value at the operating angles. `bounded` is the most that loads within ±`disturbance_pu` at the
    disturbance buses move it.
    """

    drift: Vector
    lowest: Vector
    highest: Vector
    jump: Vector
    load_jump: Vector
    offset: Vector
    records: tuple[tuple[float, Vector], ...]
    bounded: Vector


class _Network:
    """The parts of the flow equation that depend on the disturbance."""

    def __init__(self, grid: Grid, disturbance: Vector, before: "_Network | None" = None) -> None:
        self.disturbance = disturbance
        self.online = grid.online(disturbance)
        self.nodes = grid.switched[grid.switched < grid.size]
        self._acting = np.concatenate([disturbance[: grid.size] * ~self.online, disturbance[grid.size :]])
        self.block: Complex
        if before is not None and np.array_equal(before._acting, self._acting):
            self.block = before.block
        else:
            voltage = grid.voltage[self.nodes]
            self.block = grid.switched_admittance(disturbance) * np.outer(voltage, voltage)
        self.own = grid.voltage**2 * disturbance[: grid.size] * self.online
        self.own[self.nodes] += self.block.diagonal().real

    def spread(self, block: Complex, toward: Vector) -> Vector:
        """Σ |block_ij| toward_j over j ≠ i, for every source i."""
        total = np.zeros(len(self.own))
        size, weight = np.abs(block), toward[self.nodes]
        total[self.nodes] = size @ weight - size.diagonal() * weight
        return total

    def distance(self, other: "_Network") -> Vector:
        """The most that the power differs between the two networks, at any angles."""
        distance = np.abs(self.own - other.own)
        if self.block is not other.block:
            distance += self.spread(self.block - other.block, np.ones(len(distance)))
        return distance * self.online


class _Unknown:
    """What loads within ±`size` at the disturbance buses add to each source's power, and to its drift."""

    def __init__(self, grid: Grid, size: float, turning: Vector) -> None:
        self._grid, self._size, self._turning = grid, size, turning
        self.power, self.drift = np.zeros((2, grid.size))

    def meet(self, disturbance: Vector) -> None:
        """Widen the bounds to one more network."""
        if not self._size:
            return
        grid = self._grid.with_load_buses
        places = np.array(grid.load_buses.places, dtype=np.intp)
        if (places < grid.size).all() and grid.online(disturbance)[places].all():
            self.power[places] = np.maximum(self.power[places], grid.voltage[places] ** 2 * self._size)
            return
        padded = np.pad(disturbance, (0, len(grid.breakers) - len(disturbance)))
        parts = BusLoading(grid, padded, places).bounds(np.full(len(places), self._size))
        if parts is None:
            self.power[:] = UNBOUNDED_PU
            return
        change = parts[0] + parts[1]
        self.power = np.maximum(self.power, change.sum(axis=1))
        self.drift = np.maximum(self.drift, change @ self._turning - change.diagonal() * self._turning)


def exposure(case: Case, grid: Grid, schedule: Schedule, changes: Iterable[Change] | None = None) -> Exposure:
    """Walk through the run's changes, or through those given, and keep the worst of each bound."""
    n, voltage = grid.size, grid.voltage
    low, high = case.safety.band_hz
    # The fastest that the angle to each source can turn. A stiff one stays at nominal frequency.
    everyone, turning = np.ones(n), 2 * np.pi * np.where(grid.stiff, max(-low, high), high - low)
    fixed, fixed_own = abs(grid.fixed_admittance), grid.fixed_admittance.diagonal()
    fixed_coupling = voltage * (fixed @ voltage - np.abs(fixed_own) * voltage)
    fixed_drift = voltage * (fixed @ (voltage * turning) - np.abs(fixed_own) * voltage * turning)
    hostility = schedule.hostility
    push = _Unknown(grid, hostility.size if hostility else 0.0, turning)
    # The margin and the limits must also serve any load within the case's bound, which no event need name.
    bounded = _Unknown(grid, case.safety.disturbance_pu or 0.0, turning)

    now = sampled = unloaded = _Network(grid, grid.undisturbed)
    push.meet(now.disturbance)
    bounded.meet(now.disturbance)
    reach, drift = now.spread(now.block, everyone), now.spread(now.block, turning)
    lowest, highest = now.own - reach, now.own + reach
    jump, load_jump, offset = np.zeros((3, n))
    records, sample = [], -1
    for change in schedule.changes() if changes is None else changes:
        if change.sample != sample:
            sample, sampled = change.sample, now
        before, now = now, _Network(grid, change.disturbance, now)
        breakers = change.disturbance * grid.breakers
        if not np.array_equal(breakers, unloaded.disturbance):
            unloaded = _Network(grid, breakers)
            bounded.meet(breakers)
        if now.block is not before.block:
            reach, drift = now.spread(now.block, everyone), np.maximum(drift, now.spread(now.block, turning))
            push.meet(now.disturbance)
        lowest, highest = np.minimum(lowest, now.own - reach), np.maximum(highest, now.own + reach)
        offset = np.maximum(offset, now.distance(unloaded))
        moved = now.distance(sampled) + (2 * push.power if hostility and sample >= hostility.first else 0)
        if np.array_equal(breakers, sampled.disturbance * grid.breakers):
            load_jump = np.maximum(load_jump, moved)
        if (moved > jump).any():
            jump = np.maximum(jump, moved)
            records.append((change.time, moved))
    if hostility:
        records.append((hostility.first * case.simulation.sample_s, 2 * push.power))
    bound = np.maximum(push.power, bounded.power)
    middle = voltage**2 * fixed_own.real
    return Exposure(
        drift=fixed_drift + drift + np.maximum(push.drift, bounded.drift),
        lowest=middle + lowest - fixed_coupling - bound,
        highest=middle + highest + fixed_coupling + bound,
        jump=np.maximum(jump, 2 * push.power),
        load_jump=np.maximum(load_jump, 2 * push.power),
        offset=offset + voltage**2 * (hostility.size if hostility else 0.0),
        records=tuple(sorted(records, key=lambda record: record[0])),
        bounded=bounded.power,
    )
