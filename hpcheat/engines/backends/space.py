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
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array, counting_up
from hpcheat.engines.algebra.functional import Functional, Matrix
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.algebra.terms import LegMatrix, Part
from hpcheat.engines.backends.sectors import Sectors
from hpcheat.engines.backends.uncoupled import Modes
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import Triples

FULL_DEPTH = 1 + 1e-9  # with room for rounding
EXACT_QUANTA = 2  # up to which the approximate inverse has the whole drift, since a weak coupling resonates with it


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
            totals = [np.sort(np.r_[pair])[: most + 1] for pair in zip([*totals, np.empty(0)], grown, strict=True)]
        depths = np.sort(np.concatenate(totals))
        return self if len(depths) <= most else replace(self, deepest=float(depths[most]) * (1 - 1e-9))


class Space:
    """The joint states are ordered by their sector, by the parity of their fermions, and then by their weight.

    So the first is that of thermal baths. One whose sector has no element is left out.
    """

    def __init__(self, functionals: list[Functional], cut: Cut, sectors: Sectors):
        self.functionals, self.cut, self.sectors = functionals, cut, sectors
        self._every, depth = _joint_states(functionals, cut)
        is_odd = np.array([own.is_odd[parts] for own, parts in zip(functionals, self._every.T, strict=True)])
        of_quanta = np.array(sectors.parities.of_quanta or [0] * len(functionals))
        flips = np.bitwise_xor.reduce(np.where(is_odd, of_quanta[:, None], 0), axis=0)
        odd_fermions = is_odd & np.array([own.is_fermionic for own in functionals])[:, None]
        order = np.lexsort((depth, odd_fermions.sum(axis=0) % 2, flips))
        order = order[np.isin(flips[order], sectors.flips)]
        self.size, self._place = len(order), np.full(len(depth), -1)
        self._place[order] = np.arange(self.size)
        self.parts, self.depth = self._every[order], depth[order]  # parts[joint state, reservoir]
        self.sector = np.searchsorted(sectors.flips, flips[order])
        self.sector_of_a_quantum = np.searchsorted(sectors.flips, of_quanta)
        self._is_odd_up_to = np.logical_xor.accumulate(odd_fermions[:, order], axis=0)  # (reservoir, joint state)
        self.is_odd = self._is_odd_up_to[-1]  # whether all leads together hold an odd number of quanta
        self._is_alone = len(functionals) == 1 and len(depth) == functionals[0].size
        each = list(zip(functionals, self.parts.T, strict=True))
        self.start = np.prod([functional.start[own] for functional, own in each], axis=0)
        self.end = np.prod([functional.end[own] for functional, own in each], axis=0)
        self._lifted, self._modes = WeakKeyDictionary[LegMatrix, Triples](), list[Modes]()
        self._runs, self._drifts = dict[int, tuple[Array, Array]](), dict[int, Triples]()

    def entries(self, on_leg: LegMatrix, is_conjugate: bool = False, is_transposed: bool = False) -> Triples:
        """Return a matrix of one reservoir as it acts on the joint states."""
        if on_leg not in self._lifted:
            self._lifted[on_leg] = self._lift(on_leg)
        row, column, value = self._lifted[on_leg]
        value = value.conj() if is_conjugate else value
        return Triples(column, row, value) if is_transposed else Triples(row, column, value)

    def rises(self, entries: Triples, leg: int) -> Array:
        """Mark the entries of a link that add a quantum. A sampled functional has no quanta."""
        if self.functionals[leg].is_sampled:
            return np.zeros(len(entries.row), bool)
        return self.parts[entries.row, leg] > self.parts[entries.column, leg]

    def modes(self, tick: Tick) -> Modes:
        """Find the eigenvectors of the drift, which are the reservoirs' states while they are not coupled."""
        if not self._modes:
            drift = Triples.joined(*map(self._drift, range(len(self.functionals)))).matrix(self.size, self.size)
            each = zip(self.functionals, self.parts.T, strict=True)
            quanta = sum(parts if own.quanta is None else own.quanta[parts] for own, parts in each)
            is_exact = np.asarray(quanta) <= EXACT_QUANTA
            self._modes.append(Modes(Triples.of(drift), self.sector, is_exact, self.sectors.width, tick))
        return self._modes[0]

    def rotation(self, vectors: Array) -> Action:
        """Return X → V X V† on a whole state, for a V that flips no parity."""
        used, starts = np.unique(self.sector, return_index=True)
        rotations = [self.sectors.rotation(vectors, sector) for sector in used.tolist()]
        if len(rotations) == 1:
            return rotations[0]
        rows = [slice(*ends) for ends in pairwise([*starts.tolist(), self.size])]
        return lambda x: np.concatenate([rotated(x[own]) for rotated, own in zip(rotations, rows, strict=True)])

    def _lift(self, on_leg: LegMatrix) -> Triples:
        if on_leg.part is Part.PARITY:
            return Triples(np.arange(self.size), np.arange(self.size), np.where(self.is_odd, -1.0, 1.0))
        if on_leg.part is Part.THERMAL:
            return Triples.of(sparse.csr_matrix(self.start).T @ sparse.csr_matrix(self.end))
        if on_leg.part is Part.DRIFT:
            return self._drift(on_leg.leg)
        entries = self._beside_the_others(on_leg.matrix, on_leg.leg)
        if on_leg.part is Part.LINK and self.functionals[on_leg.leg].is_fermionic:
            return self._anticommuting(entries, on_leg.leg)
        return entries

    def _drift(self, leg: int) -> Triples:
        if leg not in self._drifts:
            functional = self.functionals[leg]
            self._drifts[leg] = self._beside_the_others(functional.drift, leg)
            if functional.absorption and not self._is_alone:
                share = functional.absorption / sum(bool(other.absorption) for other in self.functionals)
                last = np.flatnonzero(self.depth + functional.depth[1] > self.cut.deepest)
                self._drifts[leg] = Triples.joined(self._drifts[leg], Triples(last, last, np.full(len(last), -share)))
        return self._drifts[leg]

    def _beside_the_others(self, matrix: Matrix, leg: int) -> Triples:
        """Beside each state of the other reservoirs, this one keeps its first few states."""
        if leg not in self._runs:  # in which only this reservoir changes, each with its start
            order = np.lexsort((self._every[:, leg], *np.delete(self._every, leg, axis=1).T))
            self._runs[leg] = self._place[order], np.flatnonzero(self._every[order, leg] == 0)
        (places, firsts), entries = self._runs[leg], Triples.of(matrix)
        reach = np.maximum(entries.row, entries.column)
        by_reach = np.argsort(reach, kind="stable")
        kept = np.searchsorted(reach[by_reach], np.diff(firsts, append=len(places)))
        (row, column, value), offset = entries.where(by_reach[counting_up(kept)]), np.repeat(firsts, kept)
        lifted = Triples(places[offset + row], places[offset + column], value)
        return lifted if len(places) == self.size else lifted.where((lifted.row >= 0) & (lifted.column >= 0))

    def _anticommuting(self, entries: Triples, leg: int) -> Triples:
        """Give a lead's link the signs that it has among other fermions.

        Its quanta pass those of the leads before it. On the bra, L also passes the system's matrix, which is odd where
        the joint state is. Half of that sign goes to each branch, as ±i, so that X stays Hermitian.
        """
        rises = self.rises(entries, leg)
        phases = np.where(self.is_odd[np.where(rises, entries.column, entries.row)], np.where(rises, 1j, -1j), 1)
        phases = np.where(self._is_odd_up_to[leg - 1, entries.row], -phases, phases) if leg else phases
        return entries._replace(value=entries.value * phases)


def _joint_states(functionals: list[Functional], cut: Cut) -> tuple[Array, Array]:
    """Return the state of each reservoir in each joint state that the cut keeps, and the depth of that."""
    parts, depth = np.zeros((1, 0), int), np.zeros(1)
    for functional in functionals:
        surcharge = cut.surcharge(np.count_nonzero(parts, axis=1))
        is_whole = len(functionals) == 1 and cut.deepest == FULL_DEPTH
        room = np.full(1, math.inf) if is_whole else cut.deepest - depth - surcharge
        kept = np.maximum(1, np.searchsorted(functional.depth, room, side="right"))
        own = counting_up(kept)
        parts = np.column_stack([np.repeat(parts, kept, axis=0), own])
        depth = np.repeat(depth, kept) + functional.depth[own] + np.where(own > 0, np.repeat(surcharge, kept), 0)
    return parts, depth
