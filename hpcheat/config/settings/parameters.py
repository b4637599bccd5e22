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
from hpcheat.config.expressions import ambiguity
from hpcheat.config.expressions.evaluation import RESERVED, has_operators
from hpcheat.config.expressions.formula import Formula, Parameters
from hpcheat.config.expressions.syntax import NAME, parse
from hpcheat.config.settings import values
from hpcheat.config.settings.values import Setting
from hpcheat.config.text import scalars
from hpcheat.config.units import Key, Measure, Units
from hpcheat.errors import InputError

PARAMETERS, MEASURES = "parameters.", "measures."  # before a name, for its values and for what their unit measures
UNIT_CHOICES = {"energy": list(units.JOULES), "time": list(units.SECONDS), "temperature": list(units.JOULES)}


@contextmanager
def blamed(document: Document, path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(document.describe(path, str(error))) from None


@dataclass
class Known:
    """What has been declared so far."""

    first: Parameters  # each at its first value
    settings: dict[str, Setting] = field(default_factory=dict)
    varying: set[str] = field(default_factory=set)  # the axes, and what is made from them
    used: set[str] = field(default_factory=set)
    in_hertz: set[str] = field(default_factory=set)  # the parameters that were typed with such a unit

    @property
    def names(self) -> set[str]:
        return {name for name, _, _ in self.first.values}

    def uses(self, typed: Any) -> set[str]:
        """The parameters in a text, or in a list of them."""
        if isinstance(typed, list | tuple):
            return set().union(*map(self.uses, typed))
        return self.names & set(re.findall(NAME, typed)) if isinstance(typed, str) and self.first.values else set()

    def is_plain(self, typed: Any) -> bool:
        """Whether it is left to the schema: a mere number, a number with a decimal comma, or no text at all."""
        if not isinstance(typed, str) or not typed.strip():
            return True
        return not self.uses(typed) and bool(values.parses(typed) or re.fullmatch(r"[-+−]?[\d.]*, ?\d.*", typed))

    def constant(self, typed: Any, key: Key) -> Any:
        """For a place that needs its number at once."""
        if isinstance(typed, dict):
            count = Key("number", "plain", "plain")
            return {k: x if k == "scale" else self.constant(x, count if k == "num" else key) for k, x in typed.items()}
        self.used |= (names := self.uses(typed))
        if varying := names & self.varying:
            raise ValueError(f"uses the parameter {min(varying)}, which is swept. Only one with one value can be here.")
        if self.is_plain(typed):
            return typed
        value = self.first.evaluated(typed, key)
        self.refuse_ambiguous(typed, key)
        return value

    def refuse_ambiguous(self, source: Any, key: Key) -> None:
        for problem in ambiguity.problems(source, key, self.first, self.in_hertz) if self.first.units.energy else ():
            raise ValueError(problem)


def declared(document: Document) -> Known:
    known = Known(Parameters(Units()))
    for name, typed in _section(document, "units", "energy: meV").items():
        with blamed(document, f"units.{name}"):
            if name not in UNIT_CHOICES:
                raise ValueError(f"is not a setting. {scalars.suggestion(name, UNIT_CHOICES, 'units.')}")
            known.settings[f"units.{name}"] = Setting((units.named(typed, UNIT_CHOICES[name]),))
    if known.settings and "units.energy" not in known.settings:
        raise InputError(document.describe("units.energy", "is missing. Add it, as in `energy: meV`."))
    known.first = Parameters(units_of(known.settings))
    for name, typed in _section(document, "parameters", "g: 0.2").items():
        with blamed(document, PARAMETERS + name):
            _declare(known, name, typed)
    return known


def units_of(settings: dict[str, Setting]) -> Units:
    return Units(**{name: settings[path].values[0] for name in UNIT_CHOICES if (path := f"units.{name}") in settings})


def _section(document: Document, name: str, example: str) -> dict[str, Any]:
    typed = document.tree.pop(name, None) or {}
    if not isinstance(typed, dict):
        raise InputError(
            document.describe(name, f"is {scalars.shown(typed)}, but must hold keys, such as `{example}`.")
        )
    return typed


def _declare(known: Known, name: str, typed: Any) -> None:
    if not re.fullmatch(NAME, name) or len(name) > 40 or name.lower() in RESERVED or "π" in name:
        raise ValueError(f"cannot be a name. Use up to 40 letters, digits and _, and none of {', '.join(RESERVED)}.")
    if len(known.first.values) >= limits.PARAMETERS:
        raise ValueError(f"is past the limit of {limits.PARAMETERS} parameters.")
    is_axis, measure = isinstance(typed, list | dict), None
    if not is_axis and (used := known.uses(typed)):
        _power(known, typed)
        setting = Setting((Formula(typed),))
        known.used |= used
        is_axis = bool(used & known.varying)
    else:
        listed = [typed.get("start"), typed.get("stop")] if isinstance(typed, dict) else typed if is_axis else [typed]
        measure = next(filter(None, (_measure(known, item) for item in listed)), None)
        nodes = [node for item in listed if not known.is_plain(item) for node in parse(item).walk()]
        if any(node.text.endswith("Hz") or node.text in known.in_hertz for node in nodes if node.kind != "number"):
            known.in_hertz.add(name)
        key = Key("number", measure or "plain", "plain")
        typed = [known.constant(item, key) for item in typed] if isinstance(typed, list) else known.constant(typed, key)
        setting = values.setting(typed, scalars.real, is_axis)
    known.settings[PARAMETERS + name] = setting
    if math.prod(len(found.values) for found in known.settings.values()) > limits.POINTS:
        raise ValueError(f"makes a grid past the limit of {limits.POINTS:,} points. Split it.")
    known.settings |= {MEASURES + name: Setting((measure,))} if measure else {}
    known.varying |= {name} if is_axis else set()
    known.first = replace(known.first, values=(*known.first.values, (name, setting.values[0], measure)))


def _power(known: Known, typed: str) -> float:
    try:
        if has_operators(tree := parse(typed)):
            raise ValueError("it is an operator")
        return known.first.scope("plain").value(tree).power
    except ValueError as error:
        raise ValueError(f"is {scalars.shown(typed)}, which is not a finite number: {error}.") from None


def _measure(known: Known, typed: Any) -> Measure | None:
    """What a value with a unit is stored as."""
    if known.is_plain(typed) or not abs(power := _power(known, typed)) > 0:
        return None
    if abs(power) != 1:
        raise ValueError(
            f"is {scalars.shown(typed)}. A parameter is a number, an energy, a time or the inverse of one."
        )
    names = [units.SPELLINGS.get(node.text) for node in parse(typed).walk()]
    own = next((units.measure_of(name) for name in names if name), "energy" if power > 0 else "time")
    return own if units.POWERS[own] == power else "rate" if power > 0 else "inverse energy"
