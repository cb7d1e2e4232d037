"""Sparse design, the barrier, and the controller block."""

from .block import Controller
from .design import Design, SparseGain, design_gain, sparsity_path
from .law import ControlLaw
from .proof.certificate import Certificate, certify
from .tuning import control_law

__all__ = [
    "Certificate",
    "ControlLaw",
    "Controller",
    "Design",
    "SparseGain",
    "certify",
    "control_law",
    "design_gain",
    "sparsity_path",
]
