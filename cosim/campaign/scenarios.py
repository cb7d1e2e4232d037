"""What one run of a campaign changes in its case: an outage, and the values that it draws."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hertzguard.models.arrays import Vector
from hertzguard.models.build import imported_grid
from hertzguard.models.errors import InputError
from hertzguard.models.grid import Grid
from hertzguard.models.network.units import Base
from hertzguard.models.network.wiring import wire
from hertzguard.models.schema.campaign import MOST_RUNS
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.network import ImportedGrid
from hertzguard.models.source_keys import sources_in_service
from hertzguard.models.toml_text import setting

DEFAULT_LOAD_SHARE = 0.1
MOST_EVENTS = 1000
# Seeds go into a column of 64-bit integers.
_MOST_SEED = 10**12
# Apart from the streams of models/start.py, which the same seed feeds.
_STREAM = 1000
# A drawn value keeps this many digits of its range, so that a command stays readable.
_DIGITS = 5


class Outage(NamedTuple):
    """What is lost, in words, and the event that loses it, as a case file has it."""

    label: str
    event: dict[str, Any]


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


class Drawn(NamedTuple):
    """One run: its `--set` changes, and the values in them, in the order of `Draws.columns`."""

    seed: int
    changes: list[str]
    values: list[float]


class _Range(NamedTuple):
    """Values that are drawn together. Each range has a stream of its own, so adding one moves no other."""

    stream: int
    columns: tuple[str, ...]
    low: Vector
    high: Vector

    def draw(self, seed: int) -> list[float]:
        values = np.random.default_rng([seed, _STREAM, self.stream]).uniform(self.low, self.high)
        places = _DIGITS - math.ceil(math.log10((self.high - self.low).max() or 1))
        return [
            min(max(round(value, places), low), high)
            for value, low, high in zip(values.tolist(), self.low.tolist(), self.high.tolist(), strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Draws:
    """How the runs of one case are drawn. `events` are the case's own, and `steps` lack only their size."""

    seed: int
    events: list[dict[str, Any]]
    steps: list[dict[str, Any]]
    loads: _Range | None
    scales: dict[str, _Range]
    keys: dict[str, _Range]

    @property
    def columns(self) -> list[str]:
        """The name of each drawn value."""
        ranges = [*self.scales.values(), *self.keys.values(), *([self.loads] if self.loads else [])]
        return [column for each in ranges for column in each.columns]

    def run(self, draw: int, outage: Outage | None) -> Drawn:
        """Draw number `draw`, from 0. The first keeps the case's seed, and no two seeds share another."""
        seed = self.seed * MOST_RUNS + draw if draw else self.seed
        changes, values = [f"simulation.seed={seed}"], []
        for key, each in self.scales.items():
            factors = each.draw(seed)
            changes.append(setting(key, factors))
            values += factors
        events = self.events
        for key, each in self.keys.items():
            [value] = each.draw(seed)
            changes.append(setting(key, value))
            values.append(value)
            if key.startswith("event."):
                # The list of events below replaces the case's whole, so it must hold the drawn value too.
                _, which, name = key.split(".", 2)
                events = [
                    {**event, name: value} if which == "*" or int(which) == number else event
                    for number, event in enumerate(events, 1)
                ]
        added = [outage.event] if outage else []
        if self.loads:
            sizes = self.loads.draw(seed)
            added += [{**step, "pu": size} for step, size in zip(self.steps, sizes, strict=True)]
            values += sizes
        if added:
            changes.append(setting("event", events + added))
        return Drawn(seed, changes, values)


def seeded(case: Case) -> list[str]:
    """What the seed draws in this case."""
    settings, links = case.simulation, case.communication
    fixed = settings.initial_df is not None and (
        settings.initial_theta is not None or not settings.angle_spread_rad
    )
    found = {
        "the start": settings.start != "rest" and not fixed,
        "the load noise": any(event.kind == "load-noise" for event in case.event),
        "the measurement noise": links.noisy,
        "the lost packets": 0 < links.loss < 1,
    }
    return [name for name, present in found.items() if present]


def asks_for_draws(case: Case) -> bool:
    """Whether [campaign] itself draws anything."""
    settings = case.campaign
    return bool(settings.load_pu or settings.inertia_percent or settings.damping_percent or settings.draw)


def default_load(case: Case, grid: Grid) -> float:
    """The size of the load steps, in p.u., for a case that has nothing else to draw."""
    sizes = np.where(np.isfinite(grid.rating), grid.rating, np.abs(grid.p_eq))[grid.moving()]
    typical = float(np.median(sizes))
    return case.safety.disturbance_pu or float(
        f"{DEFAULT_LOAD_SHARE * (typical if typical > 1e-9 else 1):.2g}"
    )


def moment(case: Case, key: str) -> float:
    """The time that a key of [campaign] gives. An event after the end would pass for a safe run."""
    time: float | None = getattr(case.campaign, key)
    stop_s = case.simulation.stop_s
    if time is not None and time >= stop_s:
        raise InputError(f"{case.origin}: campaign.{key} is {time:g}; it must be before stop_s = {stop_s:g}")
    return stop_s / 10 if time is None else time


def draws_for(case: Case, grid: Grid, load_pu: float | None) -> Draws:
    """The draws that a case's [campaign] asks for, with load steps of up to `load_pu`."""
    settings, simulation = case.campaign, case.simulation
    if simulation.seed > _MOST_SEED:
        raise InputError(f"{case.origin}: simulation.seed is {simulation.seed}; a campaign takes up to 10^12")
    steps, loads = [], None
    if load_pu:
        own = (
            str(source.bus) for source in sources_in_service(case) if source.kind in ("generator", "inverter")
        )
        buses, at_s = list(dict.fromkeys(settings.load_buses or own)), moment(case, "load_at_s")
        if len(buses) + len(case.event) >= MOST_EVENTS:
            raise InputError(
                f"{case.origin}: campaign: steps at {len(buses):,} buses would pass the limit of "
                f"{MOST_EVENTS:,} events; name fewer in load_buses"
            )
        steps = [{"kind": "load", "at_s": at_s, "bus": bus} for bus in buses]
        size = np.full(len(buses), load_pu)
        loads = _Range(0, tuple(f"load_pu[{bus}]" for bus in buses), -size, size)
    scales = {}
    for stream, name in enumerate(("inertia", "damping"), 1):
        if percent := getattr(settings, f"{name}_percent"):
            middle = np.array(getattr(simulation, f"{name}_scale") or np.ones(grid.size))
            reach = middle * percent / 100 * grid.moving()
            columns = tuple(f"{name}_scale[{source}]" for source in grid.names)
            scales[f"simulation.{name}_scale"] = _Range(stream, columns, middle - reach, middle + reach)
    keys = {
        key: _Range(stream, (key,), np.array([low]), np.array([high]))
        for stream, (key, (low, high)) in enumerate(settings.draw.items(), 3)
    }
    events = [event.model_dump(by_alias=True, exclude_unset=True, mode="json") for event in case.event]
    return Draws(simulation.seed, events, steps, loads, scales, keys)
