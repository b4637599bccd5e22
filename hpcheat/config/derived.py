"""The section `derived`: expressions in the columns of the tables, and which table each belongs to."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from hpcheat.config import columns
from hpcheat.config.document import Document
from hpcheat.config.expressions import comparison
from hpcheat.config.expressions.evaluation import FUNCTIONS, KINKED
from hpcheat.config.expressions.syntax import NAME, QUOTE_IT, Node
from hpcheat.config.grid import SHARED
from hpcheat.config.points.view import SettingError
from hpcheat.config.settings.parameters import PARAMETERS, Declared, blamed
from hpcheat.config.settings.values import Setting
from hpcheat.config.text import scalars

SECTION, DERIVED = "derived", "derived."
IN_TIME = {"derived": False, "derived_in_time": True}  # the two tables
DOTTED, DOT = re.compile(rf"(?<![\w.]){NAME}(\.\w+)+"), "__"  # a key is a name of an expression once its dots are these
FEWEST_VALUES = 3  # along the axis of a derivative
MOST_NODES = 10_000  # of an expression, once the derived columns that it names are written out

Settings = Mapping[str, Setting]


def declare(document: Document, section: Any, known: Declared) -> None:
    """Add the section's settings to what is known."""
    with blamed(document, SECTION):
        if not isinstance(section, dict):
            raise ValueError(f"is {scalars.shown(section)}, but must hold names, such as `fano: noise/abs(current)`.")
    for name, typed in section.items():
        with blamed(document, DERIVED + name):
            if not re.fullmatch(comparison.OUTCOME_NAME, name) or name.endswith("_error") or name in ("t", "pi"):
                raise ValueError("needs a name of up to 40 letters, digits and _, that is not t, pi or …_error.")
            if not isinstance(typed, str) or not typed.strip():
                raise ValueError(f"must be one expression in the columns of the tables. {QUOTE_IT}.")
            known.used |= _tree(typed).names & known.names
            known.settings[DERIVED + name] = Setting((typed.strip(),))


def _tree(text: str) -> Node:
    return comparison.expression(DOTTED.sub(lambda key: key[0].replace(".", DOT), text))


def path_of(settings: Settings, name: str) -> str:
    """Return the setting that a name stands for, which is a parameter or a dotted key; or nothing."""
    if PARAMETERS + name in settings:
        return PARAMETERS + name
    spelt = {path.replace(".", DOT): path for path in settings}
    return spelt.get(name) or spelt.get(name.lower(), "")


def column_of(node: Node) -> str:
    """An item of a profile is named with its index."""
    return node.text.lower() + (f"[{node.parts[0].text}]" if node.kind == "member" else "")


def columns_in(settings: Settings, tree: Node) -> set[str]:
    """Return every name in it that is no setting, nor π."""
    named = (node for node in tree.walk() if node.kind in ("name", "member"))
    return {column_of(node) for node in named if node.kind == "member" or not path_of(settings, node.text)} - {"pi"}


def by_table(settings: Settings, baths: list[str]) -> dict[str, dict[str, Node]]:
    """An expression is in each table that has all its columns. It may name any derived column before it."""
    found: dict[str, dict[str, Node]] = {table: {} for table in IN_TIME}
    trees, paths = dict[str, Node](), [path for path in settings if path.startswith(DERIVED)]
    asked = {"derived": settings["counting.steady"].values[0], "derived_in_time": "time.end" in settings}
    known = {
        table: [*columns.tables_of(settings, baths, in_time), *(["t"] if in_time else [])]
        for table, in_time in IN_TIME.items()
        if asked[table] and paths
    }
    for path in paths:
        name, tree = path.removeprefix(DERIVED), _written_out(settings, _tree(settings[path].values[0]), trees)
        if PARAMETERS + name in settings or any(name in own for own in known.values()):
            raise SettingError(path, "is the name of a parameter or of a column already. Rename it.")
        for problem in _problems(settings, tree):
            raise SettingError(path, problem)
        needed, trees[name] = columns_in(settings, tree), tree
        if not (tables := [table for table, own in known.items() if needed <= set(own)]):
            raise SettingError(path, _why_in_no_table(needed, known))
        for table in tables:
            found[table][name] = tree
    return found


def _written_out(settings: Settings, node: Node, earlier: Mapping[str, Node]) -> Node:
    if node.kind == "name" and not path_of(settings, node.text):
        return earlier.get(node.text.lower(), node)
    return Node(node.kind, node.text, tuple(_written_out(settings, part, earlier) for part in node.parts))


def _why_in_no_table(needed: set[str], known: dict[str, list[str]]) -> str:
    every = list(dict.fromkeys(column for own in known.values() for column in own))
    if not every:
        return "needs a time section or `counting.steady: true`. Add one."
    if unknown := sorted(needed - set(every)):
        name = scalars.shown(unknown[0].replace(DOT, "."))
        return f"names {name}, which is neither a column nor a parameter. The columns are {', '.join(every)}."
    return "joins steady columns with some over time, which no table has together. Give each kind its own expression."


def _problems(settings: Settings, tree: Node) -> Iterator[str]:
    for count, node in enumerate(tree.walk()):
        if count > MOST_NODES:
            yield f"has more than {MOST_NODES:,} parts, with the derived columns that it names. Shorten it."
        if node.kind == "imaginary":
            yield "has an imaginary number, but the columns are real."
        if node.kind == "name" and (path := path_of(settings, node.text)) and not path.startswith(PARAMETERS):
            if path in SHARED or not all(isinstance(value, int | float) for value in settings[path].values):
                yield f"names {path}, which is not given as numbers. Name a parameter in its place."
        elif node.kind == "call" and node.text == "diff":
            yield from _problems_of_a_derivative(settings, node)
        elif node.kind == "call" and node.text not in (*FUNCTIONS, *KINKED):
            yield f"calls {scalars.shown(node.text)}. The functions are {', '.join((*FUNCTIONS, *KINKED))} and diff."
        elif node.kind == "call" and (len(node.parts) > 1) != (takes_many := node.text in ("min", "max")):
            yield f"calls {node.text}, which takes {'two or more arguments' if takes_many else 'one argument'}."


def _problems_of_a_derivative(settings: Settings, node: Node) -> Iterator[str]:
    if len(node.parts) != 2 or node.parts[1].kind != "name":
        yield "must write a derivative as diff(X, axis), along a parameter, a dotted key or t."
    elif (path := path_of(settings, axis := node.parts[1].text)) or axis != "t":
        setting = settings.get(path, Setting(()))
        if not setting.swept or len(setting.values) < FEWEST_VALUES:
            name = scalars.shown(axis.replace(DOT, "."))
            yield f"differentiates along {name}, which is no axis of {FEWEST_VALUES} values or more. Sweep it."
