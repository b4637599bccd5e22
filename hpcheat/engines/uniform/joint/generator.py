"""A sum of terms, applied to a joint state or written out as a sparse matrix.

Terms that share a bath matrix are applied together. So one application costs a product with the system's matrices for
each distinct bath matrix, and then one product with all the bath matrices side by side.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.linalg import times_columns
from hpcheat.engines.uniform.bath.functional import Matrix
from hpcheat.engines.uniform.joint.terms import Action, Coefficients, Control, Term, column_of
from hpcheat.model.operators import sandwich

MOST_LEVELS_AS_ONE = 4  # up to which a superoperator, with d⁴ products, is applied faster than its two factors
DENSE_SHARE = 0.07  # of the bath matrices' elements that are not zero, from which a dense product is the faster
SPARSE_CALL = 1500  # the time to start a sparse product, in elements; smaller matrices are faster as dense ones
ROUNDING = 1e-15  # an element of a superoperator below this share of the largest is dropped from a sparse matrix


@dataclass(frozen=True, eq=False)
class _Groups:
    """The terms by their bath matrix. The first group has none, and acts on the system alone."""

    baths: list[Matrix]  # of each group but the first
    left: Array  # (column of the coefficients, group, row, column)
    right: Array
    jumps: list[tuple[Array, Array]]  # the left and the right operator of each term that has both


@dataclass(frozen=True, eq=False)
class Generator:
    terms: tuple[Term, ...]
    controls: tuple[Control, ...]
    states: int  # of the baths
    levels: int  # of the system
    _last: dict[bytes, Action] = field(default_factory=dict, init=False)

    def of(self, terms: list[Term]) -> Generator:
        """Another sum on the same states."""
        return Generator(tuple(terms), self.controls, self.states, self.levels)

    def only(self, is_wanted: Callable[[Term], object]) -> Generator:
        return self.of([term for term in self.terms if is_wanted(term)])

    def transposed(self) -> Generator:
        """The same map on linear forms."""
        matrices = {id(term.bath): term.transposed().bath for term in self.terms}  # so that they stay shared
        return self.of([replace(term.transposed(), bath=matrices[id(term.bath)]) for term in self.terms])

    @property
    def bath_elements(self) -> int:
        """The number of stored elements in its bath matrices."""
        return sum(bath.size for bath in self._groups.baths)

    def at(self, coefficients: Coefficients) -> Action:
        table = coefficients.table()
        if (key := table[..., self._columns].tobytes()) not in self._last:
            self._last.clear()
            self._last[key] = self._at(table, np.asarray(coefficients.clock)[..., None, None])
        return self._last[key]

    def on_the_ket_alone(self, coefficients: Coefficients) -> Array:
        """The matrix that multiplies X from the left without any bath matrix: −iH − ½ Σ L†L."""
        return np.tensordot(coefficients.table(), self._groups.left[:, 0], 1)

    def matrix(self, coefficients: Coefficients, basis: Array, is_real: bool) -> sparse.csr_matrix:
        """The map on (bath state, element of the system's matrix in the `basis`).

        A map that keeps matrices Hermitian `is_real`, in a basis that makes those real.
        """
        groups, table = self._groups, coefficients.table()
        parts = _superoperators(np.tensordot(table, groups.left, 1), np.tensordot(table, groups.right, 1))
        parts[0] += coefficients.clock * self._jumps
        parts = basis @ parts @ basis.conj().T
        parts = parts.real if is_real else parts
        parts[abs(parts) < ROUNDING * abs(parts).max(axis=(1, 2), keepdims=True)] = 0
        baths = [sparse.identity(self.states), *map(sparse.csr_matrix, groups.baths)]
        return sum(sparse.kron(bath, sparse.csr_matrix(part), "csr") for bath, part in zip(baths, parts, strict=True))

    @cached_property
    def _groups(self) -> _Groups:
        terms = [term for term in self.terms if not term.is_jump]
        drifts = [term for term in terms if term.left is None and term.right is None]
        if drifts:  # these act on the baths alone, and so add up to one matrix
            total = reduce(add, (term.bath for term in drifts))
            terms = [Term("the drift of all baths", total, np.eye(self.levels)), *(t for t in terms if t not in drifts)]
        baths = {id(None): None} | {id(term.bath): term.bath for term in terms}
        left, right = np.zeros((2, 1 + 2 * len(self.controls), len(baths), self.levels, self.levels), complex)
        for term in terms:
            side, operator = (right, term.right) if term.left is None else (left, term.left)
            side[column_of(term, self.controls), list(baths).index(id(term.bath))] += operator
        jumps = [(term.left, term.right) for term in self.terms if term.left is not None and term.right is not None]
        return _Groups(list(baths.values())[1:], left, right, jumps)

    @cached_property
    def _columns(self) -> list[int]:
        """The coefficients that any term uses."""
        return sorted({column_of(term, self.controls) for term in self.terms})

    @cached_property
    def _stack(self) -> cores.Shared | None:
        """The bath matrices side by side."""
        if not self._groups.baths:
            return None
        stack = sparse.hstack([sparse.csr_matrix(bath) for bath in self._groups.baths], format="csr")
        stack.eliminate_zeros()
        is_dense = stack.nnz + SPARSE_CALL > DENSE_SHARE * np.prod(stack.shape, dtype=float)
        return cores.Shared(stack.toarray() if is_dense else stack)

    @cached_property
    def _sides(self) -> Array:
        """What each coefficient multiplies: superoperators that act on row vectors or, for many levels, two factors."""
        left, right = self._groups.left, self._groups.right
        if self.levels > MOST_LEVELS_AS_ONE:
            return np.stack([left, right], axis=1)
        return np.ascontiguousarray(_superoperators(left, right).swapaxes(-1, -2))

    @cached_property
    def _jumps(self) -> Array:
        return np.sum([sandwich(left, right.conj().T) for left, right in self._groups.jumps], axis=0)

    @cached_property
    def _is_diagonal(self) -> list[bool]:
        """For each group, whether both its factors are."""
        off_diagonal = 1 - np.eye(self.levels)
        return [not (self._sides[:, :, k] * off_diagonal).any() for k in range(1 + len(self._groups.baths))]

    def _at(self, table: Array, clock: Array) -> Action:
        sides = (table @ self._sides.reshape(len(self._sides), -1).view(float)).view(complex)
        sides = sides.reshape(*table.shape[:-1], *self._sides.shape[1:])
        if self.levels > MOST_LEVELS_AS_ONE:
            return lambda x: self._summed(self._by_factors(sides, clock, x))
        if self._groups.jumps:
            sides[..., 0, :, :] += clock * self._jumps.T
        return lambda x: self._summed(self._by_superoperators(sides, x))

    def _by_superoperators(self, sides: Array, x: Array) -> Array:
        """The system's side of each group, applied: (group, bath state, batch, ket, bra)."""
        size = sides.shape[-1]
        if sides.ndim == 3:  # the same for the whole batch
            return (x.reshape(-1, size) @ sides).reshape(len(sides), *x.shape)
        parts = np.empty((sides.shape[1], *x.shape[:2], size), complex)
        members = x.reshape(*x.shape[:2], size).swapaxes(0, 1)[:, None]
        np.matmul(members, sides, out=parts.transpose(2, 0, 1, 3))
        return parts.reshape(len(parts), *x.shape)

    def _by_factors(self, sides: Array, clock: Array, x: Array) -> Array:
        """The same, as left X + X right."""
        parts = np.empty((len(self._is_diagonal), *x.shape), complex)
        for k, is_diagonal in enumerate(self._is_diagonal):
            left, right = sides[..., 0, k, :, :], sides[..., 1, k, :, :]
            if is_diagonal:
                rows, columns = (np.diagonal(side, axis1=-2, axis2=-1) for side in (left, right))
                np.multiply(x, rows[..., :, None] + columns[..., None, :], out=parts[k])
                continue
            np.matmul(left, x, out=parts[k])
            if right.any():
                parts[k] += x @ right if right.ndim == 3 else (x.reshape(-1, self.levels) @ right).reshape(x.shape)
        for left, right in self._groups.jumps:
            parts[0] += clock * left @ x @ right
        return parts

    def _summed(self, parts: Array) -> Array:
        """Apply each group's bath matrix to its part, and add them up."""
        if (stack := self._stack) is None:
            return parts[0]
        columns = parts[1:].reshape(stack.shape[1], -1)
        total = times_columns(stack, columns).reshape(parts.shape[1:])
        total += parts[0]
        return total


def _superoperators(left: Array, right: Array) -> Array:
    """X → left X + X right, for stacks of matrices."""
    one = np.eye(left.shape[-1])
    return sandwich(left, one) + sandwich(one, right.conj().swapaxes(-1, -2))
