"""Short runs of a case's grid and gain, each with a start or a load step of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hertzguard.models.schema.base import Section
from hertzguard.models.schema.events import Event

from ..engine.setup import Setup, prepare


@dataclass(frozen=True, eq=False)
class Probes:
    """Varies `setup`. A probe lasts `run_s`, starts at rest, and has none of the case's events."""

    setup: Setup
    run_s: float

    def prepare(self, events: Sequence[tuple[Event, int]] = (), **sections: dict[str, Any]) -> Setup:
        """One probe. Each event comes with its channel, and each keyword changes the keys of a section."""
        case = self.setup.case
        plain = {"stop_s": self.run_s, "start": "rest", "initial_theta": None, "initial_df": None}
        sections["simulation"] = plain | {"record_every": 1} | sections.get("simulation", {})
        # The values are this package's own, and validating a large case again takes longer than a run.
        changed: dict[str, Section | tuple[Event, ...]] = {
            name: getattr(case, name).model_copy(update=keys) for name, keys in sections.items()
        }
        changed["event"] = tuple(event for event, _ in events)
        grid = self.setup.grid
        if events:
            grid = replace(grid, channels=tuple(channel for _, channel in events))
        return prepare(case.model_copy(update=changed), grid=grid, design=self.setup.design)
