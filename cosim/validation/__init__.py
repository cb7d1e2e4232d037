"""How far the linear model of a case can be trusted."""

from .command import validate_command
from .findings import Validation, validate

__all__ = ["Validation", "validate", "validate_command"]
