"""The controller FMU and the SSP, against the Python block."""

import zipfile
from contextlib import closing

import fmpy
import numpy as np
import pytest
from fmi_calls import Driven, unpack
from fmi_cases import limited_case, switched_case
from fmpy.ssp.ssd import read_ssd
from libcosim_runs import libcosim_df
from lxml import etree

from hertzguard.controller import Controller, control_law
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.plants.fmpy_plant import FmpyPlant
from hertzguard.cosim.simulation import run_setup
from hertzguard.fmu import export_controller, export_system
from hertzguard.models import InputError, change_case, load_case
from hertzguard.models.schedule import Schedule
from hertzguard.models.start import initial_state


@pytest.fixture(scope="module", params=[2, 3])
def exported(request, tmp_path_factory):
    case, law = limited_case(1, "measured")
    path = tmp_path_factory.mktemp("controller") / "controller.fmu"
    return unpack(export_controller(case, law, path, fmi=request.param)), law


def measurements(law, count, seed=0):
    random = np.random.default_rng(seed)
    for _ in range(count):
        theta, df, power = random.normal(0, [[0.5], [0.4], [3]], (3, law.grid.size))
        yield {"theta": theta, "df": df, "P": law.grid.p_eq + power}


@pytest.mark.parametrize(("barrier", "fmi"), [("none", 2), ("linear", 3), ("sine", 2), ("measured", 3)])
@pytest.mark.parametrize("seed", [0, 1])
def test_it_matches_the_python_block(tmp_path, barrier, fmi, seed):
    case, law = limited_case(seed, barrier)
    fmu = Driven(unpack(export_controller(case, law, tmp_path / "c.fmu", fmi=fmi))).start()
    block, filtered = Controller(law), 0
    for count, inputs in enumerate(measurements(law, 200, seed)):
        if count == 150:
            block.lose(np.arange(5) == 1)
            fmu.set(lost=np.arange(5) == 1)
        expected = block.step(*inputs.values())
        fmu.set(**inputs)
        if count % 2:
            assert np.abs(fmu.get("P_set") - expected).max() < 1e-9
        assert np.abs(fmu.step(law.sample_s).get("P_set") - expected).max() < 1e-9
        filtered += ((block.wanted < block.lower) | (block.wanted > block.upper)).any()
    assert filtered > 20 or barrier == "none"


@pytest.mark.parametrize("tenths", [1, 5, 7, 10, 30, 34])
def test_it_samples_by_its_own_clock_at_any_step(exported, tenths):
    folder, law = exported
    fmu, block = Driven(folder).start(start_time=2.5), Controller(law)
    for count, inputs in enumerate(measurements(law, 60)):
        for tenth in range(count * tenths, (count + 1) * tenths):
            if tenth % 10 == 0:
                expected = block.step(*inputs.values())
        fmu.set(**inputs)
        assert np.abs(fmu.step(tenths * law.sample_s / 10).get("P_set") - expected).max() < 1e-9


def test_a_ramp_runs_on_while_the_inputs_are_held(exported):
    folder, law = exported
    inputs, block = next(measurements(law, 1)), Controller(law)
    fmu = Driven(folder).start(**inputs)
    first = fmu.get("P_set")
    for _ in range(3):
        saved = fmu.save()
        expected = block.step(*inputs.values())
        assert np.abs(Driven(folder).restore(*saved).step(law.sample_s).get("P_set") - expected).max() < 1e-9
        assert np.abs(fmu.step(law.sample_s).get("P_set") - expected).max() < 1e-9
    assert abs(fmu.get("P_set")[2] - first[2]) == pytest.approx(2 * 30 * law.sample_s)
    assert fmu.step(1e6).get("samples") == 1e9 + 3


def test_in_model_exchange_it_samples_at_time_events(exported):
    folder, law = exported
    driven, block = Driven(folder, model_exchange=True).start(), Controller(law)
    fmu = driven.fmu
    for count, inputs in enumerate(measurements(law, 20)):
        driven.set(**inputs)
        *_, defined, next_time = fmu.updateDiscreteStates() if driven.third else fmu.newDiscreteStates()
        assert defined
        assert next_time == pytest.approx((count + 1) * law.sample_s)
        expected = block.step(*inputs.values())
        fmu.enterContinuousTimeMode()
        fmu.setTime(next_time)
        driven.set(df=0.3)
        assert np.abs(driven.get("P_set") - expected).max() < 1e-9
        fmu.enterEventMode()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"reserve": [{"name": "bank", "sources": ["s1", "s3"], "up_pu": 50}]}, 'reserve "bank"'),
        ({"communication": {"delay_s": 0.002, "loss": 0.1}}, "communication.delay_s, communication.loss"),
        ({"communication": {"outage": [{"at_s": 0.1}]}}, "communication.outage"),
        ({"communication": {"noise_hz": 0.001}}, "communication.noise_hz"),
    ],
)
@pytest.mark.parametrize("export", [export_controller, export_system])
def test_what_it_cannot_express_is_refused_by_name(tmp_path, export, change, named):
    with pytest.raises(InputError, match=f"cannot express {named};"):
        export(*limited_case(1, "none", **change), tmp_path / "part")
    assert not list(tmp_path.iterdir())


