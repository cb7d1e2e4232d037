"""Sparse design, the barrier, and the controller block."""
