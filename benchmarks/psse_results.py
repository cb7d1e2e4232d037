"""Agreement with the PSS/E results that PowerSimulationsDynamics.jl keeps for its own tests.

python benchmarks/psse_results.py FOLDER     # test/benchmarks/psse in a checkout of that project
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from hertzguard.cosim import simulate
from hertzguard.models import load_case

TRIP_S = 1.0
ANGLE, VOLTAGE = "theta[bus102]", "V[bus102]"
# The folder, the dyr file, the results, their column and its meaning, and the loads.
RUNS = [
    ("GENROU", "ThreeBus_GENROU", "TEST_GENROU", 1, ANGLE, "impedance"),
    ("GENROE", "ThreeBus_GENROE", "TEST_GENROE", 1, ANGLE, "impedance"),
    ("GENROE", "ThreeBus_GENROE_HIGH_SAT", "TEST_GENROE_HIGH_SAT", 1, ANGLE, "impedance"),
    ("GENSAL", "ThreeBus_GENSAL", "TEST_GENSAL", 1, ANGLE, "impedance"),
    ("GENSAE", "ThreeBus_GENSAE", "TEST_GENSAE", 1, ANGLE, "impedance"),
    ("GAST", "ThreeBus_GAST", "GAST_TEST", 1, ANGLE, "impedance"),
    ("AC1A", "ThreeBus_ESAC1A_SAT", "TEST_ESAC1A_SAT", 1, ANGLE, "impedance"),
    ("SEXS", "ThreeBus_SEXS", "SEXS_RESULTS", 1, VOLTAGE, "impedance"),
    ("IEEEST", "ThreeBus_IEEEST_with_filter", "IEEEST_SEXS_RESULTS_FILT", 2, VOLTAGE, "impedance"),
    ("LOAD", "ThreeBus_GENROU", "constantcurrent", 1, VOLTAGE, "current"),
    ("LOAD", "ThreeBus_GENROU", "constantpower", 1, VOLTAGE, "power"),
]


def compare(folder, dyr, results, column, signal, loads):
    """The signal's largest change in PSS/E, and our largest difference from it."""
    theirs = pd.read_csv(folder / f"{results}.csv", header=None).to_numpy()
    times, values = theirs[:, 0], theirs[:, column]
    if signal == ANGLE:
        values = np.radians(values - values[0])
    case = {
        "network": {"file": folder / "ThreeBusMulti.raw", "dynamics": folder / f"{dyr}.dyr", "loads": loads},
        "design": {"method": "none"},
        "safety": {"barrier": "none"},
        "simulation": {"stop_s": float(round(times[-1])), "sample_s": 0.01},
        "event": [{"kind": "trip-line", "at_s": TRIP_S, "from": 101, "to": 102}],
    }
    frame = simulate(load_case(case)).frame
    # The voltage jumps at the trip, where PSS/E has two rows.
    frame = frame[abs(frame["time"] - TRIP_S) > 1e-6]
    return abs(values - values[0]).max(), abs(frame[signal] - np.interp(frame["time"], times, values)).max()


if __name__ == "__main__":
    print("| Results | Signal | Largest change | Largest difference |\n|---|---|---|---|")
    for name, *run in RUNS:
        change, difference = compare(Path(sys.argv[1], name), *run)
        print(f"| {run[1]} | {run[3]} | {change:.4f} | {difference:.5f} |", flush=True)
