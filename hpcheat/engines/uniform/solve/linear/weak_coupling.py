"""An approximate inverse of shift − L, which is right to second order in the coupling.

Let A = shift − L, and let 0 stand for the thermal baths and 1 for all their other states. With the coupling left out of
A₁₁, that block is diagonal in the eigenbases of H and of the drift. Eliminating it leaves the system's own equation,
A₀₀ − A₀₁ A₁₁⁻¹ A₁₀, which `system_equation` solves.
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import BlockEigenbasis
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.space import Space
from hpcheat.engines.uniform.solve.linear.system_equation import Projector, SystemEquation, SystemTerms
from hpcheat.model.operators import sandwich

MOST_LEVELS_AS_ONE = 5  # up to which a superoperator, with d⁴ products, is applied faster than its two factors


class Broadening(NamedTuple):
    """Beside an excited bath the system still decays, by about a `share` of its rate beside the thermal one."""

    share: float
    reach: float  # from a resonance, in such rates, within which that is put in


# In a steady state the tails of the lines could outweigh a relaxation that is exponentially slow. In a step, never.
OF_A_STEADY_STATE, OF_A_STEP = Broadening(0.5, 20.0), Broadening(1.0, 1e9)


class FreeBaths:
    """The modes of the drift, which are the baths' states while they are not coupled. Mode 0 is the thermal one."""

    def __init__(self, space: Space, tick: Tick):
        self.basis = BlockEigenbasis(sparse.csr_matrix(space.drift), tick)
        matrices = [sparse.csr_matrix(matrix) for link in space.links for matrix in link]
        feeds = self.basis.into(sparse.hstack([matrix[:, :1] for matrix in matrices]).toarray() + 0j)
        reads = self.basis.forms_into(sparse.vstack([matrix[:1] for matrix in matrices]).toarray().T + 0j)
        # The modes of one quantum, and their links to the thermal state: (link, branch, mode).
        self.first = 1 + np.flatnonzero(feeds[1:].any(axis=1) | reads[1:].any(axis=1))
        shape = (len(space.links), 2, len(self.first))
        self.feeds, self.reads = (links[self.first].T.reshape(shape) for links in (feeds, reads))
        owners = np.repeat(np.arange(len(space.baths)), [len(bath.links) for bath in space.baths])
        self.later, self.earlier = np.nonzero(owners[:, None] == owners)  # the pairs of links of one bath


_free_baths: WeakKeyDictionary[Space, FreeBaths] = WeakKeyDictionary()


def free_baths(space: Space, tick: Tick) -> FreeBaths:
    """They are found once for each space, and kept as long as it is."""
    if space not in _free_baths:
        _free_baths[space] = FreeBaths(space, tick)
    return _free_baths[space]


def eigenbasis(dynamics: Dynamics, values: Array) -> Array:
    """The eigenvectors of H at these values of the controls."""
    effective = dynamics.effective_hamiltonian(values)
    return np.linalg.eigh(effective + effective.conj().T)[1]


_turned: WeakKeyDictionary[Dynamics, tuple[bytes, Array, Dynamics]] = WeakKeyDictionary()


def turned_to_eigenbasis(dynamics: Dynamics, values: Array) -> tuple[Array, Dynamics]:
    """Those eigenvectors, and the dynamics in their frame. The last are kept, for the resolvents at other shifts."""
    if dynamics not in _turned or _turned[dynamics][0] != values.tobytes():
        vectors = eigenbasis(dynamics, values)
        _turned[dynamics] = values.tobytes(), vectors, dynamics.in_frame(dynamics.frame @ vectors)
    return _turned[dynamics][1:]


class WeakCoupling:
    """The batch has a member for each of the `shifts`, and is in the eigenbasis of H.

    `vectors` are that basis in the frame of the dynamics, unless the two are the same.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        values: Array,
        shifts: Array,
        projector: Projector,
        tick: Tick,
        vectors: Array | None = None,
        broadening: Broadening = OF_A_STEADY_STATE,
    ):
        def turned(matrices: Array) -> Array:
            return matrices if vectors is None else vectors.conj().T @ matrices @ vectors

        self.baths, levels = free_baths(dynamics.space, tick), dynamics.model.dimension
        effective = -1j * turned(dynamics.effective_hamiltonian(values))
        operators = np.array([control.operator for control in dynamics.couplings])
        self.couplings = turned(operators * values[dynamics.is_coupling, None, None])
        own = np.diag(effective)
        rates = shifts[:, None, None] - own[:, None] - own.conj() - self.baths.basis.values[:, None, None, None]
        jumps = turned(np.reshape(dynamics.jump_operators(values), (-1, levels, levels)))
        later, earlier = self.baths.later, self.baths.earlier
        links = self.baths.reads[later, :, None] * self.baths.feeds[earlier, None]
        instant = dynamics.instant_kernels(values, -own.imag)

        def terms() -> SystemTerms:
            kernels = np.tensordot(links, 1 / rates[self.baths.first], 1) + instant
            return SystemTerms(effective, jumps, self.couplings[later], self.couplings[earlier], kernels)

        decay = broadening.share * abs(terms().diagonal().real)
        rates += np.where(abs(rates) < broadening.reach * decay, decay, 0)
        self.system = SystemEquation(terms(), shifts, projector)
        rates[0] = np.inf
        self.inverse = np.reciprocal(rates, out=rates)  # (mode, shift, ket, bra)
        self.of_first = self.inverse[self.baths.first]

    def solve(self, b: Array) -> Array:
        return self.baths.basis.out_of(self.among_modes(self.baths.basis.into(b)))

    def among_modes(self, b: Array) -> Array:
        """The same, with the modes of the drift along the first axis."""
        baths, couplings, x, count = self.baths, self.couplings[:, None], b * self.inverse, len(self.of_first)
        links = 2 * len(couplings)
        read = baths.reads.reshape(links, count) @ x[baths.first].reshape(count, b[0].size)
        ket, bra = read.reshape(-1, 2, *b.shape[1:]).swapaxes(0, 1)
        x[0] = self.system.solve(b[0] + np.sum(couplings @ ket + bra @ couplings, axis=0))
        fed = np.stack([couplings @ x[0], x[0] @ couplings], axis=1).reshape(links, -1)
        x[baths.first] += self.of_first * (baths.feeds.reshape(links, count).T @ fed).reshape(self.of_first.shape)
        return x


def sandwiched(matrix: Array, x: Array) -> Array:
    """matrix X matrix†, for each X."""
    levels = len(matrix)
    if levels <= MOST_LEVELS_AS_ONE:
        return (x.reshape(-1, levels**2) @ sandwich(matrix, matrix).T).reshape(x.shape)
    return matrix @ (x.reshape(-1, levels) @ matrix.conj().T).reshape(x.shape)
