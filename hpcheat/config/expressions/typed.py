"""A value as the user typed it, parsed once: a mere number, an expression, or neither."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from hpcheat.config import units
from hpcheat.config.expressions.evaluation import RESERVED, has_operators
from hpcheat.config.expressions.syntax import NAME, Node, parse
from hpcheat.config.text import scalars

DECIMAL_COMMA = re.compile(r"[-+−]?[\d.]*, ?\d.*")
WITH_AN_EXPONENT = re.compile(r"(?<![\w.])[\d.]+[eEdD][-+−]?\d+")  # whose letter is no name


@dataclass(frozen=True)
class Typed:
    text: str
    parameters: frozenset[str]  # those that it names
    is_number: bool  # whether it is a mere number, which the schema reads
    tree: Node | None  # None for a mere number, and for what is no expression

    @property
    def is_for_the_schema(self) -> bool:
        """Whether it needs no evaluation. The schema also refuses a blank and a decimal comma, in its own words."""
        return not self.parameters and (
            self.is_number or not self.text.strip() or bool(DECIMAL_COMMA.fullmatch(self.text))
        )

    @property
    def is_scalar(self) -> bool:
        """Whether it stands for one number, and so for no operator, state or file."""
        if self.tree is None:
            return self.is_number
        strangers = {name for name in self.tree.names - self.parameters if name.lower() not in RESERVED}
        return not (has_operators(self.tree) or strangers - set(units.SPELLINGS))

    @property
    def unit_names(self) -> list[str]:
        """The units that it names, in their order."""
        nodes = self.tree.walk() if self.tree else ()
        return [units.SPELLINGS[node.text] for node in nodes if node.text in units.SPELLINGS]


@lru_cache(maxsize=4096)
def read(text: str, parameters: frozenset[str]) -> Typed:
    """`parameters` are the names that have been declared."""
    named = parameters & frozenset(re.findall(NAME, WITH_AN_EXPONENT.sub(" ", text)))
    try:
        scalars.entry(text)
        if not named:
            return Typed(text, named, True, None)
    except ValueError:
        pass
    try:
        return Typed(text, named, False, parse(text))
    except ValueError:  # its evaluation words the refusal, if an expression is what its key takes
        return Typed(text, named, False, None)
