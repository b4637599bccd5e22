"""A formula in t or ω as a function of that variable. It is never executed: NumPy evaluates its tree."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from hpcheat.config import limits
from hpcheat.config.expressions.evaluation import FUNCTIONS, KINKED, Scope, Value
from hpcheat.config.expressions.syntax import Node

VARIABLES = {"time": "t", "energy": "omega"}  # by what they measure
OPERATIONS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
OPERATIONS |= {name: getattr(np, name) for name in (*FUNCTIONS, "abs")}
OPERATIONS |= {"min": np.minimum, "max": np.maximum, "step": lambda x: np.heaviside(x, 0)}


@dataclass(frozen=True)
class Curve:
    """All that does not depend on the variable is a number in its tree, so two curves that mean the same are equal."""

    tree: Node
    unit: float = 1.0  # of the variable as the user has it, in the natural one
    takes_arrays = True

    @classmethod
    def of(cls, tree: Node, scope: Scope) -> Curve:
        """A ValueError gives the reason why it is none."""
        if (variable := VARIABLES[scope.measure]) in scope.parameters and variable in tree.names:
            raise ValueError(f"{variable} is both its variable and a parameter. Rename the parameter")
        folded = _folded(tree, replace(scope, parameters={**scope.parameters, variable: Value(1.0, math.nan)}))
        if sum(1 for _ in folded.walk()) > limits.FORMULA:
            raise ValueError(f"it has more than the limit of {limits.FORMULA:,} numbers and operations")
        return cls(folded, scope.units.size(scope.measure))

    def __call__(self, x: Any) -> Any:
        x = np.asarray(x, float)
        with np.errstate(all="ignore"):
            return _evaluated(self.tree, x / self.unit) + np.zeros(x.shape)


def _folded(node: Node, scope: Scope) -> Node:
    if VARIABLES[scope.measure] not in node.names:
        if not isinstance(number := scope.value(node).data, float):
            raise ValueError("it must be real, and hold no operator")
        return Node("number", repr(number))
    if node.kind == "name":
        return node
    if node.kind == "call" and node.text == "sum":
        if any(VARIABLES[scope.measure] in part.names for part in node.parts[1:]):
            raise ValueError("the ends of a sum cannot depend on its variable")
        terms = tuple(_folded(node.parts[0], inner) for inner in scope.turns(node))
        return Node("sum", "+" * len(terms), terms)
    if node.kind == "member" or (node.kind == "call" and node.text not in (*FUNCTIONS, *KINKED)):
        raise ValueError(f"{node.text[:40]} is not a function here. Those are {', '.join((*FUNCTIONS, *KINKED))}, sum")
    if node.kind == "call" and (len(node.parts) > 1) != (takes_many := node.text in ("min", "max")):
        raise ValueError(f"{node.text} takes {'two or more arguments' if takes_many else 'one argument'}")
    signs = node.text if node.kind == "product" else "*" * len(node.parts)
    parts = (scope.as_divisor(part) if sign == "/" else part for sign, part in zip(signs, node.parts, strict=True))
    return replace(node, parts=tuple(_folded(part, scope) for part in parts))


def _evaluated(node: Node, x: Any) -> Any:
    if node.kind in ("number", "name"):
        return x if node.kind == "name" else np.float64(node.text)
    parts = (_evaluated(part, x) for part in node.parts)
    if node.kind == "power":
        return np.power(*parts)
    if node.kind == "call":
        return reduce(OPERATIONS[node.text], parts) if len(node.parts) > 1 else OPERATIONS[node.text](*parts)
    total = np.float64(node.kind == "product")
    for sign, part in zip(node.text, parts, strict=True):
        total = OPERATIONS[sign](total, part)
    return total
