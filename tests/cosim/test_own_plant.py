import zipfile
from pathlib import Path

import numpy as np
import pytest
from foreign_fmu import TWO_MACHINES, binary_name, description, library
from open_loop import textbook_df
from plant_runs import needs_pyfmi, open_loop_outputs, opened
from random_cases import textbook_power

from hertzguard.cosim import compare, simulate
from hertzguard.cosim.plants.extremes import estimate_extremes
from hertzguard.cosim.plants.interface import PlantFailure
from hertzguard.fmu import export_plant
from hertzguard.models import InputError, load_case

pytestmark = pytest.mark.slow

PYFMI = pytest.param(2, "pyfmi", marks=needs_pyfmi)
every_importer = pytest.mark.parametrize(("fmi", "backend"), [(2, "fmpy"), (3, "fmpy"), PYFMI])
START = TWO_MACHINES["simulation"]["initial_theta"], TWO_MACHINES["simulation"]["initial_df"]
XML = "modelDescription.xml"
LOAD = {"kind": "load", "bus": 2, "pu": 0.3, "at_s": 0.1005}
TRIP = {"kind": "trip-line", "from": 1, "to": 2, "at_s": 0.1}


def refusal(case):
    with pytest.raises(InputError) as caught:
        opened(case)
    assert str(caught.value).startswith(case.origin)
    return str(caught.value)


@every_importer
def test_a_foreign_fmu_gives_the_textbook_trajectory_in_our_units(station, fmi, backend):
    push, load = np.array([0.1, -0.05]), np.array([0.0, 0.3])
    outputs = open_loop_outputs(station((), fmi, backend), 200, push=push, disturbance=load)
    expected = textbook_df(TWO_MACHINES, *START, np.arange(201) / 1000, push, lambda time: load)
    assert np.abs(outputs[:, 1] - expected).max() < 1e-8
    assert outputs[-1, 2] == pytest.approx(textbook_power(TWO_MACHINES, outputs[-1, 0], load), abs=1e-12)


@pytest.mark.parametrize(("substeps", "slack"), [(1, 0.03), (2, 0.01), (4, 0.002)])
def test_estimated_extremes_enclose_the_peaks_between_samples(station, substeps, slack):
    outputs = open_loop_outputs(station({"plant.substeps": substeps}), 30, step=0.02)
    fine = textbook_df(TWO_MACHINES, *START, np.arange(30 * 200 + 1) / 10_000)
    windows = np.lib.stride_tricks.sliding_window_view(fine, 201, axis=0)[::200]
    at_samples = np.maximum(outputs[:-1, 1], outputs[1:, 1])
    assert (windows.max(axis=2) - at_samples).max() > 0.004
    for beyond in (windows.min(axis=2) - outputs[1:, 3], outputs[1:, 4] - windows.max(axis=2)):
        assert -1e-8 < beyond.min() <= beyond.max() < slack


@pytest.mark.parametrize("substeps", [1, 2, 3, 4, 10])
def test_extremes_enclose_any_oscillation_read_six_times_a_period(substeps):
    random = np.random.default_rng(substeps)
    speed = random.uniform(0.01, 2 * np.pi / 6 * min(substeps, 4), 4000)
    phase, drift = random.uniform(0, 2 * np.pi, 4000), random.normal(0, 1, 4000) * (substeps > 2)
    times = np.linspace(0, 1, 60 * substeps + 1)[:, None]
    wave = np.sin(speed * times + phase) + drift * speed * times
    mean = (np.cos(phase) - np.cos(speed + phase)) / speed + drift * speed / 2
    low, high = estimate_extremes(wave[::60], mean)
    assert (low <= wave.min(axis=0)).all()
    assert (high >= wave.max(axis=0)).all()


def test_a_frequency_that_leaves_the_edge_of_the_band_is_not_put_outside_it():
    decay = 0.5 * np.exp(-10 * np.linspace(0, 0.01, 5))[:, None]
    assert estimate_extremes(decay, decay.mean(axis=0))[1] == 0.5


@every_importer
def test_a_breaker_can_be_a_boolean_with_the_opposite_sense(station, fmi, backend):
    switch = {"line 1-2": {"name": "tie.closed", "scale": -1, "offset": 1}}
    case = station({"event": [TRIP], "plant.switches": switch}, fmi, backend)
    assert open_loop_outputs(case, 1)[-1, 2, 0] > 0.5
    apart = open_loop_outputs(case, 100, disturbance=[0, 0, 1])
    assert apart[-1, 1] == pytest.approx(np.multiply(START[1], np.exp(-2 * 0.1)), abs=1e-10)


