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


def study_files(study, folder):
    """The raw file, and a dyr file with nothing but classical machines."""
    text = study.machines
    if text.endswith(".dyr"):
        text = packaged("andes", f"cases/{text}").read_text()
    dyr = folder / "machines.dyr"
    dyr.write_text("".join(f"{line}\n" for line in text.splitlines() if "GENCLS" in line))
    return packaged("andes", f"cases/{study.raw}"), dyr


def ours(raw, dyr, event, stop_s, at_s=EVENT_S):
    """The result frame of the FMU with no controller."""
    case = {
        # ANDES enforces no reactive limits, and IEEE 14 was saved with some reached.
        "network": {"file": raw, "dynamics": dyr, "reactive_limits": False},
        "design": {"method": "none"},
        "safety": {"barrier": "none", "band_hz": [-5.0, 5.0]},
        "simulation": {"stop_s": stop_s, "sample_s": 0.01},
        "event": [{"at_s": at_s, **event}],
    }
    return simulate(load_case(case)).frame


def theirs(raw, dyr, event, stop_s, step_s=0.001):
    """Times, and the frequency deviation in Hz of each machine that stays connected, from ANDES."""
    import andes

    system = andes.load(str(raw), addfile=str(dyr), setup=False, no_output=True, default_config=True)
    machines = {f"bus{bus}": idx for bus, idx in zip(system.GENCLS.bus.v, system.GENCLS.idx.v, strict=True)}
    if event["kind"] == "load":
        kv = system.Bus.Vn.v[system.Bus.idx.v.index(event["bus"])]
        system.add("Shunt", {"idx": "step", "bus": event["bus"], "g": event["pu"], "Vn": kv, "u": 0})
        model, device = "Shunt", "step"
    elif event["kind"] == "trip-line":
        ends = [{*pair} for pair in zip(system.Line.bus1.v, system.Line.bus2.v, strict=True)]
        model, device = "Line", system.Line.idx.v[ends.index({event["from"], event["to"]})]
    else:
        model, device = "GENCLS", machines.pop(event["source"])
    # ANDES lets an event act half of its 100 µs step late.
    system.add("Toggle", {"model": model, "dev": device, "t": EVENT_S - 5e-5})
    system.setup()
    system.PFlow.config.tol = 1e-10
    assert system.PFlow.run()
    settings = system.TDS.config
    settings.tf, settings.tstep, settings.tol, settings.no_tqdm, settings.criteria = (
        stop_s,
        step_s,
        1e-10,
        1,
        0,
    )
    assert system.TDS.run()
    speeds = system.dae.ts.x[:, system.GENCLS.omega.a]
    column = system.GENCLS.idx.v.index
    return np.array(system.dae.ts.t), {
        name: 60 * (speeds[:, column(idx)] - 1) for name, idx in machines.items()
    }


def largest_difference(frame, times, frequencies):
    return max(
        np.abs(frame[f"df[{name}]"] - np.interp(frame["time"], times, values)).max()
        for name, values in frequencies.items()
    )
