"""The readouts of a run through time or of a limit cycle, as functions of the knots, with their gradients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.gradient.equation import CountingEquation, Places
from hpcheat.engines.uniform.gradient.mesh import KnotValues, Mesh, step_counts
from hpcheat.engines.uniform.gradient.steps import Path, Stack, Steps
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.purpose import Purpose, steady_horizon
from hpcheat.engines.uniform.joint.setup import affordable_bond, setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.refinement import Refinement
from hpcheat.engines.uniform.solve.linear.least_residuals import LeastResiduals, affordable_directions
from hpcheat.engines.uniform.solve.linear.resolvent import MOST_LEVELS_AS_MATRIX
from hpcheat.engines.uniform.solve.states.problems import MOST_PERIODS
from hpcheat.model.operators import entropy
from hpcheat.model.readout import COUNTS, Question, Readout

CYCLE_TOLERANCE = 1e-11  # of the solves for a limit cycle, far below the differences by which a parameter is varied
STAGES_SHARE = 0.3  # of the memory, for the stages that the way back needs
EMPTY = 1e-14  # a population below this is taken as this in the logarithm that the entropy's gradient has


@dataclass(frozen=True, eq=False)
class Evaluated:
    values: Array  # (readout,)
    gradient: Callable[[Array], dict[str, Array]]  # from weights (readout, function) to each shape's (knot, function)


def can_differentiate(question: Question) -> bool:
    model, of_the_state = question.point.model, ("observable", "energy_change", "entropy_change", "work_done")
    is_known = all(own.of in of_the_state or (own.of in COUNTS and own.order <= 2) for own in question.readouts)
    is_known &= not (model.leads and any(own.of == "energy" for own in question.readouts))  # a delay is of the heat
    return is_known and model.dimension <= MOST_LEVELS_AS_MATRIX and bool(not question.is_steady or model.period())


class Protocols:
    """A question at numerics that its point holds. The point's own knots play no part."""

    def __init__(self, question: Question, tick: Tick):
        point, self.question, self.tick = question.point, question, tick
        assert point.held
        model, orders = point.model, question.orders()
        if Readout("work_done") in question.readouts:
            orders.setdefault(Readout("work"), 1)
        counts = {count: question.counting(count).counted for count in orders}
        counts = {
            count: own
            for count, own in counts.items()
            if own.is_work or any(own.involves(c.name) for c in model.active_contacts)
        }
        start = self._set_up(
            max(orders.values(), default=1), frozenset(c.name for c in counts if c.of in ("heat", "energy"))
        )
        dynamics, self.span = self.dynamics, float(point.times.max(initial=0)) or model.period() or 0.0
        is_measured = any(count.of in ("heat", "energy", "work") for count in counts) and not (
            question.is_steady or model.in_equilibrium
        )
        measured, integrated = dynamics.is_coupling & is_measured, question.observables if question.is_steady else {}
        self.equation = CountingEquation(
            dynamics, dynamics.varies | measured, [(own, orders[c]) for c, own in counts.items()], integrated
        )
        self.places = dict(zip(counts, self.equation.places, strict=True))
        steps = step_counts(dynamics, point.held.like, float(point.times.max(initial=0)), point.held.level)
        self.mesh, self.start = Mesh(dynamics, self.span, steps, question.is_steady, measured), to_real(start).ravel()
        self._whole, self._plain = (
            Stack(self.equation.whole, self.equation.size),
            Stack(self.equation.plain, len(self.start)),
        )

    def _set_up(self, orders: int, heats: frozenset[str]) -> Array:
        """Compress the baths, and return the state from which a run, or the search for a limit cycle, starts."""
        point, journal = self.question.point, Journal(self.tick)
        assert point.held
        refinement = Refinement(point.held.level, affordable_bond(point))
        unread = frozenset(contact.name for contact in point.model.contacts) - heats
        if self.question.is_steady:
            purpose = Purpose(
                steady_horizon(point.held.like), is_steady=True, orders=orders, is_joint=True, unread=unread
            )
            self.dynamics = setup(point, refinement, purpose, self.tick).dynamics
            return self.dynamics.mixed
        run = Transient(point, (0.0,))
        purpose = Purpose(
            run.horizon(0), orders=orders, is_mean_only=point.divergent_order() <= 2, is_joint=True, unread=unread
        )
        made = run.prepared(refinement, purpose, journal)
        self.dynamics = made.dynamics
        return run.first_state(made, refinement, journal).state

    def at(self, knots: KnotValues) -> Evaluated:
        controls, memory = self.mesh.controls(knots), self.question.point.numerics.max_memory
        steps = Steps(self._whole, self.mesh.lengths, controls, STAGES_SHARE * memory, self.tick)
        cycle = None
        if self.question.is_steady:
            cycle = _Cycle(
                self.equation,
                Steps(self._plain, self.mesh.lengths, controls, memory, self.tick),
                steps,
                self.start,
                memory,
            )
        path = cycle.path if cycle else steps.path(np.pad(self.start, (0, self.equation.size - len(self.start))))
        values, forms, by_the_ends = map(
            np.array, zip(*(self._read(own, path.end, controls) for own in self.question.readouts), strict=True)
        )

        def gradient(weights: Array) -> dict[str, Array]:
            last = forms.T @ weights
            found = steps.gradient(cycle.with_its_start(last) if cycle else last, path)
            found[0][:, [0, -1]] += np.tensordot(by_the_ends, weights, (0, 0))
            return self.mesh.pulled_back(knots, found)

        return Evaluated(values, gradient)

    def _read(self, readout: Readout, y: Array, controls: Array) -> tuple[float, Array, Array]:
        """Its value, its derivative by the last y, and that by the first and the last value of each control."""
        equation, form, by_the_ends = self.equation, np.zeros(len(y)), np.zeros((len(controls[0]), 2))
        per_time = 1 / self.span if self.question.is_steady else 1.0
        if readout.of in (*COUNTS, "work_done"):
            places = self.places.get(Readout("work") if readout.of == "work_done" else readout._replace(order=1))
            return per_time * _cumulant(places, readout.order, y, form), per_time * form, by_the_ends
        if self.question.is_steady:
            form[equation.integrals[readout.name]] = per_time
            return float(form @ y), form, by_the_ends
        first, last = (
            self.dynamics.system_state(from_real(own[: equation.rows].reshape(self.dynamics.start.shape)))
            for own in (self.start, y)
        )
        if readout.of == "observable":
            value = np.trace((operator := self.question.observables[readout.name]) @ last).real
        elif readout.of == "entropy_change":
            populations, vectors = np.linalg.eigh(last)
            value, operator = (
                entropy(last) - entropy(first),
                -vectors * np.log(np.maximum(populations, EMPTY)) @ vectors.conj().T,
            )
        else:
            own = self.dynamics.unrotated(
                np.array([control.operator * (not control.is_coupling) for control in self.dynamics.controls])
            )
            by_the_ends = np.einsum("cab,eba->ce", own, [-first, last]).real
            value, operator = np.sum(by_the_ends * controls[0][:, [0, -1]]), np.tensordot(controls[0][:, -1], own, 1)
        form[: equation.rows] = equation.form(operator)
        return float(value), form, by_the_ends


