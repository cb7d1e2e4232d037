"""What is chosen for an imported grid where its file leaves a choice, unless the case makes it."""

from ..network.units import listed
from ..schema.case import Case
from ..schema.network import ImportedGrid
from ..schema.sources import ANGLE, Source
from .draft import STAND_IN
from .stored import held_at_limits


def chosen(grid: ImportedGrid, case: Case) -> ImportedGrid:
    """The grid as the case is to have it."""
    asked = case.network.reactive_limits
    if case.network.detail == "full" if asked is None else asked:
        grid = held_at_limits(grid, {source.name for source in case.source if source.slack})
    return _largest_island(_without_stand_ins(_with_a_machine(grid, case), case), case)


def _with_a_machine(grid: ImportedGrid, case: Case) -> ImportedGrid:
    """A feeder with nothing but its supply has no frequency to study, unless that supply is a generator."""
    if not grid.feeds or any(each.kind in ("generator", "inverter") for each in (*grid.source, *case.source)):
        return grid

    def machine(source: Source) -> Source:
        keys = {key: getattr(source, key) for key in source.model_fields_set - {"r_pu", "x_pu"}}
        return Source.model_construct(**{**keys, "kind": "generator"})

    sources = tuple(machine(each) if each.name in grid.feeds else each for each in grid.source)
    caution = (
        "The feeder has no generator or inverter, so its supply is taken as a generator. It stays a stiff "
        f"grid once the case adds one: {listed(grid.feeds)}."
    )
    return grid.model_copy(update={"source": sources, "cautions": (*grid.cautions, caution)})


def _without_stand_ins(grid: ImportedGrid, case: Case) -> ImportedGrid:
    """An infinite bus that the reader supplied gives way where the case says what balances the grid."""
    if not grid.stand_ins:
        return grid
    named = {source.name: source for source in case.source if source.name in grid.stand_ins}
    balanced = any(source.in_service and (source.slack or source.given(*ANGLE)) for source in case.source)
    gone = {name for name in grid.stand_ins if balanced and name not in named}
    told = {name for name, source in named.items() if source.kind or not source.in_service}
    sources = tuple(source for source in grid.source if source.name not in gone)
    cautions = grid.cautions
    if gone | told == set(grid.stand_ins):
        cautions = tuple(each for each in cautions if not each.startswith(STAND_IN))
    return grid.model_copy(update={"source": sources, "cautions": cautions})


def _largest_island(grid: ImportedGrid, case: Case) -> ImportedGrid:
    """Islands share no frequency, so only one is studied. A case may pick another, or join them."""
    if not grid.apart or case.line or case.transformer or any(bus.same_as for bus in case.bus):
        return grid
    names = {source.name for source in grid.source}
    picks = any(source.name in names and source.given("in_service") for source in case.source)
    if picks or any(source.kind == "grid" for source in case.source):
        return grid
    off = {"in_service": False}
    sources = tuple(each.model_copy(update=off) if each.name in grid.apart else each for each in grid.source)
    caution = (
        "The grid is several islands, and only the largest is studied. To study another, set in_service = "
        f"false on every source outside it. These sources are left out: {listed(grid.apart)}."
    )
    return grid.model_copy(update={"source": sources, "cautions": (*grid.cautions, caution)})
