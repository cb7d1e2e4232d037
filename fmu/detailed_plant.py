"""The detailed plant's variables and data."""

import heapq
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from hertzguard.models.arrays import Indices, Sparse
from hertzguard.models.detail import Detail
from hertzguard.models.devices.loads import FAULT_FLOOR_PU, LEAST_FLOOR_PU
from hertzguard.models.devices.unit import LATCHES
from hertzguard.models.grid import Grid

from .cdata import Struct, integers, reals
from .equations import equations_source, kinds_of
from .signals import DETAILS, TOTALS
from .variables import Variable

# Past this many pairs, the power is said to depend on everything, which is true and keeps the XML short.
_MOST_DEPENDENCIES = 50_000
_OF_OWN_STATES = ("theta", "df", "theta_sensed", "df_sensed", "charge")


def elimination(joined: Sparse) -> tuple[Indices, Sparse]:
    """Each node's place in an order of least degree, and in that order the pattern of the LU factors."""
    size = joined.shape[0]
    near = [set(row.tolist()) - {i} for i, row in enumerate(np.split(joined.indices, joined.indptr[1:-1]))]
    waiting = [(len(others), node) for node, others in enumerate(near)]
    heapq.heapify(waiting)
    place, pairs, count = np.full(size, -1), [(node, node) for node in range(size)], 0
    while waiting:
        degree, node = heapq.heappop(waiting)
        if place[node] >= 0 or degree != len(near[node]):
            continue
        place[node], count = count, count + 1
        for other in near[node]:
            pairs += [(node, other), (other, node)]
            near[other] |= near[node]
            near[other] -= {node, other}
            heapq.heappush(waiting, (len(near[other]), other))
    rows, columns = place[np.array(pairs).T]
    return place, sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=joined.shape).sorted_indices()


@lru_cache(maxsize=4)
def detail_equations(detail: Detail) -> str:
    """The C of its units."""
    return equations_source(kinds_of([each.unit for each in detail.units])[0])


def detail_data(grid: Grid, swing: Struct) -> Struct:
    """`DetailData` of c/core/detail.h. `swing` is the grid's `NetworkData`, which the sine flow needs."""
    assert grid.detail is not None
    if not grid.detail.reduced:
        swing = {key: value[:0] if isinstance(value, np.ndarray) else 0 for key, value in swing.items()}
    return {**_data(grid.detail, grid.size), "swing": swing}


@lru_cache(maxsize=4)
def _data(detail: Detail, sources: int) -> Struct:
    size, units, switches = len(detail.buses), detail.units, detail.switches
    stamps = [() if detail.reduced else switch.stamp for switch in switches]
    entries = detail.admittance.tocoo()
    rows = np.array([*entries.row, *(entry[0] for stamp in stamps for entry in stamp)], dtype=np.int64)
    columns = np.array([*entries.col, *(entry[1] for stamp in stamps for entry in stamp)], dtype=np.int64)
    joined = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    place, pattern = elimination((joined + joined.T).tocsr())
    filled, bus = pattern.tocoo(), np.argsort(place)
    keys = filled.row.astype(np.int64) * size + filled.col
    at = keys.searchsorted(place[rows] * size + place[columns])
    admittance = np.zeros(pattern.nnz, dtype=complex)
    admittance[at[: entries.nnz]] = entries.data
    relays = np.cumsum([0, *(len(each.unit.relays) for each in units)])
    return {
        "sources": sources,
        "switches": len(switches),
        "units": len(units),
        "states": len(detail.rest),
        "relays": int(relays[-1]),
        "reduced": int(detail.reduced),
        "swing": {},
        "pattern": {
            "size": size,
            "start": integers(pattern.indptr),
            "column": integers(pattern.indices),
            "diagonal": integers(np.flatnonzero(filled.row == filled.col)),
        },
        "admittance": reals(admittance),
        "bus": integers(bus + 1),
        "standing": reals(detail.standing[bus]),
        "is_breaker": integers([switch.kind == "breaker" for switch in switches]),
        "is_fault": integers([switch.fault for switch in switches]),
        "stamp_start": integers(np.cumsum([0, *map(len, stamps)])),
        "stamp_entry": integers(at[entries.nnz :]),
        "stamp_value": reals([complex(entry[2]) for stamp in stamps for entry in stamp]),
        "kind": integers(kinds_of([each.unit for each in units])[1]),
        "node": integers([place[each.node] for each in units]),
        "breaker": integers([-1 if each.breaker is None else each.breaker for each in units]),
        "size": integers([-1 if each.size is None else each.size for each in units]),
        "first_constant": integers(np.cumsum([0, *(len(each.unit.constants) for each in units)])),
        "first_state": integers(detail.first_state),
        "first_relay": integers(relays),
        "load_at_bus": integers([each.behind is None for each in units[:sources]]),
        "behind": reals([complex(each.behind or 0) for each in units[:sources]]),
        "constants": reals(np.concatenate([each.unit.constants for each in units])),
        "rest": reals(detail.rest),
        "rest_voltage": reals(detail.voltage[bus].astype(complex)),
        "least_floor": LEAST_FLOOR_PU,
        "fault_floor": FAULT_FLOOR_PU,
    }


def detail_variables(grid: Grid, swing: tuple[Variable, ...]) -> tuple[Variable, ...]:
    """The swing plant's variables in their places, with theta and df as mere outputs; then its own."""
    detail, n, names = grid.detail, grid.size, swing[0].labels
    assert detail is not None
    count, first = len(detail.rest), detail.first_state[: n + 1]
    own = {"x": sparse.csr_array((np.ones(first[-1]), np.arange(first[-1]), first), shape=(n, count))}
    of_power = None
    if n * (count + n) <= _MOST_DEPENDENCIES:
        sizes = {"x": count, "load": n, "event": len(grid.switches)}
        of_power = {name: sparse.csr_array(np.ones((n, size))) for name, size in sizes.items()}

    def needing(variable: Variable) -> Variable:
        needs = (
            own
            if variable.name in _OF_OWN_STATES
            else of_power
            if variable.name in ("P", "P_sensed")
            else None
        )
        return replace(variable, needs=needs, starts_as=None)

    roles = {"state": "output", "output": "output", "derivative": "local"}
    relays = [f"{label} {meaning}" for label, meaning in detail.relays]
    memory = (
        "next step",
        "breakers",
        *(f"{part} V at bus {k + 1}" for k in range(len(detail.buses)) for part in ("Re", "Im")),
    )
    return (
        *(needing(replace(v, role=roles[v.role])) if v.role in roles else v for v in swing),  # type: ignore[arg-type]
        *(needing(Variable(name, "output", unit, meaning, names)) for name, unit, meaning in DETAILS),
        *(
            Variable(name, "output", unit, meaning, ("the grid",), needs=None)
            for name, unit, meaning in TOTALS
        ),
        Variable("x", "state", "1", "State", detail.states, needs=None, hidden=True),
        Variable("der(x)", "derivative", "1/s", "Rate of the state", detail.states, needs=None),
        Variable(
            "latch",
            "local",
            "1",
            "Relay",
            tuple(f"{r}: {latch}" for r in relays for latch in LATCHES),
            discrete=True,
        ),
        Variable(
            "guard",
            "indicator",
            "1",
            "Relay",
            tuple(f"{r}: {guard}" for r in relays for guard in ("arms", "acts")),
            needs=None,
        ),
        Variable("memory", "local", "1", "Where the solver goes on from", memory),
    )