def _cumulant(places: Places | None, order: int, y: Array, form: Array) -> float:
    """The mean or the variance of a count. Its derivative by y is written into `form`."""
    if places is None:  # of a reservoir that is not coupled
        return 0.0
    if order == 1:
        form[places.mean] = places.unit
        return float(form @ y)
    form[[places.mean, places.square]] = 2 * places.unit**2 * np.array([-y[places.mean], 1])
    return float(places.unit**2 * (2 * y[places.square] - y[places.mean] ** 2))


class _Cycle:
    """The start of a limit cycle. With U the map of one period, Uₐ its first order and m a count's mean over it,

    (1 − U) X = 0,        (1 − U) Xₐ = Uₐ X − m X,        Tr X = 1,        Tr Xₐ = 0.
    """

    def __init__(self, equation: CountingEquation, plain: Steps, whole: Steps, mixed: Array, memory: float):
        self.equation, self.plain, self.whole, self.mixed = equation, plain, whole, mixed
        self.most = affordable_directions(memory, len(mixed), MOST_PERIODS)
        self.seconds = [places for places in equation.places if places.state]
        solver = LeastResiduals(lambda x: x - plain.forward(x) + mixed * (equation.trace @ x), self.most, plain.tick)
        self.state = solver.solve(mixed, CYCLE_TOLERANCE)
        start = np.pad(self.state, (0, equation.size - len(mixed)))
        pushed = whole.forward(start) if self.seconds else start
        for places in self.seconds:
            start[places.state] = solver.solve(pushed[places.state] - pushed[places.mean] * self.state, CYCLE_TOLERANCE)
        self.path: Path = whole.path(start)

    def with_its_start(self, forms: Array) -> Array:
        """The forms on the last y whose gradient, at a fixed start, is that of the given forms as the start follows."""
        equation, forms = self.equation, forms.copy()

        def transposed(form: Array) -> Array:
            return form - self.plain.backward(form[:, None])[:, 0] + equation.trace * (self.mixed @ form)

        solver = LeastResiduals(transposed, self.most, self.plain.tick)

        def solved(columns: Array) -> Array:
            return np.transpose([solver.solve(column, CYCLE_TOLERANCE) for column in columns.T])

        on_the_start, through_the_means = self.whole.backward(forms), 0.0
        for places in self.seconds:
            forms[places.state] += (multipliers := solved(on_the_start[places.state]))
            forms[places.mean] -= self.state @ multipliers
            through_the_means = through_the_means + self.path.end[places.mean] * multipliers
        on_the_start = self.whole.backward(forms) if self.seconds else on_the_start
        forms[: equation.rows] += solved(on_the_start[: equation.rows] - through_the_means)
        return forms
