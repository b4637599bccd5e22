"""The value of an expression. A ValueError here gives the reason why it has none."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.config import limits, units
from hpcheat.config.expressions.parts import OPERATORS, Parts
from hpcheat.config.expressions.syntax import Node
from hpcheat.config.units import Measure, Units
from hpcheat.model.local import LocalSum
from hpcheat.model.operators import LADDER_NAMES, SPIN_NAMES, spin

FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tanh", "cosh", "sinh")
KINKED = ("abs", "min", "max", "step")
LOOPS = ("sum", "each")
UNSIZED = (*SPIN_NAMES, *LADDER_NAMES, "id")  # operators that may leave out their number of levels
SIZED = ("destroy", "number", "ketbra", "kron")
CALLS = ("dag", *FUNCTIONS, *KINKED, *LOOPS, *UNSIZED, *SIZED)
# No parameter may have one of these names. It may have that of any other function, as earlier releases allowed.
RESERVED = ("pi", "dag", "sqrt", "exp", "log", "sin", "cos", *UNSIZED, *SIZED)
SMALL_MATRIX = 64  # the levels at which a matrix takes twice as long as a number, for the limit on sums
LARGEST = 1e100  # of any part, so that no product overflows
HIGHEST_POWER = 64  # of an operator
ADD_UNITS = "the input has no units. Add a line such as `units: {energy: meV, time: ps, temperature: K}`"


@dataclass(frozen=True, eq=False)
class Value:
    data: Any  # a float, a complex number or a matrix
    power: float = 0.0  # of an energy, from the units that were named; NaN if a bare parameter leaves it open

    @property
    def is_operator(self) -> bool:
        return isinstance(self.data, np.ndarray | LocalSum)


def has_operators(tree: Node) -> bool:
    return any(node.text.lower() in (*UNSIZED, *SIZED) for node in tree.walk())


@dataclass(frozen=True, eq=False)
class Scope:
    """Whatever has a unit is converted to the coherent units of the key's `measure`."""

    parameters: Mapping[str, Value]
    units: Units
    measure: Measure
    levels: int = 2
    parts: Parts = field(default_factory=Parts)
    terms: int = 1  # of the sums around what is being evaluated, multiplied together
    effort: list[float] = field(default_factory=list)  # what the outermost of those has taken so far

    def checked(self, tree: Node) -> Any:
        return self._in_own_unit(self.value(tree))

    def listed(self, tree: Node) -> list[Any]:
        """The items of an `each`, or else the one value."""
        if tree.kind == "call" and tree.text == "each":
            return [item for scope in self.turns(tree) for item in scope.listed(tree.parts[0])]
        return [self.checked(tree)]

    def turns(self, node: Node) -> Iterator[Scope]:
        """The scope for each value of the index of a `sum` or an `each`."""
        if len(node.parts) != 4 or node.parts[1].kind != "name":
            raise ValueError(f"{node.text} is written as {node.text}(X, i, first, last)")
        if (index := node.parts[1].text) in self.parameters or index.lower() in RESERVED or self.parts.named(index):
            raise ValueError(f"the index {index[:40]} of its {node.text} has another meaning. Rename it")
        ends = (self.value(part) for part in node.parts[2:])
        first, last = (_whole(end, -limits.TERMS, limits.TERMS, f"each end of a {node.text}") for end in ends)
        if (terms := self.terms * max(1, last - first + 1)) > limits.TERMS:
            raise ValueError(f"it has {terms:,} terms, past the limit of {limits.TERMS:,}")
        inner = replace(self, terms=terms, effort=self.effort or [0.0])
        for k in range(first, last + 1):
            yield replace(inner, parameters={**self.parameters, index: Value(float(k))})

    def _in_own_unit(self, found: Value) -> Any:
        if abs(found.power) > 0 and found.power != units.POWERS[self.measure]:
            wanted = self.units.label_of(self.measure)
            raise ValueError(f"its unit cannot be converted to {wanted}" if wanted else "this key takes no unit")
        return found.data

    def own_levels(self, tree: Node) -> int:
        """The number of levels is that of the first operator that states it, and else 2."""

        def sized(node: Node, scope: Scope) -> Iterator[int]:
            if node.kind == "call" and node.text in (*UNSIZED, *SIZED):
                yield len(scope.value(node).data)
            is_loop = node.kind == "call" and node.text in LOOPS
            for inner in islice(scope.turns(node), 1) if is_loop else [scope]:
                for part in node.parts:
                    yield from sized(part, inner)

        return self.parts.dimension if self.parts else next(sized(tree, self), 2)

    def value(self, node: Node) -> Value:
        try:
            with np.errstate(all="ignore"):
                found: Value = getattr(self, f"_{node.kind}")(node)
            is_bounded = bool(np.all(abs(found.data) <= LARGEST))
        except ZeroDivisionError:
            raise ValueError("it divides by zero") from None
        except OverflowError:
            is_bounded = False
        if not is_bounded:
            raise ValueError(f"a part of it is past the limit of {LARGEST:g}")
        if self.effort:
            size = SMALL_MATRIX * len(found.data.terms) if isinstance(found.data, LocalSum) else np.size(found.data)
            self.effort[0] += 1 + size / SMALL_MATRIX**2
            if self.effort[0] > limits.SUMMING:
                raise ValueError("its sums take too long, for their number of terms and of levels together. Give fewer")
        return found

    def _number(self, node: Node) -> Value:
        return Value(float(node.text))

    def _imaginary(self, node: Node) -> Value:
        if node.text in self.parameters:
            raise ValueError(f"{node.text} is both a parameter and the imaginary unit. A product needs its *")
        return Value(1j * float(node.parts[0].text))

    def _name(self, node: Node) -> Value:
        if node.text in self.parameters:
            return self.parameters[node.text]
        if (name := node.text.lower()) == "pi":
            return Value(math.pi)
        if name in UNSIZED:
            if self.parts and name != "id" and not self.parts.is_one_spin:
                raise ValueError(f"{name} needs its part, as in {name}({self.parts.factors[0].label})")
            return Value(LocalSum(self.parts.sites) + 1 if self.parts.is_a_chain else _operator(name, self.levels))
        if self.parts.named(name):
            return self._member(node)
        if name in CALLS:
            raise ValueError(f"{name} needs its arguments, in brackets")
        known = f"The parameters are {', '.join(self.parameters)}" if self.parameters else "There are no parameters"
        raise ValueError(f"{node.text[:40]} is not known. {known}, and the other names are pi, {', '.join(CALLS)}")

    def _member(self, node: Node) -> Value:
        if not self.parts.named(node.text):
            raise ValueError(f"{node.text[:40]} is not a part. Declare it in system.parts")
        raise ValueError(f"{node.text} is a part. Give one of its operators, such as its sz or its number")

    def place(self, node: Node) -> int | None:
        """Return the place among the factors of the part that the node names, or None if it names none."""
        if node.kind == "name" and node.text in self.parameters:  # whose name differs from the part's by its case
            return None
        if node.kind not in ("name", "member") or not (part := self.parts.named(node.text)):
            return None
        if bool(part.members) != (node.kind == "member"):
            raise ValueError(f"{part.name} needs an index, from 0" if part.members else f"{part.name} has no count")
        index = _whole(self.value(node.parts[0]), 0, part.members - 1, f"an index of {part.name}") if node.parts else 0
        return self.parts.place(part, index)

    def _unit(self, node: Node) -> Value:
        if not self.units.energy:
            raise ValueError(f"it is in {node.text}, but {ADD_UNITS}")
        if self.measure == "rate" and node.text.endswith("Hz"):
            raise ValueError(f"{node.text} stands for hf, and would put 2π into a rate. Give it as 0.5/ns, say")
        power = units.POWERS[units.measure_of(node.text)]
        return Value(self.units.converted(self.units.natural(node.text), power, self.measure), power)

    def _sum(self, node: Node) -> Value:
        return _added([self.value(part) for part in node.parts], node.text)

    def as_divisor(self, node: Node) -> Node:
        """There a name may be a unit, as in 0.1/ps."""
        is_unit = node.kind == "name" and node.text not in self.parameters and node.text in units.SPELLINGS
        return Node("unit", units.SPELLINGS[node.text]) if is_unit else node

    def _product(self, node: Node) -> Value:
        total = Value(1.0)
        for sign, part in zip(node.text, node.parts, strict=True):
            factor = self.value(self.as_divisor(part) if sign == "/" else part)
            if sign == "/" and factor.is_operator:
                raise ValueError("it divides by an operator")
            if total.is_operator and factor.is_operator:
                total = Value(_times(total, factor), total.power + factor.power)
            elif sign == "*":
                total = Value(total.data * factor.data, total.power + factor.power)
            elif factor.data == 0:
                raise ZeroDivisionError
            else:
                total = Value(total.data / factor.data, total.power - factor.power)
        return total

    def _power(self, node: Node) -> Value:
        base, exponent = map(self.value, node.parts)
        if exponent.is_operator or isinstance(exponent.data, complex):
            raise ValueError("an exponent must be a real number")
        if base.is_operator:
            count, one = _whole(exponent, 0, HIGHEST_POWER, "the power of an operator"), Value(_identity([base]))
            data = reduce(lambda total, _: Value(_times(total, base)), range(count), one).data
        elif isinstance(data := base.data**exponent.data, complex) and not isinstance(base.data, complex):
            raise ValueError("it takes a root of a negative number")
        return Value(data, base.power * exponent.data)

    def _call(self, node: Node) -> Value:
        name = node.text
        if name not in CALLS:
            raise ValueError(f"{name[:40]} is not a function. Those are {', '.join(CALLS)}")
        if name == "each":
            raise ValueError(
                "each makes a list, which only `couplings` and an observable take. To add the terms, write sum"
            )
        if name == "sum":
            terms = (scope.value(node.parts[0]) for scope in self.turns(node))  # one at a time, as each may be large
            return reduce(lambda total, term: _added([total, term], "++"), terms, next(terms, Value(0.0)))
        if name in (*UNSIZED, *SIZED) and name != "kron" and (place := self.place(node.parts[-1])) is not None:
            return self._of_a_part(node, place)
        given = [(replace(self, levels=2) if name == "kron" else self).value(part) for part in node.parts]
        if name == "kron":
            if not all(isinstance(part.data, np.ndarray) for part in given):
                raise ValueError("kron takes operators that name no part")
            if (levels := math.prod(len(part.data) for part in given)) > limits.DIMENSION:
                raise ValueError(f"its kron has {min(levels, 10**9):,} levels, past the limit of {limits.DIMENSION}")
            return Value(reduce(np.kron, (part.data for part in given)), sum(part.power for part in given))
        if name in ("min", "max"):
            return _extreme(name, given)
        last = _last_of(name, given)
        if name == "dag":
            return Value(last.data.conj().T if last.is_operator else last.data.conjugate(), last.power)
        if name in (*FUNCTIONS, *KINKED):
            return _function(name, last)
        return Value(_sized(name, given[:-1], _whole(last, 2, limits.DIMENSION, f"the number of levels in {name}")))

    def _of_a_part(self, node: Node, place: int) -> Value:
        name, factor = node.text, self.parts.factors[place]
        if name not in (own := (*OPERATORS[factor.part.kind], "id", "ketbra")):
            raise ValueError(f"the {factor.part.kind} {factor.label} has no {name}. It has {', '.join(own)}")
        _last_of(name, node.parts)
        return Value(self.parts.embedded(_sized(name, list(map(self.value, node.parts[:-1])), factor.levels), place))


