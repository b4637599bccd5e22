"""Solving (1 − z M) y = b for many numbers z at once, in one small basis that grows where the residuals point."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import schur

from hpcheat.arrays import Array
from hpcheat.engines.linalg import svd

GROWTH = 1.25  # of the basis between two looks at the residuals, each of which costs a Schur form
WIDEST_BLOCK = 0.03  # a direction joins a block if it has this share of the first's weight; wider blocks waste products
SPENT = 1e-13  # a direction with less than this share outside the basis is rounding

# From columns to their images under M, and to what is read off each for each z: (z, column).
Operator = Callable[[Array], tuple[Array, Array]]


def readings(operator: Operator, columns: Array, weights: Array, z: Array, tolerance: float, most: int) -> Array:
    """Return what is read off each y, where b = columns × weights[:, k] goes with z[k].

    It is NaN if `most` directions are too few.
    """
    sizes = np.linalg.norm(columns @ weights, axis=0)
    if not np.isfinite(sizes).all() or not sizes.any():
        return 0j * sizes
    basis = images = np.empty((len(columns), 0), complex)
    block, read, looked = _leading(columns, SPENT), np.empty((len(z), 0), complex), 0.0
    while True:
        new_images, new_read = operator(block)
        if not np.isfinite(new_images).all() or basis.shape[1] > most:
            return np.nan * z
        basis, images, read = np.c_[basis, block], np.c_[images, new_images], np.c_[read, new_read]
        outside = _outside(new_images, basis)
        if basis.shape[1] >= GROWTH * looked or np.linalg.norm(outside) <= SPENT * np.linalg.norm(new_images):
            looked, small = basis.shape[1], basis.conj().T @ images
            solutions = _solved(small, basis.conj().T @ columns @ weights, z)
            leaving, triangle = np.linalg.qr(images - basis @ small)
            residuals = triangle @ solutions * z / np.where(sizes > 0, sizes, 1)
            if not np.linalg.norm(residuals, axis=0).max() > tolerance or basis.shape[1] >= len(basis):
                return np.sum(read * solutions.T, axis=1)
            outside = leaving @ _leading(residuals, WIDEST_BLOCK)
        block = _leading(_outside(_leading(outside, SPENT**0.5), basis), WIDEST_BLOCK)


def _outside(columns: Array, basis: Array) -> Array:
    """Return the part of the columns outside the basis."""
    for _ in range(2):
        columns = columns - basis @ (columns.conj().T @ basis).conj().T
    return columns


def _leading(columns: Array, share: float) -> Array:
    """Return an orthonormal basis of the columns' main directions."""
    left, values, _ = svd(columns)
    return left[:, values >= share * values[0]]


def _solved(matrix: Array, right: Array, z: Array) -> Array:
    """Solve (1 − z matrix) y = right for each column and its z, all with one Schur form."""
    triangle, vectors = schur(matrix, output="complex")
    y = vectors.conj().T @ right
    for k in range(len(y) - 1, -1, -1):
        y[k] = (y[k] + z * (triangle[k, k + 1 :] @ y[k + 1 :])) / (1 - z * triangle[k, k])
    return vectors @ y
