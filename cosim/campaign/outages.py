"""Every line, transformer and source that a case can lose."""

from collections import Counter
from typing import Any, NamedTuple

from hertzguard.models.build import imported_grid
from hertzguard.models.grid import Grid
from hertzguard.models.network.overrides import settle
from hertzguard.models.network.units import Base
from hertzguard.models.network.wiring import wire
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.network import ImportedGrid
from hertzguard.models.schema.sources import Source


class Outage(NamedTuple):
    """What is lost, in words, and the event that loses it, as a case file has it."""

    label: str
    event: dict[str, Any]


def sources_in_service(case: Case) -> list[Source]:
    """The imported sources and the case's own, with those that only inject power."""
    settled, _ = settle(imported_grid(case).source, case.source, case.network.defaults)
    return [each.source for each in settled]


def single_outages(case: Case, grid: Grid, at_s: float) -> list[Outage]:
    """The outages that `campaign.outages` asks for. What is dead at the start is left out."""
    sources, wanted = sources_in_service(case), case.campaign.outages
    own = ImportedGrid.model_construct(
        bus=case.bus, line=case.line, transformer=case.transformer, load=case.load, shunt=case.shunt
    )
    base = Base(grid.base_mva, case.network.base_kv, grid.nominal_hz)
    wiring = wire(imported_grid(case), own, base, sources[0].bus)
    nodes = {source.name: wiring.nodes[str(source.bus)] for source in sources}
    live = wiring.reach([], [nodes[name] for name in grid.names])
    parallel = Counter(frozenset(link.ends) for link in wiring.links)
    outages = []
    for link in wiring.links if wanted in ("lines", "all") else ():
        if link.starts_closed and live[link.ends[0]]:
            ends = {"from": wiring.labels[link.ends[0]], "to": wiring.labels[link.ends[1]]}
            label = link.label
            if parallel[frozenset(link.ends)] > 1:
                label, ends = f"{label}, circuit {link.circuit}", {**ends, "circuit": link.circuit}
            outages.append(Outage(label, {"kind": "trip-line", "at_s": at_s, **ends}))
    for name, node in nodes.items() if wanted in ("sources", "all") else ():
        if live[node]:
            outages.append(Outage(f"source {name}", {"kind": "trip-source", "at_s": at_s, "source": name}))
    return outages
