"""Each device on the five machines of IEEE 14, driven to its limits, in Hertzguard and in ANDES."""

from dataclasses import dataclass, field

import numpy as np
from andes_runs import our_case, run_their, their_system
from small_grids import packaged

from hertzguard.cosim import simulate
from hertzguard.models.devices.declaration import DEVICES

BUSES = (1, 2, 3, 6, 8)
STOP_S = 3.0
STEP = {"kind": "load", "bus": 9, "pu": 0.6}
FAULT = {"kind": "fault", "bus": 9, "duration_s": 0.15, "x_pu": 0.05}
DC = {"KA": 50, "TA": 0.06, "TE": 0.4, "KF": 0.05, "E1": 2.0, "SE1": 0.05, "E2": 3.0, "SE2": 0.3}
REGULATOR = {"VRMAX": 3.5, "VRMIN": -1.0}


@dataclass(frozen=True)
class Check:
    """The event takes the device to its `limits`. `beside` names the devices that it needs."""

    event: dict
    values: dict = field(default_factory=dict)
    limits: dict = field(default_factory=dict)
    beside: tuple = ()


# HYGOV, ESST1A and ESAC1A are absent: ANDES has other limits or another order of parameters than PSS/E.
CHECKS = {
    "GENROU": Check(FAULT, {}, {"S10": 0.1, "S12": 0.4}),
    "TGOV1": Check(STEP, {"Dt": 0.3}, {"VMAX": 0.86}),
    "IEEEG1": Check(STEP, {"T2": 0.05, "T7": 0.3, "K5": 0.2, "K7": 0.1}, {"Uo": 0.05, "PMAX": 0.86}),
    "IEESGO": Check(STEP, {"T2": 0.1}, {"PMAX": 0.86}),
    "GAST": Check(STEP, {"Dturb": 0.2, "T3": 1.0}, {"AT": 0.84, "VMAX": 0.88}),
    "SEXS": Check(FAULT, {}, {"EMAX": 2.6}),
    "IEEET1": Check(FAULT, DC, REGULATOR),
    "IEEEX1": Check(FAULT, DC | {"TB": 0.5, "TC": 0.3}, REGULATOR),
    "EXDC2": Check(FAULT, DC | {"TB": 0.5, "TC": 0.3}, REGULATOR),
    "ESDC2A": Check(FAULT, DC | {"TB": 0.5, "TC": 0.3}, REGULATOR),
    "EXST1": Check(FAULT, {"TB": 5, "TC": 1, "KF": 0.01, "VRMAX": 99, "VRMIN": -99}, {"VIMAX": 0.05}),
    "ESST3A": Check(FAULT, {"TB": 5, "TC": 1, "KI": 0.4}, {"VIMAX": 0.05, "VMMAX": 0.5}),
    "IEEEST": Check(FAULT, {"A1": 0.02, "A2": 1e-4, "KS": 30}, {"LSMAX": 0.01, "LSMIN": -0.01}, ("SEXS",)),
    "ST2CUT": Check(
        FAULT,
        {"IC2": 3, "K1": 30, "K2": -0.2, "T1": 0.02, "T2": 0.1},
        {"LSMAX": 0.01, "LSMIN": -0.01},
        ("SEXS",),
    ),
}


def _records(model, values):
    device = DEVICES[model](values)
    numbers = " ".join(f"{device.values[name]:g}" for name in device.dyr)
    return "".join(f"{bus} '{model}' 1 {numbers} /\n" for bus in BUSES)


def files(model, folder, limited=True):
    check = CHECKS[model]
    models = {"GENROU": {}, **{name: {} for name in check.beside}}
    models[model] = check.values | (check.limits if limited else {})
    (folder / "one.dyr").write_text("".join(_records(*each) for each in models.items()))
    return packaged("andes", "cases/ieee14/ieee14.raw"), folder / "one.dyr"


def _ours(*study):
    frame = simulate(our_case(*study, STOP_S)).frame
    return frame["time"].to_numpy(), [
        frame[[f"{s}[bus{bus}]" for bus in BUSES]].to_numpy() for s in ("df", "V")
    ]


def _theirs(times, raw, dyr, event):
    system, _ = their_system(raw, dyr, event)
    assert run_their(system, STOP_S, 0.005, 1e-6)
    series = system.dae.ts
    speeds = 60 * (series.x[:, system.GENROU.omega.a] - 1)
    voltages = series.y[:, system.Bus.v.a[[system.Bus.idx.v.index(bus) for bus in BUSES]]]
    return [np.transpose([np.interp(times, series.t, each) for each in s.T]) for s in (speeds, voltages)]


def _share(signals, others, times, event):
    """The largest difference of frequency or voltage, as a share of that signal's own largest change."""
    # The voltage jumps at an event, and either side of the jump is right at that instant.
    clear = np.abs(times[:, None] - [0.2, 0.2 + event.get("duration_s", 0)]).min(axis=1) > 1e-6
    return max(
        np.abs(a - b)[clear].max() / np.abs(b - b[0]).max() for a, b in zip(signals, others, strict=True)
    )


def compare(model, folder):
    """How far we are from ANDES, and how far we would be with the device's limits left at their defaults."""
    event = CHECKS[model].event
    times, unlimited = _ours(*files(model, folder, limited=False), event)
    _, limited = _ours(*files(model, folder), event)
    theirs = _theirs(times, *files(model, folder), event)
    return _share(limited, theirs, times, event), _share(unlimited, theirs, times, event)
