"""The objective and the conditions of a search, and those of feedback. A ValueError is the rest of a sentence."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from hpcheat.config.expressions.syntax import Node, parse
from hpcheat.config.text import scalars
from hpcheat.model import conditions as of_feedback

RELATION = re.compile(r"(<=|>=|==|=<|=>|[<>=≤≥])")
OUTCOME_NAME = r"[^\W\d]\w{0,39}"
SPELLINGS = {"=": "==", "≤": "<=", "=<": "<=", "≥": ">=", "=>": ">=", "≠": "!="}


class Condition(NamedTuple):
    """lesser ≤ greater or, if it is an equality, that both are the same."""

    lesser: Node
    greater: Node
    is_equality: bool
    text: str

    @property
    def names(self) -> set[str]:
        return self.lesser.names | self.greater.names


def expression(text: str) -> Node:
    try:
        tree = parse(text.strip())
    except ValueError as error:
        raise ValueError(f"has {scalars.shown(text.strip())}, which is not an expression: {error}.") from None
    if any(node.kind == "unit" for node in tree.walk()):
        raise ValueError("names a unit. Give bare numbers, in the units that the columns have in their tables.")
    return tree


def conditions(text: str) -> list[Condition]:
    """A chain such as 0.1 <= x <= 0.2 has two."""
    pieces, found = RELATION.split(text), []
    if len(pieces) < 3:
        raise ValueError(f"is {scalars.shown(text)}, which compares nothing. Write it as `excited <= 0.1`.")
    for k in range(1, len(pieces), 2):
        left, relation, right = pieces[k - 1 : k + 2]
        sides = [expression(side) for side in ((right, left) if set(relation) & set(">≥") else (left, right))]
        found.append(Condition(sides[0], sides[1], not relation.strip("="), f"{left}{relation}{right}".strip()))
    return found


def condition(typed: Any) -> of_feedback.Condition:
    """Read `m > 0`: the name of a measurement, a relation, and a number or a fraction."""
    text = typed.strip(scalars.QUOTES) if isinstance(typed, str) else ""
    parts = re.fullmatch(rf"({OUTCOME_NAME})\s*(!=|≠|{RELATION.pattern[1:-1]})\s*([^/<>=]+?)\s*(?:/\s*([^/]+))?", text)
    try:
        if parts:
            number = scalars.real(parts[3]) / scalars.positive(parts[4] or 1)
            return of_feedback.Condition(scalars.name(parts[1]), SPELLINGS.get(parts[2], parts[2]), number + 0.0)
    except ValueError:
        pass
    remedy = "Compare the name of one measurement with one number, as in `m > 0` or `m == 1/2`"
    raise ValueError(f"is {scalars.shown(typed)}, which is not a condition. {remedy}.")
