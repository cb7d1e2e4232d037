"""Running batches in another process, so that an FMU that crashes takes nothing else with it."""

import sys
import time
from contextlib import suppress
from typing import NamedTuple

from hertzguard.models.errors import HertzguardError

from .outcome import Outcome, failed
from .packed_case import Parcel
from .process import BROKEN, Process

ATTEMPTS = 3


class Done(NamedTuple):
    """The outcomes of a batch, and the seconds that it took."""

    outcomes: list[Outcome]
    seconds: float


class Worker:
    """A worker process that is started again when it dies. One thread uses it at a time."""

    def __init__(self) -> None:
        self._process, self._halted = Process(), False

    def run(self, parcel: Parcel, runs: list[list[str]]) -> Done:
        """Run the parcel's case with each list of changes."""
        began = time.monotonic()
        return Done(self._outcomes(parcel, runs), time.monotonic() - began)

    def _outcomes(self, parcel: Parcel, runs: list[list[str]]) -> list[Outcome]:
        started = False
        for _ in range(ATTEMPTS):
            if self._halted:
                raise HertzguardError("the campaign was stopped")
            with suppress(*BROKEN):
                return self._process.ask(parcel, runs)
            started, code = started or self._process.ready, self._process.end()
            if not self._halted:
                self._process = Process()
            if len(runs) > 1:
                # One at a time, so that only the run that is to blame fails.
                return [outcome for changes in runs for outcome in self._outcomes(parcel, [changes])]
        how = f"signal {-code}" if code < 0 else f"exit code {code}"
        if not started:
            raise HertzguardError(f"a worker process of {sys.executable} does not start ({how})")
        return [failed(f"the worker process crashed {ATTEMPTS} times in this run ({how})")]

    def halt(self) -> None:
        """Stop the run in progress, from another thread."""
        self._halted = True
        self._process.kill()

    def close(self) -> None:
        """End the process, and remove its files."""
        self._process.end()
