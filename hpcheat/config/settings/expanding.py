"""The expressions of a document, before the schema sees them: as numbers where they can be, and else as formulas."""

from __future__ import annotations

import os
import re
from typing import Any

from hpcheat.config import units
from hpcheat.config.document import Document
from hpcheat.config.expressions.evaluation import RESERVED, has_operators
from hpcheat.config.expressions.formula import Formula
from hpcheat.config.expressions.syntax import QUOTE_IT, parse
from hpcheat.config.settings import values
from hpcheat.config.settings.parameters import PARAMETERS, Known, blamed, declared
from hpcheat.config.settings.values import Setting
from hpcheat.config.text import scalars
from hpcheat.config.units import Key
from hpcheat.model.operators import LADDER_NAMES, SPIN_NAMES

# The keys that shape the file or the budget, and so cannot follow an axis.
CONSTANT = re.compile(r"counting\..*|.*\.points|numerics\.(accuracy|memory_steps|precision|max_bond)")


def expand(document: Document) -> dict[str, Setting]:
    """Changes the document's tree, and returns the settings of its units and parameters."""
    known = declared(document)
    _Expansion(document, known).within(document.tree, "")
    for name in sorted(known.names - known.used):
        document.warnings.append(document.describe(PARAMETERS + name, "is used nowhere. Use it, or remove it."))
    return known.settings


class _Expansion:
    def __init__(self, document: Document, known: Known):
        self.document, self.known = document, known

    def within(self, node: Any, prefix: str) -> None:
        for name, child in node.items() if isinstance(node, dict) else enumerate(node):
            path = f"{prefix}{name}"
            with blamed(self.document, path):
                if isinstance(child, str) and child.count("(") > child.count(")") and not self._is_file(child):
                    raise ValueError(f"is {scalars.shown(child)}, which leaves a bracket open. {QUOTE_IT}.")
                if not (key := units.key(path)):
                    if isinstance(child, dict | list):
                        self.within(child, path + ".")
                elif key.form != "number":
                    node[name] = self._array(child, key)
                elif isinstance(child, list):
                    node[name] = [self._number(item, key, path) for item in child]
                else:
                    node[name] = self._number(child, key, path)

    def _number(self, typed: Any, key: Key, path: str) -> Any:
        if not isinstance(typed, str) or CONSTANT.fullmatch(path) or not (used := self.known.uses(typed)):
            return self.known.constant(typed, key)
        self.known.first.evaluated(typed, key)
        self.known.refuse_ambiguous(typed, key)
        self.known.used |= used
        return Formula(typed.strip())

    def _is_file(self, typed: str) -> bool:
        return os.path.isfile(values.path_of(typed, self.document.folder))

    def _is_entry(self, typed: Any) -> bool:
        """Whether it is one number, and so no operator, state or file."""
        if not isinstance(typed, str):
            return not isinstance(typed, list)
        if values.parses(typed):
            return True
        try:
            tree = parse(typed)
        except ValueError:
            return False
        strangers = {name for name in tree.names - self.known.names if name.lower() not in RESERVED}
        return not (has_operators(tree) or strangers - set(units.SPELLINGS) or self._is_file(typed))

    def _array(self, typed: Any, key: Key) -> Any:
        if isinstance(typed, str):
            return self._whole(typed, key)
        if not isinstance(typed, list):
            return typed
        rows = all(isinstance(row, list) and not any(isinstance(x, list) for x in row) for row in typed)
        if not (rows or all(map(self._is_entry, typed))):
            return [self._array(item, key) for item in typed]
        source = self._source(typed)
        numbers = self.known.first.evaluated(source, key)
        self.known.refuse_ambiguous(source, key)
        self.known.used |= (used := self.known.uses(source))
        return Formula(source) if used else numbers

    def _source(self, typed: Any, place: str = "an element") -> Any:
        if isinstance(typed, list):
            places = (f"an element in row {n}" if isinstance(item, list) else place for n, item in enumerate(typed, 1))
            return tuple(map(self._source, typed, places))
        if not self.known.is_plain(typed):
            return typed
        number = values.entry(typed, place)
        return number if number.imag else number.real

    def _whole(self, typed: str, key: Key) -> Any:
        """A name and a file stay as they are."""
        if key.form == "table" or scalars.name(typed) in SPIN_NAMES + LADDER_NAMES or self._is_file(typed):
            return typed
        if not re.search(rf"(?i)(?<![a-z_])({'|'.join(RESERVED)})\b|\*", typed) or re.search(r"\.[a-z]{3}$", typed):
            return typed
        self.known.used |= self.known.uses(typed)
        try:
            parse(typed)
        except ValueError:
            self.known.first.evaluated(typed, key)  # which words the refusal
        self.known.refuse_ambiguous(typed, key)
        return Formula(typed.strip())
