"""The same disturbance in ANDES and in Hertzguard, on cases that the andes package ships."""

from dataclasses import dataclass

import numpy as np
from small_grids import packaged

from hertzguard.cosim import simulate
from hertzguard.models import load_case

EVENT_S = 0.2


@dataclass(frozen=True)
class Study:
    title: str
    raw: str
    machines: str
    event: dict


STUDIES = {
    "kundur": Study(
        "Kundur's two areas: line 8–9 trips",
        "kundur/kundur.raw",
        "kundur/kundur_gencls.dyr",
        {"kind": "trip-line", "from": 8, "to": 9, "circuit": 1},
    ),
    "wecc": Study(
        "WECC 179: 1,000 MW connects at bus 4",
        "wecc/wecc.raw",
        "wecc/wecc_gencls.dyr",
        {"kind": "load", "bus": 4, "pu": 10.0},
    ),
    "ieee14": Study(
        "IEEE 14: the machine at bus 2 trips",
        "ieee14/ieee14.raw",
        "1 'GENCLS' 1 4 20 /\n2 'GENCLS' 1 6.5 20 /\n3 'GENCLS' 1 5 20 /\n6 'GENCLS' 1 5 9 /\n8 'GENCLS' 1 "
        "5 9 /",
        {"kind": "trip-source", "source": "bus2"},
    ),
    "wscc9": Study(
        "WSCC 9: line 5–7 trips",
        "wscc9/wscc9.raw",
        "1 'GENCLS' 1 14 8 /\n2 'GENCLS' 1 12 8 /\n3 'GENCLS' 1 9 8 /",
        {"kind": "trip-line", "from": 5, "to": 7},
    ),
}


def _events(bus, pu, ends, source):
    return {
        "load step": {"kind": "load", "bus": bus, "pu": pu},
        "line trip": {"kind": "trip-line", "from": ends[0], "to": ends[1], "circuit": 1},
        "generator trip": {"kind": "trip-source", "source": source},
    }


FULL = {
    "Kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr", _events(7, 2.0, (8, 9), "bus4")),
    "IEEE 14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr", _events(9, 0.3, (1, 2), "bus3")),
    "NPCC": ("npcc/npcc.raw", "npcc/npcc_full.dyr", _events(6, 10.0, (5, 6), "bus26")),
    "WECC 179": ("wecc/wecc.raw", "wecc/wecc_full.dyr", _events(4, 10.0, (36, 63), "bus8")),
}


def study_files(study, folder):
    """The raw file, and a dyr file with nothing but classical machines."""
    text = study.machines
    if text.endswith(".dyr"):
        text = packaged("andes", f"cases/{text}").read_text()
    dyr = folder / "machines.dyr"
    dyr.write_text("".join(f"{line}\n" for line in text.splitlines() if "GENCLS" in line))
    return packaged("andes", f"cases/{study.raw}"), dyr


def full_files(name, folder, edit=lambda records: records):
    """The raw file of a grid of FULL, and its dyr file with every model, less ANDES's own events."""
    raw, dyr = (packaged("andes", f"cases/{file}") for file in FULL[name][:2])
    records = [" ".join(record.split()) for record in dyr.read_text().split("/")]
    records = edit([record for record in records if record and "Toggle" not in record])
    (folder / "full.dyr").write_text("".join(f"{record} /\n" for record in records))
    return raw, folder / "full.dyr"


def our_case(raw, dyr, event, stop_s, at_s=EVENT_S, loads="impedance"):
    """The case with no controller."""
    return load_case(
        {
            # ANDES enforces no reactive limits, and IEEE 14 was saved with some reached.
            "network": {"file": raw, "dynamics": dyr, "reactive_limits": False, "loads": loads},
            "design": {"method": "none"},
            "safety": {"barrier": "none", "band_hz": [-5.0, 5.0]},
            "simulation": {"stop_s": stop_s, "sample_s": 0.01},
            "event": [{"at_s": at_s, **event}] if event else [],
        }
    )


def ours(*study, **settings):
    """The result frame of the FMU with no controller."""
    return simulate(our_case(*study, **settings)).frame


def _mend(system, raw, dyr):
    """Give ANDES three kinds of parameter in the form in which it takes them.

    PSS/E has IEEEG1's Uo and Uc and ESST3A's KI and XL on the machine's base, and ANDES uses them as they
    are on the system's. PSS/E works out a KE or a VRMAX that is 0, and ANDES does not.
    """
    machines = system.GENROU
    size = {idx: mva / system.config.mva for idx, mva in zip(machines.idx.v, machines.Sn.v, strict=True)}
    for model, names, power in ((system.IEEEG1, ("UO", "UC"), 1), (system.ESST3A, ("KI", "XL"), -1)):
        for name in names:
            values = getattr(model, name).v
            values[:] = [value * size[idx] ** power for value, idx in zip(values, model.syn.v, strict=True)]
    if 0 in system.ESDC2A.KE.v:
        unmended, _ = their_system(raw, dyr, None, mended=False)
        unmended.TDS.init()
        at_rest = unmended.ESDC2A
        exciters = system.ESDC2A
        for k, field in enumerate(at_rest.vout.v):
            assert at_rest.VRMAX.v[k] == at_rest.KE.v[k] == 0
            exciters.VRMAX.v[k] = ceiling = at_rest.SE2.v[k] * at_rest.E2.v[k]
            exciters.VRMIN.v[k], exciters.KE.v[k] = -ceiling, (ceiling / 10 - at_rest.LA_y.v[k]) / field


