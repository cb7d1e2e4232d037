"""Trials of the guarantee from rest and of the barrier, on random grids with lags, limits and delays."""

from dataclasses import replace

import numpy as np
from random_cases import random_case

from hertzguard.controller.proof.deviation import Offsets
from hertzguard.controller.proof.from_rest import RestProof
from hertzguard.controller.proof.room import power_limits
from hertzguard.controller.proof.through_events import Tube
from hertzguard.cosim.attack.pattern import Responses
from hertzguard.cosim.attack.replay import Script, attack_case
from hertzguard.cosim.attack.search import Attacker
from hertzguard.cosim.engine.quick import quick_stepper
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.guarantee import own_run, with_events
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
        "the bound on current": (grid.voltage * rows.signal("I_high") > apparent + 1e-9).any(),
        "the idle filter": (wanted != p_set).any(),
        **{f"the bound on {key}": (seen[key] > bound[key] + 1e-9).any() for key in seen},
    }
    return [fault for fault, found in faults.items() if found], seen[name][source] / bound[name][source]


def eventful_setup(seed):
    """A grid of `hardware_case` on two lines to a rated utility, which meets one kind of event."""
    random, data = (
        np.random.default_rng([seed, 3]),
        hardware_case(seed).model_dump(by_alias=True, exclude_unset=True),
    )
    first, line = data["source"][0], {"from": 0, "to": 1, "r_pu": 0.05, "x_pu": random.uniform(0.5, 3)}
    utility = {"name": "utility", "bus": 0, "kind": "grid", "rating_pu": random.uniform(0.2, 1)}
    utility |= {"voltage_pu": first["voltage_pu"], "angle_rad": first["angle_rad"] + 0.03 * line["x_pu"]}
    opens, step = {"from": 0, "to": 1, "circuit": "1"}, {"bus": 2, "pu": random.uniform(-0.05, 0.05)}
    events = [
        [{"kind": "island"}],
        [{"kind": "load", **step}],
        [{"kind": "load-ramp", "duration_s": 0.4, **step}],
        [{"kind": "trip-line", **opens}, {"kind": "reclose-line", "at_s": 2.5, **opens}],
        [{"kind": "load", "at_s": 0.3, **step}, {"kind": "island"}],
    ][seed % 5]
    data |= {"source": [*data["source"], utility], "line": [*data["line"], line, line]}
    data["event"] = [{"at_s": 2.0} | event for event in events]
    try:
        return prepare(load_case(data))
    except InputError:
        return None


def attack_through_events(setup, seed):
    """As `attack_on_guarantee`, on top of the events, whose run it is compared with. None with no proof."""
    proof = rest_proof(setup)
    with quick_stepper(setup) as stepper:
        own = run_stepper(setup, stepper)
    size = with_events(setup, proof, own).load_pu
    if not size:
        return None
    bounds = list(Tube(proof, own_run(setup, own)).bounds(size))
    name, source = ("df", "power")[seed // 5 % 2], seed // 10 % setup.grid.size
    deviation = proof.deviation(list(proof.networks.values())[-1])
    direct = deviation.shares[source] * (name == "power")
    pattern = Responses(deviation, 2.5).pattern(deviation.rows[name][source], direct, size)
    # The pattern ends just before the run does, so it spans the events.
    late = setup.case.simulation.steps - pattern.length - 1
    steps = Attacker(setup, replace(pattern, samples=pattern.samples + late), False).script.steps
    case = attack_case(setup, Script(True, steps, setup.case.simulation.stop_s), size)
    attacked = prepare(case, design=setup.design)
    with quick_stepper(attacked) as stepper:
        result = run_stepper(attacked, stepper)
    faults = [each.title for each in result.unmet]
    faults += ["the idle filter"] * bool(result.metrics.filter_active_s.any())
    for key, signal in (("df", "df"), ("power", "power"), ("set-point", "p_set")):
        apart = np.abs(getattr(result.trace, signal) - getattr(own.trace, signal)).max(axis=0)
        if (apart > np.max([each[key] for each in bounds], axis=0) + 1e-7).any():
            faults.append(f"the bound on {key}")
    return faults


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
