"""The equation of a whole series, dXₖ/dt = Σ Lⱼ Xₖ₋ⱼ, on a backend.

The orders that feed others are the *members* of a batch. Of the last orders only the traces are needed, which saves
most of the work, and those are the *tallies*. A propagator holds both in one vector, with the tallies at its end.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.algebra.counting import Counting, Insertion
from hpcheat.engines.algebra.evaluation import Apply, Evaluation, Plan, multiplied
from hpcheat.engines.algebra.operators import Action, Leaf, Operator, Sum
from hpcheat.engines.algebra.polynomials import Monomial, Polynomial, Stack, Variables
from hpcheat.engines.algebra.series import Order, Series, splits
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.solve import pace


class TooLarge(Exception):
    """The matrices of a series fill in, so that applying its terms one by one is faster."""


class Motion:
    """It keeps the counting's orders up to a `degree`. Unless it `traces_the_last`, all of them are members."""

    def __init__(
        self,
        backend: Backend,
        counting: Counting | None = None,
        degree: int | None = None,
        traces_the_last: bool = True,
    ):
        self.backend, self.equation, self.counting = backend, backend.equation, counting or Counting(backend.equation)
        self.orders = self.counting.orders if degree is None else self.counting.orders.within(degree)
        self.tallied = list(self.orders.last) if traces_the_last else []
        self.held = [order for order in self.orders.kept if order not in self.tallied]
        self.size = len(self.held) * backend.size + len(self.tallied)
        self.variables = Variables(self.counting.varies)
        self._plan = cache(self._make_plan)
        operators = [self.counting.generator[order] for order in self.orders.kept[1:]]
        leaves = set().union(*(Operator.of(own).leaves for own in (self.equation.generator, *operators)))
        self.needs_slopes = any(leaf.has_slopes for leaf in leaves)
        self.is_polynomial = all(isinstance(leaf, Sum) for leaf in leaves)
        # Whether each member evolves on its own, and the tallies stay, while the controls are constant.
        self.is_uncoupled = not any(Operator.of(own).without_slopes() for own in operators)

    # The vector

    def packed(self, members: Array, tallies: Array | None = None) -> Array:
        if not self.tallied:
            return members.ravel()
        return np.concatenate([members.ravel(), np.zeros(len(self.tallied)) if tallies is None else tallies])

    def members(self, y: Array) -> Array:
        outer, _, inner = self.backend.mixed.shape
        return y[: len(y) - len(self.tallied)].reshape(outer, -1, inner)

    def tallies(self, y: Array) -> Array:
        return y[len(y) - len(self.tallied) :]

    def by_order(self, members: Array) -> dict[Order, Array]:
        return {order: np.ascontiguousarray(members[:, k : k + 1]) for k, order in enumerate(self.held)}

    def of_orders(self, members: Mapping[Order, Array]) -> Array:
        """Pack these members, with zeros for all other orders."""
        first = members[self.orders.zero]
        return self.packed(np.concatenate([members.get(order, 0 * first) for order in self.held], axis=1))

    def places(self, order: Order) -> Array:
        """Return where an order lies in the vector."""
        if order in self.tallied:
            return self.tallies(np.arange(self.size))[[self.tallied.index(order)]]
        return self.members(np.arange(self.size))[:, self.held.index(order)].ravel()

    # The equation, term by term

    def _make_plan(self, order: Order, has_slopes: bool, is_traced: bool) -> Plan:
        def chosen(operator: Operator) -> Operator:
            operator = operator if has_slopes else operator.without_slopes()
            return operator.with_a_trace() if is_traced else operator

        return Plan.of_product(self.counting.generator, order, self.held, chosen)

    def _applying(self, instant: Instant) -> Apply:
        actions = dict[Leaf, Action]()

        def apply(leaf: Leaf, x: Array) -> Array:
            if leaf not in actions:
                actions[leaf] = self.backend.leaf_action(leaf, instant)
            return actions[leaf](x)

        return apply

    def sources(self, orders: Iterable[Order], instant: Instant, members: Mapping[Order, Array]) -> list[Array]:
        """Return what the lower orders feed into each of these. A member may have a state for each row."""
        evaluate, plans = (
            Evaluation(self._applying(instant), members),
            (self._plan(k, instant.has_slopes, False) for k in orders),
        )
        return [evaluate(plan) if plan else 0 * members[self.orders.zero] for plan in plans]

    def traces(self, orders: Iterable[Order], instant: Instant, members: Mapping[Order, Array]) -> Array:
        """Return only the traces of that: (order, batch)."""
        evaluate, plans = (
            Evaluation(self._applying(instant), members),
            (self._plan(k, instant.has_slopes, True) for k in orders),
        )
        nothing = np.zeros(members[self.orders.zero].shape[1])
        return np.array([self.backend.trace(evaluate(plan)) if plan else nothing for plan in plans])

    def actions(self, values: Array, slopes: Array | None = None) -> list[Action]:
        """Return the map from the vector to its derivative in time, for each row of the controls' values."""
        slopes = slopes if self.needs_slopes else None
        if self._assembled:
            return self._assembled.actions(self.variables.at(values, slopes))
        instants = Instant.of(values, slopes=slopes).each()
        if not (self.tallied and self.is_polynomial):
            return [self._action(instant, None) for instant in instants]
        return list(map(self._action, instants, self._tally_rates.actions(self.variables.at(values, slopes))))

    def _action(self, instant: Instant, tally_rates: Action | None) -> Action:
        plain, apply = self.backend.action(self.equation.generator, instant), self._applying(instant)
        plans = [
            (k, plan) for k, order in enumerate(self.held) if (plan := self._plan(order, instant.has_slopes, False))
        ]

        def action(y: Array) -> Array:
            change = plain(members := self.members(y))
            if plans:
                evaluate = Evaluation(apply, self.by_order(members))
                for k, plan in plans:
                    change[:, k : k + 1] += evaluate(plan)
            if not self.tallied:
                return change.ravel()
            if tally_rates:
                return self.packed(change, tally_rates(y))
            return self.packed(change, self.traces(self.tallied, instant, self.by_order(members))[:, 0])

        return action

    def inserted(self, y: Array, insertion: Insertion) -> Array:
        """Take the vector through something that takes no time. A tally stands in as a multiple of the mixed state."""
        states = self.by_order(self.members(y))
        states |= {
            order: tally * self.backend.mixed for order, tally in zip(self.tallied, self.tallies(y), strict=True)
        }
        for series, instant in insertion:
            states = multiplied(Series(self.orders, series.coefficients), states, self._applying(instant))
        tallies = np.array([self.backend.trace(states[order])[0] for order in self.tallied])
        return self.packed(np.concatenate([states[order] for order in self.held], axis=1), tallies).real

    # The same as polynomials in the controls

    def _pulled_back(self, insertion: Insertion) -> dict[Order, Polynomial]:
        """Return the series of forms that gives the trace after an insertion at the `variables`."""
        forms = {self.orders.zero: Polynomial([((), self.backend.trace_form)])}
        for series, rows in insertion[::-1]:

            def apply(leaf: Leaf, form: Polynomial, rows: Instant = rows) -> Polynomial:
                used = self.variables.used_by(leaf, rows)
                return form.after((monomial, self.backend.leaf_action(leaf, row)) for monomial, row in used)

            transposed = series.mapped(lambda operator: Operator.of(operator).transposed())
            forms = multiplied(Series(self.orders, transposed.coefficients), forms, apply)
        return forms

    def _rows(self, forms: Mapping[Order, Polynomial], orders: Sequence[Order]) -> Polynomial:
        """Return the matrices whose rows give these orders of (the series of forms) × (the members)."""
        entries = defaultdict[Monomial, list[tuple[Array, Array, Array]]](list)
        places = {order: self.places(order) for order in self.held}
        for row, order in enumerate(orders):
            for rest, lower in (pair for pair in splits(order) if pair[0] in forms and pair[1] in places):
                for monomial, form in forms[rest].terms.items():
                    used = np.flatnonzero(values := form.real.ravel())
                    entries[monomial].append((values[used], np.full(len(used), row), places[lower][used]))

        def matrix(parts: list[tuple[Array, Array, Array]]) -> sparse.csr_matrix:
            values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
            return sparse.csr_matrix((values, (rows, columns)), (len(orders), self.size))

        return Polynomial((monomial, matrix(parts)) for monomial, parts in entries.items())

    @cached_property
    def _tally_rates(self) -> Stack:
        traced = self.counting.generator.mapped(lambda operator: operator.with_a_trace())
        forms = self._pulled_back([(traced, self.variables.instant)])
        return Stack(self._rows(forms, self.tallied), (len(self.tallied), self.size))

    def matrices(self, operator: Operator, most_entries: float = math.inf) -> Polynomial:
        """Multiply an operator out, on one state. Raises TooLarge."""

        def apply(leaf: Leaf, matrices: Polynomial | None) -> Polynomial:
            own = self._leaf_matrices(leaf)
            if matrices is None:
                return own
            if own.entries * matrices.entries > 3 * most_entries * self.backend.size:
                raise TooLarge
            return matrices.after((monomial, matrix.__matmul__) for monomial, matrix in own.terms.items())

        plan = Plan((coefficient, word, ()) for word, coefficient in operator.words.items())
        return Evaluation(apply, {(): None})(plan) if plan else Polynomial()

    def _leaf_matrices(self, leaf: Leaf) -> Polynomial:
        if leaf not in self._known_matrices:
            used = self.variables.used_by(leaf, self.variables.instant)
            self._known_matrices[leaf] = Polynomial((own, self.backend.leaf_matrix(leaf, row)) for own, row in used)
        return self._known_matrices[leaf]

    @cached_property
    def _known_matrices(self) -> dict[Leaf, Polynomial]:
        return {}

    def assembled(self, most_entries: float = math.inf) -> Polynomial:
        """Return the whole equation as a polynomial of real sparse matrices. Raises TooLarge."""
        orders = {self.orders.zero: self.matrices(self.equation.generator, most_entries)}
        for order in self.held[1:]:
            orders[order] = self.matrices(Operator.of(self.counting.generator[order]), most_entries).without_rounding()
        self._known_matrices.clear()

        def placed(matrices: Polynomial, rows: Array, columns: Array) -> Polynomial:
            entries = matrices.mapped(sparse.coo_matrix)
            return entries.mapped(
                lambda m: sparse.csr_matrix((m.data, (rows[m.row], columns[m.col])), (self.size,) * 2)
            )

        every = np.arange(self.size)
        whole = placed(Polynomial(self._tally_rates.terms.items()), self.tallies(every), every)
        for order in self.held:
            for rest, lower in splits(order):
                whole += placed(orders[rest], self.places(order), self.places(lower))
        return whole

    @cached_property
    def _assembled(self) -> Stack | None:
        if len(self.held) > 1 and self.is_polynomial and (self.needs_slopes or not self.is_uncoupled):
            with suppress(TooLarge):
                if pace.assembles(self.backend):
                    return Stack(self.assembled(pace.MOST_ENTRIES_ASSEMBLED), (self.size, self.size))
        return None

    # What is read off the vector

    @cached_property
    def _closing_rows(self) -> Stack:
        forms = self._pulled_back(self.counting.closing(self.variables.values, self.variables.clock))
        return Stack(self._rows(forms, self.orders.kept), (len(self.orders.kept), self.size))

    def moments(self, y: Array, values: Array | None = None) -> Series:
        """Return the trace of each order. With the controls' values, the second measurement is made first."""
        if values is None:
            traces = dict(zip(self.held, self.backend.trace(self.members(y)), strict=True))
        else:
            (closed,) = self._closing_rows.actions(self.variables.at(values[None], None))
            traces = dict(zip(self.orders.kept, closed(y), strict=True))
        return Series(self.orders, traces) + Series(self.orders, dict(zip(self.tallied, self.tallies(y), strict=True)))

    @cached_property
    def _energy_rows(self) -> tuple[Array, Array]:
        """The places in a state that hold any energy, and their shares of what each control multiplies."""
        transposed, forms = self.equation.energy.transposed(), []
        for values in np.eye(len(self.equation.controls)):
            form = self.backend.action(transposed, Instant.of(values, clock=0.0))(self.backend.trace_form)
            forms.append(sparse.csr_matrix(form.reshape(1, -1)))
        rows = sparse.vstack(forms, "csr")
        return (used := np.unique(rows.indices)), rows[:, used].T.toarray()

    @cached_property
    def _energy_places(self) -> Array:
        return self.places(self.orders.zero)[self._energy_rows[0]]

    def energies(self, y: Array) -> Array:
        """Return the energy that each control multiplies. Several vectors may be stacked along leading axes."""
        return y[..., self._energy_places] @ self._energy_rows[1]

    def energies_of(self, x: Array) -> Array:
        """Return the same for a batch of joint states: (batch, control)."""
        used, rows = self._energy_rows
        outer, inner = np.divmod(used, x.shape[2])
        return x[outer, :, inner].T @ rows

    def energy_forms(self) -> Array:
        """Return the linear forms that give those energies, as a batch with one for each control."""
        (used, rows), columns = self._energy_rows, np.zeros((self.backend.size, len(self.equation.controls)))
        columns[used] = rows
        return self.backend.from_columns(columns)

    # The measure of an error

    @cached_property
    def _least_sizes(self) -> Array:
        return np.array([self.counting.least_size(order) for order in (*self.held, *self.tallied)])

    def sizes(self, y: Array) -> Array:
        """Return the size of each member and then of each tally, against which its error is measured."""
        return self.scales((self.backend.importance * abs(self.members(y))).max(axis=0).max(axis=1), self.tallies(y))

    def scales(self, of_members: Array, tallies: Array) -> Array:
        """Return the same from the largest number in each member, and from the tallies if any are given."""
        sizes = np.append(of_members, np.full(len(tallies), abs(tallies).max(initial=0)))
        sizes = np.maximum(sizes, sizes[0] * self._least_sizes[: len(sizes)])  # an order may pass through zero
        return np.where(sizes > 0, sizes, 1)

    def error_weights(self, y: Array) -> Array:
        """Return the factors that weigh each number by its importance, and bring each order to about the size 1."""
        of_members, of_tallies = (inverses := 1 / self.sizes(y))[: len(self.held)], inverses[len(self.held) :]
        weights = np.broadcast_to(self.backend.importance * of_members[:, None], self.members(y).shape)
        return self.packed(weights, of_tallies)
