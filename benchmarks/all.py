"""Every speed and memory benchmark, as the Markdown table of docs/benchmarks.md. Use a quiet machine.

python benchmarks/all.py [design] [loop] [campaign]
"""

import os
import sys
from importlib import import_module

if __name__ == "__main__":
    # Both sides of each pair get one thread. This must come before NumPy loads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    print("| Work | Measured | Target | |\n|---|---|---|---|")
    for name in sys.argv[1:] or ("design", "loop", "campaign"):
        for work, measured, target, met in import_module(name).measure():
            print(f"| {work} | {measured} | {target} | {'met' if met else '**missed**'} |", flush=True)
