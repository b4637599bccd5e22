"""Spin matrices, named states and superoperators. A density matrix is flattened row by row."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from hpcheat.arrays import Array

SPIN_NAMES = ("sx", "sy", "sz")
LADDER_NAMES = ("sp", "sm")
STATE_NAMES = ("up", "down", "left", "right", "mixed", "thermal", "ground")
EQUILIBRIUM = "equilibrium"  # of the system and its baths together
DEGENERATE = 1e-10  # eigenvalues closer than this share of their range count as one
ROUNDING = 2e-15  # as do those closer than this share of the largest


@lru_cache(maxsize=64)
def spin(name: str, dimension: int) -> Array:
    """Sx, Sy, Sz, S₊ or S₋ for spin (dimension − 1)/2, with the highest Sz first."""
    j = (dimension - 1) / 2
    m = j - np.arange(dimension)
    raising = np.diag(np.sqrt(j * (j + 1) - m[1:] * (m[1:] + 1)), 1) + 0j
    hermitian = {"sx": (raising + raising.T) / 2, "sy": (raising - raising.T) / 2j, "sz": np.diag(m) + 0j}
    return (hermitian | {"sp": raising, "sm": raising.T})[name]


def projector(vector: Array) -> Array:
    return np.outer(vector, vector.conj()) / np.vdot(vector, vector)


def _resolution(values: Array) -> float:
    return float(DEGENERATE * np.ptp(values) + ROUNDING * len(values) * abs(values).max())


def gibbs_state(hamiltonian: Array, temperature: float) -> Array:
    """exp(−H/T)/Z. At T = 0, the even mixture of the ground states."""
    energies, vectors = np.linalg.eigh(hamiltonian)
    gaps = energies - energies[0]
    weights = np.exp(-gaps / temperature) if temperature else 1.0 * (gaps <= _resolution(energies))
    return (vectors * weights / weights.sum()) @ vectors.conj().T


def named_state(name: str, hamiltonian: Array, temperature: float) -> Array:
    """`up` and `down` are the extreme eigenstates of Sz, `right` and `left` those of Sx."""
    dimension = len(hamiltonian)
    if name == "mixed":
        return np.eye(dimension, dtype=complex) / dimension
    if name in ("thermal", "ground", EQUILIBRIUM):
        return gibbs_state(hamiltonian, 0.0 if name == "ground" else temperature)
    vectors = np.linalg.eigh(spin("sz" if name in ("up", "down") else "sx", dimension))[1]
    return projector(vectors[:, -1 if name in ("up", "right") else 0])


def distinct_eigenvalues(operator: Array) -> tuple[Array, Array, Array]:
    """The distinct eigenvalues, the index among them of each eigenvector, and the eigenvectors."""
    values, vectors = np.linalg.eigh(operator)
    index = np.r_[0, np.cumsum(np.diff(values) > _resolution(values))]
    return np.bincount(index, values) / np.bincount(index), index, vectors


def dephased(state: Array, hamiltonian: Array) -> Array:
    """After a measurement of the energy whose outcome is not known."""
    _, level, vectors = distinct_eigenvalues(hamiltonian)
    return vectors @ (vectors.conj().T @ state @ vectors * (level[:, None] == level)) @ vectors.conj().T


def sandwich(left: Array, right: Array) -> Array:
    """The superoperator ρ → left ρ right†, for two matrices or two stacks of them."""
    product = left[..., :, None, :, None] * right.conj()[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], left.shape[-1] ** 2, -1)


def hermitian_basis(dimension: int) -> Array:
    """The unitary superoperator that takes a Hermitian matrix X to the real Re X − Im X."""
    one = np.eye(dimension**2)
    swap = one.reshape(dimension, dimension, -1).swapaxes(0, 1).reshape(dimension**2, -1)
    return ((1 + 1j) * one + (1 - 1j) * swap) / 2


def liouvillian(hamiltonian: Array, jumps: tuple[Array, ...] = ()) -> Array:
    """ρ → −i[H, ρ] + Σ (LρL† − ½{L†L, ρ})."""
    one = np.eye(hamiltonian.shape[-1])
    drift = -1j * hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2
    return sandwich(drift, one) + sandwich(one, drift) + sum(sandwich(jump, jump) for jump in jumps)


def entropy(states: Array) -> Array:
    """The von Neumann entropy of each matrix in a stack; NaN where the matrix is not finite."""
    finite = np.asarray(np.isfinite(states).all(axis=(-2, -1)))
    p = np.maximum(np.linalg.eigvalsh(np.where(finite[..., None, None], states, 0)), np.finfo(float).tiny)
    return np.where(finite, -np.sum(p * np.log(p), axis=-1), np.nan)


def quadratures(lowering: Array) -> tuple[Array, Array]:
    """The Hermitian S₁ and S₂ with L = (S₁ + iS₂)/2."""
    return lowering + lowering.conj().T, 1j * (lowering.conj().T - lowering)
