"""The coordinates of a matrix X in a basis of Hermitian matrices, y = [(1 + i) X + (1 − i) Xᵀ] / 2.

A Hermitian X has the real coordinates Re X − Im X, which take half the memory. The adjoint of any X has the complex
conjugates of its coordinates, and Tr(A X) is the plain sum of the products of theirs.
"""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array


def adjoint(matrices: Array) -> Array:
    """Take the adjoint of each matrix in the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def as_coordinates(matrices: Array) -> Array:
    return (0.5 + 0.5j) * matrices + (0.5 - 0.5j) * matrices.swapaxes(-1, -2)


def real_coordinates(matrices: Array) -> Array:
    """Return the coordinates of the Hermitian part (X + X†)/2, which are the real part of X's."""
    coordinates = matrices.real - matrices.imag
    coordinates += (matrices.real + matrices.imag).swapaxes(-1, -2)
    coordinates /= 2
    return coordinates


def as_matrices(coordinates: Array) -> Array:
    if np.iscomplexobj(coordinates):
        return (0.5 - 0.5j) * coordinates + (0.5 + 0.5j) * coordinates.swapaxes(-1, -2)
    half, matrices = coordinates / 2, np.empty(coordinates.shape, complex)
    np.add(half.swapaxes(-1, -2), half, out=matrices.real)
    np.subtract(half.swapaxes(-1, -2), half, out=matrices.imag)
    return matrices