def their_system(raw, dyr, event, loads="impedance", added=(), mended=True):
    """ANDES's system with its power flow solved, and each machine that stays connected, under our name."""
    import andes

    system = andes.load(str(raw), addfile=str(dyr), setup=False, no_output=True, default_config=True)
    found = [
        (m, bus, idx)
        for m in (system.GENCLS, system.GENROU)
        for bus, idx in zip(m.bus.v, m.idx.v, strict=True)
    ]
    buses = [bus for _, bus, _ in found]
    machines = {
        f"bus{bus}" + (f"-{buses[:k].count(bus) + 1}" if buses.count(bus) > 1 else ""): (model, idx)
        for k, (model, bus, idx) in enumerate(found)
    }
    if mended:
        _mend(system, raw, dyr)
    for model, parameters in added:
        system.add(model, dict(parameters))
    kind = event and event["kind"]
    # ANDES lets an event act half of its 100 µs step late.
    at_s, toggled = EVENT_S - 5e-5, None
    if kind == "load":
        kv = system.Bus.Vn.v[system.Bus.idx.v.index(event["bus"])]
        system.add("Shunt", {"idx": "step", "bus": event["bus"], "g": event["pu"], "Vn": kv, "u": 0})
        toggled = "Shunt", "step"
    elif kind == "trip-line":
        ends = [{*pair} for pair in zip(system.Line.bus1.v, system.Line.bus2.v, strict=True)]
        toggled = "Line", system.Line.idx.v[ends.index({event["from"], event["to"]})]
    elif kind == "fault":
        times = {"tf": at_s, "tc": at_s + event["duration_s"]}
        system.add("Fault", {"bus": event["bus"], "xf": event["x_pu"], "rf": 0, **times})
    elif kind:
        model, idx = machines.pop(event["source"])
        toggled = model.class_name, idx
    if toggled:
        system.add("Toggle", {"model": toggled[0], "dev": toggled[1], "t": at_s})
    system.setup()
    config = system.PQ.config
    config.p2z, config.p2i, config.p2p = config.q2z, config.q2i, config.q2q = [
        float(loads == each) for each in ("impedance", "current", "power")
    ]
    system.PFlow.config.tol = 1e-10
    assert system.PFlow.run()
    return system, machines


def theirs(raw, dyr, event, stop_s, step_s=0.001, tolerance=1e-10, **settings):
    """Times, and the frequency deviation in Hz of each machine that stays connected, from ANDES."""
    system, machines = their_system(raw, dyr, event, **settings)
    assert run_their(system, stop_s, step_s, tolerance)
    return frequencies_of(system, machines)


def frequencies_of(system, machines):
    return np.array(system.dae.ts.t), {
        name: 60 * (system.dae.ts.x[:, model.omega.a[model.idx.v.index(idx)]] - 1)
        for name, (model, idx) in machines.items()
    }


def run_their(system, stop_s, step_s, tolerance):
    config = system.TDS.config
    config.tf, config.tstep, config.tol, config.no_tqdm, config.criteria = stop_s, step_s, tolerance, 1, 0
    return system.TDS.run()


def largest_difference(frame, times, frequencies):
    return max(
        np.abs(frame[f"df[{name}]"] - np.interp(frame["time"], times, values)).max()
        for name, values in frequencies.items()
    )


def share_of_peak(name, event, folder, stop_s, step_s=0.01, loads="impedance"):
    """Our largest difference from ANDES on a grid of FULL, as a share of its peak, and that peak in Hz."""
    files = full_files(name, folder)
    times, frequencies = theirs(*files, event, stop_s, step_s, 1e-6, loads=loads)
    peak = max(np.abs(values).max() for values in frequencies.values())
    return largest_difference(ours(*files, event, stop_s, loads=loads), times, frequencies) / peak, peak


COLLAPSES = {
    "line trip": {"kind": "trip-line", "from": 5, "to": 6, "circuit": 1},
    "generator trip": {"kind": "trip-source", "source": "bus1"},
}


def until_collapse(event, folder):
    """Kundur with loads of constant power: as `share_of_peak`, then our last row's time and ANDES's."""
    files = full_files("Kundur", folder)
    system, machines = their_system(*files, event, loads="power")
    assert not run_their(system, 2.0, 0.01, 1e-6)
    times, frequencies = frequencies_of(system, machines)
    frame = ours(*files, event, 2.0, loads="power")
    peak = max(np.abs(values).max() for values in frequencies.values())
    return largest_difference(frame, times, frequencies) / peak, peak, frame["time"].iloc[-1], times[-1]
