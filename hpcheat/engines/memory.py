"""What fits in `numerics.max_memory`. Every size is counted in real numbers, and a complex one counts as two."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

from hpcheat.arrays import Array

BYTES_PER_NUMBER = 8
# These are measured. With less, a run could exceed its budget, and with more it would give up sooner than it must.
WORKING_COPIES = 40  # of a state that is worked on: the stages of a step, or the first directions of a solve
BASIS_SHARE = 0.4  # of the budget, for the further vectors of a Krylov basis
FACTOR_COPIES, EXPONENTIAL_COPIES = 4, 25  # of a dense matrix while it is factorised, and with its exponential's powers
NUMBERS_PER_ENTRY = 20  # of a sparse matrix, with its indices, its copies and its incomplete factors


@dataclass(frozen=True)
class Memory:
    bytes: float = math.inf

    def _count(self, numbers: float) -> int:
        return int(min(sys.maxsize, self.bytes / (BYTES_PER_NUMBER * max(1, numbers))))

    def working_states(self, numbers: float, entries: float = 0) -> int:
        """Return how many states of so many numbers can be worked on at once, each with some sparse entries."""
        return self._count(WORKING_COPIES * numbers + NUMBERS_PER_ENTRY * entries)

    def basis_vectors(self, numbers: float) -> int:
        return self._count(numbers / BASIS_SHARE)

    def can_factorise(self, rows: float, is_complex: bool = False) -> bool:
        return self._count(FACTOR_COPIES * rows**2 * (2 if is_complex else 1)) >= 1

    def can_exponentiate(self, rows: float, is_complex: bool = False) -> bool:
        return self._count(EXPONENTIAL_COPIES * rows**2 * (2 if is_complex else 1)) >= 1

    def holds_entries(self, entries: float) -> bool:
        return self._count(NUMBERS_PER_ENTRY * entries) >= 1

    def share(self, parts: int) -> Memory:
        return Memory(self.bytes / parts)


def numbers_in(array: Array) -> int:
    return array.nbytes // BYTES_PER_NUMBER
