"""The plant FMU as a host meets it, in FMI 2 and 3."""

import ctypes
from concurrent.futures import ThreadPoolExecutor

import fmpy
import numpy as np
import pytest
from fmi_calls import Driven, references, unpack
from fmi_cases import switched_case
from open_loop import grid_df

from hertzguard.fmu import export_plant
from hertzguard.models import build_grid, load_case
from hertzguard.models.start import initial_state

CASE = load_case(switched_case())
GRID = build_grid(CASE)
THETA, DF = initial_state(CASE, GRID)
OUTPUTS = ("theta", "df", "P", "df_low", "df_high")
EVENT = np.array([0.2, 1, 1, 0, 0, 0.1])


@pytest.fixture(scope="module", params=[2, 3])
def folder(request, tmp_path_factory):
    awkward = tmp_path_factory.mktemp("fmu") / "réseau 100%20 sûr #1"
    return unpack(export_plant(CASE, awkward / "plant.fmu", fmi=request.param))


def journey(plant, steps=20, load=0.1):
    plant.set(load=load, event=EVENT)
    return np.array([plant.step(0.007).get(*OUTPUTS) for _ in range(steps)])


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_fmpy_follows_scipy_to_a_stop_time_that_the_step_does_not_divide(folder, kind):
    third = fmpy.read_model_description(folder).fmiVersion == "3.0"
    given = {"event": EVENT} if third else {f"event[{k}]": value for k, value in enumerate(EVENT, 1)}
    result = fmpy.simulate_fmu(
        folder,
        fmi_type=kind,
        stop_time=0.5,
        output_interval=0.03,
        start_values=given,
        relative_tolerance=1e-11,
    )
    df = result["df"] if third else np.transpose([result[f"df[{i}]"] for i in range(1, 6)])
    expected = grid_df(GRID, THETA, DF, result["time"], lambda *_: np.concatenate([np.zeros(5), EVENT]), [])
    assert result["time"][-1] == pytest.approx(0.5, abs=1e-12)
    assert np.abs(df - expected).max() < 1e-6


def test_it_starts_where_the_case_does(folder):
    plant = Driven(folder).start()
    assert plant.get(*OUTPUTS) == pytest.approx(
        np.concatenate([THETA, DF, GRID.power(THETA), DF, DF]), abs=1e-12
    )
    assert (plant.get("P_set", "M", "D") == np.concatenate([GRID.p_eq, GRID.inertia, GRID.damping])).all()
    experiment = plant.description.defaultExperiment
    assert (float(experiment.stopTime), float(experiment.stepSize)) == (0.3, 0.001)


def test_an_input_acts_at_once(folder):
    plant = Driven(folder).start(theta_start=0, df_start=0)
    plant.set(P_set=GRID.p_eq + 1)
    assert plant.step(1e-6).get("df") == pytest.approx(1e-6 / GRID.inertia * ~GRID.stiff, rel=1e-4)
    plant.set(load=0.3, event=EVENT)
    expected = GRID.power(plant.get("theta"), np.concatenate([np.full(5, 0.3), EVENT]))
    assert plant.get("P") == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", ["theta_start", "df_start", "M", "D"])
def test_every_parameter_has_an_effect_or_is_refused(folder, name):
    usual = Driven(folder).start().step(0.1).get("df")
    for element in range(5):
        plant = Driven(folder)
        changed = plant.get(name) + 0.05 * np.eye(5)[element]
        if GRID.stiff[element] and name != "theta_start":
            assert "stiff external grid" in plant.refusal(plant.set, **{name: changed})
            continue
        plant.set(**{name: changed})
        assert np.abs(plant.start().step(0.1).get("df") - usual).max() > 1e-4
        assert "fixed once initialization ends" in plant.refusal(plant.set, **{name: changed + 0.01})


def test_a_parameter_set_again_to_its_own_value_is_accepted_and_changes_nothing(folder):
    given = {"theta_start": [0.1, 0, 0.2, 0, 0], "M": [1, 2, 3, 4, 1]}
    plain, repeated = (Driven(folder).start(**given).step(0.1) for _ in range(2))
    repeated.set(**given, D=repeated.get("D"), df_start=repeated.get("df_start"))
    assert np.array_equal(repeated.get("df"), plain.get("df"))


