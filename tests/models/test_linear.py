import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_cases import random_case, textbook_machines, textbook_power

from hertzguard.models import build_grid, linearise, load_case


def test_the_four_bus_modes_are_the_papers():
    modes = np.linalg.eigvals(linearise(build_grid(load_case("four-bus"))).A)
    expected = [0, -2, *(-1 + sign * 1j * w for w in (42.224, 72.310, 96.383) for sign in (1, -1))]
    assert np.sort_complex(modes.round(3)) == pytest.approx(np.sort_complex(expected), abs=1e-9)


@given(st.integers(0, 10_000))
def test_the_flow_and_its_tangent_are_the_textbooks(seed):
    data, random = random_case(seed), np.random.default_rng(seed)
    grid = build_grid(load_case(data))
    n, (M, D), model = grid.size, textbook_machines(data), linearise(grid)
    theta, df, u, load = random.normal(size=(4, n))
    assert grid.power(theta, load) == pytest.approx(textbook_power(data, theta, load), abs=1e-10)
    change = textbook_power(data, 1e-6 * theta, 1e-6 * load) - textbook_power(
        data, -1e-6 * theta, -1e-6 * load
    )
    rate = model.A @ np.r_[theta, df] + model.B2 @ u - model.B1 @ load
    assert rate == pytest.approx(np.r_[2 * np.pi * df, (u - D * df - change / 2e-6) / M], abs=1e-6)


def test_the_small_angle_model_ignores_the_operating_angles():
    flat = linearise(build_grid(load_case("four-bus"))).A
    bent = build_grid(load_case("four-bus", {"source.2.angle_rad": 0.5}))
    assert np.abs(linearise(bent, "small-angle").A - flat).max() < 1e-9
    assert linearise(bent, "tangent").A[5, 0] == pytest.approx(flat[5, 0] * np.cos(0.5))


def test_a_lost_source_leaves_its_two_lines_in_series():
    grid = build_grid(load_case("four-bus", {"event": [{"kind": "trip-source", "source": "inverter3"}]}))
    power = grid.power(np.array([0, 0, 9, 0.3]), np.array([0, 0, 0, 0, 1.0]))
    flow = 0.0087 / (0.0025**2 + 0.0087**2) / 2 * np.sin(0.3)
    assert power == pytest.approx([-flow, 0, 0, flow], abs=1e-9)
