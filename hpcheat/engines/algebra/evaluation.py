"""The order in which a sum of products is worked out, so that no product is made twice.

The same plan serves states, linear forms and matrices. It needs only their sums, their multiples, and a way to apply
one leaf to them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from hpcheat.engines.algebra.operators import Leaf, Operator, Word
from hpcheat.engines.algebra.series import Order, Series, splits

Piece = tuple[complex, Word, Order]  # a coefficient, a word, and the member of the series on which that acts
Apply = Callable[[Leaf, Any], Any]


class Plan:
    """Words that end with the same leaf are added up before it acts, as in Horner's rule.

    The powers of one leaf on a member are remembered instead, since the higher orders need them again.
    """

    def __init__(self, pieces: Iterable[Piece]):
        self.powers, inner = list[Piece](), defaultdict[Leaf, list[Piece]](list)
        for coefficient, word, member in pieces:
            if len(set(word)) <= 1:
                self.powers.append((coefficient if coefficient.imag else coefficient.real, word, member))
            else:
                inner[word[0]].append((coefficient, word[1:], member))
        self.inner = [(leaf, Plan(some)) for leaf, some in inner.items()]

    @classmethod
    def of_product(
        cls,
        series: Series,
        order: Order,
        members: Iterable[Order],
        chosen: Callable[[Operator], Operator] | None = None,
    ) -> Plan:
        """Plan one order of series × X, where X has these members. Of each operator, only a part may be `chosen`."""
        known = set(members)
        operators = [(Operator.of(series[rest]), lower) for rest, lower in splits(order) if lower in known]
        parts = [(chosen(operator) if chosen else operator, lower) for operator, lower in operators]
        return cls((value, word, lower) for operator, lower in parts for word, value in operator.words.items())

    def __bool__(self) -> bool:
        return bool(self.powers or self.inner)


class Evaluation:
    """Carries out plans on the members of one series."""

    def __init__(self, apply: Apply, members: Mapping[Order, Any]):
        self.apply, self.members, self._powers = apply, members, dict[tuple[Word, Order], Any]()

    def __call__(self, plan: Plan) -> Any:
        """The plan must not be empty. The result may be shared, and so must not be changed in place."""
        parts = [self.apply(leaf, self(inner)) for leaf, inner in plan.inner]
        for coefficient, word, member in plan.powers:
            power = self._power(word, member)
            parts.append(power if coefficient == 1 else power * coefficient)
        return sum(parts[1:], parts[0])

    def _power(self, word: Word, member: Order) -> Any:
        if not word:
            return self.members[member]
        if (word, member) not in self._powers:
            self._powers[word, member] = self.apply(word[0], self._power(word[1:], member))
        return self._powers[word, member]


def multiplied(series: Series, members: Mapping[Order, Any], apply: Apply) -> dict[Order, Any]:
    """Return the members of series × X. Those that are zero are left out."""
    plans = {order: Plan.of_product(series, order, members) for order in series.orders.kept}
    evaluate = Evaluation(apply, members)
    return {order: evaluate(plan) for order, plan in plans.items() if plan}
