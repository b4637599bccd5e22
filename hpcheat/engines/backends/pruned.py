"""The joint state as a matrix of the system for each joint state of the reservoirs that is heavy enough to be kept.

A batch has the axes (bath state, batch, element). The elements are the coordinates of `algebra.hermitian`, in an
orthonormal basis of the system that is called the *frame*. A good frame makes the operators sparse. If its states have
parities, a bath state has only the elements of its own sector, as `sectors` explains.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.algebra.hermitian import adjoint
from hpcheat.engines.algebra.operators import Action, Leaf, Sum, linear_over_the_reals
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.backends.base import Approximation, Backend
from hpcheat.engines.backends.groups import Groups
from hpcheat.engines.backends.space import Space
from hpcheat.engines.backends.weak_coupling import WeakCoupling
from hpcheat.engines.job import Tick
from hpcheat.engines.memory import Memory

# An error in the lightest bath state counts this much, beside one in the system's own matrix. With more, the solvers
# would spend their steps on states that hardly matter; with less, those states could grow unseen.
LIGHTEST = 1e-3


class Pruned(Backend):
    def __init__(self, equation: Equation, space: Space, frame: Array, memory: Memory):
        self.equation, self.space, self.frame, self.memory = equation, space, frame, memory
        self.levels, self.bath_states, self.sectors = equation.model.dimension, space.size, space.sectors
        self.importance = (LIGHTEST**space.depth)[:, None, None]
        self.is_dense = any(functional.is_sampled for functional in space.functionals)
        self.fastest_rate = sum(own.fastest_rate for own in space.functionals) + self.model.typical_energy()
        self._groups, self._is_in_the_users_basis = dict[Sum, Groups](), np.array_equal(frame, np.eye(len(frame)))
        self._instantaneous: dict[Leaf, tuple[bytes, Action]] = {}
        self._approximation: Approximation | None = None

    @cached_property
    def matrix_entries(self) -> float:  # type: ignore[override]
        leaves = (leaf for leaf in self.equation.generator.leaves if isinstance(leaf, Sum))
        bath_entries = sum(self.groups(leaf).bath_entries for leaf in leaves)
        return 2 * bath_entries * self.sectors.width + 2 * self.size * self.levels

    @property
    def has_sparse_operators(self) -> bool:
        return all(isinstance(leaf, Sum) and self.groups(leaf).is_sparse for leaf in self.equation.generator.leaves)

    def rotated(self, operators: Array) -> Array:
        """Take operators from the user's basis into the frame."""
        return operators if self._is_in_the_users_basis else adjoint(self.frame) @ operators @ self.frame

    @property
    def has_sectors(self) -> bool:
        return not self.sectors.is_whole

    def symmetrised(self, matrices: Array) -> Array:
        if self.sectors.is_whole:
            return matrices
        return self.frame @ (self.rotated(matrices) * self.sectors.is_symmetric) @ adjoint(self.frame)

    def matrices(self, x: Array) -> Array:
        """Return the system's matrices in the frame, with the axes (bath state, batch, ket, bra)."""
        return self.sectors.matrices(x, self.space.sector[: len(x)])

    def coordinates(self, matrices: Array, is_real: bool = False) -> Array:
        return self.sectors.coordinates(matrices, self.space.sector[: len(matrices)], is_real)

    def product_state(self, matrices: Array) -> Array:
        return self.space.start[:, None, None] * self.coordinates(self.rotated(matrices)[None])

    def form(self, operators: Array) -> Array:
        forms = self.coordinates(self.rotated(operators)[None])
        forms = forms.real + 0j if np.array_equal(operators, adjoint(operators)) else forms
        return self.space.end[:, None, None] * forms

    def reduced(self, x: Array) -> Array:
        traced = np.flatnonzero(self.space.end)
        return (
            self.frame
            @ self.matrices(np.tensordot(self.space.end[None, traced], x[traced], 1))[0]
            @ adjoint(self.frame)
        )

    def overlaps(self, forms: Array) -> Callable[[Array], Array]:
        rows = self.matrices(forms).transpose(1, 2, 0, 3).reshape(forms.shape[1], self.levels, -1)
        return lambda x: self.frame @ (rows @ self.matrices(x).reshape(-1, self.levels)) @ adjoint(self.frame)

    def multiplied(self, operators: Array, x: Array) -> Array:
        return self.coordinates(self.rotated(operators) @ self.matrices(x))

    def moduli(self, x: Array) -> Array:
        squares = abs(x) ** 2
        return np.sqrt((squares + np.take_along_axis(squares, self.sectors.transposed[self.space.sector, None], 2)) / 2)

    def groups(self, leaf: Sum) -> Groups:
        if leaf not in self._groups:
            self._groups[leaf] = Groups(leaf, self.space, self.rotated, self.memory)
        return self._groups[leaf]

    def leaf_action(self, leaf: Leaf, instant: Instant) -> Action:
        if isinstance(leaf, Sum):
            return self.groups(leaf).at(instant.table)
        if self._instantaneous.get(leaf, (b"",))[0] != (key := instant.table.tobytes() + bytes(instant.table.ndim)):
            pairs = [(self.rotated(left), self.rotated(right)) for left, right in leaf.sandwiches(instant)]
            action = partial(self._sandwiched, pairs, leaf.is_real)
            self._instantaneous[leaf] = key, linear_over_the_reals(action) if leaf.is_real else action
        return self._instantaneous[leaf][1]

    def _sandwiched(self, pairs: list[tuple[Array, Array]], is_real: bool, x: Array) -> Array:
        matrices = self.matrices(x)
        return self.coordinates(sum((left @ matrices @ right for left, right in pairs), 0 * matrices), is_real)

    def leaf_matrix(self, leaf: Leaf, instant: Instant) -> sparse.csr_matrix:
        if isinstance(leaf, Sum):
            return self.groups(leaf).matrix(instant.table)
        on_the_system = self.leaf_action(leaf, instant)(np.eye(self.levels**2)[None])[0].T
        return sparse.kron(sparse.identity(self.space.size), on_the_system, "csr")

    def approximation(self, tick: Tick) -> Approximation:
        self._approximation = self._approximation or WeakCoupling(self.equation, self.space, self.frame, tick)
        return self._approximation

    def transposed(self) -> Pruned:
        equation = self.equation.transposed()
        space = Space(list(equation.functionals.values()), self.space.cut, self.sectors)
        return Pruned(equation, space, self.frame, self.memory)

    def with_equation(self, equation: Equation) -> Pruned:
        return Pruned(equation, self.space, self.frame, self.memory)
