"""The steady state by linear solves, and the growth rate θ(u) of ln χ by perturbation theory about it.

Without a drive, θ is the leading eigenvalue of L(u). With one, exp(θ × period) is that of the map of one period.
Each order of u takes one solve, however slowly the system relaxes.
"""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.assembled import from_real, to_real
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.solve.evolution import Care, Evolution
from hpcheat.engines.uniform.solve.resolvent import Resolvent
from hpcheat.engines.uniform.solve.stepping import INSIDE
from hpcheat.engines.uniform.solve.subspace import Subspace, orthogonalised
from hpcheat.statistics.cumulants import FORGOTTEN, series_logarithm

MOST_PERIODS = 400
FEWEST_DISTURBANCES, MOST_DISTURBANCES = 4, 12  # from which the longest relaxation time is found
SETTLED = 0.003


class _Constant:
    shortest_step = math.inf

    def __init__(self, dynamics: Dynamics, care: Care, journal: Journal):
        self.dynamics, self.branch = dynamics, dynamics.branch(np.array(0.0))
        coefficients = dynamics.coefficients(self.branch, self.branch)
        self.resolvent = Resolvent(dynamics, coefficients, 0.0, care.memory, journal.tick)
        self.resolution = 1e-13 * dynamics.spectral_radius(coefficients)
        self.source = self.resolvent.weight * dynamics.mixed
        self.solve = self.resolvent.solve
        self.roughly: Action | None = None if self.resolvent.is_direct else self.resolvent.roughly

    def tilted(self, counting: Counting, series: Array) -> Array:
        return counting.at(self.branch)(series)

    def growth(self, eigenvalue: Array) -> Array:
        return eigenvalue

    def rate_of(self, persistence: float) -> float:
        return 1 / persistence


class _Periodic:
    """Its operator is the map of one period, less 1."""

    roughly = None

    def __init__(self, dynamics: Dynamics, period: float, care: Care, journal: Journal):
        self.dynamics, self.period, self.care, self.journal = dynamics, period, care, journal
        self.source = dynamics.mixed
        self.before = dynamics.branch(np.array(period * (1 - INSIDE)))
        self.plain = Evolution(dynamics, None, period, care, journal.tick)
        most = int(min(MOST_PERIODS, max(30, care.memory / (64 * self.source.size))))
        self.subspace = Subspace(self._regular, most, journal.tick, journal.page())
        self.resolution = 0.01 * care.tolerance / period

    @property
    def shortest_step(self) -> float:
        return self.plain.shortest

    def _regular(self, scaled: Array) -> Array:
        x = from_real(scaled) / self.dynamics.importance
        (moment,) = self.plain.through({}, x, self.before, np.array([self.period]))
        return self.dynamics.importance * to_real(x - moment.state + self.source * self.dynamics.trace(x)[0])

    def solve(self, b: Array, tolerance: float) -> Array:
        return (
            from_real(self.subspace.solve(self.dynamics.importance * to_real(b), tolerance)) / self.dynamics.importance
        )

    def tilted(self, counting: Counting, series: Array) -> Array:
        evolution, page = (
            Evolution(self.dynamics, counting, self.period, self.care, self.journal.tick),
            self.journal.page(),
        )
        for moment in evolution.through(page, series, self.before, np.array([self.period])):
            page["after"] = moment.state
        return page["after"] - series

    def growth(self, eigenvalue: Array) -> Array:
        return series_logarithm(np.r_[1, eigenvalue[1:]]) / self.period

    def rate_of(self, persistence: float) -> float:
        """A multiplier m adds up to 1 / (1 − m). One that is lost in the error counts as that error."""
        return -math.log(max(abs(1 - 1 / persistence), FORGOTTEN)) / self.period


class Stationary:
    def __init__(self, dynamics: Dynamics, care: Care, journal: Journal):
        self.dynamics, period = dynamics, dynamics.model.period()
        self.problem = _Periodic(dynamics, period, care, journal) if period else _Constant(dynamics, care, journal)
        slowest = self.problem.rate_of(self._persistence(care))
        self.slowest_rate = slowest if abs(slowest) > self.problem.resolution else 0.0
        # A slow mode magnifies what a period's solve leaves over.
        self.tolerance = care.tolerance * (max(1e-6, min(1, abs(slowest) * period)) if period else 0.1)
        state = self.problem.solve(self.problem.source, self.tolerance)
        self.state = state / dynamics.trace(state)[0]  # at the start of a period

    def rates(self, counting: Counting, orders: int) -> Array:
        """At which κ₁, κ₂, … grow."""
        series, eigenvalue = np.pad(self.state, ((0, 0), (0, orders), (0, 0), (0, 0))), np.zeros(orders + 1)
        for order in range(1, orders + 1):
            pushed = self.problem.tilted(counting, np.ascontiguousarray(series[:, : order + 1]))[:, -1:]
            eigenvalue[order] = self.dynamics.trace(pushed)[0].real
            if order < orders:
                pushed = pushed - np.einsum("k,mkab->mab", eigenvalue[order:0:-1], series[:, :order])[:, None]
                series[:, order : order + 1] = self.problem.solve(pushed, self.tolerance)
        return counting.cumulants(self.problem.growth(eigenvalue))

    def _persistence(self, care: Care) -> float:
        """The largest time integral of a disturbance of the system, over that disturbance."""
        levels = self.dynamics.model.dimension
        disturbance, fewest = np.random.default_rng(0).standard_normal(levels**2), FEWEST_DISTURBANCES
        if self.problem.roughly:
            disturbance, fewest = _longest_lasting(self.dynamics, self.problem.roughly, disturbance, fewest)[1], 2
        tolerance = min(1e-3, 0.1 * math.sqrt(care.tolerance))
        return _longest_lasting(self.dynamics, lambda b: self.problem.solve(b, tolerance), disturbance, fewest)[0]


def _longest_lasting(dynamics: Dynamics, solve: Action, first: Array, fewest: int) -> tuple[float, Array]:
    """That time and that disturbance, by Arnoldi's method on the system's matrices in their real form."""
    levels = dynamics.model.dimension
    size = min(levels**2 - 1, MOST_DISTURBANCES)
    basis, hessenberg = np.zeros((size + 1, levels**2)), np.zeros((size + 1, size))
    basis[0] = np.eye(levels).ravel() / math.sqrt(levels)  # which keeps the rest free of a trace
    rest, longest = orthogonalised(first, basis[:1])[0], math.nan
    for count in range(1, size + 1):
        basis[count] = rest / np.linalg.norm(rest)
        kick = np.multiply.outer(dynamics.space.start, from_real(basis[count].reshape(1, levels, levels)))
        response = to_real(dynamics.reduced(solve(kick))).ravel()
        if not np.isfinite(response).all():
            return math.nan, first
        rest, coordinates = orthogonalised(response, basis[: count + 1])
        hessenberg[:count, count - 1], hessenberg[count, count - 1] = coordinates[1:], np.linalg.norm(rest)
        times, vectors = np.linalg.eig(hessenberg[:count, :count])
        last, longest = longest, float(times.real[best := np.argmax(abs(times.real))])
        has_settled = count >= fewest and abs(longest - last) < SETTLED * abs(longest)
        if has_settled or np.linalg.norm(rest) < 1e-10 * abs(longest):
            break
    return longest, to_real(vectors[:, best]) @ basis[1 : count + 1]
