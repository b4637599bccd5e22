"""The product of a sum of terms with a joint state, where the system's superoperators are sparse or small.

The sum is written as real matrices on the reservoirs, each beside a superoperator. In a hierarchy, a link only joins a
state to one with a quantum more, and most states are too light to get another. So a first pass applies the links'
superoperators on the few that do, and a second one only adds rows up, and applies the system's own terms. A
superoperator with very few entries is applied link by link instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array, counting_up
from hpcheat.engines.algebra.terms import CLOCK
from hpcheat.engines.backends.passes import Entries, Links, Pass, Rows, Superoperators
from hpcheat.engines.linalg import Triples

# In the time that adding one element of a row takes: an entry that is applied on its own, and an element of a row
# between the passes.
ENTRY_COST, ROW_COST = 5, 8
NARROWEST = 32  # elements, with fewer of which that would not be worth a further pass


@dataclass(frozen=True, eq=False)
class SparseProduct:
    """Each entry of the links, and each row of the state, names its kind of superoperator."""

    drift: Triples
    links: Triples
    link_kinds: Array
    rises: Array  # for each link, whether its superoperator is to act on the old state, and not on the new one's sum
    row_kinds: Array
    entries: Entries  # which are merged
    width: int

    def apply(self, coefficients: Array, x: Array) -> Array:
        """`coefficients` is (column,), or (member, column) if they differ along the batch."""
        is_real = np.isrealobj(x) and np.isrealobj(self.entries.value)
        first, second, direct = self._real_passes if is_real else self._complex_passes
        x = np.ascontiguousarray(x, float if is_real else complex).view(float)
        y = second(coefficients, x, first(coefficients, x))
        direct.add(coefficients, x, y)
        return y if is_real else y.view(complex)

    @property
    def multiplications(self) -> int:
        """The number of those for one real state."""
        first, second, direct = self._real_passes
        return first.multiplications(self.width) + second.multiplications(self.width) + direct.multiplications

    @cached_property
    def _kind_count(self) -> int:
        return 1 + int(max(own.max(initial=0) for own in (self.link_kinds, self.row_kinds, self.entries.kind)))

    @cached_property
    def _real_passes(self) -> tuple[Pass, Pass, Links]:
        return self._passes(Superoperators(self.entries, self._kind_count, self.width))

    @cached_property
    def _complex_passes(self) -> tuple[Pass, Pass, Links]:
        return self._passes(Superoperators(self.entries.on_pairs(self.width), self._kind_count, 2 * self.width))

    def _passes(self, superoperators: Superoperators) -> tuple[Pass, Pass, Links]:
        size, rises = len(self.row_kinds), self.rises
        keys = (2 * self.link_kinds + rises) * size + np.where(rises, self.links.column, self.links.row)
        is_there = np.zeros((self._kind_count, 2 * size), bool)  # the rows between the passes that each kind needs
        is_there.ravel()[keys] = True
        links, entries = np.bincount(self.link_kinds, minlength=self._kind_count), superoperators.counts
        pays = ENTRY_COST * links * entries <= superoperators.width * (links + ROW_COST * is_there.sum(axis=1))
        pays &= self.width >= NARROWEST
        is_there[pays], is_direct = False, pays[self.link_kinds]
        kinds, gather, scatter = self._sums(is_there.ravel(), keys, ~is_direct)
        return (
            Pass(gather, None, superoperators, kinds, True),
            Pass(Rows.of(self.drift, size), scatter, superoperators, self.row_kinds),
            Links(self.links.where(is_direct), self.link_kinds[is_direct], superoperators, size),
        )

    def _sums(self, is_there: Array, keys: Array, is_summed: Array) -> tuple[Array, Rows, Rows]:
        """Return the kinds of the few rows between the passes, and the matrices that gather and scatter those."""
        (row, column, value), size, few = self.links, len(self.row_kinds), np.flatnonzero(is_there)
        rises, falls = is_summed & self.rises, is_summed & ~self.rises
        between, (kind, state) = np.cumsum(is_there, dtype=np.intc)[keys] - 1, np.divmod(few, size)
        copied, added = np.flatnonzero(kind % 2 == 1), np.flatnonzero(kind % 2 == 0)
        gather = Triples.joined(
            Triples(between[falls], column[falls], value[falls]), Triples(copied, state[copied], np.ones(len(copied)))
        )
        scatter = Triples.joined(
            Triples(row[rises], between[rises], value[rises]), Triples(state[added], added, np.ones(len(added)))
        )
        return kind // 2, Rows.of(gather, len(few)), Rows.of(scatter, size)

    def matrix(self, coefficients: Array) -> sparse.csr_matrix:
        """Write the whole product out. A row of the state and an element make one index."""
        size, width, each = len(self.row_kinds), self.width, np.arange(self.width)
        values = self.entries.value * coefficients[self.entries.column]
        one = Entries(np.full(width, self._kind_count), each, each, each, np.full(width, coefficients[CLOCK]))
        entries = Entries.joined(self.entries._replace(value=values), one)
        entries = entries.where(entries.value != 0)
        bath = Triples.joined(Triples(np.arange(size), np.arange(size), np.ones(size)), self.links, self.drift)
        kinds = np.concatenate([self.row_kinds, self.link_kinds, np.full(len(self.drift.row), self._kind_count)])
        counts = np.bincount(entries.kind, minlength=self._kind_count + 1)
        link = np.repeat(np.arange(len(kinds)), counts[kinds])
        entry = (np.cumsum(counts) - counts)[kinds][link] + counting_up(counts[kinds])
        rows, columns = bath.row[link] * width + entries.new[entry], bath.column[link] * width + entries.old[entry]
        return Triples(rows, columns, bath.value[link] * entries.value[entry]).matrix(size * width, size * width)
