"""The steady state by linear solves, and the growth rate θ(u) of ln χ by perturbation theory about it.

Both kinds of steady state are the null vector of an operator K: the generator, or the map of one period less 1. With a
counting field, K(u) X(u) = λ(u) X(u) is solved order by order in v = iu:

    λₙ = Tr Σ Kₖ Xₙ₋ₖ,        −K₀ Xₙ = Σ (Kₖ − λₖ) Xₙ₋ₖ,        with the sums over k = 1 … n.

So each order takes one solve, however slowly the system relaxes.
"""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.solve.linear.least_residuals import LeastResiduals, affordable_directions, orthogonalised
from hpcheat.engines.uniform.solve.linear.resolvent import ShiftedGenerator, choose_resolvent
from hpcheat.engines.uniform.solve.propagators.base import INSIDE
from hpcheat.engines.uniform.solve.propagators.evolution import Evolution
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.statistics.cumulants import FORGOTTEN, series_logarithm

MOST_PERIODS = 400  # over which a limit cycle is sought; a search that needs more has stalled
# A rate is resolved if it exceeds this share of the generator's largest, or of a period's error for each unit of time.
CONSTANT_RESOLUTION, PERIODIC_RESOLUTION = 1e-13, 0.01
CONSTANT_TOLERANCE = 0.1  # of a solve, as a share of the refinement's, since the rates are differences of solutions
LEAST_RELAXATION = 1e-6  # over one period, down to which the tolerance follows it; below that, rounding would win
# The longest relaxation time is found from so many disturbances, until it changes by less than a share. With fewer a
# slow mode could be missed, and each costs one rough solve.
FEWEST_DISTURBANCES, FEWEST_AFTER_A_GUESS, MOST_DISTURBANCES, SETTLED = 4, 2, 12, 0.003
ROUGHEST = 1e-3  # tolerance of those solves


class ConstantGenerator:
    """Without a drive, K = L(u), and θ is its leading eigenvalue λ."""

    shortest_step = math.inf

    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal):
        self.values, self.solver = dynamics.values(0.0), solver
        resolvent = choose_resolvent(ShiftedGenerator(dynamics, self.values, 0.0), solver.memory, journal.tick)
        self.resolution = CONSTANT_RESOLUTION * dynamics.spectral_radius(self.values)
        self.source = resolvent.operator.weight * dynamics.mixed  # for which `solve` gives the steady state
        self.solve = resolvent.solve
        self.roughly: Action | None = None if resolvent.is_direct else resolvent.roughly

    def tilted(self, counting: Counting, series: Array) -> Array:
        """K(u) on a series."""
        return counting.at(self.values)(series)

    def growth(self, eigenvalue: Array) -> Array:
        """The series of θ from that of λ."""
        return eigenvalue

    def rate_of(self, persistence: float) -> float:
        """The rate of decay of a mode whose eigenvalue in −K⁻¹ is this."""
        return 1 / persistence

    def tolerance(self, slowest_rate: float) -> float:
        return CONSTANT_TOLERANCE * self.solver.tolerance


class PeriodMap:
    """Under a periodic drive, K + 1 is the map of one period P, and θ = ln(1 + λ) / P."""

    roughly = None

    def __init__(self, dynamics: Dynamics, period: float, solver: SolverSettings, journal: Journal):
        self.dynamics, self.period, self.solver, self.journal = dynamics, period, solver, journal
        self.source, self.before = dynamics.mixed, dynamics.values(period * (1 - INSIDE))
        self.plain = Evolution(dynamics, None, period, solver, journal.tick)
        most = affordable_directions(solver.memory, self.source.size, MOST_PERIODS)
        self.subspace = LeastResiduals(self._regular, most, journal.tick, journal.page())
        self.resolution = PERIODIC_RESOLUTION * solver.tolerance / period

    @property
    def shortest_step(self) -> float:
        return self.plain.shortest_step

    def _regular(self, weighed: Array) -> Array:
        """−K + mixed × trace, on a real form that is weighed by the importance."""
        x = from_real(weighed) / self.dynamics.importance
        (moment,) = self.plain.through({}, x, self.before, np.array([self.period]))
        return self.dynamics.importance * to_real(x - moment.state + self.source * self.dynamics.trace(x)[0])

    def solve(self, b: Array, tolerance: float) -> Array:
        importance = self.dynamics.importance
        return from_real(self.subspace.solve(importance * to_real(b), tolerance)) / importance

    def tilted(self, counting: Counting, series: Array) -> Array:
        evolution, page = (
            Evolution(self.dynamics, counting, self.period, self.solver, self.journal.tick),
            self.journal.page(),
        )
        for moment in evolution.through(page, series, self.before, np.array([self.period])):
            page["after"] = moment.state
        return page["after"] - series

    def growth(self, eigenvalue: Array) -> Array:
        return series_logarithm(np.r_[1, eigenvalue[1:]]) / self.period

    def rate_of(self, persistence: float) -> float:
        """A mode that is multiplied by m in each period adds up to 1 / (1 − m).

        One that is all but erased is a bound.
        """
        return -math.log(max(abs(1 - 1 / persistence), FORGOTTEN)) / self.period

    def tolerance(self, slowest_rate: float) -> float:
        """A slow mode magnifies what the solve leaves over."""
        return self.solver.tolerance * max(LEAST_RELAXATION, min(1, abs(slowest_rate) * self.period))


