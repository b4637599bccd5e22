"""Matrix factorisations that do not give up."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu, splu

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.errors import BudgetError

# Incomplete factors drop what is below this share of a column, and grow to at most so many times the matrix. Keeping
# more makes fewer iterations, but each of them dearer.
DROPPED, MOST_FILL = 0.01, 8
CROWDED, DROPPED_IF_CROWDED = 80, 0.04  # with so many entries in a row, the factorisation would outlast the iterations
FILLS_IN = 0.02  # the share of elements from which sparse factors would be nearly dense, and dense ones are faster
LEAST_PIVOT = 1e-3  # of the diagonal, as a share of its column; a larger demand would spoil the sparse ordering
# Random vectors sample a range so many at a time, and this many beyond the rank that is wanted. With fewer, the last
# singular values would come out too small.
FIRST_BLOCK, SPARE_VECTORS = 48, 16
BASIS_ROUNDING = 1e-15  # of the largest element of an operator, for each root of its number of levels


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by the fast driver or, if that fails to converge, by the slower one."""
    try:
        return scipy.linalg.svd(matrix, full_matrices=False, check_finite=False, lapack_driver="gesdd")
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd")


def times_columns(matrix: Any, columns: Array) -> Array:
    """Multiply some columns. A real matrix takes the two parts of complex ones as columns, at half the cost."""
    if matrix.dtype.kind == "c" or np.isrealobj(columns):
        return matrix @ columns
    return (matrix @ np.ascontiguousarray(columns).view(float)).view(complex)


def without_growth(generator: Array, slowest: float) -> Array:
    """The generator with each mode that grows faster than `slowest` made to decay as fast."""
    values, vectors = np.linalg.eig(generator)
    growing = values.real > slowest
    if not growing.any():
        return generator
    change = (2 * values.real * vectors)[:, growing] @ np.linalg.inv(vectors)[growing]
    return generator - (change.real if np.isrealobj(generator) else change)


def _raise_unless_singular(error: Exception, matrix: Any) -> None:
    """SuperLU reports a lack of memory in three ways, one of which has the same type as a singular matrix."""
    if "singular" not in str(error):
        problem = f"the machine ran out of memory in the factors of a matrix of {matrix.shape[0]:,} rows"
        raise BudgetError(f"{problem}: give the job more memory, or lower numerics.max_memory") from error


class Factors:
    """The LU factors of a matrix, sparse or dense. If it is singular, the solutions are not finite."""

    def __init__(self, matrix: Any, complete: bool = True):
        self.is_real = not np.iscomplexobj(matrix)
        if not complete:  # from the last row up, since the lightest states have the fewest neighbours
            reverse = matrix.tocsr()[::-1, ::-1].tocsc()
            dropped = DROPPED_IF_CROWDED if matrix.nnz > CROWDED * matrix.shape[0] else DROPPED
            try:
                rough = spilu(reverse, dropped, MOST_FILL, "basic", "NATURAL", 0.0, options={"SymmetricMode": True})
                self._solve = lambda columns: rough.solve(columns[::-1])[::-1]
            except (RuntimeError, SystemError, MemoryError) as error:
                _raise_unless_singular(error, matrix)
                self._solve = lambda columns: columns * np.nan
            return
        if sparse.issparse(matrix) and matrix.nnz < FILLS_IN * matrix.shape[0] ** 2:
            try:  # the pattern is symmetric, and the diagonal is a good pivot nearly everywhere
                factors = splu(
                    matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=LEAST_PIVOT, options={"SymmetricMode": True}
                )
                self._solve = factors.solve
            except (RuntimeError, SystemError, MemoryError) as error:
                _raise_unless_singular(error, matrix)
                self._solve = lambda columns: columns * np.nan
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
            whole = matrix.toarray(order="F") if sparse.issparse(matrix) else matrix
            factors = scipy.linalg.lu_factor(whole, overwrite_a=True, check_finite=False)
        self._solve = lambda columns: scipy.linalg.lu_solve(factors, columns, check_finite=False)

    def solve(self, columns: Array) -> Array:
        """Real factors take the real and the imaginary parts as columns of their own."""
        if self.is_real and np.isrealobj(columns):
            return self._solve(columns)
        columns = np.ascontiguousarray(columns, complex)
        return np.ascontiguousarray(self._solve(columns.view(float) if self.is_real else columns)).view(complex)


def orthonormal(columns: Array) -> Array:
    return scipy.linalg.qr(columns, mode="economic", check_finite=False, overwrite_a=True)[0]


