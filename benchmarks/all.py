"""Every speed and memory benchmark, as the table of docs/reference/benchmarks.md. Use a quiet machine.

python benchmarks/all.py [design | loop | own_plant | campaign]
"""

import os
import subprocess
import sys
from importlib import import_module

if __name__ == "__main__":
    # Both sides of each pair get one thread. This must come before NumPy loads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    if len(sys.argv) == 1:
        print("| Work | Measured | Target | |\n|---|---|---|---|", flush=True)
        # A process for each group, so that one group's threads and memory do not slow the next.
        for name in ("design", "loop", "own_plant", "campaign"):
            subprocess.run([sys.executable, __file__, name], check=True)
    for name in sys.argv[1:]:
        for work, measured, target, met in import_module(name).measure():
            print(f"| {work} | {measured} | {target} | {'met' if met else '**missed**'} |", flush=True)
