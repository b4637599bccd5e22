"""Many states of a small system between its operations, each for a duration of its own."""

from __future__ import annotations

import math

from hpcheat.arrays import Array
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.exponential import Exponential
from hpcheat.engines.job import Tick
from hpcheat.engines.schedule import Apart


class ConstantFlow:
    """X(t) = exp(Lt) X, where nothing but operations happens in time, and both branches run on one clock."""

    checkpoint_span = shortest = math.inf

    def __init__(self, backend: Backend, end: float, tick: Tick):
        self.backend = backend
        self._exponential = Exponential(backend.generator_matrix(backend.equation.values(0.0)).toarray(), end, tick)

    def forwards(self, x: Array, step: Apart) -> Array:
        return self._advance(x, step, is_backwards=False)

    def backwards(self, forms: Array, step: Apart) -> Array:
        return self._advance(forms, step, is_backwards=True)

    def _advance(self, x: Array, step: Apart, is_backwards: bool) -> Array:
        assert step.ket and step.ket is step.bra
        columns = self._exponential.apply(self.backend.as_columns(x), step.durations, is_backwards)
        return self.backend.from_columns(columns)
