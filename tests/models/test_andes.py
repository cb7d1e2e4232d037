import os
from pathlib import Path

import pandas as pd
import pytest
from andes_runs import STUDIES, largest_difference, ours, study_files, theirs

# ANDES generates code on its first run, and two processes must not both do so.
pytestmark = [pytest.mark.xdist_group("andes"), pytest.mark.slow]
AGREEMENT_HZ = 2e-4


def test_frequencies_agree_with_andes_for_a_load_step_a_lost_machine_and_a_line_trip(tmp_path):
    for name, stop_s, step_s in (("wecc", 0.8, 0.001), ("ieee14", 1.2, 0.002), ("wscc9", 1.2, 0.002)):
        study = STUDIES[name]
        files = study_files(study, tmp_path)
        times, frequencies = theirs(*files, study.event, stop_s, step_s)
        assert max(abs(values).max() for values in frequencies.values()) > 0.1, name
        assert largest_difference(ours(*files, study.event, stop_s), times, frequencies) < AGREEMENT_HZ, name


@pytest.mark.skipif("HERTZGUARD_REFERENCE" not in os.environ, reason="needs the stored ANDES traces")
@pytest.mark.parametrize("name", ["feeder33", "kundur"])
def test_frequencies_agree_with_the_stored_traces(tmp_path, name):
    folder = Path(os.environ["HERTZGUARD_REFERENCE"]) / name
    if name == "kundur":
        files, event = study_files(STUDIES[name], tmp_path), STUDIES[name].event
    else:
        files, event = (
            (folder / f"{name}.raw", folder / f"{name}.dyr"),
            {"kind": "load", "bus": 30, "pu": 0.03},
        )
    traces = pd.read_csv(folder / "andes_freq_hz.csv")
    times = traces.pop("time")
    assert largest_difference(ours(*files, event, 5.0, at_s=1.0), times, traces) < AGREEMENT_HZ
