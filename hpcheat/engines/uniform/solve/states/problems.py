"""The linear problems whose null vector is a steady state. `limit_cycles` has two more.

Each has an operator K. Its states hold the system at one time, or at each of its nodes in time along the batch.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import legendre

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.joint_counting import JointCounting
from hpcheat.engines.uniform.joint.terms import Action, Coefficients
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.solve.linear.least_residuals import LeastResiduals, affordable_directions
from hpcheat.engines.uniform.solve.linear.resolvent import ShiftedGenerator, choose_resolvent
from hpcheat.engines.uniform.solve.propagators.base import INSIDE
from hpcheat.engines.uniform.solve.propagators.evolution import Evolution
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.engines.uniform.solve.spectra import period as periodic
from hpcheat.model import panels
from hpcheat.statistics.cumulants import FORGOTTEN, series_logarithm

MOST_PERIODS = 400  # over which a limit cycle is sought; a search that needs more has stalled
# A rate is resolved if it exceeds this share of the generator's largest, or of a period's error for each unit of time.
CONSTANT_RESOLUTION, PERIODIC_RESOLUTION = 1e-13, 0.01
LEAST_RELAXATION = 1e-6  # over one period, down to which the tolerance follows it; below that, rounding would win
# The mean over a period takes so many nodes on each panel, over which the system turns by at most the second number, as
# long as that makes no more panels than the third.
GAUSS_NODES, PANEL_TURN, MOST_PANELS = 8, 5.0, 2000


class Unsuited(Exception):
    """This way of solving has met a model for which it does not pay, or does not converge."""


class Problem:
    source: Array  # for which `solve` gives the steady state
    resolution: float  # the least rate that can be told from zero
    values: Array  # (node, control), unless the problem is the map of a period
    slopes: Array | None = None
    shortest_step = math.inf
    has_mild_drive = False
    mesh: Array | None = None  # the end of each panel, and the relative error on it
    shares = np.ones(1)  # of the nodes in the mean over time
    roughly: Action | None = None  # a cheap approximation of `solve`

    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal):
        self.dynamics, self.solver, self.journal = dynamics, solver, journal

    def solve(self, b: Array, tolerance: float) -> Array:
        """−K⁻¹ b, for a b of trace zero or for the `source`."""
        raise NotImplementedError

    def steady_state(self, tolerance: float) -> Array:
        return self.solve(self.source, tolerance)

    def tilted(self, counting: Counting, lower: Array) -> Array:
        """The next order of K(u) on a series with the axes (bath state, order, node, ket, bra)."""
        raise NotImplementedError

    def tilted_trace(self, counting: Counting, lower: Array) -> Array:
        """Only the trace of that, at each node."""
        raise NotImplementedError

    def first_orders(self, joint: JointCounting, x: Array) -> list[Array]:
        """The first order of K in the field of each count, on a state at the nodes."""
        return [joint.first_order(a, self.values, self.slopes, x[:, None]) for a in range(joint.count)]

    def covariances(self, joint: JointCounting, series: Array) -> Array:
        """Their growth rates, from the state and its first orders of trace zero, which follow it along axis 1."""
        rates = joint.last_trace(self.values, self.slopes, series.shape[1])(series)
        return joint.unit**2 * joint.as_matrix(self.shares @ rates)

    def applied(self, x: Array) -> Array:
        """K x."""
        raise NotImplementedError

    def rates(self, series: Array) -> Array:
        """The series of the growth rate from that of an eigenvalue of K, which is one number for all nodes."""
        return series

    def growth(self, eigenvalue: Array) -> Array:
        """The series of θ from that of the eigenvalue of K(u), which has the axes (order, node)."""
        return eigenvalue @ self.shares

    def response(self, solve: Action, disturbance: Array) -> Array:
        """A disturbance of the system, (node, ket, bra), summed over all later times."""
        return self.dynamics.reduced(solve(self.dynamics.beside_thermal_baths(disturbance)))

    @property
    def disturbed_nodes(self) -> int:
        return len(self.shares)

    def rate_of(self, persistence: float) -> float:
        """The rate of decay of a mode whose eigenvalue in `response` is this."""
        return 1 / persistence

    def tolerance(self, slowest_rate: float) -> float:
        return self.solver.tolerance

    def at_start(self, x: Array) -> Array:
        """The state at the start of a period."""
        return x

    def over_a_period(self, x: Array, times: Array) -> tuple[Array, Array]:
        """The system's mean matrix in the limit cycle x, and its matrix at some times within the period."""
        raise NotImplementedError

    def refine_for(self, x: Array, least_size: float = 0.0) -> bool:
        """Take more nodes if these do not resolve x, or a state of the least size. Returns whether it did."""
        return False


def padded(lower: Array) -> Array:
    return np.concatenate([lower, 0 * lower[:, :1]], axis=1)


def rate_in_a_period(persistence: float, period: float) -> float:
    """A mode that is multiplied by m in each period adds up to 1 / (1 − m). One that is all but erased is a bound."""
    return -math.log(max(abs(1 - 1 / persistence), FORGOTTEN)) / period


def relaxed_share(slowest_rate: float, period: float) -> float:
    """Of the slowest mode in one period. What a solve over one period leaves over is magnified by one over that."""
    return max(LEAST_RELAXATION, min(1, abs(slowest_rate) * period))


