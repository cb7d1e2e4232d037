"""A three-bus island with a diesel set, a battery and a solar plant, on 1 MVA."""

from hertzguard.models import load_case

NO_CONTROL = {"design": {"method": "none"}, "safety": {"barrier": "none", "band_hz": [-9.0, 9.0]}}
DIESEL = {
    "name": "diesel",
    "bus": 1,
    "kind": "generator",
    "rating_kva": 1000,
    "machine": {"model": "GENSAL", "H": 1.5, "S10": 0.1, "S12": 0.4},
    "governor": {"model": "DEGOV1", "TMAX": 0.9},
    "exciter": {"model": "ESAC1A"},
    "sensor_s": 0.02,
}
BATTERY = {
    "name": "battery",
    "bus": 2,
    "kind": "inverter",
    "rating_kva": 500,
    "droop_percent": 3,
    "filter_s": 0.05,
    "actuator_s": 0.02,
    "current_limit_percent": 120,
    "energy_kwh": 100,
    "converter": {"model": "REGFM_A1"},
    "p_kw": 100,
    "q_kvar": 50,
    "p_max_kw": 400,
}
SOLAR = {
    "name": "solar",
    "bus": 3,
    "kind": "injection",
    "rating_kva": 250,
    "p_kw": 200,
    "converter": {"model": "GFL"},
}
# As an inverter, the solar plant is a source and has columns of its own.
WATCHED_SOLAR = SOLAR | {"kind": "inverter", "controllable": False, "droop_percent": 5, "filter_s": 2.17}
WATCHED_SOLAR |= {"q_kvar": 0, "p_min_kw": 0, "p_max_kw": 200}


def island(changes=(), events=(), stop_s=2.0, sample_s=0.01, sources=(DIESEL, BATTERY, SOLAR)):
    data = {
        "network": {
            "base_mva": 1,
            "loads": {"impedance": 0.4, "current": 0.3, "power": 0.3},
            "load_damping": 1,
        },
        "source": list(sources),
        "line": [
            {"from": 1, "to": 2, "r_pu": 0.01, "x_pu": 0.03},
            {"from": 2, "to": 3, "r_pu": 0.02, "x_pu": 0.04},
        ],
        "load": [{"bus": 2, "p_kw": 500, "q_kvar": 150}, {"bus": 3, "p_kw": 300, "q_kvar": 100}],
        "simulation": {"stop_s": stop_s, "sample_s": sample_s},
        "event": list(events),
        **NO_CONTROL,
    }
    return load_case(data, changes)


def step(kw, at_s=0.2, bus=2, **keys):
    return {"kind": "load", "at_s": at_s, "bus": bus, "kw": kw, **keys}


def fault(duration_s, at_s=0.2, bus=3, x_pu=0.01):
    return {"kind": "fault", "at_s": at_s, "bus": bus, "duration_s": duration_s, "x_pu": x_pu}


def eventful(changes=(), **settings):
    """A load step that takes both sources to their limits and sheds load, and a fault that trips solar."""
    shedding = {"shedding": [{"below_hz": -1.0, "delay_s": 0.1, "percent": 30}]}
    return island(shedding | dict(changes), [step(750), fault(0.2, at_s=1.4)], **settings)
