"""Arnoldi's method, which gives a linear map as a small matrix in the span of its powers on one vector."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import get_blas_funcs

from hpcheat.arrays import Array

CANCELLED = 0.3  # a vector of which less than this is left after one pass of orthogonalising gets a second


def orthogonalised(vector: Array, basis: Array) -> tuple[Array, Array]:
    """Return what is left of a vector outside the span of some orthonormal rows, and its coordinates on them."""
    coordinates = np.zeros(len(basis), basis.dtype)
    for _ in range(2):
        before, overlaps = np.linalg.norm(vector), (basis @ vector.conj()).conj()
        vector, coordinates = vector - overlaps @ basis, coordinates + overlaps
        if np.linalg.norm(vector) > CANCELLED * before:
            break
    return vector, coordinates


class Arnoldi:
    """The basis V and the matrix h with map(V[j]) = Σ h[i, j] V[i]. The caller applies the map to `newest`.

    With a `window`, each vector is made orthogonal to only so many before it.
    """

    def __init__(self, first: Array, most: int, window: int | None = None):
        self.shape, self.norm, self.window, self.size = first.shape, float(np.linalg.norm(first)), window, 0
        self.basis = np.empty((most + 1, first.size), first.dtype)
        self.hessenberg = np.zeros((most + 1, most), first.dtype)
        self.basis[0] = first.ravel() / self.norm
        self._dot, self._add = get_blas_funcs(("dotc" if np.iscomplexobj(first) else "dot", "axpy"), (self.basis,))

    @property
    def newest(self) -> Array:
        return self.basis[self.size].reshape(self.shape)

    @property
    def matrix(self) -> Array:
        """The map within the vectors whose images are known."""
        return self.hessenberg[: self.size, : self.size]

    def grow(self, image: Array) -> float:
        """Take the image of the newest vector, and return the length of its part outside the basis."""
        column, self.size = self.hessenberg[:, self.size], self.size + 1
        rest = self.basis[self.size]
        if self.window is None:
            rest[:], column[: self.size] = orthogonalised(image.ravel(), self.basis[: self.size])
        else:
            rest[:] = image.ravel()
            for row in range(max(0, self.size - self.window), self.size):
                column[row] = self._dot(self.basis[row], rest)
                self._add(self.basis[row], rest, a=-column[row])  # in place
        column[self.size] = length = math.sqrt(self._dot(rest, rest).real)
        rest *= 1 / (length or 1)
        return length

    def combined(self, coordinates: Array) -> Array:
        """Return the vectors that have these coordinates, along their last axis, on the first few of the basis."""
        return (coordinates @ self.basis[: coordinates.shape[-1]]).reshape(*coordinates.shape[:-1], *self.shape)
