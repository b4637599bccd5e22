"""The generator of a small system as one real sparse matrix, for the many products of a run through time.

It is the algebra of `counting`, done once on matrices and not at every step on the state. It acts on Hermitian
matrices X through the real ones, Re X − Im X. Coefficients that vary make it a polynomial in them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.terms import MOST_LEVELS_AS_ONE, Action, Terms
from hpcheat.model.operators import sandwich

# For each product of variables, its matrix. A branch's coefficient k is the variable k, and its slope per_branch + k.
Polynomial = dict[tuple[int, ...], sparse.csr_matrix]
MOST_ENTRIES = 3e6  # of one order's matrices, beyond which they are filling in and gain nothing
ROUNDING = 1e-14


class TooLarge(Exception):
    pass


def to_real(x: Array) -> Array:
    return x.real - x.imag


def from_real(x: Array) -> Array:
    return ((1 - 1j) * x + (1 + 1j) * x.swapaxes(-1, -2)) / 2


def _sum(terms: Iterable[tuple[tuple[int, ...], sparse.csr_matrix]], rounding: float = ROUNDING) -> Polynomial:
    """Without the entries that only rounding has left, which presumes that all terms are of one order in v."""
    groups = defaultdict(list)
    for variables, matrix in terms:
        groups[tuple(sorted(variables))].append(matrix)
    total = {}
    for variables, matrices in groups.items():
        matrix = sum(matrices[1:], matrices[0].copy())
        matrix.data[abs(matrix.data) <= rounding * max(abs(m.data).max(initial=0) for m in matrices)] = 0
        matrix.eliminate_zeros()
        if matrix.nnz:
            total[variables] = matrix
    return total


def _products(a: Polynomial, b: Polynomial, factor: complex = 1) -> list[tuple[tuple[int, ...], sparse.csr_matrix]]:
    if sum(x.nnz * y.nnz / x.shape[0] for x in a.values() for y in b.values()) > 3 * MOST_ENTRIES:
        raise TooLarge
    return [(first + second, factor * (x @ y)) for first, x in a.items() for second, y in b.items()]


def _commutator(a: Polynomial, b: Polynomial, factor: complex) -> Polynomial:
    return _sum(_products(a, b, factor) + _products(b, a, -factor))


def _conjugated(first: Polynomial, counted: Polynomial, factor: complex, begin: int, count: int) -> list[Polynomial]:
    """The terms of exp(−factor v G) A exp(factor v G), from the one of order `begin` on."""
    series = [first]
    for order in range(begin + 1, count):
        series.append(_commutator(series[-1], counted, factor / order))
    return series


class Assembled:
    def __init__(self, dynamics: Dynamics, counting: Counting | None, batch: int):
        self.dynamics, self.basis = dynamics, dynamics.basis
        orders = [self._polynomial(dynamics.terms, both=True)]
        if counting and (counting.needs_slopes or not counting.is_whole):
            orders += self._tilts(counting, batch)
        if max(sum(matrix.nnz for matrix in order.values()) for order in orders) > MOST_ENTRIES:
            raise TooLarge
        whole = _sum(
            (
                (variables, self._on_series(matrix.real, order, batch))
                for order, polynomial in enumerate(orders)
                for variables, matrix in polynomial.items()
            ),
            rounding=0.0,
        )
        size = dynamics.start.size * batch
        constant = whole.pop((), sparse.csr_matrix((size, size)))
        self.monomials, self.stack = list(whole), cores.Shared(sparse.vstack([constant, *whole.values()], format="csr"))

    @classmethod
    def if_it_pays(cls, dynamics: Dynamics, counting: Counting | None, batch: int) -> Assembled | None:
        if not dynamics.space.is_hermitian or dynamics.model.dimension > MOST_LEVELS_AS_ONE:
            return None
        if sum(bath.size for bath in dynamics.terms.baths) * dynamics.model.dimension**2 > MOST_ENTRIES / 3:
            return None
        try:
            return cls(dynamics, counting, batch)
        except TooLarge:
            return None

    def actions(self, branches: Array, slopes: Array | None) -> list[Action]:
        """For each row of the coefficients."""
        if not self.monomials:
            return [lambda x: (self.stack @ x.ravel()).reshape(x.shape)] * len(branches)
        variables = np.c_[branches, 0 * branches if slopes is None else slopes]
        values = np.array([np.ones(len(branches)), *(variables[:, list(m)].prod(axis=1) for m in self.monomials)])

        def action(row: Array) -> Action:
            return lambda x: (row @ (self.stack @ x.ravel()).reshape(len(row), -1)).reshape(x.shape)

        return [action(row) for row in values.T.copy()]

    def _polynomial(self, terms: Terms, both: bool, first_variable: int = 0) -> Polynomial:
        """Of the ket's part of the terms or, if `both`, of all of them."""
        dynamics, size = self.dynamics, self.dynamics.space.size
        steady = 1.0 * ~dynamics.varies
        found: Polynomial = {(): terms.matrix(np.r_[both, both, steady, both * steady], size, self.basis, both)}
        for k in np.flatnonzero(dynamics.varies).tolist():
            one = np.eye(dynamics.per_branch)[k]
            plain = Terms(terms.baths, terms.left, terms.right)
            found |= {(first_variable + k,): plain.matrix(np.r_[0, 0, one, both * one], size, self.basis, both)}
        return _sum(found.items())

    def _tilts(self, counting: Counting, count: int) -> list[Polynomial]:
        """The matrices of v, v², … Their real parts count."""
        dynamics = self.dynamics
        counted, moves = self._polynomial(counting.counted, both=True), self._polynomial(counting.moves, both=False)
        changes = self._polynomial(counting.counted, both=False, first_variable=dynamics.per_branch)
        changes.pop((), None)
        # Twice the ket's part, as the bra's is its conjugate.
        first = _sum(
            [
                *_commutator(moves, counted, 2 * counting.half).items(),
                *((k, -2 * counting.half * m) for k, m in changes.items()),
            ]
        )
        parts = [list(order.items()) for order in _conjugated(first, counted, counting.half, 1, count)]
        one = np.eye(dynamics.model.dimension)
        for jump in dynamics.terms.jumps:
            kets = _conjugated(self._on_the_system(sandwich(jump, one)), counted, counting.half, 0, count)
            bras = _conjugated(self._on_the_system(sandwich(one, jump)), counted, -counting.half, 0, count)
            for order, part in enumerate(parts, 1):
                part += [term for k in range(order + 1) for term in _products(kets[k], bras[order - k])]
        return [_sum((variables, matrix.real) for variables, matrix in part) for part in parts]

    def _on_the_system(self, superoperator: Array) -> Polynomial:
        in_basis = self.basis @ superoperator @ self.basis.conj().T
        return {(): sparse.kron(sparse.identity(self.dynamics.space.size), in_basis, "csr")}

    def _on_series(self, matrix: sparse.csr_matrix, order: int, batch: int) -> sparse.csr_matrix:
        """From (bath state, element) to (bath state, batch, element), raising the power of v by `order`."""
        elements, entries = len(self.basis), matrix.tocoo()
        rows, columns = (index + index // elements * elements * (batch - 1) for index in (entries.row, entries.col))
        old = elements * np.arange(batch - order)[:, None]
        places = ((rows + old + elements * order).ravel(), (columns + old).ravel())
        return sparse.csr_matrix((np.tile(entries.data, len(old)), places), (matrix.shape[0] * batch,) * 2)
