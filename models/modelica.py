"""A case as a Modelica package of sources, lines and loads."""

import itertools
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from .arrays import Sparse, Vector
from .build import build_grid
from .detail import Detail
from .devices.loads import FAULT_FLOOR_PU, LEAST_FLOOR_PU
from .grid import NEGLIGIBLE, Grid, Switch
from .modelica_units import UnitModel, number, unit_models
from .schedule import Schedule
from .schema.case import Case
from .schema.events import Event, HostileLoad, LoadNoise, LoadProfile, LoadRamp, LoadStep, breaker_moves
from .start import initial_state, true_grid
from .storage import staged_file

__all__ = ["export_modelica"]

TEMPLATE = Path(__file__).parent / "templates" / "package.mo.jinja"
# A bus that switching cuts off from every source has no voltage to solve for, unless it leaks a little.
LEAK = 1e-10
MOST_PIECES = 200
_LEFT_OUT = ", NOT REPRODUCED: this constant conductance stands in its place"
# The keywords of Modelica 3.6, and the built-in names that the package uses.
_RESERVED = frozenset(
    re.findall(
        r"\w+",
        """algorithm and annotation block break class connect connector constant constrainedby der discrete
        each else elseif elsewhen encapsulated end enumeration equation expandable extends external false
        final flow for function if import impure in initial inner input loop model not operator or outer
        output package parameter partial protected public pure record redeclare replaceable return stream
        then true type when while within Boolean Integer Modelica Real String cos sin time zeros""",
    )
)


@dataclass(frozen=True)
class _Part:
    """A component of the plant. `pins` gives the node of each of its connectors."""

    model: str
    name: str
    settings: dict[str, float | str]
    meaning: str
    pins: dict[str, int]


def export_modelica(case: Case, path: str | os.PathLike[str]) -> Path:
    """Write the case's grid as one Modelica file, which holds a package named after the file.

    The package's `Plant` has the equations of the plant FMU. Its `Study` adds the case's start and events.
    """
    import jinja2

    path = Path(path)
    grid = true_grid(case, build_grid(case))
    theta, df = initial_state(case, grid)
    Schedule(case, grid)  # refuses the events that a run would refuse
    models, parts = _detailed(grid, grid.detail) if grid.detail else ([], [*_sources(grid), *_reduced(grid)])
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATE.parent),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(string=_string, number=number, array=_array, settings=_settings)
    layered = grid.flow == "sine" and bool(_passive_nodes(grid))
    text = environment.get_template(TEMPLATE.name).render(
        package=_identifier(path.stem),
        title=f"The grid of the case {case.name}, at {grid.nominal_hz:g} Hz, with the {grid.flow} flow",
        layered=layered,
        losses=int(layered or grid.flow == "lossy"),
        n=grid.size,
        theta=theta,
        df=df,
        p_eq=grid.p_eq,
        switches=[(f"switch{k}", _meaning(switch)) for k, switch in enumerate(grid.switches, 1)],
        parts=parts,
        models=models,
        reduced=grid.detail is None or grid.detail.reduced,
        floor=_floor(grid),
        wires=_wires(parts),
        events=[_event(case, grid, index) for index, event in enumerate(case.event) if _is_load(event)],
        inputs=_inputs(case, grid),
        stop_s=case.simulation.stop_s,
        sample_s=case.simulation.sample_s,
    )
    with staged_file(path) as staged:
        staged.write_text(text, encoding="utf-8", newline="\n")
    return path


