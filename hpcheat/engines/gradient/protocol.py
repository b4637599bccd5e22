"""The readouts of a run through time or of a limit cycle, as functions of the knots, with their gradients."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.polynomials import Stack
from hpcheat.engines.algebra.series import Orders
from hpcheat.engines.gradient.equation import CountingEquation
from hpcheat.engines.gradient.mesh import KnotValues, Mesh, step_counts
from hpcheat.engines.gradient.steps import Path, Steps
from hpcheat.engines.job import Evaluated, Tick
from hpcheat.engines.memory import Memory
from hpcheat.engines.method import Method, Prepared, Purpose, steady_horizon
from hpcheat.engines.quantities.transient import Transient
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.linear.least_residuals import LeastResiduals, affordable_directions
from hpcheat.engines.solve.pace import MOST_LEVELS_AS_MATRIX
from hpcheat.engines.solve.states.problems import MOST_PERIODS
from hpcheat.model.operators import entropy
from hpcheat.model.readout import COUNTS, Question, Readout

CYCLE_TOLERANCE = 1e-11  # of the solves for a limit cycle, far below the differences by which a parameter is varied
EMPTY = 1e-14  # a population below this is taken as this in the logarithm that the entropy's gradient has


def can_differentiate(question: Question) -> bool:
    model, of_the_state = question.point.model, ("observable", "energy_change", "entropy_change", "work_done")
    is_known = all(own.of in of_the_state or (own.of in COUNTS and own.order <= 2) for own in question.readouts)
    is_known &= not (model.leads and any(own.of == "energy" for own in question.readouts))  # a delay is of the heat
    is_known &= not (model.operations or (model.dissipators and any("work" in own.of for own in question.readouts)))
    return is_known and model.dimension <= MOST_LEVELS_AS_MATRIX and bool(not question.is_steady or model.period())


class Protocols:
    """A question at numerics that its point holds. The point's own knots play no part."""

    def __init__(self, method: Method, question: Question, tick: Tick):
        point, self.question, self.tick = question.point, question, tick
        assert point.held
        model, orders = point.model, question.orders()
        if Readout("work_done") in question.readouts:
            orders.setdefault(Readout("work"), 1)
        counts = {count: question.counting(count).counted for count in orders}
        counts = {
            count: own
            for count, own in counts.items()
            if own.is_work or any(own.involves(c.name) for c in model.coupled_contacts)
        }
        prepared, start = self._set_up(
            method, max(orders.values(), default=1), frozenset(c.name for c in counts if c.of in ("heat", "energy"))
        )
        equation, self.span = prepared.backend.equation, float(point.times.max(initial=0)) or model.period() or 0.0
        is_measured = any(count.of in ("heat", "energy", "work") for count in counts) and not (
            question.is_steady or model.in_equilibrium
        )
        measured, integrated = equation.is_coupling & is_measured, question.observables if question.is_steady else {}
        counting = prepared.counting(list(counts.values()), Orders.unmixed([orders[count] for count in counts]))
        self.equation = CountingEquation(prepared.backend, counting.with_varying(measured), integrated)
        self.counts, self.hamiltonians, self.start = list(counts), equation.hamiltonians, start.ravel()
        steps = step_counts(prepared.backend, point.held.like, float(point.times.max(initial=0)), point.held.level)
        self.mesh = Mesh(equation, self.span, steps, question.is_steady, measured)

    def _set_up(self, method: Method, orders: int, heats: frozenset[str]) -> tuple[Prepared, Array]:
        """Compress the baths, and find the state from which a run, or the search for a limit cycle, starts."""
        point = self.question.point
        assert point.held
        refinement = Refinement(point.held.level, method.affordable_bond(point))
        unread = frozenset(contact.name for contact in point.model.contacts) - heats
        if self.question.is_steady:
            purpose = Purpose(
                steady_horizon(point.held.like), is_steady=True, orders=orders, is_joint=True, unread=unread
            )
            prepared = method.prepare(point, refinement, purpose, self.tick)
            return prepared, prepared.backend.mixed
        run, is_mean_only = Transient(method, point, (0.0,)), point.divergent_order() <= 2
        purpose = Purpose(run.horizon(0), orders=orders, is_mean_only=is_mean_only, is_joint=True, unread=unread)
        prepared = run.prepared(refinement, purpose, self.tick)
        return prepared, run.first_state(prepared.backend, refinement, self.tick).state

    def at(self, knots: KnotValues) -> Evaluated:
        equation, controls = self.equation, self.mesh.controls(knots)
        memory = Memory(self.question.point.numerics.max_memory)

        def steps_of(stack: Stack) -> Steps:
            return Steps(stack, equation.variables, self.mesh.lengths, controls, memory, self.tick)

        steps = steps_of(equation.whole)
        cycle = (
            _Cycle(equation, steps_of(equation.plain), steps, self.start, memory) if self.question.is_steady else None
        )
        path = cycle.path if cycle else steps.path(equation.with_state(self.start))
        readings = [self._read(readout, path.end, controls) for readout in self.question.readouts]
        values, forms, by_the_ends = map(np.array, zip(*readings, strict=True))

        def gradient(weights: Array) -> dict[str, Array]:
            last = forms.T @ weights
            found = steps.gradient(cycle.with_its_start(last) if cycle else last, path)
            found[0][:, [0, -1]] += np.tensordot(by_the_ends, weights, (0, 0))
            return self.mesh.pulled_back(knots, found)

        return Evaluated(values, gradient)

    def _read(self, readout: Readout, y: Array, controls: Array) -> tuple[float, Array, Array]:
        """Return its value, its derivative by the last y, and that by the first and the last value of each control."""
        equation, form, by_the_ends = self.equation, np.zeros(len(y)), np.zeros((len(controls[0]), 2))
        per_time = 1 / self.span if self.question.is_steady else 1.0
        if readout.of in (*COUNTS, "work_done"):
            count = Readout("work") if readout.of == "work_done" else readout._replace(order=1)
            if count not in self.counts:  # it is that of a reservoir which is not coupled
                return 0.0, form, by_the_ends
            value, form = equation.cumulant(self.counts.index(count), readout.order, y)
            return per_time * value, per_time * form, by_the_ends
        if self.question.is_steady:
            form[equation.integrals[readout.name]] = per_time
            return float(form @ y), form, by_the_ends
        first, last = equation.density_matrix(self.start), equation.density_matrix(y[equation.state])
        if readout.of == "observable":
            value = np.trace((operator := self.question.observables[readout.name]) @ last).real
        elif readout.of == "entropy_change":
            populations, vectors = np.linalg.eigh(last)
            value, operator = (
                float(entropy(last) - entropy(first)),
                -vectors * np.log(np.maximum(populations, EMPTY)) @ vectors.conj().T,
            )
        else:
            terms = len(self.hamiltonians)
            by_the_ends[:terms] = np.einsum("cab,eba->ce", self.hamiltonians, [-first, last]).real
            value = np.sum(by_the_ends * controls[0][:, [0, -1]])
            operator = np.tensordot(controls[0][:terms, -1], self.hamiltonians, 1)
        form[equation.state] = equation.form(operator)
        return float(value), form, by_the_ends


