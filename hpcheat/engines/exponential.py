"""The exponential of a dense matrix, for any duration and with no error from a time step."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import times_columns

LARGEST_NORM = 4.0  # of generator × shortest step; its Taylor series then loses no more than a digit
MOST_TERMS = 30  # of that series, which reach rounding at that norm
NO_REMAINDER = 1e-11  # a remainder below this share of its duration is the rounding of a whole number of steps


class Exponential:
    """It applies exp(generator × duration) to columns, as binary powers of a short step and a Taylor remainder.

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

        columns = columns.astype(np.result_type(columns, self.generator))
        steps = np.rint(durations / self.step).astype(np.int64)
        rest = durations - steps * self.step
        for bit in range(int(steps.max()).bit_length()):
            if bit == len(self.powers):
                self.tick()
                self.powers.append(cores.product(self.powers[-1], self.powers[-1]))
            if len(chosen := np.flatnonzero(steps >> bit & 1)):
                some = slice(None) if len(chosen) == len(steps) else chosen
                columns[:, some] = times(self.powers[bit], columns[:, some])
        if len(chosen := np.flatnonzero(abs(rest) > NO_REMAINDER * durations)):
            term = total = columns[:, chosen]
            for order in range(1, MOST_TERMS):
                term = times(self.generator, term) * (rest[chosen] / order)
                total = total + term
                if np.all(abs(term).max(axis=0) <= 1e-17 * abs(total).max(axis=0)):
                    break
            columns[:, chosen] = total
        return columns


def first_columns(generator: Array, durations: Array) -> Array:
    """Return the first column of exp(generator × duration) for each duration. Equal steps share one exponential."""
    column, rows, last, matrix = np.eye(len(generator), 1)[:, 0], [], 0.0, np.empty(0)
    for length in np.diff(durations, prepend=0):
        if abs(length - last) > 1e-12 * length:
            last, matrix = length, expm(generator * length)
        rows.append(column := matrix @ column)
    return np.array(rows)
