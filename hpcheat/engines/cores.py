"""Large products shared among the cores that no other rank needs.

The work is cut by its size alone, so a result does not depend on how many threads there were, down to its last bit.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array

Item = TypeVar("Item")
MOST_PARTS = 8
LEAST_WORK = 200_000  # sparse multiplications that are worth handing to a thread
DENSE_SPEED = 10  # dense multiplications in the time of a sparse one
available = 1  # the driver sets this


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST_PARTS - 1)


os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads


def each(work: Callable[[Item], Any], items: Sequence[Item]) -> list[Any]:
    if (count := min(available, len(items), MOST_PARTS)) <= 1:
        return list(map(work, items))
    shares = [items[len(items) * k // count : len(items) * (k + 1) // count] for k in range(count)]
    others = [_pool().submit(lambda share: list(map(work, share)), share) for share in shares[1:]]
    return [*map(work, shares[0]), *(result for other in others for result in other.result())]


def _parts(work: float) -> int:
    """A power of two."""
    return min(MOST_PARTS, 1 << max(0, int(work / LEAST_WORK).bit_length() - 1))


def threads_for(work: float) -> int:
    """Count the threads for so many sparse multiplications, whose result is the same however they are shared."""
    return 1 if available == 1 else min(available, _parts(work))


def cut(rows: int, work: float) -> list[tuple[int, int]]:
    """Return the first row and the end of each thread's share of that work."""
    threads = threads_for(work)
    return [(rows * k // threads, rows * (k + 1) // threads) for k in range(threads)]


def product(matrix: Array, columns: Array) -> Array:
    """Multiply two dense matrices."""
    parts = min(_parts(matrix.size * columns.shape[1] / DENSE_SPEED / 10), max(1, len(matrix) // 128))
    if parts == 1:
        return matrix @ columns
    return np.concatenate(each(lambda rows: rows @ columns, np.array_split(matrix, parts)))


class Shared:
    """A matrix that is multiplied often."""

    def __init__(self, matrix: Any):
        self.matrix, self.shape, self.dtype = matrix, matrix.shape, matrix.dtype
        self._rows: dict[int, list[Any]] = {}

    def __matmul__(self, columns: Array) -> Array:
        if not sparse.issparse(self.matrix):
            return product(self.matrix, columns)
        parts = threads_for(self.matrix.nnz * (columns.size // len(columns)) ** 0.7)
        if parts == 1:
            return self.matrix @ columns
        if parts not in self._rows:
            cuts = np.searchsorted(self.matrix.indptr, np.arange(1, parts) * self.matrix.nnz / parts)
            self._rows = {parts: [self.matrix[a:b] for a, b in pairwise([0, *cuts, self.shape[0]])]}
        return np.concatenate(each(lambda rows: rows @ columns, self._rows[parts]))
