"""The steady state by linear solves, and the growth rate θ(u) of ln χ by perturbation theory about it.

A steady state is the null vector of an operator K, which `problems` defines. With a counting field,
K(u) X(u) = λ(u) X(u) is solved order by order in v = iu:

    λₙ = Tr Σ Kₖ Xₙ₋ₖ,        −K₀ Xₙ = Σ (Kₖ − λₖ) Xₙ₋ₖ,        with the sums over k = 1 … n.

So each order but the last takes one solve, however slowly the system relaxes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.joint_counting import JointCounting
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.refinement import RunNumerics
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.engines.uniform.solve.states.choice import choose_problems
from hpcheat.engines.uniform.solve.states.problems import Unsuited
from hpcheat.engines.uniform.solve.states.relaxation import slowest_relaxation

WORTH_SOLVING_AGAIN = 0.3  # if a slow mode lowers the tolerance to below this share


class Earlier(NamedTuple):
    """What the refinement before this one has found, which saves some of the search."""

    numerics: RunNumerics | None = None
    mesh: Array | None = None


class SteadyState:
    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal, earlier: Earlier):
        self.dynamics, self.earlier = dynamics, earlier
        self._problems = choose_problems(dynamics, solver, journal, earlier.mesh)
        self._next_problem()

    @property
    def state(self) -> Array:
        """At the start of a period."""
        return self.problem.at_start(self._at_nodes)

    def over_a_period(self, times: Array) -> tuple[Array, Array]:
        """The mean of the system's density matrix, and its value at these times, in the user's basis."""
        mean, states = self.problem.over_a_period(self._at_nodes, times)
        return self.dynamics.unrotated(mean), self.dynamics.unrotated(states)

    def rates(self, counting: Counting, orders: int) -> Array:
        """The rates at which κ₁, κ₂, … grow."""
        eigenvalue = self._resolved(lambda: self._eigenvalue(counting, orders))
        return counting.cumulants(self.problem.growth(eigenvalue))

    def covariances(self, joint: JointCounting) -> Array:
        """The rates at which the covariances grow. They take one solve for each count, and none for a pair."""

        def attempt() -> Array | None:
            series = [self._at_nodes]
            for pushed in self.problem.first_orders(joint, self._at_nodes):
                pushed = pushed - self.dynamics.trace(pushed).real[:, None, None] * self._at_nodes
                series.append(self.problem.solve(pushed, self.tolerance))
                if self.problem.refine_for(series[-1], joint.least_sizes[1]):
                    return None
            return self.problem.covariances(joint, np.stack(series, axis=1))

        return self._resolved(attempt)

    def _resolved(self, attempt: Callable[[], Array | None]) -> Array:
        """Repeat an attempt until the problem has kept its nodes throughout, and has not given way to the next."""
        while True:
            try:
                if (found := attempt()) is not None:
                    return found
                self._solve()
            except Unsuited:
                self._next_problem()

    def _next_problem(self) -> None:
        for problem in self._problems:
            self.problem = problem
            try:
                self.tolerance = first = problem.tolerance(math.inf)
                self._solve()
                slowest, self.rough_rate = slowest_relaxation(problem, self.earlier.numerics)
                self.tolerance = problem.tolerance(slowest)
                if self.tolerance < WORTH_SOLVING_AGAIN * first:
                    self._solve()
                self.slowest_rate = slowest if abs(slowest) > problem.resolution else 0.0
                return
            except Unsuited:
                continue

    def _solve(self) -> None:
        while self.problem.refine_for(state := self.problem.steady_state(self.tolerance)):
            pass
        self._at_nodes = state / self.dynamics.trace(state)[:, None, None]

    def _eigenvalue(self, counting: Counting, orders: int) -> Array | None:
        """λ, with the axes (order, node); None if the problem has had to take other nodes on the way."""
        series, eigenvalue = self._at_nodes[:, None], np.zeros((orders + 1, self._at_nodes.shape[1]))
        for order in range(1, orders):
            pushed = self.problem.tilted(counting, series)
            eigenvalue[order] = self.dynamics.trace(pushed).real
            pushed = pushed - np.einsum("kn,mknab->mnab", eigenvalue[order:0:-1], series)
            solved = self.problem.solve(pushed, self.tolerance)
            if self.problem.refine_for(solved, counting.least_sizes[order]):
                return None
            series = np.concatenate([series, solved[:, None]], axis=1)
        eigenvalue[orders] = self.problem.tilted_trace(counting, series)
        return eigenvalue
