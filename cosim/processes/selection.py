"""The pool that a user asks for: local cores, or a Dask cluster."""

from collections.abc import Callable

from hertzguard.models.errors import InputError

from .cluster import ClusterPool
from .pool import LocalPool, Pool, cores

MOST_WORKERS = 1024


def pool_opener(workers: int | None, scheduler: str | None) -> Callable[[int], Pool]:
    """What opens a pool for so many runs."""
    if workers is not None and (type(workers) is not int or not 1 <= workers <= MOST_WORKERS):
        raise InputError(f"workers is {workers!r}; it must be a whole number from 1 to {MOST_WORKERS}")
    if scheduler is None:
        return lambda runs: LocalPool(min(workers or cores(), runs))
    if workers is not None:
        raise InputError("workers counts local processes, and a scheduler has its own; give one of the two")
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler is {scheduler!r}; give its address, such as tcp://127.0.0.1:8786")
    return lambda runs: ClusterPool(scheduler)
