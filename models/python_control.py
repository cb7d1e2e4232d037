"""Handing a linear model to python-control."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Matrix
from .errors import HertzguardError


def signal_names(kinds: Sequence[str], sources: Sequence[str]) -> list[str]:
    """Each kind for every source in turn, spelt as the columns of a result are."""
    return [f"{kind}[{source}]" for kind in kinds for source in sources]


def state_space(A: Matrix, B: Matrix, C: Matrix, **names: Sequence[str]) -> Any:
    """A `control.StateSpace` with no feedthrough. `names` are those of its inputs, outputs and states."""
    try:
        import control
    except ImportError:
        raise HertzguardError("to_control needs python-control; run: pip install control") from None
    labels = {kind: _labels(each) for kind, each in names.items()}
    return control.ss(A, B, C, np.zeros((len(C), B.shape[1])), remove_useless_states=False, **labels)


def _labels(names: Sequence[str]) -> list[str]:
    """python-control refuses a full stop in a name, and would merge two signals of one name."""
    labels: dict[str, None] = {}
    for name in (name.replace(".", "_") for name in names):
        while name in labels:
            name += "'"
        labels[name] = None
    return list(labels)
