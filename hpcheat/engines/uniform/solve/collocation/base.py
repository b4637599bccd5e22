"""What the two kinds of collocation share: the equation at the nodes, and its solution by least residuals."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Coefficients
from hpcheat.engines.uniform.solve.linear.least_residuals import WITHOUT_IMAGES, affordable_directions, gmres
from hpcheat.engines.uniform.solve.settings import SolverSettings

MOST_DIRECTIONS = 60  # before a solve restarts


class Collocation:
    """dX/dt − L(t) X + weight × mixed × Tr X = b, for a joint state X whose batch holds the nodes in time.

    The last term makes a periodic problem regular, as in `resolvent`. Where L has a shift, it does not conserve the
    trace, and that term takes its mean over the period. A subclass gives the derivative and an
    approximate inverse, both on real forms.
    """

    def __init__(
        self, dynamics: Dynamics, times: Array, shares: Array, weight: float, solver: SolverSettings, tick: Tick
    ):
        self.dynamics, self.times, self.weight, self.solver, self.tick = dynamics, times, weight, solver, tick
        self.shares = shares  # of the nodes in a mean over time
        self.values, self.slopes = dynamics.values(times), dynamics.slopes(times)
        self._generator = dynamics.generator.on_real_forms(Coefficients.on_both(self.values))

    def derivative(self, y: Array) -> Array:
        raise NotImplementedError

    def inverse(self, b: Array) -> Array:
        raise NotImplementedError

    def roughly(self, b: Array) -> Array:
        return from_real(self.inverse(to_real(b)))

    def solve(self, b: Array, tolerance: float, patience: float, guess: Array | None = None) -> Array:
        """The result is NaN if the iteration does not converge within `patience` steps."""
        importance, memory = self.dynamics.importance, self.solver.memory
        most = min(MOST_DIRECTIONS, WITHOUT_IMAGES * affordable_directions(memory, b.size, MOST_DIRECTIONS))

        def preconditioned(y: Array) -> Array:
            return importance * self.inverse(self._applied(y / importance))

        start = importance * self.inverse(to_real(b))
        if guess is None:
            return from_real(gmres(preconditioned, start, tolerance, most, patience, self.tick) / importance)
        rest = start - preconditioned(importance * to_real(guess))
        tolerance *= float(np.linalg.norm(start) / (np.linalg.norm(rest) or 1))
        return guess + from_real(gmres(preconditioned, rest, tolerance, most, patience, self.tick) / importance)

    def residual(self, y: Array) -> Array:
        """dX/dt − L X, on real forms."""
        result = self.derivative(y)
        result -= self._generator(y)
        return result

    def _applied(self, y: Array) -> Array:
        result = self.residual(y)
        if self.weight:
            levels, traces = y.shape[-1], self.dynamics.trace(y)
            traces = np.full_like(traces, self.shares @ traces) if self.dynamics.shift else traces
            result[0] += np.multiply.outer(self.weight * traces / levels, np.eye(levels))
        return result


def periodic_weight(dynamics: Dynamics) -> float:
    """With a shift it is below the first harmonic, since the approximate inverse has that term at each time."""
    energy, period = dynamics.model.typical_energy(), dynamics.model.period()
    return min(energy, 1 / period) if dynamics.shift and period else energy


def along_batch(matrix: Array, x: Array) -> Array:
    """Multiply along the last axis of the batch."""
    return (matrix @ x.reshape(*x.shape[:-2], -1)).reshape(*x.shape[:-3], len(matrix), *x.shape[-2:])


def analysed(matrix: Array, y: Array) -> Array:
    """The complex combinations Σ matrix[k, node] X[node], from the real forms y of the X."""
    both = along_batch(np.r_[matrix.real + matrix.imag, matrix.real - matrix.imag] / 2, y)
    sums, differences = np.split(both, 2, axis=-3)
    x = np.empty(sums.shape, complex)
    np.add(sums, differences.swapaxes(-1, -2), out=x.real)
    np.subtract(sums.swapaxes(-1, -2), differences, out=x.imag)
    return x


def synthesised(matrix: Array, x: Array) -> Array:
    """The real forms of Σ matrix[node, k] X[k] plus its adjoint."""
    both = np.empty((*x.shape[:-3], 2 * x.shape[-3], *x.shape[-2:]))
    first, second = np.split(both, 2, axis=-3)
    np.add(x.real, x.imag.swapaxes(-1, -2), out=first)
    np.subtract(x.real.swapaxes(-1, -2), x.imag, out=second)
    return along_batch(np.c_[matrix.real - matrix.imag, matrix.real + matrix.imag], both)
