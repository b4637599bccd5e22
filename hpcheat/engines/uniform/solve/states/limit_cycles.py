"""A limit cycle as one linear problem, with the state at all its nodes in time along the batch."""

from __future__ import annotations

import math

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
from hpcheat.engines.uniform.solve.propagators.base import INSIDE
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.engines.uniform.solve.states.problems import (
    CONSTANT_RESOLUTION,
    PERIODIC_RESOLUTION,
    Problem,
    Unsuited,
    rate_in_a_period,
    relaxed_share,
)
from hpcheat.statistics.cumulants import FORGOTTEN

# The last harmonic may be so many of the solver's tolerances, since a mean over the period is of twice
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
# A solve at the most nodes that pay may take so many iterations for each digit, and with fewer nodes more, before the
# map of a period is the cheaper way. It always gets the second number.
PATIENCE, LEAST_PATIENCE = 1.5, 8
BYTES_PER_ELEMENT = 320  # of a state at all nodes: for the directions of a solve, a series and their working copies
ELEMENTS_AT_ONCE = 300_000  # of a series that are tilted together; all nodes at once would double the memory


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
        self.values, self.slopes = nodes.values, nodes.slopes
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
        each = [counting.source(values[some], slopes[some], lower[:, :, some]) for some in groups]
        return np.concatenate(each, axis=1)

    def applied(self, x: Array) -> Array:
        return from_real(-self.nodes.residual(to_real(x)))

    def tilted_trace(self, counting: Counting, lower: Array) -> Array:
        return counting.last_trace(self.nodes.values, self.nodes.slopes, lower.shape[1])(lower)

    def tolerance(self, slowest_rate: float) -> float:
        return SOLVE_TOLERANCE * self.solver.tolerance

    def over_a_period(self, x: Array, times: Array) -> tuple[Array, Array]:
        states = self.dynamics.reduced(x)
        return np.tensordot(self.shares, states, 1), self.nodes.at(states[None], times)[0]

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
            self.state = None if state is None else coarse.at(state, self.nodes.times)
            return True
        self.mesh = np.array([self.nodes.edges[1:], errors if self.mesh is None else np.maximum(errors, self.mesh[1])])
        return False

    def tolerance(self, slowest_rate: float) -> float:
        return super().tolerance(slowest_rate) * relaxed_share(slowest_rate, self.period)

    def response(self, solve: Action, disturbance: Array) -> Array:
        """It is made at the start of a period, and summed over those starts."""
        later = solve(self.nodes.from_start(self.dynamics.beside_thermal_baths(disturbance)))
        return disturbance + self.dynamics.reduced(self.at_start(later))

    def rate_of(self, persistence: float) -> float:
        return rate_in_a_period(persistence, self.period)
