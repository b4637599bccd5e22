"""The observables `entropy(a, b, …)`, `negativity(a, …)` and `ergotropy`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from hpcheat.config import limits
from hpcheat.config.expressions.evaluation import Scope
from hpcheat.config.expressions.syntax import Node, parse
from hpcheat.config.points.view import SettingError
from hpcheat.model.local import Site
from hpcheat.model.state_functions import NAMES, StateFunction

WRITTEN = re.compile(rf"(?is)\s*({'|'.join(NAMES)})\s*(\(.*)?")


def is_one(typed: Any) -> bool:
    return isinstance(typed, str) and bool(WRITTEN.fullmatch(typed))


def state_function(path: str, text: str, scope: Scope, dimension: int) -> StateFunction:
    """The scope has the parts, and the parameters that an index may name."""
    try:
        return _made(parse(text), scope, dimension)
    except ValueError as error:
        raise SettingError(path, f"is {text.strip()}, but {error}.") from None


def _made(tree: Node, scope: Scope, dimension: int) -> StateFunction:
    if tree.kind not in ("name", "call"):
        raise ValueError("such a function stands alone. Combine it with others in `derived`")
    if dimension > limits.DIMENSION:
        raise ValueError(f"that needs the density matrix, which more than {limits.DIMENSION} levels do not have")
    sites = tuple(Site(own.label, own.levels, own.part.kind == "fermion") for own in scope.parts.factors)
    chosen = tuple(sorted({place for part in tree.parts for place in _places(part, scope)}))
    name, sites = tree.text.lower(), sites or (Site("system", dimension),)
    if name == "ergotropy" and chosen:
        raise ValueError("the ergotropy is that of the whole system. Leave out its brackets")
    if name == "negativity" and len(chosen) in (0, len(sites)):
        raise ValueError("a negativity is of some parts against the rest. Name some, and not all")
    return StateFunction(name, sites, chosen or tuple(range(len(sites))))


def _places(node: Node, scope: Scope) -> Iterator[int]:
    """A part with a count stands for all its members."""
    if node.kind == "call" and node.text == "each":
        yield from (place for turn in scope.turns(node) for place in _places(node.parts[0], turn))
    elif node.kind == "name" and (part := scope.parts.named(node.text)):
        yield from (scope.parts.place(part, member) for member in range(part.members or 1))
    elif (place := scope.place(node)) is not None:
        yield place
    else:
        raise ValueError("its arguments must be parts of system.parts")
