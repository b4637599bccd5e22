"""Linear maps on the joint state X, which is (bath state, batch, ket, bra).

A map is a sum of terms, each a bath matrix times (left X + X right). The system's matrices are linear in a few
coefficients, such as a drive's value. So its cost does not depend on how many eigenvalues a coupling has.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.uniform.bath.functional import Matrix
from hpcheat.model.operators import sandwich

Action = Callable[[Array], Array]
MOST_LEVELS_AS_ONE = 4  # up to which a superoperator is applied faster than its two factors
DENSE_SHARE = 0.07  # of elements that are not zero, from which a dense product is the faster
SPARSE_CALL = 1500  # what it takes to start a sparse product, in elements


@dataclass(frozen=True, eq=False)
class Terms:
    baths: tuple[Matrix, ...]  # of each term but the first, which is the system alone
    left: Array  # (coefficient, term, row, column)
    right: Array
    jumps: tuple[Array, ...] = ()  # each adds L X L†
    _last: dict[bytes, Action] = field(default_factory=dict, init=False)

    def only(self, coefficients: Array, with_jumps: bool = False) -> Terms:
        """The part that goes with a mask of the coefficients."""
        left, right = (side * coefficients[:, None, None, None] for side in (self.left, self.right))
        return Terms(self.baths, left, right, self.jumps if with_jumps else ()).pruned()

    def pruned(self) -> Terms:
        used = np.array(self.left.any(axis=(0, 2, 3)) | self.right.any(axis=(0, 2, 3)))
        used[0] = True
        baths = tuple(bath for bath, is_used in zip(self.baths, used[1:], strict=True) if is_used)
        return Terms(baths, self.left[:, used], self.right[:, used], self.jumps)

    def transposed(self) -> Terms:
        """The map on linear forms."""
        baths, jumps = tuple(bath.T for bath in self.baths), tuple(jump.T for jump in self.jumps)
        return Terms(baths, self.left.swapaxes(2, 3), self.right.swapaxes(2, 3), jumps)

    @property
    def levels(self) -> int:
        return self.left.shape[-1]

    @cached_property
    def _stack(self) -> Matrix:
        """The bath matrices side by side."""
        if not self.baths:
            return None
        stack = sparse.hstack([sparse.csr_matrix(bath) for bath in self.baths], format="csr")
        stack.eliminate_zeros()
        is_dense = stack.nnz + SPARSE_CALL > DENSE_SHARE * np.prod(stack.shape, dtype=float)
        return cores.Shared(stack.toarray() if is_dense else stack)

    @cached_property
    def _sides(self) -> Array:
        """What each coefficient multiplies: superoperators that act from the right, or the two factors."""
        if self.levels > MOST_LEVELS_AS_ONE:
            return np.stack([self.left, self.right], axis=1)
        return np.ascontiguousarray(_superoperators(self.left, self.right).swapaxes(-1, -2))

    @cached_property
    def _jumps(self) -> Array:
        return np.sum([sandwich(jump, jump) for jump in self.jumps], axis=0)

    @cached_property
    def _is_diagonal(self) -> list[bool]:
        off_diagonal = 1 - np.eye(self.levels)
        return [not (self._sides[:, :, k] * off_diagonal).any() for k in range(self.left.shape[1])]

    @cached_property
    def _relevant(self) -> Array:
        return np.flatnonzero(
            self._sides.reshape(len(self._sides), -1).any(axis=1) | (np.arange(len(self._sides)) == 1)
        )

    def at(self, coefficients: Array) -> Action:
        """`coefficients` is (coefficient,), or (batch, coefficient) if they differ along the batch."""
        key = coefficients[..., self._relevant].tobytes()
        if key not in self._last:
            self._last.clear()
            self._last[key] = self._at(coefficients)
        return self._last[key]

    def _at(self, coefficients: Array) -> Action:
        sides = (coefficients @ self._sides.reshape(len(self._sides), -1).view(float)).view(complex)
        sides = sides.reshape(*coefficients.shape[:-1], *self._sides.shape[1:])
        speed = coefficients[..., 1, None, None]  # the drift's coefficient, at which the jumps go too
        if self.levels > MOST_LEVELS_AS_ONE:
            return lambda x: self._summed(self._by_factors(sides, speed, x))
        if self.jumps:
            sides[..., 0, :, :] += speed * self._jumps.T
        return lambda x: self._summed(self._by_superoperators(sides, x))

    def _by_superoperators(self, sides: Array, x: Array) -> Array:
        size = sides.shape[-1]
        if sides.ndim == 3:
            return (x.reshape(-1, size) @ sides).reshape(len(sides), *x.shape)
        parts = np.empty((sides.shape[1], *x.shape[:2], size), complex)
        members = x.reshape(*x.shape[:2], size).swapaxes(0, 1)[:, None]
        np.matmul(members, sides, out=parts.transpose(2, 0, 1, 3))
        return parts.reshape(len(parts), *x.shape)

    def _by_factors(self, sides: Array, speed: Array, x: Array) -> Array:
        parts = np.empty((len(self._is_diagonal), *x.shape), complex)
        for k, is_diagonal in enumerate(self._is_diagonal):
            left, right = sides[..., 0, k, :, :], sides[..., 1, k, :, :]
            if is_diagonal:
                rows, columns = (np.diagonal(side, axis1=-2, axis2=-1) for side in (left, right))
                np.multiply(x, rows[..., :, None] + columns[..., None, :], out=parts[k])
                continue
            np.matmul(left, x, out=parts[k])
            if right.any():
                parts[k] += x @ right if right.ndim == 3 else (x.reshape(-1, self.levels) @ right).reshape(x.shape)
        for jump in self.jumps:
            parts[0] += speed * jump @ x @ jump.conj().T
        return parts

    def _summed(self, parts: Array) -> Array:
        """`parts` is (term, bath state, …), with the system's side of each term applied."""
        if (stack := self._stack) is None:
            return parts[0]
        columns = parts[1:].reshape(stack.shape[1], -1)
        product = stack @ columns if stack.dtype.kind == "c" else (stack @ columns.view(float)).view(complex)
        total = product.reshape(parts.shape[1:])
        total += parts[0]
        return total

    def matrix(self, coefficients: Array, states: int, basis: Array, is_hermitian: bool = True) -> sparse.csr_matrix:
        """The map on (bath state, element in the `basis`).

        A map that keeps matrices Hermitian is real, in a basis that makes those real.
        """
        parts = _superoperators(np.tensordot(coefficients, self.left, 1), np.tensordot(coefficients, self.right, 1))
        parts[0] += self._jumps
        parts = basis @ parts @ basis.conj().T
        if is_hermitian and np.iscomplexobj(basis):
            parts = parts.real
        parts[abs(parts) < 1e-15 * abs(parts).max(axis=(1, 2), keepdims=True)] = 0
        baths = [sparse.identity(states), *map(sparse.csr_matrix, self.baths)]
        return sum(sparse.kron(bath, sparse.csr_matrix(part), "csr") for bath, part in zip(baths, parts, strict=True))


def _superoperators(left: Array, right: Array) -> Array:
    one = np.eye(left.shape[-1])
    return sandwich(left, one) + sandwich(one, right.conj().swapaxes(-1, -2))
