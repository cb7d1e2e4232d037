"""Trials of the guarantee from rest and of the barrier, on random grids with lags, limits and delays."""

from dataclasses import replace

import numpy as np
from random_cases import random_case

from hertzguard.controller.proof.deviation import Offsets
from hertzguard.controller.proof.from_rest import RestProof
from hertzguard.controller.proof.room import power_limits
from hertzguard.cosim.attack.pattern import Responses
from hertzguard.cosim.attack.search import Attacker
from hertzguard.cosim.engine.quick import quick_stepper
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.simulation import run_stepper
from hertzguard.models import InputError, build_grid, change_case, load_case

SHAPED_S = 3.0


def hardware_case(seed):
    """Two to four sources. Lines range from stiff to so weak that the sine matters."""
    random = np.random.default_rng([seed, 1])
    data = random_case(seed, int(random.integers(2, 5)))
    weakness = 10 ** random.uniform(0, 1)
    for line in data["line"]:
        line["x_pu"] *= weakness
        line["r_pu"] = line["x_pu"] * random.uniform(0, 0.6)
    for source in data["source"]:
        if source["kind"] == "generator":
            source |= {
                "rating_pu": 3,
                "droop_percent": random.uniform(4, 10),
                "governor_s": random.uniform(0.2, 2),
            }
            source["damping"] /= 2
        else:
            source["actuator_s"] = random.choice([0, 0.01, 0.02, 0.05])
        source["sensor_s"] = random.choice([0.005, 0.01, 0.02])
        source["x_pu"] = random.choice([0, 0.1])
        source["angle_rad"] *= min(weakness / 3, 1)
    period = random.choice([0.002, 0.005, 0.01, 0.02])
    links = {}
    if period >= 0.005 and random.random() < 0.5:
        links = {"delay_s": period * random.integers(1, 6), "noise_hz": random.choice([0, 2e-4])}
    data |= {"simulation": {"sample_s": period, "stop_s": 3, "seed": seed}, "communication": links}
    data["design"] = {"method": "none"} if random.random() < 0.2 else {"points": 1}
    for source, p_eq in zip(data["source"], build_grid(load_case(data)).p_eq, strict=True):
        up, down = 10 ** random.uniform(-1, 0.3, 2)
        source |= {"p_max_pu": p_eq + up, "p_min_pu": p_eq - down}
        if random.random() < 0.15:
            source["ramp_pu_per_s"] = random.uniform(1, 10)
    return load_case(data)


def hardware_setup(seed):
    """None where the design is refused, as unstable when sampled."""
    try:
        return prepare(hardware_case(seed))
    except InputError:
        return None


class Rows(list):
    def __init__(self, layout):
        self.places = layout.places

    def see(self, first, rows, breakers):
        self.append(rows.copy())
        return True

    def signal(self, name):
        return np.concatenate([rows[:, self.places[name]] for rows in self])


def attack_on_guarantee(setup, proof, seed):
    """Run the worst load of the proved size against one signal. Returns what it broke, and its tightness.

    The signal is the df or the power of one source. Every bound of the proof is checked, not only the limits.
    """
    size, grid = proof.reach.load_pu, setup.grid
    deviation = proof.deviation(proof.grid.undisturbed)
    bound = deviation.nonlinear(size, Offsets())[0]
    name, source, sign = ("df", "power")[seed % 2], seed // 4 % grid.size, (1, -1)[seed // 2 % 2]
    direct = deviation.shares[source] * (name == "power")
    pattern = Responses(deviation, SHAPED_S).pattern(sign * deviation.rows[name][source], sign * direct, size)
    rows, failure = Attacker(setup, pattern, False).run(size, Rows)
    low_hz, high_hz, low_pu, high_pu, wanted, p_set = map(
        rows.signal, ("df_low", "df_high", "P_low", "P_high", "wanted", "P_set")
    )
    seen = {
        "df": np.maximum(-low_hz, high_hz).max(axis=0),
        "power": np.maximum(grid.p_eq - low_pu, high_pu - grid.p_eq).max(axis=0),
        "set-point": np.abs(p_set - grid.p_eq).max(axis=0),
    }
    apparent = np.hypot(np.abs(grid.p_eq) + bound["power"], bound["reactive"])
    floor, ceiling = power_limits(setup.law)
    faults = {
        "the run": failure,
        "the band": seen["df"].max() > 0.5,
        "a limit of power": (low_pu < floor).any() or (high_pu > ceiling).any(),
        "the bound on current": (grid.voltage * rows.signal("I_high") > apparent + 1e-9)[
            :, grid.moving()
        ].any(),
        "the idle filter": (wanted != p_set).any(),
        **{f"the bound on {key}": (seen[key] > bound[key] + 1e-9)[grid.moving()].any() for key in seen},
    }
    return [fault for fault, found in faults.items() if found], seen[name][source] / bound[name][source]


def rest_proof(setup):
    return RestProof(setup.case, setup.law, setup.plant_grid, setup.schedule)


def with_and_without_barrier(setup, seed):
    """Both runs of a load step that droop alone would carry at 0.3 to 1.8 times the edge of the band."""
    random, grid = np.random.default_rng([seed, 2]), setup.grid
    size = random.choice([-1, 1]) * random.uniform(0.3, 1.8) * 0.5 * grid.damping.sum()
    step = {"kind": "load", "at_s": 0.013, "bus": int(random.integers(grid.size)) + 1, "pu": size}
    guarded = prepare(change_case(setup.case, {"event": [step]}), design=setup.design)
    bare = replace(
        guarded, law=replace(guarded.law, barrier=replace(guarded.law.barrier, kind="none", idle_hz=None))
    )
    results = []
    for each in (guarded, bare):
        with quick_stepper(each) as stepper:
            results.append(run_stepper(each, stepper))
    return results
