"""From a case to its grid."""

import numpy as np
from scipy import sparse

from .grid import Grid, Switch
from .schema.case import Case
from .schema.events import BusLoad, LineSwitching, SourceLoss


def build_grid(case: Case) -> Grid:
    """The reduced grid of a case, at its operating point."""
    sources = case.source
    node = {source.bus: index for index, source in enumerate(sources)}
    names = tuple(source.name for source in sources)
    for line in case.line:
        node.setdefault(line.from_bus, len(node))
        node.setdefault(line.to_bus, len(node))
    entries = [(i, i, complex(source.load_pu)) for i, source in enumerate(sources)]
    stamps = {}
    for line in case.line:
        i, j, y = node[line.from_bus], node[line.to_bus], 1 / complex(line.r_pu, line.x_pu)
        stamps[i, j] = ((i, i, -y), (j, j, -y), (i, j, y), (j, i, y))
        entries += [(row, column, -value) for row, column, value in stamps[i, j]]
    switches: list[Switch] = []
    channels = []
    for event in case.event:
        if isinstance(event, BusLoad) and node[event.bus] < len(sources):
            channels.append(node[event.bus])
            continue
        if isinstance(event, BusLoad):
            switch = Switch("load", f"load at bus {event.bus}", ((node[event.bus], node[event.bus], 1),))
        elif isinstance(event, LineSwitching):
            stamp = stamps[node[event.from_bus], node[event.to_bus]]
            switch = Switch("breaker", f"line {event.from_bus}–{event.to_bus}", stamp)
        elif event.kind == "hostile-load":
            channels.append(-1)
            continue
        else:
            name = (
                event.source
                if isinstance(event, SourceLoss)
                else next(s.name for s in sources if s.kind == "grid")
            )
            switch = Switch("breaker", f"source {name}", releases=names.index(name))
        if switch not in switches:
            switches.append(switch)
        channels.append(len(sources) + switches.index(switch))
    rows, columns, values = zip(*entries, strict=True)
    droop = [source.droop_hz_per_pu or 1.0 for source in sources]
    return Grid(
        name=case.name,
        nominal_hz=case.nominal_hz or 60.0,
        flow=case.network.flow,
        names=names,
        kinds=tuple(source.kind for source in sources),
        inertia=np.array([s.inertia or (s.filter_s or 1.0) / k for s, k in zip(sources, droop, strict=True)]),
        damping=np.array(
            [1 / k if s.damping is None else s.damping for s, k in zip(sources, droop, strict=True)]
        ),
        voltage=np.array([source.voltage_pu for source in sources]),
        angle=np.array([source.angle_rad for source in sources]),
        controllable=np.array([source.controllable and source.kind != "grid" for source in sources]),
        p_min=np.array([-np.inf if s.p_min_pu is None else s.p_min_pu for s in sources]),
        p_max=np.array([np.inf if s.p_max_pu is None else s.p_max_pu for s in sources]),
        ramp=np.array([source.ramp_pu_per_s or np.inf for source in sources]),
        rating=np.full(len(sources), np.nan),
        network=sparse.csr_array((values, (rows, columns)), shape=(len(node), len(node))),
        lines=tuple(sorted({(min(pair), max(pair)) for pair in stamps if max(pair) < len(sources)})),
        switches=tuple(switches),
        channels=tuple(channels),
    )
