"""What a search is for: an objective and some conditions, as functions of the columns of the tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.expressions import comparison
from hpcheat.config.expressions.comparison import Condition
from hpcheat.config.expressions.evaluation import Scope, Value
from hpcheat.config.expressions.syntax import Node
from hpcheat.config.settings.optimise import CONDITIONS, MAXIMISE, MINIMISE
from hpcheat.config.settings.parameters import PARAMETERS
from hpcheat.config.settings.values import Setting
from hpcheat.config.units import Units

CANCELLED = 10.0  # terms that cancel in a function count towards its scale with this divisor
STEP = 1e-4  # the relative change of a column by which its share in an expression is found


@dataclass(frozen=True, eq=False)
class Goal:
    """Its *functions* are the objective, with the sign that makes less better, and then lesser − greater of each
    condition.
    """

    settings: Mapping[str, Setting]

    @property
    def path(self) -> str:
        return MINIMISE if MINIMISE in self.settings else MAXIMISE

    @property
    def sign(self) -> int:
        return 1 if self.path == MINIMISE else -1

    @property
    def text(self) -> str:
        return str(self.settings[self.path].values[0])

    @cached_property
    def conditions(self) -> list[Condition]:
        return [condition for _, condition in self._conditions_by_path]

    @cached_property
    def _conditions_by_path(self) -> list[tuple[str, Condition]]:
        texts = {path: own.values[0] for path, own in self.settings.items() if path.startswith(CONDITIONS)}
        return [(path, condition) for path, text in texts.items() for condition in comparison.conditions(text)]

    @cached_property
    def is_equality(self) -> Array:
        return np.array([condition.is_equality for condition in self.conditions], bool)

    @cached_property
    def named(self) -> list[tuple[str, set[str]]]:
        """Each function has its key here, and the names that it uses."""
        return [(self.path, self._objective.names), *((path, own.names) for path, own in self._conditions_by_path)]

    @cached_property
    def _objective(self) -> Node:
        return comparison.expression(self.text)

    @property
    def has_a_constant(self) -> bool:
        """Whether the objective is a sum with a term that no unknown can change."""
        return self._objective.kind == "sum" and any(not term.names for term in self._objective.parts)

    def column_of(self, name: str) -> str:
        """The column that a name stands for; nothing for a parameter or π."""
        return "" if PARAMETERS + name in self.settings or name.lower() == "pi" else name.lower()

    @cached_property
    def columns(self) -> list[str]:
        return sorted({self.column_of(name) for _, names in self.named for name in names} - {""})

    def sides(self, columns: Mapping[str, float], parameters: Mapping[str, float], is_strict: bool = False) -> Array:
        """(function, side): the first side less the second is the function. It is NaN where it is not defined.

        If it `is_strict`, a ValueError says why instead.
        """
        names = {name for _, own in self.named for name in own if name.lower() != "pi"}
        values = {name: columns[self.column_of(name)] if self.column_of(name) else parameters[name] for name in names}
        scope = Scope({name: Value(float(value)) for name, value in values.items()}, Units(), "plain")

        def value(tree: Node) -> float:
            try:
                if not isinstance(found := scope.value(tree).data, float):
                    raise ValueError("it is not a real number")
            except ValueError:
                if is_strict:
                    raise
                return math.nan
            return found

        pairs = [(value(condition.lesser), value(condition.greater)) for condition in self.conditions]
        return np.array([(self.sign * value(self._objective), 0.0), *pairs])

    def functions(self, columns: Mapping[str, float], parameters: Mapping[str, float]) -> Array:
        return np.subtract(*self.sides(columns, parameters).T)

    def errors(self, columns: Mapping[str, float], bars: Mapping[str, float], parameters: Mapping[str, float]) -> Array:
        """The furthest that each function moves within the bar of each column, added up."""
        centre, total = self.functions(columns, parameters), np.zeros(len(self.named))
        for name, bar in bars.items():
            uses = np.array([name in map(self.column_of, names) for _, names in self.named])
            ends = [self.functions({**columns, name: columns[name] + end}, parameters) for end in (-bar, bar)]
            moved = np.nan_to_num(abs(ends - centre).max(axis=0), nan=math.inf) if math.isfinite(bar) else bar
            total += np.where(uses, moved, 0)
        return total

    def scales(self, columns: Mapping[str, float], parameters: Mapping[str, float]) -> Array:
        """What `accuracy` is relative to in each function f, which no constant in it changes.

        That is how much f changes if all its columns c grow in proportion, |Σ c ∂f/∂c|, or a tenth of these terms if
        they cancel. A function without columns has its parameters in their place. A condition's is at least |f|.
        """
        centre = self.functions(columns, parameters)
        by_column = [self.functions({**columns, name: (1 + STEP) * columns[name]}, parameters) for name in self.columns]
        by_parameter = [
            self.functions(columns, {**parameters, name: (1 + STEP) * parameters[name]})
            for name in sorted(
                {name for _, names in self.named for name in names if PARAMETERS + name in self.settings}
            )
        ]
        sizes = []
        for moved in (by_column, by_parameter):
            terms = np.nan_to_num(np.reshape(moved, (-1, len(centre))) - centre, posinf=0, neginf=0) / STEP
            sizes.append(np.maximum(abs(terms.sum(axis=0)), abs(terms).sum(axis=0) / CANCELLED))
        has_columns = [any(map(self.column_of, names)) for _, names in self.named]
        return np.maximum(np.where(has_columns, *sizes), np.r_[0 * abs(centre[0]), abs(centre[1:])])

    def violations(self, functions: Array) -> Array:
        """By how much each condition is broken, from the values of all functions."""
        return np.where(self.is_equality, abs(functions[1:]), np.maximum(functions[1:], 0))

    def relative_violations(self, functions: Array, scales: Array) -> Array:
        """Divide each violation by its function's scale. A condition that holds has 0, even if its scale is 0."""
        broken = self.violations(functions)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(broken == 0, 0, broken / scales[1:])
