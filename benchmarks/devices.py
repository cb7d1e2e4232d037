"""The plant with detailed devices, beside ANDES and at two sizes. Run it alone, or through all.py."""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from hertzguard.cosim import simulate
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.simulation import run_setup
from hertzguard.fmu.build import unpacked_plant
from hertzguard.models import build_grid, load_case

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from andes_runs import FULL, full_files, our_case, their_system


def processor_time(work, rounds):
    """The least of several."""
    times = []
    for _ in range(rounds):
        begin = time.process_time()
        work()
        times.append(time.process_time() - begin)
    return min(times)


def wecc_against_andes(seconds=20.0):
    import andes

    andes.config_logger(stream_level=50)
    event = FULL["WECC 179"][2]["load step"]
    with tempfile.TemporaryDirectory() as folder:
        files = full_files("WECC 179", Path(folder))
        case = our_case(*files, event, seconds)
        setup = prepare(case)

        def both():
            """Each side's stepping and set-up, taken together, since the machine's speed wanders."""
            system, _ = their_system(*files, event)
            start = processor_time(lambda: their_system(*files, event, mended=False)[0].TDS.init(), 1)
            system.TDS.config.tf, system.TDS.config.no_tqdm, system.TDS.config.criteria = seconds, 1, 0
            system.TDS.init()
            stepping = processor_time(system.TDS.run, 1)
            if system.dae.t < seconds:
                raise RuntimeError("ANDES stopped early")
            ours = [processor_time(work, 3) for work in (lambda: run_setup(setup), lambda: simulate(case))]
            return *ours, stepping, start

        ours, whole, theirs, their_setup = np.min([both() for _ in range(4)], axis=0)
    pairs = {
        "20 s of WECC 179 with all its models at 10 ms, against ANDES at its default step": (ours, theirs),
        "The same from the files, with each side's set-up": (whole, their_setup + theirs),
    }
    return [
        (work, f"{a:.2f} s against {b:.1f} s: {b / a:.0f} times faster", "20 times faster", b / a >= 20)
        for work, (a, b) in pairs.items()
    ]


def ring(size):
    """A governed, excited machine and a mixed load at every other bus of a ring with chords."""
    machine = {"kind": "generator", "rating_mva": 100, "p_mw": 50, "machine": {"model": "GENROU"}}
    machine |= {"governor": {"model": "TGOV1"}, "exciter": {"model": "SEXS"}}
    buses = 2 * size
    pairs = [(i, (i + 1) % buses) for i in range(buses)] + [(i, (i + 7) % buses) for i in range(0, buses, 10)]
    return load_case(
        {
            "network": {"base_mva": 100, "loads": {"impedance": 0.6, "power": 0.4}},
            "source": [{"name": f"s{i}", "bus": 2 * i, "slack": i == 0, **machine} for i in range(size)],
            "line": [{"from": a, "to": b, "x_pu": 0.05} for a, b in pairs],
            "load": [{"bus": 2 * i + 1, "p_mw": 50, "q_mvar": 10} for i in range(size)],
            "event": [{"kind": "load", "at_s": 0.2, "bus": 1, "pu": 0.3}],
            "design": {"method": "none"},
            "safety": {"barrier": "none"},
            "simulation": {"stop_s": 5, "sample_s": 0.01},
        }
    )


def scaling(sizes=(50, 500)):
    def memory(case):
        tracemalloc.start()
        simulate(case)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        binary = sum(file.stat().st_size for file in unpacked_plant(build_grid(case)).glob("binaries/*/*"))
        return (peak + binary) / 1e6

    cases = [ring(size) for size in sizes]
    quick, slow = (processor_time(lambda case=case: simulate(case), 3) for case in cases)
    little, much = (memory(ring(size + 1)) for size in sizes)
    return [
        (
            "5 s of 500 detailed machines on 1,000 buses, against 50 on 100",
            f"{slow:.2f} s against {quick:.2f} s: {slow / quick:.1f} times; "
            f"{much:.0f} MB against {little:.1f} MB: {much / little:.1f} times",
            "at most 15 times the time and the memory",
            np.max([slow / quick, much / little]) <= 15,
        )
    ]


def measure():
    return [*wecc_against_andes(), *scaling()]


if __name__ == "__main__":
    for row in measure():
        print(*row, sep=" | ", flush=True)
