"""How many threads the linear algebra gets."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# Below this many states, handing work to other threads takes longer than doing it.
THREADED_STATES = 600


@cache
def _pools() -> Any:
    return ThreadpoolController()


def blas_threads(states: int) -> AbstractContextManager[Any]:
    """A block in which small problems run on one thread."""
    return nullcontext() if states >= THREADED_STATES else _pools().limit(limits=1, user_api="blas")
