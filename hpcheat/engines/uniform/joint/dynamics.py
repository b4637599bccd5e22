"""The system joined to its baths: the generator L(t) of the whole, and what can be read off a state.

    L X = −i[H, X] + Lindblad terms + Σ (drift X + S ket X + bra X S)

Its coefficients are: 1 for the counted bath's drift, and for all baths'; then for the ket, 1 for H₀, each drive's
value and each bath's switch; then the same for the bra. All matrices are in the eigenbasis of the counted bath's S.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.influence import Channel
from hpcheat.engines.uniform.joint.space import Space
from hpcheat.engines.uniform.joint.terms import Terms
from hpcheat.model.drive import Shape
from hpcheat.model.operators import hermitian_basis
from hpcheat.model.system import Model

LIGHTEST = 1e-3  # the error of a state at the tolerance counts this much, beside that of the system's own matrix
POWER_STEPS = 24
FLAT = 1e-15  # a change of a shape, as a share of its height, that counts as none
PROBES = np.array([1e-9, 0.137, 0.318, 0.5, 0.707, 0.866, 1 - 1e-9])


@dataclass(frozen=True, eq=False)
class Dynamics:
    model: Model
    channels: list[Channel]
    space: Space

    def transposed(self) -> Dynamics:
        """The same for linear forms on the state. The model must have no Lindblad terms."""
        model, space = self.model, self.space
        drives = tuple(replace(drive, operator=drive.operator.T) for drive in model.drives)
        drifts, kets, bras = ([matrix.T for matrix in part] for part in (space.drifts, space.kets, space.bras))
        return Dynamics(
            replace(model, hamiltonian=model.hamiltonian.T, drives=drives),
            [replace(link, operator=link.operator.T, vectors=link.vectors.conj()) for link in self.channels],
            replace(space, drifts=drifts, kets=kets, bras=bras, start=space.end, end=space.start),
        )

    def rotated(self, operator: Array) -> Array:
        vectors = self.channels[0].vectors
        return vectors.conj().T @ operator @ vectors

    @cached_property
    def couplings(self) -> list[Array]:
        counted = np.diag(np.array(self.channels[0].environment.values)[self.channels[0].index]) + 0j
        return [counted, *(self.rotated(channel.operator) for channel in self.channels[1:])]

    @cached_property
    def hamiltonians(self) -> list[Array]:
        return [self.rotated(h) for h in (self.model.hamiltonian, *(drive.operator for drive in self.model.drives))]

    @property
    def per_branch(self) -> int:
        return len(self.hamiltonians) + len(self.channels)

    @cached_property
    def terms(self) -> Terms:
        """Of L."""
        return self.all_terms.only(np.arange(len(self.all_terms.left)) > 0, with_jumps=True)

    @cached_property
    def all_terms(self) -> Terms:
        """The bath matrices are the drifts, and each bath's (ket + bra)/2 and (ket − bra)/2i: real at u = 0."""
        space, count, levels = self.space, len(self.channels), self.model.dimension
        jumps = tuple(self.rotated(jump) for jump in self.model.jumps)
        shape = (2 + 2 * self.per_branch, 3 + 2 * count, levels, levels)
        left, right = np.zeros(shape, complex), np.zeros(shape, complex)
        ket, bra = left[2 : 2 + self.per_branch], right[2 + self.per_branch :]
        ket[: len(self.hamiltonians), 0] = -1j * np.array(self.hamiltonians)
        ket[0, 0] -= sum(jump.conj().T @ jump for jump in jumps) / 2
        baths = [space.drifts[0], space.drift]
        left[0, 1] = left[1, 2] = np.eye(levels)
        for k, coupling in enumerate(self.couplings):
            even, odd = (space.kets[k] + space.bras[k]) / 2, (space.kets[k] - space.bras[k]) / 2j
            baths += (even.real, odd.real) if np.isrealobj(space.drifts[k]) else (even, odd)
            ket[len(self.hamiltonians) + k, 3 + 2 * k : 5 + 2 * k] = coupling, 1j * coupling
        bra[:] = ket.conj().swapaxes(2, 3)
        return Terms(tuple(baths), left, right, jumps)

    @cached_property
    def shapes(self) -> list[Shape | None]:
        return [None, *(drive.shape for drive in self.model.drives), *(channel.switch for channel in self.channels)]

    @cached_property
    def varies(self) -> Array:
        """Which of a branch's coefficients change in time."""
        return np.array([shape is not None for shape in self.shapes])

    @cached_property
    def is_coupling(self) -> Array:
        """Which are switches."""
        return np.arange(self.per_branch) >= len(self.hamiltonians)

    def branch(self, t: Array) -> Array:
        """One branch's coefficients at each time: (…, coefficient)."""
        values = np.ones((*t.shape, self.per_branch))
        for k, shape in enumerate(self.shapes):
            if shape:
                values[..., k] = shape(t)
        return values

    def slopes(self, t: Array) -> Array:
        """Their derivatives in time."""
        return np.stack([shape.slope(t) if shape else 0 * t for shape in self.shapes], axis=-1)

    def coefficients(self, ket: Array, bra: Array) -> Array:
        return np.concatenate([np.ones((*ket.shape[:-1], 2)), ket, bra], axis=-1)

    def is_constant(self, start: float, stop: float) -> bool:
        """Between two times with no mark between them."""
        if not self.model.shapes:
            return True
        changes = np.ptp(self.branch(start + (stop - start) * PROBES), axis=0)
        return bool(np.all(changes <= FLAT * np.array([shape.height() if shape else 1 for shape in self.shapes])))

    @cached_property
    def start(self) -> Array:
        """(bath state, batch of one, ket, bra)."""
        return np.multiply.outer(self.space.start, self.rotated(self.model.initial_state) + 0j)[:, None]

    @cached_property
    def mixed(self) -> Array:
        """Like `start`, with the system fully mixed."""
        levels = self.model.dimension
        return np.multiply.outer(self.space.start, np.eye(levels) / levels + 0j)[:, None]

    @cached_property
    def basis(self) -> Array:
        """Of the system's matrices. L is real in it, unless u is built into a bath."""
        levels = self.model.dimension
        return hermitian_basis(levels) if self.space.is_hermitian else np.eye(levels**2)

    def as_columns(self, x: Array) -> Array:
        """(bath state × element in the `basis`, batch), for a matrix to act on."""
        size, batch = x.shape[:2]
        return (x.reshape(size, batch, -1) @ self.basis.T).swapaxes(1, 2).reshape(-1, batch)

    def from_columns(self, columns: Array) -> Array:
        levels, batch = self.model.dimension, columns.shape[1]
        elements = columns.reshape(-1, levels**2, batch).swapaxes(1, 2)
        return (elements @ self.basis.conj()).reshape(-1, batch, levels, levels)

    @cached_property
    def importance(self) -> Array:
        """Of an error in each bath state, to broadcast against a state."""
        return (LIGHTEST**self.space.depth)[:, None, None, None]

    def weighed(self, x: Array) -> Array:
        """The batch as columns whose norm measures an error."""
        return (self.importance * x).transpose(0, 2, 3, 1).reshape(self.start.size, x.shape[1])

    def unweighed(self, columns: Array) -> Array:
        levels = self.model.dimension
        x = columns.reshape(self.space.size, levels, levels, columns.shape[1]).transpose(0, 3, 1, 2)
        return np.ascontiguousarray(x / self.importance)

    def reduced(self, x: Array) -> Array:
        """With the baths traced out: (batch, ket, bra)."""
        return (self.space.end @ x.reshape(len(x), -1)).reshape(x.shape[1:])

    def trace(self, x: Array) -> Array:
        return np.trace(self.reduced(x), axis1=1, axis2=2)

    def system_state(self, x: Array) -> Array:
        """Of the first in the batch, in the user's basis."""
        vectors = self.channels[0].vectors
        return vectors @ self.reduced(x[:, :1])[0] @ vectors.conj().T

    @cached_property
    def _energy_forms(self) -> tuple[Array, Array]:
        """⟨H_I⟩ is the rate at which the trace gains phase if the ket alone stays coupled."""
        space = self.space
        forces = [0.5j * ((ket - bra).T @ space.end) for ket, bra in zip(space.kets, space.bras, strict=True)]
        operators = np.array([*self.hamiltonians, *self.couplings])
        ends = np.array([*[space.end] * len(self.hamiltonians), *forces])
        return ends, operators.swapaxes(1, 2).reshape(len(operators), -1)

    def energies(self, x: Array) -> Array:
        """The energy that goes with each of a branch's coefficients, in the first of the batch.

        States may be stacked, and may be real as in `assembled`.
        """
        ends, operators = self._energy_forms
        operators = operators if np.iscomplexobj(x) else operators.real + operators.imag
        return np.sum((ends @ x[..., 0, :, :].reshape(*x.shape[:-3], -1)) * operators, axis=-1).real

    def spectral_radius(self, coefficients: Array) -> float:
        """Roughly, by the power method."""
        action, rng = self.terms.at(coefficients), np.random.default_rng(0)
        x, growth = rng.standard_normal(self.start.shape) + 0j, []
        for _ in range(POWER_STEPS):
            x = action(x / np.linalg.norm(x))
            growth.append(float(np.linalg.norm(x)))
            if not growth[-1]:
                return 0.0
        return float(np.exp(np.mean(np.log(growth[POWER_STEPS // 2 :]))))
