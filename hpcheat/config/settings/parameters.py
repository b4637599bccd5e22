"""The sections `units` and `parameters`, which are read first, as every other value may use them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from hpcheat.config import limits, units
from hpcheat.config.document import Document
from hpcheat.config.expressions import ambiguity, typed
from hpcheat.config.expressions.evaluation import RESERVED, has_operators
from hpcheat.config.expressions.formula import Formula, Parameters
from hpcheat.config.expressions.syntax import NAME, parse
from hpcheat.config.expressions.typed import Typed
from hpcheat.config.settings import values
from hpcheat.config.settings.values import Setting
from hpcheat.config.text import scalars
from hpcheat.config.units import Key, Measure, Units
from hpcheat.errors import InputError

PARAMETERS, MEASURES = "parameters.", "measures."  # before a name, for its values and for what their unit measures
UNIT_CHOICES = {"energy": list(units.JOULES), "time": list(units.SECONDS), "temperature": list(units.JOULES)}
LONGEST_NAME = 40


@contextmanager
def blamed(document: Document, path: str) -> Iterator[None]:
    """Turn a ValueError into an InputError that names the file, the line and the key."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(document.describe(path, str(error))) from None


@dataclass
class Declared:
    """The units and the parameters that have been read so far."""

    first: Parameters  # each at its first value, at which every expression is tried at once
    settings: dict[str, Setting] = field(default_factory=dict)
    names: frozenset[str] = frozenset()
    varying: set[str] = field(default_factory=set)  # the axes, and what is made from them
    varied: set[str] = field(default_factory=set)  # the same for the unknowns of a search
    used: set[str] = field(default_factory=set)
    in_hertz: set[str] = field(default_factory=set)  # the parameters that were typed with such a unit

    def read(self, value: Any) -> Any:
        """The value with every text in it parsed, as a `Typed`. This is the one place where that happens."""
        if isinstance(value, list):
            return [self.read(item) for item in value]
        if isinstance(value, dict):
            return {name: self.read(item) for name, item in value.items()}
        return typed.read(value, self.names) if isinstance(value, str) else value

    def number(self, value: Any, key: Key, may_vary: bool = False) -> Any:
        """What the schema gets for a number, a list or a range that has been `read`.

        A mere number stays text, and an expression becomes its value. One that names a parameter becomes a `Formula`
        if the key `may_vary` from point to point.
        """
        if isinstance(value, list):
            return [self.number(item, key, may_vary) if not isinstance(item, list) else as_text(item) for item in value]
        if isinstance(value, dict):
            keys = {"num": Key("number", "plain", "plain")}
            return {k: as_text(x) if k == "scale" else self.number(x, keys.get(k, key)) for k, x in value.items()}
        if not isinstance(value, Typed) or value.is_for_the_schema:
            return as_text(value)
        if not may_vary and (varying := value.parameters & self.varying):
            raise ValueError(f"uses the parameter {min(varying)}, which is swept. Only one with one value can be here.")
        if not may_vary:
            self.refuse_varied(value)
        found = self.evaluated(value.text, key, value.parameters)
        return Formula(value.text.strip()) if may_vary and value.parameters else found

    def refuse_varied(self, value: Any) -> None:
        """This serves a key that must be known before a search begins."""
        for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
            self.refuse_varied(item)
        if isinstance(value, Typed) and (varied := value.parameters & self.varied):
            raise ValueError(
                f"uses the parameter {min(varied)}, which is varied, but must be fixed in a search. Sweep it."
            )

    def evaluated(self, source: Any, key: Key, parameters: frozenset[str]) -> Any:
        """The value of a text, or of rows of them, at the first point."""
        found = self.first.evaluated(source, key)
        self.accept(source, key, parameters)
        return found

    def accept(self, source: Any, key: Key, parameters: frozenset[str]) -> None:
        """Note the parameters as used, or refuse the source if its value would depend on a guess about their units."""
        self.used |= parameters
        for problem in ambiguity.problems(source, key, self.first, self.in_hertz) if self.first.units.energy else ():
            raise ValueError(problem)


def as_text(value: Any) -> Any:
    """The inverse of `Declared.read`, for what the schema reads itself."""
    if isinstance(value, list):
        return [as_text(item) for item in value]
    if isinstance(value, dict):
        return {name: as_text(item) for name, item in value.items()}
    return value.text if isinstance(value, Typed) else value


