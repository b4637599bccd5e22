"""The product of a sum of terms with a joint state, where the system's superoperators are sparse or small.

Everything is written in real numbers, as sums of (bath matrix) ⊗ (superoperator), and `kernel.c` applies them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines import cores
from hpcheat.engines.algebra.functional import Matrix
from hpcheat.engines.algebra.terms import CLOCK
from hpcheat.engines.backends.compiled import kernel

KERNEL_SPEED = 5  # its multiplications in the time of one in a sparse product of SciPy's


class Entries(NamedTuple):
    """The entries of a superoperator, y[new] = Σ value × coefficient[column] × x[old]."""

    column: Array
    new: Array
    old: Array
    value: Array

    @classmethod
    def joined(cls, *parts: Entries) -> Entries:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def identity(cls, elements: int) -> Entries:
        return cls(np.full(elements, CLOCK), np.arange(elements), np.arange(elements), np.ones(elements))

    @classmethod
    def of_sandwich(cls, column: int, left: Array, right: Array) -> Entries:
        """Write out X → left X right."""
        (new_kets, old_kets), (old_bras, new_bras), levels = np.nonzero(left), np.nonzero(right), len(left)
        new, old = (
            np.add.outer(levels * kets, bras).ravel() for kets, bras in ((new_kets, new_bras), (old_kets, old_bras))
        )
        return cls(
            np.full(len(new), column), new, old, np.outer(left[new_kets, old_kets], right[old_bras, new_bras]).ravel()
        )

    def in_coordinates(self, levels: int) -> Entries:
        """Change from the elements of X to those of `algebra.hermitian`.

        The entries of a commutator with H come first, so that they cancel before any small rate is added to them.
        """
        new, old = (index % levels * levels + index // levels for index in (self.new, self.old))
        parts = ((self.new, old, 0.5j), (new, self.old, -0.5j), (self.new, self.old, 0.5), (new, old, 0.5))
        return self.joined(*(Entries(self.column, a, b, share * self.value) for a, b, share in parts))

    def matrix(self, coefficients: Array, elements: int) -> sparse.csr_matrix:
        places, where = np.unique(self.new * elements + self.old, return_inverse=True)
        np.add.at(values := np.zeros(len(places), self.value.dtype), where, self.value * coefficients[self.column])
        return sparse.csr_matrix((values[values != 0], np.divmod(places[values != 0], elements)), (elements, elements))

    def on_pairs(self) -> Entries:
        """Write the same map for a real and an imaginary part that lie side by side."""
        real, imaginary = self.value.real, self.value.imag
        parts = ((0, 0, real), (0, 1, -imaginary), (1, 0, imaginary), (1, 1, real))
        return self.joined(*(Entries(self.column, 2 * self.new + a, 2 * self.old + b, value) for a, b, value in parts))


@dataclass(frozen=True)
class _Group:
    """A real bath matrix and a real superoperator, whose inputs are each an element times a coefficient."""

    bath: sparse.csr_matrix
    inputs: Array  # (input, 2): the element, and the column of the coefficient
    outputs: Array  # (output, 3): the element, and where its entries start and end
    entry_inputs: Array
    entry_values: Array

    @classmethod
    def of(cls, bath: Matrix, entries: Entries, elements: int) -> _Group:
        entries = Entries(*(array[entries.value != 0] for array in entries))
        width = elements * (1 + entries.column.max(initial=0))
        keys, where = np.unique(entries.new * width + entries.column * elements + entries.old, return_inverse=True)
        values = np.bincount(where, entries.value, len(keys))
        new, old = np.divmod(keys[values != 0], width)
        (inputs, entry_inputs), (outputs, starts) = np.unique(old, return_inverse=True), np.unique(new, True)
        rows = np.c_[outputs, starts, np.append(starts, len(new))[1:]]
        return cls(bath, np.c_[inputs % elements, inputs // elements], rows, entry_inputs, values[values != 0])

    def is_identity(self, elements: int) -> bool:
        in_order = np.arange(elements)
        is_diagonal = np.array_equal(self.entry_inputs, in_order) and np.array_equal(self.outputs[:, 0], in_order)
        return is_diagonal and not np.ptp(self.inputs[:, 1]) and bool(np.all(self.entry_values == 1))

    @cached_property
    def superoperator(self) -> sparse.csr_matrix:
        """The matrix (output, input)."""
        starts = np.append(self.outputs[:, 1], len(self.entry_values))
        return sparse.csr_matrix((self.entry_values, self.entry_inputs, starts), (len(self.outputs), len(self.inputs)))


class SparseProduct:
    """It acts on real states if it `is_real`, and otherwise on complex ones."""

    def __init__(self, terms: list[tuple[Matrix, Entries]], states: int, levels: int, is_real: bool):
        self.states, self.elements = states, levels**2 * (1 if is_real else 2)
        self.dtype = np.dtype(float if is_real else complex)
        groups = (_Group.of(bath, entries if is_real else entries.on_pairs(), self.elements) for bath, entries in terms)
        self.groups = [group for group in groups if len(group.inputs)]
        # These are for one member of the batch.
        self.multiplications = sum(
            group.bath.nnz * self.elements + np.count_nonzero(np.diff(group.bath.indptr)) * len(group.entry_values)
            for group in self.groups
        )

    def apply(self, coefficients: Array, x: Array) -> Array:
        """`coefficients` is (column,), or (member, column) if they differ along the batch."""
        x = np.ascontiguousarray(x, self.dtype)
        if kernel is None or not self.groups:
            return self._with_scipy(coefficients, x)
        y = np.empty_like(x)
        common = (*self._layout, coefficients, x, y, self.states, self.elements, coefficients.shape[-1])
        work = self.multiplications * x.nbytes // (8 * self.states * self.elements)
        if (parts := cores.threads_for(work / KERNEL_SPEED)) == 1:
            kernel.apply(*common, 0, self.states)
        else:
            cuts = np.searchsorted(self._work_before, np.linspace(0, self._work_before[-1], parts + 1)[1:-1])
            cores.each(lambda rows: kernel.apply(*common, *rows), list(pairwise([0, *cuts.tolist(), self.states])))
        return y

    @cached_property
    def _work_before(self) -> Array:
        """The work in all the rows before each row, by which they are shared evenly."""
        return sum(group.bath.indptr for group in self.groups) + np.arange(self.states + 1)

    @cached_property
    def _layout(self) -> tuple[Array, ...]:
        """The arrays of `kernel.c`, each for all groups in turn."""
        table, starts, outputs, links, inputs, rows, entries = [], [], [], 0, 0, 0, 0
        for group in self.groups:
            table.append([[inputs, len(group.inputs), rows, len(group.outputs), group.is_identity(self.elements)]])
            starts.append(links + group.bath.indptr[:-1])
            outputs.append(group.outputs + np.array([0, entries, entries]))
            links, inputs = links + group.bath.nnz, inputs + len(group.inputs)
            rows, entries = rows + len(group.outputs), entries + len(group.entry_values)

        def integers(parts: list) -> Array:
            return np.ascontiguousarray(np.concatenate(parts), np.intc)

        return (
            integers(table),
            integers([*starts, [links]]),
            integers([group.bath.indices for group in self.groups]),
            np.concatenate([group.bath.data for group in self.groups], dtype=float),
            integers([group.inputs for group in self.groups]),
            integers(outputs),
            integers([group.entry_inputs for group in self.groups]),
            np.concatenate([group.entry_values for group in self.groups]),
        )

    def _with_scipy(self, coefficients: Array, x: Array) -> Array:
        coefficients, y = np.atleast_2d(coefficients), np.zeros_like(x)
        rows, targets = x.view(float).reshape(self.states, -1), y.view(float).reshape(-1, self.elements)
        for group in self.groups:
            summed = (group.bath @ rows).reshape(-1, len(coefficients), self.elements)
            inputs = summed[..., group.inputs[:, 0]] * coefficients[:, group.inputs[:, 1]]
            targets[:, group.outputs[:, 0]] += inputs.reshape(len(targets), -1) @ group.superoperator.T
        return y