class _Cycle:
    """The start of a limit cycle. With U the map of one period, Uₐ its first order and m a count's mean over it,

    (1 − U) X = 0,        (1 − U) Xₐ = Uₐ X − m X,        Tr X = 1,        Tr Xₐ = 0.
    """

    def __init__(self, equation: CountingEquation, plain: Steps, whole: Steps, mixed: Array, memory: Memory):
        self.equation, self.plain, self.whole, self.mixed = equation, plain, whole, mixed
        self.most = affordable_directions(memory, 2 * len(mixed), MOST_PERIODS)
        solver = LeastResiduals(lambda x: x - plain.forward(x) + mixed * (equation.trace @ x), self.most, plain.tick)
        self.state = solver.solve(mixed, CYCLE_TOLERANCE)
        start = equation.with_state(self.state)
        pushed = whole.forward(start) if equation.first_orders else start
        for places in equation.first_orders:
            start[places] = solver.solve(pushed[places] - equation.trace @ pushed[places] * self.state, CYCLE_TOLERANCE)
        self.path: Path = whole.path(start)

    def with_its_start(self, forms: Array) -> Array:
        """Return the forms on the last y whose gradient, at a fixed start, is that of these as the start follows."""
        equation, forms = self.equation, forms.copy()

        def transposed(form: Array) -> Array:
            return form - self.plain.backward(form[:, None])[:, 0] + equation.trace * (self.mixed @ form)

        solver = LeastResiduals(transposed, self.most, self.plain.tick)

        def solved(columns: Array) -> Array:
            return np.transpose([solver.solve(column, CYCLE_TOLERANCE) for column in columns.T])

        on_the_start, through_the_means = self.whole.backward(forms), 0.0
        for places in equation.first_orders:
            multipliers = solved(on_the_start[places])
            forms[places] += multipliers - np.outer(equation.trace, self.state @ multipliers)
            through_the_means = through_the_means + equation.trace @ self.path.end[places] * multipliers
        on_the_start = self.whole.backward(forms) if equation.first_orders else on_the_start
        forms[equation.state] += solved(on_the_start[equation.state] - through_the_means)
        return forms
