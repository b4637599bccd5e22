"""A periodic state as a sum of harmonics, for drives that are smooth, and fast or weak."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import to_real
from hpcheat.engines.uniform.solve.collocation.base import (
    Collocation,
    along_batch,
    analysed,
    periodic_weight,
    synthesised,
)
from hpcheat.engines.uniform.solve.linear.system_equation import Projector
from hpcheat.engines.uniform.solve.linear.weak_coupling import WeakCoupling, eigenbasis, sandwiched
from hpcheat.engines.uniform.solve.settings import SolverSettings

GROWTH = 1.5  # of the number of harmonics, when they are too few


class Harmonics(Collocation):
    """X(t) = Σ Xₖ exp(ikΩt) for |k| ≤ `highest`, on 2 × highest + 1 even nodes.

    With L replaced by its mean, each harmonic is a resolvent at the shift ikΩ. That is the approximate inverse.
    """

    def __init__(self, dynamics: Dynamics, highest: int, solver: SolverSettings, tick: Tick):
        self.period, self.highest, count = dynamics.model.period() or 0.0, highest, 2 * highest + 1
        times, weight = self.period * np.arange(count) / count, periodic_weight(dynamics)
        super().__init__(dynamics, times, np.full(count, 1 / count), weight, solver, tick)
        shifts, mean = 2j * math.pi / self.period * np.arange(highest + 1), self.values.mean(axis=0)
        self._analysis = np.exp(-np.outer(shifts, times)) / count  # (harmonic, node)
        self._synthesis = count * self._analysis.conj().T * np.r_[0.5, np.ones(highest)]  # its adjoint is to be added
        self._derivative = 2 * (self._synthesis * shifts @ self._analysis).real
        self._vectors = eigenbasis(dynamics, mean)
        self._resolvents = WeakCoupling(dynamics, mean, shifts, Projector(weight), tick, self._vectors)

    def derivative(self, y: Array) -> Array:
        return along_batch(self._derivative, y)

    def inverse(self, b: Array) -> Array:
        turned = sandwiched(self._vectors.conj().T, analysed(self._analysis, b))
        return synthesised(self._synthesis, sandwiched(self._vectors, self._resolvents.solve(turned)))

    def at_start(self, x: Array) -> Array:
        return x[:, :1].copy()

    def at(self, x: Array, times: Array) -> Array:
        """The state at other times."""
        phases = 2 * math.pi / self.period * (times[:, None] - self.times)
        return along_batch(np.cos(phases[..., None] * np.arange(-self.highest, self.highest + 1)).mean(axis=2), x)

    def refined(self, x: Array, tolerance: float) -> int | None:
        """A greater number of harmonics, if the last of these, for each harmonic of the shapes, is not negligible."""
        sizes = abs(along_batch(self._analysis, self.dynamics.importance * to_real(x))).max(axis=(0, 2, 3))
        if sizes[-shapes_harmonic(self.dynamics) :].max() <= tolerance:
            return None
        return math.ceil(GROWTH * self.highest)


def shapes_harmonic(dynamics: Dynamics) -> int:
    """The highest harmonic of the common period that is the frequency of a shape."""
    fastest = max(shape.frequency() or 0.0 for shape in dynamics.model.shapes)
    return round(fastest * (dynamics.model.period() or 0.0) / (2 * math.pi))
