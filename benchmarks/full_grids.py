"""Agreement with ANDES on whole grids with every model of their dyr files: the table of devices.md."""

import sys
import tempfile
from pathlib import Path

import andes

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from andes_runs import COLLAPSES, FULL, share_of_peak, until_collapse

SECONDS = 10.0


def row(name, results):
    cells = [
        f"{share:.2%} of {peak:.3f} Hz" + (", to {:.2f} s and {:.3f} s".format(*ends) if ends else "")
        for share, peak, *ends in results
    ]
    print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    andes.config_logger(stream_level=50)
    print("| Grid | Load step | Line trip | Generator trip |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        for name, (*_, events) in FULL.items():
            row(name, [share_of_peak(name, event, folder, SECONDS) for event in events.values()])
        step = share_of_peak("Kundur", FULL["Kundur"][2]["load step"], folder, SECONDS, loads="power")
        row(
            "Kundur, loads of constant power",
            [step, *(until_collapse(each, folder) for each in COLLAPSES.values())],
        )
