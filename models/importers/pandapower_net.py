"""Taking the grid from a pandapower network. pandapower itself works out each branch's admittances."""

import copy
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..errors import InputError
from ..schema.network import ImportedGrid
from .draft import Draft, bus_names, check_count, power_limits

_BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_SOURCES = ("ext_grid", "gen", "storage", "sgen")
READ = (
    *("bus", "switch", "load", "asymmetric_load", "motor", "ward", "shunt", "trafo_characteristic_table"),
    *_BRANCHES,
    *_SOURCES,
)
_CONNECTIONS = {"bus", "from_bus", "hv_bus", "bus_dc", "from_bus_dc", "bus_dc_plus"}
# pandapower's ratio of resistance to reactance in a switch that has an impedance.
_SWITCH_RX = 2.0

Element = dict[str, Any]


@contextmanager
def speaking_for(origin: str) -> Iterator[None]:
    """Turn what pandapower and pandas raise about a malformed network into an error of the input."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{origin}: pandapower cannot use this network ({type(error).__name__}: {error}); "
            "check that pandapower.runpp solves it"
        ) from error


def refuse_unmodelled(tables: Mapping[str, Any], origin: str) -> None:
    """Refuse any element in service that connects to a bus and is not understood."""
    for name, table in tables.items():
        if (
            name not in READ
            and not name.startswith(("res_", "_"))
            and _CONNECTIONS & set(getattr(table, "columns", ()))
        ):
            for index, element in _elements(table):
                if element.get("in_service", True):
                    raise InputError(
                        f"{origin}: {name} {index} is an element that is not modelled; take it out of "
                        "service, and enter its power as loads or generators"
                    )


def convert(net: Any, origin: str) -> ImportedGrid:
    """The grid of a pandapower network, which is left unchanged. Buses keep their indices as names."""
    with speaking_for(origin):
        check_count(origin, "bus", len(net.bus))
        refuse_unmodelled(net, origin)
        draft = Draft(origin)
        off = {index for index, bus in _elements(net.bus) if not bus["in_service"]}
        _add_buses(draft, net, off)
        _add_branches(draft, net, off)
        _add_loads(draft, net)
        _add_sources(draft, net, off)
        if len(net.get("controller", ())):
            draft.assume("The network's pandapower controllers are ignored")
        return draft.finish(float(net.sn_mva), float(net.f_hz))


def _elements(table: Any) -> Iterator[tuple[int, Element]]:
    """Each row as Python's own values, without those that are missing."""
    present = table.notna().to_numpy()
    for index, row, kept in zip(table.index.tolist(), table.to_dict("records"), present, strict=True):
        yield index, {key: value for (key, value), keep in zip(row.items(), kept, strict=True) if keep}


def _add_buses(draft: Draft, net: Any, off: set[int]) -> None:
    root = {index: index for index in net.bus.index.tolist()}

    def find(bus: int) -> int:
        while root[bus] != bus:
            root[bus] = root[root[bus]]
            bus = root[bus]
        return bus

    couplers = [
        (index, switch)
        for index, switch in _elements(net.switch)
        if switch["et"] == "b" and switch["closed"] and off.isdisjoint((switch["bus"], switch["element"]))
    ]
    for _, switch in couplers:
        if switch.get("z_ohm", 0) <= 0:
            low, high = sorted((find(switch["bus"]), find(switch["element"])))
            root[high] = low
    for index, bus in _elements(net.bus):
        keys = {"name": index, "kv": bus["vn_kv"], "same_as": None if find(index) == index else find(index)}
        draft.add("bus", f"{draft.origin}: bus {index}", keys)
    for index, switch in couplers:
        if (x := switch.get("z_ohm", 0) / math.hypot(1, _SWITCH_RX)) > 0:
            keys = {"from": switch["bus"], "to": switch["element"], "r_ohm": _SWITCH_RX * x, "x_ohm": x}
            draft.add("line", f"{draft.origin}: switch {index}", keys)


