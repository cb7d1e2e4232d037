"""Both ends of a case's guarantee: the largest load that is proved safe, and the least found that is not."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from hertzguard.controller.design.cache import cached_text, code_digest
from hertzguard.controller.proof.from_rest import Reach, RestProof
from hertzguard.controller.proof.through_events import Run, through_events
from hertzguard.fmu.cdata import fingerprint
from hertzguard.fmu.controller import controller_data
from hertzguard.fmu.detailed_plant import detail_equations
from hertzguard.fmu.plant import plant_data
from hertzguard.fmu.signals import Layout
from hertzguard.models.arrays import Matrix, Vector
from hertzguard.models.build import network_files
from hertzguard.models.errors import HertzguardError

from .attack.replay import Script
from .attack.search import Attack, attack, out_of_reach
from .engine.loop import run_loop
from .engine.quick import quick_stepper
from .engine.setup import Setup
from .judging.result import Result


@dataclass(frozen=True)
class Guarantee:
    """Each size is a bound on the load at each of `buses`, whatever its shape in time.

    `from_rest` holds for ever, on the network before the events and on the one after them. `with_events`
    holds on top of the events, for as long as the run lasts, and is None where there are none. Where there
    is no `attack`, `no_attack` says why.
    """

    buses: tuple[str, ...]
    from_rest: Reach
    with_events: Reach | None
    attack: Attack | None
    no_attack: str | None


def find_guarantee(setup: Setup, result: Result) -> Guarantee:
    """Prove and attack a case whose own run is `result`. The answer is cached on disk, as designs are."""
    if setup.case.plant.file is not None or result.failure:
        return _found(setup, result)
    data = json.loads(
        cached_text("guarantees", run_key(setup), lambda: json.dumps(asdict(_found(setup, result))))
    )
    found = data["attack"]
    if found:
        script = found["script"] | {"steps": tuple(map(tuple, found["script"]["steps"]))}
        found = Attack(**found | {"script": Script(**script)})
    on_top = data["with_events"] and Reach(**data["with_events"])
    return Guarantee(tuple(data["buses"]), Reach(**data["from_rest"]), on_top, found, data["no_attack"])


def run_key(setup: Setup) -> str:
    """Text that changes with the case, the files that it reads, its law, and Hertzguard's own code."""
    case, grid = setup.case, setup.plant_grid
    # The plant's data leaves out the buses that no event touches, and the equations of a user's device.
    read = [*network_files(case), *(Path(event.file) for event in case.event if event.kind == "load-profile")]
    files = [hashlib.sha256(file.read_bytes()).hexdigest() for file in read]
    equations = detail_equations(grid.detail) if grid.detail else ""
    law, plant = fingerprint(controller_data(setup.law)), fingerprint(plant_data(grid))
    sizes = [each.tolist() for each in (grid.inertia, grid.damping, grid.rating, *vars(grid.lags).values())]
    return f"{code_digest()} {case.model_dump_json()} {law} {plant} {sizes} {files} {equations}"


def _found(setup: Setup, result: Result) -> Guarantee:
    proof = RestProof(setup.case, setup.law, setup.plant_grid, setup.schedule)
    found, reason = None, out_of_reach(setup)
    if result.failure or result.plant_lost:
        reason = "the case's own run failed"
    if reason is None:
        try:
            found = attack(setup, proof)
            reason = None if found else "no load that was tried broke a limit"
        except HertzguardError as error:
            if setup.case.plant.file is None:
                raise
            reason = f"your FMU could not run it ({error})"
    on_top = with_events(setup, proof, result) if setup.case.event else None
    return Guarantee(setup.grid.load_buses.labels, proof.reach, on_top, found, reason)


class _Readings:
    """Keeps what the controller reads behind its sensors, which a trace leaves out."""

    def __init__(self, layout: Layout) -> None:
        self._places = layout.places["df_sensed"], layout.places["P_sensed"]
        self.parts: list[Matrix] = []

    def see(self, first: int, rows: Matrix, breakers: Vector) -> bool:
        self.parts.append(np.array([rows[:, place] for place in self._places]))
        return True


def _readings(setup: Setup) -> tuple[Matrix, Matrix]:
    with quick_stepper(setup) as stepper:
        seen = _Readings(stepper.signals.layout)
        run_loop(stepper, setup.grid, setup.case.simulation, setup.schedule, seen)
    df, power = np.concatenate(seen.parts, axis=1)
    return df, power


def with_events(setup: Setup, proof: RestProof, result: Result) -> Reach:
    """The guarantee on top of the events, whose own run is `result`."""
    if reason := proof.out_of_scope():
        return Reach(None, reason)
    if not result.safe:
        return Reach(None, "the events alone are not safe")
    if result.metrics.filter_active_s.any():
        return Reach(None, "the barrier acts in the events alone, and the proof needs it idle")
    if result.trace.every > 1:
        return Reach(None, "the proof needs every sample of the run; set simulation.record_every = 1")
    return through_events(proof, own_run(setup, result))


def own_run(setup: Setup, result: Result) -> Run:
    """A run that is not thinned, as the proof through the events needs it."""
    trace, barrier = result.trace, setup.law.barrier
    read = _readings(setup) if setup.grid.lags.sensor_s.any() else (trace.df, trace.power)
    # The exposure's drift is for frequencies at least this far apart.
    drift = setup.exposure.drift / max(-barrier.low_hz, barrier.high_hz)
    return Run(trace.theta, trace.df_low, trace.df_high, trace.power, trace.p_set, *read, drift)
