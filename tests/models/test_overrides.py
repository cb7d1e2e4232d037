import pickle
import shutil

import numpy as np
import pytest
from small_grids import INVERTER, SAMPLES, assert_same_grid, edited, imported

from hertzguard.models import InputError, build_grid, change_case, embed_network, load_case
from hertzguard.models.build import network_files

RAW, DYR = SAMPLES / "village.raw", SAMPLES / "village.dyr"


def with_sources(*sources):
    return imported(RAW, DYR, source=list(sources))


def test_a_generator_becomes_an_inverter_at_the_same_operating_point():
    before, grid = with_sources(), with_sources({"name": "bus3", "kind": "inverter", "droop_percent": 2})
    assert grid.kinds == ("generator", "inverter")
    assert (grid.damping[1], grid.inertia[1]) == pytest.approx((0.2 / (0.02 * 50), 0.1 * 0.2))
    np.testing.assert_allclose([grid.p_eq, grid.voltage], [before.p_eq, before.voltage])
    assert any("power filter of 0.1 s" in note and "bus3" in note for note in grid.assumptions)


def test_a_key_in_another_unit_replaces_the_files():
    grid = with_sources({"name": "bus3", "inertia": 0.7, "p_kw": 500, "p_max_pu": 0.06})
    assert (grid.inertia[1], grid.p_eq[1], grid.p_max[1]) == pytest.approx((0.7, 0.05, 0.06))


def test_an_added_battery_starts_idle_and_leaves_the_others_as_they_were():
    before, grid = with_sources(), with_sources({"name": "battery", "bus": 4, **INVERTER, "x_pu": 1.0})
    assert grid.names == ("bus1", "bus3", "battery")
    np.testing.assert_allclose(grid.p_eq, [*before.p_eq, 0], atol=1e-9)
    np.testing.assert_allclose(grid.voltage[:2], before.voltage)


def test_a_source_that_only_injects_keeps_its_power():
    grid = with_sources({"name": "bus3", "kind": "injection"})
    assert grid.names == ("bus1",)
    assert grid.p_eq[0] == pytest.approx(with_sources().p_eq[0])


def test_another_source_can_balance_the_power_flow():
    assert with_sources({"name": "bus1", "p_kw": 1200}, {"name": "bus3", "slack": True}).p_eq[
        0
    ] == pytest.approx(0.12)


def test_limits_of_the_file_are_widened_to_the_operating_point_and_listed(tmp_path):
    grid = imported(edited(tmp_path, "village.raw", ("100,1.5,0", "100,0.8,0")), DYR)
    assert grid.p_max[1] == grid.p_eq[1] == pytest.approx(0.09)
    assert any("widened" in note and "bus3" in note for note in grid.assumptions)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"name": "bus 3", "h_s": 2}, 'did you mean "bus3"'),
        ({"name": "bus3", "filter_s": 0.2}, 'has filter_s, which kind "generator" does not take'),
        ({"name": "bus3", "p_max_kw": 800}, "the operating point needs 900 kW"),
        ({"name": "bus1", "p_kw": 800}, "set slack = true on another source"),
        ({"name": "bus1", "in_service": False}, "none balances the power flow"),
    ],
)
def test_a_change_that_cannot_hold_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        with_sources(source)


def test_an_embedded_network_builds_without_its_files(tmp_path):
    files = [tmp_path / shutil.copy(file, tmp_path) for file in (RAW, DYR)]
    case = load_case({"network": {"file": files[0], "dynamics": files[1]}})
    assert network_files(case) == files
    shipped = pickle.dumps(embed_network(case))
    for file in files:
        file.unlink()
    grid = build_grid(change_case(pickle.loads(shipped), {"simulation.seed": 3}))
    assert_same_grid(grid, with_sources(), 0)
    assert grid.assumptions == with_sources().assumptions
