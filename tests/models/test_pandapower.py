import json
import pickle

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from small_grids import assert_same_grid, imported

from hertzguard.models import InputError, build_grid, case_from_pandapower, change_case

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def cigre():
    return networks.create_cigre_network_mv(with_der="all")


def every_element():
    """Three windings, bus couplers, open switches, an impedance, a shunt, a ward, a motor and a ZIP load."""
    net = networks.example_multivoltage()
    net.xward["in_service"] = False
    net.line.loc[net.line.index[-1], "in_service"] = False
    bus = net.load.bus.iloc[6]
    spare = pp.create_bus(net, net.bus.vn_kv[bus])
    pp.create_switch(net, bus, spare, "b", z_ohm=0.5)
    pp.create_load(net, spare, 0.3, 0.1, const_z_p_percent=30, const_i_p_percent=20, const_i_q_percent=50)
    pp.create_ward(net, bus, 0.1, 0.05, 0.02, 0.01)
    pp.create_motor(net, bus, 0.1, 0.9, efficiency_percent=90, loading_percent=80)
    pp.create_storage(net, bus, 0.2, 1.0, q_mvar=0.05, scaling=0.5)
    net.trafo3w["tap_pos"] = 2
    return net


def phasors(net, buses):
    return net.res_bus.vm_pu[buses].to_numpy() * np.exp(
        1j * np.radians(net.res_bus.va_degree[buses].to_numpy())
    )


@pytest.mark.slow
@pytest.mark.parametrize("make", [cigre, every_element])
def test_the_operating_point_is_pandapowers_from_a_live_network_and_from_json(tmp_path, make):
    net = make()
    pp.to_json(net, tmp_path / "net.json")
    case = case_from_pandapower(net)
    assert_same_grid(imported(tmp_path / "net.json"), build_grid(case), 1e-7)
    # An idle source with no impedance shows the voltage of its bus.
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    buses = [bus for bus in net.load.bus.unique()[::2].tolist() if np.isfinite(net.res_bus.vm_pu[bus])]
    buses = [bus for bus in buses if bus not in net.ext_grid.bus.to_numpy()]
    meters = [
        {"name": f"at {bus}", "bus": bus, "kind": "generator", "inertia": 1, "damping": 1} for bus in buses
    ]
    grid = build_grid(change_case(case, {"source": meters}))
    ours = (grid.voltage * np.exp(1j * grid.angle))[-len(buses) :]
    np.testing.assert_allclose(ours, phasors(net, buses), atol=1e-7)
    assert grid.p_eq[0] * grid.base_mva == pytest.approx(net.res_ext_grid.p_mw.iloc[0], abs=1e-6)


def test_the_case_says_which_units_form_the_grid_and_survives_pickling():
    case = case_from_pandapower(cigre(), {"source.PV 3.kind": "inverter"})
    case = change_case(pickle.loads(pickle.dumps(case)), {"source.Battery 1.kind": "injection"})
    grid = build_grid(case)
    assert dict(zip(grid.names, grid.kinds, strict=True)) == {
        "bus0": "grid",
        "Battery 2": "inverter",
        "PV 3": "inverter",
    }
    np.testing.assert_allclose(grid.p_eq[1:], [-0.2, 0.02], atol=1e-9)
    assert (grid.nominal_hz, grid.p_min[1], grid.p_max[1]) == (50, pytest.approx(-0.2), 0.2)


def test_reclosing_an_open_switch_gives_the_network_with_it_closed():
    net = cigre()
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 100.0
    net.sgen["in_service"] = False
    grid = build_grid(case_from_pandapower(net, {"event": [{"kind": "reclose-line", "from": 14, "to": 8}]}))
    net.switch.loc[net.switch.name == "S1", "closed"] = True
    closed = build_grid(case_from_pandapower(net))
    assert grid.switches[0].start == 1
    assert abs(grid.admittance(np.zeros(4)) - closed.admittance()).max() < 1e-9


def test_an_element_that_is_not_modelled_is_refused_by_name(tmp_path):
    net = networks.example_simple()
    pp.create_dcline(net, 1, 5, 1, 0, 0, 1, 1)
    pp.to_json(net, tmp_path / "net.json")
    for read in (lambda: case_from_pandapower(net), lambda: imported(tmp_path / "net.json")):
        with pytest.raises(InputError, match="dcline 0 is an element that is not modelled"):
            read()


def test_no_object_that_a_json_file_names_is_made(tmp_path):
    content = json.loads(pp.to_json(networks.example_simple()))
    marker = tmp_path / "made"
    content["_object"]["name"] = {"_module": "os", "_class": "mkdir", "_object": str(marker)}
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert imported(tmp_path / "net.json").size == 2
    assert not marker.exists()


@pytest.mark.parametrize("text", ["", "[]", '{"_class": "pandapowerNet", "_object": {}}'])
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match="to_json"):
        imported(tmp_path / "net.json")
