"""Solving (shift − L) x = b for a constant generator L.

At shift 0 the equation is singular, as L has a steady state. A term weight × P is then added, where P projects on the
mixed state, P x = mixed × Tr x. That makes it regular, and leaves the solutions of trace 0 alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import Factors
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action, Coefficients
from hpcheat.engines.uniform.solve.linear.least_residuals import (
    WITHOUT_IMAGES,
    LeastResiduals,
    affordable_directions,
    gmres,
)
from hpcheat.engines.uniform.solve.linear.system_equation import Projector
from hpcheat.engines.uniform.solve.linear.weak_coupling import WeakCoupling, sandwiched, turned_to_eigenbasis

# The most rows that are factorised, beyond which iterating is faster: with a sampled bath, for a qubit's hierarchy or
# for very many solves, and otherwise. They are measured, and decide only the time.
DIRECT_SAMPLED, DIRECT_SPARSE, DIRECT = 4000, 6000, 1200
MOST_LEVELS_AS_MATRIX = 32  # with more, even one superoperator would take too long to write out
BYTES_PER_DENSE_ELEMENT = 32  # of factors that have filled in
BYTES_PER_ENTRY = 150  # of the sparse matrix, with its incomplete factors
PATIENCE = 30  # iterations for each level of the system, before incomplete factors take the second order's place
# Each solve first has a small subspace of its own. If one fails with these, all later ones share a large subspace.
QUICK, RESTARTS = 60, 3
MOST_ITERATIONS = 600  # each holds two vectors, and a solve that needs more has stalled


@dataclass(frozen=True, eq=False)
class ShiftedGenerator:
    """The operator shift − L + weight × P, at some values of the controls.

    If it `holds_the_system`, P x is the system's whole matrix beside thermal baths, and not only its trace.
    """

    dynamics: Dynamics
    values: Array
    shift: complex
    holds_the_system: bool = False

    @cached_property
    def weight(self) -> float:
        """It is added to the rates between the populations, which would be lost in the rounding of a large energy."""
        if self.shift:
            return 0.0
        model = self.dynamics.model
        return model.typical_energy() if self.holds_the_system else model.typical_rate()

    @property
    def rows(self) -> int:
        return self.dynamics.start.size

    def __call__(self, x: Array) -> Array:
        return self._with_the_rest(self.dynamics.generator.at(Coefficients.on_both(self.values))(x), x)

    def _with_the_rest(self, result: Array, x: Array) -> Array:
        """Turn `result`, which is L x, into the operator's product with x."""
        dynamics = self.dynamics
        np.subtract(self.shift * x if self.shift else 0, result, out=result)
        if self.weight:
            held = dynamics.reduced(x)
            if not self.holds_the_system:
                held = np.multiply.outer(np.trace(held, axis1=1, axis2=2), np.eye(held.shape[-1]) / held.shape[-1])
            thermal = np.flatnonzero(dynamics.space.start)
            result[thermal] += self.weight * np.multiply.outer(dynamics.space.start[thermal], held)
        return result

    def on_real_forms(self, y: Array) -> Array:
        """The same map on the real forms of `hermitian`, which takes half the time."""
        return self._with_the_rest(self.dynamics.generator.on_real_forms(Coefficients.on_both(self.values))(y), y)

    def matrix(self) -> sparse.csr_matrix:
        """On the columns of `Dynamics.as_columns`, whose basis keeps the diagonal of a matrix as it is."""
        dynamics, levels = self.dynamics, self.dynamics.model.dimension
        one = np.eye(levels).ravel()
        on_the_system = np.eye(levels**2) if self.holds_the_system else np.outer(one / levels, one)
        on_the_baths = sparse.csr_matrix(dynamics.space.start).T @ sparse.csr_matrix(dynamics.space.end)
        projector = sparse.kron(on_the_baths, sparse.csr_matrix(on_the_system))
        return self.shift * sparse.identity(self.rows) - dynamics.matrix(self.values) + self.weight * projector


class Resolvent(Protocol):
    operator: ShiftedGenerator
    is_direct: bool

    def solve(self, b: Array, tolerance: float) -> Array:
        """`b` is a batch, Hermitian unless u is built in or the shift is complex. The result is NaN if not found."""

    def roughly(self, b: Array) -> Array:
        """A cheap approximation of the same, for a batch of one."""


class FactorisedResolvent:
    """x = U⁻¹ L⁻¹ b, from the LU factors of the matrix. If they are not `complete`, that is only an approximation."""

    is_direct = True

    def __init__(self, operator: ShiftedGenerator, tick: Tick, complete: bool = True):
        self.operator, self.tick, self.complete = operator, tick, complete

    @cached_property
    def _factors(self) -> Factors:
        self.tick()
        return Factors(self.operator.matrix(), self.complete)

    def roughly(self, b: Array) -> Array:
        dynamics = self.operator.dynamics
        return dynamics.from_columns(self._factors.solve(dynamics.as_columns(b)))

    def solve(self, b: Array, tolerance: float) -> Array:
        return self.roughly(b)


