"""Expressions whose value would depend on a guess about units.

A bare parameter is only a number, and an expression is evaluated in the unit of the key that uses it. Where it meets
a quantity with a unit, as w does in exp(w / 100 mK), it takes on a dimension. Whether it then means GHz, mK or 1/ns
would depend on that key. So each such place is found here by dimensional analysis, and refused unless the key's
unit is also the evident one.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from hpcheat.config import units
from hpcheat.config.expressions.curves import VARIABLES
from hpcheat.config.expressions.evaluation import FUNCTIONS, LOOPS, SIZED, UNSIZED
from hpcheat.config.expressions.formula import Formula, Parameters
from hpcheat.config.expressions.syntax import Node, parse
from hpcheat.config.units import Key, Measure

TIME: tuple[Measure, ...] = ("time",)


@dataclass(frozen=True)
class Dimension:
    """What an expression measures, if every bare parameter in it is a pure number."""

    power: float = 0.0  # of an energy
    hertz: float = 0.0  # the power of the quantities that were given in hertz
    bare: Mapping[str, float] = field(default_factory=dict)  # the power of each bare parameter
    measures: frozenset[Measure] = frozenset()  # of the units that it names

    def times(self, other: Dimension, exponent: float = 1.0) -> Dimension:
        bare = {name: self.bare.get(name, 0) + exponent * other.bare.get(name, 0) for name in {*self.bare, *other.bare}}
        return Dimension(
            self.power + exponent * other.power,
            self.hertz + exponent * other.hertz,
            {name: power for name, power in bare.items() if power},
            self.measures | other.measures,
        )


def problems(
    source: Any, key: Key, parameters: Parameters, in_hertz: Collection[str], column: int = 0
) -> Iterator[str]:
    """Why a text, or any in a matrix or table, has no one value. `in_hertz` names the parameters that were typed so."""
    if isinstance(source, tuple):
        for place, item in enumerate(source):
            yield from problems(item, key, parameters, in_hertz, place)
    elif isinstance(source, str):
        analysis = _Analysis(parameters, in_hertz, key.second if column else key.measure)
        if key.form == "function":  # a bare parameter beside t could be an energy or a rate
            variable = Dimension(units.POWERS[key.measure], measures=frozenset([key.measure, "energy"]))
            analysis.derived[VARIABLES[key.measure]] = variable
        whole = analysis.of(parse(source))
        if whole.power and key.form != "function":
            analysis.fit(whole, units.POWERS[analysis.measure], whole.measures)
        if analysis.measure == "rate" and whole.power and whole.hertz:
            yield "has a parameter in hertz, which stands for hf, and would put 2π into a rate. Give it as 0.5/ns, say."
        yield from analysis.problems


@dataclass
class _Analysis:
    parameters: Parameters
    in_hertz: Collection[str]
    measure: Measure  # of the key
    problems: list[str] = field(default_factory=list)
    derived: dict[str, Dimension] = field(default_factory=dict)  # also the variable, and the indices of sums
    within: str = ""  # the derived parameter that is being analysed

    def of(self, node: Node) -> Dimension:
        if node.kind == "call" and node.text in (*UNSIZED, *SIZED) and node.text != "kron":
            return Dimension()
        if node.kind == "call" and node.text in LOOPS and len(node.parts) > 1:
            self.derived[node.parts[1].text] = Dimension()
            return self.of(node.parts[0])
        parts = [self.of(part) for part in node.parts]
        if node.kind == "call" and node.text == "step":
            return Dimension()
        if node.kind in ("name", "unit"):
            return self._named(node.text)
        if node.kind == "sum" or (node.kind == "call" and node.text in ("min", "max")):
            measures = frozenset[Measure]().union(*(part.measures for part in parts))
            leading = max(parts, key=lambda part: (bool(part.measures), not part.bare))
            for part in parts:
                self.fit(part, leading.power, measures)
            return replace(leading, measures=measures, hertz=max((part.hertz for part in parts), key=abs))
        if node.kind == "power":
            self.fit(parts[1], 0, parts[1].measures)
            return Dimension().times(parts[0], self._exponent(node.parts[1]))
        if node.kind == "call" and node.text == "sqrt":
            return Dimension().times(parts[0], 0.5)
        if node.kind == "call" and node.text in FUNCTIONS:
            self.fit(parts[0], 0, parts[0].measures)
            return Dimension()
        total = Dimension()
        for sign, part in zip(node.text if node.kind == "product" else "*" * len(parts), parts, strict=True):
            total = total.times(part, -1 if sign == "/" else 1)
        return total

    def fit(self, part: Dimension, power: float, measures: Collection[Measure]) -> None:
        """The part must have this power. If it has not, one of its bare parameters has to make up for that."""
        size = self.parameters.units.size
        taken = size(self.measure) ** units.POWERS[self.measure]
        for name, exponent in sorted(part.bare.items()) if part.power != power else ():
            meant: Collection[Measure] = measures if (power - part.power) / exponent > 0 else TIME
            if any(abs(size(measure) ** units.POWERS[measure] / taken - 1) > 1e-12 for measure in meant):
                place = f"uses the parameter {self.within}, in which" if self.within else "is ambiguous: in it,"
                self.problems.append(
                    f"{place} the bare parameter {name} meets a quantity with a unit, so its own unit would be a guess."
                    f" Give {name} its unit where it is declared, as in `5 GHz`, `4 K` or `2 ps`."
                )

    def _exponent(self, node: Node) -> float:
        """One that is no real number counts as 1 here. It is refused where the expression is evaluated."""
        with suppress(ValueError):
            if isinstance(value := self.parameters.scope(self.measure).value(node).data, float):
                return value
        return 1.0

    def _named(self, name: str) -> Dimension:
        for declared, value, measure in self.parameters.values:
            if declared != name:
                continue
            if isinstance(value, Formula):
                if name not in self.derived:
                    outer, self.within = self.within, name
                    self.derived[name], self.within = self.of(parse(value.source)), outer
                return self.derived[name]
            if measure is None:
                return Dimension(bare={name: 1})
            return Dimension(units.POWERS[measure], name in self.in_hertz, measures=frozenset([measure]))
        if name in self.derived or name not in units.SPELLINGS:
            return self.derived.get(name, Dimension())
        measure = units.measure_of(unit := units.SPELLINGS[name])
        return Dimension(units.POWERS[measure], unit.endswith("Hz"), measures=frozenset([measure]))
