"""The co-simulation loop, the studies built on it, and their reports."""

from .judging.comparison import compare
from .judging.criterion import Criterion
from .judging.result import Result
from .simulation import simulate

__all__ = ["Criterion", "Result", "compare", "simulate"]
