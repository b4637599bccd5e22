"""The expressions of a document, before the schema sees them: as numbers where they can be, and else as formulas."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import Any

from hpcheat.config import derived, limits, units
from hpcheat.config.document import Document
from hpcheat.config.expressions.evaluation import RESERVED
from hpcheat.config.expressions.formula import Formula
from hpcheat.config.expressions.syntax import NAME, QUOTE_IT, parse
from hpcheat.config.expressions.typed import Typed
from hpcheat.config.points import state_functions
from hpcheat.config.settings import optimise, parts, values
from hpcheat.config.settings.parameters import PARAMETERS, Declared, as_text, blamed, declared
from hpcheat.config.settings.values import Setting
from hpcheat.config.text import scalars
from hpcheat.config.units import Key
from hpcheat.errors import InputError
from hpcheat.model.operators import LADDER_NAMES, SPIN_NAMES

# The keys that shape the file or the budget, and so cannot follow an axis.
CONSTANT = re.compile(r"counting\..*|.*\.(points|knots)|numerics\.(accuracy|memory_steps|precision|max_bond)")
NEVER_VARIED = re.compile(r"(time|numerics)\..*|.*\.(between|first|last)")  # which may follow an axis, but no search
GUESS = re.compile(r"(system\.drive.*|.*\.switch)\.guess")
LIKE_AN_OPERATOR = re.compile(rf"(?i)(?<![a-z_])({'|'.join(RESERVED)})\b|\*")
COUPLINGS, TEMPERATURE = (
    re.compile(rf"(bath|(baths|leads|dissipators)\.[^.]+)\.({key})") for key in ("couplings", "temperature|beta")
)
CHANGING_TEMPERATURE = (
    "changes in time, but a bath starts in one thermal state. Let a hot and a cold bath fade into each other by their"
    ' switches: see "A temperature that changes" in docs/machines.md.'
)
LIKE_A_FILE = re.compile(r"\.[a-z]{3}$")


def expand(document: Document) -> dict[str, Setting]:
    """Change the document's tree, and return the settings of its units, parameters and parts."""
    known = declared(document, optimise.varied_names(document))
    parts.declare(document, known)
    section = document.tree.pop(optimise.OPTIMISE, ...)
    derived.declare(document, document.tree.pop(derived.SECTION, None) or {}, known)
    _Expansion(document, known).within(document.tree, "")
    if section is not ...:
        optimise.declare(document, section or {}, known)
    for name in sorted(known.names - known.used):
        if name in known.varied and optimise.VARY + name in known.settings:
            raise InputError(
                document.describe(optimise.VARY + name, "is used nowhere, so it can change nothing. Use it.")
            )
        document.warnings.append(document.describe(PARAMETERS + name, "is used nowhere. Use it, or remove it."))
    return known.settings


