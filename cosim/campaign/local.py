"""Running batches on this machine's cores."""

import os
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from queue import SimpleQueue

from .dispatch import Batch
from .worker import Done, Worker


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
            return worker.run(batch.parcel, batch.runs)
        finally:
            self._idle.put(worker)
