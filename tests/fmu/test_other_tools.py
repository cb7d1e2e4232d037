"""The exported files under importers that share no code with fmpy."""

import zipfile

import casadi
import numpy as np
import pytest
from libcosim_runs import libcosim_df
from open_loop import textbook_df
from random_cases import random_case, textbook_machines, textbook_power

from hertzguard.fmu import export_plant
from hertzguard.models import build_grid, load_case
from hertzguard.models.start import initial_state


def random_study(seed):
    data = random_case(seed) | {"simulation": {"start": "random"}}
    case = load_case(data)
    return data, case, initial_state(case, build_grid(case))


@pytest.mark.parametrize("seed", [0, 1])
def test_libcosimpy_follows_the_textbook_equations(seed, tmp_path):
    data, case, (theta, df) = random_study(seed)
    first, second = np.eye(len(df))[:2]
    inputs = {0: {"P_set[1]": textbook_power(data, 0, 0)[0] + 0.1}, 40: {"load[2]": 0.3}}
    computed = libcosim_df(export_plant(case, tmp_path / "plant.fmu"), 0.01, 100, inputs)
    times = np.arange(1, 101) / 100
    expected = textbook_df(data, theta, df, times, 0.1 * first, lambda t: 0.3 * second * (t > 0.4), [0.4])
    assert np.abs(computed - expected).max() < 1e-6


def casadi_plant(case, folder):
    with zipfile.ZipFile(export_plant(case, folder / "plant.fmu")) as archive:
        archive.extractall(folder / "plant")
    return casadi.DaeBuilder("plant", str(folder / "plant"))


@pytest.mark.parametrize("seed", [0, 1])
def test_casadi_integrates_model_exchange_to_the_textbook_trajectory(seed, tmp_path):
    data, case, (theta, df) = random_study(seed)
    plant, n = casadi_plant(case, tmp_path), len(df)
    assert plant.x() == [f"{name}[{i + 1}]" for name in ("theta", "df") for i in range(n)]
    times, load = np.arange(1, 101) / 100, np.linspace(-0.2, 0.3, n)
    options = {"reltol": 1e-12, "abstol": 1e-12, "max_num_steps": 100_000}
    integrate = casadi.integrator("run", "cvodes", plant.create("dae"), 0, times, options)
    inputs = np.concatenate([textbook_power(data, 0, 0) + 0.1, load])
    run = integrate(x0=np.concatenate([theta, df]), u=inputs, p=plant.start(plant.p()))
    expected = textbook_df(data, theta, df, times, 0.1, lambda time: load)
    assert np.abs(run["xf"].full()[n:].T - expected).max() < 1e-6


def test_casadi_gets_the_textbook_jacobian_from_the_declared_structure(tmp_path):
    data, case, (theta, df) = random_study(1)
    plant, n = casadi_plant(case, tmp_path), len(df)
    jacobian = plant.create("slope", ["x", "u"], ["jac_ode_x"])(np.concatenate([theta, df]), np.zeros(2 * n))
    inertia, damping = textbook_machines(data)
    moved = [[textbook_power(data, theta + h * e, 0) for e in np.eye(n)] for h in (1e-5, -1e-5)]
    stiffness = np.subtract(*moved).T / 2e-5
    expected = np.block(
        [
            [np.zeros((n, n)), 2 * np.pi * np.eye(n)],
            [-stiffness / inertia[:, None], -np.diag(damping / inertia)],
        ]
    )
    assert jacobian.full() == pytest.approx(expected, abs=1e-6)