def _identifier(text: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", text)
    return name if name[:1].isalpha() and name not in _RESERVED else f"Grid_{name}"


def _string(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _array(values: Iterable[float | str]) -> str:
    items = [value if isinstance(value, str) else number(value) for value in values]
    rows = [", ".join(items[start : start + 4]) for start in range(0, len(items), 4)]
    return "{" + ",\n      ".join(rows) + "}"


def _settings(settings: dict[str, float | str]) -> str:
    items = [f"{key} = {v if isinstance(v, str) else number(v)}" for key, v in settings.items()]
    rows = [", ".join(items[start : start + 4]) for start in range(0, len(items), 4)]
    return ",\n      ".join(rows)


def _meaning(switch: Switch) -> str:
    return f"Input for {switch.label}: " + switch.meaning


def _passive_nodes(grid: Grid) -> list[int]:
    """The nodes whose voltage the network decides, always or after a source is lost."""
    released = {switch.releases for switch in grid.switches if switch.releases is not None}
    units = grid.detail.units[: grid.size] if grid.detail else ()
    released |= {node for node, each in enumerate(units) if each.unit.relays}
    return [*sorted(released), *range(grid.size, grid.network.shape[0])]


def _sources(grid: Grid) -> Iterator[_Part]:
    for node, name in enumerate(grid.names):
        i = node + 1
        settings: dict[str, float | str] = {"v": grid.voltage[node], "angle": grid.angle[node]}
        if not grid.stiff[node]:
            settings |= {"M": grid.inertia[node], "D": grid.damping[node], "P_set": f"P_set[{i}]"}
            settings |= {"theta_start": f"theta_start[{i}]", "df_start": f"df_start[{i}]"}
        closed = [f"switch{k} <= 0.5" for k, switch in enumerate(grid.switches, 1) if switch.releases == node]
        if closed:
            settings |= {"hasBreaker": "true", "online": " and ".join(closed)}
        model = "ExternalGrid" if grid.stiff[node] else "Source"
        yield _Part(model, f"source{i}", settings, f"The {grid.kinds[node]} {name}", {"pin": node})
        yield _extra_load(node, name)


def _floor(grid: Grid) -> str:
    """The voltage below which every load is an impedance."""
    faults = " or ".join(f"switch{k} > 0.5" for k, switch in enumerate(grid.switches, 1) if switch.fault)
    return f"if {faults} then {FAULT_FLOOR_PU} else {LEAST_FLOOR_PU}" if faults else str(LEAST_FLOOR_PU)


def _detailed(grid: Grid, detail: Detail) -> tuple[list[UnitModel], list[_Part]]:
    """Under the sine flow a unit only turns its `Held` terminal. Otherwise it is on its bus itself."""
    models, kinds = unit_models([each.unit for each in detail.units])
    parts = []
    for place, (each, (model, values)) in enumerate(zip(detail.units, kinds, strict=True), 1):
        voltage = detail.voltage[each.node]
        settings: dict[str, float | str] = {"v_re_start": voltage.real, "v_im_start": voltage.imag}
        settings |= {} if each.breaker is None else {"closed": f"switch{each.breaker + 1} <= 0.5"}
        settings |= {} if each.size is None else {"load_size": f"switch{each.size + 1}"}
        if (i := each.source) is not None:
            settings |= {"p_set": f"P_set[{place}]", "load": f"load[{place}]"}
            settings |= {"theta_start": f"theta_start[{place}]", "df_start": f"df_start[{place}]"}
            settings |= {"inertia": grid.inertia[i], "damping": grid.damping[i] - grid.lags.droop[i]}
            behind = each.behind or 0j
            settings |= {
                "loadInside": str(each.behind is not None).lower(),
                "r": behind.real,
                "x": behind.imag,
            }
        else:
            settings["v_floor"] = "v_floor"
        name, pins = f"source{place}" if i is not None else f"unit{place}", {"pin": each.node}
        if detail.reduced and i is not None:
            settings, pins = settings | {"load": 0, "P_line": f"terminal{place}.P"}, {}
            held: dict[str, float | str] = {
                "v": grid.voltage[i],
                "angle": grid.angle[i],
                "turn": f"{name}.theta",
            }
            if each.breaker is not None or each.unit.relays:
                held |= {"hasBreaker": "true", "online": f"{name}.connected"}
            parts.append(_Part("Held", f"terminal{place}", held, f"The voltage of {each.label}", {"pin": i}))
            parts.append(_extra_load(i, each.label))
        parts.append(_Part(model, name, settings | values, each.label, pins))
    if detail.reduced:
        return models, [*parts, *_reduced(grid)]
    places = [f"bus {bus}" for bus in detail.buses]
    return models, [*parts, *_network(detail.admittance, detail.switches, places, range(len(places)))]


def _extra_load(node: int, name: str) -> _Part:
    settings: dict[str, float | str] = {"g": 1, "share": f"load[{node + 1}]"}
    return _Part("Load", f"extra{node + 1}", settings, f"Extra load at {name}", {"pin": node})


def _reduced(grid: Grid) -> Iterator[_Part]:
    places = [*grid.names, *(f"node {node + 1}" for node in range(grid.size, grid.network.shape[0]))]
    return _network(grid.network, grid.switches, places, _passive_nodes(grid))


def _network(
    fixed: Sparse, switches: tuple[Switch, ...], places: list[str], passive: Iterable[int]
) -> Iterator[_Part]:
    """What no switch touches, and then each switch's own lines and loads. `places` names the nodes."""
    # Taking sums and stamps apart leaves rounding error, which should not become components.
    noise = 4 * np.finfo(float).eps * abs(fixed).sum(axis=1)
    switched: list[_Part] = []
    for k, switch in enumerate(switches, 1):
        if not switch.stamp:
            continue
        rows, columns, values = zip(*switch.stamp, strict=True)
        stamp = sparse.csr_array((values, (rows, columns)), shape=fixed.shape, dtype=complex)
        share = f"switch{k}"
        if switch.fault:
            share = f"if switch{k} > 0.5 then 1 else 0"
        elif switch.kind == "breaker":
            fixed, stamp, share = fixed + stamp, -stamp, f"if switch{k} > 0.5 then 0 else 1"
        for part in _elements(places, stamp, noise):
            meaning = f"Switched: {switch.label}"
            settings = part.settings | {"share": share}
            switched.append(_Part(part.model, f"switch{k}_{part.name}", settings, meaning, part.pins))
    yield from _elements(places, fixed, noise)
    yield from switched
    for node in passive:
        meaning = "Keeps the bus solvable if it is cut off"
        yield _Part("Load", f"leak{node + 1}", {"g": LEAK}, meaning, {"pin": node})


def _elements(places: list[str], admittance: Sparse, noise: Vector) -> Iterator[_Part]:
    """An admittance matrix as a branch for each pair of nodes, and a load for each row's sum."""
    entries = admittance.tocoo()
    series = {(int(i), int(j)): -y for i, j, y in zip(entries.row, entries.col, entries.data, strict=True)}
    for i, j in sorted({(min(pair), max(pair)) for pair in series if pair[0] != pair[1]}):
        forth, back = series.get((i, j), 0j), series.get((j, i), 0j)
        least = min(noise[i], noise[j])
        if max(abs(forth), abs(back)) <= least:
            continue
        settings: dict[str, float | str]
        if abs(forth - back) <= NEGLIGIBLE * abs(forth):
            model, settings = "Line", {"r": (1 / forth).real, "x": (1 / forth).imag}
        else:
            model = "Branch"
            settings = {"g_p": forth.real, "b_p": forth.imag, "g_n": back.real, "b_n": back.imag}
        meaning = f"From {places[i]} to {places[j]}"
        yield _Part(model, f"line{i + 1}_{j + 1}", settings, meaning, {"p": i, "n": j})
    for node, shunt in enumerate(admittance.sum(axis=1)):
        least = noise[node]
        settings = {key: value for key, value in (("g", shunt.real), ("b", shunt.imag)) if abs(value) > least}
        if settings:
            yield _Part("Load", f"load{node + 1}", settings, f"Load at {places[node]}", {"pin": node})


def _wires(parts: list[_Part]) -> list[tuple[str, str]]:
    """Every pin, connected to the first pin on its node."""
    first: dict[int, str] = {}
    wires = []
    for part in parts:
        for connector, node in part.pins.items():
            pin = f"{part.name}.{connector}"
            if first.setdefault(node, pin) != pin:
                wires.append((first[node], pin))
    return wires


def _is_load(event: Event) -> bool:
    return isinstance(event, LoadStep | LoadRamp | LoadNoise | LoadProfile | HostileLoad)


def _event(case: Case, grid: Grid, index: int) -> tuple[str, str]:
    """The declaration and the description of a load event's conductance."""
    event, name = case.event[index], f"event{index + 1}"
    meaning = f"Event {index + 1}: {event.kind}"
    if isinstance(event, HostileLoad):
        buses = len(grid.load_buses.places)
        return f"parameter Real {name}[{buses}] = zeros({buses})", meaning + _LEFT_OUT
    pieces = list(itertools.islice(_pieces(case, grid, index), MOST_PIECES + 1))
    if len(pieces) > MOST_PIECES:
        return f"parameter Real {name} = 0", meaning + _LEFT_OUT
    return f"Real {name} = {_piecewise('0', pieces)}", meaning


def _pieces(case: Case, grid: Grid, index: int) -> Iterator[tuple[float, str]]:
    """Each time at which a load event takes a new form, with the expression for it."""
    event = case.event[index]
    if isinstance(event, LoadNoise):
        # The draws depend on the event's place in the list, so the events before it stay, with no size.
        nothing = LoadStep(kind="load", bus=event.bus, pu=0)
        before = [other if isinstance(other, HostileLoad) else nothing for other in case.event[:index]]
        alone = case.model_copy(update={"event": (*before, event)})
        for change in Schedule(alone, grid).changes():
            yield change.time, number(change.disturbance[grid.channels[index]])
        return
    if isinstance(event, LoadProfile):
        from .reading.profile import profile_in_pu

        times, values = profile_in_pu(event, grid.base_mva, case.simulation.stop_s)
        corners = list(zip(event.at_s + times, values, strict=True))
    else:
        assert isinstance(event, LoadStep | LoadRamp)
        size = event.pu if event.pu is not None else (event.kw or 0) / 1000 / (grid.base_mva or 1)
        corners = [(event.at_s, size)]
        if isinstance(event, LoadRamp):
            corners = [(event.at_s, 0), (event.at_s + event.duration_s, size)]
    for (begin, first), (end, last) in itertools.pairwise(corners):
        if end > event.at_s and end > begin:
            slope = number((last - first) / (end - begin))
            yield max(begin, event.at_s), f"{number(first)} + ({slope}) * (time - ({number(begin)}))"
    yield max(corners[-1][0], event.at_s), number(corners[-1][1])


def _piecewise(value: str, pieces: list[tuple[float, str]]) -> str:
    """An expression that is `value` at first, and each piece's from its time on."""
    branches = []
    for time, following in pieces:
        if time > 0:
            branches.append(f"if time < {number(time)} then {value}")
        value = following
    gap = "\n      " if len(branches) > 1 else " "
    return f"{gap}else".join([*branches, f" {value}"]).strip()


def _inputs(case: Case, grid: Grid) -> list[str]:
    """The plant's loads and switches, as the events drive them."""
    terms: list[list[str]] = [[number(start)] if start else [] for start in grid.undisturbed]
    moves: dict[int, list[tuple[float, str]]] = {}
    for count, (event, channel) in enumerate(zip(case.event, grid.channels, strict=True), 1):
        if isinstance(event, HostileLoad):
            for bus, place in enumerate(grid.load_buses.places, 1):
                terms[place].append(f"event{count}[{bus}]")
        elif _is_load(event):
            terms[channel].append(f"event{count}")
        else:
            moves.setdefault(channel, []).extend((time, f"{value:g}") for time, value in breaker_moves(event))
    values = [" + ".join(term) or "0" for term in terms]
    for channel, timed in moves.items():
        values[channel] = _piecewise(values[channel], sorted(timed, key=lambda move: move[0]))
    switches = [f"switch{k} = {value}" for k, value in enumerate(values[grid.size :], 1)]
    return [f"load = {_array(values[: grid.size])}", *switches]
