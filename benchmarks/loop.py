"""The stepping loop beside its alternatives. Run it alone, or through benchmarks/all.py."""

import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import closing
from ctypes import POINTER, c_double
from pathlib import Path

import numpy as np
import osqp
from fmpy import read_model_description
from fmpy.fmi2 import FMU2Slave, fmi2ValueReference
from scipy import sparse

from hertzguard.controller import Controller
from hertzguard.controller.law import safe_interval
from hertzguard.cosim.engine.setup import prepare
from hertzguard.cosim.engine.stepper import PythonStepper
from hertzguard.cosim.plants.fmpy_plant import FmpyPlant
from hertzguard.cosim.simulation import run_setup
from hertzguard.fmu.build import unpacked_plant
from hertzguard.models import load_case
from hertzguard.models.new_case import write_case

ROUNDS = 7


def quickest(*works, rounds=ROUNDS):
    """The least time of each work, taken in turns so that all see the same machine."""
    times = np.zeros((rounds, len(works)))
    for row in times:
        for index, work in enumerate(works):
            begin = time.perf_counter()
            work()
            row[index] = time.perf_counter() - begin
    return times.min(axis=0)


def plain_fmu(setup):
    """The plant FMU under fmpy's own class, and the value references of its inputs and outputs."""
    folder = unpacked_plant(setup.grid)
    description = read_model_description(folder)
    known = {variable.name: variable.valueReference for variable in description.modelVariables}

    def references(*kinds):
        return [known[f"{kind}[{i + 1}]"] for kind in kinds for i in range(setup.grid.size)]

    def start():
        fmu.reset()
        fmu.setupExperiment(startTime=0.0)
        fmu.setReal(references("theta_start", "df_start"), [*setup.theta, *setup.df])
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()

    identifier = description.coSimulation.modelIdentifier
    fmu = FMU2Slave(guid=description.guid, unzipDirectory=str(folder), modelIdentifier=identifier)
    fmu.instantiate()
    return fmu, start, references("P_set"), references("theta", "df", "P")


def four_bus_step():
    setup = prepare(load_case("four-bus"))
    law, steps, period = setup.law, setup.case.simulation.steps, setup.law.sample_s
    fmu, start, inputs, outputs = plain_fmu(setup)
    solver, identity = osqp.OSQP(), sparse.identity(4, format="csc")
    solver.setup(P=identity, q=np.zeros(4), A=identity, l=-np.ones(4), u=np.ones(4), verbose=False)

    def lists_and_osqp():
        start()
        for k in range(steps):
            y = np.array(fmu.getReal(outputs))
            lower, upper = safe_interval(law.barrier, y[4:8], y[8:])
            solver.update(q=law.gain @ y[:8], l=lower, u=upper)
            fmu.setReal(inputs, solver.solve(raise_error=True).x.tolist())
            fmu.doStep(k * period, period)

    def bare_calls():
        start()
        u, y, component = np.zeros(4), np.zeros(12), fmu.component
        write = ((fmi2ValueReference * 4)(*inputs), 4, u.ctypes.data_as(POINTER(c_double)))
        read = ((fmi2ValueReference * 12)(*outputs), 12, y.ctypes.data_as(POINTER(c_double)))
        for k in range(steps):
            fmu.fmi2SetReal(component, *write)
            fmu.fmi2DoStep(component, k * period, period, True)
            fmu.fmi2GetReal(component, *read)

    ours, plain, bare = quickest(lambda: run_setup(setup), lists_and_osqp, bare_calls) / steps * 1e6
    fmu.freeInstance()
    work = "A four-bus step with the Python controller"
    return [
        (
            f"{work}, against fmpy's list methods and one OSQP solve",
            f"{ours:.2f} µs against {plain:.1f} µs: {plain / ours:.1f} times faster",
            "5 times faster",
            plain / ours >= 5,
        ),
        (
            f"{work}, against fmpy's bare raw calls",
            f"{ours:.2f} µs against {bare:.2f} µs: {ours / bare:.1f} times",
            "at most 4 times",
            ours / bare <= 4,
        ),
    ]


