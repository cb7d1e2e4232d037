"""Running the runs of a parcel, inside a worker."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from hertzguard.models.build import build_grid
from hertzguard.models.casefile import load_case
from hertzguard.models.errors import HertzguardError
from hertzguard.models.grid import Grid
from hertzguard.models.schema.campaign import RUN_SECTIONS
from hertzguard.models.schema.case import Case
from hertzguard.models.start import initial_state

from ..engine.setup import Setup, prepare
from .closed_loop import run_quickly
from .outcome import Outcome, failed, outcome_of, thinning
from .packed_case import Parcel, Shipped


class Runner:
    """Unpacks a parcel into `folder`, and keeps from one run to the next what their changes leave alone."""

    def __init__(self, parcel: Parcel, folder: Path) -> None:
        self._parcel, self._folder = parcel, folder
        self._files = [*parcel.profiles.values(), *([parcel.plant] if parcel.plant else [])]
        for file in self._files:
            self._path(file).write_bytes(file.content)
        data = {name: json.loads(section) for name, section in parcel.sections.items()}
        if parcel.plant:
            data["plant"]["file"] = str(self._path(parcel.plant))
        case = load_case(data)
        every = thinning(parcel.span_s, case.simulation.sample_s)
        data.setdefault("simulation", {})["record_every"] = every
        self._case = case.model_copy(update={"origin": parcel.origin})
        self._sections = {name: data[name] for name in RUN_SECTIONS if name in data}
        self._grid: tuple[Any, Grid] | None = None
        self._reusable: tuple[list[str], Setup] | None = None

    def run(self, changes: list[str]) -> Outcome:
        """The outcome with these changes, of which the first is the seed. Any error makes a failed run."""
        try:
            setup = self._setup(changes)
            outcome = outcome_of(run_quickly(setup), setup.case.safety.band_hz, self._parcel.span_s)
        except HertzguardError as error:
            outcome = failed(str(error))
        except Exception as error:
            outcome = failed(f"{type(error).__name__}: {error}")
        if message := outcome.row.error:
            for file in self._files:
                message = message.replace(str(self._path(file)), file.path)
            outcome = outcome._replace(row=outcome.row._replace(error=message))
        return outcome

    def _path(self, file: Shipped) -> Path:
        return self._folder / file.name

    def _changed(self, changes: list[str]) -> Case:
        """Only the sections that a run can change are validated again, since the network can be large."""
        changed = load_case(self._sections, changes)
        events = list(changed.event)
        for place, file in self._parcel.profiles.items():
            events[place] = events[place].model_copy(update={"file": self._path(file)})
        sections = {name: getattr(changed, name) for name in RUN_SECTIONS}
        return self._case.model_copy(update=sections | {"event": tuple(events)})

    def _setup(self, changes: list[str]) -> Setup:
        seed, *others = changes
        if self._reusable and self._reusable[0] == others:
            return _reseeded(self._reusable[1], int(seed.removeprefix("simulation.seed=")))
        setup = self._prepared(self._changed(changes))
        if not any(event.kind == "load-noise" for event in setup.case.event):
            self._reusable = others, setup
        return setup

    def _prepared(self, case: Case) -> Setup:
        # The grid depends on what the events act on, which their texts say, and not on their numbers.
        targets = [[value for _, value in event if isinstance(value, str)] for event in case.event]
        if self._grid is None or self._grid[0] != targets:
            self._grid = targets, build_grid(case)
        return prepare(case, grid=self._grid[1], design=self._parcel.design)


def _reseeded(setup: Setup, seed: int) -> Setup:
    """What `prepare` gives for another seed, if the loads do not depend on it.

    The certificate stays: it asks of the start only that it is in the band, and a drawn one always is.
    """
    case = setup.case.model_copy(
        update={"simulation": setup.case.simulation.model_copy(update={"seed": seed})}
    )
    theta, df = initial_state(case, setup.grid)
    return replace(setup, case=case, law=replace(setup.law, seed=seed), theta=theta, df=df)