class _Expansion:
    def __init__(self, document: Document, known: Declared):
        self.document, self.known = document, known

    def within(self, node: Any, prefix: str) -> None:
        if prefix == "system.observables." and isinstance(node, dict):
            self._list_the_profiles(node, prefix)
        for name, child in node.items() if isinstance(node, dict) else enumerate(node):
            path = f"{prefix}{name}"
            with blamed(self.document, path):
                if isinstance(child, str) and child.count("(") > child.count(")") and not self._is_file(child):
                    raise ValueError(f"is {scalars.shown(child)}, which leaves a bracket open. {QUOTE_IT}.")
                if TEMPERATURE.fullmatch(path) and self._changes_in_time(child):
                    raise ValueError(CHANGING_TEMPERATURE)
                if NEVER_VARIED.fullmatch(path) and units.key(path):
                    self.known.refuse_varied(self.known.read(child))
                if GUESS.fullmatch(path) and not isinstance(child, dict):  # a number, a formula or a function
                    node[name] = child = {"shape": repr(child) if isinstance(child, int | float) else child}
                if prefix == "system.observables." and state_functions.is_one(child):
                    self._use_the_names_in(child)
                elif COUPLINGS.fullmatch(path):
                    node[name] = self._couplings(child, node, path)
                elif not (key := units.key(path)):
                    if isinstance(child, dict | list):
                        self.within(child, path + ".")
                elif key.form == "number":
                    node[name] = self.known.number(self.known.read(child), key, may_vary=not CONSTANT.fullmatch(path))
                elif key.form == "function":
                    node[name] = self._function(self.known.read(child), key)
                elif not isinstance(child, dict):
                    node[name] = self._array(self.known.read(child), key)

    def _use_the_names_in(self, text: str) -> None:
        try:
            self.known.used |= parse(text).names & self.known.names
        except ValueError as error:
            raise ValueError(f"is {scalars.shown(text)}, which is not an expression: {error}.") from None

    def _list_the_profiles(self, observables: dict[str, Any], prefix: str) -> None:
        """An observable that is an `each` becomes NAME[0], NAME[1], …."""
        typed = dict(observables)
        observables.clear()
        for name, value in typed.items():
            with blamed(self.document, prefix + name):
                is_text = isinstance(value, str) and not state_functions.is_one(value)
                items = self._items(self.known.read(value), prefix + name) if is_text else []
            observables |= {f"{name}[{k}]": item for k, item in enumerate(items)} or {name: value}

    def _items(self, value: Any, path: str) -> list[Formula]:
        """Return a formula for each item of an `each`, and nothing for any other value."""
        if not (isinstance(value, Typed) and value.tree and (value.tree.kind, value.tree.text) == ("call", "each")):
            return []
        ends, key = (
            [end for node in value.tree.walk() if node.text == "each" for end in node.parts[2:]],
            units.key(path),
        )
        if swept := self.known.varying & set().union(*(end.names for end in ends)):
            raise ValueError(f"has a length that depends on {min(swept)}, which is swept. Give it one value.")
        assert key
        self.known.accept(value.text, key, value.parameters)
        return [Formula(value.text.strip(), item=k) for k in range(len(self.known.first.operators(value.text)))]

    def _changes_in_time(self, typed: Any) -> bool:
        if isinstance(typed, dict):
            return "shape" in typed or "table" in typed
        tree = self.known.read(typed).tree if isinstance(typed, str) else None
        return callable(typed) or bool(tree and "t" in tree.names - self.known.names)

    def _couplings(self, typed: Any, bath: dict[str, Any], path: str) -> list[Any]:
        """A list of operators, in which an `each` stands for all of its items."""
        if "coupling" in bath:
            raise ValueError("cannot go with coupling. Keep one of them.")
        key, found = units.key(f"{path}.0"), list[Any]()
        assert key
        for value in self.known.read(typed if isinstance(typed, list) else [typed]):
            found += self._items(value, f"{path}.0") or [self._array(value, key)]
        if not 0 < len(found) <= limits.COUPLINGS or any(map(values.lists_arrays, found)):
            raise ValueError(f"must be one list of 1 to {limits.COUPLINGS} operators, and cannot be an axis.")
        return found

    def _function(self, value: Any, key: Key) -> Any:
        """A formula, or an axis of them. A single word is left to the schema, as the name of a shape."""
        if isinstance(value, list):
            return [self._function(item, key) for item in value]
        if not isinstance(value, Typed):
            return as_text(value)
        word = value.text.strip(scalars.QUOTES)
        if not word or (key.measure == "time" and word != "t" and re.fullmatch(NAME, word)):
            return value.text
        self.known.evaluated(value.text, key, value.parameters)
        return Formula(value.text.strip())

    def _is_file(self, text: str) -> bool:
        return os.path.isfile(values.path_of(text, self.document.folder))

    def _is_element(self, value: Any) -> bool:
        if not isinstance(value, Typed):
            return not isinstance(value, list)
        return value.is_number or (value.is_scalar and not self._is_file(value.text))

    def _array(self, value: Any, key: Key) -> Any:
        """An operator, a state or a table, or an axis of them."""
        if isinstance(value, Typed):
            return self._operator(value, key)
        if not isinstance(value, list):
            return as_text(value)
        are_rows = all(isinstance(row, list) and not any(isinstance(x, list) for x in row) for row in value)
        if not (are_rows or all(map(self._is_element, value))):
            return [self._array(item, key) for item in value]
        source, parameters = _source(value), frozenset(_parameters(value))
        numbers = self.known.evaluated(source, key, parameters)
        return Formula(source) if parameters else numbers

    def _operator(self, value: Typed, key: Key) -> Any:
        """An expression waits until the number of levels is known. A name and a file stay as they are."""
        text = value.text
        if key.form == "table" or scalars.name(text) in SPIN_NAMES + LADDER_NAMES or self._is_file(text):
            return text
        if not LIKE_AN_OPERATOR.search(text) or LIKE_A_FILE.search(text):
            return text
        if value.tree is None:
            self.known.first.evaluated(text, key)  # which words the refusal
        self.known.accept(text, key, value.parameters)
        return Formula(text.strip())


def _source(value: Any, place: str = "an element") -> Any:
    """The elements as tuples of numbers, and of the texts that are expressions."""
    if isinstance(value, list):
        places = (f"an element in row {n}" if isinstance(item, list) else place for n, item in enumerate(value, 1))
        return tuple(map(_source, value, places))
    if isinstance(value, Typed) and not value.is_for_the_schema:
        return value.text
    number = values.entry(as_text(value), place)
    return number if number.imag else number.real


def _parameters(value: Any) -> Iterator[str]:
    for item in value if isinstance(value, list) else ():
        yield from item.parameters if isinstance(item, Typed) else _parameters(item)
