"""An approximate inverse of shift − L, which is right to second order in the coupling.

Let A = shift − L, and let 0 stand for the thermal baths and 1 for all their other states. With the coupling left out of
A₁₁, that block is diagonal in the eigenbases of H and of the drift. Eliminating it leaves the system's own equation,
A₀₀ − A₀₁ A₁₁⁻¹ A₁₀, which `system_equation` solves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.algebra.hermitian import adjoint, as_coordinates, as_matrices
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.backends.base import Projector
from hpcheat.engines.backends.space import Space
from hpcheat.engines.backends.system_equation import SystemEquation, SystemTerms
from hpcheat.engines.job import Tick
from hpcheat.model.operators import hermitian_basis, sandwich

MOST_LEVELS_AS_ONE = 5  # up to which a superoperator, with d⁴ products, is applied faster than its two factors
DIAGONAL = 1e-13  # an H with no more than this share of its largest element off the diagonal is in its eigenbasis


class Broadening(NamedTuple):
    """Beside an excited bath the system still decays, by about a `share` of its rate beside the thermal one."""

    share: float
    reach: float  # from a resonance, in such rates, within which that is put in


# In a steady state the tails of the lines could outweigh a relaxation that is exponentially slow. In a step, never.
OF_A_STEADY_STATE, OF_A_STEP = Broadening(0.5, 20.0), Broadening(1.0, 1e9)


class WeakCoupling:
    """Its coordinates have the modes of the drift along their first axis. Mode 0 is the thermal one."""

    def __init__(self, equation: Equation, space: Space, frame: Array, tick: Tick):
        self.equation, self.frame, self.modes = equation, frame, space.modes(equation.reservoirs, tick)
        self.enter, self.leave = self.modes.into, self.modes.out_of
        # Each Hermitian operator through which a reservoir acts is one link.
        links = [
            (leg, own.switch.control, operator, (space.lifted(ket), space.lifted(mirror, is_conjugate=True)))
            for leg, own in enumerate(equation.reservoirs)
            for operator, ket, mirror in zip(own.channel.operators, own.kets, own.mirrors, strict=True)
        ]
        legs, self.switches, self.operators = (np.array([link[k] for link in links]) for k in range(3))
        matrices = [sparse.csr_matrix(matrix) for *_, pair in links for matrix in pair]
        thermal = np.eye(1, space.size)[0]
        feeds = self.modes.into(np.transpose([matrix @ thermal for matrix in matrices]))
        reads = self.modes.forms_into(np.transpose([matrix[:1].toarray()[0] for matrix in matrices]))
        # These are the modes of one quantum, and their links to the thermal state: (link, branch, mode).
        self.first = 1 + np.flatnonzero(feeds[1:].any(axis=1) | reads[1:].any(axis=1))
        self.feeds, self.reads = (own[self.first].T.reshape(len(links), 2, len(self.first)) for own in (feeds, reads))
        self.later, self.earlier = np.nonzero(legs[:, None] == legs)  # the pairs of links of one reservoir

    def conjugate(self, z: Array) -> Array:
        return z[self.modes.conjugates].conj()

    def inverse(self, values: Array, shifts: Array, projector: Projector, is_of_a_step: bool = False) -> Action:
        hamiltonian = adjoint(self.frame) @ self.equation.hamiltonian(values) @ self.frame
        is_diagonal = abs(hamiltonian - np.diag(np.diag(hamiltonian))).max() <= DIAGONAL * abs(hamiltonian).max()
        vectors = np.eye(len(hamiltonian)) if is_diagonal else np.linalg.eigh(hamiltonian)[1]
        broadening, levels = OF_A_STEP if is_of_a_step else OF_A_STEADY_STATE, len(vectors)
        solve = _Elimination(self, self.frame @ vectors, values, shifts, projector, broadening).solve
        if levels <= MOST_LEVELS_AS_ONE:
            back = hermitian_basis(levels) @ sandwich(vectors, vectors)
            return lambda z: _along_elements(
                solve(_along_elements(z, adjoint(back)).reshape(*z.shape[:2], levels, levels)).reshape(z.shape), back
            )

        def action(z: Array) -> Array:
            x = as_matrices(z.reshape(*z.shape[:2], levels, levels))
            x = solve(x) if is_diagonal else sandwiched(vectors, solve(sandwiched(adjoint(vectors), x)))
            return as_coordinates(x).reshape(z.shape)

        return action


class _Elimination:
    """It acts on the system's matrices in the eigenbasis of H: (mode, shift, ket, bra)."""

    def __init__(
        self,
        baths: WeakCoupling,
        basis: Array,
        values: Array,
        shifts: Array,
        projector: Projector,
        broadening: Broadening,
    ):
        self.baths, equation, levels = baths, baths.equation, len(basis)
        jumps = adjoint(basis) @ np.reshape(equation.jump_operators(values), (-1, levels, levels)) @ basis
        effective = -1j * adjoint(basis) @ equation.hamiltonian(values) @ basis - np.sum(adjoint(jumps) @ jumps, 0) / 2
        self.couplings = adjoint(basis) @ (baths.operators * values[baths.switches, None, None]) @ basis
        poles = np.diag(effective)
        rates = shifts[:, None, None] - poles[:, None] - poles.conj() - baths.modes.values[:, None, None, None]
        links = baths.reads[baths.later, :, None] * baths.feeds[baths.earlier, None]
        instant = equation.instant_kernels(-poles.imag)

        def terms() -> SystemTerms:
            kernels = np.tensordot(links, 1 / rates[baths.first], 1) + instant
            return SystemTerms(effective, jumps, self.couplings[baths.later], self.couplings[baths.earlier], kernels)

        decay = broadening.share * abs(terms().diagonal().real)
        rates += np.where(abs(rates) < broadening.reach * decay, decay, 0)
        self.system = SystemEquation(terms(), shifts, projector)
        rates[0] = np.inf
        self.inverse = np.reciprocal(rates, out=rates)
        self.of_first = self.inverse[baths.first]

    def solve(self, b: Array) -> Array:
        baths, couplings, x, count = self.baths, self.couplings[:, None], b * self.inverse, len(self.of_first)
        links = 2 * len(couplings)
        read = baths.reads.reshape(links, count) @ x[baths.first].reshape(count, b[0].size)
        ket, bra = read.reshape(-1, 2, *b.shape[1:]).swapaxes(0, 1)
        x[0] = self.system.solve(b[0] + np.sum(couplings @ ket + bra @ couplings, axis=0))
        fed = np.stack([couplings @ x[0], x[0] @ couplings], axis=1).reshape(links, -1)
        x[baths.first] += self.of_first * (baths.feeds.reshape(links, count).T @ fed).reshape(self.of_first.shape)
        return x


def _along_elements(z: Array, superoperator: Array) -> Array:
    return (z.reshape(-1, len(superoperator)) @ superoperator.T).reshape(z.shape)


def sandwiched(matrix: Array, x: Array) -> Array:
    """Return matrix X matrix†, for each X."""
    return matrix @ (x.reshape(-1, len(matrix)) @ adjoint(matrix)).reshape(x.shape)
