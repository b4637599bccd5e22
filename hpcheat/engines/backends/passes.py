"""One pass through a joint state, which `kernel.c` makes: sums of its rows, and a superoperator on each row."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array, counting_up
from hpcheat.engines import cores
from hpcheat.engines.algebra.terms import CLOCK
from hpcheat.engines.backends.compiled import kernel
from hpcheat.engines.linalg import Triples

KERNEL_SPEED = 5  # its multiplications in the time of one in a sparse product of SciPy's


class Sandwich(NamedTuple):
    """The map X → coefficient[column] × factor × left X right, as a part of one superoperator among several."""

    kind: int
    column: int
    factor: complex
    left: Array
    right: Array


class Entries(NamedTuple):
    """The entries of several kinds of superoperator, y[new] = Σ value × coefficient[column] × x[old]."""

    kind: Array
    column: Array
    new: Array
    old: Array
    value: Array

    @classmethod
    def joined(cls, *parts: Entries) -> Entries:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def of_sandwiches(cls, sandwiches: Sequence[Sandwich], levels: int) -> Entries:
        """Write them out on the coordinates of `algebra.hermitian`.

        The entries of a commutator with H come first, so that they cancel before any small rate is added to them.
        """
        kinds, columns, factors, lefts, rights = zip(*sandwiches, strict=True)
        (left_counts, kets, on_kets), (right_counts, bras, on_bras) = _nonzero(lefts), _nonzero(rights)
        owner = np.repeat(np.arange(len(sandwiches)), left_counts * right_counts)
        left, right = np.divmod(counting_up(left_counts * right_counts), right_counts[owner])
        left += (np.cumsum(left_counts) - left_counts)[owner]
        right += (np.cumsum(right_counts) - right_counts)[owner]
        (new_ket, old_ket), (old_bra, new_bra) = np.divmod(kets[left], levels), np.divmod(bras[right], levels)
        new, old = new_ket * levels + new_bra, old_ket * levels + old_bra
        new_turned, old_turned = new_bra * levels + new_ket, old_bra * levels + old_ket
        value = np.array(factors, complex)[owner] * on_kets[left] * on_bras[right] / 2
        return cls(
            np.tile(np.array(kinds)[owner], 4),
            np.tile(np.array(columns)[owner], 4),
            np.concatenate([new, new_turned, new, new_turned]),
            np.concatenate([old_turned, old, old, old_turned]),
            np.concatenate([1j * value, -1j * value, value, value]),
        )

    def where(self, chosen: Array) -> Entries:
        return Entries(*(array[chosen] for array in self))

    def merged(self, width: int) -> Entries:
        """Add up the entries at one place, in their order. The result is sorted by the kind and the new element."""
        own, columns = self.where(self.value != 0), 1 + int(self.column.max(initial=0))
        keys, where = np.unique(((own.kind * width + own.new) * columns + own.column) * width + own.old, False, True)
        value = np.bincount(where, own.value.real, len(keys))
        value = value + 1j * np.bincount(where, own.value.imag, len(keys)) if np.iscomplexobj(own.value) else value
        outputs, inputs = np.divmod(keys[value != 0], columns * width)
        return Entries(outputs // width, inputs // width, outputs % width, inputs % width, value[value != 0])

    def on_pairs(self, width: int) -> Entries:
        """Write the same maps for a real and an imaginary part that lie side by side."""
        real, imaginary = self.value.real, self.value.imag
        parts = ((0, 0, real), (0, 1, -imaginary), (1, 0, imaginary), (1, 1, real))
        each = (self._replace(new=2 * self.new + a, old=2 * self.old + b, value=value) for a, b, value in parts)
        return self.joined(*each).merged(2 * width)


NO_ENTRIES = Entries._make([*np.zeros((4, 0), int), np.zeros(0)])


def _nonzero(matrices: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Return the number of elements that are not zero in each matrix, and the places and the values of all."""
    places = [matrix.ravel().nonzero()[0] for matrix in matrices]
    values = [matrix.ravel()[own] for matrix, own in zip(matrices, places, strict=True)]
    return np.array(list(map(len, places))), np.concatenate(places), np.concatenate(values)


