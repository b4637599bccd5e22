"""The product of a sum of terms with a joint state, for many levels: Σ bath[g] × (left[g] X + X right[g]).

The sum is over the groups g of terms, and BLAS multiplies the system's matrices. In a hierarchy, a coupling only joins
a state to one with a quantum more, and most states are too light to get another. So its bath matrix is scatter × gather
through the few states that do, and the system's matrices are multiplied only there.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.linalg import times_columns
from hpcheat.engines.uniform.bath.functional import Matrix

DENSE_SHARE = 0.07  # of the bath matrices' elements that are not zero, from which a dense product is the faster
SPARSE_CALL = 1500  # the time to start a sparse product, in elements; smaller matrices are faster as dense ones

# One group's action on the system: it takes some rows of a joint state, and writes their image into its second
# argument.
Side = Callable[[Array, Array], object]


def _stacked(blocks: list[Matrix], axis: int) -> cores.Shared:
    """The blocks joined along an axis, in the form whose products are the faster."""
    whole = (sparse.hstack if axis else sparse.vstack)([sparse.csr_matrix(block) for block in blocks], format="csr")
    whole.eliminate_zeros()
    is_dense = whole.nnz + SPARSE_CALL > DENSE_SHARE * np.prod(whole.shape, dtype=float)
    return cores.Shared(whole.toarray() if is_dense else whole)


@dataclass(frozen=True)
class _Piece:
    group: int
    gathered: slice | None  # its rows among those that are gathered; None if it takes the whole state
    scattered: slice


class DenseProduct:
    """The bath matrices of all groups. The first group has none, and acts on the system alone."""

    def __init__(self, baths: list[Matrix], states: int):
        one, self.pieces = sparse.identity(states, format="csr"), list[_Piece]()
        gathers, scatters = list[Matrix](), list[Matrix]()
        for group, bath in enumerate([one, *map(sparse.csr_matrix, baths)]):
            down, up = sparse.triu(bath, format="csr"), sparse.tril(bath, -1, format="csr")
            rows, columns = np.unique(down.nonzero()[0]), np.unique(up.nonzero()[1])
            taken, given = sum(m.shape[0] for m in gathers), sum(m.shape[1] for m in scatters)
            if (count := len(rows) + len(columns)) >= states:
                self.pieces.append(_Piece(group, None, slice(given, given + states)))
                scatters.append(bath)
            elif count:
                self.pieces.append(_Piece(group, slice(taken, taken + count), slice(given, given + count)))
                gathers += [down[rows], one[columns]]
                scatters += [one[:, rows], up[:, columns]]
        self.gather, self.scatter = _stacked(gathers, 0) if gathers else None, _stacked(scatters, 1)

    def apply(self, sides: list[Side], x: Array) -> Array:
        few = x if self.gather is None else _along_first_axis(self.gather, x)
        parts = np.empty((self.scatter.shape[1], *x.shape[1:]), x.dtype)
        for piece in self.pieces:
            sides[piece.group](x if piece.gathered is None else few[piece.gathered], parts[piece.scattered])
        return _along_first_axis(self.scatter, parts)


def _along_first_axis(matrix: cores.Shared, x: Array) -> Array:
    return times_columns(matrix, x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])


# Each function below makes a `Side`. Its matrices may have a leading axis, for the last axis of the batch.


def elementwise(factors: Array) -> Side:
    """X → factors ∘ X."""
    return lambda x, out: np.multiply(x, factors, out=out)


def by_factors(left: Array, right: Array, jumps: list[tuple[Array, Array]]) -> Side:
    """X → left X + X right + Σ jump X jump′."""
    levels, has_right = left.shape[-1], right.any()

    def side(x: Array, out: Array) -> None:
        np.matmul(left, x, out=out)
        if has_right:
            out += x @ right if right.ndim == 3 else (x.reshape(-1, levels) @ right).reshape(x.shape)
        for first, second in jumps:
            out += first @ x @ second

    return side