def test_one_source_can_have_its_own_variable_and_the_rest_of_its_array_is_kept(station):
    files = {
        XML: description(3).replace('"input" start="0 0"><Dimension', '"input" start="0 150"><Dimension')
    }
    changes = {
        "plant.variables.load": None,
        "plant.sources.diesel.load": {"name": "demand_kW[1]", "scale": 0.002},
    }
    outputs = open_loop_outputs(station(changes, 3, files=files), 1, disturbance=[0.1, 0])
    assert outputs[-1, 2].sum() == pytest.approx(0.1 + 150 / 500)


def test_power_comes_from_the_case_where_the_fmu_has_none_and_the_barrier_needs_none(station):
    outputs = open_loop_outputs(station({"plant.variables.P": None, "safety.barrier": "sine"}), 5)
    assert outputs[-1, 2] == pytest.approx(textbook_power(TWO_MACHINES, outputs[-1, 0], 0), abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"plant.variables.df.name": "{name}.sped_rpm"},
            'plant.variables.df: did you mean "diesel.speed_rpm"',
        ),
        ({"plant.variables.P": None}, 'the "measured" barrier needs P of source "diesel"'),
        ({"simulation.inertia_scale": [2, 1]}, "simulation.inertia_scale cannot change your own FMU"),
        ({"plant.variables.P_set": None}, "the controller needs P_set"),
        ({"plant.variables.load": None, "event": [LOAD]}, 'event 1 needs load of source "gas"'),
        ({"plant.variables.load": None, "event": [{"kind": "hostile-load", "pu": 1}]}, "event 1 needs load"),
        ({"event": [LOAD, TRIP]}, 'event 2 needs the input for line 1–2, but the FMU has no variable "'),
        ({"event": [TRIP], "plant.switches": {"line 1-3": "x"}}, 'did you mean "line 1–2"'),
        ({"plant.sources.desel.P": "x"}, 'sources; did you mean "diesel"'),
        ({"plant.sources.gas.load": "x"}, 'plant.sources."gas".load'),
        ({"plant.variables.load": "typo{i}"}, "the map names load"),
        ({"plant.variables.df_low": "typo{i}"}, "the map names df_low"),
        ({"plant.variables.theta_start": None}, "at 0.05 in the case; start the case where the FMU"),
        ({"plant.variables.df.offset": 0}, 'df of source "diesel" starts at 60.2 in the FMU'),
        ({"plant.variables.df.name": "diesel.speed_rpm"}, "two signals are mapped to one variable"),
        ({"plant.variables.load.name": "{name}.order_kW"}, "two signals are mapped to one variable"),
        ({"plant.variables.df.name": "{name}.speed0_rpm"}, "name an output"),
        ({"plant.variables.P_set.name": "{name}.angle0_deg"}, "name an input"),
        ({"plant.variables.df_start.name": "{name}.speed_rpm"}, "name a parameter"),
        ({"plant.sources.gas.P_set": "tie.closed"}, "its type is Boolean"),
    ],
)
def test_a_map_that_cannot_serve_the_study_is_refused_by_name(station, changes, words):
    assert words in refusal(station(changes))


@pytest.mark.parametrize(
    ("name", "words"), [("speed_rpm", "name one element"), ("speed_rpm[0]", "has no variable")]
)
def test_an_array_needs_an_element_that_exists(station, name, words):
    assert words in refusal(station({"plant.sources.gas.df": name}, 3))


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"plant.variables.df.scale": 0}, "would hide the variable"), ({"plant.file": None}, "no FMU to apply")],
)
def test_a_senseless_map_is_refused_on_loading(station, changes, words):
    with pytest.raises(InputError, match=words):
        station(changes)


def test_a_declared_unit_that_is_not_ours_needs_a_scale(station):
    files = edited('name="speed_rpm"', 'name="speed_rpm" unit="rpm"', 3)
    assert 'its unit is "rpm"' in refusal(station({"plant.variables.df.scale": None}, 3, files=files))
    assert open_loop_outputs(station((), 3, files=files), 0)[0, 1] == pytest.approx(START[1])


