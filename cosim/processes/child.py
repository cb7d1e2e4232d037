"""One child process: starting it, asking it, and ending it however it has fared."""

import gc
import math
import os
import pickle
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from .job import Job
from .serving import OUTPUT, send, serve

_BROKEN = (OSError, EOFError, pickle.UnpicklingError)
_LOOK_S = 0.2
_MOST_OUTPUT_BYTES = 65_536


class Lost(Exception):
    """The child is gone. The message says how, as in "crashed (SIGSEGV)"."""


class Silent(Lost):
    """The child did not answer in time, and has been killed."""


class _Forked:
    """A copy of this process, which need not import anything."""

    def __init__(self, folder: str, capture: bool) -> None:
        (requests, ours_out), (ours_in, replies), parent = os.pipe(), os.pipe(), os.getpid()
        self._code: int | None = None
        self.pid = os.fork()
        if not self.pid:
            # The parent's objects are its own to clean up.
            gc.freeze()
            os.close(ours_out)
            os.close(ours_in)
            serve(folder, requests, replies, parent, capture)
        os.close(requests)
        os.close(replies)
        self.requests, self._replies = os.fdopen(ours_out, "wb"), os.fdopen(ours_in, "rb")
        self._poller = select.poll()
        self._poller.register(ours_in, select.POLLIN)

    def receive(self, seconds: float) -> Any:
        if not self._poller.poll(1000 * seconds):
            raise Empty
        return pickle.load(self._replies)

    def poll(self) -> int | None:
        return self.wait(os.WNOHANG)

    def wait(self, options: int = 0) -> int | None:
        if self._code is None:
            ended, status = os.waitpid(self.pid, options)
            self._code = os.waitstatus_to_exitcode(status) if ended else None
        return self._code

    def kill(self) -> None:
        if self._code is None:
            os.kill(self.pid, signal.SIGKILL)

    def close(self) -> None:
        self._replies.close()


class _Spawned:
    """A new interpreter. A thread reads its replies, since Windows cannot wait on a pipe for a time."""

    def __init__(self, folder: str, capture: bool) -> None:
        program = (
            f"import os, sys; sys.path[:] = sys.argv[2:]; from {serve.__module__} import serve; "
            f"requests = os.dup(0); os.dup2(os.open(os.devnull, os.O_RDONLY), 0); "
            f"serve(sys.argv[1], requests, os.dup(1), {os.getpid()}, {capture})"
        )
        command = [sys.executable, "-c", program, folder, *map(str, sys.path)]
        self._process = process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert process.stdin
        self.pid, self.requests = process.pid, process.stdin
        self.poll, self.wait, self.kill = process.poll, process.wait, process.kill
        self._replies: SimpleQueue[Any] = SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            try:
                while True:
                    self._replies.put(pickle.load(pipe))
            except Exception:
                self._replies.put(EOFError)

    def receive(self, seconds: float) -> Any:
        if (reply := self._replies.get(timeout=seconds)) is EOFError:
            raise EOFError
        return reply

    def close(self) -> None:
        self._reader.join(_LOOK_S)


class Child:
    """A process with a scratch folder of its own, which is its temporary folder. The caller closes it.

    With `capture`, what it prints is kept for `printed`. `ready` says whether it got as far as to listen.
    """

    def __init__(self, *, capture: bool = False) -> None:
        self._folder = tempfile.mkdtemp(prefix="hertzguard-worker-")
        self._output = Path(self._folder, OUTPUT).open("a+b", buffering=0)  # noqa: SIM115
        self.ready = self._killed = False
        self._job: str | None = None
        self._read = 0
        # Another thread may hold a lock, which no one would release in the copy.
        forkable = sys.platform == "linux" and threading.active_count() == 1
        try:
            self._process = (_Forked if forkable else _Spawned)(self._folder, capture)
        except BaseException:
            self._remove_files()
            raise

    def ask(self, job: Job, items: Sequence[Any], seconds: float = math.inf) -> list[Any]:
        """The job's result for each item, or what it raised. Raises `Lost`, after `seconds` at the latest."""
        try:
            if not self.ready:
                self._receive(math.inf)
                self.ready = True
            new, self._job = job.key != self._job, None
            send(self._process.requests, (job if new else None, items))
            results, error = self._receive(seconds)
        except _BROKEN:
            self.kill()
            raise Lost(_fate(self._process.wait() or 0)) from None
        if error:
            self._job = None if new else job.key
            raise error
        self._job = job.key
        return list(results)

    def _receive(self, seconds: float) -> Any:
        # Counted in looks and not by the clock, so that a machine's sleep does not count.
        waited = 0.0
        while waited < seconds:
            with suppress(Empty):
                return self._process.receive(min(_LOOK_S, seconds))
            # A process that the child started may hold the pipe open.
            if self._process.poll() is not None:
                raise EOFError
            waited += _LOOK_S
        self.kill()
        raise Silent(f"did not answer within {seconds:g} s")

    def printed(self) -> str:
        """What it has printed since the last call, or the end of that. Call it between two `ask`s."""
        size = os.fstat(self._output.fileno()).st_size
        if size == self._read:
            return ""
        self._output.seek(max(self._read, size - _MOST_OUTPUT_BYTES))
        text = self._output.read(_MOST_OUTPUT_BYTES)
        self._read = self._output.tell() if size < _MOST_OUTPUT_BYTES else self._output.truncate(0)
        return text.decode(errors="replace")

    def kill(self) -> None:
        """End it, and whatever it has started. Another thread may call this."""
        if not self._killed:
            with suppress(OSError):
                self._process.kill()
            if sys.platform != "win32":
                with suppress(OSError):
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._killed = True

    def close(self) -> None:
        """End it, and remove its files."""
        self.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.requests.close()
        self._process.close()
        self._remove_files()

    def _remove_files(self) -> None:
        self._output.close()
        shutil.rmtree(self._folder, ignore_errors=True)


def _fate(code: int) -> str:
    if code >= 0:
        return f"ended its process with exit code {code}"
    names = {each.value: each.name for each in signal.Signals}
    return f"crashed ({names.get(-code, f'signal {-code}')})"
