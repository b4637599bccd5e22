"""A quadratic model in the vector ψ = (c, c†) of its fermions or its bosons, read off its matrices."""

from __future__ import annotations

import numpy as np

from trial.case import Array
from trial.machine import Machine


class Nambu:
    """H = ½ ψ† h ψ and L = l · ψ. The `sign` is +1 for bosons, and the `metric` is ψψ† − sign × (ψ†ψ)ᵀ."""

    def __init__(self, machine: Machine):
        lowering = [operator.matrix for operator in machine.lowering.values()]
        self.fields, self.count = [*lowering, *(matrix.conj().T for matrix in lowering)], len(lowering)
        self.sign = -1 if "fermion" in machine.parts.values() else 1
        self.metric = np.repeat([1.0, -self.sign], self.count)

    def linear(self, matrix: Array) -> Array:
        """The l of an operator, from its commutators or anticommutators in the vacuum."""
        adjoints = (field.conj().T for field in self.fields)
        return self.metric * np.array([(matrix @ own - self.sign * own @ matrix)[0, 0] for own in adjoints])

    def quadratic(self, matrix: Array) -> Array:
        """The h of an operator, from [ψ, H] = metric × h ψ."""
        return self.metric[:, None] * np.array([self.linear(field @ matrix - matrix @ field) for field in self.fields])

    def forms(self, matrix: Array) -> tuple[Array, Array]:
        """The matrices P and Q with ψ†Pψ = L†L and ψ†Qψ = LL†."""
        plain, adjoint = self.linear(matrix), self.linear(matrix.conj().T)
        return np.outer(plain.conj(), plain), np.outer(adjoint.conj(), adjoint)