def declared(document: Document, varied: set[str]) -> Declared:
    """Take the two sections out of the document, and read them."""
    known = Declared(Parameters(Units()), varied=varied)
    for name, text in _section(document, "units", "energy: meV").items():
        with blamed(document, f"units.{name}"):
            if name not in UNIT_CHOICES:
                raise ValueError(f"is not a setting. {scalars.suggestion(name, UNIT_CHOICES, 'units.')}")
            known.settings[f"units.{name}"] = Setting((units.named(text, UNIT_CHOICES[name]),))
    if known.settings and "units.energy" not in known.settings:
        raise InputError(document.describe("units.energy", "is missing. Add it, as in `energy: meV`."))
    known.first = Parameters(units_of(known.settings))
    for name, value in _section(document, "parameters", "g: 0.2").items():
        with blamed(document, PARAMETERS + name):
            _declare(known, name, known.read(value))
    return known


def units_of(settings: dict[str, Setting]) -> Units:
    return Units(**{name: settings[path].values[0] for name in UNIT_CHOICES if (path := f"units.{name}") in settings})


def _section(document: Document, name: str, example: str) -> dict[str, Any]:
    section = document.tree.pop(name, None) or {}
    if not isinstance(section, dict):
        problem = f"is {scalars.shown(section)}, but must hold keys, such as `{example}`."
        raise InputError(document.describe(name, problem))
    return section


def _declare(known: Declared, name: str, value: Any) -> None:
    if not re.fullmatch(NAME, name) or len(name) > LONGEST_NAME or name.lower() in RESERVED or "π" in name:
        rule = f"Use up to {LONGEST_NAME} letters, digits and _, and none of {', '.join(RESERVED)}"
        raise ValueError(f"cannot be a name. {rule}.")
    if len(known.names) >= limits.PARAMETERS:
        raise ValueError(f"is past the limit of {limits.PARAMETERS} parameters.")
    is_axis, measure = isinstance(value, list | dict), None
    if isinstance(value, Typed) and value.parameters:  # it is derived from others
        _power(known, value)
        setting, is_axis = Setting((Formula(value.text),)), bool(value.parameters & known.varying)
        known.used |= value.parameters
        known.varied |= {name} if value.parameters & known.varied else set()
    else:
        ends = [value.get("start"), value.get("stop")] if isinstance(value, dict) else value if is_axis else [value]
        expressions = [item for item in ends if isinstance(item, Typed) and not item.is_for_the_schema]
        measure = next(filter(None, (_measure(known, item) for item in expressions)), None)
        if any(e.parameters & known.in_hertz or any(n.endswith("Hz") for n in e.unit_names) for e in expressions):
            known.in_hertz.add(name)
        setting = values.setting(known.number(value, Key("number", measure or "plain", "plain")), scalars.real, is_axis)
    known.settings[PARAMETERS + name] = setting
    if math.prod(len(found.values) for found in known.settings.values()) > limits.POINTS:
        raise ValueError(f"makes a grid past the limit of {limits.POINTS:,} points. Split it.")
    known.settings |= {MEASURES + name: Setting((measure,))} if measure else {}
    known.varying |= {name} if is_axis else set()
    known.names |= {name}
    known.first = replace(known.first, values=(*known.first.values, (name, setting.values[0], measure)))


def _power(known: Declared, value: Typed) -> float:
    """The power of an energy that the expression has."""
    try:
        if has_operators(tree := value.tree or parse(value.text)):
            raise ValueError("it is an operator")
        return known.first.scope("plain").value(tree).power
    except ValueError as error:
        raise ValueError(f"is {scalars.shown(value.text)}, which is not a finite number: {error}.") from None


def _measure(known: Declared, value: Typed) -> Measure | None:
    """What an expression with a unit is stored as; None if it has no unit."""
    if not abs(power := _power(known, value)) > 0:
        return None
    if abs(power) != 1:
        rule = "A parameter is a number, an energy, a time or the inverse of one"
        raise ValueError(f"is {scalars.shown(value.text)}. {rule}.")
    own = next(map(units.measure_of, value.unit_names), "energy" if power > 0 else "time")
    return own if units.POWERS[own] == power else "rate" if power > 0 else "inverse energy"
