"""Evolution under a constant generator, over any duration and with no error from a time step."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import times_columns
from hpcheat.engines.uniform.solve.propagators.base import Equation, Interval, Progress, Reached

LARGEST_NORM = 4.0  # of generator × shortest step; its Taylor series then loses no more than a digit
MOST_TERMS = 30  # of that series, which reach rounding at that norm
NO_REMAINDER = 1e-11  # a remainder below this share of its duration is the rounding of a whole number of steps


class Exponential:
    """exp(generator × duration) on columns, as binary powers of a short step and a Taylor remainder.

    `stride`, the most frequent duration, is one of those powers.
    """

    def __init__(self, generator: Array, stride: float, tick: Tick):
        self.generator, self.tick = generator, tick
        norm = float(np.linalg.norm(generator, 1)) * stride
        self.step = stride / 2 ** max(0, math.ceil(math.log2(max(norm, 1) / LARGEST_NORM)))
        self.powers = [expm(generator * self.step)]

    def apply(self, columns: Array, durations: Array, transposed: bool = False) -> Array:
        """`columns` is (vector, batch), with one duration for each column."""

        def times(matrix: Array, x: Array) -> Array:
            matrix = matrix.T if transposed else matrix
            return times_columns(matrix, x)

        columns = columns.astype(complex)
        steps = np.rint(durations / self.step).astype(np.int64)
        rest = durations - steps * self.step
        for bit in range(int(steps.max()).bit_length()):
            if bit == len(self.powers):
                self.tick()
                self.powers.append(cores.product(self.powers[-1], self.powers[-1]))
            if len(chosen := np.flatnonzero(steps >> bit & 1)):
                columns[:, chosen] = times(self.powers[bit], columns[:, chosen])
        if len(chosen := np.flatnonzero(abs(rest) > NO_REMAINDER * durations)):
            term = total = columns[:, chosen]
            for order in range(1, MOST_TERMS):
                term = times(self.generator, term) * (rest[chosen] / order)
                total = total + term
                if np.all(abs(term).max(axis=0) <= 1e-17 * abs(total).max(axis=0)):
                    break
            columns[:, chosen] = total
        return columns


class MatrixExponential:
    """X(t) = exp(Lt) X, with L as a dense matrix. It is for a small generator that is the same for the whole run."""

    def __init__(self, equation: Equation, values: Array, stride: float):
        self.dynamics = equation.dynamics
        self.exponential = Exponential(self.dynamics.matrix(values).toarray(), stride, equation.tick)

    def advance(self, x: Array, interval: Interval, progress: Progress, ends: Array) -> Reached:
        columns, reached = self.dynamics.as_columns(x), []
        for end, duration in zip(ends.tolist(), np.diff(ends, prepend=progress.now), strict=True):
            columns = self.exponential.apply(columns, np.full(x.shape[1], duration))
            reached.append((end, self.dynamics.from_columns(columns)))
        return reached
