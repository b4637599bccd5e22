"""A sum of terms, applied to a joint state or written out as a sparse matrix.

Terms that share a bath matrix form a group, and are applied together.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.uniform.bath.functional import Matrix
from hpcheat.engines.uniform.joint import dense_product
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.sparse_product import Entries, SparseProduct, significant
from hpcheat.engines.uniform.joint.terms import Action, Coefficients, Control, Term, column_of, kets_columns
from hpcheat.model.operators import sandwich

# The superoperators are written out as sparse matrices if a group has no more than the first number of entries for each
# element of the system's matrix, and all together no more than the second. Otherwise their factors are the faster.
MOST_ENTRIES_EACH, MOST_ENTRIES = 30, 3e6
BYTES_PER_ENTRY = 650  # as measured, for the few sums that a run holds and for the making of one
OFF_DIAGONAL = 1e-14  # a matrix with no more than this share of its largest element off the diagonal is diagonal
ROUNDING = 1e-15  # an element of a superoperator below this share of the largest is dropped from a sparse matrix


@dataclass(frozen=True, eq=False)
class _Groups:
    """The terms by their bath matrix. The first group has none, and acts on the system alone."""

    baths: list[Matrix]  # of each group but the first
    left: Array  # (column of the coefficients, group, row, column)
    right: Array
    jumps: list[list[tuple[int, Array, Array]]]  # in each group: the column, left and right of each term with both


@dataclass(frozen=True, eq=False)
class Generator:
    terms: tuple[Term, ...]
    controls: tuple[Control, ...]
    states: int  # of the baths
    levels: int  # of the system
    memory: float = math.inf  # bytes
    is_linear = True  # in the values of the controls
    _last: dict[object, Action] = field(default_factory=dict, init=False)
    _sparse_products: dict[tuple[bool, bool], SparseProduct] = field(default_factory=dict, init=False)

    def of(self, terms: list[Term]) -> Generator:
        """Another sum on the same states."""
        return Generator(tuple(terms), self.controls, self.states, self.levels, self.memory)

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
        if self._is_sparse:
            return self._sparsely(coefficients, is_real=False)
        table = coefficients.table()
        if (key := (table.shape, table.tobytes())) not in self._last:
            self._last.clear()
            self._last[key] = self._densely(coefficients)
        return self._last[key]

    def on_real_forms(self, coefficients: Coefficients) -> Action:
        """The same map on the real forms of `hermitian`, for a sum that keeps matrices Hermitian."""
        if self._is_sparse:
            return self._sparsely(coefficients, is_real=True)
        action = self.at(coefficients)
        return lambda x: to_real(action(from_real(x)))

    def on_real_forms_at_each(self, values: Array) -> list[Action]:
        """The same for each row of the controls' values."""
        coefficients = Coefficients.on_both(values)
        if not self._is_sparse:
            return [self.on_real_forms(Coefficients.on_both(row)) for row in values]
        return [partial(self.sparse_product(True, True).apply, row) for row in coefficients.table()]

    def on_the_ket_alone(self, coefficients: Coefficients) -> Array:
        """The matrix that multiplies X from the left without any bath matrix: −iH − ½ Σ L†L."""
        return np.tensordot(coefficients.table(), self._groups.left[:, 0], 1)

    def matrix(self, coefficients: Coefficients, basis: Array, is_real: bool) -> sparse.csr_matrix:
        """The map on (bath state, element of the system's matrix in the `basis`).

        A map that keeps matrices Hermitian `is_real`, in a basis that makes those real.
        """
        groups, table = self._groups, coefficients.table()
        parts = _two_sided(np.tensordot(table, groups.left, 1), np.tensordot(table, groups.right, 1))
        for part, jumps in zip(parts, groups.jumps, strict=True):
            part += sum(table[column] * sandwich(left, right.conj().T) for column, left, right in jumps)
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
        both = [term for term in self.terms if term.is_jump]
        baths = {id(None): None} | {id(term.bath): term.bath for term in (*terms, *both)}
        left, right = np.zeros((2, 1 + 2 * len(self.controls), len(baths), self.levels, self.levels), complex)
        for term in terms:
            side, operator = (right, term.right) if term.left is None else (left, term.left)
            side[column_of(term, self.controls), list(baths).index(id(term.bath))] += operator
        jumps: list[list[Any]] = [
            [(column_of(term, self.controls), term.left, term.right) for term in both if id(term.bath) == key]
            for key in baths
        ]
        return _Groups(list(baths.values())[1:], left, right, jumps)

    @cached_property
    def _is_sparse(self) -> bool:
        groups = self._groups
        entries = self.levels * (significant(groups.left).sum() + significant(groups.right).sum())
        entries += sum(
            significant(left).sum() * significant(right).sum() for some in groups.jumps for _, left, right in some
        )
        affordable = min(MOST_ENTRIES, self.memory / BYTES_PER_ENTRY)
        return entries <= min(affordable, MOST_ENTRIES_EACH * (1 + len(groups.baths)) * self.levels**2)

    def _sparsely(self, coefficients: Coefficients, is_real: bool) -> Action:
        product = self.sparse_product(is_real, is_paired=coefficients.ket is coefficients.bra)
        return partial(product.apply, coefficients.table())

    def sparse_product(self, is_real: bool, is_paired: bool) -> SparseProduct:
        """If it `is_paired`, both branches have the same coefficients, and their terms are added up beforehand."""
        groups = self._groups
        if (is_real, is_paired) not in self._sparse_products:
            entries = [Entries.of_sides(groups.left[:, k], groups.right[:, k]) for k in range(1 + len(groups.baths))]
            for k, jumps in enumerate(groups.jumps):
                entries[k] = Entries.joined(entries[k], *(Entries.of_jump(a, b, column) for column, a, b in jumps))
            if is_paired:
                entries = [some._replace(column=kets_columns(len(self.controls))[some.column]) for some in entries]
            terms = list(zip([sparse.identity(self.states, format="csr"), *groups.baths], entries, strict=True))
            self._sparse_products[is_real, is_paired] = SparseProduct(terms, self.states, self.levels, is_real)
        return self._sparse_products[is_real, is_paired]

    @cached_property
    def _own_columns(self) -> list[Array]:
        """For each group, the coefficients that it uses."""
        is_used = (abs(self._groups.left) + abs(self._groups.right)).max(axis=(2, 3)) > 0
        return list(map(np.flatnonzero, is_used.T))

    @cached_property
    def _is_diagonal(self) -> list[bool]:
        """For each group, whether both its factors are."""
        sizes = abs(self._groups.left) + abs(self._groups.right)
        outside = (sizes * (1 - np.eye(self.levels))).max(axis=(2, 3))
        found = np.all(outside <= OFF_DIAGONAL * sizes.max(axis=(2, 3)), axis=0)
        return (found & [not jumps for jumps in self._groups.jumps]).tolist()

    @cached_property
    def _dense_product(self) -> dense_product.DenseProduct:
        return dense_product.DenseProduct(self._groups.baths, self.states)

    def _densely(self, coefficients: Coefficients) -> Action:
        table, groups = coefficients.table(), self._groups

        def side(group: int) -> dense_product.Side:
            columns = self._own_columns[group]
            left, right = (np.tensordot(table[..., columns], m[columns, group], 1) for m in (groups.left, groups.right))
            if self._is_diagonal[group]:
                left, right = (np.diagonal(matrices, 0, -2, -1) for matrices in (left, right))
                return dense_product.elementwise(left[..., :, None] + right[..., None, :])
            jumps = [(table[..., column, None, None] * first, second) for column, first, second in groups.jumps[group]]
            return dense_product.by_factors(left, right, jumps)

        return partial(self._dense_product.apply, list(map(side, range(1 + len(groups.baths)))))


def _two_sided(left: Array, right: Array) -> Array:
    """X → left X + X right, for stacks of matrices."""
    one = np.eye(left.shape[-1])
    return sandwich(left, one) + sandwich(one, right.conj().swapaxes(-1, -2))
