"""An attack as an ordinary case, which `hertzguard run` replays under the very same controller."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from hertzguard.models.devices.library import LOADED_FILES
from hertzguard.models.schema.case import Case
from hertzguard.models.schema.events import Event, LoadStep
from hertzguard.models.toml_text import inline

from ..engine.setup import Setup

REPLAY_FILE = "attack.toml"


@dataclass(frozen=True)
class Script:
    """Steps of load, each (time in s, bus, change as a multiple of the size), and when the run ends.

    With `after_events`, the case's own events come first.
    """

    after_events: bool
    steps: tuple[tuple[float, str, float], ...]
    stop_s: float


def replay_command() -> str:
    """What to run in the results' folder."""
    devices = (f"--devices={file}" for file in LOADED_FILES)
    return shlex.join(["hertzguard", "run", REPLAY_FILE, *devices, "--out", "attack"])


def kept_events(case: Case, after_events: bool) -> list[Event]:
    """Noise and a hostile load never come to rest, and the attack takes their place."""
    return [
        event for event in case.event if after_events and event.kind not in ("load-noise", "hostile-load")
    ]


def attack_case(setup: Setup, script: Script, size_pu: float) -> Case:
    """The case with the attack among its events. Its barrier is pinned, or it would be tuned for them."""
    case, barrier = setup.case, setup.law.barrier
    steps = [LoadStep(kind="load", at_s=at, bus=bus, pu=size_pu * change) for at, bus, change in script.steps]
    pinned = {"source_eta": barrier.stiffness / setup.grid.inertia, "source_margin_pu": barrier.margin}
    safety = {key: tuple(values.tolist()) for key, values in pinned.items()} | {"attack": False, "eta": None}
    simulation = {"stop_s": script.stop_s, "start": "rest", "initial_theta": None, "initial_df": None}
    return case.model_copy(
        update={
            "event": (*kept_events(case, script.after_events), *steps),
            "safety": case.safety.model_copy(update=safety),
            "simulation": case.simulation.model_copy(update=simulation),
        }
    )


def write_replay(folder: Path, setup: Setup, script: Script, size_pu: float) -> None:
    """Write the attack's case beside the design.json that it names."""
    data = attack_case(setup, script, size_pu).model_dump(
        by_alias=True, exclude_unset=True, exclude_none=True, mode="json", exclude={"campaign"}
    )
    gain = {"file": "design.json"} if setup.design.nonzeros else {"method": "none"}
    data["design"] = {"model": setup.case.design.model, **gain}
    data["description"] = (
        f"The attack on {setup.case.name}: loads within ±{size_pu:g} p.u. that break a limit."
    )
    events = "".join(f"    {inline(event)},\n" for event in data.pop("event"))
    text = "".join(f"{key} = {inline(value)}\n" for key, value in data.items())
    (folder / REPLAY_FILE).write_text(f"{text}event = [\n{events}]\n", encoding="utf-8")
