"""The linearisation of the whole plant, with every device."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .arrays import Mask, Matrix, Sparse, Vector
from .detail import Detail, Placed
from .devices.loads import LEAST_FLOOR_PU
from .devices.unit import INPUTS, OBSERVED, input_values
from .grid import NEGLIGIBLE, Grid
from .linear import flow_jacobian, linearise
from .network.wiring import matrix
from .python_control import signal_names, state_space

_MOST_ITERATIONS = 30
_SETTLED_PU = 1e-11
_SENSED = [OBSERVED.index(name) for name in ("theta", "df_sensed", "P_sensed")]
# A unit's columns after those of its states: its voltage, its current if it is ideal, and its set-point.
_PORT = [("u", INPUTS.index(name)) for name in ("v_re", "v_im", "i_re", "i_im", "p_set")]


@dataclass(frozen=True, eq=False)
class PlantModel:
    """x' = A x + B u and y = C x, with u = P_set − P_eq, and y = [theta; df; P] as the controller reads.

    `states` names x, which leaves out what cannot move or has no effect: lost sources, controls that rest on
    a limit, and batteries. Each column of `free` turns all the angles of an island with no stiff source.
    `places` has each state's place among the FMU's.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    states: tuple[str, ...]
    free: Matrix
    places: tuple[int, ...]
    names: tuple[str, ...]

    def to_control(self) -> Any:
        """A python-control system from `P_set[NAME]` to `theta[NAME]`, `df[NAME]` and `P[NAME]`.

        Each is a change from rest, in p.u., rad or Hz.
        """
        inputs, outputs = (signal_names(kinds, self.names) for kinds in (["P_set"], ["theta", "df", "P"]))
        return state_space(self.A, self.B, self.C, inputs=inputs, outputs=outputs, states=self.states)


def linearise_plant(grid: Grid, disturbance: Vector | None = None) -> PlantModel:
    """The plant about its states at rest, with the switches as given, and with no limit reached."""
    disturbance = grid.undisturbed if disturbance is None else disturbance
    return (
        _Linearisation(grid, grid.detail, disturbance).model() if grid.detail else _swing(grid, disturbance)
    )


def _swing(grid: Grid, disturbance: Vector) -> PlantModel:
    n, moving = grid.size, grid.moving(disturbance)
    linear, L = linearise(grid, "tangent", disturbance), flow_jacobian(grid, "tangent", disturbance).toarray()
    kept = np.flatnonzero(np.tile(moving, 2))
    C = np.vstack([np.eye(2 * n), np.hstack([L, np.zeros((n, n))])])
    names = tuple(f"{grid.names[k % n]}: {'theta' if k < n else 'df'}" for k in kept)
    island = _islands(grid.admittance(disturbance))
    free = _free(np.append(island, np.full(n, -1))[kept], island[grid.stiff & grid.online(disturbance)])
    A = linear.A[np.ix_(kept, kept)]
    return PlantModel(A, linear.B2[kept], C[:, kept], names, free, tuple(kept.tolist()), grid.names)


def _islands(admittance: Sparse) -> Vector:
    """Switching and reducing leave rounding error between islands."""
    size = abs(admittance).tocoo()
    largest = size.max(axis=1).toarray().ravel()
    joined = size.data > 10 * NEGLIGIBLE * np.maximum(largest[size.row], largest[size.col])
    graph = sparse.coo_array((joined[joined], (size.row[joined], size.col[joined])), shape=size.shape)
    return np.asarray(connected_components(graph, directed=False)[1])


def _free(island_of_angle: Vector, anchored: Vector) -> Matrix:
    floating = np.setdiff1d(island_of_angle[island_of_angle >= 0], anchored)
    return np.asarray(island_of_angle[:, None] == floating, dtype=float)


