"""The table of an FMU's variables, from which both its XML and its C are written."""

import hashlib
import uuid
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from hertzguard.models.arrays import Sparse, Vector

from .cdata import Struct, fingerprint

Part = Literal["plant", "controller", "scenario"]
Role = Literal["input", "parameter", "state", "derivative", "output", "local", "indicator"]


def model_identifier(part: Part) -> str:
    """What FMI calls the model identifier, which is the same for every case."""
    return f"hertzguard_{part}"


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of reals, with one element for each of `labels`. A state is an output too, unless `hidden`.

    `start` is for inputs and parameters. A calculated variable says which others it `needs`, each with the
    pattern of that dependence, element by element; or None for any of them. A state `starts_as` a parameter.
    """

    name: str
    role: Role
    unit: str
    meaning: str
    labels: tuple[str, ...]
    start: Vector | None = None
    needs: dict[str, Sparse] | None = field(default_factory=dict)
    starts_as: str | None = None
    discrete: bool = False
    minimum: float | None = None
    hidden: bool = False

    @property
    def size(self) -> int:
        """The number of elements."""
        return len(self.labels)

    @property
    def state_name(self) -> str:
        """The state of which this is the derivative."""
        return self.name.removeprefix("der(").removesuffix(")")

    def element_name(self, index: int) -> str:
        """The FMI 2 name of an element, which counts from 1."""
        if self.name.startswith("der("):
            return f"der({self.state_name}[{index + 1}])"
        return f"{self.name}[{index + 1}]"


@dataclass(frozen=True, eq=False)
class Blueprint:
    """All that an FMU is made from. `data` is the C struct that its core reads.

    The states lie side by side in `variables`, and so do their derivatives. A variable with no elements is in
    the C table only. A detailed plant has `equations`, the C of its units.
    """

    part: Part
    name: str
    summary: str
    variables: tuple[Variable, ...]
    data: Struct
    stop_s: float | None = None
    step_s: float | None = None
    equations: str = ""

    @property
    def core(self) -> str:
        """The name of its C core."""
        return "detail" if self.equations else self.part

    @property
    def identifier(self) -> str:
        """The name of the binaries."""
        return model_identifier(self.part)

    @cached_property
    def first(self) -> dict[str, int]:
        """Where each variable begins in the flat array of values. These are FMI 2's value references."""
        ends = np.cumsum([variable.size for variable in self.variables])
        return {v.name: int(end) - v.size for v, end in zip(self.variables, ends, strict=True)}

    @cached_property
    def start(self) -> Vector:
        """The flat array of values before initialisation."""
        return np.concatenate([np.zeros(v.size) if v.start is None else v.start for v in self.variables])

    @cached_property
    def token(self) -> str:
        """The GUID, which changes with the data and the variables and with nothing else."""
        table = [(variable.name, variable.role, variable.labels) for variable in self.variables]
        digest = hashlib.sha256(
            f"{fingerprint(self.data)}{table}{self.equations}".encode() + self.start.tobytes()
        )
        return f"{{{uuid.UUID(bytes=digest.digest()[:16], version=5)}}}"
