"""What a child process is to do, packed so that it can travel to another machine."""

import pickle
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

Work = Callable[[Any], Any]
"""Lives in the child, where it turns each item into its result. It may keep a state between items."""

_payloads: list[Callable[[], bytes]] = []


def send_along(payload: Callable[[], bytes]) -> None:
    """From now on, every job carries the pickle that `payload()` gives when the job is made.

    A child loads it before the job's own arguments, so it can define classes that those need, such as a
    user's devices. A forked child has them already, so loading it twice must do no harm.
    """
    if payload not in _payloads:
        _payloads.append(payload)


class Job(NamedTuple):
    """The recipe for some `Work`. A child builds it once, and keeps it until another job comes."""

    key: str
    payloads: tuple[bytes, ...]
    recipe: bytes

    @classmethod
    def of(cls, build: Callable[..., Work], *arguments: object) -> "Job":
        """The work that `build(*arguments)` gives. `build` must be importable, and the arguments pickle."""
        payloads = tuple(payload() for payload in _payloads)
        return cls(uuid.uuid4().hex, payloads, pickle.dumps((build, arguments)))

    def build(self) -> Work:
        """Make the work, in the child."""
        for payload in self.payloads:
            pickle.loads(payload)
        build, arguments = pickle.loads(self.recipe)
        work: Work = build(*arguments)
        return work