def _last_of(name: str, arguments: Sequence[Any]) -> Any:
    if len(arguments) != (count := 3 if name == "ketbra" else 1):
        raise ValueError(f"{name} takes {'one argument' if count == 1 else 'a row, a column and the levels'}")
    return arguments[-1]


def _sized(name: str, indices: list[Value], levels: int) -> Array:
    if name != "ketbra":
        return _operator(name, levels)
    row, column = (np.eye(levels)[_whole(index, 0, levels - 1, "a level in ketbra")] for index in indices)
    return np.outer(row, column)


def _common_power(terms: list[Value]) -> float:
    powers = {term.power for term in terms if abs(term.power) > 0}
    if len(powers) > 1:
        raise ValueError("it adds quantities of different dimensions")
    if powers and any(term.power == 0 for term in terms):
        raise ValueError("only some terms of a sum have a unit. Give each its own, or put the sum in brackets")
    return powers.pop() if powers else sum(term.power for term in terms)


def _added(terms: list[Value], signs: str) -> Value:
    power, one = _common_power(terms), _identity(terms) if any(term.is_operator for term in terms) else 1
    parts = (term.data if term.is_operator else term.data * one for term in terms)
    return Value(sum(part if sign == "+" else -part for sign, part in zip(signs, parts, strict=True)), power)


