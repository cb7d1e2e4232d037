"""Cases that use every feature of the plant and of the controller."""

import numpy as np
from random_cases import random_case

from hertzguard.controller import control_law
from hertzguard.models import load_case

EVENTS = [
    {"kind": "load", "bus": "feeder", "pu": 0.2, "at_s": 0.02},
    {"kind": "trip-line", "from": 1, "to": "hub", "at_s": 0.04},
    {"kind": "trip-source", "source": "s2", "at_s": 0.06},
    {"kind": "trip-line", "from": "hub", "to": "feeder", "at_s": 0.08},
    {"kind": "island", "at_s": 0.1},
    {"kind": "load", "bus": 3, "pu": -0.1, "at_s": 0.12},
]


def switched_case(seed=1, **sections):
    """Four machines and, last, an external grid. Opening the line to "feeder" leaves a dead island."""
    data = random_case(seed, sources=4)
    data["source"].append({"name": "mains", "bus": 5, "kind": "grid"})
    joined = [(1, "hub"), (3, "hub"), (5, "hub"), ("hub", "feeder"), ("feeder", "end")]
    data["line"] += [{"from": a, "to": b, "r_pu": 0.02, "x_pu": 0.1} for a, b in joined]
    data["event"] = [*EVENTS, {"kind": "load", "bus": "end", "pu": 0.1, "at_s": 0.14}]
    data["simulation"] = {"start": "random", "seed": seed, "angle_spread_rad": 0.2, "stop_s": 0.3}
    return data | sections


def limited_case(seed, barrier, **sections):
    """The switched case with a power limit, a ramp and a source that is not controllable, and its law."""
    data = switched_case(seed, safety={"barrier": barrier, "disturbance_pu": 0.05}, **sections)
    data["source"][0] |= {"p_min_pu": -6.0, "p_max_pu": 6.0}
    data["source"][2] |= {"ramp_pu_per_s": 30.0}
    data["source"][3] |= {"controllable": False}
    case, random = load_case(data), np.random.default_rng(seed)
    gain = np.hstack([np.eye(5), np.eye(5)]) + random.normal(0, 0.1, (5, 10)) * (random.random((5, 10)) < 0.4)
    return case, control_law(case, gain)
