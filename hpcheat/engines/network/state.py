"""A matrix product state, and the compression that keeps its trace and its local means.

Each tensor has the axes (node's own index, left bond, right bond). All but the one at the `centre` are isometries.
The state's imaginary part is its first order in the counting field, and is small. With a `gain` on that part, the
isometries are real, and are chosen for both parts as if those were of like size. A steady noise would else hang on
which of two nearly equal values is cut. Over a short time it is cheaper to let them turn with the field.

A bond keeps its largest singular values, and besides those exactly what any operator on one side of it has in common
with the nearest node on the other (White, Zaletel, Mong and Refael, Phys. Rev. B 97, 035127). So no charge, energy or
current is lost where it is cut.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.linalg import times_columns

ROUNDING = 1e-7  # singular values below this share of the largest are lost in the rounding of their squares
INDEPENDENT = 1e-13  # the least singular value of what is kept exactly, as a share of the largest
# A bond is cut at the widest gap among this share of its last values. A cut between two equal ones would break the
# symmetry that makes them equal, and that error would be divided by the counting field.
GAP_SHARE = 0.2
# Only the leading singular values are sought if there are so many times as many in all. That takes so many powers of
# the matrix, on so many vectors beyond those that may be kept.
WORTH_POWERS, POWERS, SPARE_VECTORS = 2.5, 3, 10
FEW_ENTRIES = 16  # of a node's own index, up to which all are read

Expansion = Callable[[Array], Array]  # from a tensor to what each of a gate's products makes of it, along a first axis


@dataclass(frozen=True)
class Truncation:
    bond: int  # the most singular values
    tolerance: float  # the least of them, as a share of the norm


class MatrixProduct:
    """`forms` gives each node's local means, (operator, own index), and its `traces` are a combination of those."""

    def __init__(self, tensors: Sequence[Array], traces: Sequence[Array], forms: Sequence[Array], gain: float):
        self.gain = gain
        self.tensors, self.traces, self.forms, self.centre = list(tensors), traces, forms, 0
        self.is_cut = False  # whether any bond has wanted more than it was allowed
        self._outer: dict[int, dict[int, Array]] = {1: {}, -1: {}}

    @property
    def bond(self) -> int:
        return max(tensor.shape[2] for tensor in self.tensors)

    # A `way` is +1 to the right and −1 to the left. Seen that way, a tensor is (own index, bond behind, bond ahead).

    def _seen(self, place: int, way: int) -> Array:
        return self.tensors[place] if way > 0 else self.tensors[place].swapaxes(1, 2)

    def _put(self, place: int, way: int, tensor: Array) -> None:
        self.tensors[place] = np.ascontiguousarray(tensor if way > 0 else tensor.swapaxes(1, 2))
        for side, known in self._outer.items():
            stale = place + side
            while known.pop(stale, None) is not None:
                stale += side

    def behind(self, place: int, way: int) -> Array:
        """Return the trace over all nodes before this one, as a vector on its bond."""
        known, first = self._outer[way], place
        while first not in known and 0 <= first - way < len(self.tensors):
            first -= way
        vector = known.setdefault(first, np.ones(1))
        for k in range(first, place, way):
            known[k + way] = vector = vector @ _read(self.traces[k], self._seen(k, way))
        return vector

    def move_to(self, place: int) -> None:
        while self.centre != place:
            way = 1 if place > self.centre else -1
            tensor = self._seen(self.centre, way)
            matrix = tensor.reshape(-1, tensor.shape[2])
            isometry = _span(_parts(matrix)) if self.gain else _orthonormal(matrix)
            self._put(self.centre, way, isometry.reshape(*tensor.shape[:2], -1))
            self.centre += way
            self._put(self.centre, way, times_columns(isometry.conj().T, matrix) @ self._seen(self.centre, way))

    def change(self, place: int, action: Callable[[Array], Array], keeps_the_centre: bool = False) -> None:
        """Apply a map to one node's own index, which it gets as the rows of a matrix.

        If it `keeps_the_centre`, the map must be so near to 1 that the node stays about an isometry.
        """
        self.move_to(self.centre if keeps_the_centre else place)
        tensor = self.tensors[place]
        self._put(place, 1, action(tensor.reshape(len(tensor), -1)).reshape(tensor.shape))

    def mean(self, first: int, forms: Sequence[Array]) -> complex:
        """Return Σ over some products of a form on each of the nodes from `first` on: (product, own index)."""
        vectors = self.behind(first, 1)[None, None]
        for place, own in enumerate(forms, first):
            vectors = vectors @ _read(own, self.tensors[place])
        return complex(np.sum(vectors @ self.behind(first + len(forms) - 1, -1)))

    def trace(self) -> complex:
        return self.mean(self.centre, [self.traces[self.centre][None]])

    def local_means(self, place: int, forms: Array) -> Array:
        return self.behind(place, 1) @ _read(forms, self.tensors[place]) @ self.behind(place, -1)

    # Gates

    def apply_to_a_pair(self, first: int, way: int, gate: Callable[[Array], Array], truncation: Truncation) -> None:
        """The gate gets a node and the next one as (own index, the next's own index, bond behind, bond ahead)."""
        self.move_to(first)
        near, far = self._seen(first, way), self._seen(second := first + way, way)
        pair = near.reshape(-1, near.shape[2]) @ far.swapaxes(0, 1).reshape(far.shape[1], -1)
        pair = gate(pair.reshape(*near.shape[:2], len(far), -1).swapaxes(1, 2)).swapaxes(1, 2)
        matrix = pair.reshape(near.shape[0] * near.shape[1], -1)
        means = (pair @ self.behind(second, -way)).reshape(len(matrix), -1) @ self.forms[second].T
        isometry = self._kept(first, way, matrix, means, truncation)
        self._put(first, way, isometry.reshape(*near.shape[:2], -1))
        self._put(
            second, way, times_columns(isometry.conj().T, matrix).reshape(-1, len(far), far.shape[2]).swapaxes(0, 1)
        )
        self.centre = second

    def apply(self, first: int, way: int, expansions: Sequence[Expansion], truncation: Truncation) -> None:
        """Apply a sum of products to the nodes from `first` on. Each bond is multiplied by their number, and cut."""
        self.move_to(first)
        places = range(first, first + way * len(expansions), way)
        expanded = [expand(self._seen(place, way)) for place, expand in zip(places, expansions, strict=True)]
        ahead, count = self._ahead(places, expanded), len(expanded[0])
        whole = expanded[0].transpose(1, 2, 0, 3)  # (own index, bond behind, product, bond ahead)
        for place, tensor, (root, means) in zip(places, expanded[1:], ahead, strict=False):
            matrix = whole.reshape(whole.shape[0] * whole.shape[1], -1)
            isometry = self._kept(place, way, cores.product(matrix, root), matrix @ means, truncation)
            self._put(place, way, isometry.reshape(*whole.shape[:2], -1))
            carried = times_columns(isometry.conj().T, matrix).reshape(-1, count, tensor.shape[2]).swapaxes(0, 1)
            whole = (carried @ tensor.swapaxes(1, 2).reshape(count, tensor.shape[2], -1)).reshape(
                count, -1, tensor.shape[1], tensor.shape[3]
            )
            whole = whole.transpose(2, 1, 0, 3)
        self._put(places[-1], way, whole.sum(axis=2))
        self.centre = places[-1]

    def _ahead(self, places: range, expanded: list[Array]) -> list[tuple[Array, Array]]:
        """For each bond within a gate, return a root of the Gram matrix of all that lies ahead, and the next means."""
        count, beyond, root, found = len(expanded[0]), self.behind(places[-1], -places.step), None, []
        beyond = np.tile(beyond, (count, 1))
        for place, tensor in zip(places[:0:-1], expanded[:0:-1], strict=True):
            rows = tensor.swapaxes(1, 2)  # (product, bond behind, own index, bond ahead)
            traced = (rows.reshape(count, -1, rows.shape[3]) @ beyond[..., None]).reshape(-1, rows.shape[2])
            if root is not None:
                rows = rows.reshape(count, -1, rows.shape[3]) @ root.reshape(count, rows.shape[3], -1)
            root = rows.reshape(len(traced), -1)
            is_last = place == places[1] and math.prod(expanded[0].shape[1:3]) <= len(root)  # and meets few rows
            if root.shape[1] > len(root) * (2 if self.gain else 1) and not is_last:
                root = self._narrowed(root)
            found.append((root, traced @ self.forms[place].T))
            beyond = (traced @ self.traces[place]).reshape(count, -1)
        return found[::-1]

    def _narrowed(self, rows: Array) -> Array:
        """Return the coordinates of some rows in an orthonormal basis of their span, which is real under a gain."""
        parts = np.concatenate([rows.real, rows.imag]) if self.gain else rows
        squares, vectors = _eigenpairs(cores.product(parts, parts.conj().T))
        is_there = squares > ROUNDING**2 * squares[-1]
        root = vectors[:, is_there] * np.sqrt(squares[is_there])
        return root[: len(rows)] + 1j * root[len(rows) :] if self.gain else root

    def _kept(self, place: int, way: int, matrix: Array, means: Array, truncation: Truncation) -> Array:
        """Return an orthonormal basis of the columns that are kept. The rows are (own index, bond behind)."""
        own = np.multiply.outer(self.forms[place].T, self.behind(place, way)).swapaxes(1, 2).reshape(len(matrix), -1)
        protected = np.concatenate([own.conj() / np.linalg.norm(own), means / np.linalg.norm(means)], axis=1)
        if self.gain:
            protected, matrix = _parts(protected), _parts(matrix, self.gain)
        protected = _span(protected)
        rest, norm = matrix - protected @ (protected.conj().T @ matrix), np.linalg.norm(matrix)
        is_tall = len(rest) > rest.shape[1]
        gram = cores.product(rest.conj().T, rest) if is_tall else cores.product(rest, rest.conj().T)
        squares, vectors = _leading_eigenpairs(gram, SPARE_VECTORS + int((1 + GAP_SHARE) * truncation.bond))
        values = np.sqrt(np.maximum(squares[::-1], 0)) / norm
        wanted = int(np.count_nonzero(values > max(truncation.tolerance, ROUNDING)))
        self.is_cut |= wanted > truncation.bond
        count = _at_a_gap(values, min(wanted, truncation.bond))
        vectors = vectors[:, ::-1][:, :count]
        vectors = rest @ vectors if is_tall else vectors
        return _orthonormal(np.concatenate([protected, vectors], axis=1))


