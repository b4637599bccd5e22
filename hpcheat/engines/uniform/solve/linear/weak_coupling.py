"""An approximate inverse of shift − L, which is right to second order in the coupling."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import BlockEigenbasis, Factors
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.generator import MOST_LEVELS_AS_ONE
from hpcheat.engines.uniform.joint.terms import Action, Coefficients
from hpcheat.model.operators import sandwich

ELEMENTS_AT_ONCE = 2_000_000  # of the joint states from which the system's own equation is built; more take memory


@dataclass(frozen=True, eq=False)
class WeakCoupling:
    """Let A = shift − L, and let 0 stand for the thermal baths and 1 for all their other states.

    With the coupling left out of A₁₁, that block is diagonal in the eigenbases of H and of the drift. Eliminating it
    leaves the system's own equation, A₀₀ − A₀₁ A₁₁⁻¹ A₁₀, which is Redfield's.
    """

    dynamics: Dynamics
    operator: Action  # A
    values: Array  # of the controls
    shift: float
    tick: Tick

    def solve(self, b: Array) -> Array:
        """For a batch of one."""
        dynamics, x = self.dynamics, np.zeros_like(b)
        source = dynamics.as_columns((b - self.operator(self._uncoupled(b)))[:1])
        x[:1] = dynamics.from_columns(self._redfield.solve(source))
        return x + self._uncoupled(b - self.operator(x))

    @cached_property
    def _redfield(self) -> Factors:
        """The factors of the system's own equation."""
        dynamics, levels = self.dynamics, self.dynamics.model.dimension
        units, columns = np.eye(levels**2).reshape(-1, levels, levels), []
        for some in np.array_split(units, min(levels**2, 1 + levels**2 * dynamics.start.size // ELEMENTS_AT_ONCE)):
            self.tick()
            x = np.zeros((dynamics.space.size, *some.shape), complex)
            x[0] = some
            x -= self._uncoupled(self.operator(x))
            columns.append(self.operator(x)[0].reshape(len(some), -1))
        return Factors(dynamics.basis @ np.concatenate(columns).T @ dynamics.basis.conj().T)

    def _uncoupled(self, b: Array) -> Array:
        """A₁₁⁻¹ b without the coupling, and zero in the first bath state."""
        vectors, inverse = self._free_modes
        modes = _sandwiched(vectors.conj().T, self._drift_modes.into(b[1:])) * inverse[:, None]
        return np.concatenate([0 * b[:1], self._drift_modes.out_of(_sandwiched(vectors, modes))])

    @cached_property
    def _drift_modes(self) -> BlockEigenbasis:
        return BlockEigenbasis(sparse.csr_matrix(self.dynamics.space.drift)[1:, 1:], self.tick)

    @cached_property
    def _free_modes(self) -> tuple[Array, Array]:
        """The eigenvectors of H, and 1 / (shift − eigenvalue) without the coupling: (mode of the drift, ket, bra)."""
        effective = self.dynamics.generator.on_the_ket_alone(Coefficients.on_both(self.values))
        energies, vectors = scipy.linalg.eigh(0.5j * (effective - effective.conj().T))
        amplitudes = -1j * energies + np.diag(vectors.conj().T @ effective @ vectors).real
        rates = self._drift_modes.values[:, None, None] + amplitudes[:, None] + amplitudes.conj()
        return vectors, 1 / (self.shift - rates)


def _sandwiched(matrix: Array, x: Array) -> Array:
    """matrix X matrix†, for each X."""
    levels = len(matrix)
    if levels <= MOST_LEVELS_AS_ONE:
        return (x.reshape(-1, levels**2) @ sandwich(matrix, matrix).T).reshape(x.shape)
    return matrix @ (x.reshape(-1, levels) @ matrix.conj().T).reshape(x.shape)
