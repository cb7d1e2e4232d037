"""A case packed for a worker that shares no disk with the user, and its runs there."""

import hashlib
import json
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from scipy import sparse

from hertzguard.controller.design import Design
from hertzguard.models.build import build_grid, embed_network
from hertzguard.models.casefile import load_case
from hertzguard.models.devices.library import devices_mark
from hertzguard.models.errors import HertzguardError
from hertzguard.models.grid import Grid
from hertzguard.models.reading.text import read_bytes
from hertzguard.models.schema.campaign import RUN_SECTIONS
from hertzguard.models.schema.case import Case
from hertzguard.models.start import initial_state

from ..engine.setup import Setup, prepare
from ..quick_run import run_quickly
from ..release import release
from .outcome import Outcome, failed, outcome_of, thinning

MOST_FILE_BYTES = 1_000_000_000
_FIRST_RELEASE = "0.1.0"


class Shipped(NamedTuple):
    """A file that a run reads: its path at the user's, a name that its content gives it, and the content."""

    path: str
    name: str
    content: bytes


@dataclass(frozen=True, eq=False)
class ShippedCase:
    """A case with its files, and without its [design] and [campaign].

    `sections` has each section as JSON, with the imported grid inside. `profiles` is by the place of their
    event, from 0.
    """

    origin: str
    sections: dict[str, str]
    profiles: dict[int, Shipped]
    plant: Shipped | None

    @property
    def files(self) -> list[Shipped]:
        """The profiles and the plant."""
        return [*self.profiles.values(), *([self.plant] if self.plant else [])]

    def unpack(self) -> dict[str, Any]:
        """Write the files into the worker's own folder. Returns the data of a case that reads them there."""
        for file in self.files:
            _path(file).write_bytes(file.content)
        data = {name: json.loads(section) for name, section in self.sections.items()}
        for place, file in self.profiles.items():
            data["event"][place]["file"] = str(_path(file))
        if self.plant:
            data["plant"]["file"] = str(_path(self.plant))
        return data

    def cause(self, error: Exception | str) -> str:
        """An error in a worker, in words that name the user's files."""
        said = str(error) if isinstance(error, HertzguardError | str) else f"{type(error).__name__}: {error}"
        for file in self.files:
            said = said.replace(str(_path(file)), file.path)
        return said


def _path(file: Shipped) -> Path:
    return Path(tempfile.gettempdir(), file.name)


@dataclass(frozen=True, eq=False)
class PackedCase:
    """All that the runs of one case need. Two with the same `key` give the same results.

    The envelopes cover `span_s`. `first_key` is the key that it had in a journal of format 1.
    """

    key: str
    shipped: ShippedCase
    design: Design
    span_s: float
    first_key: str


def file_reader() -> Callable[[Path], bytes]:
    """Reads each file once, however many cases name it."""
    return cache(partial(read_bytes, most_bytes=MOST_FILE_BYTES))


def ship(case: Case, read: Callable[[Path], bytes]) -> ShippedCase:
    """Gather a case and its files."""

    def shipped(path: Path) -> Shipped:
        content = read(path)
        suffix = path.suffix if path.suffix[1:].isalnum() else ""
        return Shipped(str(path), hashlib.sha256(content).hexdigest()[:32] + suffix, content)

    data = embed_network(case).model_dump(
        by_alias=True, exclude_unset=True, mode="json", exclude={"campaign"}
    )
    data["design"] = {"model": case.design.model}
    profiles = {
        place: shipped(event.file) for place, event in enumerate(case.event) if event.kind == "load-profile"
    }
    plant = shipped(case.plant.file) if case.plant.file else None
    # With the content's name for its path, a campaign resumes in a folder that has been moved.
    for place, file in profiles.items():
        data["event"][place]["file"] = file.name
    if plant:
        data["plant"]["file"] = plant.name
    # A sweep repeats most sections, and the network can be large.
    sections = {name: sys.intern(json.dumps(section, sort_keys=True)) for name, section in data.items()}
    return ShippedCase(case.origin, sections, profiles, plant)


def pack(case: Case, design: Design, span_s: float, read: Callable[[Path], bytes]) -> PackedCase:
    """Pack a case with its gain and its files."""
    shipped = ship(case, read)
    gain = sparse.coo_array(design.gain)
    content: list[Any] = [
        shipped.sections,
        span_s,
        gain.row.tolist(),
        gain.col.tolist(),
        gain.data.tolist(),
        *devices_mark(),
    ]
    key, first_key = (
        hashlib.sha256(json.dumps([version, *content], sort_keys=True).encode()).hexdigest()
        for version in (release(), _FIRST_RELEASE)
    )
    return PackedCase(key, shipped, replace(design, path=()), span_s, first_key)


class UnpackedCase:
    """Unpacks a case in a worker, and keeps from one run to the next what their changes leave alone."""

    def __init__(self, packed: PackedCase) -> None:
        self._packed, data = packed, packed.shipped.unpack()
        case = load_case(data)
        every = thinning(packed.span_s, case.simulation.sample_s)
        data.setdefault("simulation", {})["record_every"] = every
        self._case = case.model_copy(update={"origin": packed.shipped.origin})
        self._sections = {name: data[name] for name in RUN_SECTIONS if name in data}
        self._grid: tuple[Any, Grid] | None = None
        self._reusable: tuple[list[str], Setup] | None = None

    def __call__(self, changes: list[str]) -> Outcome:
        """The outcome with these changes, of which the first is the seed. Any error makes a failed run."""
        try:
            setup = self._setup(changes)
            outcome = outcome_of(run_quickly(setup), setup, self._packed.span_s)
        except Exception as error:
            return failed(self._packed.shipped.cause(error))
        if message := outcome.row.error:
            return outcome._replace(row=outcome.row._replace(error=self._packed.shipped.cause(message)))
        return outcome

    def _changed(self, changes: list[str]) -> Case:
        """Only the sections that a run can change are validated again, since the network can be large."""
        changed = load_case(self._sections, changes)
        events = list(changed.event)
        for place, file in self._packed.shipped.profiles.items():
            events[place] = events[place].model_copy(update={"file": _path(file)})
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
        return prepare(case, grid=self._grid[1], design=self._packed.design)


def _reseeded(setup: Setup, seed: int) -> Setup:
    """What `prepare` gives for another seed, if the loads do not depend on it.

    The certificate stays: it asks of the start only that it is in the band, and a drawn one always is.
    """
    case = setup.case.model_copy(
        update={"simulation": setup.case.simulation.model_copy(update={"seed": seed})}
    )
    theta, df = initial_state(case, setup.grid)
    return replace(setup, case=case, law=replace(setup.law, seed=seed), theta=theta, df=df)