def test_a_reset_is_a_fresh_start(folder):
    plant = Driven(folder).start(start_time=3.0, stop_time=4.0, M=[1, 2, 3, 4, 1], theta_start=0.1)
    journey(plant, load=-0.2)
    plant.fmu.reset()
    fresh = Driven(folder)
    assert plant.save()[0] == fresh.save()[0]
    assert (journey(plant.start()) == journey(fresh.start())).all()


def test_instances_share_nothing_side_by_side_or_in_threads(folder):
    loads = np.linspace(-0.2, 0.2, 4)

    def long_journey(plant, load):
        plant.set(load=load, event=EVENT * (load > 0))
        return np.array([plant.step(2.0).get(*OUTPUTS) for _ in range(20)])

    alone = [long_journey(Driven(folder).start(), load) for load in loads]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(long_journey, [Driven(folder).start() for _ in loads], loads))
    assert np.array_equal(alone, together)
    first, second = Driven(folder).start(), Driven(folder).start()
    interleaved = [(journey(first, 1, 0.1), journey(second, 1, -0.1))[0] for _ in range(5)]
    assert (np.vstack(interleaved) == journey(Driven(folder).start(), 5)).all()


def test_a_saved_state_goes_on_to_the_last_bit(folder):
    plant = Driven(folder).start(D=[1, 2, 3, 4, 1])
    journey(plant)
    saved, outputs = plant.save(), plant.get(*OUTPUTS)
    onward = journey(plant, load=0.2)
    for other in (plant, Driven(folder)):
        assert (other.restore(*saved).get(*OUTPUTS) == outputs).all()
        assert (journey(other, load=0.2) == onward).all()


def test_a_saved_state_rescues_a_failed_step(folder):
    plant = Driven(folder).start()
    saved = plant.save()
    plant.set(P_set=1e7)
    assert "diverged" in plant.refusal(plant.step, 1.0)
    assert (journey(plant.restore(*saved)) == journey(Driven(folder).start())).all()


def test_a_damaged_or_foreign_state_is_refused(folder, tmp_path):
    plant = Driven(folder).start()
    saved, time = plant.save()
    assert f"expected {len(saved)} bytes, got 100" in plant.refusal(plant.restore, saved[:100], time)
    for place in range(len(saved)):
        assert plant.refusal(
            plant.restore, saved[:place] + bytes([saved[place] ^ 4]) + saved[place + 1 :], time
        )
    other = Driven(unpack(export_plant(load_case(switched_case(2)), tmp_path / "other.fmu")))
    assert "another FMU" in other.refusal(other.restore, saved, time)
    exchange = Driven(folder, model_exchange=True)
    assert "cannot share" in exchange.refusal(exchange.restore, saved, time)


def test_mistakes_are_refused_with_a_message_and_change_nothing(folder):
    plant = Driven(folder)
    fmu, refusal = plant.fmu, plant.refusal
    assert "not allowed before initialization" in refusal(plant.step, 0.1)
    assert "not allowed before initialization" in refusal(fmu.exitInitializationMode)
    assert "M[2] to 0: it must be positive" in refusal(plant.set, M=[2, 0, 1, 1, 1])
    assert "must not be negative" in refusal(plant.set, D=[-1, 1, 1, 1, 1])
    plant.start(stop_time=1.0)
    assert "load[3] to nan" in refusal(plant.set, load=[1, 1, np.nan, 1, 1])
    assert "calculates it" in refusal(plant.set, df=0)
    assert "value reference" in refusal(fmu.getFloat64 if plant.third else fmu.getReal, [4_000_000_000])
    assert refusal(fmu.getBoolean, [1])
    assert "not a state, an input" in refusal(plant.differentiate, "df", "P", np.ones(5))
    assert "not allowed after initialization" in refusal(fmu.enterInitializationMode)
    assert "only log category" in refusal(fmu.setDebugLogging, True, ["everything"])
    for step in (0.0, -0.1, np.nan, np.inf):
        assert "must be positive" in refusal(plant.step, step)
    assert "after the stop time 1 s" in refusal(plant.step, 1.5)
    assert "expected a step from 0 s, got one from 0.5 s" in refusal(fmu.doStep, 0.5, 0.1)
    if plant.third:
        assert "expected 5 values, got 4" in refusal(
            fmu.getFloat64, references(plant.description, "df")[0], 4
        )
    assert (plant.step(0.1).get(*OUTPUTS) == Driven(folder).start().step(0.1).get(*OUTPUTS)).all()
    fmu.terminate()
    assert "after termination" in refusal(plant.step, 0.1)


