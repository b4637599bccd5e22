"""The interface between an equation and its solvers.

A solver holds a *batch* of joint states as an array with three axes. The batch is the middle one, and the other two
are the backend's own. The array is real if the states are Hermitian, and its complex conjugate holds their adjoints.
A linear form is held like a state, and acts on one by the plain sum of their products.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.algebra.operators import Action, Leaf, Operator
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.job import Tick
from hpcheat.engines.memory import Memory
from hpcheat.model.system import Model

POWER_STEPS = 24  # of the power method; fewer would underestimate the spectral radius, and make the steps unstable


class Projector(NamedTuple):
    """The term weight × P that makes the equation of a steady state regular.

    P X is the fully mixed state times Tr X or, if it `holds_the_system`, the system's matrix beside thermal baths.
    """

    weight: float = 0.0
    holds_the_system: bool = False


class Approximation(Protocol):
    """Cheap inverses of shift − L. They act in coordinates of their own, in arrays of the same shape as a batch.

    If L is real, the maps into those and back are real too.
    """

    def enter(self, x: Array) -> Array: ...

    def leave(self, z: Array) -> Array: ...

    def inverse(self, values: Array, shifts: Array, projector: Projector, is_of_a_step: bool = False) -> Action:
        """The batch has a state for each of the shifts. `values` are those of the controls."""

    def uncoupled_eigenvalues(self, values: Array, fastest: float) -> Array:
        """Return those of L without the coupling and the jumps, up to this rate of decay, and the slowest first."""


class Backend(ABC):
    """All operators and matrices of the system are in the user's basis."""

    equation: Equation
    memory: Memory
    importance: Array  # how much an error in each number counts; it broadcasts against a batch
    is_dense: bool  # whether the reservoirs' states all mix, so that there is no `approximation`
    bath_states: int
    matrix_entries: float  # about so many has the `matrix` of L
    fastest_rate: float  # about the largest frequency in L

    @abstractmethod
    def product_state(self, matrices: Array) -> Array:
        """Put each of the system's matrices (batch, ket, bra) beside thermal reservoirs. The array is complex."""

    @abstractmethod
    def form(self, operators: Array) -> Array:
        """Return the complex linear form X → Tr(A X), for each of the system's operators (batch, row, column)."""

    @abstractmethod
    def reduced(self, x: Array) -> Array:
        """Trace the reservoirs out, which leaves the system's matrices (batch, ket, bra)."""

    @abstractmethod
    def overlaps(self, forms: Array) -> Callable[[Array], Array]:
        """Return the map from one state X to the matrices R with Tr(B R) = form(X B), one for each form."""

    @abstractmethod
    def multiplied(self, operators: Array, x: Array) -> Array:
        """Multiply the kets by an operator, or each by one of its own."""

    @abstractmethod
    def moduli(self, x: Array) -> Array:
        """Return the size of each number, taken together with any other into which a mere change of phase turns it."""

    @abstractmethod
    def leaf_action(self, leaf: Leaf, instant: Instant) -> Action:
        """The action returns a new array. If the instant has rows, each state of the batch takes one of them."""

    @abstractmethod
    def leaf_matrix(self, leaf: Leaf, instant: Instant) -> sparse.csr_matrix:
        """Return the same map as a matrix, which acts on the columns of `as_columns`."""

    @abstractmethod
    def approximation(self, tick: Tick) -> Approximation: ...

    @abstractmethod
    def transposed(self) -> Backend:
        """Return the backend of `Equation.transposed`, whose states are the linear forms of this one."""

    @abstractmethod
    def with_equation(self, equation: Equation) -> Backend:
        """Return the backend that holds the same states, for an equation that differs only in its jumps."""

    @property
    def has_sparse_operators(self) -> bool:
        """Whether the `matrix` of L can be written out even for many levels."""
        return False

    @property
    def has_sectors(self) -> bool:
        """Whether it holds only states that share some symmetry with the equation."""
        return False

    def symmetrised(self, matrices: Array) -> Array:
        """Return the part of the system's matrices that has that symmetry."""
        return matrices

    def reader(self, operator: Array) -> Callable[[Array], Array]:
        """Return the map from a batch to Tr(A X) for each of its states. It is real if A and X are Hermitian."""
        form = self.form(operator[None])[:, 0]
        form = form if form.imag.any() else form.real
        rows = np.flatnonzero(form.any(axis=1))
        if len(rows) == 1:
            return lambda x: x[rows[0]] @ form[rows[0]]
        return lambda x: np.einsum("mbe,me->b", x[rows], form[rows])

    # What follows from those

    @property
    def model(self) -> Model:
        return self.equation.model

    @cached_property
    def start(self) -> Array:
        """The initial state, as a batch of one."""
        return self.product_state(self.model.initial_state[None]).real.copy()

    @cached_property
    def mixed(self) -> Array:
        """The fully mixed state of the system beside thermal reservoirs, as a batch of one."""
        return self.product_state(np.eye(self.model.dimension)[None] / self.model.dimension).real.copy()

    @cached_property
    def trace_form(self) -> Array:
        return self.form(np.eye(self.model.dimension)[None]).real.copy()

    @cached_property
    def trace(self) -> Callable[[Array], Array]:
        return self.reader(np.eye(self.model.dimension))

    @property
    def size(self) -> int:
        """The numbers in one state."""
        return self.mixed.size

    def action(self, operator: Operator, instant: Instant) -> Action:
        """Return the action of a sum of leaves, such as the generator."""
        assert all(len(word) == 1 and coefficient == 1 for word, coefficient in operator.words.items())
        first, *others = (self.leaf_action(leaf, instant) for (leaf,) in operator.words)
        return (lambda x: sum((act(x) for act in others), first(x))) if others else first

    def generator(self, values: Array) -> Action:
        """Return L at these values of the controls."""
        return self.action(self.equation.generator, Instant.of(values))

    def generator_matrix(self, values: Array) -> sparse.csr_matrix:
        first, *others = (self.leaf_matrix(leaf, Instant.of(values)) for (leaf,) in self.equation.generator.words)
        return sum(others, first)

    def spectral_radius(self, values: Array) -> float:
        """Estimate that of L by the power method."""
        action, growth = self.generator(values), []
        x = np.random.default_rng(0).standard_normal(self.mixed.shape)
        for _ in range(POWER_STEPS):
            x = action(x / np.linalg.norm(x))
            growth.append(float(np.linalg.norm(x)))
            if not growth[-1]:
                return 0.0
        return float(np.exp(np.mean(np.log(growth[POWER_STEPS // 2 :]))))

    @cached_property
    def stiffness(self) -> float:
        """The spectral radius with every coupling fully on. With drives, H is left to the steps' error estimate."""
        return self.spectral_radius(
            1.0 * self.equation.is_coupling if self.model.drives else 1.0 + 0 * self.equation.heights
        )

    def as_columns(self, x: Array) -> Array:
        """Return a batch as a matrix with a column for each state."""
        return x.swapaxes(1, 2).reshape(self.size, x.shape[1])

    def from_columns(self, columns: Array) -> Array:
        outer, _, inner = self.mixed.shape
        return np.ascontiguousarray(columns.reshape(outer, inner, columns.shape[1]).swapaxes(1, 2))
