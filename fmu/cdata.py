"""One description of a C struct, given to the compiler as source or to a loaded library as memory."""

import ctypes
import hashlib
import math
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hertzguard.models.arrays import Matrix, Sparse

Struct: TypeAlias = Mapping[str, "int | float | NDArray[np.int32] | NDArray[np.float64] | Struct"]
"""The fields of a C struct, in the header's order: int, double, const int *, const double * or a struct."""


def integers(values: ArrayLike) -> NDArray[np.int32]:
    """An array for a `const int *`."""
    return np.ascontiguousarray(values, dtype=np.int32)


def reals(values: ArrayLike) -> NDArray[np.float64]:
    """An array for a `const double *`. A complex number becomes two."""
    kind = np.complex128 if np.iscomplexobj(values) else np.float64
    return np.ascontiguousarray(values, dtype=kind).ravel().view(np.float64)


def compressed_rows(name: str, matrix: Matrix | Sparse) -> Struct:
    """The fields NAME_start, NAME_column and NAME_value of a sparse matrix."""
    if isinstance(matrix, np.ndarray):
        # SciPy's constructor would be a good part of a short run's cost.
        rows, columns = matrix.nonzero()
        starts, values = rows.searchsorted(np.arange(len(matrix) + 1)), matrix[rows, columns]
    else:
        matrix = matrix.tocsr()
        starts, columns, values = matrix.indptr, matrix.indices, matrix.data
    return {
        f"{name}_start": integers(starts),
        f"{name}_column": integers(columns),
        f"{name}_value": reals(values),
    }


def fingerprint(struct: Struct) -> str:
    """A hash of every field."""
    digest = hashlib.sha256()
    for name, value in struct.items():
        if isinstance(value, np.ndarray):
            digest.update(f"{name}[{value.size}]".encode() + value.tobytes())
        else:
            digest.update(f"{name}={fingerprint(value) if isinstance(value, Mapping) else value};".encode())
    return digest.hexdigest()


def _literal(number: float) -> str:
    if math.isfinite(number):
        return repr(number)
    return "NAN" if math.isnan(number) else "INFINITY" if number > 0 else "-INFINITY"


def array_source(name: str, values: NDArray[Any]) -> str:
    """The C definition of a constant array. C has no empty arrays, so one of those gets a zero."""
    numbers = [_literal(number) for number in values.tolist()] or ["0"]
    lines = ",\n    ".join(", ".join(numbers[at : at + 4]) for at in range(0, len(numbers), 4))
    return f"static const {'int' if values.dtype.kind == 'i' else 'double'} {name}[] = {{\n    {lines}\n}};\n"


def struct_source(kind: str, name: str, struct: Struct) -> str:
    """The C definition of a constant struct of the type `kind`, with the arrays that it points to."""
    arrays = []

    def initialiser(fields: Struct, path: str, indent: str) -> str:
        lines = []
        for key, value in fields.items():
            if isinstance(value, np.ndarray):
                text = f"{path}_{key}"
                arrays.append(array_source(text, value))
            elif isinstance(value, Mapping):
                text = initialiser(value, f"{path}_{key}", indent + "    ")
            else:
                text = _literal(value)
            lines.append(f"{indent}    .{key} = {text},\n")
        return "{\n" + "".join(lines) + indent + "}"

    body = initialiser(struct, name, "")
    return "\n".join([*arrays, f"const {kind} {name} = {body};\n"])


@cache
def _layout(fields: tuple[tuple[str, Any], ...]) -> type[ctypes.Structure]:
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})


def struct_in_memory(struct: Struct) -> ctypes.Structure:
    """The struct for a call through ctypes. It points into the arrays of `struct`, which must outlive it."""
    values: list[Any] = []
    for value in struct.values():
        if isinstance(value, np.ndarray):
            values.append(ctypes.c_void_p(value.ctypes.data))
        elif isinstance(value, Mapping):
            values.append(struct_in_memory(value))
        else:
            values.append(ctypes.c_int(value) if isinstance(value, int) else ctypes.c_double(value))
    return _layout(tuple(zip(struct, map(type, values), strict=True)))(*values)
