"""The detailed plant's FMU as other hosts meet it."""

import fmpy
import numpy as np
import pytest
from fmi_calls import Driven, unpack
from fmpy.validation import validate_fmu
from island import eventful, island, step
from libcosim_runs import libcosim_df
from openmodelica import needs_openmodelica, simulate_model
from plant_runs import needs_pyfmi

from hertzguard.cosim import simulate
from hertzguard.cosim.engine.setup import prepare
from hertzguard.fmu import export_plant, export_system
from hertzguard.models import change_case, export_modelica

SHEDDING = {"shedding": [{"below_hz": -1.0, "delay_s": 0.1, "percent": 30}]}
CASE = island(SHEDDING, [step(750, at_s=0.0)], stop_s=1.0)
OUTPUTS = ("theta", "df", "P", "V", "I", "df_sensed", "charge")


@pytest.fixture(scope="module", params=[2, 3])
def folder(request, tmp_path_factory):
    path = export_plant(CASE, tmp_path_factory.mktemp("fmu") / "plant.fmu", fmi=request.param)
    assert validate_fmu(str(path)) == []
    return unpack(path)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_both_kinds_give_our_run_through_limits_and_shedding(folder, kind):
    third, ours = fmpy.read_model_description(folder).fmiVersion == "3.0", simulate(CASE)
    assert ours.relays
    settings = {"stop_time": 1.0, "output_interval": 0.01, "relative_tolerance": 1e-9, "record_events": False}
    given = {"event": [0.75]} if third else {"event[1]": 0.75}
    result = fmpy.simulate_fmu(folder, fmi_type=kind, start_values=given, **settings)
    df = result["df"][:, 0] if third else result["df[1]"]
    assert np.abs(np.interp(ours.trace.time, result["time"], df) - ours.trace.df[:, 0]).max() < 1e-4


def test_a_saved_state_goes_on_to_the_last_bit_with_a_relay_timing(folder):
    def journey(plant):
        return np.array([plant.step(0.013).get(*OUTPUTS, "load_lost") for _ in range(40)])

    plant = Driven(folder).start(event=0.75).step(simulate(CASE).relays[0].time_s - 0.05)
    saved, onward = plant.save(), journey(plant)
    assert onward[0, -1] == 0 < onward[-1, -1]
    for other in (plant, Driven(folder)):
        assert (journey(other.restore(*saved)) == onward).all()
    plant.fmu.reset()
    assert (journey(plant.start()) == journey(Driven(folder).start())).all()


def test_directional_derivatives_match_differences(folder):
    plant = Driven(folder, model_exchange=True).start(event=0.1)
    for known in ("event", "P_set"):
        value = plant.get(known)
        for unknown in ("P", "V", "der(df)"):
            sides = []
            for side in (1e-4, -1e-4, 0):
                plant.set(**{known: value + side})
                sides.append(plant.get(unknown))
            found = plant.differentiate(unknown, known, np.ones(len(value)))
            assert found == pytest.approx((sides[0] - sides[1]) / 2e-4, rel=1e-4, abs=1e-6)
    assert np.abs(plant.differentiate("P", "event", [1.0])).min() > 0.1


def test_the_system_wires_the_sensors_to_the_controller(tmp_path):
    changes = {"design": {"points": 2}, "source.diesel.sensor_s": 0.1, "source.battery.sensor_s": 0.1}
    case = island(changes, [step(200, at_s=0.05)], 0.5, 0.001)
    path, ours = export_system(case, prepare(case).law, tmp_path / "system.ssp"), simulate(case).trace.df[1:]
    assert np.abs(libcosim_df(path, 1e-4, 5000)[9::10] - ours).max() < 0.002 * np.abs(ours).max()


@needs_pyfmi
def test_pyfmi_gives_the_same_run():
    ours, theirs = simulate(eventful()), simulate(change_case(eventful(), {"plant.backend": "pyfmi"}))
    assert np.abs(ours.frame - theirs.frame).max().max() < 1e-9
    assert ours.relays == theirs.relays


@pytest.mark.slow
@needs_openmodelica
@pytest.mark.xdist_group("openmodelica")
def test_openmodelica_gives_the_same_run_from_the_export(tmp_path):
    case = eventful()
    path = export_modelica(case, tmp_path / "Island.mo")
    frame = simulate_model(path, "Island.Study", tmp_path, variables="plant.df.*", tolerance=1e-8)
    ours = simulate(case).trace
    theirs = frame.filter(regex=r"^plant\.df[\[_]1").to_numpy()[:, 0]
    assert np.abs(ours.df).max() > 1
    assert np.abs(np.interp(ours.time, frame.time, theirs) - ours.df[:, 0]).max() < 1e-3