# The matrices are small and many, so LAPACK is called without SciPy's checks.


def _eigenpairs(hermitian: Array) -> tuple[Array, Array]:
    values, vectors, _ = (lapack.dsyevd if np.isrealobj(hermitian) else lapack.zheevd)(hermitian, lower=True)
    return values, vectors


def _leading_eigenpairs(hermitian: Array, count: int) -> tuple[Array, Array]:
    """Find about so many of the largest, by a few powers of the matrix on its heaviest columns."""
    if len(hermitian) < WORTH_POWERS * count:
        return _eigenpairs(hermitian)
    images = hermitian[:, np.argsort(-np.diag(hermitian).real, kind="stable")[:count]]
    for _ in range(POWERS):
        images = hermitian @ (basis := _orthonormal(images))
    values, vectors = _eigenpairs(basis.conj().T @ images)
    return values, basis @ vectors


def _orthonormal(columns: Array) -> Array:
    factorise, expand = (lapack.dgeqrf, lapack.dorgqr) if np.isrealobj(columns) else (lapack.zgeqrf, lapack.zungqr)
    reflections, factors = factorise(columns, lwork=32 * columns.shape[1])[:2]
    return expand(reflections[:, : len(factors)], factors, lwork=32 * len(factors))[0]


def _span(columns: Array) -> Array:
    left, values = (lapack.dgesvd if np.isrealobj(columns) else lapack.zgesvd)(columns, full_matrices=False)[:2]
    return left[:, values > INDEPENDENT * values[0]]


def _parts(columns: Array, gain: float = 1.0) -> Array:
    """Return the real parts of some columns, and beside them any imaginary parts times the gain."""
    return np.concatenate([columns.real, gain * columns.imag], axis=1) if columns.imag.any() else columns.real


def _read(forms: Array, tensor: Array) -> Array:
    """Apply some forms to a tensor's own index. Only the few entries that any of them has are used."""
    if len(tensor) <= FEW_ENTRIES:
        return (forms @ tensor.reshape(len(tensor), -1)).reshape(*forms.shape[:-1], *tensor.shape[1:])
    used = np.flatnonzero(forms.reshape(-1, len(tensor)).any(axis=0))
    return (forms[..., used] @ tensor[used].reshape(len(used), -1)).reshape(*forms.shape[:-1], *tensor.shape[1:])


def _at_a_gap(values: Array, count: int) -> int:
    """Return a number of the falling values, from this count on, after which they fall the most."""
    if not 0 < count < len(values):
        return count
    near = np.maximum(values[count - 1 : count + 2 + int(GAP_SHARE * count)], ROUNDING)
    return count + int(np.argmax(near[:-1] / near[1:]))
