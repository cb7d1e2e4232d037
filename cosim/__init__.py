"""The co-simulation loop, the studies built on it, and their reports."""

from .comparison import compare
from .result import Result
from .simulation import simulate

__all__ = ["Result", "compare", "simulate"]
