"""The hierarchy of a reservoir that exchanges quanta.

Each fitted mode a is fed by L and read by L†. It has a mirror image, which L† feeds and L reads. They are held as two
real modes, and L as the Hermitian S₁ = L + L† and S₂ = i(L† − L), so that the joint state stays Hermitian.
"""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.functional import Functional, Matrix
from hpcheat.engines.uniform.bath.clusters import ExchangeModes, in_pairs
from hpcheat.engines.uniform.bath.hierarchy import Ladders, Occupation
from hpcheat.engines.uniform.bath.kernels import Kernels
from hpcheat.model.lead import Lead


def hierarchy(
    modes: ExchangeModes, kernels: Kernels, phase: complex, states: list[Occupation], depth: Array, excess: float
) -> Functional:
    """Make the reservoir's matrices on these occupations. `phase` is the field u of the particles, or −is."""
    is_fermionic, tilts = isinstance(kernels.baths[0], Lead), kernels.tilts
    ladders, one, imaginary = Ladders(states, is_fermionic), np.eye(len(modes.drift)), [[0, -1], [1, 0]]
    drift = np.kron(modes.drift.real, np.eye(2)) + np.kron(modes.drift.imag - kernels.centre * one, imaginary)

    def kets(feed: Array, read: Array, mirror_read: Array, phase: complex) -> tuple[Matrix, Matrix]:
        """Make the matrices that go with S₁ and S₂. The mirror images have the amplitudes of the opposite field."""
        none, turn = np.zeros(len(feed)), np.exp(0.5j * phase)
        plain = ladders.lowering(in_pairs(none, mirror_read[1].conj())) + ladders.lowering(in_pairs(none, feed[:, 0])).T
        adjoint = ladders.lowering(in_pairs(read[0], none)) + ladders.lowering(in_pairs(feed[:, 1].conj(), none)).T
        return ((plain * turn + adjoint / turn) / 2).tocsr(), (0.5j * (plain * turn - adjoint / turn)).tocsr()

    built_in, further = np.split(modes.read[1:] / kernels.gains[:, None, None], [tilts.built_in])
    forth, back = modes.read[0] + built_in[[0, -1]] if tilts.built_in else modes.read[[0, 0]]
    bras, vacuum = None, np.eye(1, len(states))[0]
    if tilts.field or phase.real:
        bras = tuple(matrix.conj() for matrix in kets(modes.feed, back, forth, -phase.conjugate()))
    each = zip(tilts.readings(kernels.baths), further, strict=True)
    return Functional(
        ladders.moving(drift),
        kets(modes.feed, forth, back, phase),
        vacuum,
        vacuum,
        depth,
        bond=2 * len(modes.drift),
        bras=bras,
        excess=excess,
        turning=ladders.moving(np.kron(one, imaginary)),
        instant_rate=sum(bath.density.gamma for bath in kernels.baths if isinstance(bath, Lead) and bath.is_wide) / 2,
        phase=phase,
        is_odd=np.array([len(state) % 2 == 1 for state in states]) if is_fermionic else None,
        readings={reading: kets(0 * modes.feed, read, read, phase) for reading, read in each},
        quantum=tilts.quantum,
    )
