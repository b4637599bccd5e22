"""A comparison of a measurement's last outcome with a number, on which feedback depends."""

from __future__ import annotations

import math
from typing import NamedTuple

# The signs that outcome − number may have under each relation.
RELATIONS = {"<": (-1,), "<=": (-1, 0), "==": (0,), "!=": (-1, 1), ">=": (0, 1), ">": (1,)}
EQUAL = 1e-9  # two numbers that differ by less than this share of their size count as the same


class Condition(NamedTuple):
    """It is false until the measurement has had an outcome."""

    name: str
    relation: str
    number: float

    def holds_for(self, outcome: float) -> bool:
        is_equal = math.isclose(outcome, self.number, rel_tol=EQUAL)
        return (0 if is_equal else math.copysign(1, outcome - self.number)) in RELATIONS[self.relation]

    def __str__(self) -> str:
        return f"{self.name} {self.relation} {self.number:.12g}"
