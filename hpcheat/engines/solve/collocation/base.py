"""What the two kinds of collocation share: the equation at the nodes, and its solution by least residuals."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.solve.linear.iteration import iterated
from hpcheat.engines.solve.settings import SolverSettings


class Collocation(ABC):
    """It solves dX/dt + (shift − L(t)) X + weight × mixed × Tr X = b, where the batch holds the nodes in time.

    The last term makes a periodic problem regular, as in `resolvent`. With a shift the trace is not conserved, and
    that term takes its mean over the period.
    """

    def __init__(
        self, backend: Backend, times: Array, shares: Array, solver: SolverSettings, is_periodic: bool, shift: float
    ):
        self.backend, self.times, self.solver, self.shift = backend, times, solver, shift
        self.shares = shares  # of the nodes in a mean over time
        self.values, self.slopes = backend.equation.values(times), backend.equation.slopes(times)
        self.instant, self._generator = Instant.of(self.values, slopes=self.slopes), backend.generator(self.values)
        self.approximation = backend.approximation(solver.tick)
        # With a shift the weight is below the first harmonic, since the approximate inverse has it at each time.
        energy, period = backend.model.typical_energy(), backend.model.period()
        self.weight = 0.0 if not is_periodic else min(energy, 1 / period) if shift and period else energy

    @abstractmethod
    def derivative(self, x: Array) -> Array: ...

    @abstractmethod
    def roughly(self, b: Array) -> Array:
        """Apply an approximate inverse to real states."""

    def solve(self, b: Array, tolerance: float, patience: float, guess: Array | None = None) -> Array:
        """The result is NaN if the iteration does not converge within `patience` steps."""
        importance = self.backend.importance

        def preconditioned(y: Array) -> Array:
            return importance * self.roughly(self._applied(y / importance))

        start = rest = importance * self.roughly(b)
        if guess is not None:
            rest = start - preconditioned(importance * guess)
            tolerance *= float(np.linalg.norm(start) / (np.linalg.norm(rest) or 1))
        change = iterated(preconditioned, rest, tolerance, patience, self.solver) / importance
        return change if guess is None else guess + change

    def residual(self, x: Array) -> Array:
        """Return dX/dt + (shift − L) X."""
        result = self.derivative(x)
        result -= self._generator(x)
        return result + self.shift * x if self.shift else result

    def _applied(self, x: Array) -> Array:
        result = self.residual(x)
        if self.weight:
            traces = self.backend.trace(x)
            traces = np.full_like(traces, self.shares @ traces) if self.shift else traces
            used = np.flatnonzero(self.backend.mixed.any(axis=(1, 2)))
            result[used] += self.weight * traces[:, None] * self.backend.mixed[used]
        return result


def analysed(matrix: Array, x: Array) -> Array:
    """Multiply real states by a complex matrix along their batch."""
    both = np.r_[matrix.real, matrix.imag] @ x
    result = np.empty((*both.shape[:-2], len(matrix), both.shape[-1]), complex)
    result.real, result.imag = np.split(both, 2, axis=-2)
    return result


def synthesised(matrix: Array, z: Array) -> Array:
    """Multiply by a complex matrix along the batch, and add the complex conjugate."""
    return 2 * np.c_[matrix.real, -matrix.imag] @ np.concatenate([z.real, z.imag], axis=-2)
