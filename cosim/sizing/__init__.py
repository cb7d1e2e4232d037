"""How big, and how much: the value of a key at which a case begins to pass."""

from .run import size
from .saved import Sizing, load_sizing

__all__ = ["Sizing", "load_sizing", "size"]
