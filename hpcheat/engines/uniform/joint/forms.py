"""The forms in which a propagator may hold a state and apply the generator. `assembled` has one more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action, Coefficients


@dataclass(eq=False)
class GeneratorForm:
    """L, or L(u) on a series. Its actions take a joint state as `pack` makes it.

    Here the terms are applied one by one to the state as it is, which works for any model.
    """

    dynamics: Dynamics
    counting: Counting | None
    is_real_form = False  # whether a packed state is in the real form of `hermitian`

    def pack(self, x: Array) -> Array:
        return to_real(x) if self.is_real_form else x

    def unpack(self, y: Array) -> Array:
        return from_real(y) if self.is_real_form else y

    def actions(self, values: Array, slopes: Array | None = None) -> list[Action]:
        """The generator for each row of the controls' values and slopes."""
        if not self.counting:
            return [self.dynamics.generator.at(Coefficients.on_both(row)) for row in values]
        return [self.counting.at(row, None if slopes is None else slopes[k]) for k, row in enumerate(values)]

    def energies(self, y: Array) -> Array:
        """As `Dynamics.energies`, of packed states."""
        return self.dynamics.energies(y[..., : self.dynamics.space.size, :, :, :], self.is_real_form)

    def sizes(self, y: Array) -> Array:
        """The size of each of the batch, against which its error is measured."""
        sizes = self._largest(y)
        if self.counting:  # a coefficient may pass through zero, or start there
            sizes = np.maximum(sizes, sizes[0] * self.counting.least_sizes[: len(sizes)])
        return np.where(sizes > 0, sizes, 1)

    def error_weights(self, y: Array) -> Array:
        """Factors that weigh each element by its importance, and bring each of the batch to about the size 1."""
        return self.dynamics.importance / self.sizes(y)[:, None, None]

    def _largest(self, y: Array) -> Array:
        return (self.dynamics.importance[:, 0, 0] * abs(y).reshape(*y.shape[:2], -1).max(axis=2)).max(axis=0)


class RealGenerator(GeneratorForm):
    """The terms are applied to the real form of Hermitian states, at half the cost. L must not depend on u."""

    is_real_form = True

    def actions(self, values: Array, slopes: Array | None = None) -> list[Action]:
        return self.dynamics.generator.on_real_forms_at_each(values)


class RealGeneratorWithMean(RealGenerator):
    """The same for a series that ends in the trace of its first order. That order is packed as one more bath state."""

    counting: Counting

    def pack(self, x: Array) -> Array:
        return to_real(np.concatenate([x[:, :1], self.dynamics.reduced(x)[None, 1:]]))

    def unpack(self, y: Array) -> Array:
        return np.concatenate([from_real(y[:-1]), self.dynamics.beside_thermal_baths(from_real(y[-1]))], axis=1)

    def actions(self, values: Array, slopes: Array | None = None) -> list[Action]:
        near, levels = self.counting.shallow(1)[0], self.dynamics.model.dimension
        mixed = np.eye(levels)[None, None] / levels

        def with_mean(row: int, plain: Action) -> Action:
            trace = self.counting.last_trace_of_near(values[row], None if slopes is None else slopes[row], 1)
            return lambda y: np.concatenate([plain(y[:-1]), mixed * trace(from_real(y[near]))])

        return [with_mean(row, plain) for row, plain in enumerate(super().actions(values))]

    def error_weights(self, y: Array) -> Array:
        of_the_state, of_the_mean = self.sizes(y)
        return np.concatenate([self.dynamics.importance / of_the_state, [[[[1 / of_the_mean]]]]])

    def _largest(self, y: Array) -> Array:
        return np.append(super()._largest(y[:-1]), abs(y[-1]).max())