def leading_svd(
    matrix: Array, tolerance: float, most: int, rng: np.random.Generator, tick: Callable[[], None]
) -> tuple[Array, Array, Array]:
    """Find the singular triplets above `tolerance` × the largest, and some below, but about `most` at most.

    The range is sampled with random vectors, a block at a time,
    until a quarter of the triplets found lie below the tolerance.
    """
    rows, columns = matrix.shape
    if not tolerance:
        return svd(matrix)
    limit = min(rows, columns, most + most // 3 + SPARE_VECTORS)
    basis, projected = np.empty((rows, 0), matrix.dtype), np.empty((0, columns), matrix.dtype)
    while True:
        tick()
        count = min(max(FIRST_BLOCK, len(projected) // 2), limit - len(projected))
        block = cores.product(matrix, rng.standard_normal((columns, count)))
        for _ in range(2 if len(projected) else 1):  # twice, as the new part may be near rounding
            block = orthonormal(block - basis @ (basis.conj().T @ block))
        basis, projected = np.hstack([basis, block]), np.vstack([projected, block.conj().T @ matrix])
        triangle = scipy.linalg.qr(projected.T, mode="r", check_finite=False)[0][: len(projected)]
        values = svd(triangle)[1]
        if len(values) == limit or values[3 * len(values) // 4] < tolerance * values[0]:
            right, values, left = svd(projected.T)
            return basis @ left.T, values, right.T


class _Stack(NamedTuple):
    """Blocks of one size, each (block, row, column)."""

    rows: slice
    vectors: Array
    inverses: Array


class BlockEigenbasis:
    """The eigenvectors of a sparse matrix that falls into blocks, as changes of basis along a first axis.

    If the first row and column are a block of their own, they stay the first.
    """

    def __init__(self, matrix: sparse.csr_matrix, tick: Callable[[], None]):
        labels = connected_components(abs(matrix), directed=False)[1]
        sizes = np.bincount(labels)[labels]
        self.order = np.lexsort((labels, sizes))  # blocks of one size lie together, and are treated as a stack
        ordered, self.stacks = matrix[self.order][:, self.order], list[_Stack]()
        values, first, self.is_real = [], 0, not np.iscomplexobj(matrix)
        for size, rows in zip(*np.unique(sizes, return_counts=True), strict=True):
            tick()
            entries, blocks = ordered[first : first + rows].tocoo(), np.zeros((rows, size), matrix.dtype)
            blocks[entries.row, (entries.col - first) % size] = entries.data
            found, vectors = np.linalg.eig(blocks.reshape(-1, size, size))
            if self.is_real:  # a pair of conjugate vectors is held as their real and their imaginary part
                vectors = np.where(found.imag[:, None] < 0, -vectors.imag, vectors.real)
            self.stacks.append(_Stack(slice(first, first := first + rows), vectors, np.linalg.inv(vectors)))
            values.append(found.ravel() + 0j)
        self.values, self.back = np.concatenate(values), np.argsort(self.order)
        # For a real matrix, the place of each eigenvector's conjugate, which LAPACK puts beside it.
        self.conjugates = np.arange(len(self.values)) + np.sign(self.values.imag).astype(int)
        self.pairs = np.flatnonzero(self.is_real & (self.values.imag > 0))  # the first of each

    def into(self, x: Array) -> Array:
        return self._paired(self._changed(x[self.order], [stack.inverses for stack in self.stacks]), 0.5, -0.5j)

    def out_of(self, x: Array) -> Array:
        if len(self.pairs):
            x, first, second = x.copy(), x[self.pairs], x[self.pairs + 1]
            x[self.pairs], x[self.pairs + 1] = first + second, 1j * (first - second)
        return self._changed(x, [stack.vectors for stack in self.stacks])[self.back]

    def forms_into(self, forms: Array) -> Array:
        """Linear forms, which change as the eigenvectors do."""
        return self._paired(self._changed(forms[self.order], [s.vectors.swapaxes(1, 2) for s in self.stacks]), 1, 1j)

    def _paired(self, x: Array, of_the_real: complex, of_the_imaginary: complex) -> Array:
        real, imaginary = of_the_real * x[self.pairs], of_the_imaginary * x[self.pairs + 1]
        x[self.pairs], x[self.pairs + 1] = real + imaginary, real - imaginary
        return x

    def _changed(self, x: Array, changes: list[Array]) -> Array:
        """A real matrix takes the two parts of x as columns of their own, at half the cost."""
        x, changed = np.ascontiguousarray(x, complex), np.empty(x.shape, complex)
        source, target = (array.view(float) if self.is_real else array for array in (x, changed))
        for stack, matrices in zip(self.stacks, changes, strict=True):
            shape = (*matrices.shape[:2], -1)
            np.matmul(matrices, source[stack.rows].reshape(shape), out=target[stack.rows].reshape(shape))
        return changed


def significant_part(operators: Array) -> Array:
    """Set to zero the elements of each matrix that are no more than what a change of basis leaves by rounding."""
    sizes = abs(operators)
    rounding = BASIS_ROUNDING * math.sqrt(operators.shape[-1]) * sizes.max(axis=(-2, -1), keepdims=True)
    return np.where(sizes > rounding, operators, 0)
