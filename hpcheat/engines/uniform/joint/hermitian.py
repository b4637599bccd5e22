"""Hermitian matrices X as the real ones Re X − Im X, which hold the same numbers in half the memory."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array


def adjoint(x: Array) -> Array:
    """X†, for each matrix in the last two axes."""
    return x.conj().swapaxes(-1, -2)


def to_real(x: Array) -> Array:
    return x.real - x.imag


def from_real(x: Array) -> Array:
    """The symmetric part of the real form is Re X, and its antisymmetric part is −Im X."""
    half, whole = x / 2, np.empty(x.shape, complex)
    np.add(half.swapaxes(-1, -2), half, out=whole.real)
    np.subtract(half.swapaxes(-1, -2), half, out=whole.imag)
    return whole
