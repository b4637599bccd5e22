"""The two forms in which a propagator may apply the generator, and the choice between them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.assembled import AssembledGenerator, TooLarge
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.terms import Action, Coefficients


class GeneratorForm(Protocol):
    """L, or L(u) on a series. Its actions take a joint state as `pack` makes it."""

    @property
    def is_real_form(self) -> bool:
        """Whether a packed state is in the real form of `hermitian`."""

    def pack(self, x: Array) -> Array: ...

    def unpack(self, x: Array) -> Array: ...

    def actions(self, values: Array, slopes: Array | None = None) -> list[Action]:
        """The generator for each row of the controls' values and slopes."""


@dataclass(frozen=True, eq=False)
class TermwiseGenerator:
    """The terms are applied one by one to the state as it is. This needs no memory, and works for any model."""

    dynamics: Dynamics
    counting: Counting | None
    is_real_form = False

    def pack(self, x: Array) -> Array:
        return x

    def unpack(self, x: Array) -> Array:
        return x

    def actions(self, values: Array, slopes: Array | None = None) -> list[Action]:
        if not self.counting:
            return [self.dynamics.generator.at(Coefficients.on_both(row)) for row in values]
        return [self.counting.at(row, None if slopes is None else slopes[k]) for k, row in enumerate(values)]


def fastest_form(dynamics: Dynamics, counting: Counting | None, batch: int) -> GeneratorForm:
    with suppress(TooLarge):
        if AssembledGenerator.may_pay(dynamics):
            return AssembledGenerator(dynamics, counting, batch)
    return TermwiseGenerator(dynamics, counting)
