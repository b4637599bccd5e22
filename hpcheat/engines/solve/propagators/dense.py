"""Evolution under a small generator that is the same for the whole run."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.exponential import Exponential
from hpcheat.engines.job import Tick
from hpcheat.engines.schedule import Evolve
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.propagators.base import Progress, Reached


class MatrixExponential:
    """X(t) = exp(Lt) X, with L as a dense matrix. The members of the series must not feed each other."""

    def __init__(self, motion: Motion, values: Array, stride: float, tick: Tick):
        self.motion, self.backend = motion, motion.backend
        self.exponential = Exponential(self.backend.generator_matrix(values).toarray(), stride, tick)

    def advance(self, y: Array, interval: Evolve, progress: Progress, ends: Array) -> Reached:
        columns, reached = self.backend.as_columns(self.motion.members(y)), []
        for end, duration in zip(ends.tolist(), np.diff(ends, prepend=progress.now), strict=True):
            columns = self.exponential.apply(columns, np.full(columns.shape[1], duration))
            reached.append((end, self.motion.packed(self.backend.from_columns(columns), self.motion.tallies(y))))
        return reached
