"""A compressed bath. The influence of any path is end · (product of exponentials of generators) · start."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.linalg import without_growth


@dataclass(frozen=True, eq=False)
class Functional:
    drift: Array  # (new bond, old bond), like `ket` and `bra`
    ket: Array
    bra: Array
    start: Array  # (bond,): the thermal bath
    end: Array  # (bond,): the trace over the bath
    dropped: float  # the largest singular value left out, as a share of the largest
    # No true mode grows. Truncation can leave a faint one that does, above all in a bath that rings.
    fastest_growth: float | None = None
    _damped: dict[tuple[float, ...], Array] = field(default_factory=dict, init=False)

    @property
    def is_hermitian(self) -> bool:
        """Whether `bra` is the conjugate of `ket`, and the rest real."""
        return bool(np.isrealobj(self.drift))

    @property
    def bond(self) -> int:
        return len(self.start)

    def generator(self, ket_value: float, bra_value: float) -> Array:
        if (key := (ket_value, bra_value)) in self._damped:
            return self._damped[key]
        matrix = self.drift + ket_value * self.ket + bra_value * self.bra
        return matrix if self.fastest_growth is None else self._damped.setdefault(key, self.damped(matrix))

    def damped(self, generator: Array) -> Array:
        return generator if self.fastest_growth is None else without_growth(generator, self.fastest_growth)
