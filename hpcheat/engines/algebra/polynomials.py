"""Matrices and linear forms that are polynomials in the values and the slopes of the controls.

Every term is linear in the controls, so a product of terms is such a polynomial. Its coefficients are worked out once,
and each instant of a run then costs one sparse product.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.algebra.operators import Action, Leaf, Sum
from hpcheat.engines.algebra.terms import Instant

CANCELLED = 1e-14  # an entry below this share of the largest in a sum is what rounding has left of a cancellation

Monomial = tuple[int, ...]  # the places of its factors among the `Variables`, rising


class Variables:
    """The values of the controls that vary, and then their slopes. Every other control is 1."""

    def __init__(self, varies: Array):
        self.controls, each = np.flatnonzero(varies), np.eye(len(varies))[varies]
        self.monomials: list[Monomial] = [(), *((k,) for k in range(2 * len(each)))]
        # A row for each of those monomials. Weighed with them, the rows add up to any instant.
        self.values = np.vstack([~varies, each, 0 * each])
        self.clock = np.eye(1, len(self.values))[0]
        self.instant = Instant.of(self.values, slopes=np.vstack([0 * varies, 0 * each, each]), clock=self.clock)

    def at(self, values: Array, slopes: Array | None) -> Array:
        values = values[..., self.controls]
        return np.concatenate([values, 0 * values if slopes is None else slopes[..., self.controls]], axis=-1)

    def used_by(self, leaf: Leaf, rows: Instant) -> list[tuple[Monomial, Instant]]:
        """Return the monomials that a leaf has, each with the row at which the leaf is its coefficient."""
        assert isinstance(leaf, Sum)
        return [(self.monomials[k], rows[k]) for k in np.flatnonzero(rows.table[:, leaf.columns].any(axis=1))]


class Polynomial:
    """Its coefficients are all arrays or all sparse matrices, of one shape."""

    def __init__(self, terms: Iterable[tuple[Monomial, Any]] = ()):
        self.terms: dict[Monomial, Any] = {}
        for factors, value in terms:
            monomial = tuple(sorted(factors))
            self.terms[monomial] = self.terms[monomial] + value if monomial in self.terms else value

    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial([*self.terms.items(), *other.terms.items()])

    def __mul__(self, number: complex) -> Polynomial:
        return self.mapped(lambda value: value * number)

    def mapped(self, change: Callable[[Any], Any]) -> Polynomial:
        return Polynomial((monomial, change(value)) for monomial, value in self.terms.items())

    def after(self, maps: Iterable[tuple[Monomial, Action]]) -> Polynomial:
        """Apply a polynomial of linear maps to this one."""
        return Polynomial((own + other, act(value)) for other, act in maps for own, value in self.terms.items())

    def without_rounding(self) -> Polynomial:
        """The sparse matrices must be of one order in the fields, since the orders differ in size."""
        for matrix in self.terms.values():
            matrix.data[abs(matrix.data) <= CANCELLED * abs(matrix.data).max(initial=0)] = 0
            matrix.eliminate_zeros()
        return self

    @property
    def entries(self) -> int:
        return sum(matrix.size for matrix in self.terms.values())


class Stack:
    """The sparse matrices of a polynomial, one above the other, so that one product applies them all."""

    def __init__(self, polynomial: Polynomial, shape: tuple[int, int]):
        self.shape, terms = shape, {key: matrix for key, matrix in polynomial.terms.items() if matrix.nnz}
        self.terms = terms or {(): sparse.csr_matrix(shape)}
        self.monomials, self.matrix = list(self.terms), sparse.vstack(list(self.terms.values()), "csr")
        self._shared, degree = cores.Shared(self.matrix), max(map(len, self.monomials))
        self._factors = np.array([[*own, *[-1] * (degree - len(own))] for own in self.monomials], int)

    @cached_property
    def transposed(self) -> sparse.csr_matrix:
        return sparse.vstack([matrix.T for matrix in self.terms.values()], "csr")

    def actions(self, variables: Array) -> list[Action]:
        """Return the product with a vector, for each row of the variables."""
        if self.monomials == [()]:
            return [self._shared.__matmul__] * len(variables)
        weights = np.c_[variables, np.ones(len(variables))][:, self._factors].prod(axis=2)
        return [partial(self._apply, row) for row in weights]

    def _apply(self, weights: Array, vector: Array) -> Array:
        return weights @ (self._shared @ vector).reshape(len(weights), -1)
