"""Every speed and memory benchmark, as the table of docs/reference/benchmarks.md. Use a quiet machine.

python benchmarks/all.py [GROUP ...]

A row that is slower or larger than it should be is named on standard error, and the exit code is then 1.
"""

import os
import subprocess
import sys
from importlib import import_module

GROUPS = ("devices", "design", "loop", "own_plant", "campaign", "commands")

if __name__ == "__main__":
    # Both sides of each pair get one thread. This must come before NumPy loads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    missed = False
    if len(sys.argv) == 1:
        print("| Work | Measured |\n|---|---|", flush=True)
        # A process for each group, so that one group's threads and memory do not slow the next.
        for name in GROUPS:
            missed |= subprocess.run([sys.executable, __file__, name], check=False).returncode != 0
    for name in sys.argv[1:]:
        for work, measured, target, met in import_module(name).measure():
            print(f"| {work} | {measured} |", flush=True)
            if not met:
                print(f"{work}: it should be {target}.", file=sys.stderr)
                missed = True
    sys.exit(missed)
