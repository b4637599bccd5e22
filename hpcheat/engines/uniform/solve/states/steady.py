"""The steady state by linear solves, and the growth rate θ(u) of ln χ by perturbation theory about it.

A steady state is the null vector of an operator K, which `problems` defines. With a counting field,
K(u) X(u) = λ(u) X(u) is solved order by order in v = iu:

    λₙ = Tr Σ Kₖ Xₙ₋ₖ,        −K₀ Xₙ = Σ (Kₖ − λₖ) Xₙ₋ₖ,        with the sums over k = 1 … n.

So each order but the last takes one solve, however slowly the system relaxes.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.solve.linear.least_residuals import orthogonalised
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.engines.uniform.solve.states.problems import Problem, Unsuited, problems

# The longest relaxation time is found from so many disturbances, until it changes by less than a share. With fewer a
# slow mode could be missed, and each costs one rough solve.
FEWEST_DISTURBANCES, FEWEST_AFTER_A_GUESS, MOST_DISTURBANCES, SETTLED = 4, 2, 12, 0.003
ROUGHEST = 1e-3  # tolerance of those solves


class SteadyState:
    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal):
        self.dynamics, self.solver, self._problems = dynamics, solver, problems(dynamics, solver, journal)
        self._next_problem()

    @property
    def state(self) -> Array:
        """At the start of a period."""
        return self.problem.at_start(self._at_nodes)

    def rates(self, counting: Counting, orders: int) -> Array:
        """The rates at which κ₁, κ₂, … grow."""
        while True:
            try:
                if (eigenvalue := self._eigenvalue(counting, orders)) is not None:
                    return counting.cumulants(self.problem.growth(eigenvalue))
                self._solve()
            except Unsuited:
                self._next_problem()

    def _next_problem(self) -> None:
        for problem in self._problems:
            self.problem = problem
            try:
                slowest = cache(lambda: self.problem.rate_of(self._persistence()))
                self.tolerance = problem.tolerance(slowest)
                self._solve()
                self.slowest_rate = slowest() if abs(slowest()) > problem.resolution else 0.0
                return
            except Unsuited:
                continue

    def _solve(self) -> None:
        while self.problem.refine_for(state := self.problem.solve(self.problem.source, self.tolerance)):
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

    def _persistence(self) -> float:
        """The largest ratio of a disturbance of the system, summed over all later times, to that disturbance."""
        problem, levels, fewest = self.problem, self.dynamics.model.dimension, FEWEST_DISTURBANCES
        disturbance = np.random.default_rng(0).standard_normal((problem.disturbed_nodes, levels, levels))
        if problem.roughly:
            disturbance = _longest_lasting(problem, problem.roughly, disturbance, fewest)[1]
            fewest = FEWEST_AFTER_A_GUESS
        tolerance = min(ROUGHEST, 0.1 * math.sqrt(self.solver.tolerance))
        return _longest_lasting(problem, lambda b: problem.solve(b, tolerance), disturbance, fewest)[0]


def _longest_lasting(problem: Problem, solve: Action, first: Array, fewest: int) -> tuple[float, Array]:
    """That ratio and that disturbance, by Arnoldi's method on the real forms of the system's matrices."""
    nodes, levels, _ = first.shape

    def traceless(x: Array) -> Array:
        return (x - np.multiply.outer(np.trace(x, axis1=1, axis2=2), np.eye(levels) / levels)).ravel()

    size = min(first.size - nodes, MOST_DISTURBANCES)
    basis, hessenberg = np.zeros((size, first.size)), np.zeros((size + 1, size))
    rest, longest = traceless(first), math.nan
    for count in range(1, size + 1):
        basis[count - 1] = rest / np.linalg.norm(rest)
        response = to_real(problem.response(solve, from_real(basis[count - 1].reshape(first.shape))))
        if not np.isfinite(response).all():
            return math.nan, first
        rest, hessenberg[:count, count - 1] = orthogonalised(traceless(response), basis[:count])
        hessenberg[count, count - 1] = np.linalg.norm(rest := traceless(rest.reshape(first.shape)))
        times, vectors = np.linalg.eig(hessenberg[:count, :count])
        last, longest = longest, float(times.real[best := np.argmax(abs(times.real))])
        has_settled = count >= fewest and abs(longest - last) < SETTLED * abs(longest)
        if has_settled or np.linalg.norm(rest) < 1e-10 * abs(longest):
            break
    return longest, (to_real(vectors[:, best]) @ basis[:count]).reshape(first.shape)