def test_each_kind_refuses_the_calls_of_the_other(folder):
    exchange, simulation = Driven(folder, model_exchange=True).start(), Driven(folder).start()
    prefix = "fmi3" if exchange.third else "fmi2"
    assert (
        simulation.fmu.dll[f"{prefix}SetTime"](ctypes.c_void_p(simulation.fmu.component), ctypes.c_double())
        == 3
    )
    assert simulation.log == [f"{prefix}SetTime: not allowed in co-simulation"]
    times = (ctypes.c_double(0), ctypes.c_double(1))
    assert (
        exchange.fmu.dll[f"{prefix}DoStep"](ctypes.c_void_p(exchange.fmu.component), *times, 0, *[None] * 4)
        == 3
    )
    assert exchange.log == [f"{prefix}DoStep: not allowed in model exchange"]
    exchange.fmu.enterContinuousTimeMode()
    write = exchange.fmu.setContinuousStates
    assert "expected 10 states, got 3" in exchange.refusal(write, (ctypes.c_double * 3)(), 3)
    assert "state 2 is not finite" in exchange.refusal(write, (ctypes.c_double * 10)(0, np.nan), 10)


def equations(values):
    """The calculated variables, from the grid's own equations."""
    disturbance = np.concatenate([values["load"], values["event"]])
    moving, power = GRID.online(disturbance) & ~GRID.stiff, GRID.power(values["theta_start"], disturbance)
    return {
        "theta": values["theta_start"],
        "df": values["df_start"],
        "P": power,
        "der(theta)": 2 * np.pi * values["df_start"] * moving,
        "der(df)": (values["P_set"] - values["D"] * values["df_start"] - power) / values["M"] * moving,
    }


def test_directional_derivatives_match_differences(folder):
    knowns = ("theta_start", "df_start", "P_set", "load", "event", "M", "D")
    running, starting = Driven(folder, model_exchange=True).start(load=0.1, event=EVENT), Driven(folder)
    starting.fmu.enterInitializationMode()
    starting.set(load=0.1, event=EVENT)
    values, random = {name: running.get(name) for name in knowns}, np.random.default_rng(0)
    for known in knowns:
        seed = random.normal(size=len(values[known]))
        above, below = (equations(values | {known: values[known] + side * seed}) for side in (1e-6, -1e-6))
        for unknown in above:
            expected = pytest.approx((above[unknown] - below[unknown]) / 2e-6, rel=1e-6, abs=1e-6)
            assert starting.differentiate(unknown, known, seed) == expected
            assert running.differentiate(unknown, known.removesuffix("_start"), seed) == expected
    assert running.get("der(df)") == pytest.approx(equations(values)["der(df)"], abs=1e-10)


def test_the_model_structure_names_every_dependence(folder):
    plant = Driven(folder, model_exchange=True).start()
    description, found = plant.description, 0
    unknowns = [*description.outputs, *description.derivatives]
    where = [unknown.variable.valueReference for unknown in unknowns]
    get, put = (
        (plant.fmu.getFloat64, plant.fmu.setFloat64)
        if plant.third
        else (plant.fmu.getReal, plant.fmu.setReal)
    )

    def read(reference, size=5):
        return np.array(get([reference], size) if plant.third else get([reference]))

    knowns = [v for v in description.modelVariables if v.causality == "input"]
    knowns += [unknown.variable.derivative for unknown in description.derivatives]
    for event in (0 * EVENT, EVENT):
        plant.set(event=event)
        for known in knowns:
            before = [read(reference) for reference in where]
            value = read(known.valueReference, known.shape[0] if plant.third else 1)
            put([known.valueReference], (value + 0.7).tolist())
            for unknown, reference, old in zip(unknowns, where, before, strict=True):
                if np.abs(read(reference) - old).max() > 1e-12:
                    assert known in unknown.dependencies, (unknown.variable.name, known.name)
                    found += 1
            put([known.valueReference], value.tolist())
    assert found > 20
    assert not any(k.name.startswith("P_set") for output in description.outputs for k in output.dependencies)
