"""A process that runs batches, so that an FMU that crashes takes nothing else with it."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from hertzguard.models.errors import HertzguardError

from .outcome import Outcome, failed
from .parcel import Parcel
from .runner import Runner

ATTEMPTS = 3
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_BROKEN = (OSError, EOFError, pickle.UnpicklingError)


class Done(NamedTuple):
    """The outcomes of a batch, and the seconds that it took."""

    outcomes: list[Outcome]
    seconds: float


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve(folder: str) -> None:
    """The worker's own program. It ends with its input, so it outlives a killed parent by one batch."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    # An FMU may print.
    os.dup2(2, 1)
    tempfile.tempdir = folder
    with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
        _send(replies, "ready")
        while True:
            parcel, runs = pickle.load(requests)
            if parcel is not None:
                runner = Runner(parcel, Path(folder))
            _send(replies, [runner.run(changes) for changes in runs])
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


class _Process:
    """One life of a worker, with a scratch folder of its own."""

    def __init__(self) -> None:
        self._folder = tempfile.mkdtemp(prefix="hertzguard-worker-")
        self.ready = False
        self._parcel: str | None = None
        # Not multiprocessing: that would run the user's script again, and a Dask worker may not use it.
        program = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"
        self.child = subprocess.Popen(
            [sys.executable, "-c", program, self._folder, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_ONE_THREAD, "1"),
        )
        assert self.child.stdin
        assert self.child.stdout
        self._requests, self._replies = self.child.stdin, self.child.stdout

    def ask(self, parcel: Parcel, runs: list[list[str]]) -> list[Outcome]:
        self.ready = self.ready or bool(pickle.load(self._replies))
        _send(self._requests, (None if parcel.key == self._parcel else parcel, runs))
        self._parcel = parcel.key
        outcomes: list[Outcome] = pickle.load(self._replies)
        return outcomes

    def end(self) -> int:
        self.child.kill()
        code = self.child.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()
        shutil.rmtree(self._folder, ignore_errors=True)
        return code


class Worker:
    """A worker process that is started again when it dies. One thread uses it at a time."""

    def __init__(self) -> None:
        self._process, self._halted = _Process(), False

    def run(self, parcel: Parcel, runs: list[list[str]]) -> Done:
        """Run the parcel's case with each list of changes."""
        began = time.monotonic()
        return Done(self._outcomes(parcel, runs), time.monotonic() - began)

    def _outcomes(self, parcel: Parcel, runs: list[list[str]]) -> list[Outcome]:
        started = False
        for _ in range(ATTEMPTS):
            with suppress(*_BROKEN):
                return self._process.ask(parcel, runs)
            started, code = started or self._process.ready, self._process.end()
            if self._halted:
                raise HertzguardError("the campaign was stopped")
            self._process = _Process()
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
        self._process.child.kill()

    def close(self) -> None:
        """End the process, and remove its files."""
        self._process.end()
