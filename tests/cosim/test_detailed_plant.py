"""What the plant with real hardware does in a run: lags, limits, relays and collapse."""

import json

import numpy as np
import pandas as pd
import pytest
from island import BATTERY, DIESEL, NO_CONTROL, SOLAR, WATCHED_SOLAR, eventful, fault, island, step
from scipy import signal

from hertzguard.cosim import simulate
from hertzguard.cosim.cli import main
from hertzguard.models import load_case

ALONE = {"name": "one", "bus": 1, "rating_kva": 1000, "droop_percent": 5, "x_percent": 10}
GENERATOR, INVERTER = ALONE | {"kind": "generator", "h_s": 2}, ALONE | {"kind": "inverter", "filter_s": 0.1}


def alone(source, events, stop_s=3.0, sample_s=0.01, network=None, **sections):
    """One source and 500 kW of constant power, with no losses."""
    data = {
        "network": {"base_mva": 1, "loads": "power"} | (network or {}),
        "source": [source],
        "event": events,
    }
    data |= {"load": [{"bus": 1, "p_kw": 500}], "simulation": {"stop_s": stop_s, "sample_s": sample_s}}
    return load_case(data | NO_CONTROL | sections)


def more(kw, at_s=0.0):
    return step(kw, at_s, bus=1, model="power")


def test_a_governors_lag_gives_the_textbook_step_response():
    frame = simulate(alone(GENERATOR | {"governor_s": 0.5}, [more(200)])).frame
    # 2H s ω = −ω / (R (1 + s T)) − ΔP
    _, speed = signal.step(([-0.2 * 0.5, -0.2], [4 * 0.5, 4, 20]), T=frame.time.to_numpy())
    assert np.abs(frame["df[one]"] - 60 * speed).max() < 1e-6


def test_the_set_point_passes_the_actuator_and_the_controller_reads_the_sensor():
    read = []

    def control(time, theta, df, power):
        read.append(df[0])
        return np.array([0.6])

    frame = simulate(
        alone(INVERTER | {"actuator_s": 0.03, "sensor_s": 0.07}, [], 1.0), controller=control
    ).frame
    lags = np.polymul([0.03, 1], [0.1, 1])
    for found, below in ((frame["df[one]"], lags), (read, np.polymul(lags, [0.07, 1]))):
        expected = signal.step(([0.1 * 3], below), T=frame.time.to_numpy())[1]
        assert np.abs(found - expected[: len(found)]).max() < 1e-6


def test_a_governor_stops_at_the_sources_limit():
    frame = simulate(alone(GENERATOR | {"governor_s": 0.2, "p_max_kw": 600}, [more(150)], 5.0)).frame
    assert np.diff(frame["df[one]"])[-1] / 0.01 == pytest.approx(-0.05 * 60 / 4, rel=1e-5)


def test_loads_follow_the_voltage_and_the_frequency_by_their_shares():
    network = {"loads": {"impedance": 0.5, "current": 0.3, "power": 0.2}, "load_damping": 2}
    last = simulate(alone(GENERATOR | {"x_percent": 40}, [more(300)], 8.0, network=network)).frame.iloc[-1]
    v, speed = last["V[one]"], last["df[one]"] / 60
    assert v < 0.98
    assert last["P[one]"] == pytest.approx(
        0.5 * (0.5 * v**2 + 0.3 * v + 0.2) * (1 + 2 * speed) + 0.3, rel=1e-6
    )


@pytest.mark.parametrize("sample_s", [0.001, 0.07, 0.5])
def test_a_stage_sheds_at_its_own_time_whatever_the_sampling(sample_s):
    stages = [
        {"below_hz": -0.6, "delay_s": 0.15, "percent": 20},
        {"below_hz": -2.0, "delay_s": 0, "percent": 50},
    ]
    result = simulate(alone(GENERATOR, [more(300)], 3.5, sample_s, shedding=stages))
    (shed,) = result.relays
    # df = −0.9 (1 − exp(−5 t)). The relay's own meter, two lags, is a little late.
    assert 0 < shed.time_s - (np.log(3) / 5 + 0.15) < 0.11
    fine = simulate(alone(GENERATOR, [more(300)], 1.0, 0.002, shedding=stages))
    assert shed.time_s == pytest.approx(fine.relays[0].time_s, abs=1e-4)
    assert result.frame["P[one]"].iloc[-1] == pytest.approx(0.7)


def test_a_dip_shorter_than_the_delay_sheds_nothing():
    stages = [{"below_hz": -0.6, "delay_s": 0.4, "percent": 20}]
    result = simulate(alone(GENERATOR, [more(300), more(-300, 0.5)], shedding=stages))
    assert result.peak_df_hz > 0.8
    assert result.relays == ()