def wecc_against_andes(seconds=2.0):
    import andes

    raw, dyr = (andes.get_case(f"wecc/{name}") for name in ("wecc.raw", "wecc_gencls.dyr"))
    with tempfile.TemporaryDirectory() as folder:
        write_case(raw, Path(folder, "wecc.toml"), [f"network.dynamics={json.dumps(dyr)}"])
        start = {"start": "random", "angle_spread_rad": 0.05, "stop_s": seconds, "sample_s": 0.001}
        # A new case gets lags, which ANDES's machines here do not have.
        setup = prepare(
            load_case(Path(folder, "wecc.toml"), {"simulation": start, "network.detail": "swing"})
        )
    ours = quickest(lambda: run_setup(setup))[0]

    andes.config_logger(stream_level=50)
    system = andes.load(raw, addfile=dyr, no_output=True, default_config=True)
    system.PFlow.run()
    settings, machines = system.TDS.config, system.GENCLS
    settings.tf, settings.tstep, settings.no_tqdm, settings.criteria = seconds, 0.001, 1, 0
    system.TDS.init()
    rest, angle = machines.tm0.v.copy(), machines.delta.v.copy()
    system.dae.x[machines.omega.a] += setup.df / 60
    block = Controller(setup.law)

    def control(t, system):
        power = setup.grid.p_eq + machines.te.v - rest
        p_set = block.step(machines.delta.v - angle, 60 * (machines.omega.v - 1), power)
        machines.tm0.v[:] = rest + p_set - setup.grid.p_eq

    system.TDS.callpert = control
    theirs = quickest(system.TDS.run, rounds=1)[0]
    if system.dae.t < seconds:
        raise RuntimeError("ANDES stopped early")
    each = 1e3 / seconds
    return [
        (
            "WECC 179 at 1 ms with a Python controller, against ANDES with `callpert`",
            f"{ours * each:.1f} µs against {theirs * each:.0f} µs a step: {theirs / ours:.0f} times faster",
            "50 times faster",
            theirs / ours >= 50,
        )
    ]


def ring(size):
    """Inverters on a ring with a chord at every tenth, under droop and the measured barrier."""
    inverter = {"kind": "inverter", "droop_hz_per_pu": 2.43, "filter_s": 0.5}
    pairs = [(i, (i + 1) % size) for i in range(size)] + [(i, (i + 7) % size) for i in range(0, size, 10)]
    return {
        "source": [{"name": f"s{i}", "bus": i, **inverter} for i in range(size)],
        "line": [{"from": a, "to": b, "r_pu": 0.01, "x_pu": 0.05} for a, b in pairs],
        "design": {"method": "none"},
        "simulation": {"start": "random", "angle_spread_rad": 0.1, "stop_s": 1, "record_every": 100},
    }


def sparse_scaling():
    def memory(size):
        """Python's peak from the case to the first steps, and the FMU's binary."""
        tracemalloc.start()
        setup = prepare(load_case(ring(size)))
        with closing(FmpyPlant(setup.grid, setup.theta, setup.df)) as plant:
            PythonStepper(Controller(setup.law), plant, None).run(np.empty((10, len(plant.signals.row))))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return (peak + sum(f.stat().st_size for f in unpacked_plant(setup.grid).glob("binaries/*/*"))) / 1e6

    small, large = (prepare(load_case(ring(size))) for size in (300, 3000))
    quick, slow = quickest(lambda: run_setup(small), lambda: run_setup(large)) * 1e3
    little, much = memory(300), memory(3000)
    return [
        (
            "A step on a sparse grid of 3,000 sources, against 300",
            f"{slow:.0f} µs against {quick:.0f} µs: {slow / quick:.1f} times; "
            f"{much:.1f} MB against {little:.1f} MB: {much / little:.1f} times",
            "at most 15 times the time and the memory",
            max(slow / quick, much / little) <= 15,
        )
    ]


def one_hour():
    # A process of its own reports its own peak, whatever else this one has started.
    code = (
        "import resource, sys; from hertzguard.cosim.cli import main; assert main(sys.argv[1:]) == 0; "
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as folder:
        begin = time.perf_counter()
        command = [sys.executable, "-c", code, "run", "--out", folder, "--set", "simulation.stop_s=3600"]
        peak = int(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1])
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    return [
        (
            "One simulated hour of four-bus at 1 ms, from case to report",
            f"{gigabytes:.2f} GB, in {time.perf_counter() - begin:.0f} s for the study's six runs",
            "under 1 GB",
            gigabytes < 1,
        )
    ]


def measure():
    return [*four_bus_step(), *wecc_against_andes(), *sparse_scaling(), *one_hour()]


if __name__ == "__main__":
    for row in measure():
        print(*row, sep=" | ")
