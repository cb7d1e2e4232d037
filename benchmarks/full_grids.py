"""Agreement with ANDES on whole grids with every model of their dyr files: the table of devices.md."""

import sys
import tempfile
from pathlib import Path

import andes

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from andes_runs import FULL, share_of_peak

SECONDS = 10.0
ROWS = [(name, "impedance") for name in FULL] + [("Kundur", "power")]


def cell(name, event, loads):
    with tempfile.TemporaryDirectory() as folder:
        try:
            share, peak = share_of_peak(name, event, Path(folder), SECONDS, loads=loads)
        except AssertionError:
            return "ANDES stops"
    return f"{share:.2%} of {peak:.3f} Hz"


if __name__ == "__main__":
    andes.config_logger(stream_level=50)
    print("| Grid | Loads | Load step | Line trip | Generator trip |\n|---|---|---|---|---|")
    for name, loads in ROWS:
        cells = [cell(name, event, loads) for event in FULL[name][2].values()]
        print("|", " | ".join([name, loads, *cells]), "|", flush=True)
