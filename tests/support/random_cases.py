"""Seeded random grids, as dictionaries that `load_case` takes."""

import numpy as np


def random_case(seed, sources=None, flow=None):
    """A connected grid with unequal voltages, operating angles, loads and parallel lines."""
    random = np.random.default_rng(seed)
    n = sources or int(random.integers(2, 7))
    listed = []
    for i in range(1, n + 1):
        if random.random() < 0.4:
            kind = {"kind": "generator", "inertia": random.uniform(0.2, 1), "damping": random.uniform(0.2, 1)}
        else:
            kind = {
                "kind": "inverter",
                "droop_hz_per_pu": random.uniform(0.5, 3),
                "filter_s": random.uniform(0.2, 0.6),
            }
        listed.append(
            {
                "name": f"s{i}",
                "bus": i,
                "voltage_pu": random.uniform(0.95, 1.05),
                "angle_rad": random.uniform(-0.1, 0.1),
                "load_pu": random.uniform(0, 0.5),
                **kind,
            }
        )
    pairs = [(int(random.integers(1, i)), i) for i in range(2, n + 1)]
    pairs += [tuple(int(bus) + 1 for bus in random.choice(n, 2, replace=False)) for _ in range(n // 2)]
    return {
        "name": f"random-{seed}",
        "network": {"flow": flow or ("sine", "lossy")[seed % 2]},
        "source": listed,
        "line": [
            {"from": a, "to": b, "r_pu": random.uniform(0, 0.01), "x_pu": random.uniform(0.02, 0.2)}
            for a, b in pairs
        ],
    }


def textbook_power(data, theta, load):
    """The flow equation of `random_case`, line by line, with no code of the product."""
    v = [source["voltage_pu"] for source in data["source"]]
    angle = np.array([source["angle_rad"] for source in data["source"]]) + theta
    power = np.square(v) * (np.array([source["load_pu"] for source in data["source"]]) + load)
    for line in data["line"]:
        square = line["r_pu"] ** 2 + line["x_pu"] ** 2
        b, g = line["x_pu"] / square, line["r_pu"] / square * (data["network"]["flow"] == "lossy")
        for i, j in ((line["from"] - 1, line["to"] - 1), (line["to"] - 1, line["from"] - 1)):
            delta = angle[i] - angle[j]
            power[i] += g * v[i] ** 2 + v[i] * v[j] * (b * np.sin(delta) - g * np.cos(delta))
    return power


def textbook_machines(data):
    """M and D of `random_case`."""
    pairs = [
        (s["inertia"], s["damping"])
        if s["kind"] == "generator"
        else (s["filter_s"] / s["droop_hz_per_pu"], 1 / s["droop_hz_per_pu"])
        for s in data["source"]
    ]
    return np.array(pairs).T
