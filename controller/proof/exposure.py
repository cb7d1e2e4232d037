"""Bounds, over all angles, on what the network and the events can do to each source's power."""

from dataclasses import dataclass

import numpy as np

from hertzguard.models.arrays import Complex, Vector
from hertzguard.models.grid import Grid
from hertzguard.models.schedule import Schedule
from hertzguard.models.schema.case import Case


@dataclass(frozen=True, eq=False)
class Exposure:
    """Each bound is in p.u., for each source, over every network that the run passes through.

    While every frequency is in the band, the turning angles change the power by at most `drift` a second.
    The power stays between `lowest` and `highest`. At fixed angles the events move it by at most `jump`
    within one sampling period, and the loads alone by `load_jump`. `records` holds the time and the size of
    each jump that is larger than all before it. `offset` is the most that the loads move the power from
    its value at the operating angles. `final` is the disturbance at the end of the run.
    """

    drift: Vector
    lowest: Vector
    highest: Vector
    jump: Vector
    load_jump: Vector
    offset: Vector
    records: tuple[tuple[float, Vector], ...]
    final: Vector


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


def exposure(case: Case, grid: Grid, schedule: Schedule) -> Exposure:
    """Walk through the run's changes and keep the worst of each bound."""
    n, voltage = grid.size, grid.voltage
    low, high = case.safety.band_hz
    # The fastest that the angle to each source can turn. A stiff one stays at nominal frequency.
    everyone, turning = np.ones(n), 2 * np.pi * np.where(grid.stiff, max(-low, high), high - low)
    fixed, fixed_own = abs(grid.fixed_admittance), grid.fixed_admittance.diagonal()
    fixed_coupling = voltage * (fixed @ voltage - np.abs(fixed_own) * voltage)
    fixed_drift = voltage * (fixed @ (voltage * turning) - np.abs(fixed_own) * voltage * turning)
    hostility = schedule.hostility
    push = voltage**2 * (hostility.size if hostility else 0.0)

    now = sampled = unloaded = _Network(grid, grid.undisturbed)
    reach, drift = now.spread(now.block, everyone), now.spread(now.block, turning)
    lowest, highest = now.own - reach, now.own + reach
    jump, load_jump, offset = np.zeros((3, n))
    records, sample = [], -1
    for change in schedule.changes():
        if change.sample != sample:
            sample, sampled = change.sample, now
        before, now = now, _Network(grid, change.disturbance, now)
        breakers = change.disturbance * grid.breakers
        if not np.array_equal(breakers, unloaded.disturbance):
            unloaded = _Network(grid, breakers)
        if now.block is not before.block:
            reach, drift = now.spread(now.block, everyone), np.maximum(drift, now.spread(now.block, turning))
        lowest, highest = np.minimum(lowest, now.own - reach), np.maximum(highest, now.own + reach)
        offset = np.maximum(offset, now.distance(unloaded))
        moved = now.distance(sampled) + (2 * push if hostility and sample >= hostility.first else 0)
        if np.array_equal(breakers, sampled.disturbance * grid.breakers):
            load_jump = np.maximum(load_jump, moved)
        if (moved > jump).any():
            jump = np.maximum(jump, moved)
            records.append((change.time, moved))
    if hostility:
        records.append((hostility.first * case.simulation.sample_s, 2 * push))
    # The limits must also serve any load within the case's bound, which no event needs to name.
    bound = np.maximum(push, voltage**2 * (case.safety.disturbance_pu or 0))
    middle = voltage**2 * fixed_own.real
    return Exposure(
        drift=fixed_drift + drift,
        lowest=middle + lowest - fixed_coupling - bound,
        highest=middle + highest + fixed_coupling + bound,
        jump=np.maximum(jump, 2 * push),
        load_jump=np.maximum(load_jump, 2 * push),
        offset=offset + push,
        records=tuple(sorted(records, key=lambda record: record[0])),
        final=now.disturbance,
    )
