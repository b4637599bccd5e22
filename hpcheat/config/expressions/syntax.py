"""The text of an expression as a tree. A ValueError here gives the reason why it is none."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from hpcheat.config import limits, units
from hpcheat.config.text import scalars

NAME = r"[^\W\d]\w*"
_UNIT = "|".join(sorted(map(re.escape, units.SPELLINGS), key=len, reverse=True))
UNIT = re.compile(rf"\s*(1\s*/\s*)?({_UNIT})((?:\^|\*\*)-1|⁻¹)?(?![\w(])")
NUMBER = re.compile(r"\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)(?:([ijIJ])(?!\w))?")
WORD, SYMBOL = re.compile(rf"\s*({NAME})"), re.compile(r"\s*(\*\*|\S)")
SIGNS = scalars.SIGNS | str.maketrans({"×": "*", "·": "*", "⋅": "*", "π": "pi"})
QUOTE_IT = "If it has a comma or a [ and stands within { } or [ ], put it in quotes"


@dataclass(frozen=True)
class Node:
    """A sum or a product lists its terms, and has the sign before each in `text`. A member is name[index]."""

    kind: Literal["number", "imaginary", "name", "member", "unit", "call", "sum", "product", "power"]
    text: str
    parts: tuple[Node, ...] = ()

    def walk(self) -> Iterator[Node]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def names(self) -> set[str]:
        return {node.text for node in self.walk() if node.kind == "name"}


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    if len(text) > limits.EXPRESSION:
        raise ValueError(f"it is longer than the limit of {limits.EXPRESSION:,} characters")
    parser = _Parser(text.strip(scalars.QUOTES).translate(SIGNS))
    tree = parser.sum(0)
    if parser.peek():
        raise parser.unexpected()
    return tree


class _Parser:
    def __init__(self, text: str):
        self.text, self.place = text, 0

    def peek(self) -> str:
        found = SYMBOL.match(self.text, self.place)
        return found[1] if found else ""

    def take(self, pattern: re.Pattern[str] = SYMBOL) -> re.Match[str] | None:
        found = pattern.match(self.text, self.place)
        self.place = found.end() if found else self.place
        return found

    def accept(self, *symbols: str) -> str:
        return symbol if (symbol := self.peek()) in symbols and self.take() else ""

    def unexpected(self) -> ValueError:
        symbol, rest = self.peek(), scalars.shown(self.text[self.place :].strip())
        if not symbol:
            return ValueError(f"it ends too early. {QUOTE_IT}" if "(" in self.text else "it ends too early")
        if symbol == "^":
            return ValueError("a power is written with **")
        if symbol.isalpha() or symbol == "(":
            return ValueError(f"{rest} is not a known unit, and a product needs its *")
        return ValueError(f"{rest} is out of place" + f". {QUOTE_IT}" * (symbol == ")"))

    def sum(self, depth: int) -> Node:
        signs, terms = "+", [self.product(depth)]
        while sign := self.accept("+", "-"):
            signs, terms = signs + sign, [*terms, self.product(depth)]
        return Node("sum", signs, tuple(terms)) if len(terms) > 1 else terms[0]

    def product(self, depth: int) -> Node:
        signs, factors = "*", [self.factor(depth)]
        while sign := self.accept("*", "/"):
            signs, factors = signs + sign, [*factors, self.factor(depth)]
        return Node("product", signs, tuple(factors)) if len(factors) > 1 else factors[0]

    def factor(self, depth: int) -> Node:
        """A unit belongs to the power before it: 10**3 ps."""
        bare = self.signed(depth)
        if not (unit := self.take(UNIT)):
            return bare
        return Node("product", "*/" if unit[1] or unit[3] else "**", (bare, Node("unit", units.SPELLINGS[unit[2]])))

    def signed(self, depth: int) -> Node:
        if depth > limits.NESTING:
            raise ValueError(f"it is nested deeper than the limit of {limits.NESTING} levels")
        if sign := self.accept("+", "-"):
            return Node("sum", sign, (self.signed(depth + 1),))
        base = self.atom(depth)
        return Node("power", "", (base, self.signed(depth + 1))) if self.accept("**") else base

    def atom(self, depth: int) -> Node:
        if number := self.take(NUMBER):
            real = Node("number", re.sub("[dD]", "e", number[1]))
            return Node("imaginary", number[2], (real,)) if number[2] else real
        word = self.take(WORD)
        if word and self.accept("["):
            index = self.sum(depth + 1)
            if not self.accept("]"):
                raise self.unexpected()
            return Node("member", word[1], (index,))
        if not self.accept("("):
            if not word:
                raise self.unexpected()
            return Node("name", word[1])
        parts = [self.sum(depth + 1)]
        while word and self.accept(","):
            parts.append(self.sum(depth + 1))
        if not self.accept(")"):
            raise self.unexpected()
        return Node("call", word[1].lower(), tuple(parts)) if word else parts[0]
