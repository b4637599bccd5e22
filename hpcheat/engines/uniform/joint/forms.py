"""The two forms in which a propagator may apply the generator, and the choice between them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.assembled import AssembledGenerator, TooLarge
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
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


@dataclass(frozen=True, eq=False)
class RealGenerator:
    """The terms are applied to the real form, at a quarter of the cost. No order of u may need more than L itself."""

    dynamics: Dynamics
    counting: Counting | None
    is_real_form = True
    pack, unpack = staticmethod(to_real), staticmethod(from_real)

    def actions(self, values: Array, slopes: Array | None = None) -> list[Action]:
        return [self._at(row, None if slopes is None else slopes[k]) for k, row in enumerate(values)]

    def _at(self, values: Array, slopes: Array | None) -> Action:
        plain = self.dynamics.generator.on_real_forms(Coefficients.on_both(values))
        if not self.counting:
            return plain
        trace, mixed = self.counting.last_trace(values, slopes, 1), self.dynamics.mixed.real
        near = self.counting.shallow(1)[0]

        def action(series: Array) -> Array:
            first, change = np.ascontiguousarray(series[:, :1]), np.zeros_like(series)
            change[:, :1], change[:1, 1:] = plain(first), mixed[:1] * trace(from_real(first[: near[-1] + 1]))
            return change

        return action


def fastest_form(dynamics: Dynamics, counting: Counting | None, batch: int) -> GeneratorForm:
    with suppress(TooLarge):
        if AssembledGenerator.may_pay(dynamics):
            return AssembledGenerator(dynamics, counting, batch)
    is_plain = not counting or (counting.ends_in_trace and batch == 2)
    if is_plain and dynamics.space.is_hermitian and dynamics.generator.is_linear:
        return RealGenerator(dynamics, counting)
    return TermwiseGenerator(dynamics, counting)
