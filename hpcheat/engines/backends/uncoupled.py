"""The reservoirs and the system without their coupling, where the generator is diagonal and so is easily inverted.

That takes the eigenvectors of the drift, which are called its modes here. For a real drift, two conjugate modes v and
v* are held as the real part and the imaginary part of v, so that a real state stays real.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.backends.compiled import kernel
from hpcheat.engines.backends.passes import Pass, Rows
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import Triples

LARGEST_SPARSE = 48  # rows of a block, up to which the kernel multiplies by it faster than BLAS does
DIVISION_WORK = 3  # of one element, in sparse multiplications
# A block may have so many states for each root of the number of their elements. The eigenvectors of a larger one would
# cost more than the iterations that they save. It loses the links below the second share of their two states' rates,
# and that share rises by the third number until it falls apart.
LARGEST_BLOCK, WEAKEST_LINK, LINK_RATIO = 20, 0.1, 1.4
_ONE = np.ones(1)


class Blocks(NamedTuple):
    """Some diagonal blocks of one size."""

    rows: Array  # (block, row)
    matrices: Array  # (block, row, column)

    def entries(self) -> Triples:
        size = self.rows.shape[1]
        return Triples(self.rows.repeat(size, axis=1).ravel(), np.tile(self.rows, size).ravel(), self.matrices.ravel())


class BlockMatrix:
    """It acts along the first axis of a state."""

    def __init__(self, stacks: list[Blocks], size: int):
        self.stacks, self.is_real = stacks, all(np.isrealobj(own.matrices) for own in stacks)
        self.large = [own for own in stacks if own.rows.shape[1] > LARGEST_SPARSE]
        small = Triples.joined(*(own.entries() for own in stacks if own.rows.shape[1] <= LARGEST_SPARSE))
        imaginary = None if self.is_real else Rows.of(small._replace(value=small.value.imag), size)
        self._small = Pass(Rows.of(small._replace(value=small.value.real), size), imaginary)

    def __call__(self, x: Array) -> Array:
        x = np.ascontiguousarray(x, float if self.is_real and np.isrealobj(x) else complex)
        y = self._small(_ONE, x.view(float), None if self.is_real else (1j * x).view(float)).view(x.dtype)
        source, target = (own.reshape(len(x), -1).view(float if self.is_real else complex) for own in (x, y))
        for rows, matrices in self.large:
            target[rows] = matrices @ source[rows]
        return y

    def among(self, rows: Array) -> Array:
        """Return the dense matrix on some rising rows, which make up whole blocks."""
        matrix = np.zeros((len(rows), len(rows)), float if self.is_real else complex)
        is_wanted = np.bincount(rows, minlength=self._small.rows) > 0
        for own in self.stacks:
            places = np.searchsorted(rows, own.rows[chosen := is_wanted[own.rows[:, 0]]])
            matrix[places[:, :, None], places[:, None]] = own.matrices[chosen]
        return matrix


@dataclass(frozen=True, eq=False)
class Spectrum:
    """For each mode: its eigenvalue, the place of its conjugate or else its own, and the sector of its elements."""

    values: Array
    partners: Array
    sectors: Array

    def among(self, rows: Array) -> Spectrum:
        return Spectrum(
            self.values[rows], np.searchsorted(rows, self.partners[rows]).astype(np.intc), self.sectors[rows]
        )

    def amplitudes(self, x: Array) -> Array:
        """Return the amplitudes of the complex modes. The state x₁ Re v + x₂ Im v has (x₁ − i x₂)/2 on v."""
        own, other = self._shares(x.ndim)
        return (own.conj() * x + other.conj() * x[self.partners]) / (abs(own) + abs(other))

    def forms(self, forms: Array) -> Array:
        """Return the values that some linear forms have on the complex modes."""
        own, other = self._shares(forms.ndim)
        return own * forms + other * forms[self.partners]

    def state(self, amplitudes: Array) -> Array:
        """Undo `amplitudes`."""
        own, other = self._shares(amplitudes.ndim)
        return own * amplitudes + (other * amplitudes)[self.partners]

    def _shares(self, dimensions: int) -> tuple[Array, Array]:
        """Return the share that each complex mode has of the vector at its own place, and of that at its partner's."""
        side = np.sign(self.partners - np.arange(len(self.partners))).reshape(-1, *[1] * (dimensions - 1))
        return np.array([1, 1, -1j])[side], np.array([0, 1j, 1])[side]

    def divided(self, x: Array, rates: Array, transposed: Array) -> Array:
        """Divide each element of the matrices that have the coordinates x by its rate less its mode's eigenvalue.

        `rates` is (sector, shift, part, place). The first two parts are the real and the imaginary one. The third is
        added to a divisor whose squared modulus is below the fourth. `transposed` is that of `Sectors`. A real x needs
        rates that keep a matrix Hermitian.
        """
        if kernel is None:
            return self._with_numpy(x, rates, transposed)
        x, y = np.ascontiguousarray(x), np.empty(x.shape, x.dtype)
        common = (self.partners, self.sectors, self.values, transposed, rates, x, y, *x.shape[1:], x.itemsize // 8)
        cores.each(lambda rows: kernel.divide(*common, *rows), cores.cut(len(x), DIVISION_WORK * x.size))
        return y

    def _with_numpy(self, x: Array, rates: Array, transposed: Array) -> Array:
        def mixed(z: Array, phase: complex) -> Array:
            return phase * z + phase.conjugate() * np.take_along_axis(z, transposed[self.sectors, None], axis=2)

        real, imaginary, added, reach = np.moveaxis(rates[self.sectors], 2, 0)
        divisors = real + 1j * imaginary - self.values[:, None, None]
        divisors += np.where(abs(divisors) ** 2 < reach, added, 0)
        with np.errstate(all="ignore"):  # as in the thermal mode, whose result is not used
            y = self.state(mixed(mixed(self.amplitudes(x), 0.5 - 0.5j) / divisors, 0.5 + 0.5j))
        return y.real.copy() if np.isrealobj(x) else y


def _blocks(drift: Triples, is_exact: Array, largest: float) -> Array:
    """Label the blocks of a drift. One that is too large is broken up, unless it has a state that `is_exact`."""
    size = len(is_exact)
    rates, is_diagonal = np.zeros(size), drift.row == drift.column
    rates[drift.row[is_diagonal]] = np.sqrt(abs(drift.value[is_diagonal]))
    links = drift.where(~is_diagonal)
    with np.errstate(divide="ignore"):
        links = links._replace(value=abs(links.value) / (rates[links.row] * rates[links.column]))
    blocks, is_open, weakest = np.zeros(size, int), np.ones(size, bool), WEAKEST_LINK
    while is_open.any():
        found = connected_components(links.matrix(size, size), directed=False)[1]
        blocks[is_open] = blocks.max() + 1 + found[is_open]
        is_open = ((np.bincount(found) > largest) & (np.bincount(found, is_exact) == 0))[found]
        links, weakest = links.where(is_open[links.row] & (links.value > weakest)), weakest * LINK_RATIO
    return blocks


class Modes:
    """The eigenvectors of a drift, which falls into blocks. Each lies at a row of its block, and so the first stays.

    They serve only an approximate inverse, so they may leave out the weak links between states of several quanta.
    """

    def __init__(self, drift: Triples, sectors: Array, is_exact: Array, elements: int, tick: Tick):
        size, is_real = len(sectors), np.isrealobj(drift.value)
        self.blocks = _blocks(drift, is_exact, LARGEST_BLOCK * elements**0.5)
        drift = drift.where(self.blocks[drift.row] == self.blocks[drift.column])
        sizes = np.bincount(self.blocks)[self.blocks]
        order, values, partners = np.lexsort((self.blocks, sizes)), np.empty(size, complex), np.arange(size)
        place, first, vectors, inverses = np.argsort(order), 0, list[Blocks](), list[Blocks]()
        for count, total in zip(*np.unique(sizes, return_counts=True), strict=True):
            tick()
            rows, own = order[first : first + total].reshape(-1, count), drift.where(sizes[drift.row] == count)
            blocks = np.zeros((total, count), drift.value.dtype)
            blocks[place[own.row] - first, (place[own.column] - first) % count] = own.value
            values[rows], found = np.linalg.eig(blocks.reshape(-1, count, count))
            if is_real:  # LAPACK puts the conjugate of an eigenvector right after it
                sides = np.sign(values[rows].imag).astype(int)
                found = np.where(sides[:, None] < 0, -found.imag, found.real)
                partners[rows] = np.take_along_axis(rows, np.arange(count) + sides, axis=1)
            vectors.append(Blocks(rows, found))
            inverses.append(Blocks(rows, np.linalg.inv(found)))
            first += total
        self.into, self.out_of = BlockMatrix(inverses, size), BlockMatrix(vectors, size)
        self.spectrum = Spectrum(values, partners.astype(np.intc), sectors.astype(np.intc))

    def around(self, states: Array) -> Array:
        """Return the modes that have a part in any of these states."""
        return np.flatnonzero(np.isin(self.blocks, self.blocks[states]))
