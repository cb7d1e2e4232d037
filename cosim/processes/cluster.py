"""Running batches on a Dask cluster. Each thread of a Dask worker drives a worker process of its own."""

import logging
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from hertzguard.models.errors import HertzguardError, InputError

from ..release import release
from .job import Job
from .pool import ATTEMPTS, Batch, Crashed, Done, Worker

CONNECT_S = 5.0
SILENT_S = 60.0
# A batch system can take a while to start workers, or to replace them.
NO_WORKERS_S = 120.0
_RECOUNT_S = 2.0
_RESUME = "The runs so far are kept; give the same command to go on"

_idle: SimpleQueue[Worker] = SimpleQueue()


def _hold(job: Job) -> Job:
    """As the result of a task, and not as scattered data, a job survives the workers that hold it."""
    return job


def _run_batch(theirs: str, job: Job, runs: list[Any]) -> Done:
    if theirs != release():
        raise HertzguardError(f"a worker has Hertzguard {release()}, and you have {theirs}")
    try:
        worker = _idle.get_nowait()
    except Empty:
        worker = Worker()
    try:
        return worker.run(job, runs)
    finally:
        _idle.put(worker)


def _close_idle() -> None:
    with suppress(Empty):
        while True:
            _idle.get_nowait().close()


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """Dask's own timeouts end once a socket is open, so a host that stays silent would hang the call."""
    answer: Future[Any] = Future()

    def ask() -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result(seconds)


class ClusterPool:
    """The workers of the scheduler at `address`."""

    batch_s = 1.0

    def __init__(self, address: str) -> None:
        try:
            import distributed
            from distributed.comm.addressing import resolve_address
        except ImportError:
            raise InputError(
                '--scheduler needs Dask; install it with: pip install "dask[distributed]"'
            ) from None
        self._address = address
        try:
            # A client that is given a malformed address hangs while it cleans up.
            resolve_address(address)
            connect = partial(distributed.Client, address, timeout=CONNECT_S, set_as_default=False)
            self._client: Any = _within(2 * CONNECT_S, connect)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({str(error) or 'no reply'}); "
                "give the address that `dask scheduler` prints, or leave the flag out"
            ) from None
        self._running: dict[Any, Batch] = {}
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._losses: Counter[str] = Counter()
        self._job: tuple[Job, Any] | None = None
        self._threads, self._counted, self._staffed = 0, -_RECOUNT_S, time.monotonic()
        try:
            _within(SILENT_S, partial(self._client.run_on_scheduler, release))
        except Exception as error:
            self._leave()
            raise self._trouble(
                f"the scheduler cannot import Hertzguard ({error}); install it there"
            ) from error

    def slots(self) -> int:
        """The cluster's threads, which may come and go."""
        now = time.monotonic()
        if now - self._counted >= _RECOUNT_S:
            try:
                self._threads = sum(_within(SILENT_S, self._client.nthreads).values())
            except Exception as error:
                raise self._trouble(f"the scheduler no longer answers. {_RESUME}") from error
            self._counted = now
        if self._threads:
            self._staffed = now
        elif now - self._staffed > NO_WORKERS_S:
            raise self._trouble(
                f"it has had no workers for {NO_WORKERS_S:g} s; start some with "
                f"`dask worker {self._address}`. {_RESUME}"
            )
        return max(self._threads, 1)

    def submit(self, batch: Batch) -> None:
        """Queue a batch."""
        try:
            if self._job is None or self._job[0] is not batch.job:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    self._job = batch.job, self._client.submit(_hold, batch.job, pure=False)
            future = self._client.submit(_run_batch, release(), self._job[1], batch.items, pure=False)
        except Exception as error:
            raise self._trouble(f"the scheduler no longer answers. {_RESUME}") from error
        self._running[future] = batch
        future.add_done_callback(self._finished.put)

    def collect(self) -> list[tuple[Batch, Done]]:
        """A batch that finishes within a second. The scheduler itself runs again what a lost worker had."""
        from distributed import KilledWorker

        try:
            future = self._finished.get(timeout=1)
        except Empty:
            return []
        batch = self._running.pop(future)
        try:
            return [(batch, future.result())]
        except KilledWorker:
            # Dask gives a task up after a few lost workers, although here the task is seldom to blame.
            place = repr(batch.label)
            self._losses[place] += 1
            if self._losses[place] == ATTEMPTS:
                crashed = Crashed("its Dask workers died again and again")
                return [(batch, Done([crashed] * len(batch.items), 1))]
            self._job = None
            self.submit(batch)
            return []
        except Exception as error:
            if future.cancelled():
                raise self._trouble(f"the scheduler no longer answers. {_RESUME}") from error
            raise self._trouble(
                f"a task failed: {error}; install the same release of Hertzguard on every worker. {_RESUME}"
            ) from error

    def close(self) -> None:
        """Withdraw the batches, end the idle worker processes, and leave the cluster running."""
        if self._client.status == "running":
            with suppress(Exception):
                _within(CONNECT_S, partial(self._client.cancel, list(self._running)))
                _within(CONNECT_S, partial(self._client.run, _close_idle, on_error="ignore"))
        self._leave()

    def _leave(self) -> None:
        # Closing a client that has lost its scheduler logs a traceback, which would bury our own message.
        log = logging.getLogger("distributed.client")
        before, log.disabled = log.disabled, True
        with suppress(TimeoutError):
            _within(2 * CONNECT_S, self._client.close)
        log.disabled = before

    def _trouble(self, what: str) -> HertzguardError:
        return HertzguardError(f"--scheduler {self._address}: {what}")
