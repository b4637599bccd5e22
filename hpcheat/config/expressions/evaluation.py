"""The value of an expression. A ValueError here gives the reason why it has none."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import limits, units
from hpcheat.config.expressions.syntax import Node
from hpcheat.config.units import Measure, Units
from hpcheat.model.operators import LADDER_NAMES, SPIN_NAMES, spin

FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos")
UNSIZED = (*SPIN_NAMES, *LADDER_NAMES, "id")  # operators that may leave out their number of levels
SIZED = ("destroy", "number", "ketbra", "kron")
RESERVED = ("pi", "dag", *FUNCTIONS, *UNSIZED, *SIZED)
LARGEST = 1e100  # of any part, so that no product overflows
HIGHEST_POWER = 64  # of an operator
ADD_UNITS = "the input has no units. Add a line such as `units: {energy: meV, time: ps, temperature: K}`"


@dataclass(frozen=True, eq=False)
class Value:
    data: Any  # a float, a complex number or a matrix
    power: float = 0.0  # of an energy, from the units that were named; NaN if a bare parameter leaves it open

    @property
    def is_operator(self) -> bool:
        return isinstance(self.data, np.ndarray)


def has_operators(tree: Node) -> bool:
    return any(node.text.lower() in (*UNSIZED, *SIZED) for node in tree.walk())


@dataclass(frozen=True, eq=False)
class Scope:
    """Whatever has a unit is converted to the coherent units of the key's `measure`."""

    parameters: Mapping[str, Value]
    units: Units
    measure: Measure
    levels: int = 2

    def checked(self, tree: Node) -> Any:
        found = self.value(tree)
        if abs(found.power) > 0 and found.power != units.POWERS[self.measure]:
            wanted = self.units.label_of(self.measure)
            raise ValueError(f"its unit cannot be converted to {wanted}" if wanted else "this key takes no unit")
        return found.data

    def own_levels(self, tree: Node) -> int:
        """Of the first operator that states them, and else 2."""
        sized = (node for node in tree.walk() if node.kind == "call" and node.text in (*UNSIZED, *SIZED))
        return next((len(self.value(node).data) for node in sized), 2)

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
            return Value(_operator(name, self.levels))
        if name in RESERVED:
            raise ValueError(f"{name} needs its arguments, in brackets")
        known = f"The parameters are {', '.join(self.parameters)}" if self.parameters else "There are no parameters"
        raise ValueError(f"{node.text[:40]} is not known. {known}, and the other names are {', '.join(RESERVED)}")

    def _unit(self, node: Node) -> Value:
        if not self.units.energy:
            raise ValueError(f"it is in {node.text}, but {ADD_UNITS}")
        if self.measure == "rate" and node.text.endswith("Hz"):
            raise ValueError(f"{node.text} stands for hf, and would put 2π into a rate. Give it as 0.5/ns, say")
        power = units.POWERS[units.measure_of(node.text)]
        return Value(self.units.converted(self.units.natural(node.text), power, self.measure), power)

    def _sum(self, node: Node) -> Value:
        terms = [self.value(part) for part in node.parts]
        powers = {term.power for term in terms if abs(term.power) > 0}
        if len(powers) > 1:
            raise ValueError("it adds quantities of different dimensions")
        if powers and any(term.power == 0 for term in terms):
            raise ValueError("only some terms of a sum have a unit. Give each its own, or put the sum in brackets")
        one = np.eye(_size(terms)) if any(term.is_operator for term in terms) else 1
        parts = [term.data if term.is_operator else term.data * one for term in terms]
        total = sum(part if sign == "+" else -part for sign, part in zip(node.text, parts, strict=True))
        return Value(total, powers.pop() if powers else sum(term.power for term in terms))

    def _product(self, node: Node) -> Value:
        total = Value(1.0)
        for sign, part in zip(node.text, node.parts, strict=True):
            is_unit = sign == "/" and part.kind == "name" and part.text not in self.parameters
            is_unit = is_unit and part.text in units.SPELLINGS  # as in 0.1/ps
            factor = self.value(Node("unit", units.SPELLINGS[part.text]) if is_unit else part)
            if sign == "/" and factor.is_operator:
                raise ValueError("it divides by an operator")
            if total.is_operator and factor.is_operator and _size([total, factor]):
                total = Value(total.data @ factor.data, total.power + factor.power)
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
            data = np.linalg.matrix_power(base.data, _whole(exponent, 0, HIGHEST_POWER, "the power of an operator"))
        elif isinstance(data := base.data**exponent.data, complex) and not isinstance(base.data, complex):
            raise ValueError("it takes a root of a negative number")
        return Value(data, base.power * exponent.data)

    def _call(self, node: Node) -> Value:
        name = node.text
        if name not in RESERVED[1:]:
            raise ValueError(f"{name[:40]} is not a function. Those are {', '.join(RESERVED[1:])}")
        given = [(replace(self, levels=2) if name == "kron" else self).value(part) for part in node.parts]
        if name == "kron":
            if not all(part.is_operator for part in given):
                raise ValueError("kron takes operators")
            if (levels := math.prod(len(part.data) for part in given)) > limits.DIMENSION:
                raise ValueError(f"its kron has {min(levels, 10**9):,} levels, past the limit of {limits.DIMENSION}")
            return Value(reduce(np.kron, (part.data for part in given)), sum(part.power for part in given))
        if len(given) != (count := 3 if name == "ketbra" else 1):
            raise ValueError(f"{name} takes {'one argument' if count == 1 else 'a row, a column and the levels'}")
        last = given[-1]
        if name == "dag":
            return Value(last.data.conj().T if last.is_operator else last.data.conjugate(), last.power)
        if name in FUNCTIONS:
            return _function(name, last)
        levels = _whole(last, 2, limits.DIMENSION, f"the number of levels in {name}")
        if name != "ketbra":
            return Value(_operator(name, levels))
        row, column = (np.eye(levels)[_whole(index, 0, levels - 1, "a level in ketbra")] for index in given[:2])
        return Value(np.outer(row, column))


def _function(name: str, argument: Value) -> Value:
    if argument.is_operator:
        raise ValueError(f"{name} takes a number, and not an operator")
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


def _size(values: list[Value]) -> int:
    sizes = sorted({len(value.data) for value in values if value.is_operator})
    if len(sizes) > 1:
        raise ValueError(f"it joins operators of {sizes[0]} and of {sizes[-1]} levels. Match their sizes")
    return sizes[0]


def _whole(value: Value, lowest: int, highest: int, what: str) -> int:
    if not (isinstance(value.data, float) and value.data.is_integer() and lowest <= value.data <= highest):
        raise ValueError(f"{what} must be a whole number, within the limits of {lowest} and {highest}")
    return int(value.data)
