"""The steady state by linear solves, and the growth rate θ(u) of ln χ by perturbation theory about it.

A steady state is the null vector of an operator K, which `problems` defines. With counting fields v = iu,
K(v) X(v) = λ(v) X(v) is solved order by order:

    λₙ = Tr Σ Kₖ Xₙ₋ₖ,        −K₀ Xₙ = Σ (Kₖ − λₖ) Xₙ₋ₖ,        with the sums over k = 1 … n.

So each order but the last takes one solve, however slowly the system relaxes. The covariances of some counts take one
for each count, and none for a pair.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from hpcheat.arrays import Array
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.series import Order, Series, splits
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.cache import cached
from hpcheat.engines.journal import Journal
from hpcheat.engines.refinement import RunNumerics
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.engines.solve.states.choice import choose_problems
from hpcheat.engines.solve.states.problems import Unsuited
from hpcheat.engines.solve.states.relaxation import is_above_rounding, known_before, slowest_relaxation

WORTH_SOLVING_AGAIN = 0.3  # if a slow mode lowers the tolerance to below this share


class Earlier(NamedTuple):
    """What the refinement before this one has found, which saves some of the search."""

    numerics: RunNumerics | None = None
    mesh: Array | None = None


class SteadyState:
    def __init__(self, backend: Backend, solver: SolverSettings, journal: Journal, earlier: Earlier):
        self.backend, self.earlier = backend, earlier
        self._problems = choose_problems(backend, solver, journal, earlier.mesh)
        self._next_problem()

    @property
    def joint_state(self) -> Array:
        """The joint state at the start of a period."""
        return self.problem.at_start(self._at_nodes)

    @property
    def density_matrix(self) -> Array:
        return self.backend.reduced(self.joint_state)[0]

    def over_a_period(self, times: Array) -> tuple[Array, Array]:
        """Return the mean of the system's density matrix, and its value at these times."""
        return self.problem.over_a_period(self._at_nodes, times)

    def rates(self, counting: Counting) -> dict[Order, Array]:
        """Return the rate at which each cumulant grows. It starts again if the nodes or the problem have to change."""
        while True:
            try:
                if eigenvalue := self._eigenvalue(counting):
                    return counting.cumulants(self.problem.growth(Series(counting.orders, eigenvalue)))
                self._solve()
            except Unsuited:
                self._next_problem()

    def _next_problem(self) -> None:
        for problem in self._problems:
            self.problem = problem
            try:
                self._recall_or_find()
                return
            except Unsuited:
                continue

    def _recall_or_find(self) -> None:
        """One solution serves all tasks with the same equation, such as those that count each bath of a machine.

        It is kept only if finding it has left no mark on the later solves, so no result depends on the tasks' order.
        """
        if not (fingerprint := self.problem.fingerprint()):
            self._find()
            return
        key = fingerprint, self.problem.solver.tolerance, self.problem.solver.level, known_before(self.earlier.numerics)
        known = cached(key, list[Any])
        if known:
            self._at_nodes, self.tolerance, self.relaxation = known
            return
        self._find()
        if self.problem.is_as_new:
            known += [self._at_nodes, self.tolerance, self.relaxation]

    def _find(self) -> None:
        problem = self.problem
        self.tolerance = first = problem.tolerance(math.inf)
        self._solve()
        slowest = (relaxation := slowest_relaxation(problem, self.earlier.numerics)).slowest_rate
        self.tolerance = problem.tolerance(slowest)
        if self.tolerance < WORTH_SOLVING_AGAIN * first:
            self._solve()
        is_a_true_rate = is_above_rounding(slowest, problem, self.earlier.numerics)
        self.relaxation = relaxation._replace(slowest_rate=slowest if is_a_true_rate else 0.0)

    def _solve(self) -> None:
        while self.problem.refine_for(state := self.problem.steady_state(self.tolerance)):
            pass
        self._at_nodes = state / self.backend.trace(state)[:, None]

    def _eigenvalue(self, counting: Counting) -> dict[Order, Array] | None:
        """Return each order of λ at each node; None if the problem has had to take other nodes on the way."""
        orders, problem = counting.orders, self.problem
        members, eigenvalue = {orders.zero: self._at_nodes}, dict[Order, Array]()
        for degree in range(1, orders.degree):
            for order, pushed in zip(orders.of_degree(degree), problem.pushed(counting, degree, members), strict=True):
                eigenvalue[order] = self.backend.trace(pushed)
                known = (eigenvalue[first][:, None] * members[rest] for first, rest in splits(order) if any(first))
                members[order] = problem.solve(pushed - sum(known), self.tolerance)
                if problem.refine_for(members[order], counting.least_size(order)):
                    return None
        last = problem.pushed_traces(counting, orders.degree, members)
        return eigenvalue | dict(zip(orders.of_degree(orders.degree), last, strict=True))
