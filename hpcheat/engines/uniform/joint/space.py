"""The baths together, without the product of their sizes.

A joint state weighs the product of its parts' weights, so nearly all of them are negligible.
Each bath's tolerance also cuts the joint states, and so that cut is refined on every rung.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.uniform.bath.functional import Functional, Matrix

WHOLE = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Space:
    """Each list has a matrix for each channel, on the joint states. Those are ordered by their weight."""

    drifts: list[Matrix]
    kets: list[Matrix]
    bras: list[Matrix]
    start: Array
    end: Array
    depth: Array  # as in `Functional`
    is_sampled: bool  # whether any of its parts is

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def is_hermitian(self) -> bool:
        return all(np.isrealobj(drift) for drift in self.drifts)

    @property
    def drift(self) -> Matrix:
        return sum(self.drifts[1:], self.drifts[0])


def deepest_within(functionals: list[Functional], most: int) -> float:
    """The greatest depth, up to 1, at which there are at most so many joint states."""
    totals = np.zeros(1)
    for functional in functionals:
        kept = np.searchsorted(functional.depth, WHOLE - totals, side="right")
        kept = np.minimum(kept, 1 + most // np.arange(1, len(totals) + 1))  # the rest is beyond the first `most`
        totals = np.sort(np.repeat(totals, kept) + functional.depth[_counting_up(kept)])[: most + 1]
    return WHOLE if len(totals) <= most else float(totals[most]) * (1 - 1e-9)


def _counting_up(counts: Array) -> Array:
    """0 … count − 1 for each count, in a row."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def join(functionals: list[Functional], deepest: float = WHOLE) -> Space:
    if len(functionals) == 1 and deepest == WHOLE:
        (f,) = functionals
        return Space([f.drift], [f.ket], [f.bra], f.start, f.end, f.depth, f.is_sampled)
    parts, depth = np.zeros((1, 0), int), np.zeros(1)  # (joint state, channel)
    for functional in functionals:
        kept = np.maximum(1, np.searchsorted(functional.depth, deepest - depth, side="right"))
        own = _counting_up(kept)
        parts, depth = np.c_[np.repeat(parts, kept, axis=0), own], np.repeat(depth, kept) + functional.depth[own]
    order = np.argsort(depth, kind="stable")
    parts, depth = parts[order], depth[order]
    drifts, kets, bras = zip(*(_lifted(f, parts, k) for k, f in enumerate(functionals)), strict=True)
    start = np.prod([f.start[parts[:, k]] for k, f in enumerate(functionals)], axis=0)
    end = np.prod([f.end[parts[:, k]] for k, f in enumerate(functionals)], axis=0)
    return Space(list(drifts), list(kets), list(bras), start, end, depth, any(f.is_sampled for f in functionals))


def _lifted(functional: Functional, parts: Array, channel: int) -> list[Matrix]:
    """One bath's three matrices on the joint states. Beside each state of the others it keeps its first few."""
    others = np.delete(parts, channel, axis=1)
    order = np.lexsort((parts[:, channel], *others.T))
    firsts = np.flatnonzero(parts[order, channel] == 0)
    counts, lifted = np.diff(firsts, append=len(order)), []
    for matrix in (functional.drift, functional.ket, functional.bra):
        entries = sparse.coo_matrix(matrix)
        reach = np.maximum(entries.row, entries.col)
        by_reach = np.argsort(reach, kind="stable")
        kept = np.searchsorted(reach[by_reach], counts)
        chosen, offset = by_reach[_counting_up(kept)], np.repeat(firsts, kept)
        rows, columns = order[offset + entries.row[chosen]], order[offset + entries.col[chosen]]
        lifted.append(sparse.csr_matrix((entries.data[chosen], (rows, columns)), (len(order), len(order))))
    return lifted