def test_the_system_refuses_a_hostile_load_endless_changes_and_a_foreign_law(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r'event 1 \("hostile-load"\)'):
        export_system(*limited_case(1, "none", event=[{"kind": "hostile-load"}]), tmp_path / "a.ssp")
    case, law = limited_case(1, "none", event=[{"kind": "load-ramp", "bus": 1, "pu": 0.1, "duration_s": 0.2}])
    with pytest.raises(InputError, match="other sources"):
        export_system(load_case("four-bus"), law, tmp_path / "a.ssp")
    monkeypatch.setattr("hertzguard.fmu.scenario.MOST_CHANGES", 100)
    with pytest.raises(InputError, match="more than 100 times"):
        export_system(case, law, tmp_path / "a.ssp")


@pytest.mark.parametrize("fmi", [2, 3])
def test_the_system_is_fully_wired_and_its_scenario_plays_the_events(tmp_path, fmi):
    noise = {"kind": "load-noise", "bus": 1, "pu": 0.1, "hold_s": 0.0137}
    case, law = limited_case(1, "none", event=[*switched_case()["event"], noise])
    folder = unpack(export_system(case, law, tmp_path / "system.ssp", fmi=fmi))
    tree = etree.parse(folder / "SystemStructure.ssd")
    wired = [(c.get("endElement"), c.get("endConnector")) for c in tree.iterfind(".//{*}Connection")]
    inputs = [
        (component.get("name"), variable.name)
        for component in tree.iterfind(".//{*}Component")
        for variable in fmpy.read_model_description(folder / component.get("source")).modelVariables
        if variable.causality == "input"
    ]
    assert sorted(wired) == sorted(inputs)
    if fmi == 2:
        assert len(read_ssd(tmp_path / "system.ssp", validate=True).system.elements) == 3

    scenario = unpack(folder / "resources" / "scenario.fmu")
    stepped, exchange = Driven(scenario).start(), Driven(scenario, model_exchange=True).start()
    for change in Schedule(case, law.grid).changes():
        if change.time > 0:
            next_time = (exchange.fmu.updateDiscreteStates if fmi == 3 else exchange.fmu.newDiscreteStates)()[
                -1
            ]
            assert next_time == change.time
            exchange.fmu.enterContinuousTimeMode()
            exchange.fmu.setTime(next_time)
            exchange.fmu.enterEventMode()
            stepped.step(change.time - stepped.time)
        for played in (stepped, exchange):
            assert (played.get("load", "event") == change.disturbance).all()
            assert (played.get("lost") != law.grid.online(change.disturbance)).all()
    assert stepped.time > 0.28


def test_libcosim_runs_the_system_as_the_python_loop_does_one_step_late(tmp_path):
    case, law = limited_case(1, "measured")
    path, period = export_system(case, law, tmp_path / "system.ssp"), law.sample_s
    changes = {change.sample: change.disturbance for change in Schedule(case, law.grid).changes()}
    block, expected, late = Controller(law), [], None
    with closing(FmpyPlant(law.grid, *initial_state(case, law.grid))) as plant:
        signals = plant.signals
        for count in range(300):
            p_set = block.step(signals.theta, signals.df, signals.power)
            signals.p_set[:], late = p_set if late is None else late, p_set
            signals.disturbance[:] = changes.get(count, signals.disturbance)
            plant.advance(count * period, period)
            expected.append(signals.df.copy())
    assert np.abs(libcosim_df(path, period, 300) - expected).max() < 1e-9


def test_libcosim_nears_the_undelayed_run_as_its_step_shrinks(tmp_path):
    case = change_case(
        load_case(switched_case()), {"design": {"method": "none"}, "safety": {"disturbance_pu": 0.05}}
    )
    setup = prepare(case)
    path, expected = export_system(case, control_law(case), tmp_path / "s.ssp"), run_setup(setup).trace.df[1:]
    errors = [np.abs(libcosim_df(path, 0.001 / m, 300 * m)[m - 1 :: m] - expected).max() for m in (8, 16)]
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)
    with zipfile.ZipFile(path) as archive:
        assert b'baseStepSize="0.001"' in archive.read("SystemStructure.ssd")