class ConstantGenerator(Problem):
    """Without a drive, K = L(u), and θ is its leading eigenvalue."""

    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal):
        super().__init__(dynamics, solver, journal)
        self.values = dynamics.values(np.zeros(1))
        self.resolvent = choose_resolvent(ShiftedGenerator(dynamics, self.values[0], 0.0), solver.memory, journal.tick)
        self.resolution = CONSTANT_RESOLUTION * dynamics.fastest_rate()
        self.source = self.resolvent.operator.weight * dynamics.mixed
        self.roughly = None if self.resolvent.is_direct else self.resolvent.roughly

    def solve(self, b: Array, tolerance: float) -> Array:
        return self.resolvent.solve(b, tolerance)

    def tilted(self, counting: Counting, lower: Array) -> Array:
        return counting.source(self.values[0], None, lower)

    def applied(self, x: Array) -> Array:
        return self.dynamics.generator.at(Coefficients.on_both(self.values[0]))(x)

    def tilted_trace(self, counting: Counting, lower: Array) -> Array:
        return counting.last_trace(self.values[0], None, lower.shape[1])(lower)


class PeriodMap(Problem):
    """K + 1 is the map of one period P, and θ = ln(1 + its eigenvalue) / P. This works for any periodic drive."""

    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal):
        super().__init__(dynamics, solver, journal)
        self.period = dynamics.model.period() or 0.0
        self.source, self.before = dynamics.mixed, dynamics.values(self.period * (1 - INSIDE))
        self.plain = Evolution(dynamics, None, self.period, solver, journal.tick)
        most = affordable_directions(solver.memory, self.source.size, MOST_PERIODS)
        self.subspace = LeastResiduals(self._regular, most, journal.tick, journal.page())
        self.resolution = PERIODIC_RESOLUTION * solver.tolerance / self.period

    def _regular(self, weighed: Array) -> Array:
        """−K + mixed × trace, on a real form that is weighed by the importance."""
        x = from_real(weighed) / self.dynamics.importance
        return self.dynamics.importance * to_real(self.source * self.dynamics.trace(x)[0] - self.applied(x))

    def applied(self, x: Array) -> Array:
        (moment,) = self.plain.through({}, x, self.before, np.array([self.period]))
        self.shortest_step = self.plain.shortest_step
        return moment.state - x

    def solve(self, b: Array, tolerance: float) -> Array:
        importance = self.dynamics.importance
        return from_real(self.subspace.solve(importance * to_real(b), tolerance)) / importance

    def tilted(self, counting: Counting, lower: Array) -> Array:
        return self._after_a_period(counting, padded(lower)[:, :, 0])[:, -1:]

    def _after_a_period(self, counting: Counting, series: Array) -> Array:
        evolution, page = (
            Evolution(self.dynamics, counting, self.period, self.solver, self.journal.tick),
            self.journal.page(),
        )
        for moment in evolution.through(page, series, self.before, np.array([self.period])):
            page["after"] = moment.state
        return page["after"]

    def first_orders(self, joint: JointCounting, x: Array) -> list[Array]:
        after = self._after_a_period(joint, joint.series(x))
        return [after[:, 1 + a : 2 + a] for a in range(joint.count)]

    def covariances(self, joint: JointCounting, series: Array) -> Array:
        start = np.concatenate([series[:, :, 0], joint.held(np.zeros(1))], axis=1)
        return joint.covariances(self._after_a_period(joint, start)) / self.period

    def tilted_trace(self, counting: Counting, lower: Array) -> Array:
        return self.dynamics.trace(self.tilted(counting.ending_in_trace(), lower)).real

    def over_a_period(self, x: Array, times: Array) -> tuple[Array, Array]:
        """The mean is by Gauss's rule, on panels that end at the breakpoints."""
        model = self.dynamics.model
        count = min(math.ceil(self.period * model.fastest_rate(self.period) / PANEL_TURN), MOST_PANELS)
        edges = np.union1d(periodic.edges(model, 0), np.linspace(0, self.period, count + 1))
        nodes, weights = legendre.leggauss(GAUSS_NODES)
        every, where = np.unique(np.r_[times, panels.points(edges[:-1], edges[1:], nodes).ravel()], return_inverse=True)
        page = self.journal.page(states=np.zeros((len(every), *x.shape[2:]), complex))
        for moment in self.plain.through(page, x, self.before, every):
            page["states"][moment.index] = self.dynamics.reduced(moment.state)[0]
        states, shares = page["states"][where], np.outer(np.diff(edges) / self.period, weights / 2).ravel()
        return np.tensordot(shares, states[len(times) :], 1), states[: len(times)]

    def rates(self, series: Array) -> Array:
        return np.r_[np.log1p(series[0]), series_logarithm(np.r_[1 + series[0], series[1:]])[1:]] / self.period

    def growth(self, eigenvalue: Array) -> Array:
        return series_logarithm(np.r_[1, eigenvalue[1:, 0]]) / self.period

    def rate_of(self, persistence: float) -> float:
        return rate_in_a_period(persistence, self.period)

    def tolerance(self, slowest_rate: float) -> float:
        return self.solver.tolerance * relaxed_share(slowest_rate, self.period)