def _branch_values(net: Any) -> Iterator[dict[str, Any]]:
    """Every branch with its switches closed: lines, transformers, windings of each level, impedances."""
    import pandapower
    from pandapower.converter.pypower import to_ppc

    bare = pandapower.create_empty_network(f_hz=net.f_hz, sn_mva=net.sn_mva, add_stdtypes=False)
    for name in ("bus", *_BRANCHES):
        bare[name] = net[name].assign(in_service=True)
    if "trafo_characteristic_table" in net:
        bare["trafo_characteristic_table"] = copy.deepcopy(net["trafo_characteristic_table"])
    pandapower.create_ext_grid(bare, net.bus.index[0])
    case = to_ppc(bare, init="flat", check_connectivity=False, mode="pf")
    for row, values in enumerate(case["branch"].real[:, :10].tolist()):
        r_asym, x_asym, g, g_asym, b_asym = (
            float(case[name][row].real) if name in case else 0.0
            for name in ("branch_r_asym", "branch_x_asym", "branch_g", "branch_g_asym", "branch_b_asym")
        )
        yield {
            **{"r_pu": values[2], "x_pu": values[3], "g_pu": g, "b_pu": values[4]},
            **{"to_shunt_pu": (g_asym / 2, b_asym / 2), "tap": values[8], "shift_deg": values[9]},
            "one_way": bool(r_asym or x_asym),
        }


def _add_branches(draft: Draft, net: Any, off: set[int]) -> None:
    opened = {(s["et"], s["element"], s["bus"]) for _, s in _elements(net.switch) if not s["closed"]}
    branches: list[tuple[str, str, int, Element, Any, Any]] = []
    branches += [("line", "l", i, e, e["from_bus"], e["to_bus"]) for i, e in _elements(net.line)]
    branches += [("trafo", "t", i, e, e["hv_bus"], e["lv_bus"]) for i, e in _elements(net.trafo)]
    for side in ("hv_bus", "mv_bus", "lv_bus"):
        for index, element in _elements(net.trafo3w):
            star = f"star{index}"
            if side == "hv_bus":
                draft.add("bus", draft.origin, {"name": star})
            ends = (element[side], star) if side == "hv_bus" else (star, element[side])
            branches.append(("trafo3w", "t3", index, element, ends[0], ends[1]))
    branches += [("impedance", "", i, e, e["from_bus"], e["to_bus"]) for i, e in _elements(net.impedance)]
    for table, _, index, _, *buses in branches:
        for bus in buses:
            if str(bus) not in draft.names["bus"]:
                raise InputError(f"{draft.origin}: {table} {index}: bus {bus} is not in the table of buses")
    for (table, tag, index, element, first, second), keys in zip(branches, _branch_values(net), strict=True):
        place = f"{draft.origin}: {table} {index}"
        if keys.pop("one_way") and element["in_service"]:
            raise InputError(f"{place} differs in its two directions, which is not modelled; make them equal")
        cut = [
            end for end, bus in (("from", first), ("to", second)) if bus in off or (tag, index, bus) in opened
        ]
        # As in pandapower, only a line stays energised when the bus at one end is out of service.
        dead = len(cut) == 2 or (table != "line" and not off.isdisjoint((first, second)))
        keys |= {"from": first, "to": second, "in_service": bool(element["in_service"]) and not dead}
        keys["open_at"] = cut[0] if cut else None
        if table.startswith("trafo"):
            draft.add("transformer", place, keys)
        else:
            draft.add("line", place, keys | {"tap": None, "shift_deg": None})