class _Linearisation:
    """The unknowns beside the states are each node's voltage, and then each ideal unit's current."""

    def __init__(self, grid: Grid, detail: Detail, disturbance: Vector) -> None:
        self.grid, self.detail, self.events = grid, detail, disturbance[grid.size :]
        self.loads, nodes = disturbance[: grid.size], len(detail.buses)
        connected = [each.breaker is None or self.events[each.breaker] <= 0.5 for each in detail.units]
        admittance = grid.admittance(disturbance) if detail.reduced else self._admittance(connected)
        self.island = _islands(admittance)
        forming = [
            each.node for each, on in zip(detail.units, connected, strict=True) if on and each.unit.forms
        ]
        live: Mask = np.isin(self.island, self.island[forming])
        self.active = [j for j, each in enumerate(detail.units) if connected[j] and live[each.node]]
        ideal = [j for j in self.active if detail.units[j].unit.ideal]
        self.current_at = {j: 2 * (nodes + k) for k, j in enumerate(ideal)}
        held = (sparse.diags_array(1.0 * live) @ admittance + sparse.diags_array(1.0 * ~live)).tocsr()
        self.network = sparse.kron(held.real, np.eye(2)) + sparse.kron(held.imag, [[0, -1], [1, 0]])
        self.network = self.network.tocsr()
        self.network.resize((2 * (nodes + len(ideal)),) * 2)
        self.unknowns = np.append((detail.voltage * live).view(float), np.zeros(2 * len(ideal)))

    def _admittance(self, connected: list[bool]) -> Sparse:
        detail, entries = self.detail, []
        for switch, value in zip(detail.switches, self.events, strict=True):
            weight = float(value > 0.5) if switch.kind == "breaker" else value
            entries += [(i, j, weight * y) for i, j, y in switch.stamp]
        for each, load, on in zip(detail.units, self.loads, connected, strict=False):
            if each.behind is None or not on:
                entries.append((each.node, each.node, load / (1 + (each.behind or 0) * load)))
        return (detail.admittance + matrix(entries, len(detail.buses))).tocsr()

    def _unit(self, j: int, floor: float, by_states: bool) -> tuple[Vector, Matrix]:
        """The drive, the sensed signals and the rates, and their slopes."""
        each: Placed = self.detail.units[j]
        grid, unit, i = self.grid, each.unit, each.source
        given = {"floor": floor, "size": 0.0 if each.size is None else self.events[each.size]}
        if i is not None:
            given |= {"p_set": grid.p_eq[i], "load": self.loads[i], "inertia": grid.inertia[i]}
            given["damping"] = grid.damping[i] - grid.lags.droop[i]
        phasors = self.unknowns.view(complex)
        inputs = input_values(
            given, phasors[each.node], phasors[self.current_at[j] // 2] if unit.ideal else 0
        )
        arrays = {"k": unit.constants, "x": unit.rest, "z": np.zeros(3 * len(unit.relays)), "u": inputs}
        program = unit.program
        wanted = [*program["drive"], *(program["observed"][k] for k in _SENSED), *program["rates"]]
        states = [("x", k) for k in range(len(unit.rest))] if by_states else []
        return program.linearised(arrays, [*_PORT, *states], wanted)

    def _equations(self, found: dict[int, tuple[Vector, Matrix]]) -> tuple[Vector, Sparse]:
        """What each node lacks in current and each ideal unit in voltage, and minus the slope of that."""
        lack, blocks = -(self.network @ self.unknowns), []
        for j, (values, slopes) in found.items():
            node = 2 * self.detail.units[j].node
            if (own := self.current_at.get(j)) is None:
                lack[node : node + 2] += values[:2]
                blocks.append((node, node, -slopes[:2, :2]))
            else:
                lack[node : node + 2] += self.unknowns[own : own + 2]
                lack[own : own + 2] = values[:2] - self.unknowns[node : node + 2]
                blocks += [(node, own, -np.eye(2)), (own, node, np.eye(2))]
        entries = [(i + r, j + c, block[r, c]) for i, j, block in blocks for r in (0, 1) for c in (0, 1)]
        return lack, (self.network + matrix(entries, len(lack)).real).tocsc()

    def _solve(self, floor: float) -> bool:
        start = self.unknowns.copy()
        for _ in range(_MOST_ITERATIONS):
            lack, slope = self._equations({j: self._unit(j, floor, False) for j in self.active})
            step = splu(slope).solve(lack)
            self.unknowns += step
            if np.abs(step).max() <= _SETTLED_PU * max(np.abs(self.unknowns).max(), 100):
                return True
        self.unknowns = start
        return False

    def model(self) -> PlantModel:
        grid, detail, n = self.grid, self.detail, self.grid.size
        # Where loads of constant power leave the network no solution, it is taken with loads that yield.
        floor = next((floor for floor in (LEAST_FLOOR_PU, 0.7, 1.0) if self._solve(floor)), 1.0)
        found = {j: self._unit(j, floor, True) for j in self.active}
        count, size = len(detail.rest), len(self.unknowns)
        # Rows are the rates and then the sensed signals. Columns are the states and then the set-points.
        direct, drives = np.zeros((count + 3 * n, count + n)), np.zeros((size, count))
        through = sparse.lil_array((count + 3 * n, size))
        for j, (_, slopes) in found.items():
            each, states = detail.units[j], np.arange(*detail.first_state[j : j + 2])
            rows, own = states, slopes[2 + len(_SENSED) :]
            if each.source is not None:
                rows, own = np.append(count + each.source + n * np.arange(3), states), slopes[2:]
                direct[rows, count + each.source] = own[:, 4]
            direct[np.ix_(rows, states)] = own[:, 5:]
            at = self.current_at.get(j, 2 * each.node)
            drives[at : at + 2, states] = slopes[:2, 5:]
            through[rows, 2 * each.node : 2 * each.node + 2] = own[:, :2]
            if each.unit.ideal:
                through[rows, at : at + 2] = own[:, 2:4]
        driving = np.flatnonzero(drives.any(axis=0))
        direct[:, driving] += through.tocsr() @ splu(self._equations(found)[1]).solve(drives[:, driving])
        turns = np.concatenate([each.unit.turns for each in detail.units])
        kept = np.flatnonzero(direct[:count].any(axis=1) & (direct[:, :count].any(axis=0) | turns))
        island = np.repeat(self.island[[each.node for each in detail.units]], np.diff(detail.first_state))
        stiff = [detail.units[j].node for j in self.active if j < n and grid.stiff[j]]
        return PlantModel(
            A=direct[np.ix_(kept, kept)],
            B=direct[kept, count:],
            C=direct[count:, kept],
            states=tuple(detail.states[k] for k in kept),
            free=_free(np.where(turns, island, -1)[kept], self.island[stiff]),
            places=tuple(kept.tolist()),
            names=self.grid.names,
        )
