"""Solving (shift − L) x = b for a constant generator L.

A small one is factorised. A larger one is iterated: from the solution to second order in the coupling or, if
the coupling is too strong for that, from incomplete factors. At shift 0 the equation is singular. Adding
start × trace to it makes it regular, and leaves the solutions of trace 0 alone.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import BlockEigenbasis, Factors
from hpcheat.engines.uniform.joint.assembled import from_real, to_real
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.terms import MOST_LEVELS_AS_ONE
from hpcheat.engines.uniform.solve.subspace import Subspace
from hpcheat.model.operators import sandwich

# Rows that are factorised whole: with a sampled bath, for a qubit's hierarchy, whose factors stay sparse, and else.
WHOLE_SAMPLED, WHOLE_SPARSE, WHOLE = 4000, 6000, 1200
PATIENCE = 30  # iterations for each level from the second order, before incomplete factors take its place
ELEMENTS_AT_ONCE = 2_000_000
BYTES_PER_ENTRY = 150  # of the matrix, with its incomplete factors
MOST_ITERATIONS = 600


class Resolvent:
    def __init__(
        self,
        dynamics: Dynamics,
        coefficients: Array,
        shift: float,
        memory: float,
        tick: Tick,
        busy: bool = False,
        holds_the_system: bool = False,
    ):
        """If it is `busy`, with hundreds of solves, larger factors pay.

        If it `holds_the_system`, the term that makes the equation regular is start ⊗ the system's whole matrix.
        """
        self.holds_the_system = holds_the_system
        self.dynamics, self.coefficients, self.shift = dynamics, coefficients, shift
        self.memory, self.tick = memory, tick
        space, levels = dynamics.space, dynamics.model.dimension
        self.rows = space.size * levels**2
        self.energy = dynamics.model.typical_energy()
        self.weight = 0.0 if shift else self.energy  # of start × trace
        self.generator = dynamics.terms.at(coefficients)
        self.subspace: Subspace | None = None
        whole = WHOLE_SAMPLED if space.is_sampled else WHOLE_SPARSE if levels == 2 or busy else WHOLE
        self.is_direct = space.size == 1 or self.rows <= min((memory / 32) ** 0.5, whole)
        self.is_weak = not space.is_sampled

    def solve(self, b: Array, tolerance: float) -> Array:
        """`b` is a batch, Hermitian unless u is built into a bath. The result is NaN if it cannot be found."""
        if self.is_direct:
            return self._by_factors(self._factors, b)
        return np.concatenate([self._iterated(b[:, k : k + 1], tolerance) for k in range(b.shape[1])], axis=1)

    def _apply(self, x: Array) -> Array:
        result = self.shift * x - self.generator(x)
        if self.holds_the_system:
            return result + self.weight * np.multiply.outer(self.dynamics.space.start, self.dynamics.reduced(x))
        return (
            result + self.weight * self.dynamics.mixed * self.dynamics.trace(x)[:, None, None]
            if self.weight
            else result
        )

    def _iterated(self, b: Array, tolerance: float) -> Array:
        """Preconditioned from the left, so that the residual is about the error, also in a slow mode."""
        if self.subspace is None or self.subspace.count > self.subspace.most / 2:
            most = int(min(MOST_ITERATIONS, max(30, self.memory / (64 * self.rows))))
            self.subspace = Subspace(
                lambda y: self._packed(self.roughly(self._apply(self._unpacked(y)))), most, self.tick
            )
        may_factorise = self.is_weak and self._entries * BYTES_PER_ENTRY <= self.memory
        patience = PATIENCE * self.dynamics.model.dimension if may_factorise else math.inf
        x = self._unpacked(self.subspace.solve(self._packed(self.roughly(b)), tolerance, patience))
        if may_factorise and not np.isfinite(x).all():
            self.is_weak, self.subspace = False, None
            return self._iterated(b, tolerance)
        return x

    def _packed(self, x: Array) -> Array:
        return self.dynamics.importance * (to_real(x) if self.dynamics.space.is_hermitian else x)

    def _unpacked(self, y: Array) -> Array:
        return (from_real(y) if self.dynamics.space.is_hermitian else y) / self.dynamics.importance

    @cached_property
    def _entries(self) -> int:
        """Of L as a sparse matrix, roughly."""
        terms = self.dynamics.terms
        return sum(bath.size for bath in terms.baths) * terms.levels**2 + 2 * self.rows * terms.levels

    def roughly(self, b: Array) -> Array:
        """For a batch of one."""
        if self.is_direct or not self.is_weak:
            return self._by_factors(self._factors, b)
        x = np.zeros_like(b)
        x[:1] = self._by_factors(self._second_order, (b - self._apply(self._uncoupled(b)))[:1])
        return x + self._uncoupled(b - self._apply(x))

    @cached_property
    def _factors(self) -> Factors:
        space, levels = self.dynamics.space, self.dynamics.model.dimension
        self.tick()
        generator = self.dynamics.terms.matrix(self.coefficients, space.size, self.dynamics.basis)
        mixed = sparse.csc_matrix(self.dynamics.mixed.real.reshape(-1, 1))  # the basis keeps the diagonal
        trace = sparse.csr_matrix(np.multiply.outer(space.end, np.eye(levels)).reshape(1, -1))
        regular = mixed @ trace
        if self.holds_the_system:
            regular = sparse.kron(sparse.csr_matrix(space.start).T @ sparse.csr_matrix(space.end), np.eye(levels**2))
        matrix = self.shift * sparse.identity(self.rows) - generator + self.weight * regular
        return Factors(matrix, complete=self.is_direct)

    def _by_factors(self, factors: Factors, b: Array) -> Array:
        return self.dynamics.from_columns(factors.solve(self.dynamics.as_columns(b)))

    @cached_property
    def _second_order(self) -> Factors:
        """Of the system's own equation, with the baths eliminated."""
        levels, size = self.dynamics.model.dimension, self.dynamics.space.size
        units, columns = np.eye(levels**2).reshape(-1, levels, levels), []
        for some in np.array_split(units, min(levels**2, 1 + levels**2 * self.rows // ELEMENTS_AT_ONCE)):
            self.tick()
            x = np.zeros((size, *some.shape), complex)
            x[0] = some
            x -= self._uncoupled(self._apply(x))
            columns.append(self._apply(x)[0].reshape(len(some), -1))
        return Factors(self.dynamics.basis @ np.concatenate(columns).T @ self.dynamics.basis.conj().T)

    def _uncoupled(self, b: Array) -> Array:
        """The solution without the coupling, in all bath states but the first."""
        vectors, inverse = self._free_modes
        modes = _sandwiched(vectors.conj().T, self._drift_modes.into(b[1:])) * inverse[:, None]
        return np.concatenate([0 * b[:1], self._drift_modes.out_of(_sandwiched(vectors, modes))])

    @cached_property
    def _drift_modes(self) -> BlockEigenbasis:
        return BlockEigenbasis(sparse.csr_matrix(self.dynamics.space.drift)[1:, 1:], self.tick)

    @cached_property
    def _free_modes(self) -> tuple[Array, Array]:
        """The system's eigenvectors, and 1 / (shift − eigenvalue) without the coupling."""
        effective = np.tensordot(self.coefficients, self.dynamics.terms.left[:, 0], 1)
        energies, vectors = scipy.linalg.eigh(0.5j * (effective - effective.conj().T))
        amplitudes = -1j * energies + np.diag(vectors.conj().T @ effective @ vectors).real
        rates = self._drift_modes.values[:, None, None] + amplitudes[:, None] + amplitudes.conj()
        return vectors, 1 / (self.shift - rates)


def _sandwiched(matrix: Array, x: Array) -> Array:
    """matrix X matrix†, for each X."""
    levels = len(matrix)
    if levels <= MOST_LEVELS_AS_ONE:
        return (x.reshape(-1, levels**2) @ sandwich(matrix, matrix).T).reshape(x.shape)
    return matrix @ (x.reshape(-1, levels) @ matrix.conj().T).reshape(x.shape)
