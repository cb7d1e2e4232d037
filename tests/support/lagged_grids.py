"""Grids with lags, and their equations as the manual gives them, integrated by SciPy."""

import numpy as np
from scipy.integrate import solve_ivp

from hertzguard.controller import Controller
from hertzguard.models import load_case

FEEDER_LAGS = {"source.diesel.governor_s": 0.5, "source.diesel.sensor_s": 0.02} | {
    f"source.battery{bus}.{key}": 0.02 for bus in (14, 24, 30) for key in ("actuator_s", "sensor_s")
}


def lagged_feeder(changes=()):
    """The feeder with a 0.5 s governor, and 20 ms actuators and sensors."""
    return load_case("feeder", FEEDER_LAGS | dict(changes))


def scipy_run(law, disturbance_at, stop_s, looks=1, grid=None):
    """Rows of df, P and P_set under a law, from rest. The disturbance is read `looks` times a period."""
    grid, period, block = grid or law.grid, law.sample_s, Controller(law)
    lags, n = grid.lags, grid.size
    lagged, sensed = lags.power_s > 0, lags.sensor_s > 0

    def rates(_, state, p_set, moving, power_at):
        theta, df, turbine, df_read, power_read = state.reshape(5, n)
        power = power_at(theta)
        valve = np.where(lags.droop > 0, np.clip(p_set - lags.droop * df, grid.p_min, grid.p_max), p_set)
        excess = np.where(lagged, turbine, p_set) - (grid.damping - lags.droop) * df - power
        follow, sense = (np.where(seconds > 0, seconds, np.inf) for seconds in (lags.power_s, lags.sensor_s))
        swing = [2 * np.pi * df * moving, excess / grid.inertia * moving]
        return np.concatenate(
            [*swing, (valve - turbine) / follow, (df - df_read) / sense, (power - power_read) / sense]
        )

    def flow(disturbance):
        Y = grid.admittance(disturbance).toarray()
        load = grid.voltage**2 * disturbance[:n] * grid.online(disturbance)

        def power_at(theta):
            phasor = grid.voltage * np.exp(1j * (theta + grid.angle))
            return (phasor * (Y @ phasor).conj()).real + load

        return grid.moving(disturbance), power_at

    state, power, rows, flows = (
        np.concatenate([np.zeros(2 * n), grid.p_eq, np.zeros(n), grid.p_eq]),
        grid.p_eq,
        [],
        {},
    )
    for sample in range(round(stop_s / period)):
        theta, df, _, df_read, power_read = state.reshape(5, n)
        p_set = block.step(theta, np.where(sensed, df_read, df), np.where(sensed, power_read, power))
        for look in range(looks):
            disturbance = disturbance_at((sample + (look + 0.5) / looks) * period)
            key = disturbance.tobytes()
            moving, power_at = flows[key] = flows.get(key) or flow(disturbance)
            arguments, span = (p_set, moving, power_at), period / looks
            state = solve_ivp(
                rates, (0, span), state, args=arguments, rtol=1e-8, atol=1e-10, first_step=span
            ).y[:, -1]
            power = power_at(state[:n])
            rows.append((state[n : 2 * n], power, p_set))
    return np.array(rows).transpose(1, 0, 2)


def lagged_ring(size):
    """Inverters with lags and limits on a ring with chords, under droop and the barrier."""
    inverter = {"kind": "inverter", "droop_hz_per_pu": 1, "filter_s": 0.1, "x_pu": 0.15, "load_pu": 0.3}
    hardware = {"actuator_s": 0.02, "sensor_s": 0.02, "p_min_pu": -1, "p_max_pu": 1}
    ends = [(i, (i + step) % size) for i in range(size) for step in (1, 7) if step == 1 or i % 3 == 0]
    return load_case(
        {
            "source": [{"name": f"s{i}", "bus": i, **inverter, **hardware} for i in range(size)],
            "line": [{"from": i, "to": j, "r_pu": 0.02, "x_pu": 0.1} for i, j in ends],
            "design": {"method": "none"},
        }
    )
