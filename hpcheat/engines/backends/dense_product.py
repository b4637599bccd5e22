"""The product of a sum of terms with a joint state, for many levels: Σ bath[g] × (left[g] X + X right[g]).

The sum is over the groups g of terms, and BLAS multiplies the system's matrices. In a hierarchy, a coupling only joins
a state to one with a quantum more, and most states are too light to get another. So its bath matrix is scatter × gather
through the few states that do, and the system's matrices are multiplied only there.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.algebra.functional import Matrix
from hpcheat.engines.linalg import Triples, times_columns

DENSE_SHARE = 0.07  # of the bath matrices' elements that are not zero, from which a dense product is the faster
SPARSE_CALL = 1500  # the time to start a sparse product, in elements; smaller matrices are faster as dense ones
OFF_DIAGONAL = 1e-14  # a matrix with no more than this share of its largest element off the diagonal is diagonal

# One group's action on the system: it takes some rows of a joint state, and writes their image into its second
# argument.
Side = Callable[[Array, Array], object]


def fastest_form(blocks: list[Matrix], axis: int) -> cores.Shared:
    """Join the blocks along an axis, in the form whose products are the faster."""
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
    """It holds the bath matrix of each group. A group without one acts on the system alone."""

    def __init__(self, baths: list[Triples | None], depth: Array):
        states = len(depth)
        one, self.pieces = sparse.identity(states, format="csr"), list[_Piece]()
        gathers, scatters = list[Matrix](), [one[:, :0]]
        for group, entries in enumerate(Triples.of(one) if bath is None else bath for bath in baths):
            rises = depth[entries.row] > depth[entries.column]
            down, up = (entries.where(chosen).matrix(states, states) for chosen in (~rises, rises))
            rows, columns = np.unique(down.nonzero()[0]), np.unique(up.nonzero()[1])
            taken, given = sum(m.shape[0] for m in gathers), sum(m.shape[1] for m in scatters)
            if (count := len(rows) + len(columns)) >= states:
                self.pieces.append(_Piece(group, None, slice(given, given + states)))
                scatters.append(down + up)
            elif count:
                self.pieces.append(_Piece(group, slice(taken, taken + count), slice(given, given + count)))
                gathers += [down[rows], one[columns]]
                scatters += [one[:, rows], up[:, columns]]
        self.gather, self.scatter = fastest_form(gathers, 0) if gathers else None, fastest_form(scatters, 1)

    def apply(self, sides: list[Side], x: Array) -> Array:
        few = x if self.gather is None else along_first_axis(self.gather, x)
        parts = np.empty((self.scatter.shape[1], *x.shape[1:]), x.dtype)
        for piece in self.pieces:
            sides[piece.group](x if piece.gathered is None else few[piece.gathered], parts[piece.scattered])
        return along_first_axis(self.scatter, parts)


def along_first_axis(matrix: cores.Shared, x: Array) -> Array:
    return times_columns(matrix, x.reshape(len(x), math.prod(x.shape[1:]))).reshape(-1, *x.shape[1:])


def side(table: Array, lefts: dict[int, Array], rights: dict[int, Array], both: list[tuple[int, Array, Array]]) -> Side:
    """Make the map X → left X + X right + Σ first X second, with each operator times its coefficient in the table."""

    def total(operators: dict[int, Array]) -> Array | None:
        return np.tensordot(table[..., list(operators)], list(operators.values()), 1) if operators else None

    left, right = total(lefts), total(rights)
    pairs = [(table[..., column, None, None] * first, second) for column, first, second in both]
    if not both and all(map(_is_diagonal, (*lefts.values(), *rights.values()))):
        factors = 0 if left is None else np.diagonal(left, 0, -2, -1)[..., :, None]
        factors = factors if right is None else factors + np.diagonal(right, 0, -2, -1)[..., None, :]
        return lambda x, out: np.multiply(x, factors, out=out)

    def by_factors(x: Array, out: Array) -> None:
        if left is None:
            out[...] = 0
        else:
            np.matmul(left, x, out=out)
        if right is not None:
            out += x @ right if right.ndim == 3 else (x.reshape(-1, len(right)) @ right).reshape(x.shape)
        for first, second in pairs:
            out += first @ x @ second

    return by_factors


def _is_diagonal(matrix: Array) -> bool:
    return bool(abs(matrix - np.diag(np.diag(matrix))).max() <= OFF_DIAGONAL * abs(matrix).max())
