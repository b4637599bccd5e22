"""The hierarchy of a reservoir that exchanges quanta.

Each fitted mode a is fed by L and read by L†. It has a mirror image, which L† feeds and L reads. They are held as two
real modes, and L as the Hermitian S₁ = L + L† and S₂ = i(L† − L), so that the joint state stays Hermitian.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.functional import Functional, Matrix
from hpcheat.engines.uniform.bath.clusters import ExchangeModes, in_pairs
from hpcheat.engines.uniform.bath.hierarchy import Ladders
from hpcheat.engines.uniform.bath.kernels import Kernels
from hpcheat.model.lead import Lead

IMAGINARY = np.array([[0, -1], [1, 0]])  # what a factor i does to the two real modes


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The fitted modes of some kernels whose centre is zero, on the occupations that are kept."""

    kernels: Kernels
    modes: ExchangeModes
    ladders: Ladders
    depth: Array  # of each occupation
    excess: float

    def drift(self, centre: float) -> Matrix:
        """Return the drift for the same kernels at another centre."""
        own = self.modes.drift - 1j * centre * np.eye(len(self.modes.drift))
        return self.ladders.moving(np.kron(own.real, np.eye(2)) + np.kron(own.imag, IMAGINARY))

    @cached_property
    def _turning(self) -> Matrix:
        return self.ladders.moving(np.kron(np.eye(len(self.modes.drift)), IMAGINARY))

    def functional(self, drift: Matrix, transitions: Array, phase: complex) -> Functional:
        """The golden rule is made exact at the `transitions`. `phase` is the field u of the particles, or −is."""
        kernels, tilts, modes = self.kernels, self.kernels.tilts, self.modes.exact_at(transitions, self.kernels)
        built_in, further = np.split(modes.read[1:] / kernels.gains[:, None, None], [tilts.built_in])
        forth, back = modes.read[0] + built_in[[0, -1]] if tilts.built_in else modes.read[[0, 0]]
        bras, vacuum = None, np.eye(1, self.ladders.size)[0]
        if tilts.field or phase.real:
            bras = tuple(matrix.conj() for matrix in self._kets(modes.feed, back, forth, -phase.conjugate()))
        each = zip(tilts.readings(kernels.baths), further, strict=True)
        return Functional(
            drift,
            self._kets(modes.feed, forth, back, phase),
            vacuum,
            vacuum,
            self.depth,
            bond=2 * len(modes.drift),
            bras=bras,
            excess=self.excess,
            turning=self._turning,
            instant_rate=sum(own.density.gamma for own in kernels.baths if isinstance(own, Lead) and own.is_wide) / 2,
            phase=phase,
            quanta=self.ladders.quanta,
            is_fermionic=isinstance(kernels.baths[0], Lead),
            readings={reading: self._kets(0 * modes.feed, read, read, phase) for reading, read in each},
            quantum=tilts.quantum,
        )

    def _kets(self, feed: Array, read: Array, mirror_read: Array, phase: complex) -> tuple[Matrix, Matrix]:
        """Make the matrices that go with S₁ and S₂. The mirror images have the amplitudes of the opposite field."""
        none, turn = np.zeros(len(feed)), np.exp(0.5j * phase)
        plain = np.array([in_pairs(none, mirror_read[1].conj()), in_pairs(none, feed[:, 0])]) * turn
        adjoint = np.array([in_pairs(read[0], none), in_pairs(feed[:, 1].conj(), none)]) / turn
        return self.ladders.link(*(plain + adjoint) / 2), self.ladders.link(*0.5j * (plain - adjoint))
