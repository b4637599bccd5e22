"""Solving (shift − L) x = b for a constant generator L.

At shift 0 the equation is singular, as L has a steady state. A term weight × P is then added, where P projects on the
mixed state, P x = mixed × Tr x. That makes it regular, and leaves the solutions of trace 0 alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action, Sum
from hpcheat.engines.algebra.terms import THERMAL, Instant, Term
from hpcheat.engines.backends.base import Backend, Projector
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import Factors, Triples
from hpcheat.engines.memory import numbers_in
from hpcheat.engines.solve import pace
from hpcheat.engines.solve.linear.iteration import iterated
from hpcheat.engines.solve.linear.least_residuals import LeastResiduals, affordable_directions
from hpcheat.engines.solve.pace import Solves
from hpcheat.engines.solve.settings import SolverSettings

PATIENCE = 30  # iterations for each level of the system, before incomplete factors take the second order's place
ROWS_PER_ITERATION = 20  # or one for so many rows, if that is more, since large factors take far longer
# Each solve is first made on its own. If one has stalled after so many products, all later ones share a subspace.
MOST_PRODUCTS = 1000
MOST_ITERATIONS = 600  # in that subspace; each holds two vectors
NO_PROJECTOR = Projector()
_RESET = Sum((Term(on_leg=THERMAL),), is_real=True)


@dataclass(frozen=True, eq=False)
class ShiftedGenerator:
    """The operator shift − L + weight × P, at some values of the controls."""

    backend: Backend
    values: Array
    shift: complex
    projector: Projector = NO_PROJECTOR

    @classmethod
    def regular(cls, backend: Backend, values: Array, shift: float = 0.0) -> ShiftedGenerator:
        """The weight is added to the rates between the populations, which a large energy would drown in rounding."""
        return cls(backend, values, shift, Projector(backend.model.typical_rate()))

    @property
    def is_real(self) -> bool:
        return self.backend.equation.is_real and not self.shift.imag

    @cached_property
    def _generator(self) -> Action:
        return self.backend.generator(self.values)

    def __call__(self, x: Array) -> Array:
        backend, (weight, holds_the_system), result = self.backend, self.projector, self._generator(x)
        np.subtract((self.shift.real if self.is_real else self.shift) * x if self.shift else 0, result, out=result)
        if holds_the_system:
            result += weight * backend.leaf_action(_RESET, Instant.of(self.values))(x)
        elif weight:
            result += weight * backend.trace(x)[:, None] * backend.mixed
        return result

    def matrix(self) -> sparse.csr_matrix:
        backend, (weight, holds_the_system) = self.backend, self.projector
        if holds_the_system:
            projector = Triples.of(backend.leaf_matrix(_RESET, Instant.of(self.values)))
        else:
            mixed, trace = (Triples.of(backend.as_columns(own)) for own in (backend.mixed, backend.trace_form))
            rows, columns = np.repeat(mixed.row, len(trace.row)), np.tile(trace.row, len(mixed.row))
            projector = Triples(rows, columns, np.outer(mixed.value, trace.value).ravel())
        generator, each = Triples.of(backend.generator_matrix(self.values)), np.arange(backend.size)
        shift = Triples(each, each, np.full(backend.size, self.shift.real if self.is_real else self.shift))
        parts = generator._replace(value=-generator.value), shift, projector._replace(value=weight * projector.value)
        return Triples.joined(*(own.where(own.value != 0) for own in parts)).matrix(backend.size, backend.size)


class Resolvent(Protocol):
    operator: ShiftedGenerator
    is_direct: bool

    def solve(self, b: Array, tolerance: float) -> Array:
        """Solve for each state of a batch. The result is NaN if it was not found."""

    def roughly(self, b: Array) -> Array:
        """Return a cheap approximation of that, for a batch of one."""


class FactorisedResolvent:
    """x = U⁻¹ L⁻¹ b, from the LU factors of the matrix. If they are not `complete`, that is only an approximation."""

    is_direct = True

    def __init__(self, operator: ShiftedGenerator, tick: Tick, complete: bool = True):
        self.operator, self.tick, self.complete = operator, tick, complete

    @cached_property
    def _factors(self) -> Factors:
        """Incomplete ones start with the lightest states, which have the fewest neighbours."""
        self.tick()
        backend = self.operator.backend
        weights = np.broadcast_to(backend.importance, backend.mixed.shape).ravel()
        return Factors(self.operator.matrix(), None if self.complete else np.argsort(-weights, kind="stable")[::-1])

    def roughly(self, b: Array) -> Array:
        backend = self.operator.backend
        return backend.from_columns(self._factors.solve(backend.as_columns(b)))

    def solve(self, b: Array, tolerance: float) -> Array:
        return self.roughly(b)


class IteratedResolvent:
    """Least residuals for M (shift − L) x = M b, where M is an approximate inverse.

    M is the solution to second order in the coupling or, if the coupling is too strong for that, from incomplete
    factors. It stands on the left so that the residual is about the error, also in a slow mode.
    """

    is_direct = False

    def __init__(self, operator: ShiftedGenerator, solver: SolverSettings):
        self.operator, self.backend, self.solver = operator, operator.backend, solver
        self.is_weak = not self.backend.is_dense
        self._incomplete = FactorisedResolvent(operator, self.solver.tick, complete=False)
        self._subspace: LeastResiduals | None = None

    @property
    def is_as_new(self) -> bool:
        """Whether no solve has stalled yet, after which the later ones take another way."""
        return self.is_weak and self._subspace is None

    @cached_property
    def _weak(self) -> Action:
        operator, approximation = self.operator, self.backend.approximation(self.solver.tick)
        among_modes = approximation.inverse(operator.values, np.array([operator.shift]), operator.projector)
        return lambda b: approximation.leave(among_modes(approximation.enter(b)))

    def roughly(self, b: Array) -> Array:
        return self._weak(b) if self.is_weak else self._incomplete.roughly(b)

    def solve(self, b: Array, tolerance: float) -> Array:
        if self.operator.is_real and np.iscomplexobj(b):
            return self.solve(b.real, tolerance) + 1j * self.solve(b.imag, tolerance)
        return np.concatenate([self._one(b[:, k : k + 1], tolerance) for k in range(b.shape[1])], axis=1)

    def _one(self, b: Array, tolerance: float) -> Array:
        if self.is_weak:
            levels = self.backend.model.dimension
            may_factorise = levels <= pace.MOST_LEVELS_AS_MATRIX and self.solver.memory.holds_entries(
                self.backend.matrix_entries
            )
            patience = max(PATIENCE * levels, self.backend.size // ROWS_PER_ITERATION)
            x = self._iterated(b, tolerance, patience if may_factorise else math.inf)
            if np.isfinite(x).all() or not may_factorise:
                return x
            self.is_weak, self._subspace = False, None
        return self._iterated(b, tolerance, math.inf)

    def _iterated(self, b: Array, tolerance: float, patience: float) -> Array:
        """The states are weighed by their importance, so that a norm measures an error."""
        importance = self.backend.importance
        start = importance * self.roughly(b)

        def preconditioned(y: Array) -> Array:
            return importance * self.roughly(self.operator(y / importance))

        if self.is_weak and self._subspace is None:
            x = iterated(preconditioned, start, tolerance, min(patience, MOST_PRODUCTS), self.solver)
            if np.isfinite(x).all() or patience <= MOST_PRODUCTS:
                return x / importance
        if self._subspace is None or self._subspace.count > self._subspace.most / 2:
            most = affordable_directions(self.solver.memory, 2 * numbers_in(start), MOST_ITERATIONS)
            self._subspace = LeastResiduals(preconditioned, most, self.solver.tick)
        return self._subspace.solve(start, tolerance, patience, self.solver) / importance


def choose_resolvent(operator: ShiftedGenerator, solver: SolverSettings, solves: Solves = Solves.SOME) -> Resolvent:
    if pace.factorises(operator.backend, solver.memory, solves):
        return FactorisedResolvent(operator, solver.tick)
    return IteratedResolvent(operator, solver)
