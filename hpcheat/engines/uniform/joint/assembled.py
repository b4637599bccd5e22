"""The generator of a small system as one real sparse matrix, for the many products of a run through time.

It is the algebra of `counting`, done once on matrices and not at every step on the state:

    exp(−uG/2) A exp(uG/2) = A + (u/2) [A, G] + (u/2)² [[A, G], G] / 2! + …

It acts on the real forms of `hermitian`. Where controls vary, it is a polynomial in their values and their slopes.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.uniform.joint import polynomials
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.forms import GeneratorForm
from hpcheat.engines.uniform.joint.generator import Generator
from hpcheat.engines.uniform.joint.hermitian import to_real
from hpcheat.engines.uniform.joint.joint_counting import JointCounting
from hpcheat.engines.uniform.joint.polynomials import Polynomial, Terms, total
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.model.operators import sandwich

MOST_LEVELS = 4  # with more, each entry of a bath matrix would be written out too many times
MOST_ENTRIES = 3e6  # of one order's matrices; beyond that they are filling in, and terms applied one by one are faster


class TooLarge(Exception):
    """The matrices would have more than MOST_ENTRIES."""


def _products(a: Polynomial, b: Polynomial, factor: complex = 1) -> Terms:
    if sum(x.nnz * y.nnz / x.shape[0] for x in a.values() for y in b.values()) > 3 * MOST_ENTRIES:
        raise TooLarge
    return polynomials.products(a, b, factor)


def _commutator(a: Polynomial, b: Polynomial, factor: complex) -> Polynomial:
    return total(_products(a, b, factor) + _products(b, a, -factor))


def _conjugated(first: Polynomial, counted: Polynomial, factor: complex, begin: int, count: int) -> list[Polynomial]:
    """The orders of exp(−factor v G) A exp(factor v G) below `count`, given the `first`, which is of order `begin`."""
    series = [first]
    for order in range(begin + 1, count):
        series.append(_commutator(series[-1], counted, factor / order))
    return series


def _checked(polynomial: Polynomial) -> Polynomial:
    if sum(matrix.nnz for matrix in polynomial.values()) > MOST_ENTRIES:
        raise TooLarge
    return polynomial


class _Assembled(GeneratorForm):
    is_real_form = True

    def _hold(self, terms: Terms, size: int) -> None:
        """Keep the sum of these matrices, which act on a whole series of so many numbers."""
        whole = total(terms, rounding=0.0)
        constant = whole.pop((), sparse.csr_matrix((size, size)))
        self.monomials, self.stack = list(whole), cores.Shared(sparse.vstack([constant, *whole.values()], format="csr"))

    def actions(self, values: Array, slopes: Array | None = None) -> list[Action]:
        if not self.monomials:
            return [lambda x: (self.stack @ x.ravel()).reshape(x.shape)] * len(values)
        known = {False: values, True: 0 * values if slopes is None else slopes}
        products = [np.prod([known[v.is_slope][:, v.control] for v in monomial], axis=0) for monomial in self.monomials]

        def action(row: Array) -> Action:
            return lambda x: (row @ (self.stack @ x.ravel()).reshape(len(row), -1)).reshape(x.shape)

        return [action(row) for row in np.array([np.ones(len(values)), *products]).T.copy()]

    def _polynomial(self, generator: Generator, whole: bool, of_slopes: bool = False) -> Polynomial:
        return polynomials.of_generator(self.dynamics, generator, self.dynamics.varies, whole, of_slopes)

    def _first_order(self, moves: Generator, counted: Generator, g: Polynomial, half: complex) -> Polynomial:
        """Twice the ket's part of it, where `g` is the polynomial of `counted`.

        The bra's part is the conjugate, so the real part of this is their sum.
        """
        changes = self._polynomial(counted, whole=False, of_slopes=True)
        moved = _commutator(self._polynomial(moves, whole=False), g, 2 * half)
        return total([*moved.items(), *((variables, -2 * half * matrix) for variables, matrix in changes.items())])

    def _trace(self) -> sparse.csr_matrix:
        one = np.eye(self.dynamics.model.dimension).reshape(1, -1)
        return sparse.csr_matrix(np.kron(self.dynamics.space.end, one))


class AssembledGenerator(_Assembled):
    """L(u) on a series of `batch` coefficients."""

    def __init__(self, dynamics: Dynamics, counting: Counting, batch: int):
        super().__init__(dynamics, counting)
        self.ends_in_trace = counting.ends_in_trace
        orders = [self._polynomial(dynamics.generator, whole=True), *self._tilts(counting, batch)]
        placed = [
            (variables, self._on_series(matrix.real, order, batch))
            for order, polynomial in enumerate([_checked(order) for order in orders])
            for variables, matrix in polynomial.items()
        ]
        self._hold(placed, dynamics.start.size * batch)

    def _tilts(self, counting: Counting, count: int) -> list[Polynomial]:
        """The matrices that multiply v, v², … in L(u)."""
        half, counted = counting.half, self._polynomial(counting.counted, whole=True)
        first = self._first_order(counting.moves, counting.counted, counted, half)
        parts = [list(order.items()) for order in _conjugated(first, counted, half, 1, count)]
        one = np.eye(self.dynamics.model.dimension)
        for jump in (jump.operator for jump in self.dynamics.jumps):
            kets = _conjugated(polynomials.on_the_system(self.dynamics, sandwich(jump, one)), counted, half, 0, count)
            bras = _conjugated(polynomials.on_the_system(self.dynamics, sandwich(one, jump)), counted, -half, 0, count)
            for order, part in enumerate(parts, 1):
                part += [term for k in range(order + 1) for term in _products(kets[k], bras[order - k])]
        return [total((variables, matrix.real) for variables, matrix in part) for part in parts]

    def _on_series(self, matrix: sparse.csr_matrix, order: int, batch: int) -> sparse.csr_matrix:
        """From (bath state, element) to (bath state, batch, element), raising the power of v by `order`."""
        size, elements = matrix.shape[0] * batch, len(self.dynamics.basis)

        def placed(block: sparse.csr_matrix, olds: range) -> sparse.csr_matrix:
            entries, old = block.tocoo(), elements * np.array(olds, int)[:, None]
            rows, columns = (k + k // elements * elements * (batch - 1) for k in (entries.row, entries.col))
            places = ((rows + old + elements * order).ravel(), (columns + old).ravel())
            return sparse.csr_matrix((np.tile(entries.data, len(old)), places), (size, size))

        whole = placed(matrix, range(batch - order - self.ends_in_trace))
        if not (self.ends_in_trace and order):
            return whole
        mixed = sparse.csr_matrix(to_real(self.dynamics.mixed).reshape(-1, 1))
        return whole + placed(mixed @ (self._trace() @ matrix), range(batch - order - 1, batch - order))


class AssembledJointGenerator(_Assembled):
    """The equations of a `JointCounting`, all of whose counts are delays."""

    def __init__(self, dynamics: Dynamics, counting: JointCounting):
        super().__init__(dynamics, counting)
        count, half = counting.count, counting.half
        size = dynamics.start.size * (1 + count + counting.traces)
        places = np.arange(size).reshape(dynamics.space.size, -1, len(dynamics.basis))
        x, *firsts = (places[:, member].ravel() for member in range(1 + count))
        traces = counting.as_matrix(places[:, 1 + count :].ravel()[: len(counting.pairs[0])]).astype(int)
        terms: Terms = []

        def add(polynomial: Polynomial, rows: Array, columns: Array, factor: float = 1.0) -> None:
            for variables, matrix in polynomial.items():
                entries = matrix.real.tocoo()
                where = rows[entries.row], columns[entries.col]
                terms.append((variables, sparse.csr_matrix((factor * entries.data, where), (size, size))))

        plain = _checked(self._polynomial(dynamics.generator, whole=True))
        for member in (x, *firsts):
            add(plain, member, member)
        own = {a: self._polynomial(delay.own, whole=True) for a, delay in counting.delays.items()}
        for a, delay in counting.delays.items():
            first = _checked(self._first_order(delay.moves, delay.own, own[a], half))
            add(first, firsts[a], x)
            traced = total(polynomials.products({(): self._trace()}, first))
            for b in range(count):  # T is a matrix plus its transpose, so that its diagonal has each term twice
                add(traced, traces[a, b : b + 1], firsts[b], 1 + (a == b))
                if b in own:
                    add(total(polynomials.products(traced, own[b], half / 2)), traces[a, b : b + 1], x, 1 + (a == b))
        self._hold(terms, size)


def assembled(dynamics: Dynamics, counting: Counting, batch: int) -> GeneratorForm | None:
    """The generator as a matrix; None if that has no such form, or would be slower."""
    if not (counting.may_be_assembled and _may_pay(dynamics)):
        return None
    try:
        if isinstance(counting, JointCounting):
            return AssembledJointGenerator(dynamics, counting)
        return AssembledGenerator(dynamics, counting, batch)
    except TooLarge:
        return None


def _may_pay(dynamics: Dynamics) -> bool:
    """Whether the system and its baths are small enough. If their products are not, `TooLarge` is raised later."""
    levels = dynamics.model.dimension
    if any(channel.exchanges for channel in dynamics.channels):
        return False
    return levels <= MOST_LEVELS and dynamics.generator.bath_elements * levels**2 <= MOST_ENTRIES / 3
