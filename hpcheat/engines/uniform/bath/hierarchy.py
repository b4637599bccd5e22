"""The states of a hierarchy, which are the occupations of a few damped modes, and the ladder operators between them.

The hierarchy keeps the occupations whose weight, the product of their quanta's, is above a tolerance.
It conserves the trace exactly, and its size does not depend on the number of the coupling's eigenvalues.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array, counting_up
from hpcheat.engines.linalg import Triples

Occupation = tuple[int, ...]  # the mode of each quantum, rising


def occupations(costs: Array, most: int, is_fermionic: bool = False) -> tuple[list[Occupation], Array, float]:
    """List the occupations whose quanta's costs add up to at most 1, the cheapest first, but no more than `most`.

    With them come their total costs, and the least total that was left out.
    """
    cost, totals = costs.tolist(), [0.0]
    found: list[Occupation] = [()]
    waiting: list[tuple[float, Occupation]] = [(cost[0], (0,))] if cost else []
    while waiting and waiting[0][0] <= 1 + 1e-9 and len(found) < most:
        total, state = heapq.heappop(waiting)
        found.append(state)
        totals.append(total)
        last = state[-1]
        if (added := last + 1 if is_fermionic else last) < len(cost):
            heapq.heappush(waiting, (total + cost[added], (*state, added)))
        if last + 1 < len(cost):
            heapq.heappush(waiting, (total + cost[last + 1] - cost[last], (*state[:-1], last + 1)))
    return found, np.array(totals), waiting[0][0] if waiting else math.inf


class Ladders:
    """The modes' lowering operators a on some occupations. Those of fermions anticommute."""

    def __init__(self, states: list[Occupation], is_fermionic: bool = False):
        self.size, place = len(states), {state: k for k, state in enumerate(states)}
        self.quanta = np.array(list(map(len, states)))
        children: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        for child, state in enumerate(states):
            for mode in set(state):
                first = state.index(mode)
                parent = place[state[:first] + state[first + 1 :]]
                children[parent].append((mode, child, (-1) ** first if is_fermionic else math.sqrt(state.count(mode))))
        links = np.array([(parent, *link) for parent, links in sorted(children.items()) for link in links]).reshape(
            -1, 4
        )
        (self.parent, self.mode, self.child), self.factor = links[:, :3].T.astype(int), links[:, 3]
        rows, columns = np.r_[self.parent, self.child], np.r_[self.child, self.parent]
        self._order = np.lexsort((columns, rows))
        starts = np.searchsorted(rows[self._order], np.arange(self.size + 1))
        self._pattern = columns[self._order].astype(np.intc), starts.astype(np.intc)

    def link(self, lowering: Array, raising: Array) -> sparse.csr_matrix:
        """Return Σ (lowering × a + raising × a†), with those amplitudes for each mode."""
        values = np.concatenate([lowering[self.mode] * self.factor, raising[self.mode] * self.factor])
        return sparse.csr_matrix((values[self._order], *self._pattern), (self.size,) * 2)

    def moving(self, drift: Array) -> sparse.csr_matrix:
        """Return a† drift a. It moves one quantum, so it joins each pair of children of one parent."""
        siblings = np.bincount(self.parent)[self.parent]
        new = np.repeat(np.arange(len(self.parent)), siblings)
        old = np.searchsorted(self.parent, self.parent)[new] + counting_up(siblings)
        moved = drift[self.mode[new], self.mode[old]] * self.factor[new] * self.factor[old]
        return Triples(self.child[new], self.child[old], moved).where(moved != 0).matrix(self.size, self.size)
