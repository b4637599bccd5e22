"""One value of each setting, with its formula evaluated, and in natural units."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from hpcheat.config import units
from hpcheat.config.expressions import ambiguity
from hpcheat.config.expressions.curves import Curve
from hpcheat.config.expressions.formula import Formula, Parameters
from hpcheat.config.points.view import SettingError
from hpcheat.config.settings import tables, values
from hpcheat.config.settings.parameters import MEASURES, PARAMETERS, units_of
from hpcheat.config.settings.parts import parts_of
from hpcheat.config.settings.values import Numbers, Setting
from hpcheat.config.text import scalars
from hpcheat.config.units import Units
from hpcheat.model.local import LocalSum
from hpcheat.model.recorded import Recorded

HAMILTONIAN = "system.hamiltonian"


@dataclass(frozen=True)
class InOwnTime:
    """A user's function of the time in the user's unit."""

    function: Callable[[float], float]
    unit: float

    def __call__(self, t: float) -> float:
        return self.function(t / self.unit)


def parameters_of(chosen: dict[str, Any], own: Units) -> Parameters:
    names = [path.removeprefix(PARAMETERS) for path in chosen if path.startswith(PARAMETERS)]
    return Parameters(
        own, tuple((n, chosen[PARAMETERS + n], chosen.get(MEASURES + n)) for n in names), parts_of(chosen)
    )


def ambiguities(settings: dict[str, Setting], in_hertz: Collection[str]) -> Iterator[tuple[str, str]]:
    """The keys whose formula has no one value, each with the reason."""
    parameters = parameters_of({path: setting.values[0] for path, setting in settings.items()}, units_of(settings))
    for path, setting in settings.items() if parameters.units.energy else ():
        for value in setting.values if (key := units.key(path)) else ():
            if key and isinstance(value, Formula):
                yield from ((path, text) for text in ambiguity.problems(value.source, key, parameters, in_hertz))


def resolved(chosen: dict[str, Any], own: Units) -> dict[str, Any]:
    """The `time` section stays in the user's unit, in which its times are exact."""
    parameters, found = parameters_of(chosen, own), dict(chosen)
    levels = parameters.parts.dimension if parameters.parts else None
    for path in sorted(chosen, key=lambda path: path != HAMILTONIAN):
        value = chosen[path]
        if isinstance(value, Formula) and not path.startswith(PARAMETERS):
            value = _evaluated(value, path, parameters, levels)
        levels = levels or (max(value.shape, default=2) if path == HAMILTONIAN and isinstance(value, Numbers) else 2)
        found[path] = _natural(value, path, own) if own.energy and not path.startswith("time.") else value
    return found


@lru_cache(maxsize=1024)
def _evaluated(formula: Formula, path: str, parameters: Parameters, levels: int | None) -> Any:
    key = units.key(path)
    assert key
    try:
        if formula.item is not None:
            return _as_a_value(_operators(formula.source, parameters, levels)[formula.item])
        found = parameters.evaluated(formula.source, key, levels if path != HAMILTONIAN else None)
        if key.form == "function":
            return found
        if key.form == "number":
            return getattr(scalars, formula.rule)(found)
        if key.form == "table":
            return getattr(tables, formula.rule)(found, Path(), None)
        return values.array(found, Path(), ()) if isinstance(found, list) else _as_a_value(found)
    except ValueError as error:
        raise SettingError(path, str(error)) from None


def _as_a_value(operator: Any) -> Numbers | LocalSum:
    return operator.simplified if isinstance(operator, LocalSum) else Numbers.of(operator)


_operators = lru_cache(maxsize=16)(lambda source, parameters, levels: parameters.operators(source, levels))


def _natural(value: Any, path: str, own: Units) -> Any:
    if path.endswith(".shape") and callable(value) and not isinstance(value, Recorded | Curve):
        return InOwnTime(value, own.size("time"))
    if not (key := units.key(path)) or key.form == "function" or (size := own.size(key.measure)) == 1:
        return value
    if isinstance(value, Numbers):
        return replace(Numbers.of(value.array * [size, 1]), label=value.label)
    return tuple(size * place for place in value) if isinstance(value, tuple) else size * value