class IteratedResolvent:
    """Least residuals for M (shift − L) x = M b, where M is an approximate inverse.

    M is the solution to second order in the coupling or, if the coupling is too strong for that, from incomplete
    factors. It stands on the left so that the residual is about the error, also in a slow mode.
    """

    is_direct = False

    def __init__(self, operator: ShiftedGenerator, memory: float, tick: Tick):
        self.operator, self.dynamics, self.memory, self.tick = operator, operator.dynamics, memory, tick
        self.is_real = self.dynamics.space.is_hermitian and not operator.shift.imag  # whether it keeps X Hermitian
        self.is_weak = not self.dynamics.space.is_sampled
        self._incomplete = FactorisedResolvent(operator, tick, complete=False)
        self._subspace: LeastResiduals | None = None

    @cached_property
    def _diagonal(self) -> tuple[Array, ShiftedGenerator, WeakCoupling]:
        """The eigenvectors of H, and the operator with its approximate inverse in their basis, where both are cheap."""
        operator, dynamics = self.operator, self.dynamics
        vectors, in_eigenbasis = turned_to_eigenbasis(dynamics, operator.values)
        turned = replace(operator, dynamics=in_eigenbasis)
        shifts, projector = np.array([operator.shift]), Projector(operator.weight, operator.holds_the_system)
        return vectors, turned, WeakCoupling(turned.dynamics, turned.values, shifts, projector, self.tick)

    def roughly(self, b: Array) -> Array:
        if not self.is_weak:
            return self._incomplete.roughly(b)
        vectors, _, inverse = self._diagonal
        return sandwiched(vectors, inverse.solve(sandwiched(vectors.conj().T, b)))

    def solve(self, b: Array, tolerance: float) -> Array:
        return np.concatenate([self._one(b[:, k : k + 1], tolerance) for k in range(b.shape[1])], axis=1)

    def _one(self, b: Array, tolerance: float) -> Array:
        levels, rows = self.dynamics.model.dimension, self.operator.rows
        if self.is_weak:
            entries = self.dynamics.generator.bath_elements * levels**2 + 2 * rows * levels
            may_factorise = levels <= MOST_LEVELS_AS_MATRIX and entries * BYTES_PER_ENTRY <= self.memory
            vectors, turned, inverse = self._diagonal
            patience = PATIENCE * levels if may_factorise else math.inf
            x = self._iterated(turned, inverse.solve, sandwiched(vectors.conj().T, b), tolerance, patience)
            if np.isfinite(x).all() or not may_factorise:
                return sandwiched(vectors, x)
            self.is_weak, self._subspace = False, None
        return self._iterated(self.operator, self._incomplete.roughly, b, tolerance, math.inf)

    def _iterated(
        self, operator: ShiftedGenerator, inverse: Action, b: Array, tolerance: float, patience: float
    ) -> Array:
        def preconditioned(y: Array) -> Array:
            if self.is_real:
                return self._packed(inverse(from_real(operator.on_real_forms(y / self.dynamics.importance))))
            return self._packed(inverse(operator(self._unpacked(y))))

        most, start = affordable_directions(self.memory, self.operator.rows, MOST_ITERATIONS), self._packed(inverse(b))
        if self.is_weak and self._subspace is None:
            quick = min(WITHOUT_IMAGES * most, QUICK)
            x = gmres(preconditioned, start, tolerance, quick, min(patience, QUICK * RESTARTS), self.tick)
            if np.isfinite(x).all() or patience <= QUICK * RESTARTS:
                return self._unpacked(x)
        if self._subspace is None or self._subspace.count > self._subspace.most / 2:
            self._subspace = LeastResiduals(preconditioned, most, self.tick)
        return self._unpacked(self._subspace.solve(start, tolerance, patience))

    def _packed(self, x: Array) -> Array:
        """As a vector whose norm measures an error."""
        return self.dynamics.importance * (to_real(x) if self.is_real else x)

    def _unpacked(self, y: Array) -> Array:
        y = y / self.dynamics.importance
        return from_real(y) if self.is_real else y


def choose_resolvent(operator: ShiftedGenerator, memory: float, tick: Tick, is_busy: bool = False) -> Resolvent:
    """If it `is_busy`, with hundreds of solves, larger factors pay."""
    space, is_qubit = operator.dynamics.space, operator.dynamics.model.dimension == 2
    is_qubit &= not operator.dynamics.shift  # which comes with a few rough solves only
    most = DIRECT_SAMPLED if space.is_sampled else DIRECT_SPARSE if is_qubit or is_busy else DIRECT
    is_small = space.size == 1 or operator.rows <= min((memory / BYTES_PER_DENSE_ELEMENT) ** 0.5, most)
    if is_small and operator.dynamics.model.dimension <= MOST_LEVELS_AS_MATRIX:
        return FactorisedResolvent(operator, tick)
    return IteratedResolvent(operator, memory, tick)
