"""A sum of terms, applied to a joint state or written out as a sparse matrix.

Terms that share a bath matrix form a group, and are applied together.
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
from hpcheat.engines.uniform.bath.functional import Matrix
from hpcheat.engines.uniform.joint import products
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action, Coefficients, Control, Term, column_of
from hpcheat.model.operators import hermitian_basis, sandwich

# The levels up to which a superoperator, with d⁴ products, is applied faster than its two factors: as a complex matrix,
# and as a real one on the real form.
MOST_LEVELS_AS_ONE, MOST_LEVELS_AS_REAL = 5, 11
FEW_STATES = 150  # up to which a small system has all its groups applied to all states at once, to save Python's time
OFF_DIAGONAL = 1e-14  # a matrix with no more than this share of its largest element off the diagonal is diagonal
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
    is_linear = True  # in the values of the controls
    _last: dict[object, Action] = field(default_factory=dict, init=False)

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
        if (key := (table.shape, table[..., self._columns].tobytes())) not in self._last:
            self._last.clear()
            self._last[key] = self._action(coefficients, self._superoperators, is_real=False)
        return self._last[key]

    def on_real_forms(self, coefficients: Coefficients) -> Action:
        """The same map on the real forms of `hermitian`, for a sum that keeps matrices Hermitian."""
        if self.levels > MOST_LEVELS_AS_REAL:
            action = self.at(coefficients)
            return lambda x: to_real(action(from_real(x)))
        return self._action(coefficients, self._real_superoperators, is_real=True)

    def on_the_ket_alone(self, coefficients: Coefficients) -> Array:
        """The matrix that multiplies X from the left without any bath matrix: −iH − ½ Σ L†L."""
        return np.tensordot(coefficients.table(), self._groups.left[:, 0], 1)

    def matrix(self, coefficients: Coefficients, basis: Array, is_real: bool) -> sparse.csr_matrix:
        """The map on (bath state, element of the system's matrix in the `basis`).

        A map that keeps matrices Hermitian `is_real`, in a basis that makes those real.
        """
        groups, table = self._groups, coefficients.table()
        parts = _two_sided(np.tensordot(table, groups.left, 1), np.tensordot(table, groups.right, 1))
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
    def _jumps(self) -> Array:
        return np.sum([sandwich(left, right.conj().T) for left, right in self._groups.jumps], axis=0)

    @cached_property
    def _superoperators(self) -> Array | None:
        """What each coefficient multiplies, as it acts on a row: (column, group, old element, new element)."""
        return None if self.levels > MOST_LEVELS_AS_ONE else self._in_basis(np.eye(self.levels**2))

    @cached_property
    def _real_superoperators(self) -> Array:
        return np.ascontiguousarray(self._in_basis(hermitian_basis(self.levels)).real)

    def _in_basis(self, basis: Array) -> Array:
        parts = _two_sided(self._groups.left, self._groups.right)
        parts[column_of(Term("a jump"), self.controls), 0] += self._jumps
        return np.ascontiguousarray((basis @ parts @ basis.conj().T).swapaxes(-1, -2))

    @cached_property
    def _own_columns(self) -> list[Array]:
        """For each group, the coefficients that it uses."""
        is_used = (abs(self._groups.left) + abs(self._groups.right)).max(axis=(2, 3)) > 0
        is_used[column_of(Term("a jump"), self.controls), 0] |= bool(self._groups.jumps)
        return list(map(np.flatnonzero, is_used.T))

    @cached_property
    def _is_diagonal(self) -> list[bool]:
        """For each group, whether both its factors are."""
        sizes = abs(self._groups.left) + abs(self._groups.right)
        outside = (sizes * (1 - np.eye(self.levels))).max(axis=(2, 3))
        found = np.all(outside <= OFF_DIAGONAL * sizes.max(axis=(2, 3)), axis=0)
        found[0] &= not self._groups.jumps
        return found.tolist()

    @cached_property
    def _products(self) -> products.BathProducts:
        return products.BathProducts(self._groups.baths, self.states)

    @cached_property
    def _side_by_side(self) -> cores.Shared:
        return products.stacked([sparse.identity(self.states), *self._groups.baths], axis=1)

    def _action(self, coefficients: Coefficients, superoperators: Array | None, is_real: bool) -> Action:
        table = coefficients.table()
        if superoperators is not None and self.levels <= MOST_LEVELS_AS_ONE and self.states <= FEW_STATES:
            sides = (table @ superoperators.reshape(len(superoperators), -1).view(float)).view(superoperators.dtype)
            sides = sides.reshape(*table.shape[:-1], *superoperators.shape[1:])
            return lambda x: self._all_at_once(sides, x)

        def side(group: int) -> products.Side:
            def summed(matrices: Array) -> Array:
                own = matrices[columns, group]
                total = table[..., columns] @ own.reshape(len(own), own.shape[-1] ** 2)
                return total.reshape(*table.shape[:-1], *own.shape[1:])

            columns = self._own_columns[group]
            if self._is_diagonal[group]:
                left, right = (np.diagonal(summed(m), 0, -2, -1) for m in (self._groups.left, self._groups.right))
                factors = left[..., :, None] + right[..., None, :]
                if not (is_real and factors.imag.any()):
                    return products.elementwise(factors.real if is_real else factors)
            if superoperators is not None:
                return products.by_superoperator(summed(superoperators))
            clock = np.asarray(coefficients.clock)[..., None, None]
            jumps = [] if group else [(clock * left, right) for left, right in self._groups.jumps]
            return products.by_factors(summed(self._groups.left), summed(self._groups.right), jumps)

        each = list(map(side, range(1 + len(self._groups.baths))))
        return lambda x: self._products.apply(each, x)

    def _all_at_once(self, sides: Array, x: Array) -> Array:
        """Apply every group's superoperator to every state, and then all the bath matrices."""
        size = sides.shape[-1]
        if sides.ndim == 3:  # the same for the whole batch
            parts = x.reshape(-1, size) @ sides
        else:
            members = x.reshape(-1, len(sides), size)
            parts = np.empty((sides.shape[1], *members.shape), np.result_type(x, sides))
            np.matmul(members.swapaxes(0, 1)[:, None], sides, out=parts.transpose(2, 0, 1, 3))
        return products.along_first_axis(self._side_by_side, parts.reshape(-1, *x.shape[1:]))


def _two_sided(left: Array, right: Array) -> Array:
    """X → left X + X right, for stacks of matrices."""
    one = np.eye(left.shape[-1])
    return sandwich(left, one) + sandwich(one, right.conj().swapaxes(-1, -2))
