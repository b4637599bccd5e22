"""What the two kinds of collocation share: the equation at the nodes, and its solution by least residuals."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Coefficients
from hpcheat.engines.uniform.solve.linear.least_residuals import LeastResiduals, affordable_directions
from hpcheat.engines.uniform.solve.settings import SolverSettings

MOST_DIRECTIONS = (
    60  # before a solve restarts; one that needs more has a coupling too strong for the approximate inverse
)
MOST_RESTARTS = 3


class Collocation:
    """dX/dt − L(t) X + weight × mixed × Tr X = b, for a joint state X whose batch holds the nodes in time.

    The last term makes a periodic problem regular, as in `resolvent`. A subclass gives the derivative and an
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

    def solve(self, b: Array, tolerance: float) -> Array:
        """The result is NaN if the iteration does not converge."""
        importance, most = self.dynamics.importance, affordable_directions(self.solver.memory, b.size, MOST_DIRECTIONS)
        subspace = LeastResiduals(lambda y: importance * self.inverse(self._applied(y / importance)), most, self.tick)
        found = subspace.solve_afresh(importance * self.inverse(to_real(b)), tolerance, MOST_RESTARTS)
        return from_real(found / importance)

    def _applied(self, y: Array) -> Array:
        result = self.derivative(y)
        result -= self._generator(y)
        if self.weight:
            levels = y.shape[-1]
            result[0] += np.multiply.outer(self.weight * self.dynamics.trace(y) / levels, np.eye(levels))
        return result
