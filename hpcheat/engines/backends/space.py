"""The states of all baths together, without the product of their sizes.

A joint state weighs the product of its parts' weights, so nearly all of them are negligible. Its depth, the logarithm
of that weight in units of the tolerance's, is the sum of theirs. The states up to a depth of 1 are kept, so this cut is
refined together with each bath's own.

A system cannot always drive all its baths at once. An exciton is on two sites at most, one in the ket and one in the
bra, and the baths of a cycle take turns. A state in which more baths than that are excited is lighter still.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array, counting_up
from hpcheat.engines.algebra.equation import Reservoir
from hpcheat.engines.algebra.functional import Functional, Matrix
from hpcheat.engines.algebra.terms import LegMatrix, Part
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import BlockEigenbasis

FULL_DEPTH = 1 + 1e-9  # with room for rounding


@dataclass(frozen=True)
class Cut:
    """Which joint states are kept."""

    deepest: float = FULL_DEPTH
    at_once: int = 0  # the number of baths that the system can drive at the same time
    further: float = 0.0  # the depth that each excited bath beyond those adds

    def surcharge(self, excited: Array | int) -> Array:
        """Return the depth that exciting one more bath adds, beside so many."""
        return np.where(np.asarray(excited) >= self.at_once, self.further, 0.0)

    def within(self, functionals: list[Functional], most: int) -> Cut:
        """Return the same cut, made shallower if it has more than so many joint states."""
        totals = [np.zeros(1)]  # the depths, rising, of the states with no excited bath, with one, …
        for functional in functionals:
            grown = [np.empty(0)]
            for excited, some in enumerate(totals):
                own = functional.depth[1:] + self.surcharge(excited)
                kept = np.searchsorted(own, self.deepest - some, side="right")
                kept = np.minimum(kept, 1 + most // np.arange(1, len(some) + 1))  # the rest is beyond the first `most`
                grown.append(np.repeat(some, kept) + own[counting_up(kept)])
            totals = [np.sort(np.r_[old, new])[: most + 1] for old, new in zip([*totals, []], grown, strict=True)]
        depths = np.sort(np.concatenate(totals))
        return self if len(depths) <= most else replace(self, deepest=float(depths[most]) * (1 - 1e-9))


class Space:
    """The joint states are ordered by their weight, and the first is that of thermal baths."""

    def __init__(self, functionals: list[Functional], cut: Cut):
        self.functionals, self.cut = functionals, cut
        parts, depth = np.zeros((1, 0), int), np.zeros(1)
        for functional in functionals:
            surcharge = cut.surcharge(np.count_nonzero(parts, axis=1))
            is_whole = len(functionals) == 1 and cut.deepest == FULL_DEPTH
            room = np.full(1, math.inf) if is_whole else cut.deepest - depth - surcharge
            kept = np.maximum(1, np.searchsorted(functional.depth, room, side="right"))
            own = counting_up(kept)
            parts = np.c_[np.repeat(parts, kept, axis=0), own]
            depth = np.repeat(depth, kept) + functional.depth[own] + np.where(own > 0, np.repeat(surcharge, kept), 0)
        order = np.argsort(depth, kind="stable")
        self.parts, self.depth, self.size = parts[order], depth[order], len(depth)  # parts[joint state, reservoir]
        self._is_alone = len(functionals) == 1 and self.size == functionals[0].size
        each = list(zip(functionals, self.parts.T, strict=True))
        self.start = np.prod([functional.start[own] for functional, own in each], axis=0)
        self.end = np.prod([functional.end[own] for functional, own in each], axis=0)
        self._odd = np.array([0 * own if f.is_odd is None else f.is_odd[own] for f, own in each])  # (reservoir, state)
        self._lifted, self._modes = dict[LegMatrix, Matrix](), list[BlockEigenbasis]()
        self._runs = cache(self._find_runs)

    def lifted(self, on_leg: LegMatrix, is_conjugate: bool = False, is_transposed: bool = False) -> Matrix:
        """Return a matrix of one reservoir as it acts on the joint states."""
        if on_leg not in self._lifted:
            self._lifted[on_leg] = self._lift(on_leg)
        matrix = self._lifted[on_leg].conj() if is_conjugate else self._lifted[on_leg]
        return matrix.T if is_transposed else matrix

    def modes(self, reservoirs: list[Reservoir], tick: Tick) -> BlockEigenbasis:
        """Find the eigenvectors of the drift, which are the reservoirs' states while they are not coupled."""
        if not self._modes:
            first, *others = (sparse.csr_matrix(self.lifted(own.drift)) for own in reservoirs)
            self._modes.append(BlockEigenbasis(sum(others, first), tick))
        return self._modes[0]

    def _lift(self, on_leg: LegMatrix) -> Matrix:
        if on_leg.part is Part.PARITY:
            return sparse.diags((-1.0) ** self._odd.sum(axis=0), format="csr")
        if on_leg.part is Part.THERMAL:
            return sparse.csr_matrix(self.start).T @ sparse.csr_matrix(self.end)
        functional = self.functionals[on_leg.leg]
        matrix = on_leg.matrix if self._is_alone else self._beside_the_others(on_leg.matrix, on_leg.leg)
        if on_leg.part is Part.LINK and functional.is_odd is not None:
            return self._anticommuting(matrix, on_leg.leg)
        if on_leg.part is Part.DRIFT and functional.absorption and not self._is_alone:
            share = functional.absorption / sum(bool(other.absorption) for other in self.functionals)
            is_last = self.depth + functional.depth[1] > self.cut.deepest
            return (matrix - sparse.diags(np.where(is_last, share, 0))).tocsr()
        return matrix

    def _find_runs(self, leg: int) -> tuple[Array, Array]:
        """Order the joint states into runs in which only this reservoir changes, and tell where each run starts."""
        order = np.lexsort((self.parts[:, leg], *np.delete(self.parts, leg, axis=1).T))
        return order, np.flatnonzero(self.parts[order, leg] == 0)

    def _beside_the_others(self, matrix: Matrix, leg: int) -> sparse.csr_matrix:
        """Beside each state of the other reservoirs, this one keeps its first few states."""
        (order, firsts), entries = self._runs(leg), sparse.coo_matrix(matrix)
        reach = np.maximum(entries.row, entries.col)
        by_reach = np.argsort(reach, kind="stable")
        kept = np.searchsorted(reach[by_reach], np.diff(firsts, append=self.size))
        chosen, offset = by_reach[counting_up(kept)], np.repeat(firsts, kept)
        rows, columns = order[offset + entries.row[chosen]], order[offset + entries.col[chosen]]
        return sparse.csr_matrix((entries.data[chosen], (rows, columns)), (self.size, self.size))

    def _anticommuting(self, matrix: sparse.csr_matrix, leg: int) -> sparse.csr_matrix:
        """Give a lead's link the signs that it has among other fermions.

        Its quanta pass those of the leads before it. On the bra, L also passes the system's matrix, which is odd where
        the joint state is. Half of that sign goes to each branch, as ±i, so that X stays Hermitian.
        """
        signs, is_odd = (-1.0) ** self._odd[:leg].sum(axis=0), self._odd.sum(axis=0) % 2 == 1
        rows, columns = np.repeat(np.arange(self.size), np.diff(matrix.indptr)), matrix.indices
        rises = self.parts[rows, leg] > self.parts[columns, leg]
        phases = np.where(is_odd[np.where(rises, columns, rows)], np.where(rises, 1j, -1j), 1)
        return sparse.csr_matrix((matrix.data * signs[rows] * phases, columns, matrix.indptr), matrix.shape)
