"""A compressed bath. The influence of any path is end · (product of exponentials of generators) · start."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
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


Readings = dict[Reading, tuple[Matrix, ...]]  # what each adds to the ket's matrix, for each operator of the coupling


@dataclass(frozen=True, eq=False)
class Exchange:
    """What a reservoir that exchanges quanta has beside the matrices that go with S₁ = L + L†."""

    ket: Matrix  # those that go with S₂ = i(L† − L)
    bra: Matrix
    turning: Matrix  # what the drift gains if the reservoir's frequencies are lowered by 1
    rate: float = 0.0  # at which a wide band takes a particle at once, and also gives one
    phase: complex = 0.0  # the counting field u of the particles, if one is built in

    def changed(self, ket: Callable[[Matrix], Matrix], bra: Callable[[Matrix], Matrix]) -> Exchange:
        return replace(self, ket=ket(self.ket), bra=bra(self.bra))


@dataclass(frozen=True, eq=False)
class Functional:
    """A bath whose generator is drift + s₊ ket + s₋ bra, while the ket and the bra have the values s₊ and s₋ of S.

    Its states are ordered by their weight, which is how much they can add to a result. The heaviest comes first.
    """

    drift: Matrix  # (new state, old state), like `ket` and `bra`
    ket: Matrix
    bra: Matrix
    start: Array  # (state,): the thermal bath
    end: Array  # (state,): the trace over the bath
    depth: Array  # (state,): the logarithm of its weight, from 0 for the heaviest to 1 at the tolerance
    bond: int  # what `max_bond` limits: the number of states or, in a hierarchy, of modes
    is_hermitian: bool = True  # whether `bra` is the conjugate of `ket` and the rest real, as without a built-in u
    is_sampled: bool = False  # whether it is fitted to sampled paths, and dense; a hierarchy is sparse
    excess: float = 0.0  # how far the budget left the truncation above its tolerance; at most 1 if it did not
    absorption: float = 0.0  # the further decay rate of the states that have no room for another heavy quantum
    # No true mode grows. Truncation can leave a faint one that does, above all in a bath that rings.
    fastest_growth: float | None = None
    exchange: Exchange | None = None
    is_odd: Array | None = None  # (state,): whether it has an odd number of quanta, if those are fermions
    readings: Readings = field(default_factory=dict)
    quantum: float = 1.0  # the energy in whose units those count the heat
    _damped: dict[tuple[float, ...], Array] = field(default_factory=dict, init=False)

    @classmethod
    def of_no_bath(cls) -> Functional:
        nothing = np.zeros((1, 1))
        return cls(nothing, nothing, nothing, np.ones(1), np.ones(1), np.zeros(1), 1)

    @classmethod
    def of_no_reservoir(cls) -> Functional:
        """The same, for a coupling that would exchange quanta."""
        empty = cls.of_no_bath()
        return replace(empty, exchange=Exchange(empty.ket, empty.bra, empty.drift))

    def densely(self) -> Functional:
        return replace(self, drift=dense(self.drift), ket=dense(self.ket), bra=dense(self.bra))

    @property
    def size(self) -> int:
        return len(self.start)

    def generator(self, ket_value: float, bra_value: float) -> Array:
        """The generator at these values of S, with any growing mode damped."""
        if (key := (ket_value, bra_value)) in self._damped:
            return self._damped[key]
        matrix = self.drift + ket_value * self.ket + bra_value * self.bra
        return matrix if self.fastest_growth is None else self._damped.setdefault(key, self.damped(matrix))

    def damped(self, generator: Array) -> Array:
        return generator if self.fastest_growth is None else without_growth(generator, self.fastest_growth)

    def anchored(self) -> Functional:
        """The same bath in coordinates where state 0 is both the thermal bath and the trace, which is then conserved.

        A fit conserves it only to its tolerance, and that leak would outweigh any slower relaxation.
        """
        if not (self.is_hermitian and self.is_sampled):
            return self
        basis = np.eye(self.size) - np.outer(self.start, self.end) / (self.end @ self.start)
        basis[:, 0] = self.start
        drift, ket = (np.linalg.solve(basis, matrix @ basis) for matrix in (self.drift, self.ket))
        drift[0] = drift[:, 0] = 0
        ket[0] = 1j * ket[0].imag  # equal branches leave the trace alone
        vacuum = np.eye(1, self.size)[0]
        return replace(self, drift=self.damped(drift), ket=ket, bra=ket.conj(), start=vacuum, end=vacuum)
