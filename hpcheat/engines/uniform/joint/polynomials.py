"""Generators as sparse matrices that are polynomials in the values and the slopes of the controls."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.generator import Generator
from hpcheat.engines.uniform.joint.terms import Coefficients

ROUNDING = 1e-14  # an entry below this share of the largest in a sum is what its cancellations have left


class Variable(NamedTuple):
    """The value of a control, or its slope."""

    is_slope: bool
    control: int  # its place among the controls


Monomial = tuple[Variable, ...]
Polynomial = dict[Monomial, sparse.csr_matrix]  # for each product of variables, its matrix
Terms = list[tuple[Monomial, sparse.csr_matrix]]


def total(terms: Iterable[tuple[Monomial, sparse.csr_matrix]], rounding: float = ROUNDING) -> Polynomial:
    """Add the terms, and drop the entries that only rounding has left. That presumes that all are of one order in v."""
    groups = defaultdict(list)
    for variables, matrix in terms:
        groups[tuple(sorted(variables))].append(matrix)
    found = {}
    for variables, matrices in groups.items():
        matrix = sum(matrices[1:], matrices[0].copy())
        matrix.data[abs(matrix.data) <= rounding * max(abs(m.data).max(initial=0) for m in matrices)] = 0
        matrix.eliminate_zeros()
        if matrix.nnz:
            found[variables] = matrix
    return found


def products(a: Polynomial, b: Polynomial, factor: complex = 1) -> Terms:
    return [(first + second, factor * (x @ y)) for first, x in a.items() for second, y in b.items()]


def of_generator(
    dynamics: Dynamics, generator: Generator, varies: Array, whole: bool, of_slopes: bool = False
) -> Polynomial:
    """The `whole` of the generator, which is real, or else only its terms on the ket.

    A control that `varies` is a variable, and any other has the value 1.
    """

    def matrix(values: Array, clock: float) -> sparse.csr_matrix:
        return generator.matrix(Coefficients(values, whole * values, clock), dynamics.basis, is_real=whole)

    found: Polynomial = {} if of_slopes else {(): matrix(1.0 * ~varies, float(whole))}
    for k in np.flatnonzero(varies).tolist():
        found[Variable(of_slopes, k),] = matrix(np.eye(len(varies))[k], 0.0)
    return total(found.items())


def on_the_system(dynamics: Dynamics, superoperator: Array) -> Polynomial:
    in_basis = dynamics.basis @ superoperator @ dynamics.basis.conj().T
    return {(): sparse.kron(sparse.identity(dynamics.space.size), in_basis, "csr")}
