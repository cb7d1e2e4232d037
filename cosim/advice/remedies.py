"""The changes that are worth trying on a run that does not pass. None of them loosens a criterion."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hertzguard.models.schema.case import Case
from hertzguard.models.schema.elements import ACTIVE
from hertzguard.models.schema.events import SizedLoad, SourceLoss
from hertzguard.models.schema.sources import DROOP, HIGHEST, LOWEST, RAMP, Source
from hertzguard.models.source_keys import entries_for, sources_in_service

from ..engine.setup import Setup
from ..judging.result import Result
from ..scaling import Scale, named_scales, size_of

# Factors on the value in the case, from the mildest to the strongest.
_LARGER, _SMALLER = (1.5, 4.0), (0.6, 0.15)
_MOST_BATTERIES = 2
# The flags for more would fill the screen.
_MOST_IN_FLEET = 6
# The events alone decide these, whatever the sources and the controller do.
_OF_THE_EVENTS = ("load_cut_off",)


@dataclass(frozen=True)
class Remedy:
    """`subject` is what changes, and `before` are changes that it makes in any case.

    With a `scale`, `values` are those to try first, from the mildest to the strongest. The first that passes
    is then `narrowed` to the least change that does.
    """

    kind: str
    subject: str
    before: tuple[str, ...] = ()
    scale: Scale | None = None
    values: tuple[float, ...] = ()
    source: str | None = None
    narrowed: bool = True

    def changes(self, value: float | None) -> list[str]:
        """As `--set` takes them."""
        return [*self.before, *(self.scale.changes(value) if self.scale and value is not None else ())]


def remedies(setup: Setup, result: Result) -> list[Remedy]:
    """In the order in which an engineer would want them, if all of them pass."""
    unmet = {each.name for each in result.unmet if each.met is False}
    if result.completed and unmet and unmet <= set(_OF_THE_EVENTS):
        return []
    case, grid = setup.case, setup.grid
    if result.completed and not unmet:
        return _longer_runs(case) if any(each.note.startswith("the run ") for each in result.unmet) else []
    sources = {source.name: source for source in sources_in_service(case)}
    lost = [event.source for event in case.event if isinstance(event, SourceLoss)]
    staying = [
        name for name, stiff in zip(grid.names, grid.stiff, strict=True) if not (stiff or name in lost)
    ]
    blamed = [each.place for each in result.unmet if each.met is False and each.place in staying]
    short = [result.first_shortfall.source] if result.first_shortfall else []
    largest = sorted(staying, key=lambda name: -np.nan_to_num(grid.rating[grid.names.index(name)]))
    inverters = [name for name in largest if sources[name].kind == "inverter"]
    batteries = inverters[:_MOST_BATTERIES]
    generators = [name for name in largest if sources[name].kind == "generator"][:1]
    stressed = list(dict.fromkeys([*blamed, *short]))[:2]
    unstable = not unmet.isdisjoint(("stability", "delay"))
    found: list[Remedy | None] = []
    for name in stressed:
        found += _headroom(setup, result, sources[name])
        if "charge" in unmet:
            found.append(
                _key(case, sources[name], "energy", 'the energy of "{}" at', ("energy_kwh",), _LARGER)
            )
    found += [_size(case, sources[name]) for name in dict.fromkeys([*stressed, *batteries, *generators])]
    found += [_fleet(case, [sources[name] for name in inverters]), *_controller(case, unstable)]
    for name in dict.fromkeys([*stressed, *generators]):
        source, overloaded = (
            sources[name],
            name in blamed and not unmet.isdisjoint(("rating", "power_limits")),
        )
        found.append(
            _key(
                case,
                source,
                "droop",
                'the droop of "{}" at',
                DROOP,
                (1.5, 3.0) if overloaded else (0.7, 0.35),
            )
        )
        found.append(
            _key(case, source, "governor", 'the governor lag of "{}" at', ("governor_s",), (0.6, 0.25))
        )
        found.append(_key(case, source, "ramp", 'the ramp limit of "{}" at', RAMP, _LARGER))
    found += _events(case, [sources[name] for name in lost if name in sources])
    kept = [remedy for remedy in found if remedy]
    if unstable:
        kept.sort(key=lambda remedy: remedy.kind not in ("gain", "delay"))
    return kept


def _longer_runs(case: Case) -> list[Remedy]:
    """For a run that ended before it could be judged. The shortest that passes would be the weakest test."""
    last_s = max((event.at_s + getattr(event, "duration_s", 0.0) for event in case.event), default=0.0)
    stop = Scale("simulation.stop_s", case.simulation.stop_s)
    values = tuple(float(f"{last_s + factor * case.simulation.stop_s:.3g}") for factor in (2, 5))
    return [Remedy("run", "a run of", scale=stop, values=values, narrowed=False)]


def _scaled(
    kind: str,
    subject: str,
    scale: Scale,
    factors: tuple[float, ...],
    before: tuple[str, ...] = (),
    source: str | None = None,
) -> Remedy:
    values = tuple(float(f"{(scale.now or 0) * factor:.2g}") for factor in factors)
    return Remedy(kind, subject, before, scale, values, source)


def _size(case: Case, source: Source) -> Remedy | None:
    before, entries = entries_for(case, [source.name])
    scale = size_of(source, entries[source.name])
    if scale is None:
        return None
    return _scaled("size", f'"{source.name}" at', scale, _LARGER, tuple(before), source.name)


def _fleet(case: Case, inverters: list[Source]) -> Remedy | None:
    """Several inverters grown together, since one alone leaves the others their share."""
    names = [source.name for source in inverters if size_of(source, "")]
    if not 1 < len(names) <= _MOST_IN_FLEET:
        return None
    before, [scale] = named_scales(case, [names])
    return _scaled(
        "size", f'all the inverters grown alike, and "{names[0]}" at', scale, _LARGER, tuple(before), names[0]
    )


def _key(
    case: Case, source: Source, kind: str, subject: str, forms: tuple[str, ...], factors: tuple[float, ...]
) -> Remedy | None:
    """A quantity of a source, in whichever of its `forms` the case has it."""
    key = next((key for key in source.given(*forms) if getattr(source, key)), None)
    if key is None:
        return None
    before, entries = entries_for(case, [source.name])
    scale = Scale(f"{entries[source.name]}.{key}", getattr(source, key))
    return _scaled(kind, subject.format(source.name), scale, factors, tuple(before), source.name)


def _headroom(setup: Setup, result: Result, source: Source) -> Iterator[Remedy | None]:
    """A wider limit on the side that the source came nearer to, as far as its rating allows."""
    grid, metrics = setup.grid, result.metrics
    i = grid.names.index(source.name)
    upper = grid.p_max[i] - metrics.highest_p_pu[i] <= metrics.lowest_p_pu[i] - min(grid.p_min[i], 0)
    limit = grid.p_max[i] if upper else -grid.p_min[i]
    if not 0 < limit < np.inf:
        return
    most = float(np.fmin(grid.rating[i] / limit, _LARGER[-1]))
    if most > 1.01:
        subject = f'the {"highest" if upper else "lowest"} power of "{{}}" at'
        remedy = _key(setup.case, source, "headroom", subject, HIGHEST if upper else LOWEST, ())
        if remedy and remedy.scale and remedy.scale.now:
            yield replace(remedy, values=(float(f"{remedy.scale.now * most:.6g}"),))


def _controller(case: Case, unstable: bool) -> Iterator[Remedy]:
    if case.safety.barrier != "measured":
        yield Remedy("barrier", 'the "measured" barrier', ("safety.barrier=measured",))
    if case.design.method == "none":
        yield Remedy("gain", "a designed gain", ("design.method=fast",))
    elif case.design.file:
        yield Remedy("gain", "a gain designed for this case", ("design.file=",))
    elif not unstable:
        # With no gain the loop is not checked, so an unstable one would pass and show nothing.
        yield Remedy("gain", "no gain, so that droop shares the load", ("design.method=none",))
    if delay := case.communication.delay_s:
        yield _scaled("delay", "the links' delay at", Scale("communication.delay_s", delay), _SMALLER)


def _events(case: Case, lost: list[Source]) -> Iterator[Remedy | None]:
    """Less to ride through. Several loads are scaled together."""
    loads = [
        (f"event.{number}.{key}", value)
        for number, event in enumerate(case.event, 1)
        if isinstance(event, SizedLoad)
        for key, value in (("kw", event.kw), ("pu", event.pu))
        if value
    ]
    if loads:
        (key, now), *others = loads
        subject = (
            f"the load of event {key.split('.')[1]}{', and the others in proportion,' * bool(others)} at"
        )
        yield _scaled("load", subject, Scale(key, now, tuple((*each, 1) for each in others)), _SMALLER)
    for source in lost[:1]:
        yield _key(case, source, "output", 'the output of "{}" at', ACTIVE, _SMALLER)
    for number, event in enumerate(case.event, 1):
        if event.kind == "fault":
            scale = Scale(f"event.{number}.duration_s", event.duration_s)
            yield _scaled("fault", f"the fault of event {number} cleared in", scale, _SMALLER)
            return
