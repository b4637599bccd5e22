"""The classical Runge-Kutta method on a fixed mesh, and its exact adjoint.

One step is y → y + (k₁ + 2k₂ + 2k₃ + k₄)/6 with kᵢ = Σ wₘ Mₘ Yᵢ, where each weight w is the step's length, or the
increment of a control, times a product of the controls' values. With κᵢ the derivative of a result by kᵢ, its
derivative by wₘ is κᵢ · Mₘ Yᵢ. So one sweep backwards gives the derivatives by all weights at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.polynomials import Monomial, Stack, Variables
from hpcheat.engines.gradient.mesh import STAGES
from hpcheat.engines.job import Tick
from hpcheat.engines.memory import Memory

TIMES, REACH, SHARES = (0, 1, 1, 2), (0.5, 0.5, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)  # of the stages
TICK_STEPS = 32  # between two ticks, which would otherwise take as long as a small step


@dataclass(frozen=True, eq=False)
class Path:
    """What the way back needs of a sweep forwards: the start of each segment, and the stages of the last one."""

    end: Array
    starts: list[Array]
    stages: Array  # (step, stage, element)


class Steps:
    """The steps of these `lengths`, at the `controls` of `Mesh.controls`."""

    def __init__(self, stack: Stack, variables: Variables, lengths: Array, controls: Array, memory: Memory, tick: Tick):
        # Each variable is the value (0) or the increment (1) of a control.
        self.sources = list(product((0, 1), variables.controls.tolist()))
        self.stack, self.lengths, self.controls, self.tick = stack, lengths.repeat(len(STAGES)), controls, tick
        weights = np.array([self._weight(monomial) for monomial in stack.monomials])
        self.weights = np.ascontiguousarray(weights.T).reshape(len(lengths), len(STAGES), -1)
        most = max(1, memory.basis_vectors(len(TIMES) * stack.shape[1]))
        self.segments = [range(first, min(first + most, len(lengths))) for first in range(0, len(lengths), most)]

    def _weight(self, monomial: Monomial, without: int | None = None) -> Array:
        """Return a monomial's weight at each stage, or its derivative by the variable at one place in it."""
        factors = [self.controls[self.sources[own]] for k, own in enumerate(monomial) if k != without]
        return np.prod(
            [np.ones_like(self.lengths) if any(self.sources[own][0] for own in monomial) else self.lengths, *factors],
            axis=0,
        )

    def forward(self, y: Array) -> Array:
        return self._through(range(len(self.weights)), y, None)

    def path(self, y: Array) -> Path:
        starts = [y]
        for segment in self.segments[:-1]:
            starts.append(self._through(segment, starts[-1], None))
        stages = np.empty((len(self.segments[-1]), len(TIMES), len(y)))
        return Path(self._through(self.segments[-1], starts[-1], stages), starts, stages)

    def _through(self, steps: range, y: Array, stages: Array | None) -> Array:
        matrix, count = self.stack.matrix, len(self.stack.monomials)
        for place, step in enumerate(steps):
            if not place % TICK_STEPS:
                self.tick()
            weights, stage, reached = self.weights[step], y, y.copy()
            for k, time in enumerate(TIMES):
                if stages is not None:
                    stages[place, k] = stage
                slope = weights[time] @ (matrix @ stage).reshape(count, -1)
                reached += SHARES[k] * slope
                stage = y + REACH[k] * slope if k < len(REACH) else stage
            y = reached
        return y

    def backward(self, forms: Array) -> Array:
        """Turn linear forms on the last y, (element, function), into forms on the first."""
        return self._back_through(range(len(self.weights)), forms, None, np.empty(0))

    def gradient(self, forms: Array, path: Path) -> Array:
        """Return the gradient of such forms by the controls: (value or increment, control, stage, function)."""
        by_weights = np.zeros((*self.weights.shape, forms.shape[1]))
        for segment, start in zip(self.segments[::-1], path.starts[::-1], strict=True):
            stages = path.stages
            if segment is not self.segments[-1]:
                self._through(segment, start, stages := np.empty((len(segment), *stages.shape[1:])))
            forms = self._back_through(segment, forms, stages, by_weights)
        found, by_stage = np.zeros((*self.controls.shape, forms.shape[1])), np.concatenate(by_weights)
        for k, monomial in enumerate(self.stack.monomials):
            for place, own in enumerate(monomial):
                found[self.sources[own]] += self._weight(monomial, place)[:, None] * by_stage[:, k]
        return found

    def _back_through(self, steps: range, forms: Array, stages: Array | None, by_weights: Array) -> Array:
        matrix, count, shape = self.stack.transposed, len(self.stack.monomials), forms.shape
        for place, step in reversed(list(enumerate(steps))):
            if not place % TICK_STEPS:
                self.tick()
            weights, by_slope, earlier = self.weights[step], SHARES[-1] * forms, forms.copy()
            for k in reversed(range(len(TIMES))):
                each = matrix @ by_slope
                if stages is not None:
                    by_weights[step, TIMES[k]] += stages[place, k] @ each.reshape(count, *shape)
                earlier += (by_stage := (weights[TIMES[k]] @ each.reshape(count, -1)).reshape(shape))
                by_slope = SHARES[k - 1] * forms + REACH[k - 1] * by_stage if k else by_slope
            forms = earlier
        return forms
