"""The guarantee from rest and the barrier on seeded random grids, and the proof's time. Prints Markdown.

python benchmarks/guarantee.py [--grids 1000] [--first 0]
"""

import argparse
import os
import sys
import time
from collections import Counter
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import numpy as np
from guarantee_trials import (
    attack_on_guarantee,
    attack_through_events,
    eventful_setup,
    hardware_setup,
    rest_proof,
    with_and_without_barrier,
)
from lagged_grids import lagged_feeder, lagged_ring

from hertzguard.cosim.engine.setup import prepare
from hertzguard.models import load_case


def random_grids(seeds):
    count, tightness = Counter(), []
    for seed in seeds:
        setup = hardware_setup(seed)
        proof = setup and rest_proof(setup)
        if not proof or "not stable" in proof.reach.limit:
            continue
        count["Stable"] += 1
        if proof.reach.load_pu:
            faults, share = attack_on_guarantee(setup, proof, seed)
            count.update(
                {"With a guarantee": 1, "Guarantees or bounds that the attack broke": len(faults) > 0}
            )
            tightness.append(share)
            if faults:
                print(f"seed {seed} breaks {faults}", file=sys.stderr)
        guarded, bare = with_and_without_barrier(setup, seed)
        count["Load steps that are safe with no barrier"] += bare.safe
        count["Of those, unsafe with it"] += bare.safe and not guarded.safe
        count["Unsafe with no barrier, and safe with it"] += guarded.safe and not bare.safe
        if bare.safe and not guarded.safe:
            print(f"seed {seed}: {bare.peak_df_hz:.4f} Hz becomes {guarded.peak_df_hz:.4f}", file=sys.stderr)
    yield "Random grids", f"{len(seeds):,}"
    yield from ((what, f"{number:,}") for what, number in count.items())
    yield (
        "The attack's share of the proved bound",
        f"{np.median(tightness):.0%} median, {max(tightness):.1%} most",
    )


def through_events(seeds):
    proved = broken = 0
    for seed in seeds:
        setup = eventful_setup(seed)
        faults = setup and attack_through_events(setup, seed)
        proved, broken = proved + (faults is not None), broken + bool(faults)
        if faults:
            print(f"seed {seed}, with events, breaks {faults}", file=sys.stderr)
    yield "Grids given a rated utility and events", f"{len(seeds):,}"
    yield "With a guarantee on top of the events", f"{proved:,}"
    yield "Of those, broken by the attack", f"{broken:,}"


def proof_times():
    cases = {
        "feeder": load_case("feeder"),
        "feeder with lags": lagged_feeder(),
        "100 sources with lags": lagged_ring(100),
    }
    for name, case in cases.items():
        setup, start = prepare(case), time.process_time()
        reach = rest_proof(setup).reach
        yield f"The proof, {name}", f"{time.process_time() - start:.2f} s, for ±{reach.load_pu} p.u."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grids", type=int, default=1000, help="0 times the proof alone")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--no-times", action="store_true")
    options = parser.parse_args()
    print("| | |\n|---|--:|")
    seeds = range(options.first, options.first + options.grids)
    parts = [random_grids(seeds), through_events(seeds[: len(seeds) // 5])] * bool(seeds)
    for part in parts + [proof_times()] * (not options.no_times):
        for what, found in part:
            print(f"| {what} | {found} |", flush=True)
