"""Sparse H2 state feedback: for any linear system, and for the grid of a case."""

from .choice import design_gain
from .links import cross_layer
from .path import SparseGain, sparsity_path
from .result import Design, PathPoint

__all__ = ["Design", "PathPoint", "SparseGain", "cross_layer", "design_gain", "sparsity_path"]
