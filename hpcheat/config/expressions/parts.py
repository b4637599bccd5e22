"""The parts of a system, and their operators and states within the whole. A ValueError gives a reason."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import limits
from hpcheat.model.local import LocalSum, Site, Sites
from hpcheat.model.oscillators import Oscillator

FEWEST_LEVELS = 5  # that a whole oscillator must have room for
OPERATORS = {  # that each kind of part has, besides `id` and `ketbra`
    "spin": ("sx", "sy", "sz", "sp", "sm"),
    "levels": ("sx", "sy", "sz", "sp", "sm", "destroy", "number"),
    "oscillator": ("destroy", "number"),
    "fermion": ("destroy", "number"),
}


class Part(NamedTuple):
    """One entry of `system.parts`. A file stores the fields after the name, in this order."""

    name: str
    kind: str
    levels: int  # 0 for a whole oscillator
    members: int  # its `count`; 0 if it is a single part, which takes no index


class Factor(NamedTuple):
    """One factor of the tensor product."""

    label: str  # such as q or s[2]
    part: Part
    levels: int


@dataclass(frozen=True)
class Parts:
    """A whole oscillator has as many levels here as the limits leave it. The engine takes those that it needs."""

    listed: tuple[Part, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.listed)

    @cached_property
    def factors(self) -> list[Factor]:
        fixed = math.prod((part.levels or 1) ** (part.members or 1) for part in self.listed)
        whole = sum(part.members or 1 for part in self.listed if not part.levels)
        if whole and (needed := fixed * FEWEST_LEVELS**whole) > limits.DIMENSION:
            size = f"{needed:,}" if needed < 10**9 else "over 1e9"
            problem = (
                f"make {size} levels, at {FEWEST_LEVELS} for each oscillator, past the limit of {limits.DIMENSION}"
            )
            raise ValueError(f"{problem}. Take fewer, or give each oscillator its levels, as in {{oscillator: 4}}.")
        if (count := sum(part.members or 1 for part in self.listed)) > limits.SITES:
            raise ValueError(f"are {count:,} in all, past the limit of {limits.SITES}. Take fewer.")
        room = max((n for n in range(1, limits.OSCILLATOR + 1) if fixed * n**whole <= limits.DIMENSION), default=0)
        return [
            Factor(f"{part.name}[{k}]" if part.members else part.name, part, part.levels or room)
            for part in self.listed
            for k in range(part.members or 1)
        ]

    @property
    def dimension(self) -> int:
        return math.prod(factor.levels for factor in self.factors)

    @cached_property
    def is_a_chain(self) -> bool:
        """Whether the levels are too many for matrices, so that every operator is a sum of local terms."""
        return self.dimension > limits.DIMENSION

    @cached_property
    def sites(self) -> Sites:
        """The factors as a tensor network knows them; nothing if an oscillator chooses its own levels."""
        each = (Site(label, levels, part.kind == "fermion") for label, part, levels in self.factors)
        return tuple(each) if all(part.levels for part in self.listed) else ()

    @property
    def is_one_spin(self) -> bool:
        """Whether a bare `sz` can mean only one thing."""
        return len(self.factors) == 1 and "sz" in OPERATORS[self.listed[0].kind]

    def named(self, name: str) -> Part | None:
        return next((part for part in self.listed if part.name == name.lower()), None)

    def place(self, part: Part, member: int = 0) -> int:
        """Among the factors."""
        return [factor.part for factor in self.factors].index(part) + member

    def quanta(self, place: int) -> Array:
        """The level of one factor in each basis state of the whole."""
        return np.unravel_index(np.arange(self.dimension), [factor.levels for factor in self.factors])[place]

    def embedded(self, operator: Array, place: int) -> Any:
        """An operator that adds or removes a fermion gains the sign of the fermions before it (Jordan and Wigner)."""
        if self.is_a_chain:
            return LocalSum(self.sites, [((place,), operator)])
        before = math.prod(factor.levels for factor in self.factors[:place])
        whole = np.kron(np.kron(np.eye(before), operator), np.eye(self.dimension // before // len(operator)))
        if self.factors[place].part.kind != "fermion" or np.diag(operator).any():
            return whole
        earlier = [self.quanta(k) for k, factor in enumerate(self.factors[:place]) if factor.part.kind == "fermion"]
        return whole * (-1.0) ** sum(earlier)

    def fermions(self) -> Array:
        """Their number in each basis state."""
        own = [self.quanta(place) for place, factor in enumerate(self.factors) if factor.part.kind == "fermion"]
        return sum(own, np.zeros(self.dimension, int))

    def oscillators(self) -> tuple[Oscillator, ...]:
        return tuple(
            Oscillator(factor.label, self.quanta(place), is_whole=not factor.part.levels)
            for place, factor in enumerate(self.factors)
            if factor.part.kind == "oscillator"
        )
