"""A goal's functions of the unknowns of one point, and their gradients.

A place x is the vector of the free unknowns. The knots have adjoint gradients, and the parameters differences.
Both are at numerics that are held fixed, so that the functions are smooth.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.goal import Goal
from hpcheat.config.points.view import SettingError
from hpcheat.config.study import Study
from hpcheat.config.unknowns import Unknowns
from hpcheat.engines.job import Evaluated, Tick
from hpcheat.engines.registry import engine_of
from hpcheat.errors import BudgetError
from hpcheat.model.point import Held
from hpcheat.model.readout import Question
from hpcheat.model.record import Record, Report, Target
from hpcheat.search import reading
from hpcheat.search.columns import Columns
from hpcheat.search.memory import Memory, key_of

# The step of a difference, as a share of the unknown's length. A one-sided one moves the optimum by half of that, which
# costs only its square. With a shorter step the solvers' tolerance would show.
DIFFERENCE = 2e-4
READOUT_STEP = 1e-5  # the same for an expression in the readouts, relative to each


@dataclass(frozen=True, eq=False)
class Problem:
    """The search at one point of a study."""

    study: Study
    index: int
    memory: Memory
    tick: Tick
    evaluated: set[bytes] = field(default_factory=set)  # the places at which the functions were asked for
    reasons: list[str] = field(default_factory=list)  # why an engine gave no value, each time that it did not

    @property
    def goal(self) -> Goal:
        assert self.study.goal
        return self.study.goal

    @cached_property
    def unknowns(self) -> Unknowns:
        return self.study.unknowns(self.index)

    @cached_property
    def guess(self) -> Array:
        return self.unknowns.guess[self.unknowns.is_free]

    @cached_property
    def bounds(self) -> Array:
        """(lower or upper, free unknown)."""
        return np.array([self.unknowns.lower, self.unknowns.upper])[:, self.unknowns.is_free]

    @cached_property
    def groups(self) -> dict[str, Array]:
        """Each parameter and each free shape has a mask here, of the free unknowns that belong to it."""
        numbers, unknowns = np.arange(len(self.unknowns.guess)), self.unknowns
        members = {name: numbers == k for k, name in enumerate(unknowns.parameters)}
        members |= {name: np.isin(numbers, numbers[places]) for name, places in unknowns.knots.items()}
        return {name: marks[unknowns.is_free] for name, marks in members.items() if marks[unknowns.is_free].any()}

    def clipped(self, x: Array) -> Array:
        return np.clip(x, *self.bounds)

    def vector(self, x: Array) -> Array:
        """All unknowns, from those that are free."""
        vector = self.unknowns.lower.copy()
        vector[self.unknowns.is_free] = self.clipped(x)
        return vector

    def columns(self, vector: Array) -> Columns:
        point = self.study.point_at(self.index, vector)
        return Columns(self.study, self.study.view_at(self.index, vector), point)

    def summary(self, vector: Array, columns: Columns, readouts: Array) -> Array:
        """(function or scale, function)."""
        values, parameters = columns.values(readouts), self.study.parameters(self.study.view_at(self.index, vector))
        return np.array([self.goal.functions(values, parameters), self.goal.scales(values, parameters)])

    def read(self, question: Question, key: bytes) -> tuple[Array, float]:
        """The readouts by the engine's own jobs, and the number of bath states that those took."""
        known, states = dict.fromkeys(question.readouts, 0.0), 0.0
        for k, part in enumerate(reading.parts(question)):

            def compute(part: reading.Part = part, own: bytes = key_of(key, k)) -> Array:
                try:
                    record = self.memory.record(own, part.point, part.target, self.tick)
                except BudgetError as error:  # one place without a value must not end the search
                    record = Record(report=Report(note=str(error)))
                if not record.samples.arrays():
                    self.reasons.append(record.report.note)
                return reading.read(question, part, record)

            *values, size = self.memory.recalled(key_of(key, k), compute)
            known, states = known | dict(zip(part.readouts, values, strict=True)), states + size
        return np.array(list(known.values())), states

    def converged(self, x: Array) -> Array:
        """The `summary` at the user's own numerics."""
        vector, numerics = self.vector(x), self.study.point(self.index).numerics
        self.evaluated.add(key := key_of("converged", vector, numerics))
        columns = self.columns(vector)
        return self.summary(vector, columns, self.read(columns.question, key)[0])


