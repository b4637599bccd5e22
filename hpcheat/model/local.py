"""Operators of many sites, as sums of terms that each act on a few. No matrix of the whole is ever made."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array

MOST_LEVELS = 256  # of the sites on which one term acts
ROUNDING = 1e-14  # a term below this share of the largest is what rounding has left of a cancellation

Support = tuple[int, ...]  # some sites, in the order of a tensor product


class Site(NamedTuple):
    label: str
    levels: int
    is_fermion: bool = False


Sites = tuple[Site, ...]


def levels_of(sites: Sites, support: Iterable[int]) -> int:
    return math.prod(sites[site].levels for site in support)


def occupations(sites: Sites, support: Support) -> Array:
    """Return the fermions on each of these sites in each of their basis states: (site, basis state)."""
    quanta = np.indices([sites[site].levels for site in support]).reshape(len(support), levels_of(sites, support))
    return quanta * np.array([sites[site].is_fermion for site in support], int)[:, None]


def reordering(sites: Sites, old: Support, order: Support) -> tuple[Array, Array]:
    """Return the old place of each basis state of some sites in a new order, and the sign that it gains.

    A fermion has the sign of those before it (Jordan and Wigner), so two that change places gain a sign.
    """
    filled, swaps = occupations(sites, old), np.zeros(levels := levels_of(sites, old), int)
    for first, second in combinations(range(len(old)), 2):
        if order.index(old[first]) > order.index(old[second]):
            swaps += filled[first] * filled[second]
    rows = np.arange(levels).reshape([sites[site].levels for site in old]).transpose(list(map(old.index, order)))
    return rows.ravel(), (-1.0) ** swaps[rows.ravel()]


def placed(sites: Sites, matrix: Array, support: Support, order: Support) -> Array:
    """Write an operator on some sites as a matrix on these and any more, in another order."""
    if support == order:
        return matrix
    old = (*support, *(site for site in order if site not in support))
    if (levels := levels_of(sites, old)) > MOST_LEVELS:
        raise ValueError(f"one of its terms acts on parts of more than {MOST_LEVELS} levels together")
    rows, signs = reordering(sites, old, order)
    return np.kron(matrix, np.eye(levels // len(matrix)))[np.ix_(rows, rows)] * np.outer(signs, signs)


def traced_over(sites: Sites, matrix: Array, support: Support, kept: Support) -> Array:
    """Return the partial trace over all sites but the `kept` ones."""
    order, levels = (*kept, *(site for site in support if site not in kept)), levels_of(sites, kept)
    blocks = placed(sites, matrix, support, order).reshape(levels, -1, levels, len(matrix) // levels)
    return np.trace(blocks, axis1=1, axis2=3)


class LocalSum:
    """Σ terms, each a matrix on its rising sites. Its arithmetic is written as that of a matrix is."""

    __array_ufunc__ = None  # so that NumPy's numbers leave their products with it to this class

    def __init__(self, sites: Sites, terms: Iterable[tuple[Support, Array]] = ()):
        self.sites, self.terms = sites, dict[Support, Array]()
        for support, matrix in terms:
            self.terms[support] = self.terms[support] + matrix if support in self.terms else matrix + 0j

    def mapped(self, change: Callable[[Array], Array]) -> LocalSum:
        return LocalSum(self.sites, ((support, change(matrix)) for support, matrix in self.terms.items()))

    def touching(self, support: Support) -> LocalSum:
        """Return the terms that act on any of these sites."""
        return LocalSum(self.sites, (term for term in self.terms.items() if not set(support).isdisjoint(term[0])))

    def __add__(self, other: LocalSum | complex) -> LocalSum:
        """A number stands for that multiple of the identity."""
        terms = other.terms.items() if isinstance(other, LocalSum) else [((), other * np.eye(1))]
        return LocalSum(self.sites, [*self.terms.items(), *terms])

    __radd__ = __add__

    def __mul__(self, number: complex) -> LocalSum:
        return self.mapped(lambda matrix: number * matrix)

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> LocalSum:
        return self * (1 / number)

    def __neg__(self) -> LocalSum:
        return self * -1

    def __sub__(self, other: LocalSum) -> LocalSum:
        return self + -other

    def __matmul__(self, other: LocalSum) -> LocalSum:
        def products() -> Iterator[tuple[Support, Array]]:
            for first, a in self.terms.items():
                for second, b in other.terms.items():
                    both = tuple(sorted({*first, *second}))
                    yield both, placed(self.sites, a, first, both) @ placed(self.sites, b, second, both)

        return LocalSum(self.sites, products())

    def conj(self) -> LocalSum:
        return self.mapped(np.conj)

    @property
    def T(self) -> LocalSum:
        return self.mapped(np.transpose)

    def __abs__(self) -> Array:
        """List the largest modulus in each term, after a zero."""
        return np.array([0.0, *(abs(matrix).max() for matrix in self.terms.values())])

    def any(self) -> bool:
        return bool(abs(self).any())

    @cached_property
    def simplified(self) -> LocalSum:
        """The same operator, with each term traceless on each of its sites. That form is unique."""
        least, pieces = ROUNDING * abs(self).max(), self
        for site in self.support:
            pieces = LocalSum(self.sites, (own for term in pieces.terms.items() for own in self._split(*term, site)))
            pieces = LocalSum(self.sites, (term for term in pieces.terms.items() if abs(term[1]).max() > least))
        return LocalSum(self.sites, sorted(pieces.terms.items()))

    def _split(self, support: Support, matrix: Array, site: int) -> list[tuple[Support, Array]]:
        if site not in support:
            return [(support, matrix)]
        rest = tuple(other for other in support if other != site)
        mean = traced_over(self.sites, matrix, support, rest) / self.sites[site].levels
        return [(support, matrix - placed(self.sites, mean, rest, support)), (rest, mean)]

    @property
    def support(self) -> Support:
        return tuple(sorted({site for support in self.terms for site in support}))

    def within(self, chosen: Iterable[int]) -> LocalSum:
        """Keep the terms that act on no other sites."""
        allowed = set(chosen)
        return LocalSum(self.sites, (term for term in self.terms.items() if allowed.issuperset(term[0])))

    def matrix(self, order: Support) -> Array:
        """Write it out on some sites, which must hold all of its terms."""
        each = (placed(self.sites, matrix, support, order) for support, matrix in self.terms.items())
        return sum(each, np.zeros((levels_of(self.sites, order),) * 2, complex))

    def fermions_gained(self) -> set[int]:
        """Return the numbers by which its terms change the number of fermions."""
        gains, least = set[int](), 1e3 * ROUNDING * abs(self).max()
        for support, matrix in self.terms.items():
            numbers = occupations(self.sites, support).sum(axis=0)
            gains |= set(np.subtract.outer(numbers, numbers)[abs(matrix) > least].tolist())
        return gains

    @cached_property
    def _key(self) -> tuple[tuple[Support, bytes], ...]:
        return tuple((support, (matrix + 0.0).tobytes()) for support, matrix in self.terms.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LocalSum) and (self.sites, self._key) == (other.sites, other._key)

    def __hash__(self) -> int:
        return hash(self._key)


def of_a_matrix(sites: Sites, matrix: Array) -> LocalSum:
    """Find the terms of an operator that is given as a matrix of the whole."""
    return LocalSum(sites, [(tuple(range(len(sites))), matrix)]).simplified


def labels(sites: Sites, support: Sequence[int]) -> str:
    """Name some sites, for a message."""
    named = [sites[site].label for site in support]
    return ", ".join(named if len(named) < 6 else [*named[:3], "…", named[-1]])
