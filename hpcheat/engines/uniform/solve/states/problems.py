"""The linear problems whose null vector is a steady state, and the order in which they are tried.

Each has an operator K. Its states hold the system at one time, or at each of its nodes in time along the batch.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.solve.collocation import panels
from hpcheat.engines.uniform.solve.collocation.harmonics import Harmonics, shapes_harmonic
from hpcheat.engines.uniform.solve.collocation.panels import Panels
from hpcheat.engines.uniform.solve.linear.least_residuals import LeastResiduals, affordable_directions
from hpcheat.engines.uniform.solve.linear.resolvent import ShiftedGenerator, choose_resolvent
from hpcheat.engines.uniform.solve.propagators.base import INSIDE, STABLE, Equation
from hpcheat.engines.uniform.solve.propagators.evolution import Evolution
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.statistics.cumulants import FORGOTTEN, series_logarithm

MOST_PERIODS = 400  # over which a limit cycle is sought; a search that needs more has stalled
# A rate is resolved if it exceeds this share of the generator's largest, or of a period's error for each unit of time.
CONSTANT_RESOLUTION, PERIODIC_RESOLUTION = 1e-13, 0.01
LEAST_RELAXATION = 1e-6  # over one period, down to which the tolerance follows it; below that, rounding would win

# Collocation. The last coefficient may be so many of the solver's tolerances, since a mean over the period is of twice
# its order. The solves may leave the second number, since their errors do not add up over any steps.
HARMONIC_TOLERANCE, SOLVE_TOLERANCE = 30.0, 2.0
# On a panel it may be so many. What a panel does not resolve is lost, and a mean is then off by about as much.
PANEL_TOLERANCE = 100.0
HIGHER_ORDERS = 4.0  # on both, for the orders in u. Finer nodes for one of those make all orders start again.
WORTH_DIVIDING = 2.0  # times that, from which a solution is given up for finer panels, so that this is seldom repeated
# Each refinement divides the panels with this share of the largest error, so that this shows in the bars, unless it
# is below the second share of what is allowed.
WORST, NEGLIGIBLE = 0.4, 0.003
SHAPE_TOLERANCE = 0.01  # of the first panels, on which the shapes need only be seen; the state then asks for more
PANELS_PER_TURN = 4  # of the fastest shape, to begin with
FIRST_HARMONIC = 3  # in units of the shapes' highest; the work of a drive has twice that
# The mean of L is close enough to it if the drives are within so many quanta of theirs, or this share of the levels.
MILD_QUANTA, MILD_SHARE = 4.0, 0.3
NODES_PER_STEP = 1.5  # collocation pays with up to so many nodes for each explicit step of one period
ALWAYS_NODES = 40  # and with so many however short the period is, since its map then converges slowly
# A solve at that many nodes may take so many iterations for each digit, and with fewer nodes more, before the map of a
# period is the cheaper way. It always gets the second number.
PATIENCE, LEAST_PATIENCE = 1.5, 8
BYTES_PER_ELEMENT = 320  # of a state at all nodes: for the directions of a solve, a series and their working copies
ELEMENTS_AT_ONCE = 300_000  # of a series that are tilted together; all nodes at once would double the memory


class Unsuited(Exception):
    """This way of solving has met a model for which it does not pay, or does not converge."""


class Problem:
    source: Array  # for which `solve` gives the steady state
    resolution: float  # the least rate that can be told from zero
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

    def refine_for(self, x: Array, least_size: float = 0.0) -> bool:
        """Take more nodes if these do not resolve x, or a state of the least size. Returns whether it did."""
        return False


def _padded(lower: Array) -> Array:
    return np.concatenate([lower, 0 * lower[:, :1]], axis=1)


def _rate_in_a_period(persistence: float, period: float) -> float:
    """A mode that is multiplied by m in each period adds up to 1 / (1 − m). One that is all but erased is a bound."""
    return -math.log(max(abs(1 - 1 / persistence), FORGOTTEN)) / period


def _relaxed_share(slowest_rate: float, period: float) -> float:
    """Of the slowest mode in one period. What a solve over one period leaves over is magnified by one over that."""
    return max(LEAST_RELAXATION, min(1, abs(slowest_rate) * period))


class ConstantGenerator(Problem):
    """Without a drive, K = L(u), and θ is its leading eigenvalue."""

    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal):
        super().__init__(dynamics, solver, journal)
        self.values = dynamics.values(0.0)
        self.resolvent = choose_resolvent(ShiftedGenerator(dynamics, self.values, 0.0), solver.memory, journal.tick)
        self.resolution = CONSTANT_RESOLUTION * dynamics.fastest_rate()
        self.source = self.resolvent.operator.weight * dynamics.mixed
        self.roughly = None if self.resolvent.is_direct else self.resolvent.roughly

    def solve(self, b: Array, tolerance: float) -> Array:
        return self.resolvent.solve(b, tolerance)

    def tilted(self, counting: Counting, lower: Array) -> Array:
        return counting.whole_at(self.values)(_padded(lower))[:, -1]

    def tilted_trace(self, counting: Counting, lower: Array) -> Array:
        return counting.last_trace(self.values, None, lower.shape[1])(lower)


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
        (moment,) = self.plain.through({}, x, self.before, np.array([self.period]))
        self.shortest_step = self.plain.shortest_step
        return self.dynamics.importance * to_real(x - moment.state + self.source * self.dynamics.trace(x)[0])

    def solve(self, b: Array, tolerance: float) -> Array:
        importance = self.dynamics.importance
        return from_real(self.subspace.solve(importance * to_real(b), tolerance)) / importance

    def tilted(self, counting: Counting, lower: Array) -> Array:
        evolution, page = (
            Evolution(self.dynamics, counting, self.period, self.solver, self.journal.tick),
            self.journal.page(),
        )
        for moment in evolution.through(page, _padded(lower)[:, :, 0], self.before, np.array([self.period])):
            page["after"] = moment.state
        return page["after"][:, -1:]

    def tilted_trace(self, counting: Counting, lower: Array) -> Array:
        return self.dynamics.trace(self.tilted(counting.ending_in_trace(), lower)).real

    def growth(self, eigenvalue: Array) -> Array:
        return series_logarithm(np.r_[1, eigenvalue[1:, 0]]) / self.period

    def rate_of(self, persistence: float) -> float:
        return _rate_in_a_period(persistence, self.period)

    def tolerance(self, slowest_rate: float) -> float:
        return self.solver.tolerance * _relaxed_share(slowest_rate, self.period)


class _Collocated(Problem):
    """K = L(u, t) − d/dt on periodic states. Its eigenvalue is taken at each time, and θ is the mean of that.

    The map of a period is `worth` so many nodes.
    """

    nodes: Harmonics | Panels
    state: Array | None = None  # the best steady state so far at these nodes, from which a solve starts

    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal, worth: float):
        super().__init__(dynamics, solver, journal)
        self.period, self.worth = dynamics.model.period() or 0.0, worth
        self.most_nodes = min(worth, solver.memory / (BYTES_PER_ELEMENT * dynamics.start.size))
        self.resolution = max(
            CONSTANT_RESOLUTION * dynamics.fastest_rate(), PERIODIC_RESOLUTION * solver.tolerance / self.period
        )

    def _afford(self, count: int) -> None:
        if count > self.most_nodes:
            raise Unsuited

    def _size(self, x: Array, least: float) -> float:
        return max(float(abs(self.dynamics.importance * x).max()), least) * (HIGHER_ORDERS if least else 1)

    def _take(self, nodes: Harmonics | Panels) -> None:
        self.nodes, self.shares, self.roughly, self.state = nodes, nodes.shares, nodes.roughly, None
        self.source = np.repeat(nodes.weight * self.dynamics.mixed, len(nodes.times), axis=1)

    def steady_state(self, tolerance: float) -> Array:
        self.state = self.solve(self.source, tolerance, self.state)
        return self.state

    def solve(self, b: Array, tolerance: float, guess: Array | None = None) -> Array:
        patience = max(LEAST_PATIENCE, PATIENCE * self.worth / len(self.shares)) * (1 - math.log10(tolerance))
        if not np.isfinite(x := self.nodes.solve(b, tolerance, patience, guess)).all():
            raise Unsuited
        return x

    def tilted(self, counting: Counting, lower: Array) -> Array:
        values, slopes, parts = self.nodes.values, self.nodes.slopes, 1 + lower.size // ELEMENTS_AT_ONCE
        groups = np.array_split(np.arange(len(values)), min(parts, len(values)))
        each = [counting.whole_at(values[some], slopes[some])(_padded(lower[:, :, some]))[:, -1] for some in groups]
        return np.concatenate(each, axis=1)

    def tilted_trace(self, counting: Counting, lower: Array) -> Array:
        return counting.last_trace(self.nodes.values, self.nodes.slopes, lower.shape[1])(lower)

    def tolerance(self, slowest_rate: float) -> float:
        return SOLVE_TOLERANCE * self.solver.tolerance

    def at_start(self, x: Array) -> Array:
        return self.nodes.at_start(x)


class HarmonicBalance(_Collocated):
    """The limit cycle as a sum of harmonics. The eigenvalues of K are then the Floquet exponents."""

    nodes: Harmonics
    has_mild_drive = True

    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal, worth: float):
        super().__init__(dynamics, solver, journal, worth)
        self._with(FIRST_HARMONIC * shapes_harmonic(dynamics))

    def _with(self, highest: int) -> None:
        self._afford(2 * highest + 1)
        self._take(Harmonics(self.dynamics, highest, self.solver, self.journal.tick))

    def refine_for(self, x: Array, least_size: float = 0.0) -> bool:
        if highest := self.nodes.refined(x, HARMONIC_TOLERANCE * self.solver.tolerance * self._size(x, least_size)):
            self._with(highest)
        return bool(highest)

    def rate_of(self, persistence: float) -> float:
        return min(1 / persistence, -math.log(FORGOTTEN) / self.period)


class PeriodicPanels(_Collocated):
    """The limit cycle as a polynomial on each of some panels, which start at the breakpoints."""

    nodes: Panels
    disturbed_nodes = 1

    def __init__(self, dynamics: Dynamics, solver: SolverSettings, journal: Journal, worth: float, mesh: Array | None):
        super().__init__(dynamics, solver, journal, worth)
        self.allowed = PANEL_TOLERANCE * solver.tolerance
        edges = np.r_[0, dynamics.model.breakpoints(self.period), self.period]
        if mesh is not None:
            ends, errors = mesh
            is_worst = errors > max(WORST * errors.max(), NEGLIGIBLE * self.allowed)
            edges = panels.divided(np.r_[0, ends], np.maximum(errors / self.allowed, 2 * is_worst))
        elif len(edges) == 2:
            edges = np.linspace(0, self.period, PANELS_PER_TURN * shapes_harmonic(dynamics) + 1)
        while (excess := self._shapes_excess(edges)).max() > 1:
            self._afford(panels.NODES * len(edges := panels.divided(edges, excess)))
        self._with(edges)

    def _shapes_excess(self, edges: Array) -> Array:
        """The error of the shapes' squares on each panel, as a switch enters a rate so."""
        heights = [control.shape.height() or 1 if control.shape else 1 for control in self.dynamics.controls]
        starts, at_nodes = (
            self.dynamics.values(t) / heights for t in (edges[:-1] + INSIDE * self.period, panels.node_times(edges))
        )
        errors = [panels.coefficients(starts**n, at_nodes.swapaxes(1, 2) ** n) for n in (1, 2)]
        return abs(np.array(errors)).max(axis=(0, 2)) / SHAPE_TOLERANCE

    def _with(self, edges: Array) -> None:
        self._afford(panels.NODES * (len(edges) - 1))
        self._take(Panels(self.dynamics, edges, True, self.solver, self.journal.tick))
        self.shortest_step, self.mesh = float(np.diff(edges).min()), None

    def refine_for(self, x: Array, least_size: float = 0.0) -> bool:
        errors = self.nodes.errors(x) / (self._size(x, least_size) or 1)
        if errors.max() > WORTH_DIVIDING * self.allowed:
            coarse, state = self.nodes, self.state
            self._with(panels.divided(coarse.edges, errors / self.allowed))
            self.state = None if state is None else coarse.interpolated(state, self.nodes.edges)
            return True
        self.mesh = np.array([self.nodes.edges[1:], errors if self.mesh is None else np.maximum(errors, self.mesh[1])])
        return False

    def tolerance(self, slowest_rate: float) -> float:
        return super().tolerance(slowest_rate) * _relaxed_share(slowest_rate, self.period)

    def response(self, solve: Action, disturbance: Array) -> Array:
        """It is made at the start of a period, and summed over those starts."""
        later = solve(self.nodes.from_start(self.dynamics.beside_thermal_baths(disturbance)))
        return disturbance + self.dynamics.reduced(self.at_start(later))

    def rate_of(self, persistence: float) -> float:
        return _rate_in_a_period(persistence, self.period)