def test_a_frequency_mapped_in_per_unit_does_not_pass_for_safe(station):
    changes = {"design.method": "none", "safety.barrier": "none", "event": [LOAD | {"pu": 1}]}
    changes["simulation"] = {"stop_s": 1.5, "sample_s": 0.01}
    assert simulate(station(changes)).first_exit
    per_unit = {"plant.variables.df.scale": 1 / 1800, "plant.variables.df.offset": -1}
    result = simulate(station(changes | per_unit))
    assert result.first_exit is None
    assert "check that their scales give rad and Hz" in result.failure
    assert not result.safe


def test_an_input_that_the_fmu_lacks_is_never_moved_in_silence(station):
    with pytest.raises(InputError, match='moves load of source "gas"'):
        open_loop_outputs(station({"plant.variables.load": None}), 1, disturbance=[0, 0.1])


def test_an_fmu_with_a_fixed_step_takes_no_other(station):
    files = {XML: description().replace('StepSize="true"', 'StepSize="false"')}
    assert "at_s of event 1 is 0.1005 s" in refusal(station({"event": [LOAD]}, files=files))
    assert open_loop_outputs(station(files=files), 3) == pytest.approx(open_loop_outputs(station(), 3))
    with pytest.raises(PlantFailure, match="cannot vary its step"):
        open_loop_outputs(station(files=files), 1, step=0.0005)


@every_importer
@pytest.mark.parametrize(
    ("fault", "words"),
    [("deaf", "check the scales"), ("licence", "does not start"), ("initial", "does not start")],
)
def test_an_fmu_that_does_not_start_as_asked_is_refused(station, fmi, backend, fault, words):
    assert words in refusal(station((), fmi, backend, fault=fault))


@every_importer
@pytest.mark.parametrize("fault", ["nan", "discard", "error", "fatal"])
def test_a_failed_step_gives_its_cause_and_keeps_the_last_outputs(station, fmi, backend, fault):
    words = 'output ".*" is nan' if fault == "nan" else rf"\({fault}\)"
    # PyFMI counts the message of a discarded step as information, below the level that is kept.
    if fault != "nan" and (fault, backend) != ("discard", "pyfmi"):
        words += ".*valve 7 is stuck"
    with opened(station((), fmi, backend, fault=fault)) as plant:
        plant.advance(0, 0.05)
        before = plant.signals.outputs.copy()
        with pytest.raises(PlantFailure, match=f"the step from 0.05 s failed.*{words}"):
            plant.advance(0.05, 0.001)
        assert np.array_equal(plant.signals.outputs, before)
        with pytest.raises(PlantFailure, match="has failed"):
            plant.advance(0.05, 0.001)


def test_an_fmu_that_ends_the_run_has_failed_and_one_that_warns_has_not(station):
    with pytest.raises(PlantFailure, match="stopped the run"):
        open_loop_outputs(station((), 3, fault="stop"), 60)
    assert np.array_equal(open_loop_outputs(station(fault="warning"), 60), open_loop_outputs(station(), 60))


def edited(old, new, fmi=2):
    assert old in description(fmi)
    return {XML: description(fmi).replace(old, new)}


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"../escaped": "x"}, "leads out of the archive"),
        ({"resources\\..\\..\\escaped": "x"}, "leads out of the archive"),
        ({"C:escaped": "x"}, "leads out of the archive"),
        ({"resources": "x", "resources/inner": "x"}, "cannot unpack it"),
        ({XML: None, "station/" + XML: description()}, "it is not an FMU"),
        ({XML: description()[:500]}, "cannot read its modelDescription.xml"),
        ({XML: "<html/>"}, "cannot read its modelDescription.xml"),
        (edited("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'), "DOCTYPE"),
        (edited("<CoSimulation", "<Other"), "offers neither co-simulation nor model exchange"),
        (edited('"station"', '"../station"'), "modelIdentifier"),
        ({binary_name(): None, "binaries/win32/station.dll": "x"}, "(it has win32)"),
    ],
)
def test_a_bad_archive_is_refused_and_leaves_nothing(station, files, words):
    assert words in refusal(station(files=files))


@every_importer
def test_a_binary_that_does_not_load_is_refused(station, fmi, backend):
    assert "does not start" in refusal(station((), fmi, backend, files={binary_name(fmi): "not code"}))


