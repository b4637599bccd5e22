"""A setting that has a value only once the parameters have theirs."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from hpcheat.arrays import Array
from hpcheat.config import limits, units
from hpcheat.config.expressions.curves import VARIABLES, Curve
from hpcheat.config.expressions.evaluation import Scope, Value
from hpcheat.config.expressions.parts import Parts
from hpcheat.config.expressions.syntax import parse
from hpcheat.config.text import scalars
from hpcheat.config.units import Key, Measure, Units


@dataclass(frozen=True)
class Formula:
    source: Any  # the text, or tuples of the texts and numbers in a vector, a matrix or a table
    rule: str = ""  # the name of the check that its value must pass
    item: int | None = None  # its place in the list that the text makes, if that is an `each`


@dataclass(frozen=True)
class Parameters:
    """One value of each, in their order. A formula uses only those before it."""

    units: Units
    values: tuple[tuple[str, float | Formula, Measure | None], ...] = ()  # None for a bare number
    parts: Parts = field(default_factory=Parts)

    def evaluated(self, source: Any, key: Key, levels: int | None = None, column: int = 0) -> Any:
        """A number or a matrix or, for tuples, lists of numbers. Without `levels`, an operator has its own."""
        if isinstance(source, tuple):
            return [self._part(item, replace(key, form="number"), levels, place) for place, item in enumerate(source)]
        if not isinstance(source, str):
            return source
        if key.form == "function":
            try:
                return Curve.of(parse(source), self.scope(key.measure))
            except ValueError as error:
                wanted = f"no formula in {VARIABLES[key.measure]}"
                raise ValueError(f"is {scalars.shown(source)}, which is {wanted}: {error}.") from None
        is_operator = key.form == "matrix"
        try:
            scope, tree = self.scope(key.second if column else key.measure), parse(source)
            found = replace(scope, levels=levels or scope.own_levels(tree)).checked(tree)
            if Value(found).is_operator != is_operator:
                raise ValueError("it is a number. Multiply it by an operator" if is_operator else "it is an operator")
            if abs(found).max() > limits.MAGNITUDE if is_operator else abs(found) > limits.MAGNITUDE:
                raise ValueError(f"it is past the limit of ±{limits.MAGNITUDE:g}")
        except ValueError as error:
            wanted = "neither an operator nor a file" if is_operator else "not a finite number"
            raise ValueError(f"is {scalars.shown(source)}, which is {wanted}: {error}.") from None
        return found if is_operator or found.imag else found.real

    def operators(self, source: str, levels: int | None = None) -> list[Array]:
        """These are the formulas that an `each` makes."""
        try:
            scope, tree = self.scope("plain"), parse(source)
            found = replace(scope, levels=levels or scope.own_levels(tree)).listed(tree)
            if not 0 < len(found) <= limits.COUPLINGS or not all(Value(item).is_operator for item in found):
                raise ValueError(f"it must make from 1 to {limits.COUPLINGS} operators")
        except ValueError as error:
            raise ValueError(f"is {scalars.shown(source)}, which is no list of operators: {error}.") from None
        return found

    def _part(self, source: Any, key: Key, levels: int | None, place: int) -> Any:
        """A row, or an element."""
        try:
            return self.evaluated(source, key, levels, place)
        except ValueError as error:
            if isinstance(source, tuple):
                raise ValueError(str(error).replace("an element", f"an element in row {place + 1}", 1)) from None
            raise ValueError(f"has an element that {error}") from None

    def scope(self, measure: Measure) -> Scope:
        return _scope(self, measure)


@lru_cache(maxsize=256)
def _scope(parameters: Parameters, measure: Measure) -> Scope:
    known: dict[str, Value] = {}
    scope = Scope(known, parameters.units, measure, parts=parameters.parts)
    for name, value, own in parameters.values:
        if isinstance(value, Formula):
            known[name] = scope.value(parse(value.source))
        elif own is None:
            known[name] = Value(value, math.nan)
        else:
            power = units.POWERS[own]
            known[name] = Value(value * scope.units.converted(scope.units.size(own), power, measure), power)
    return scope
