"""Doing batches of a job's items side by side, in processes that are replaced when they die."""

import os
import sys
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from queue import SimpleQueue
from typing import Any, NamedTuple, Protocol

from hertzguard.models.errors import HertzguardError

from .child import Child, Lost
from .job import Job

ATTEMPTS = 3


class Batch(NamedTuple):
    """Some items of a job. `label` stays with the caller, who may know the batch by it."""

    job: Job
    items: list[Any]
    label: Any = None


class Crashed(NamedTuple):
    """Stands for the result of an item that took its process down each time."""

    cause: str


class Done(NamedTuple):
    """The result of each item of a batch, and the seconds that they took."""

    results: list[Any]
    seconds: float


class Pool(Protocol):
    """Where batches run. A batch should take about `batch_s`: longer ones lose more to an interruption."""

    batch_s: float

    def slots(self) -> int:
        """How many batches can run at once."""

    def submit(self, batch: Batch) -> None:
        """Queue a batch."""

    def collect(self) -> list[tuple[Batch, Done]]:
        """Wait a little, and return the batches that have finished."""

    def close(self) -> None:
        """Stop whatever still runs."""


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Worker:
    """A child process that is started again when it dies. One thread uses it at a time."""

    def __init__(self) -> None:
        self._child, self._halted = Child(), False

    def run(self, job: Job, items: list[Any]) -> Done:
        """Do a batch."""
        began = time.monotonic()
        return Done(self._results(job, items), time.monotonic() - began)

    def _results(self, job: Job, items: list[Any]) -> list[Any]:
        started = False
        for _ in range(ATTEMPTS):
            if self._halted:
                raise HertzguardError("the work was stopped")
            try:
                return self._child.ask(job, items)
            except Lost as lost:
                started, how = started or self._child.ready, str(lost)
            self._child.close()
            if not self._halted:
                self._child = Child()
            if len(items) > 1:
                # One at a time, so that only the item that is to blame fails.
                return [result for item in items for result in self._results(job, [item])]
        if not started:
            raise HertzguardError(f"a worker process of {sys.executable} does not start: it {how}")
        return [Crashed(f"the worker {how}, in each of {ATTEMPTS} attempts")]

    def halt(self) -> None:
        """Stop the batch in progress, from another thread."""
        self._halted = True
        self._child.kill()

    def close(self) -> None:
        """End the process, and remove its files."""
        self._child.close()


class LocalPool:
    """Worker processes, and a thread to wait on each."""

    batch_s = 0.1

    def __init__(self, size: int) -> None:
        self._workers = [Worker() for _ in range(size)]
        self._idle: SimpleQueue[Worker] = SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(size)
        self._running: dict[Future[Done], Batch] = {}

    def slots(self) -> int:
        """How many batches can run at once."""
        return len(self._workers)

    def submit(self, batch: Batch) -> None:
        """Queue a batch."""
        self._running[self._threads.submit(self._run, batch)] = batch

    def collect(self) -> list[tuple[Batch, Done]]:
        """The batches that finish within a second."""
        done, _ = wait(self._running, timeout=1, return_when=FIRST_COMPLETED)
        return [(self._running.pop(future), future.result()) for future in done]

    def close(self) -> None:
        """End every process, also in the middle of a run."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.halt()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()

    def _run(self, batch: Batch) -> Done:
        worker = self._idle.get()
        try:
            return worker.run(batch.job, batch.items)
        finally:
            self._idle.put(worker)
