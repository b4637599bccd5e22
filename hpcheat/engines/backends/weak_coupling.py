"""An approximate inverse of shift − L, which is right to second order in the coupling.

Let A = shift − L, and let 0 stand for the thermal baths and 1 for all their other states. With the coupling left out of
A₁₁, that block is diagonal in the eigenbases of H and of the drift. Eliminating it leaves the system's own equation,
A₀₀ − A₀₁ A₁₁⁻¹ A₁₀, which `system_equation` solves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.algebra.hermitian import adjoint
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.backends.base import Projector
from hpcheat.engines.backends.space import Space
from hpcheat.engines.backends.system_equation import SystemEquation, SystemTerms
from hpcheat.engines.job import Tick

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
        self.equation, self.space, self.frame, self.modes = equation, space, frame, space.modes(tick)
        self.enter, self.leave = self.modes.into, self.modes.out_of
        # Each Hermitian operator through which a reservoir acts is one link.
        links = [
            (leg, own.switch.control, operator, (space.entries(ket), space.entries(mirror, is_conjugate=True)))
            for leg, own in enumerate(equation.reservoirs)
            for operator, ket, mirror in zip(own.channel.operators, own.kets, own.mirrors, strict=True)
        ]
        legs, self.switches, self.operators = (np.array([link[k] for link in links]) for k in range(3))
        self.later, self.earlier = np.nonzero(legs[:, None] == legs)  # the pairs of links of one reservoir
        self.sectors = np.r_[0, space.sector_of_a_quantum[legs].repeat(2)]  # of the thermal state and of each link
        ends = [(own.where(own.column == 0), own.where(own.row == 0)) for *_, pair in links for own in pair]
        # These are the modes of one quantum, and their links to the thermal state: (link × branch, mode).
        self.first = self.modes.around(np.concatenate([np.r_[fed.row, read.column] for fed, read in ends]))
        feeds, reads = np.zeros((2, len(ends), len(self.first)), complex)
        for k, (fed, read) in enumerate(ends):
            feeds[k, np.searchsorted(self.first, fed.row)] = fed.value
            reads[k, np.searchsorted(self.first, read.column)] = read.value
        self.feeds, self.reads = feeds @ self.enter.among(self.first).T, reads @ self.leave.among(self.first)
        self.of_first = self.modes.spectrum.among(self.first)
        fed, read = (
            own.T.reshape(len(links), 2, len(self.first))
            for own in (self.of_first.amplitudes(self.feeds.T), self.of_first.forms(self.reads.T))
        )
        self.residues = read[self.later, :, None] * fed[self.earlier, None]  # (pair, later branch, earlier one, mode)

    def uncoupled_eigenvalues(self, values: Array, fastest: float) -> Array:
        sectors, spectrum = self.space.sectors, self.modes.spectrum
        hamiltonian = adjoint(self.frame) @ self.equation.hamiltonian(values) @ self.frame
        vectors = sectors.eigenvectors(hamiltonian)
        energies = np.diag(adjoint(vectors) @ hamiltonian @ vectors).real
        turning = np.r_[(energies - energies[:, None]).ravel(), 0][sectors.elements]  # (sector, place)
        slow = np.argsort(-spectrum.values.real, kind="stable")[: np.count_nonzero(-spectrum.values.real <= fastest)]
        return (spectrum.values[slow, None] + 1j * turning[spectrum.sectors[slow]]).ravel()

    def inverse(self, values: Array, shifts: Array, projector: Projector, is_of_a_step: bool = False) -> Action:
        hamiltonian = adjoint(self.frame) @ self.equation.hamiltonian(values) @ self.frame
        broadening = OF_A_STEP if is_of_a_step else OF_A_STEADY_STATE
        if abs(hamiltonian - np.diag(np.diag(hamiltonian))).max() <= DIAGONAL * abs(hamiltonian).max():
            return _Elimination(self, self.frame, values, shifts, projector, broadening).solve
        vectors = self.space.sectors.eigenvectors(hamiltonian)
        solve = _Elimination(self, self.frame @ vectors, values, shifts, projector, broadening).solve
        there, back = self.space.rotation(adjoint(vectors)), self.space.rotation(vectors)
        return lambda z: back(solve(there(z)))


class _Elimination:
    """It acts on coordinates in the eigenbasis of H: (mode, shift, place)."""

    def __init__(
        self,
        baths: WeakCoupling,
        basis: Array,
        values: Array,
        shifts: Array,
        projector: Projector,
        broadening: Broadening,
    ):
        self.baths, self.sectors, equation, levels = baths, baths.space.sectors, baths.equation, len(basis)
        self.is_real = equation.is_real and not shifts.imag.any()
        jumps = adjoint(basis) @ np.reshape(equation.jump_operators(values), (-1, levels, levels)) @ basis
        effective = -1j * adjoint(basis) @ equation.hamiltonian(values) @ basis - np.sum(adjoint(jumps) @ jumps, 0) / 2
        self.couplings = adjoint(basis) @ (baths.operators * values[baths.switches, None, None]) @ basis
        poles = np.diag(effective)
        rates = shifts[:, None, None] - poles[:, None] - poles.conj()
        of_first = rates - baths.of_first.values[:, None, None, None]
        instant = equation.instant_kernels(-poles.imag)

        def terms() -> SystemTerms:
            kernels = np.tensordot(baths.residues, 1 / of_first, 1) + instant
            return SystemTerms(effective, jumps, self.couplings[baths.later], self.couplings[baths.earlier], kernels)

        decay = broadening.share * abs(terms().diagonal().real)
        of_first += np.where(abs(of_first) < broadening.reach * decay, decay, 0)
        self.system = SystemEquation(terms(), shifts, projector, self.sectors.is_symmetric)
        parts = np.stack([rates.real, rates.imag, decay, (broadening.reach * decay) ** 2], axis=1)
        padded = np.pad(parts.reshape(len(shifts), 4, -1), ((0, 0), (0, 0), (0, 1)), "edge")
        self.rates = np.ascontiguousarray(np.moveaxis(padded[..., self.sectors.elements], 2, 0))

    def solve(self, b: Array) -> Array:
        baths, sectors, couplings = self.baths, self.sectors, self.couplings[:, None]
        is_real = self.is_real and np.isrealobj(b)
        x = baths.modes.spectrum.divided(b if is_real else np.asarray(b, complex), self.rates, sectors.transposed)
        read = (baths.reads @ x[baths.first].reshape(len(baths.first), b[0].size)).reshape(-1, *b.shape[1:])
        known = sectors.matrices(np.concatenate([b[:1], read]), baths.sectors)
        state = self.system.solve(known[0] + np.sum(couplings @ known[1::2] + known[2::2] @ couplings, axis=0))
        known[0], known[1::2], known[2::2] = state, couplings @ state, state @ couplings
        found = sectors.coordinates(known, baths.sectors)
        fed = (baths.feeds.T @ found[1:].reshape(len(baths.feeds), -1)).reshape(len(baths.first), *b.shape[1:])
        x[0] = found[0].real if is_real else found[0]
        x[baths.first] += baths.of_first.divided(fed.real if is_real else fed, self.rates, sectors.transposed)
        return x
