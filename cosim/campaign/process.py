"""One worker process: starting it, the program that it runs, and the pipes to it."""

import gc
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NoReturn

import numpy as np
from threadpoolctl import threadpool_limits

from .case_runs import Runner
from .outcome import Outcome
from .packed_case import Parcel

BROKEN = (OSError, EOFError, pickle.UnpicklingError)


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve(folder: str, requests: int, replies: int) -> NoReturn:
    """Answer batches until the requests end. A worker thus outlives a killed parent by one batch at most."""
    code = 1
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        inward, outward = os.fdopen(requests, "rb"), os.fdopen(replies, "wb")
        # An FMU may print.
        os.dup2(2, 1)
        tempfile.tempdir = folder
        # Once glibc has freed a block this large, it keeps smaller ones, and a run meets no page faults.
        np.empty(4_000_000)
        with threadpool_limits(1), suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
            _send(outward, "ready")
            while True:
                parcel, runs = pickle.load(inward)
                if parcel is not None:
                    runner = Runner(parcel, Path(folder))
                _send(outward, [runner.run(changes) for changes in runs])
        code = 0
    except BaseException:
        traceback.print_exc()
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(code)


class _Fork:
    """A copy of this process, which need not import anything. It has what `Process` uses of a Popen."""

    def __init__(self, folder: str) -> None:
        (requests, ours_out), (ours_in, replies) = os.pipe(), os.pipe()
        self._code: int | None = None
        self._pid = os.fork()
        if not self._pid:
            # The parent's objects are its own to clean up.
            gc.freeze()
            os.close(ours_out)
            os.close(ours_in)
            serve(folder, requests, replies)
        os.close(requests)
        os.close(replies)
        self.stdin, self.stdout = os.fdopen(ours_out, "wb"), os.fdopen(ours_in, "rb")

    def kill(self) -> None:
        if self._code is None:
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> int:
        if self._code is None:
            self._code = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        return self._code


def _start(folder: str) -> "_Fork | subprocess.Popen[bytes]":
    """Not multiprocessing: it may run the user's script again, and a Dask worker is not allowed to use it."""
    if sys.platform == "linux" and threading.active_count() == 1:
        return _Fork(folder)
    program = (
        f"import os, sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; "
        "serve(sys.argv[1], 0, os.dup(1))"
    )
    command = [sys.executable, "-c", program, folder, *map(str, sys.path)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


class Process:
    """A worker process with a scratch folder of its own. `ready` says whether it got as far as to listen."""

    def __init__(self) -> None:
        self._folder = tempfile.mkdtemp(prefix="hertzguard-worker-")
        self.ready = False
        self._parcel: str | None = None
        self._child = child = _start(self._folder)
        assert child.stdin
        assert child.stdout
        self._requests, self._replies, self.kill = child.stdin, child.stdout, child.kill

    def ask(self, parcel: Parcel, runs: list[list[str]]) -> list[Outcome]:
        """The outcomes of a batch. Raises one of BROKEN if the process dies."""
        self.ready = self.ready or bool(pickle.load(self._replies))
        _send(self._requests, (None if parcel.key == self._parcel else parcel, runs))
        self._parcel = parcel.key
        outcomes: list[Outcome] = pickle.load(self._replies)
        return outcomes

    def end(self) -> int:
        """End the process and remove its files. Returns its exit code, or minus the signal that ended it."""
        self.kill()
        code = self._child.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()
        shutil.rmtree(self._folder, ignore_errors=True)
        return code
