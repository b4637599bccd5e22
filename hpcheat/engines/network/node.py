"""One node of a chain with its reservoirs, at one small counting field v = iu.

Its own index runs over (element of its matrix, bath state). The elements are the coordinates of `algebra.hermitian`.
Both are weighted, so that the norm in which bonds are cut counts a local mean for more than a long product.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.algebra.counting import Counting, Insertion
from hpcheat.engines.algebra.delay import Delay
from hpcheat.engines.algebra.evaluation import multiplied
from hpcheat.engines.algebra.hermitian import adjoint
from hpcheat.engines.algebra.operators import Action, Leaf, Operator
from hpcheat.engines.algebra.polynomials import Polynomial
from hpcheat.engines.algebra.series import Orders
from hpcheat.engines.algebra.terms import PARITY, Instant
from hpcheat.engines.backends.pruned import Pruned
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import svd, times_columns
from hpcheat.engines.network import pace
from hpcheat.engines.solve.motion import Motion
from hpcheat.model.counted import Counted
from hpcheat.model.operators import hermitian_basis, sandwich

LONGEST_TAYLOR = 5.0  # step of a Taylor series, times the spectral radius; it then loses no more than two digits
TAYLOR_TOLERANCE = 1e-7  # of its last term. Every term conserves the trace, so this is not divided by the field
ROUNDING = 1e-9
DELAY_TERMS = 3  # of the series of exp(uG), of which the variance needs two


class NodeCounting(Counting):
    """All nodes have the same field, and none of them is the whole system."""

    def _unit(self, count: Counted) -> float:
        return 1.0

    @cached_property
    def delays(self) -> list[Delay]:
        energies = ((count, parts.delayed) for count, parts in self.parts.items() if parts.delayed)
        return [Delay(self.equation, own, self._field_of(count), self.terms, False) for count, own in energies]


class Node:
    """Its backend must be in the user's basis. It keeps so many `orders` of the count in its generator."""

    def __init__(self, backend: Pruned, count: Counted, orders: int, field: float, tick: Tick):
        self.backend, self.equation, self.model, self.field, self.tick = (
            backend,
            backend.equation,
            backend.model,
            field,
            tick,
        )
        is_counted = orders and any(count.involves(contact.name) for contact in self.model.coupled_contacts)
        self.counting = (
            NodeCounting(self.equation, [count], Orders.up_to(orders)) if is_counted else Counting(self.equation)
        )
        self.motion, self.levels, self.size = Motion(backend, self.counting), backend.levels, backend.size
        one = np.eye(self.levels).ravel()
        self._scaling = (
            pace.ELEMENT_WEIGHT * np.eye(len(one)) + (1 - pace.ELEMENT_WEIGHT) * np.outer(one, one) / one.sum()
        )
        weights = pace.LIGHTEST_WEIGHT**backend.space.depth
        rows = sparse.identity(self.size, format="csr")[np.arange(self.size).reshape(len(weights), -1).T.ravel()]
        # These change from the backend's index to the node's own, and back.
        self._into = (sparse.kron(self._scaling, sparse.diags(weights)) @ rows).tocsr()
        self._back = (rows.T @ sparse.kron(np.linalg.inv(self._scaling), sparse.diags(1 / weights))).tocsr()
        self.bath_parity = backend.space.entries(PARITY).value
        self.trace = self.own_form(backend.trace_form)[0]
        self.elements = np.kron(np.linalg.inv(self._scaling), backend.space.end / weights)
        self._known: dict[str, tuple[bytes, Action]] = {}

    def own_form(self, forms: Array) -> Array:
        """Take a batch of the backend's forms into the node's own index: (batch, own index)."""
        return np.asarray(self._back.T @ self.backend.as_columns(forms)).T

    def forms_of(self, operators: Array) -> Array:
        """Return an orthonormal basis of the forms that give the means of some matrices on the node's sites."""
        coordinates = operators.swapaxes(1, 2).reshape(len(operators), -1) @ np.linalg.inv(hermitian_basis(self.levels))
        _, values, basis = svd(np.r_[coordinates.real, coordinates.imag] @ self.elements)
        return basis[values > ROUNDING * values[0]]

    def product_state(self, matrix: Array) -> Array:
        return self._into @ self.backend.product_state(matrix[None]).ravel()

    def beside_reservoirs(self, coordinates: Array) -> Array:
        """Return the own indices for some coordinates of the node's matrix, which lie along the first axis."""
        columns = np.kron(self.backend.space.start[:, None], coordinates.reshape(len(coordinates), -1))
        return (self._into @ columns).reshape(-1, *coordinates.shape[1:])

    def sandwich(self, left: Array, right: Array) -> Array:
        """Return X → left X right, as a matrix on the weighted elements."""
        basis = self._scaling @ hermitian_basis(self.levels)
        return basis @ sandwich(left, adjoint(right)) @ np.linalg.inv(basis)

    # The node's own motion

    @cached_property
    def _generator(self) -> Polynomial:
        whole = self.motion.matrices(self.equation.generator)
        for order in self.counting.orders.kept[1:]:
            operator = Operator.of(self.counting.generator[order]).without_slopes()
            whole += self.motion.matrices(operator).without_rounding() * (1j * self.field) ** sum(order)
        return whole

    @cached_property
    def _delayed(self) -> Polynomial:
        (delay,) = self.counting.delays
        return self.motion.matrices(Operator.of(delay.own[self.counting.orders.zero]))

    def _at(self, polynomial: Polynomial, values: Array) -> sparse.csr_matrix:
        variables, total = self.motion.variables.at(values, None), sparse.csr_matrix((self.size, self.size))
        total = sum((matrix * variables[list(monomial)].prod() for monomial, matrix in polynomial.terms.items()), total)
        return self._into @ total @ self._back

    def _kept(self, name: str, key: Array, make: Callable[[], Action]) -> Action:
        """Return the last action of this name, unless the controls or the step have changed since."""
        if self._known.get(name, (b"",))[0] != key.tobytes():
            self._known[name] = key.tobytes(), make()
        return self._known[name][1]

    def propagator(self, values: Array, step: float, is_lasting: bool) -> Action:
        """Return exp(L × step). If it `is_lasting`, many more steps will be the same."""

        def make() -> Action:
            generator = self._at(self._generator, values) * step
            labels = connected_components(abs(generator), directed=False)[1]
            blocks = [np.flatnonzero(labels == label) for label in np.unique(labels)]
            if not pace.exponentiates(max(map(len, blocks)), is_lasting, self.backend.memory):
                return self._by_taylor(generator, step * self.backend.spectral_radius(values))
            if self.size <= pace.ONE_BLOCK:
                return expm(generator.toarray()).__matmul__
            return self._by_blocks(generator, blocks)

        return self._kept("step", np.r_[values, float(f"{step:.12g}")], make)

    def _by_blocks(self, generator: sparse.csr_matrix, blocks: list[Array]) -> Action:
        exponentials = []
        for rows in blocks:
            self.tick()
            exponentials.append(expm(generator[rows][:, rows].toarray()))

        def action(x: Array) -> Array:
            result = np.empty_like(x)
            for rows, exponential in zip(blocks, exponentials, strict=True):
                result[rows] = cores.product(exponential, x[rows])
            return result

        return action

    def _by_taylor(self, generator: sparse.csr_matrix, radius: float) -> Action:
        parts = max(1, math.ceil(radius / LONGEST_TAYLOR))
        matrix = cores.Shared(generator / parts)

        def action(x: Array) -> Array:
            for _ in range(parts):
                self.tick()
                term, x, least, power = x, x.copy(), TAYLOR_TOLERANCE * np.linalg.norm(x), 0
                while np.linalg.norm(term) > least:
                    term = matrix @ term
                    term /= (power := power + 1)
                    x += term
            return x

        return action

    def delay(self, values: Array, share: float) -> Action:
        """Return exp(share × uG), by which the counted reservoir runs on between the ket's move and the bra's."""

        def make() -> Action:
            matrix = self._at(self._delayed, values) * (share * self.field)
            shared = cores.Shared(matrix.real.copy() if not matrix.data.imag.any() else matrix)

            def action(x: Array) -> Array:
                result = x
                for power in range(DELAY_TERMS, 0, -1):
                    result = x + times_columns(shared, result) / power
                return result

            if matrix.nnz * DELAY_TERMS > pace.DENSE_SHARE * self.size**2:
                whole = action(np.eye(self.size, dtype=shared.dtype))
                return lambda x: times_columns(whole, x)
            return action

        return self._kept(f"delay {share}", values, make)

    # Sudden changes

    def sudden(self, before: Array, after: Array) -> Action | None:
        """Return what a change of the controls does through the counting field, if anything."""
        if not (after - before)[self.counting.felt_controls].any():
            return None
        insertion = self.counting.sudden(before, after)
        return lambda x: self._into @ self._inserted(insertion, self._back @ x)

    def closing(self, values: Array) -> Array:
        """Return the form that decouples the counted reservoirs, and then takes the trace."""
        backwards = [
            (series.mapped(lambda operator: Operator.of(operator).transposed()), instant)
            for series, instant in self.counting.closing(values)[::-1]
        ]
        return (self._back.T @ self._inserted(backwards, self.backend.as_columns(self.backend.trace_form))).ravel()

    def _inserted(self, insertion: Insertion, columns: Array) -> Array:
        backend, x = self.backend, self.backend.from_columns(columns + 0j)

        def applied(instant: Instant, leaf: Leaf, y: Array) -> Array:
            return backend.leaf_action(leaf, instant)(y)

        for series, instant in insertion:
            each = multiplied(series, {series.orders.zero: x}, partial(applied, instant))
            x = np.sum([own * (1j * self.field) ** sum(order) for order, own in each.items()], axis=0)
        return backend.as_columns(x)

    @cached_property
    def coupling_forms(self) -> Array:
        """The forms of the energy that each control multiplies, with zeros for those that are no coupling."""
        return self.own_form(self.motion.energy_forms()) * self.equation.is_coupling[:, None]
