"""The section `system.parts`, and the states that are given by part. They are read before the schema sees the rest."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from hpcheat.config import limits
from hpcheat.config.document import Document
from hpcheat.config.expressions.evaluation import CALLS
from hpcheat.config.expressions.parts import OPERATORS, Part, Parts
from hpcheat.config.expressions.syntax import NAME
from hpcheat.config.settings import values
from hpcheat.config.settings.parameters import LONGEST_NAME, Declared, blamed
from hpcheat.config.settings.values import Setting
from hpcheat.config.text import scalars
from hpcheat.config.units import Key

PARTS, STATES = "system.parts.", "system.initial_state."  # before a part's name
STATE_NAMES = {"spin": ("up", "down", "left", "right", "mixed"), "oscillator": ("ground", "mixed")}
STATE_NAMES |= {"levels": STATE_NAMES["spin"], "fermion": ("mixed",)}
KINDS = "spin, {spin: 1}, {levels: 3}, oscillator, {oscillator: 12} or fermion"
PLAIN = Key("number", "plain", "plain")


def parts_of(chosen: dict[str, Any]) -> Parts:
    """From one value of each setting."""
    return Parts(tuple(Part(path.removeprefix(PARTS), *own) for path, own in chosen.items() if path.startswith(PARTS)))


def declare(document: Document, known: Declared) -> None:
    """Take them out of the document, and add them to what is known."""
    if not isinstance(system := document.tree.get("system"), dict):
        return
    typed, listed = system.pop("parts", None) or {}, []
    with blamed(document, "system.parts"):
        if not isinstance(typed, dict):
            raise ValueError(f"is {scalars.shown(typed)}, but must hold names, as in {{q: spin, a: oscillator}}.")
        for name, value in typed.items():
            with blamed(document, PARTS + name):
                listed.append(_part(name, document.spellings.get(PARTS + name) or name, value, known))
                known.settings[PARTS + name] = Setting((tuple(listed[-1])[1:],))
        parts = Parts(tuple(listed))
        known.first = replace(known.first, parts=parts)
        len(parts.factors)  # which refuses too many levels
    if isinstance(states := system.get("initial_state"), dict):
        del system["initial_state"]
        for name, value in states.items():
            with blamed(document, STATES + name):
                known.settings[STATES + name] = _states(name, value, parts, known)
    operations = system.get("operations")
    for place, operation in enumerate(operations if isinstance(operations, list) else [operations]):
        if isinstance(operation, dict) and isinstance(operation.get("reset"), dict):
            for name, value in operation.pop("reset").items():
                with blamed(document, path := f"system.operations.{place}.reset.{name}"):
                    known.settings[path] = _states(name, value, parts, known)


def _number(value: Any, known: Declared) -> float:
    return scalars.real(known.number(known.read(value), PLAIN))


def _part(name: str, spelling: str, typed: Any, known: Declared) -> Part:
    if not re.fullmatch(NAME, name) or len(name) > LONGEST_NAME or name in ("pi", *CALLS):
        raise ValueError("cannot be the name of a part. Use letters, digits and _, and not the name of a function.")
    if spelling in known.names:
        raise ValueError("is also the name of a parameter. Rename one of them.")
    keys = dict(typed) if isinstance(typed, dict) else {scalars.word(typed, OPERATORS): True}
    members = scalars.count(_number(keys.pop("count"), known), limits.DIMENSION) if "count" in keys else 0
    if len(keys) != 1 or not set(keys) <= set(OPERATORS):
        raise ValueError(f"is {scalars.shown(typed)}. Give one of {KINDS}, with a count if there are several.")
    ((kind, size),) = keys.items()
    if size is None or str(size).lower() in ("true", "yes", "on"):
        if kind == "levels":
            raise ValueError("needs its number of levels, as in {levels: 3}.")
        return Part(name, kind, 0 if kind == "oscillator" else 2, members)
    if kind == "fermion":
        raise ValueError(f"has fermion: {scalars.shown(size)}. An orbital always has two levels, so write true.")
    levels = 2 * _number(size, known) + 1 if kind == "spin" else _number(size, known)
    if not (levels.is_integer() and 2 <= levels <= limits.DIMENSION):
        raise ValueError(f"would have {levels:g} levels. Give a whole number, from 2 to {limits.DIMENSION}.")
    return Part(name, kind, int(levels), members)


def _states(name: str, typed: Any, parts: Parts, known: Declared) -> Setting:
    """A list holds the state of each member of a counted part, and is an axis for any other."""
    if not (part := parts.named(name)):
        choices = [part.name for part in parts.listed]
        raise ValueError(f"is not a part. {scalars.suggestion(name, choices) if choices else 'Add system.parts.'}")
    names = STATE_NAMES[part.kind] if part.levels else ("ground",)

    def state(item: Any) -> str | int:
        if isinstance(item, str) and scalars.name(item) in names:
            return scalars.name(item)
        if isinstance(item, str) and item.isalpha() and item not in known.names:
            raise ValueError(f"is {scalars.shown(item)}. Give a level from 0, or one of {', '.join(names)}.")
        level, levels = _number(item, known), parts.factors[parts.place(part)].levels
        if not (level.is_integer() and 0 <= level < levels):
            raise ValueError(f"is {level:g}, which is not one of its levels. Give 0 to {levels - 1}.")
        return int(level)

    if not (part.members and isinstance(typed, list)):
        return values.setting(typed, state, isinstance(typed, list))
    if len(typed) != part.members:
        raise ValueError(f"has {len(typed)} states for {part.members} parts. Give one for all, or one for each.")
    return Setting((tuple(map(state, typed)),))