def test_absolute_entries_and_bombs_are_refused_before_anything_is_written(station, tmp_path):
    assert "leads out" in refusal(station(files={str(tmp_path / "escaped"): "x"}))
    assert not (tmp_path / "escaped").exists()
    assert "would unpack to 60 MB" in refusal(station(files={"resources/zeros": bytes(60_000_000)}))


def test_archives_from_windows_tools_open(station):
    files = {binary_name(): None, binary_name().replace("/", "\\"): library(), "./resources/": ""}
    files[XML] = description().replace("UTF-8", "UTF-16").encode("utf-16")
    assert np.array_equal(open_loop_outputs(station(files=files), 2), open_loop_outputs(station(), 2))


def test_a_damaged_or_missing_archive_is_refused(station):
    case = station()
    whole = case.plant.file.read_bytes()
    with zipfile.ZipFile(case.plant.file) as archive:
        inside = archive.getinfo(binary_name()).header_offset + 500
    flipped = whole[:inside] + bytes([whole[inside] ^ 255]) + whole[inside + 1 :]
    for damaged in (b"", whole[:-30], whole[100:], flipped):
        case.plant.file.write_bytes(damaged)
        assert "station.fmu: " in refusal(case)
    case.plant.file.unlink()
    assert "no such file" in refusal(case)


def frequency_gap(one, other):
    assert one.completed
    assert other.completed
    return compare(one, other)["max_df_hz"].max()


@every_importer
def test_the_closed_loop_on_a_foreign_fmu_matches_ours_but_has_no_guarantee(station, fmi, backend):
    ours = simulate(load_case(TWO_MACHINES | {"event": [LOAD]}))
    theirs = simulate(station({"event": [LOAD]}, fmi, backend))
    assert frequency_gap(ours, theirs) < 1e-6
    assert ours.guaranteed
    assert theirs.safe
    assert not theirs.guaranteed


def test_the_design_comes_from_the_case_and_the_comparison_shows_the_distance(station):
    right, wrong = station(), station({"line.1.x_pu": 0.1})
    near, far = (frequency_gap(simulate(case), simulate(case, plant="linear")) for case in (right, wrong))
    assert near < 1e-3
    assert far > 0.03


def test_a_peak_between_samples_makes_the_run_unsafe(station):
    changes = {"design.method": "none", "safety.barrier": "none", "simulation.sample_s": 0.06}
    fine = textbook_df(TWO_MACHINES, *START, np.arange(3001) / 10_000)
    edge = (np.abs(fine).max() + np.abs(fine[::600]).max()) / 2
    result = simulate(station(changes | {"safety.band_hz": [-float(edge), float(edge)]}))
    assert np.abs(result.trace.df).max() < edge
    assert not result.safe


@every_importer
def test_a_failed_step_keeps_the_results_so_far_and_is_not_safe(station, fmi, backend):
    result = simulate(station((), fmi, backend, fault="error"))
    assert result.trace.time[-1] == pytest.approx(0.05)
    assert "valve 7 is stuck" in result.failure
    assert not result.safe


@every_importer
def test_our_own_export_needs_no_map_even_with_its_events_in_another_order(tmp_path, fmi, backend):
    loss = {"kind": "trip-source", "source": "inverter4", "at_s": 0.05}
    changes = {"simulation.stop_s": 0.2, "design.method": "none", "event": [LOAD, TRIP, loss]}
    exported = load_case("four-bus", changes | {"event": [loss, TRIP], "simulation.seed": 9})
    plant = {"file": str(export_plant(exported, tmp_path / "plant.fmu", fmi=fmi)), "backend": backend}
    ours, mapped = (simulate(load_case("four-bus", changes | more)) for more in ({}, {"plant": plant}))
    assert frequency_gap(ours, mapped) < 1e-12
    assert mapped.trace.df_high == pytest.approx(ours.trace.df_high, abs=1e-12)
    other = changes | {"plant": plant, "event": [TRIP | {"to": 3}]}
    assert "event 1 needs the input for line 1–3" in refusal(load_case("four-bus", other))


@pytest.mark.parametrize("fmi", [2, 3])
def test_an_fmu_with_more_sources_than_the_case_is_refused(tmp_path, fmi):
    path = export_plant(load_case("four-bus"), tmp_path / "four.fmu", fmi=fmi)
    case = load_case(Path(__file__).parents[1] / "models/format-1.toml", {"plant.file": str(path)})
    assert "the FMU has df[3], and the case has only 2 sources" in refusal(case)
