"""The mean of the system's matrix over a time, which is integrated beside the state and so needs no nodes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.hermitian import as_coordinates, as_matrices
from hpcheat.engines.algebra.series import Order
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.solve.motion import Motion


class Averaging(Motion):
    """The plain equation, with a tally for each coordinate of ∫ ρ dt / duration."""

    def __init__(self, backend: Backend, duration: float):
        super().__init__(backend)
        self.duration, self.tallied = duration, [(k,) for k in range(backend.model.dimension**2)]
        self.size += len(self.tallied)
        self.is_polynomial = self.is_uncoupled = False

    def traces(self, orders: Iterable[Order], instant: Instant, members: Mapping[Order, Array]) -> Array:
        (x,) = members.values()
        rates = as_coordinates(self.backend.reduced(x)).reshape(x.shape[1], -1).T / self.duration
        return rates.real if np.isrealobj(x) else rates

    def scales(self, of_members: Array, tallies: Array) -> Array:
        return np.full(1 + len(tallies), of_members[0])

    def mean(self, y: Array) -> Array:
        return as_matrices(self.tallies(y).reshape(self.backend.model.hamiltonian.shape))
