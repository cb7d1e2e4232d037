import os
from pathlib import Path

from hypothesis import settings

# Tests run side by side, and several BLAS threads slow small matrices down.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

os.environ.setdefault("HERTZGUARD_CACHE", str(Path(__file__).parents[1] / "build" / "test-cache"))

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
