"""Linear maps on the joint state, as sums of products that stay unevaluated until a backend applies them.

The factors of a product are the *leaves*, each of which a backend applies in one pass. In the coordinates of
`hermitian`, a map that keeps matrices Hermitian is real, and the mirror image on the bra of a map on the ket is its
complex conjugate. So "A, and likewise on the bra" is 2 Re A.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.terms import Aspect, Instant, Term

Action = Callable[[Array], Array]  # a linear map on a batch of states


@dataclass(frozen=True, eq=False)
class Sum:
    """A sum of terms or, if it `is_real`, the real part of that sum."""

    terms: tuple[Term, ...]
    is_real: bool = False
    conserves_trace: bool = False  # if so, a product that it ends has no trace, and is not worked out for one

    @cached_property
    def columns(self) -> list[int]:
        """The places of its variables in `Instant.table`."""
        return sorted({term.column for term in self.terms})

    @cached_property
    def has_slopes(self) -> bool:
        return any(term.variable and term.variable.aspect is Aspect.SLOPE for term in self.terms)

    @cached_property
    def real(self) -> Sum:
        return Sum(self.terms, is_real=True)

    @cached_property
    def imag(self) -> Sum:
        return Sum(tuple(term.times(-1j) for term in self.terms), is_real=True)

    @cached_property
    def transposed(self) -> Sum:
        return Sum(tuple(term.transposed() for term in self.terms), self.is_real)


@dataclass(frozen=True, eq=False)
class Instantaneous:
    """The map X → Σ left X right on the system alone, whose operators are any function of the controls.

    They may be stacked along a first axis, with a pair for each state of the batch.
    """

    sandwiches: Callable[[Instant], list[tuple[Array, Array]]]
    is_real: bool = True  # whether the real part of that sum is meant
    has_slopes: bool = False
    conserves_trace = False


Leaf = Sum | Instantaneous
Word = tuple[Leaf, ...]  # a product, whose last leaf acts first. The empty one is the identity


class Operator:
    """A sum of words, each with its coefficient. Any number stands for that multiple of the identity."""

    __array_ufunc__ = None  # so that NumPy's numbers leave their products with it to this class

    def __init__(self, words: Iterable[tuple[Word, complex]] = ()):
        added: dict[Word, complex] = {}
        for word, coefficient in words:
            added[word] = added.get(word, 0) + coefficient
        self.words = {word: coefficient for word, coefficient in added.items() if coefficient}

    @classmethod
    def of(cls, item: Operator | Leaf | complex) -> Operator:
        if isinstance(item, Operator):
            return item
        if isinstance(item, Sum):
            return cls([((item,), 1)] if item.terms else [])
        return cls([((item,), 1)] if isinstance(item, Instantaneous) else [((), item)])

    def __bool__(self) -> bool:
        return bool(self.words)

    def __add__(self, other: Operator | complex) -> Operator:
        return Operator([*self.words.items(), *Operator.of(other).words.items()])

    __radd__ = __add__

    def __mul__(self, other: Operator | complex) -> Operator:
        """In a product of operators, the right one acts first."""
        earlier = Operator.of(other).words.items()
        return Operator((word + rest, a * b) for word, a in self.words.items() for rest, b in earlier)

    def __rmul__(self, number: complex) -> Operator:
        return self * number

    @property
    def leaves(self) -> set[Leaf]:
        return {leaf for word in self.words for leaf in word}

    @property
    def real(self) -> Operator:
        """The real part, written with real leaves alone. Those take half the work of complex ones."""
        return Operator((word, coefficient.real) for word, coefficient in self._in_real_leaves())

    def conjugate(self) -> Operator:
        return Operator((word, coefficient.conjugate()) for word, coefficient in self._in_real_leaves())

    def _in_real_leaves(self) -> Iterator[tuple[Word, complex]]:
        def parts(leaf: Leaf) -> list[tuple[Leaf, complex]]:
            if leaf.is_real:
                return [(leaf, 1)]
            assert isinstance(leaf, Sum)
            return [(leaf.real, 1), (leaf.imag, 1j)]

        for word, coefficient in self.words.items():
            for chosen in product(*map(parts, word)):
                yield tuple(leaf for leaf, _ in chosen), coefficient * math.prod(phase for _, phase in chosen)

    def transposed(self) -> Operator:
        """Return the same map on linear forms. All its leaves must be sums of terms."""

        def turned(leaf: Leaf) -> Sum:
            assert isinstance(leaf, Sum)
            return leaf.transposed

        return Operator((tuple(map(turned, word[::-1])), coefficient) for word, coefficient in self.words.items())

    def only(self, is_wanted: Callable[[Word], bool]) -> Operator:
        return Operator(item for item in self.words.items() if is_wanted(item[0]))

    def without_slopes(self) -> Operator:
        return self.only(lambda word: not any(leaf.has_slopes for leaf in word))

    def with_a_trace(self) -> Operator:
        return self.only(lambda word: not (word and word[0].conserves_trace))


def summed(terms: Iterable[Term]) -> Operator:
    return Operator.of(Sum(tuple(terms)))


def on_one_clock(terms: Iterable[Term], is_real: bool = True, conserves_trace: bool = False) -> Operator:
    """Sum some terms for a ket and a bra that are at the same time, which lets a backend add the two beforehand."""
    return Operator.of(Sum(tuple(term.reading(Aspect.KET) for term in terms), is_real, conserves_trace))


def linear_over_the_reals(action: Action) -> Action:
    """Extend a real map, which is given for real states, to complex ones."""
    return lambda x: action(x) if np.isrealobj(x) else action(x.real) + 1j * action(x.imag)
