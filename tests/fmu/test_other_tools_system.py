"""The SSP under libcosimpy, whose master hands each set-point to the plant one of its steps late."""

import numpy as np
import pytest
from libcosim_runs import libcosim_df
from random_cases import random_case

from hertzguard.controller.law import safe_interval
from hertzguard.cosim import simulate
from hertzguard.cosim.engine.setup import prepare
from hertzguard.fmu.export import export_system
from hertzguard.models import change_case, load_case

SAMPLE_S, SAMPLES = 0.001, 300
EVENTS = [
    {"kind": "load", "bus": 2, "pu": 0.3, "at_s": 0.1},
    {"kind": "trip-line", "from": 1, "to": 3, "at_s": 0.2},
]


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """A case whose barrier acts, its law, and its SSP."""
    data = random_case(1, 3)
    data["line"] = [{"from": a, "to": b, "r_pu": 0.01, "x_pu": 0.1} for a, b in ((1, 2), (2, 3), (1, 3))]
    start = {"stop_s": SAMPLES * SAMPLE_S, "sample_s": SAMPLE_S, "start": "random"}
    case = load_case(data | {"simulation": start, "event": EVENTS})
    law = prepare(case).law
    assert simulate(case).metrics.filter_active_s.max() > 0.01
    return case, law, export_system(case, law, tmp_path_factory.mktemp("system") / "system.ssp")


def late_controller(law, steps_in_sample):
    """The law, sampled every so many steps. Each set-point but the first arrives one step late."""
    set_points = []

    def control(time, theta, df, power):
        if len(set_points) % steps_in_sample:
            set_points.append(set_points[-1])
        else:
            wanted = law.grid.p_eq - law.gain @ np.concatenate([theta, df])
            set_points.append(np.clip(wanted, *safe_interval(law.barrier, df, power)))
        return set_points[max(len(set_points) - 2, 0)]

    return control


@pytest.mark.parametrize("steps_in_sample", [1, 4])
def test_the_ssp_matches_a_run_with_the_masters_delay(system, steps_in_sample):
    case, law, path = system
    step_s = SAMPLE_S / steps_in_sample
    bare = change_case(case, {"safety.barrier": "none", "simulation.sample_s": step_s})
    expected = simulate(bare, controller=late_controller(law, steps_in_sample)).trace.df[1:]
    error = np.abs(libcosim_df(path, step_s, SAMPLES * steps_in_sample) - expected).max()
    assert error < 1e-9


def test_the_ssp_is_half_as_far_from_the_plain_run_at_half_the_step(system):
    case, _, path = system
    expected = simulate(case).trace.df[1:]
    coarse, fine = (libcosim_df(path, SAMPLE_S / m, SAMPLES * m)[m - 1 :: m] - expected for m in (10, 20))
    assert np.abs(coarse).max() / np.abs(fine).max() == pytest.approx(2, rel=0.02)
