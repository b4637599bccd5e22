"""The states of all baths together, without the product of their sizes.

A joint state weighs the product of its parts' weights, so nearly all of them are negligible. Its depth, the logarithm
of that weight in units of the tolerance's, is the sum of theirs. The states up to a depth of 1 are kept, so this cut is
refined together with each bath's own.

A system cannot always drive all its baths at once. An exciton is on two sites at most, one in the ket and one in the
bra, and the baths of a cycle take turns. A state in which more baths than that are excited is lighter still.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.uniform.bath.functional import Exchange, Functional, Matrix, Readings

FULL_DEPTH = 1 + 1e-9  # with room for rounding


@dataclass(frozen=True, eq=False)
class JointBath:
    """One bath's matrices on the joint states, each (new state, old state)."""

    drift: Matrix
    ket: Matrix
    bra: Matrix
    is_hermitian: bool  # as in `Functional`
    exchange: Exchange | None = None
    readings: Readings = field(default_factory=dict)
    quantum: float = 1.0

    @classmethod
    def of(cls, own: Functional) -> JointBath:
        """A bath on its own states."""
        return cls(own.drift, own.ket, own.bra, own.is_hermitian, own.exchange, own.readings, own.quantum)

    @property
    def links(self) -> list[tuple[Matrix, Matrix]]:
        """The ket's and the bra's matrix, for each Hermitian operator through which it acts."""
        return [(self.ket, self.bra), *([(self.exchange.ket, self.exchange.bra)] if self.exchange else [])]

    def changed(self, change: Callable[[Matrix], Matrix]) -> JointBath:
        exchange = self.exchange and replace(
            self.exchange.changed(change, change), turning=change(self.exchange.turning)
        )
        drift, ket, bra = map(change, (self.drift, self.ket, self.bra))
        return JointBath(drift, ket, bra, self.is_hermitian, exchange, self.changed_readings(change), self.quantum)

    def changed_readings(self, change: Callable[[Matrix], Matrix]) -> Readings:
        return {reading: tuple(map(change, kets)) for reading, kets in self.readings.items()}


@dataclass(frozen=True, eq=False)
class Space:
    """The joint states are ordered by their weight, and the first is that of thermal baths."""

    baths: list[JointBath]
    start: Array  # (state,): the thermal baths
    end: Array  # (state,): the trace over them
    depth: Array  # (state,)
    is_sampled: bool  # whether any of the baths is a sampled functional
    is_odd: Array  # (state,): whether it has an odd number of fermions

    @property
    def links(self) -> list[tuple[Matrix, Matrix]]:
        return [link for bath in self.baths for link in bath.links]

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def is_hermitian(self) -> bool:
        """Whether a Hermitian joint state stays so, as it does unless a counting field is built into a bath."""
        return all(bath.is_hermitian for bath in self.baths)

    @property
    def drift(self) -> Matrix:
        """The generator of all the baths while they are not coupled."""
        first, *others = (bath.drift for bath in self.baths)
        return sum(others, first)

    def within_reach(self, through: list[JointBath], steps: int) -> tuple[Array, Space]:
        """The states from which so many products with these baths' matrices, and then one with any, reach the trace.

        With them comes the space of those states alone.
        """
        is_near = self.end != 0
        for baths in [self.baths, *[through] * steps]:
            matrices = [matrix for bath in baths for link in bath.links for matrix in (bath.drift, *link)]
            matrices += [ket for bath in baths for kets in bath.readings.values() for ket in kets]
            is_near = np.any([is_near, *(abs(matrix).T @ (1.0 * is_near) > 0 for matrix in matrices)], axis=0)
        near = np.flatnonzero(is_near)
        cut = [bath.changed(lambda matrix: matrix[near][:, near]) for bath in self.baths]
        return near, Space(cut, self.start[near], self.end[near], self.depth[near], self.is_sampled, self.is_odd[near])

    def transposed(self) -> Space:
        baths = [bath.changed(lambda matrix: matrix.T) for bath in self.baths]
        return replace(self, baths=baths, start=self.end, end=self.start)


