"""Matrix factorisations that do not give up."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse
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


class Triples(NamedTuple):
    """The entries of a sparse matrix, in any order. They are far quicker to make than a matrix of SciPy's."""

    row: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, matrix: Any) -> Triples:
        if not sparse.issparse(matrix):
            return cls._make([*(places := np.nonzero(matrix)), matrix[places]])
        matrix = matrix.tocsr()
        entries = cls(np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices, matrix.data)
        return entries.where(entries.value != 0)

    @classmethod
    def joined(cls, *parts: Triples) -> Triples:
        nothing = cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def where(self, chosen: Array) -> Triples:
        return Triples(self.row[chosen], self.column[chosen], self.value[chosen])

    def matrix(self, rows: int, columns: int) -> sparse.csr_matrix:
        """Entries at one place are added up."""
        places = (own.astype(np.intc) for own in (self.row, self.column))
        return sparse.csr_matrix((self.value, tuple(places)), (rows, columns))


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


def lyapunov_root(matrix: Array, source: Array) -> Array:
    """Return R with A R R† + R R† A† + B B† = 0, for a matrix A whose modes all decay, and a source B.

    R R† is never formed, so even the smallest singular values of R are right (Hammarling, IMA J. Numer. Anal. 2, 1982).
    """
    triangle, vectors = scipy.linalg.schur(matrix, "complex", check_finite=False)
    left, root = vectors.conj().T @ source, np.zeros_like(triangle)
    for k in reversed(range(len(matrix))):
        root[k, k] = size = np.linalg.norm(left[k]) / np.sqrt(-2 * triangle[k, k].real)
        if size and k:
            row, shifted = left[k] / size, triangle[:k, :k] + triangle[k, k].conj() * np.eye(k)
            known = left[:k] @ row.conj() + triangle[:k, k] * size
            root[:k, k] = -scipy.linalg.solve_triangular(shifted, known, check_finite=False)
            left[:k] -= np.outer(root[:k, k], row)
    return vectors @ root


def first_columns_of_resolvents(matrix: Array, points: Array) -> Array:
    """Return the first column of (z − matrix)⁻¹ for each point z: (point, row).

    In Hessenberg's form, which keeps the first vector, each takes only the square of the size.
    """
    (small, vectors), size = scipy.linalg.hessenberg(matrix, calc_q=True, check_finite=False), len(matrix)
    rows, columns = np.triu_indices(size, -1)
    # There is one band more than is needed, since an old SciPy looks for a lone element in the second row.
    bands, first = np.zeros((size + 2, size), complex), np.eye(1, size, dtype=complex)[0]
    bands[size + rows - columns, columns] = -small[rows, columns]
    diagonal, solved = bands[size].copy(), []
    for point in points:
        bands[size] = diagonal + point
        solved.append(scipy.linalg.solve_banded((1, size), bands, first.copy(), check_finite=False))
    return np.array(solved) @ vectors.T


def _raise_unless_singular(error: Exception, matrix: Any) -> None:
    """SuperLU reports a lack of memory in three ways, one of which has the same type as a singular matrix."""
    if "singular" not in str(error):
        problem = f"the machine ran out of memory in the factors of a matrix of {matrix.shape[0]:,} rows"
        raise BudgetError(f"{problem}: give the job more memory, or lower numerics.max_memory") from error


class Factors:
    """The LU factors of a matrix, sparse or dense. If it is singular, the solutions are not finite."""

    def __init__(self, matrix: Any, order: Array | None = None):
        """With an `order` in which to eliminate the rows, the factors are incomplete."""
        self.is_real = not np.iscomplexobj(matrix)
        if order is not None:
            ordered, back = matrix.tocsr()[order][:, order].tocsc(), np.argsort(order)
            dropped = DROPPED_IF_CROWDED if matrix.nnz > CROWDED * matrix.shape[0] else DROPPED
            try:
                rough = spilu(ordered, dropped, MOST_FILL, "basic", "NATURAL", 0.0, options={"SymmetricMode": True})
                self._solve = lambda columns: rough.solve(columns[order])[back]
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


def significant_part(operators: Array) -> Array:
    """Set to zero the elements of each matrix that are no more than what a change of basis leaves by rounding."""
    sizes = abs(operators)
    rounding = BASIS_ROUNDING * math.sqrt(operators.shape[-1]) * sizes.max(axis=(-2, -1), keepdims=True)
    return np.where(sizes > rounding, operators, 0)
