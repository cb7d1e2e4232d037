"""How far the linear model of a case can be trusted."""

from .findings import Validation, validate

__all__ = ["Validation", "validate"]