@dataclass(frozen=True)
class Cut:
    """Which joint states are kept."""

    deepest: float = FULL_DEPTH
    at_once: int = 0  # the number of baths that the system can drive at the same time
    further: float = 0.0  # the depth that each excited bath beyond those adds

    def surcharge(self, excited: Array | int) -> Array:
        """For exciting one more bath beside so many."""
        return self.further * (np.asarray(excited) >= self.at_once)

    def within(self, functionals: list[Functional], most: int) -> Cut:
        """The same cut, made shallower if it has more than so many joint states."""
        totals = [np.zeros(1)]  # the depths, rising, of the states with no excited bath, with one, …
        for functional in functionals:
            grown = [np.empty(0)]
            for excited, some in enumerate(totals):
                own = functional.depth[1:] + self.surcharge(excited)
                kept = np.searchsorted(own, self.deepest - some, side="right")
                kept = np.minimum(kept, 1 + most // np.arange(1, len(some) + 1))  # the rest is beyond the first `most`
                grown.append(np.repeat(some, kept) + own[_counting_up(kept)])
            totals = [np.sort(np.r_[old, new])[: most + 1] for old, new in zip([*totals, []], grown, strict=True)]
        depths = np.sort(np.concatenate(totals))
        return self if len(depths) <= most else replace(self, deepest=float(depths[most]) * (1 - 1e-9))


def _counting_up(counts: Array) -> Array:
    """The numbers 0 … count − 1 for each count, in one row."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def join(functionals: list[Functional], cut: Cut) -> Space:
    if len(functionals) == 1 and cut.deepest == FULL_DEPTH and functionals[0].is_odd is None:
        (f,) = functionals
        return Space([JointBath.of(f)], f.start, f.end, f.depth, f.is_sampled, np.zeros(f.size, bool))
    parts, depth = np.zeros((1, 0), int), np.zeros(1)  # (joint state, bath): the state of that bath in it
    for functional in functionals:
        surcharge = cut.surcharge(np.count_nonzero(parts, axis=1))
        kept = np.maximum(1, np.searchsorted(functional.depth, cut.deepest - depth - surcharge, side="right"))
        own = _counting_up(kept)
        parts = np.c_[np.repeat(parts, kept, axis=0), own]
        depth = np.repeat(depth, kept) + functional.depth[own] + np.repeat(surcharge, kept) * (own > 0)
    order = np.argsort(depth, kind="stable")
    parts, depth = parts[order], depth[order]
    baths = [_lifted(functional, parts, k) for k, functional in enumerate(functionals)]
    odd = np.array(
        [0 * own if f.is_odd is None else f.is_odd[own] for f, own in zip(functionals, parts.T, strict=True)]
    )
    is_odd = odd.sum(axis=0) % 2 == 1
    for k, functional in enumerate(functionals):
        if functional.is_odd is not None:
            baths[k] = _anticommuting(baths[k], parts[:, k], (-1.0) ** odd[:k].sum(axis=0), is_odd)
        if functional.absorption:
            share = functional.absorption / sum(bool(f.absorption) for f in functionals)
            is_last = depth + functional.depth[1] > cut.deepest
            baths[k] = replace(baths[k], drift=(baths[k].drift - sparse.diags(share * is_last)).tocsr())
    start = np.prod([f.start[parts[:, k]] for k, f in enumerate(functionals)], axis=0)
    end = np.prod([f.end[parts[:, k]] for k, f in enumerate(functionals)], axis=0)
    return Space(baths, start, end, depth, any(f.is_sampled for f in functionals), is_odd)


def _anticommuting(bath: JointBath, own: Array, signs: Array, is_odd: Array) -> JointBath:
    """A lead's matrices among other fermions. `own` is its state in each joint state.

    Its quanta pass those of the leads before it, which gives the `signs`. On the bra, L also passes the system's
    matrix, which is odd where the joint state is. Half of that sign goes to each branch, as ±i, so that X stays
    Hermitian.
    """

    def signed(matrix: Matrix, turn: complex) -> Matrix:
        entries = matrix.tocoo()
        rises = own[entries.row] > own[entries.col]
        phases = np.where(is_odd[np.where(rises, entries.col, entries.row)], np.where(rises, turn, -turn), 1)
        return sparse.csr_matrix((entries.data * signs[entries.row] * phases, (entries.row, entries.col)), matrix.shape)

    assert bath.exchange
    exchange = bath.exchange.changed(lambda ket: signed(ket, 1j), lambda bra: signed(bra, -1j))
    readings = bath.changed_readings(lambda ket: signed(ket, 1j))
    return replace(bath, ket=signed(bath.ket, 1j), bra=signed(bath.bra, -1j), exchange=exchange, readings=readings)


def _lifted(functional: Functional, parts: Array, bath: int) -> JointBath:
    """One bath's matrices on the joint states. Beside each state of the other baths, it keeps its first few states."""
    others = np.delete(parts, bath, axis=1)
    order = np.lexsort((parts[:, bath], *others.T))
    firsts = np.flatnonzero(parts[order, bath] == 0)
    counts = np.diff(firsts, append=len(order))

    def lifted(matrix: Matrix) -> Matrix:
        entries = sparse.coo_matrix(matrix)
        reach = np.maximum(entries.row, entries.col)
        by_reach = np.argsort(reach, kind="stable")
        kept = np.searchsorted(reach[by_reach], counts)
        chosen, offset = by_reach[_counting_up(kept)], np.repeat(firsts, kept)
        rows, columns = order[offset + entries.row[chosen]], order[offset + entries.col[chosen]]
        return sparse.csr_matrix((entries.data[chosen], (rows, columns)), (len(order), len(order)))

    return JointBath.of(functional).changed(lifted)
