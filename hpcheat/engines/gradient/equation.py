"""The equation whose adjoint gives the gradients: dy/dt = M y, where M is a polynomial in the controls.

The real vector y is that of a `Motion` with a field for each count, followed by the integrals of any observables.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.polynomials import Polynomial, Stack
from hpcheat.engines.algebra.series import Order
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.solve.motion import Motion


class CountingEquation:
    """`integrated` has the observables by name."""

    def __init__(self, backend: Backend, counting: Counting, integrated: Mapping[str, Array]):
        self.backend, self.motion = backend, Motion(backend, counting)
        self.orders, self.units, self.variables = counting.orders, counting.units, self.motion.variables
        self.state, self.trace = self.motion.places(self.orders.zero), backend.trace_form.ravel()
        self.integrals = {name: self.motion.size + k for k, name in enumerate(integrated)}
        self.size = self.motion.size + len(integrated)
        whole, rows = self.motion.assembled(), sparse.lil_matrix((self.size, self.size))
        for matrix in whole.terms.values():
            matrix.resize(self.size, self.size)
        for name, operator in integrated.items():
            rows[self.integrals[name], self.state] = self.form(operator)
        self.whole = Stack(whole + Polynomial([((), rows.tocsr())]), (self.size, self.size))
        self.plain = Stack(whole.mapped(lambda matrix: matrix[self.state][:, self.state]), (backend.size,) * 2)

    @cached_property
    def first_orders(self) -> list[Array]:
        """The places of the first order of each count whose variance is asked."""
        return [self.motion.places(order) for order in self.motion.held[1:]]

    def form(self, operator: Array) -> Array:
        """Return the row that gives the mean of a Hermitian operator from a state."""
        return self.backend.form(operator[None]).real.ravel()

    def with_state(self, state: Array) -> Array:
        """Return the y that has this state, and nothing counted yet."""
        y = np.zeros(self.size)
        y[self.state] = state
        return y

    def density_matrix(self, state: Array) -> Array:
        return self.backend.reduced(state.reshape(self.backend.mixed.shape))[0]

    def cumulant(self, count: int, order: int, y: Array) -> tuple[float, Array]:
        """Return the mean or the variance of a count, and its derivative by y."""
        unit, first = self.units[count], self._moment(self.orders.of_fields(count))
        if order == 1:
            return float(unit * first @ y), unit * first
        second, mean = self._moment(self.orders.of_fields(count, count)), first @ y
        return float(unit**2 * (2 * second @ y - mean**2)), 2 * unit**2 * (second - mean * first)

    def _moment(self, order: Order) -> Array:
        """Return the row that gives the trace of an order."""
        row = np.zeros(self.size)
        row[self.motion.places(order)] = 1 if order in self.motion.tallied else self.trace
        return row