def problems(dynamics: Dynamics, solver: SolverSettings, journal: Journal, mesh: Array | None) -> Iterator[Problem]:
    """The ways to the steady state, the cheapest first. The last is never `Unsuited`."""
    model, period = dynamics.model, dynamics.model.period()
    if not period:
        yield ConstantGenerator(dynamics, solver, journal)
        return
    may_collocate = not dynamics.space.is_sampled and math.isinf(solver.longest_step)
    if may_collocate and not any(shape.jumps(2 * period) for shape in model.shapes):
        step = min(
            Equation(dynamics, None, period, solver, journal.tick).longest_step, STABLE / model.fastest_rate(period)
        )
        worth = max(NODES_PER_STEP * period / step, ALWAYS_NODES)
        with suppress(Unsuited):
            if _is_mild(dynamics, period):
                yield HarmonicBalance(dynamics, solver, journal, worth)
        with suppress(Unsuited):
            yield PeriodicPanels(dynamics, solver, journal, worth, mesh)
    yield PeriodMap(dynamics, solver, journal)


def _is_mild(dynamics: Dynamics, period: float) -> bool:
    """Whether only H changes, smoothly, and by little or quickly."""
    model = dynamics.model
    if len(model.breakpoints(period)) or (dynamics.varies & dynamics.is_coupling).any():
        return False
    change = sum(np.ptp(np.linalg.eigvalsh(drive.operator)) * drive.shape.height() for drive in model.drives)
    return bool(change <= max(MILD_QUANTA * 2 * math.pi / period, MILD_SHARE * model.energy_range(period)))
