"""A sum of terms made ready for the pruned space. The terms that share a matrix on the reservoirs form a group.

Where the system's operators are sparse or small, `sparse_product` applies the groups, and otherwise `dense_product`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.algebra.functional import Matrix
from hpcheat.engines.algebra.hermitian import as_coordinates, as_matrices, real_coordinates
from hpcheat.engines.algebra.operators import Action, Sum, linear_over_the_reals
from hpcheat.engines.algebra.terms import CLOCK, LegMatrix, Part, Term
from hpcheat.engines.backends import dense_product
from hpcheat.engines.backends.dense_product import DenseProduct
from hpcheat.engines.backends.space import Space
from hpcheat.engines.backends.sparse_product import Entries, SparseProduct
from hpcheat.engines.linalg import significant_part
from hpcheat.engines.memory import Memory

# The system's superoperators are written out as sparse matrices if a group has no more than the first number of entries
# for each element of the system's matrix, and all together no more than the second. Otherwise BLAS is the faster.
MOST_ENTRIES_EACH, MOST_ENTRIES = 30, 3e6
SUMS = 8  # that a counted generator has as a rule, and that share the memory
COPIES = 5  # of each such entry: in the few sums that a run holds, and while one of them is made


@dataclass(eq=False)
class Group:
    """It maps X to matrix × Σ variable × (left X + X right + Σ first X second), with the operators in the frame.

    Each operator is kept under the place of its variable in `Instant.table`.
    """

    matrix: Matrix | None  # on the joint states of the reservoirs; None for the identity
    left: dict[int, Array] = field(default_factory=dict)
    right: dict[int, Array] = field(default_factory=dict)
    both: list[tuple[int, Array, Array]] = field(default_factory=list)

    def entries(self, levels: int) -> Entries:
        one = np.eye(levels)
        pairs = [
            *((k, m, one) for k, m in self.left.items()),
            *((k, one, m) for k, m in self.right.items()),
            *self.both,
        ]
        return Entries.joined(*(Entries.of_sandwich(*pair) for pair in pairs)).in_coordinates(levels)

    def entry_count(self, levels: int) -> int:
        one_sided = levels * sum(map(np.count_nonzero, (*self.left.values(), *self.right.values())))
        return int(one_sided + sum(np.count_nonzero(a) * np.count_nonzero(b) for _, a, b in self.both))


class Groups:
    def __init__(self, leaf: Sum, space: Space, rotated: Callable[[Array], Array], levels: int, memory: Memory):
        self.is_real, self.space, self.levels = leaf.is_real, space, levels
        self.drift: Matrix | None = None  # the sum of the terms that leave the system alone
        self._by_matrix: dict[tuple[LegMatrix | None, bool, bool], Group] = {}
        for term in leaf.terms:
            # A term and its conjugate have the same real part, so a real sum needs only the ket's operators.
            is_on_the_bra = term.left is None and term.right is not None
            self._add(term.conjugate() if leaf.is_real and is_on_the_bra else term, rotated)
        self.groups = list(self._by_matrix.values())
        entries = sum(group.entry_count(levels) for group in self.groups)
        usual = MOST_ENTRIES_EACH * (1 + len(self.groups)) * levels**2 / (2 if leaf.is_real else 1)
        self.is_sparse = entries <= min(usual, MOST_ENTRIES) and memory.share(SUMS).holds_entries(COPIES * entries)
        self._products, self._last = dict[bool, SparseProduct](), dict[bytes, Action]()

    def _add(self, term: Term, rotated: Callable[[Array], Array]) -> None:
        on_leg = term.on_leg
        if term.left is None and term.right is None:
            assert on_leg and term.variable is None
            matrix = term.factor * self.space.lifted(on_leg, term.is_conjugate, term.is_transposed)
            self.drift = matrix if self.drift is None else self.drift + matrix
            return
        is_link = bool(on_leg and on_leg.part is Part.LINK)  # any other matrix beside an operator is real and diagonal
        key = on_leg, is_link and term.is_conjugate, is_link and term.is_transposed
        if key not in self._by_matrix:
            self._by_matrix[key] = Group(on_leg and self.space.lifted(on_leg, *key[1:]))
        group = self._by_matrix[key]
        left, right = (None if side is None else significant_part(rotated(side)) for side in (term.left, term.right))
        if left is not None and right is not None:
            group.both.append((term.column, term.factor * left, right))
            return
        for side, operator in ((group.left, left), (group.right, right)):
            if operator is not None:
                side[term.column] = term.factor * operator + side.get(term.column, 0)

    @property
    def bath_entries(self) -> int:
        return sum(
            matrix.size for matrix in (self.drift, *(group.matrix for group in self.groups)) if matrix is not None
        )

    def at(self, table: Array) -> Action:
        if self.is_sparse:
            return partial(self._apply_sparsely, np.ascontiguousarray(table))
        if (key := table.tobytes() + bytes(table.ndim)) not in self._last:
            sides = [dense_product.side(table, own.left, own.right, own.both) for own in self.groups]
            action = partial(self._apply_densely, sides, table[..., CLOCK, None])
            self._last = {key: linear_over_the_reals(action) if self.is_real else action}
        return self._last[key]

    # By sparse superoperators

    @cached_property
    def _real_factors(self) -> list[tuple[sparse.csr_matrix, Entries]]:
        """The sum as Σ (a real matrix on the reservoirs) ⊗ (a superoperator). Conjugate matrices share theirs."""
        matrices, entries = dict[object, sparse.csr_matrix](), defaultdict[object, list[Entries]](list)

        def add(key: object, matrix: Matrix, own: Entries, is_conjugate: bool) -> None:
            for name, part, phase in (("real", matrix.real, 1), ("imaginary", matrix.imag, 1j)):
                sign = -1 if is_conjugate and name == "imaginary" else 1
                if (key, name) not in matrices:
                    matrices[key, name] = sign * sparse.csr_matrix(part)
                    matrices[key, name].eliminate_zeros()
                if matrices[key, name].nnz:
                    values = sign * phase * own.value
                    entries[key, name].append(own._replace(value=values.real if self.is_real else values))

        if self.drift is not None:
            add("drift", self.drift, Entries.identity(self.levels**2), is_conjugate=False)
        for (on_leg, is_conjugate, is_transposed), group in self._by_matrix.items():
            matrix = sparse.identity(self.space.size, format="csr") if group.matrix is None else group.matrix
            add((on_leg, is_transposed), matrix, group.entries(self.levels), is_conjugate)
        return [(matrices[key], Entries.joined(*some)) for key, some in entries.items()]

    def sparse_product(self, is_real: bool) -> SparseProduct:
        """Return the product with real states, or that with complex ones."""
        if is_real not in self._products:
            self._products[is_real] = SparseProduct(self._real_factors, self.space.size, self.levels, is_real)
        return self._products[is_real]

    def _apply_sparsely(self, table: Array, x: Array) -> Array:
        return self.sparse_product(self.is_real and x.dtype.kind == "f").apply(table, x)

    def matrix(self, table: Array) -> sparse.csr_matrix:
        size = self.space.size * self.levels**2
        parts = (sparse.kron(bath, own.matrix(table, self.levels**2), "csr") for bath, own in self._real_factors)
        return sum(parts, sparse.csr_matrix((size, size)))

    # By BLAS

    @cached_property
    def _dense_product(self) -> tuple[DenseProduct | None, cores.Shared | None]:
        product = DenseProduct([group.matrix for group in self.groups], self.space.size) if self.groups else None
        if self.drift is None:
            return product, None
        return product, dense_product.fastest_form([self.drift.real if self.is_real else self.drift], 0)

    def _apply_densely(self, sides: list[dense_product.Side], clock: Array, x: Array) -> Array:
        product, drift = self._dense_product
        total = 0 * x if drift is None else clock * dense_product.along_first_axis(drift, x)
        if product:
            matrices = product.apply(sides, as_matrices(x.reshape(*x.shape[:2], self.levels, self.levels)))
            total = total + (real_coordinates if self.is_real else as_coordinates)(matrices).reshape(x.shape)
        return total