class Landscape:
    """At one level of refinement, with the scales of the model at `centre`."""

    def __init__(self, problem: Problem, centre: Array, level: int):
        self.problem, self.centre, self.level = problem, problem.vector(centre), level
        numerics = problem.study.point(problem.index).numerics
        self._key = key_of(self.centre, level, numerics.max_bond, numerics.max_memory)
        self._protocols = lru_cache(maxsize=2)(self._new_protocols)
        self._last: tuple[bytes, Evaluated] | None = None

    def functions(self, x: Array) -> Array:
        """NaN where the model or an expression is not defined."""
        return self.summary(x)[0]

    def summary(self, x: Array) -> Array:
        return self._measured(x)[:-1].reshape(2, -1)

    def gradient(self, x: Array, lengths: Array) -> Array:
        """(function, free unknown). The `lengths` of the unknowns set the steps of the differences."""
        key = key_of(self._key, "gradient", x, lengths)
        return self.problem.memory.recalled(key, lambda: self._gradient(x, lengths)).reshape(-1, len(x))

    def count_differences(self, x: Array, lengths: Array) -> None:
        """The differences of a gradient count as evaluations, also where a restart has them from memory."""
        for k in np.flatnonzero(self._is_differenced[self.problem.unknowns.is_free]).tolist():
            self._neighbours(x, k, lengths)

    def _measured(self, x: Array) -> Array:
        self.problem.evaluated.add(key := key_of(self._key, x))
        return self.problem.memory.recalled(key, lambda: self._computed(x, key))

    def _computed(self, x: Array, key: bytes) -> Array:
        problem, vector = self.problem, self.problem.vector(x)
        problem.tick()
        try:
            columns = problem.columns(vector)
        except SettingError:  # each bound was checked, but not every combination of them
            return np.full(2 * len(problem.goal.named) + 1, math.nan)
        with np.errstate(all="ignore"):
            readouts, states = (
                (self._evaluated(vector).values, 0.0)
                if self._has_adjoint
                else problem.read(self._held(columns.question), key)
            )
        return np.append(problem.summary(vector, columns, readouts), states)

    def _gradient(self, x: Array, lengths: Array) -> Array:
        problem, vector, unknowns = self.problem, self.problem.vector(x), self.problem.unknowns
        found = np.zeros((len(problem.goal.named), len(vector)))
        if self._has_adjoint:
            evaluated = self._evaluated(vector)
            for name, by_knots in evaluated.gradient(self._weights(vector, evaluated.values)).items():
                found[:, unknowns.knots[name]] = by_knots.T
        found = found[:, unknowns.is_free]
        for k in np.flatnonzero(self._is_differenced[unknowns.is_free]).tolist():
            found[:, k] = self._difference(x, k, lengths)
        return found

    def _neighbours(self, x: Array, k: int, lengths: Array) -> tuple[Array, Array]:
        """Return the two places of a difference. One is x itself, unless an adjoint leaves few differences to take.

        A side is passed over if it is beyond a bound, has no value, or gives a bath another number of states.
        """
        step, centre = DIFFERENCE * lengths * (np.arange(len(x)) == k), self._measured(x)
        places = [place for place in map(self.problem.clipped, (x + step, x - step)) if place[k] != x[k]]
        places.sort(key=lambda place: bool(abs(place[k] - x[k]) < step[k] / 2))

        def is_usable(place: Array) -> bool:
            side = self._measured(place)
            return bool(np.all(np.isfinite(side) >= np.isfinite(centre)) and side[-1] == centre[-1])

        usable = filter(is_usable, places)
        return next(usable, places[0]), next(usable, x) if self._has_adjoint else x

    def _difference(self, x: Array, k: int, lengths: Array) -> Array:
        one, other = self._neighbours(x, k, lengths)
        change = self._measured(one) - self._measured(other)
        return change[: len(self.problem.goal.named)] / (one[k] - other[k])

    def _weights(self, vector: Array, readouts: Array) -> Array:
        """The derivatives of the functions by the readouts: (readout, function)."""
        problem, columns = self.problem, self.problem.columns(vector)
        parameters = problem.study.parameters(problem.study.view_at(problem.index, vector))
        steps = np.diag(READOUT_STEP * np.where(readouts, abs(readouts), abs(readouts).max(initial=0) or 1))
        ahead, behind = [
            [problem.goal.functions(columns.values(readouts + sign * step), parameters) for step in steps]
            for sign in (1, -1)
        ]
        return np.nan_to_num(np.subtract(ahead, behind) / (2 * np.diag(steps))[:, None])

    # The numerics that are held

    @cached_property
    def _levels(self) -> list[int]:
        """The number of levels of each whole oscillator."""
        point = self.problem.study.point_at(self.problem.index, self.centre)
        target = Target("cumulants" if len(point.times) else "steady")
        return (
            engine_of(point).oscillator_levels(point, target, self.level, self.problem.tick)
            if point.model.whole_oscillators
            else []
        )

    def _truncated(self, question: Question) -> Question:
        question = question.truncated(self._levels) if self._levels else question
        return replace(question, point=replace(question.point, model=question.point.model.centred()))

    @cached_property
    def _like(self) -> Question:
        return self._truncated(self.problem.columns(self.centre).question)

    def _held(self, question: Question) -> Question:
        question = self._truncated(question)
        return replace(question, point=replace(question.point, held=Held(self.level, self._like.point.model)))

    @cached_property
    def _has_adjoint(self) -> bool:
        is_asked = bool(self.problem.unknowns.knots and self._like.readouts)
        return is_asked and engine_of(self._like.point).can_differentiate(self._like)

    @cached_property
    def _is_differenced(self) -> Array:
        """(unknown,). Besides the parameters, that is any first knot on which the initial state depends."""
        unknowns, study = self.problem.unknowns, self.problem.study
        found = (np.arange(len(self.centre)) < len(unknowns.parameters)) | (not self._has_adjoint)
        model = study.point(self.problem.index).model
        follows = study.view(self.problem.index).get("system.initial_state") in ("thermal", "ground")
        if not self._like.is_steady and (follows or model.in_equilibrium or self._like.point.counts_work):
            for name, places in unknowns.knots.items():
                found[places.start] |= model.in_equilibrium or name.startswith("system.")
        return found

    def _new_protocols(self, differenced: bytes) -> Callable[[Mapping[str, Array]], Evaluated]:
        vector = self.centre.copy()
        vector[self._is_differenced] = np.frombuffer(differenced)
        question = self._held(self.problem.columns(vector).question)
        return engine_of(question.point).differentiable(question, self.problem.tick)

    def _evaluated(self, vector: Array) -> Evaluated:
        if not self._last or self._last[0] != vector.tobytes():
            knots = {name: vector[places] for name, places in self.problem.unknowns.knots.items()}
            self._last = vector.tobytes(), self._protocols(vector[self._is_differenced].tobytes())(knots)
        return self._last[1]
