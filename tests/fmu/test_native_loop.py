"""The native closed loop fills the rows that the Python loop fills."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from fmi_cases import EVENTS, limited_case

from hertzguard.controller import Controller
from hertzguard.cosim.engine.loop import run_loop
from hertzguard.cosim.engine.native import NativeStepper, runs_natively
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.engine.stepper import PythonStepper, Stopped
from hertzguard.cosim.plants.fmpy_plant import FmpyPlant
from hertzguard.cosim.simulation import run_setup, run_stepper
from hertzguard.models import InputError, change_case, load_case
from hertzguard.models.schedule import Schedule
from hertzguard.models.start import initial_state


class Rows(list):
    def see(self, first, rows, breakers):
        self.extend(rows.copy())
        return True


@pytest.mark.parametrize("barrier", ["none", "linear", "sine", "measured"])
@pytest.mark.parametrize("seed", [0, 1])
def test_every_row_matches_through_events_limits_and_a_hostile_load(barrier, seed):
    events = [event | {"at_s": event["at_s"] + 0.0003 * seed} for event in EVENTS]
    events += [
        {"kind": "hostile-load", "at_s": 0.03},
        {"kind": "load-ramp", "bus": 1, "pu": 0.1, "duration_s": 0.05},
    ]
    case, law = limited_case(seed, barrier, event=events)
    case = change_case(case, {"simulation": {"stop_s": 0.2004}})
    grid = replace(law.grid, inertia=law.grid.inertia * [1.2, 0.9, 1, 1.1, 1])
    start, schedule, native, python = initial_state(case, grid), Schedule(case, grid), Rows(), Rows()
    stepper = NativeStepper(grid, law, *start, schedule.hostility)
    assert run_loop(stepper, grid, case.simulation, schedule, native) is None
    with closing(FmpyPlant(grid, *start)) as plant:
        stepper = PythonStepper(Controller(law), plant, schedule.hostility)
        assert run_loop(stepper, grid, case.simulation, schedule, python) is None
    assert len(native) == 202
    np.testing.assert_allclose(native, python, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("barrier", "diverges"), [("linear", True), ("sine", False)])
def test_the_papers_hard_start_gets_the_same_verdict(barrier, diverges):
    start = {"initial_theta": [0, 1.2, 0.3, 1.5], "initial_df": [0.3, -0.2, 0.1, -0.4], "stop_s": 1}
    setup = prepare(
        change_case(load_case("four-bus"), {"safety": {"barrier": barrier, "eta": 10}, "simulation": start})
    )
    native, python = (
        run_stepper(setup, NativeStepper(setup.grid, setup.law, setup.theta, setup.df)),
        run_setup(setup),
    )
    assert native.diverged == python.diverged == diverges
    assert native.safe == python.safe != diverges
    np.testing.assert_allclose(native.trace.df, python.trace.df, rtol=0, atol=1e-8)


def test_a_failed_step_stops_the_run_with_its_cause():
    case, law = limited_case(1, "none")
    grid = replace(law.grid, inertia=np.full(5, 1e-13))
    stepper = NativeStepper(grid, law, *initial_state(case, grid))
    with pytest.raises(Stopped, match="too fast") as stopped:
        stepper.run(np.empty((1, len(stepper.signals.row))))
    assert stopped.value.rows == 1
    with pytest.raises(ValueError, match="shape"):
        stepper.run(np.empty((4, 3)))


def test_it_is_offered_only_where_it_is_equivalent():
    case, law = limited_case(1, "none")
    assert runs_natively(case, law)
    assert not runs_natively(change_case(case, {"plant": {"backend": "pyfmi"}}), law)
    case, law = limited_case(1, "none", communication={"delay_s": 0.01})
    assert not runs_natively(case, law)
    with pytest.raises(InputError, match=r"communication\.delay_s"):
        NativeStepper(law.grid, law, *initial_state(case, law.grid))
