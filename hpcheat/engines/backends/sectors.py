"""Where the elements of the system's matrix lie in a state, if each state of the reservoirs has only some of them.

The elements whose ket and bra differ by the same `parities` form a *sector*. It consists of blocks, one for each set of
kets with equal parities. All sectors are padded to the length of the first, in which ket and bra agree. The padding is
coupled to nothing, and so stays zero. Without any parity there is one sector, which is the matrix row by row.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from hpcheat.arrays import Array, counting_up
from hpcheat.engines.algebra.hermitian import adjoint, as_coordinates, as_matrices, real_coordinates
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.backends.parities import Parities

MOST_ELEMENTS_AS_ONE = 64  # up to which a superoperator is applied faster than its two factors


class Sectors:
    def __init__(self, parities: Parities):
        self.parities, self.of_levels = parities, np.array(parities.of_levels)
        self.levels, self.width = len(self.of_levels), parities.elements
        self.flips, sector = np.unique((self.of_levels[:, None] ^ self.of_levels).ravel(), return_inverse=True)
        self.is_whole = len(self.flips) == 1
        order, counts = np.lexsort((np.repeat(self.of_levels, self.levels), sector)), np.bincount(sector)
        self.sector, self.place = sector, np.empty_like(sector)  # of each element of the matrix, row by row
        self.place[order] = counting_up(counts)
        self.elements = np.full((len(counts), self.width), self.levels**2)  # (sector, place); the padding is past all
        self.elements[sector, self.place] = np.arange(self.levels**2)
        self.transposed = np.tile(np.arange(self.width, dtype=np.intc), (len(counts), 1))  # (sector, place)
        self.transposed[sector, self.place] = self.place.reshape(self.levels, -1).T.ravel()
        self.is_symmetric = self.of_levels[:, None] == self.of_levels  # the elements of the first sector
        self._alike = {own: np.flatnonzero(self.of_levels == own) for own in sorted(set(parities.of_levels))}

    # Rows with the axes (row, batch, place) come with the sector of each, and matrices have (row, batch, ket, bra).

    def packed(self, matrices: Array, sectors: Array) -> Array:
        """Take each row's own sector out of some matrices."""
        flat = matrices.reshape(*matrices.shape[:2], self.levels**2)
        if self.is_whole:
            return flat
        padded = np.concatenate([flat, np.zeros_like(flat[..., :1])], axis=2)
        return padded[np.arange(len(flat))[:, None], :, self.elements[sectors]].swapaxes(1, 2).copy()

    def expanded(self, x: Array, sectors: Array) -> Array:
        if not self.is_whole:
            padded = np.zeros((*x.shape[:2], self.levels**2 + 1), x.dtype)
            padded[np.arange(len(x))[:, None], :, self.elements[sectors]] = x.swapaxes(1, 2)
            x = padded[..., :-1]
        return x.reshape(*x.shape[:2], self.levels, self.levels)

    def matrices(self, x: Array, sectors: Array) -> Array:
        """Return the matrices that have these coordinates of `algebra.hermitian`."""
        return as_matrices(self.expanded(x, sectors))

    def coordinates(self, matrices: Array, sectors: Array, is_real: bool = False) -> Array:
        return self.packed((real_coordinates if is_real else as_coordinates)(matrices), sectors)

    # Changes of basis

    def eigenvectors(self, hermitian: Array) -> Array:
        """Diagonalise a matrix that flips no parity, so that each eigenvector has the parities of its place."""
        hermitian = hermitian if hermitian.imag.any() else hermitian.real
        vectors = np.zeros_like(hermitian)
        for levels in self._alike.values():
            vectors[np.ix_(levels, levels)] = np.linalg.eigh(hermitian[np.ix_(levels, levels)])[1]
        return vectors

    def rotation(self, vectors: Array, sector: int) -> Action:
        """Return X → V X V† on the coordinates of one sector, for a V that flips no parity."""
        if self.width <= MOST_ELEMENTS_AS_ONE:
            kets, bras = np.divmod(self.elements[sector], self.levels)
            padded = np.pad(vectors, (0, 1))
            sandwich = padded[np.ix_(kets, kets)] * padded[np.ix_(bras, bras)].conj()
            matrix = (sandwich.real - sandwich.imag[:, self.transposed[sector]]).T.copy()
            return lambda x: (x.reshape(-1, self.width) @ matrix).reshape(x.shape)
        alike, flip = self._alike, int(self.flips[sector])
        own = {parities: vectors[np.ix_(levels, levels)] for parities, levels in alike.items()}
        blocks = [(own[ket], adjoint(own[ket ^ flip])) for ket in alike if ket ^ flip in alike]
        if np.isrealobj(vectors):  # which commutes with the change to the coordinates
            return lambda x: _by_blocks(blocks, x)
        transposed = self.transposed[sector]

        def rotated(x: Array) -> Array:
            matrices = _by_blocks(blocks, (0.5 - 0.5j) * x + (0.5 + 0.5j) * x[..., transposed])
            y = (0.5 + 0.5j) * matrices + (0.5 - 0.5j) * matrices[..., transposed]
            return y.real if np.isrealobj(x) else y

        return rotated


def _by_blocks(blocks: list[tuple[Array, Array]], x: Array) -> Array:
    """Multiply each block of a sector by its own matrix from the left, and by another from the right."""
    y, start = np.zeros_like(x), 0
    for left, right in blocks:
        places = slice(start, start := start + len(left) * len(right))
        block = (x[..., places].reshape(-1, len(right)) @ right).reshape(-1, len(left), len(right))
        y[..., places] = (left @ block).reshape(*x.shape[:-1], -1)
    return y


sectors_of = lru_cache(maxsize=16)(Sectors)


def one_sector(levels: int) -> Sectors:
    return sectors_of(Parities.none(levels))
