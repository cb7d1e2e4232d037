"""What a child process is to do, packed so that it can travel to another machine."""

import pickle
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

from hertzguard.models.devices.library import declare_pickled, own_devices, pickled_devices

Work = Callable[[Any], Any]
"""Lives in the child, where it turns each item into its result. It may keep a state between items."""


class Job(NamedTuple):
    """The recipe for some `Work`. A child builds it once, and keeps it until another job comes.

    It carries the devices that the user has declared, which a case may name.
    """

    key: str
    devices: bytes
    recipe: bytes

    @classmethod
    def of(cls, build: Callable[..., Work], *arguments: object) -> "Job":
        """The work that `build(*arguments)` gives. `build` must be importable, and the arguments pickle."""
        return cls(
            uuid.uuid4().hex, pickled_devices() if own_devices() else b"", pickle.dumps((build, arguments))
        )

    def build(self) -> Work:
        """Make the work, in the child."""
        if self.devices:
            declare_pickled(self.devices)
        build, arguments = pickle.loads(self.recipe)
        work: Work = build(*arguments)
        return work