def test_the_current_limits_hold_in_a_fault_and_the_island_recovers():
    sources = [DIESEL, BATTERY, WATCHED_SOLAR]
    frame = simulate(island(events=[fault(0.1)], stop_s=6.0, sample_s=0.002, sources=sources)).frame
    assert frame["I[battery]"].max() == pytest.approx(1.2 * 0.5, rel=1e-9)
    assert frame["I[solar]"].max() == pytest.approx(1.1 * 0.25, rel=0.01)
    assert frame["V[solar]"].min() < 0.1
    assert frame["V[solar]"].iloc[-1] == pytest.approx(frame["V[solar]"].iloc[0], abs=0.01)
    unlimited = {key: value for key, value in BATTERY.items() if key != "current_limit_percent"}
    assert (
        simulate(island(events=[fault(0.1)], sources=[DIESEL, unlimited, SOLAR])).frame["I[battery]"].max()
        > 1.5
    )


def test_overload_control_brings_a_battery_back_to_its_limit():
    frame = simulate(island({"source.battery.p_max_kw": 150}, [step(250)], stop_s=10.0)).frame
    assert frame["P[battery]"].max() > 0.2
    assert frame["P[battery]"].iloc[-1] == pytest.approx(0.15, abs=1e-4)


def test_a_battery_runs_out_when_its_energy_is_used():
    result = simulate(island({"source.battery.energy_kwh": 0.1, "source.battery.charge_percent": 25}))
    (empty,) = result.relays
    assert empty.time_s == pytest.approx(0.025 * 3600 / 100, abs=1e-4)
    assert "empty" in empty.text
    assert result.frame["P[battery]"].iloc[-1] == 0
    assert result.frame["df[diesel]"].iloc[-1] < -0.1


def test_a_follower_takes_a_set_point_and_is_part_of_the_design():
    follower = BATTERY | {"converter": {"model": "GFL", "dbUF": 0, "dbOF": 0}, "p_min_kw": -400}
    case = island(sources=[DIESEL, follower, SOLAR], stop_s=15.0)
    start = simulate(case).frame.iloc[0]
    wanted = np.array([start["P_set[diesel]"], 0.2])
    last = simulate(case, controller=lambda *_: wanted).frame.iloc[-1]
    assert last["P[battery]"] == pytest.approx(0.2 - last["df[battery]"] * 0.5 / (0.03 * 60), abs=1e-4)
    assert last["df[battery]"] > 0.05
    designed = island({"design": {"points": 2}}, [step(100)], 4.0, 0.001, [DIESEL, follower, SOLAR])
    droop = simulate(island((), [step(100)], 4.0, 0.001, [DIESEL, follower, SOLAR]))
    assert abs(simulate(designed).trace.df[-1]).max() < abs(droop.trace.df[-1]).max() / 2


@pytest.mark.slow
def test_a_collapse_keeps_its_rows_and_is_not_safe(tmp_path):
    case = alone(GENERATOR | {"x_percent": 50}, [more(1500, 0.5)], 1.0)
    result = simulate(case)
    assert result.collapse.time_s == pytest.approx(0.5, abs=0.011)
    assert (result.safe, result.guaranteed) == (False, False)
    assert len(result.frame) >= 50
    changes = ["--set", 'event=[{kind="load", at_s=0.3, bus=18, kw=9000, model="power"}]']
    changes += ["--set", "simulation.stop_s=0.5", "--set", "design.method=none", "--require-safe"]
    assert main(["run", "microgrid", "--out", str(tmp_path), *changes]) != 0
    assert json.loads((tmp_path / "summary.json").read_text())["safe"] is False
    assert "collapse" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_fmpy_and_the_native_loop_agree_through_limits_and_relays():
    held = lambda *_: start  # noqa: E731
    native = simulate(eventful())
    start = native.frame.filter(regex=r"^P_set\[").iloc[0].to_numpy()
    stepped = simulate(eventful(), controller=held)
    assert len(native.relays) == 3
    assert stepped.relays == native.relays
    columns = native.frame.filter(regex=r"^(df|V|P|I)\[").columns
    assert np.abs(stepped.frame[columns] - native.frame[columns]).to_numpy().max() < 1e-9


@pytest.mark.slow
def test_validate_tabulates_the_whole_plants_modes(tmp_path):
    (tmp_path / "case.toml").write_text(
        """network = {base_mva = 1, loads = "power"}
load = [{bus = 1, p_kw = 500}]
simulation = {stop_s = 1, sample_s = 0.01}
design = {method = "none"}
safety = {barrier = "none"}
[[source]]
name = "set"
bus = 1
kind = "generator"
rating_kva = 1000
droop_percent = 5
x_percent = 10
h_s = 2
governor_s = 0.5
"""
    )
    assert main(["validate", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]) == 0
    modes = pd.read_csv(tmp_path / "out" / "plant-modes.csv")
    assert modes.frequency_hz.max() == pytest.approx(np.roots([2, 4, 20]).imag.max() / (2 * np.pi))
    assert "governor" in modes.to_string()