def choose_problem(dynamics: Dynamics, solver: SolverSettings, journal: Journal) -> ConstantGenerator | PeriodMap:
    period = dynamics.model.period()
    return PeriodMap(dynamics, period, solver, journal) if period else ConstantGenerator(dynamics, solver, journal)


class SteadyState:
    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal):
        self.dynamics, self.problem = dynamics, choose_problem(dynamics, solver, journal)
        slowest = self.problem.rate_of(self._persistence(solver))
        self.slowest_rate = slowest if abs(slowest) > self.problem.resolution else 0.0
        self.tolerance = self.problem.tolerance(slowest)
        state = self.problem.solve(self.problem.source, self.tolerance)
        self.state = state / dynamics.trace(state)[0]  # at the start of a period

    def rates(self, counting: Counting, orders: int) -> Array:
        """The rates at which κ₁, κ₂, … grow."""
        series, eigenvalue = np.pad(self.state, ((0, 0), (0, orders), (0, 0), (0, 0))), np.zeros(orders + 1)
        for order in range(1, orders + 1):
            pushed = self.problem.tilted(counting, np.ascontiguousarray(series[:, : order + 1]))[:, -1:]
            eigenvalue[order] = self.dynamics.trace(pushed)[0].real
            if order < orders:
                pushed = pushed - np.einsum("k,mkab->mab", eigenvalue[order:0:-1], series[:, :order])[:, None]
                series[:, order : order + 1] = self.problem.solve(pushed, self.tolerance)
        return counting.cumulants(self.problem.growth(eigenvalue))

    def _persistence(self, solver: SolverSettings) -> float:
        """The largest ratio of a disturbance of the system, summed over all later times, to that disturbance."""
        levels = self.dynamics.model.dimension
        disturbance, fewest = np.random.default_rng(0).standard_normal(levels**2), FEWEST_DISTURBANCES
        if self.problem.roughly:
            disturbance = _longest_lasting(self.dynamics, self.problem.roughly, disturbance, fewest)[1]
            fewest = FEWEST_AFTER_A_GUESS
        tolerance = min(ROUGHEST, 0.1 * math.sqrt(solver.tolerance))
        return _longest_lasting(self.dynamics, lambda b: self.problem.solve(b, tolerance), disturbance, fewest)[0]


def _longest_lasting(dynamics: Dynamics, solve: Action, first: Array, fewest: int) -> tuple[float, Array]:
    """That ratio and that disturbance, by Arnoldi's method on the real forms of the system's matrices."""
    levels = dynamics.model.dimension
    size = min(levels**2 - 1, MOST_DISTURBANCES)
    basis, hessenberg = np.zeros((size + 1, levels**2)), np.zeros((size + 1, size))
    basis[0] = np.eye(levels).ravel() / math.sqrt(levels)  # which keeps the rest free of a trace
    rest, longest = orthogonalised(first, basis[:1])[0], math.nan
    for count in range(1, size + 1):
        basis[count] = rest / np.linalg.norm(rest)
        disturbed = dynamics.beside_thermal_baths(from_real(basis[count].reshape(1, levels, levels)))
        response = to_real(dynamics.reduced(solve(disturbed))).ravel()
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
