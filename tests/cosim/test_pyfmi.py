import io
import sys

import numpy as np
import pytest
from foreign_fmu import description, foreign_case, write_fmu
from open_loop import textbook_df
from plant_runs import needs_pyfmi, open_loop_outputs
from random_cases import random_case

from hertzguard.cosim import compare, simulate
from hertzguard.fmu import export_plant
from hertzguard.models import InputError, build_grid, change_case, load_case
from hertzguard.models.start import initial_state

pytestmark = pytest.mark.slow

PYFMI = {"plant.backend": "pyfmi"}
EVENTS = [
    {"kind": "load", "bus": 2, "pu": 0.3, "at_s": 0.1005},
    {"kind": "trip-source", "source": "inverter4", "at_s": 0.2},
]


def test_without_pyfmi_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyfmi", None)
    with pytest.raises(InputError, match="conda install -c conda-forge pyfmi"):
        open_loop_outputs(load_case("four-bus", PYFMI), 1)


@needs_pyfmi
@pytest.mark.parametrize("seed", [0, 1])
def test_pyfmi_follows_the_textbook_equations_and_leaves_no_file(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = random_case(seed) | {"simulation": {"start": "random"}}
    case = load_case(data, PYFMI)
    expected = textbook_df(data, *initial_state(case, build_grid(case)), np.arange(501) / 1000, push=0.1)
    assert np.abs(open_loop_outputs(case, 500, push=0.1)[:, 1] - expected).max() < 1e-6
    assert list(tmp_path.iterdir()) == []


@needs_pyfmi
def test_both_back_ends_give_the_same_closed_loop():
    changes = {"simulation.stop_s": 0.5005, "simulation.inertia_scale": [1, 1.2, 1, 0.9], "event": EVENTS}
    case = load_case("four-bus", changes)
    first, second = simulate(case), simulate(change_case(case, PYFMI))
    assert second.completed
    assert compare(first, second).to_numpy().max() < 1e-9
    assert second.trace.df_low == pytest.approx(first.trace.df_low, abs=1e-12)
    assert (second.safe, second.guaranteed) == (first.safe, first.guaranteed)


@needs_pyfmi
def test_a_diverging_run_is_unsafe_under_both_back_ends():
    start = {"initial_theta": [0, 1.2, 0.3, 1.5], "initial_df": [0.3, -0.2, 0.1, -0.4], "stop_s": 1}
    case = load_case("four-bus", {"simulation": start, "safety.barrier": "linear", "safety.eta": 10})
    for result in (simulate(case), simulate(change_case(case, PYFMI))):
        assert result.diverged
        assert not result.safe


@needs_pyfmi
@pytest.mark.parametrize(("fmi", "kind"), [(2, "CS"), (2, "ME"), (3, "ME")])
def test_pyfmi_has_nothing_to_say_of_the_exported_plant(tmp_path, fmi, kind):
    from pyfmi import load_fmu

    case = load_case("four-bus", {"event": EVENTS})
    path = export_plant(case, tmp_path / "plant.fmu", fmi=fmi)
    model = load_fmu(str(path), kind=kind, log_level=3, log_file_name=io.StringIO())
    model.initialize()
    assert model.get_log() == []


@needs_pyfmi
def test_that_log_does_show_a_fault_in_a_description(tmp_path):
    from pyfmi import load_fmu

    files = {"modelDescription.xml": description().replace('<Real start="1800"/>', "<Real/>")}
    path = write_fmu(tmp_path / "station.fmu", files=files)
    assert load_fmu(str(path), log_level=3, log_file_name=io.StringIO()).get_log()


@needs_pyfmi
def test_fmi_3_is_sent_to_fmpy(tmp_path):
    case = load_case(foreign_case(write_fmu(tmp_path / "station.fmu", 3), 3), PYFMI)
    with pytest.raises(InputError, match='FMI 2 only; set backend = "fmpy"'):
        open_loop_outputs(case, 1)