class Superoperators:
    """So many kinds of real superoperator on `width` elements, laid out for the kernel. Their entries are merged."""

    def __init__(self, entries: Entries, kinds: int, width: int):
        self.entries, self.width, columns = entries, width, 1 + int(entries.column.max(initial=0))
        read = (entries.kind * columns + entries.column) * width + entries.old
        inputs, entry_inputs = np.unique(read, return_inverse=True)
        outputs, starts = np.unique(entries.kind * width + entries.new, return_index=True)
        first_inputs = np.searchsorted(inputs, np.arange(kinds + 1) * columns * width)
        first_outputs = np.searchsorted(outputs, np.arange(kinds + 1) * width)
        self.counts = np.bincount(entries.kind, minlength=kinds)
        self.layout = (
            _integers(first_inputs[:-1], np.diff(first_inputs), first_outputs[:-1], np.diff(first_outputs)),
            _integers(inputs % width, inputs // width % columns),
            _integers(outputs % width, starts, np.append(starts, len(read))[1:]),
            _integers(entry_inputs - first_inputs[entries.kind]),
            np.ascontiguousarray(entries.value, float),
        )

    def applied(self, kind: int, coefficients: Array, x: Array) -> Array:
        """Apply one of them with SciPy. x is (row, member, element), and the coefficients are (member, column)."""
        own = self.entries.where(self.entries.kind == kind)
        inputs, where = np.unique(own.column * self.width + own.old, return_inverse=True)
        matrix = sparse.csr_matrix((own.value, (where, own.new)), (len(inputs), self.width))
        scaled = x[..., inputs % self.width] * coefficients[:, inputs // self.width]
        return (scaled.reshape(len(x) * x.shape[1], -1) @ matrix).reshape(x.shape)


def _integers(*columns: Array) -> Array:
    return np.stack(columns, axis=1).astype(np.intc)


NO_SUPEROPERATORS = Superoperators(NO_ENTRIES, 1, 1)


class Rows(NamedTuple):
    """A real sparse matrix, row by row."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, entries: Triples, rows: int) -> Rows:
        order = np.argsort(entries.row.astype(np.min_scalar_type(rows)), kind="stable")  # short integers sort fastest
        starts = np.zeros(rows + 1, np.intc)
        np.cumsum(np.bincount(entries.row, minlength=rows), out=starts[1:])
        return cls(starts, entries.column[order].astype(np.intc), entries.value[order])


class Pass:
    """y = clock × A x + B z + S x, with real sparse matrices A and B on the rows, and the superoperator S of each row.

    If it is `in_place`, it is y = S A x instead. Rows of one kind should lie together.
    """

    def __init__(
        self,
        a: Rows,
        b: Rows | None = None,
        superoperators: Superoperators = NO_SUPEROPERATORS,
        kinds: Array | None = None,
        in_place: bool = False,
    ):
        self.rows, self.superoperators, self.in_place = len(a.starts) - 1, superoperators, in_place
        self.a, self.b = a, b or Rows.of(Triples.joined(), self.rows)
        self.kinds = np.zeros(self.rows, np.intc) if kinds is None else kinds.astype(np.intc)
        self._layout = (*self.a, *self.b, self.kinds, *superoperators.layout, in_place)
        self._summed = len(self.a.values) + len(self.b.values)
        self._entries = int(superoperators.counts[self.kinds].sum())

    def multiplications(self, width: int) -> int:
        """Count those for one member of the batch."""
        return self._summed * width + self._entries

    def __call__(self, coefficients: Array, x: Array, z: Array | None = None) -> Array:
        """The states are contiguous and real. `coefficients` is (column,), or (member, column) if they differ."""
        if kernel is None:
            return self._with_scipy(np.atleast_2d(coefficients), x, z)
        y, (_, batch, width) = np.empty((self.rows, *x.shape[1:])), x.shape
        common = (*self._layout, coefficients, x, x if z is None else z, y, batch, width, coefficients.shape[-1])
        if (parts := cores.threads_for(self.multiplications(width) * batch / KERNEL_SPEED)) == 1:
            kernel.apply(*common, 0, self.rows)
        else:
            before = self._work_before[0] * width + self._work_before[1]
            cuts = np.searchsorted(before, np.linspace(0, before[-1], parts + 1)[1:-1])
            cores.each(lambda rows: kernel.apply(*common, *rows), list(pairwise([0, *cuts.tolist(), self.rows])))
        return y

    @cached_property
    def _work_before(self) -> tuple[Array, Array]:
        """The rows that are summed, and the superoperators' entries, before each row. They share the work evenly."""
        summed = self.a.starts.astype(int) + self.b.starts + np.arange(self.rows + 1)
        return summed, np.r_[0, np.cumsum(self.superoperators.counts[self.kinds])]

    def _with_scipy(self, coefficients: Array, x: Array, z: Array | None) -> Array:
        def summed(rows: Rows, source: Array) -> Array:
            matrix = sparse.csr_matrix(rows[::-1], (self.rows, len(source)))
            return (matrix @ source.reshape(len(source), x[0].size)).reshape(self.rows, *x.shape[1:])

        coefficients, y = np.tile(coefficients, (x.shape[1] // len(coefficients), 1)), summed(self.a, x)
        source, y = (y, np.zeros_like(y)) if self.in_place else (x, y * coefficients[:, CLOCK, None])
        if z is not None:
            y += summed(self.b, z)
        for kind in np.flatnonzero(self.superoperators.counts).tolist():
            if (rows := self.kinds == kind).any():
                y[rows] += self.superoperators.applied(kind, coefficients, source[rows])
        return y


class Links:
    """y += Σ value × S x, where each entry of a sparse matrix on the rows names the kind of its superoperator S.

    It touches only the elements that S has, which pays if those are few, as for the projector on one of many sites.
    """

    def __init__(self, links: Triples, kinds: Array, superoperators: Superoperators, rows: int):
        self.links, self.kinds, self.superoperators, self.rows = links, kinds, superoperators, rows
        is_used = np.bincount(kinds, minlength=len(superoperators.counts)) > 0
        self.entries = entries = superoperators.entries.where(is_used[superoperators.entries.kind])
        self.multiplications = int(superoperators.counts[kinds].sum())
        self._layout = (
            *Rows.of(links, rows),
            Rows.of(links._replace(value=kinds.astype(np.intc)), rows).values,
            np.searchsorted(entries.kind, np.arange(len(is_used) + 1)).astype(np.intc),
            _integers(entries.new, entries.old),
        )

    def add(self, coefficients: Array, x: Array, y: Array) -> None:
        if not self.multiplications:
            return
        if kernel is None:
            self._with_scipy(np.atleast_2d(coefficients), x, y)
            return
        values = np.ascontiguousarray(self.entries.value * coefficients[..., self.entries.column])
        work = self.multiplications * x.shape[1]
        cores.each(
            lambda rows: kernel.add_links(*self._layout, values, x, y, *x.shape[1:], *rows), cores.cut(self.rows, work)
        )

    def _with_scipy(self, coefficients: Array, x: Array, y: Array) -> None:
        coefficients = np.tile(coefficients, (x.shape[1] // len(coefficients), 1))
        for kind in np.unique(self.entries.kind).tolist():
            own = self.links.where(self.kinds == kind)
            rows, places = np.unique(own.row, return_inverse=True)
            summed = own._replace(row=places).matrix(len(rows), self.rows) @ x.reshape(self.rows, -1)
            y[rows] += self.superoperators.applied(kind, coefficients, summed.reshape(-1, *x.shape[1:]))
