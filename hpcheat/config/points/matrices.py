"""Operators and states from their names or numbers, checked for what they claim to be."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import limits
from hpcheat.config.points.view import SettingError
from hpcheat.config.settings.values import TYPED_STATE, Numbers
from hpcheat.model.local import LocalSum
from hpcheat.model.operators import LADDER_NAMES, named_state, projector, spin

HERMITIAN = 1e-9  # the asymmetry that counts as rounding, as a share of the largest element


def _square(path: str, matrix: Array, dimension: int) -> Array:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise SettingError(path, f"has the shape {matrix.shape}, and is not a square matrix. Give a list of rows.")
    if not 2 <= len(matrix) <= limits.DIMENSION:
        raise SettingError(path, f"has {len(matrix)} levels, outside the limits. Give 2 to {limits.DIMENSION}.")
    if len(matrix) != dimension:
        size = len(matrix)
        raise SettingError(path, f"is {size} × {size}, but the system has dimension {dimension}. Match the sizes.")
    return matrix


def _hermitian(path: str, matrix: Array) -> Array:
    defect = abs(matrix - matrix.conj().T)
    if defect.max() > HERMITIAN * abs(matrix).max():
        row, column = (int(k) + 1 for k in np.unravel_index(defect.argmax(), defect.shape))
        raise SettingError(
            path, f"is not Hermitian. Make element ({row}, {column}) the conjugate of ({column}, {row})."
        )
    return (matrix + matrix.conj().T) / 2


@lru_cache(maxsize=256)
def operator(path: str, value: str | Numbers | LocalSum, dimension: int, hermitian: bool = True) -> Any:
    """Return a matrix or, for a system of too many levels for that, a sum of local terms."""
    if isinstance(value, LocalSum):
        if hermitian and abs(value - value.conj().T).max() > HERMITIAN * abs(value).max():
            raise SettingError(path, "is not Hermitian. Add the adjoint of each term, as dag(…) makes it.")
        return (value + value.conj().T) / 2 if hermitian else value
    if dimension > limits.DIMENSION:
        raise SettingError(path, "must be an expression in the operators of the parts, since their levels are so many.")
    if isinstance(value, str):
        if hermitian and value in LADDER_NAMES:
            remedy = "Give one that is, such as sp + sm, or add `rotating_wave: true`"
            raise SettingError(path, f"is {value}, which is not Hermitian. {remedy}.")
        return spin(value, dimension)
    matrix = _square(path, value.array, dimension)
    return _hermitian(path, matrix) if hermitian else matrix


def state(path: str, value: str | Numbers, hamiltonian: Array, temperature: float) -> Array:
    if isinstance(value, str):
        return named_state(value, hamiltonian, temperature)
    array, dimension = value.array, len(hamiltonian)
    if array.ndim == 1 or (array.ndim == 2 and 1 in array.shape):
        if array.size != dimension:
            raise SettingError(
                path, f"has {array.size} elements, but the system has dimension {dimension}. Match the sizes."
            )
        if abs((norm := float(np.linalg.norm(array))) - 1) > TYPED_STATE:
            raise SettingError(path, f"is not a state: its norm is {norm:.6g}. Normalise it to 1.")
        return projector(array.ravel())
    matrix = _hermitian(path, _square(path, array, dimension))
    if abs((trace := np.trace(matrix).real) - 1) > TYPED_STATE:
        raise SettingError(path, f"is not a state: its trace is {trace:.6g}. Normalise it to 1.")
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-6:
        raise SettingError(path, f"is not a state: it has the negative eigenvalue {lowest:.3g}. Make it positive.")
    return matrix / trace
