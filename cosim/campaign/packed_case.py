"""A case packed for a worker that shares no disk with the user."""

import hashlib
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from scipy import sparse

from hertzguard.controller.design import Design
from hertzguard.models.build import embed_network
from hertzguard.models.schema.case import Case

from ..report.summary import release

MOST_FILE_BYTES = 1_000_000_000


class Shipped(NamedTuple):
    """A file that a run reads: its path at the user's, a name that its content gives it, and the content."""

    path: str
    name: str
    content: bytes


@dataclass(frozen=True, eq=False)
class Parcel:
    """All that the runs of one case need. Two parcels with the same `key` give the same results.

    `sections` has each section of the case as JSON, with the imported grid inside. `profiles` is by the
    place of their event, from 0. The envelopes cover `span_s`.
    """

    key: str
    release: str
    origin: str
    sections: dict[str, str]
    profiles: dict[int, Shipped]
    plant: Shipped | None
    design: Design
    span_s: float


def pack(case: Case, design: Design, span_s: float, read: Callable[[Path], bytes]) -> Parcel:
    """Pack a case with its gain and its files."""

    def ship(path: Path) -> Shipped:
        content = read(path)
        suffix = path.suffix if path.suffix[1:].isalnum() else ""
        return Shipped(str(path), hashlib.sha256(content).hexdigest()[:32] + suffix, content)

    data = embed_network(case).model_dump(
        by_alias=True, exclude_unset=True, mode="json", exclude={"campaign"}
    )
    data["design"] = {"model": case.design.model}
    profiles = {
        place: ship(event.file) for place, event in enumerate(case.event) if event.kind == "load-profile"
    }
    plant = ship(case.plant.file) if case.plant.file else None
    # With the content's name for its path, a campaign resumes in a folder that has been moved.
    for place, file in profiles.items():
        data["event"][place]["file"] = file.name
    if plant:
        data["plant"]["file"] = plant.name
    # A sweep repeats most sections, and the network can be large.
    sections = {name: sys.intern(json.dumps(section, sort_keys=True)) for name, section in data.items()}
    gain = sparse.coo_array(design.gain)
    content: list[Any] = [
        release(),
        sections,
        span_s,
        gain.row.tolist(),
        gain.col.tolist(),
        gain.data.tolist(),
    ]
    key = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    return Parcel(key, release(), case.origin, sections, profiles, plant, replace(design, path=()), span_s)
