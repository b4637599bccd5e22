"""A periodic state as a sum of harmonics, for drives that are smooth, and fast or weak."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.backends.base import Backend, Projector
from hpcheat.engines.solve.collocation.base import Collocation, analysed, synthesised
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.model.system import Model

GROWTH = 1.5  # of the number of harmonics, when they are too few


class Harmonics(Collocation):
    """X(t) = Σ Xₖ exp(ikΩt) for |k| ≤ `highest`, on 2 × highest + 1 even nodes.

    With L replaced by its mean, each harmonic is a resolvent at the shift ikΩ. That is the approximate inverse.
    """

    def __init__(self, backend: Backend, highest: int, solver: SolverSettings, shift: float):
        self.period, self.highest, count = backend.model.period() or 0.0, highest, 2 * highest + 1
        times = self.period * np.arange(count) / count
        super().__init__(backend, times, np.full(count, 1 / count), solver, is_periodic=True, shift=shift)
        turns = 2j * math.pi / self.period * np.arange(highest + 1)
        self._analysis = np.exp(-np.outer(turns, times)) / count  # (harmonic, node)
        self._synthesis = count * self._analysis.conj().T * np.r_[0.5, np.ones(highest)]  # its conjugate is to be added
        self._derivative = 2 * (self._synthesis * turns @ self._analysis).real
        self._resolvents = self.approximation.inverse(self.values.mean(axis=0), turns + shift, Projector(self.weight))

    def derivative(self, x: Array) -> Array:
        return self._derivative @ x

    def roughly(self, b: Array) -> Array:
        solved = self._resolvents(self.approximation.enter(analysed(self._analysis, b)))
        return synthesised(self._synthesis, self.approximation.leave(solved))

    def at_start(self, x: Array) -> Array:
        return x[:, :1].copy()

    def at(self, x: Array, times: Array) -> Array:
        """Interpolate the state at other times."""
        phases = 2 * math.pi / self.period * (times[:, None] - self.times)
        return np.cos(phases[..., None] * np.arange(-self.highest, self.highest + 1)).mean(axis=2) @ x

    def refined(self, x: Array, tolerance: float) -> int | None:
        """Return a greater number of harmonics, unless the last few of these are negligible."""
        sizes = abs(analysed(self._analysis, self.backend.importance * x)).max(axis=(0, 2))
        if sizes[-shapes_harmonic(self.backend.model) :].max() <= tolerance:
            return None
        return math.ceil(GROWTH * self.highest)


def shapes_harmonic(model: Model) -> int:
    """Return the highest harmonic of the common period that is the frequency of a shape."""
    fastest = max(shape.frequency() or 0.0 for shape in model.shapes)
    return round(fastest * (model.period() or 0.0) / (2 * math.pi))
