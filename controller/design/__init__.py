"""Sparse H2 state feedback: for any linear system, and for the grid of a case."""

from .choice import design_gain
from .delay import delay_margin
from .links import cross_layer
from .path import SparseGain, sparsity_path
from .result import Design, PathPoint
from .saved import load_design, save_design
from .stability import is_stable

__all__ = [
    "Design",
    "PathPoint",
    "SparseGain",
    "cross_layer",
    "delay_margin",
    "design_gain",
    "is_stable",
    "load_design",
    "save_design",
    "sparsity_path",
]