def _extreme(name: str, arguments: list[Value]) -> Value:
    if len(arguments) < 2 or not all(isinstance(argument.data, float) for argument in arguments):
        raise ValueError(f"{name} takes two or more real numbers")
    power = _common_power([argument for argument in arguments if argument.data] or arguments)  # 0 needs no unit
    return Value((min if name == "min" else max)(argument.data for argument in arguments), power)


def _function(name: str, argument: Value) -> Value:
    if isinstance(argument.data, np.ndarray) and name == "exp" and not abs(argument.power) > 0:
        return Value(expm(argument.data))
    if argument.is_operator:
        raise ValueError(f"{name} takes a number, and not an operator")
    if name == "abs":
        return Value(abs(argument.data), argument.power)
    if name == "step":
        if isinstance(argument.data, complex):
            raise ValueError("step takes a real number")
        return Value(float(argument.data > 0))
    if name != "sqrt" and abs(argument.power) > 0:
        raise ValueError(f"{name} takes a number without a unit")
    try:
        data = getattr(cmath if isinstance(argument.data, complex) else math, name)(argument.data)
    except ValueError:
        raise ValueError(f"{name}({argument.data:g}) is not defined") from None
    return Value(data, argument.power / 2 if name == "sqrt" else 0.0)


def _operator(name: str, levels: int) -> Array:
    own = {"id": np.eye(levels), "number": np.diag(np.arange(levels) + 0.0)}
    own["destroy"] = np.diag(np.sqrt(np.arange(1, levels)), 1)
    return own[name] if name in own else spin(name, levels)


def _times(first: Value, second: Value) -> Any:
    _identity([first, second])
    if isinstance(first.data, LocalSum) and len(first.data.terms) * len(second.data.terms) > limits.TERMS:
        raise ValueError(f"a product in it has more terms than the limit of {limits.TERMS:,}")
    return first.data @ second.data


def _identity(values: list[Value]) -> Any:
    """Return the identity that goes with these operators, which must all be of one size."""
    operators = [value.data for value in values if value.is_operator]
    if sums := [own for own in operators if isinstance(own, LocalSum)]:
        if len(sums) < len(operators):
            raise ValueError("it joins an operator of the parts with one that names none")
        return LocalSum(sums[0].sites) + 1
    sizes = sorted(set(map(len, operators)))
    if len(sizes) > 1:
        raise ValueError(f"it joins operators of {sizes[0]} and of {sizes[-1]} levels. Match their sizes")
    return np.eye(sizes[0])


def _whole(value: Value, lowest: int, highest: int, what: str) -> int:
    if not (isinstance(value.data, float) and value.data.is_integer() and lowest <= value.data <= highest):
        raise ValueError(f"{what} must be a whole number, within the limits of {lowest} and {highest}")
    return int(value.data)