def _add_loads(draft: Draft, net: Any) -> None:
    def add(table: str, index: int, element: Element, power: complex, model: str = "power") -> None:
        keys = {"bus": element["bus"], "p_mw": power.real, "q_mvar": power.imag, "model": model}
        if power and element["in_service"]:
            draft.add("load", f"{draft.origin}: {table} {index}", keys)

    for index, load in _elements(net.load):
        p, q = (load.get(key, math.nan) * load["scaling"] for key in ("p_mw", "q_mvar"))
        rest = complex(p, q)
        for model, letter in (("impedance", "z"), ("current", "i")):
            p_share, q_share = (load.get(f"const_{letter}_{part}_percent", 0) / 100 for part in "pq")
            add("load", index, load, share := complex(p * p_share, q * q_share), model)
            rest -= share
        add("load", index, load, rest)
    for index, load in _elements(net.asymmetric_load):
        total = sum(complex(load[f"p_{phase}_mw"], load[f"q_{phase}_mvar"]) for phase in "abc")
        add("asymmetric_load", index, load, total * load["scaling"])
        draft.assume("Unbalanced loads are spread evenly over the phases")
    for index, motor in _elements(net.motor):
        p = motor["pn_mech_mw"] * motor["loading_percent"] / motor["efficiency_percent"] * motor["scaling"]
        add("motor", index, motor, complex(p, p * math.tan(math.acos(motor["cos_phi"]))))
        draft.assume("Motors are loads with no inertia")
    for index, ward in _elements(net.ward):
        add("ward", index, ward, complex(ward["ps_mw"], ward["qs_mvar"]))
        add("ward", index, ward, complex(ward["pz_mw"], ward["qz_mvar"]), "impedance")
    for index, shunt in _elements(net.shunt):
        if shunt.get("step_dependency_table") and shunt["in_service"]:
            raise InputError(f"{draft.origin}: shunt {index} has a table of steps; give its p_mw and q_mvar")
        kv = float(net.bus.vn_kv.at[shunt["bus"]])
        scale = shunt["step"] * (kv / shunt.get("vn_kv", kv)) ** 2
        add("shunt", index, shunt, complex(shunt["p_mw"], shunt["q_mvar"]) * scale, "impedance")


def _add_sources(draft: Draft, net: Any, off: set[int]) -> None:
    found = [(table, index, element) for table in _SOURCES for index, element in _elements(net[table])]
    check_count(draft.origin, "source", len(found))
    running = [bool(element["in_service"]) and element["bus"] not in off for _, _, element in found]
    present = {table for (table, _, _), on in zip(found, running, strict=True) if on}
    kinds = {"ext_grid": "grid", "gen": "generator", "storage": "inverter", "sgen": "injection"}
    if "sgen" in present and present.isdisjoint(("gen", "storage")):
        kinds["sgen"] = "inverter"
        draft.assume("With no generator or storage in the network, its static generators form the grid")
    elif present == {"ext_grid"}:
        kinds["ext_grid"] = "generator"
        draft.assume("With no other source in the network, its external grid is taken for a generator")
    fallbacks = bus_names(
        [(str(e["bus"]), f"{t}{i}", on) for (t, i, e), on in zip(found, running, strict=True)]
    )
    titles = [" ".join(e["name"].split()) if isinstance(e.get("name"), str) else "" for _, _, e in found]
    uses = Counter([*titles, *fallbacks])
    held: set[int] = set()
    for (table, index, element), on, title, fallback in zip(found, running, titles, fallbacks, strict=True):
        name = title if title and uses[title] == 1 else fallback
        keys = {"name": name, "bus": element["bus"], "kind": kinds[table], "in_service": on}
        keys |= _schedule(table, element, kinds[table])
        # Two stiff sources on one bus are one.
        if table == "ext_grid" and on and element["bus"] in held:
            continue
        held.update([element["bus"]] if table == "ext_grid" and on else [])
        draft.add("source", f"{draft.origin}: {table} {index}", keys)


def _schedule(table: str, element: Element, kind: str) -> dict[str, Any]:
    """A source's keys for the power flow, its rating and its limits."""
    if table == "ext_grid":
        return {"slack": True, "voltage_pu": element["vm_pu"], "angle_deg": element["va_degree"]}
    # A storage counts what it takes in as positive.
    sign = -1 if table == "storage" else 1
    keys = {"p_mw": sign * element.get("p_mw", math.nan) * element["scaling"]}
    keys["rating_mva"] = element.get("sn_mva") or None
    if table == "gen":
        keys |= {"voltage_pu": element["vm_pu"], "slack": bool(element.get("slack"))}
    else:
        keys["q_mvar"] = sign * element.get("q_mvar", math.nan) * element["scaling"]
    if kind != "injection":
        bounds = sign * element.get("min_p_mw", -math.inf), sign * element.get("max_p_mw", math.inf)
        keys |= power_limits(bounds[::sign][0], bounds[::sign][1], keys["p_mw"])
    return keys
