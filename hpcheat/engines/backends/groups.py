"""A sum of terms made ready for the pruned space. The terms that share a matrix on the reservoirs form a group.

Where the system's operators are sparse or small, `sparse_product` applies the groups, and otherwise `dense_product`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.algebra.operators import Action, Sum, linear_over_the_reals
from hpcheat.engines.algebra.terms import CLOCK, PARITY, LegMatrix, Part, Term
from hpcheat.engines.backends import dense_product
from hpcheat.engines.backends.dense_product import DenseProduct
from hpcheat.engines.backends.passes import NO_ENTRIES, Entries, Sandwich
from hpcheat.engines.backends.space import Space
from hpcheat.engines.backends.sparse_product import SparseProduct
from hpcheat.engines.linalg import Triples, significant_part
from hpcheat.engines.memory import Memory

# The system's superoperators are written out as sparse matrices if a group has no more than the first number of entries
# for each element of the system's matrix, and all together no more than the second. Otherwise BLAS is the faster.
MOST_ENTRIES_EACH, MOST_ENTRIES = 30, 3e6
SUMS = 8  # that a counted generator has as a rule, and that share the memory
COPIES = 5  # of each such entry: in the few sums that a run holds, and while one of them is made
# An entry that would leave its sector is rounding, unless it has this share of the largest.
OUTSIDE_THE_SECTOR = 1e-3
EVEN, ODD, FIRST_LINK = 0, 1, 2  # the superoperators beside an even and an odd number of fermions, and those of links


@dataclass(eq=False)
class Group:
    """It maps X to matrix × Σ variable × (left X + X right + Σ first X second), with the operators in the frame.

    Each operator is kept under the place of its variable in `Instant.table`.
    """

    left: dict[int, Array] = field(default_factory=dict)
    right: dict[int, Array] = field(default_factory=dict)
    both: list[tuple[int, Array, Array]] = field(default_factory=list)

    def sandwiches(self, kind: int, factor: complex, one: Array) -> Iterator[Sandwich]:
        yield from (Sandwich(kind, column, factor, left, one) for column, left in self.left.items())
        yield from (Sandwich(kind, column, factor, one, right) for column, right in self.right.items())
        yield from (Sandwich(kind, column, factor, left, right) for column, left, right in self.both)

    def entry_count(self, levels: int) -> int:
        one_sided = levels * sum(map(np.count_nonzero, (*self.left.values(), *self.right.values())))
        return int(one_sided + sum(np.count_nonzero(a) * np.count_nonzero(b) for _, a, b in self.both))


class Groups:
    """Each group is kept under its matrix on the reservoirs, and whether that is conjugated and transposed."""

    def __init__(self, leaf: Sum, space: Space, rotated: Callable[[Array], Array], memory: Memory):
        self.is_real, self.space, self.levels = leaf.is_real, space, space.sectors.levels
        self.groups, self._drifts = dict[tuple[LegMatrix | None, bool, bool], Group](), list[Triples]()
        for term in leaf.terms:
            # A term and its conjugate have the same real part, so a real sum needs only the ket's operators.
            is_on_the_bra = term.left is None and term.right is not None
            self._add(term.conjugate() if leaf.is_real and is_on_the_bra else term, rotated)
        self.drift = Triples.joined(*self._drifts)  # the sum of the terms that leave the system alone
        entries = sum(group.entry_count(self.levels) for group in self.groups.values())
        usual = MOST_ENTRIES_EACH * (1 + len(self.groups)) * self.levels**2 / (2 if leaf.is_real else 1)
        self.is_sparse = entries <= min(usual, MOST_ENTRIES) and memory.share(SUMS).holds_entries(COPIES * entries)
        self._last = dict[bytes, Action]()

    def _add(self, term: Term, rotated: Callable[[Array], Array]) -> None:
        on_leg = term.on_leg
        if term.left is None and term.right is None:
            assert on_leg and term.variable is None
            entries = self.space.entries(on_leg, term.is_conjugate, term.is_transposed)
            self._drifts.append(entries._replace(value=term.factor * entries.value))
            return
        is_link = bool(on_leg and on_leg.part is Part.LINK)  # any other matrix beside an operator is the parity
        group = self.groups.setdefault((on_leg, is_link and term.is_conjugate, is_link and term.is_transposed), Group())
        left, right = (None if side is None else significant_part(rotated(side)) for side in (term.left, term.right))
        if left is not None and right is not None:
            group.both.append((term.column, term.factor * left, right))
            return
        for side, operator in ((group.left, left), (group.right, right)):
            if operator is not None:
                side[term.column] = term.factor * operator + side.get(term.column, 0)

    @property
    def bath_entries(self) -> int:
        return len(self.drift.row) + sum(len(self.space.entries(on_leg).row) for on_leg, _, _ in self.groups if on_leg)

    def at(self, table: Array) -> Action:
        if self.is_sparse:
            return partial(self._apply_sparsely, np.ascontiguousarray(table))
        if (key := table.tobytes() + bytes(table.ndim)) not in self._last:
            sides = [dense_product.side(table, own.left, own.right, own.both) for own in self.groups.values()]
            action = partial(self._apply_densely, sides, table[..., CLOCK, None])
            self._last = {key: linear_over_the_reals(action) if self.is_real else action}
        return self._last[key]

    # By sparse superoperators

    def _apply_sparsely(self, table: Array, x: Array) -> Array:
        return self.sparse_product.apply(table, x)

    def matrix(self, table: Array) -> sparse.csr_matrix:
        return self.sparse_product.matrix(table)

    def _real_factors(self) -> tuple[list[tuple[Triples, Array]], list[Sandwich]]:
        """Write the sum as Σ (a real matrix on the reservoirs) ⊗ (a superoperator). Conjugate matrices share theirs.

        With each matrix comes which of its entries add a quantum.
        """
        one, sandwiches, matrices = np.eye(self.levels), list[Sandwich](), dict[object, tuple[int, Triples, Array]]()
        for (on_leg, is_conjugate, is_transposed), group in self.groups.items():
            if on_leg is None or on_leg is PARITY:
                sandwiches += group.sandwiches(EVEN, 1, one)
                sandwiches += group.sandwiches(ODD, -1 if on_leg else 1, one) if self.space.is_odd.any() else ()
                continue
            entries = self.space.entries(on_leg, is_transposed=is_transposed)
            for phase, values in ((1, entries.value.real), (1j, entries.value.imag)):
                if (key := (on_leg, is_transposed, phase)) not in matrices:
                    part = entries._replace(value=values).where(values != 0)
                    matrices[key] = FIRST_LINK + len(matrices), part, self.space.rises(part, on_leg.leg)
                sandwiches += group.sandwiches(matrices[key][0], phase.conjugate() if is_conjugate else phase, one)
        if not self.is_real and (values := self.drift.value.imag).any():
            part = self.drift._replace(value=values).where(values != 0)
            sandwiches.append(Sandwich(FIRST_LINK + len(matrices), CLOCK, 1j, one, one))
            matrices["drift"] = FIRST_LINK + len(matrices), part, np.zeros(len(part.row), bool)
        return [(part, rises) for _, part, rises in matrices.values()], sandwiches

    @cached_property
    def sparse_product(self) -> SparseProduct:
        """Each superoperator falls into one kind for each sector on which it acts."""
        (matrices, sandwiches), space, sectors = self._real_factors(), self.space, self.space.sectors
        entries, count = (
            Entries.of_sandwiches(sandwiches, self.levels) if sandwiches else NO_ENTRIES,
            len(sectors.flips),
        )
        links = Triples.joined(*(part for part, _ in matrices))
        owners = np.repeat(FIRST_LINK + np.arange(len(matrices)), [len(part.row) for part, _ in matrices])
        link_kinds, row_kinds = owners * count + space.sector[links.column], space.is_odd * count + space.sector
        leads_to = np.full((FIRST_LINK + len(matrices)) * count, -1)  # the sector of each kind's result, if it is used
        leads_to[link_kinds], leads_to[row_kinds] = space.sector[links.row], space.sector
        kinds = entries.kind * count + sectors.sector[entries.old]
        is_inside, sizes = sectors.sector[entries.new] == leads_to[kinds], abs(entries.value)
        if sizes[~is_inside & (leads_to[kinds] >= 0)].max(initial=0) > OUTSIDE_THE_SECTOR * sizes.max(initial=0):
            raise RuntimeError("a term does not conserve the parities by which the state is held")
        values = entries.value.real if self.is_real else entries.value
        entries = Entries(kinds, entries.column, sectors.place[entries.new], sectors.place[entries.old], values)
        drift = self.drift._replace(value=self.drift.value.real).where(self.drift.value.real != 0)
        rises = np.concatenate([np.zeros(0, bool), *(rises for _, rises in matrices)])
        merged = entries.where(is_inside).merged(sectors.width)
        return SparseProduct(drift, links, link_kinds, rises, row_kinds, merged, sectors.width)

    # By BLAS

    @cached_property
    def _dense_product(self) -> tuple[DenseProduct | None, cores.Shared | None]:
        size = self.space.size
        matrices = [self.space.entries(key[0], *key[1:]) if key[0] else None for key in self.groups]
        product = DenseProduct(matrices, self.space.depth) if self.groups else None
        if not self._drifts:
            return product, None
        drift = self.drift.matrix(size, size)
        return product, dense_product.fastest_form([drift.real if self.is_real else drift], 0)

    def _apply_densely(self, sides: list[dense_product.Side], clock: Array, x: Array) -> Array:
        (product, drift), sectors = self._dense_product, self.space.sectors
        total = 0 * x if drift is None else clock * dense_product.along_first_axis(drift, x)
        if product:
            matrices = product.apply(sides, sectors.matrices(x, self.space.sector))
            total = total + sectors.coordinates(matrices, self.space.sector, self.is_real)
        return total
