"""A compressed reservoir. The influence of any path is end · (product of exponentials of generators) · start."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.linalg import without_growth

Matrix = Any  # dense or sparse


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class Reading(NamedTuple):
    """A further way to read a bath's modes, in which each quantum counts with powers of its heat and of its charge."""

    reservoir: int  # its place among those that share the modes
    heat: int
    particles: int = 0


Readings = dict[Reading, tuple[Matrix, ...]]  # what each adds to the matrices in `kets`


@dataclass(frozen=True, eq=False)
class Functional:
    """A reservoir whose generator is drift + Σ (s₊ ket + s₋ bra), while S has the values s₊ and s₋ on the two branches.

    The sum is over its Hermitian operators S. A reservoir that exchanges quanta has two, L + L† and i(L† − L). Its
    states are ordered by their weight, which is how much they can add to a result. The heaviest comes first.
    """

    drift: Matrix  # (new state, old state), like all its matrices
    kets: tuple[Matrix, ...]
    start: Array  # (state,): the thermal reservoir
    end: Array  # (state,): the trace over it
    depth: Array  # (state,): the logarithm of its weight, from 0 for the heaviest to 1 at the tolerance
    bond: int  # what `max_bond` limits: the number of states or, in a hierarchy, of modes
    bras: tuple[Matrix, ...] | None = None  # they are the conjugates of the kets, unless a field u is built in
    is_sampled: bool = False  # whether it is fitted to sampled paths, and dense; a hierarchy is sparse
    excess: float = 0.0  # how far the budget left the truncation above its tolerance; at most 1 if it did not
    absorption: float = 0.0  # the further decay rate of the states that have no room for another heavy quantum
    # No true mode grows. Truncation can leave a faint one that does, above all in a bath that rings.
    fastest_growth: float | None = None
    turning: Matrix = None  # what the drift gains if the frequencies of the exchanged quanta are lowered by 1
    instant_rate: float = 0.0  # at which a wide band takes a particle at once, and also gives one
    phase: complex = 0.0  # the counting field u of the particles, if one is built in
    quanta: Array | None = None  # (state,): their number, in a hierarchy
    is_fermionic: bool = False
    readings: Readings = field(default_factory=dict)
    quantum: float = 1.0  # the energy in whose units those count the heat

    @classmethod
    def empty(cls, exchanges: bool = False) -> Functional:
        """Return a reservoir that has no state but the thermal one, and so does nothing."""
        nothing, kets = np.zeros((1, 1)), 2 if exchanges else 1
        return cls(nothing, (nothing,) * kets, np.ones(1), np.ones(1), np.zeros(1), 1, turning=nothing)

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def fastest_rate(self) -> float:
        return float(abs(self.drift.data if sparse.issparse(self.drift) else self.drift).max(initial=0))

    @property
    def entries_per_state(self) -> float:
        """Those of all its sparse matrices."""
        matrices = chain([self.drift], self.kets, self.bras or (), *self.readings.values())
        return sum(matrix.nnz for matrix in matrices if sparse.issparse(matrix)) / self.size

    @property
    def has_parity(self) -> bool:
        """Whether each link adds or removes one quantum. A sampled functional has none, even with a single state."""
        return self.quanta is not None or not any(np.any(ket) for ket in self.kets)

    @property
    def is_odd(self) -> Array:
        """(state,): whether it has an odd number of quanta."""
        return np.zeros(self.size, bool) if self.quanta is None else self.quanta % 2 == 1

    def transposed(self) -> Functional:
        """Return the reservoir as linear forms see it. No counting field may be built in."""
        kets = tuple(ket.conj().T for ket in self.kets)
        return replace(self, drift=self.drift.T, kets=kets, start=self.end, end=self.start)

    def damped(self, generator: Array) -> Array:
        """Return a dense generator with any growing mode damped, if that is asked for."""
        return generator if self.fastest_growth is None else without_growth(generator, self.fastest_growth)

    def anchored(self) -> Functional:
        """Change to coordinates in which state 0 is both the thermal bath and the trace, which is then conserved.

        A fit conserves it only to its tolerance, and that leak would outweigh any slower relaxation.
        """
        if self.bras is not None or not self.is_sampled:
            return self
        basis = np.eye(self.size) - np.outer(self.start, self.end) / (self.end @ self.start)
        basis[:, 0] = self.start
        drift, ket = (np.linalg.solve(basis, matrix @ basis) for matrix in (self.drift, *self.kets))
        drift[0] = drift[:, 0] = 0
        ket[0] = 1j * ket[0].imag  # equal branches leave the trace alone
        vacuum = np.eye(1, self.size)[0]
        return replace(self, drift=self.damped(drift), kets=(ket,), start=vacuum, end=vacuum)
