"""Taylor series in any number of counting fields v, which end after a chosen set of orders.

Cumulants, covariances, the derivatives of θ and the tallies of a search differ only in the `Orders` that they keep.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement, product
from typing import Any

Order = tuple[int, ...]  # the power of each field


@dataclass(frozen=True)
class Orders:
    """The orders that are kept, the lowest first. With each of them, all those below it are kept too."""

    kept: tuple[Order, ...]

    @classmethod
    def up_to(cls, degree: int, fields: int = 1) -> Orders:
        """Keep every product of so many fields at most."""
        chosen = (c for n in range(degree + 1) for c in combinations_with_replacement(range(fields), n))
        return cls(tuple(tuple(map(factors.count, range(fields))) for factors in chosen))

    @classmethod
    def unmixed(cls, degrees: Sequence[int]) -> Orders:
        """Keep the powers of each field up to its degree, and no product of two different fields."""
        every = cls.up_to(max(degrees, default=0), len(degrees)).kept
        own = (order for order in every if max(order, default=0) == sum(order))
        return cls(tuple(order for order in own if all(map(int.__le__, order, degrees))))

    @property
    def zero(self) -> Order:
        return self.kept[0]

    @property
    def degree(self) -> int:
        return sum(self.kept[-1])

    def of_fields(self, *fields: int) -> Order:
        """Return the order of the product of these fields, among which one may come several times."""
        return tuple(map(fields.count, range(len(self.zero))))

    def of_degree(self, degree: int) -> list[Order]:
        return [order for order in self.kept if sum(order) == degree]

    def within(self, degree: int) -> Orders:
        return Orders(tuple(order for order in self.kept if sum(order) <= degree))

    @cached_property
    def last(self) -> tuple[Order, ...]:
        """The orders that feed no higher one. Only their traces are ever needed."""
        feeding = {lower for order in self.kept for rest, lower in splits(order) if any(rest)}
        return tuple(order for order in self.kept[1:] if order not in feeding)


def splits(order: Order) -> Iterator[tuple[Order, Order]]:
    """Yield every pair of orders that add up to this one."""
    for first in product(*(range(power + 1) for power in order)):
        yield first, tuple(map(int.__sub__, order, first))


def factorial(order: Order) -> int:
    return math.prod(map(math.factorial, order))


class Series:
    """Σ coefficient × v^order. The coefficients are numbers, arrays or operators, and those not given are zero."""

    def __init__(self, orders: Orders, coefficients: Mapping[Order, Any] | None = None):
        self.orders, self.coefficients = orders, dict(coefficients or {})

    @classmethod
    def constant(cls, orders: Orders, value: Any) -> Series:
        return cls(orders, {orders.zero: value})

    def __getitem__(self, order: Order) -> Any:
        return self.coefficients.get(order, 0.0)

    def __add__(self, other: Series) -> Series:
        both = self.coefficients.keys() & other.coefficients.keys()
        added = {order: self[order] + other[order] for order in both}
        return Series(self.orders, self.coefficients | other.coefficients | added)

    def __sub__(self, other: Series) -> Series:
        return self + other * -1

    def __mul__(self, other: Any) -> Series:
        """Multiply by a series, or by one coefficient, from the right."""
        if not isinstance(other, Series):
            return self.mapped(lambda coefficient: coefficient * other)
        kept, result = set(self.orders.kept), dict[Order, Any]()
        for (first, a), (second, b) in product(self.coefficients.items(), other.coefficients.items()):
            if (order := tuple(map(int.__add__, first, second))) in kept:
                result[order] = result[order] + a * b if order in result else a * b
        return Series(self.orders, result)

    def __pow__(self, power: int) -> Series:
        return reduce(Series.__mul__, [self] * power, Series.constant(self.orders, 1.0))

    def mapped(self, change: Callable[[Any], Any]) -> Series:
        return Series(self.orders, {order: change(value) for order, value in self.coefficients.items()})

    def without_constant(self) -> Series:
        return Series(self.orders, {order: value for order, value in self.coefficients.items() if any(order)})

    def exp(self) -> Series:
        """Exponentiate a series that has no constant."""
        total = power = Series.constant(self.orders, 1.0)
        for n in range(1, self.orders.degree + 1):
            total += (power := power * self * (1 / n))
        return total

    def log(self) -> Series:
        """Take the logarithm of a series of numbers or arrays, less its constant."""
        rest = self.without_constant() * (1 / self[self.orders.zero])
        return sum((rest**n * (-((-1) ** n) / n) for n in range(1, self.orders.degree + 1)), Series(self.orders))


def commutator(first: Series, second: Series) -> Series:
    return first * second - second * first
