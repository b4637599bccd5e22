"""A limit cycle as one linear problem, with the state at all its nodes in time along the batch."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.journal import Journal
from hpcheat.engines.schedule import INSIDE
from hpcheat.engines.solve.collocation import panels
from hpcheat.engines.solve.collocation.harmonics import Harmonics, shapes_harmonic
from hpcheat.engines.solve.collocation.panels import Panels
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.engines.solve.states.problems import (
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
LEVELS_PER_HARMONIC = 2  # so that the refinements which give a bar never all have the same
# A solve at the most nodes that pay may take so many iterations for each digit, and with fewer nodes more, before the
# map of a period is the cheaper way. It always gets the second number.
PATIENCE, LEAST_PATIENCE = 1.5, 8
ONCE_FOUND = 2.0  # times as many after the steady state is found, since any other way would have to find it again


class _Collocated(Problem):
    """K = L(v, t) − d/dt on periodic states. Its eigenvalue is taken at each time, and θ is the mean of that.

    The map of a period is `worth` so many nodes.
    """

    nodes: Harmonics | Panels
    state: Array | None = None  # the best steady state so far at these nodes, from which a solve starts

    def __init__(self, backend: Backend, solver: SolverSettings, journal: Journal, shift: float, worth: float):
        super().__init__(backend, solver, journal, shift)
        self.period, self.worth = backend.model.period() or 0.0, worth
        self.most_nodes = min(worth, solver.memory.working_states(backend.size))
        self.resolution = max(
            CONSTANT_RESOLUTION * backend.fastest_rate, PERIODIC_RESOLUTION * solver.tolerance / self.period
        )

    def _afford(self, count: int) -> None:
        if count > self.most_nodes:
            raise Unsuited

    def _size(self, x: Array, least: float) -> float:
        return max(float(abs(self.backend.importance * x).max()), least) * (HIGHER_ORDERS if least else 1)

    def _take(self, nodes: Harmonics | Panels) -> None:
        self.nodes, self.shares, self.roughly, self.state = nodes, nodes.shares, nodes.roughly, None
        self.instant = nodes.instant
        self.source = np.repeat(nodes.weight * self.backend.mixed, len(nodes.times), axis=1)

    def steady_state(self, tolerance: float) -> Array:
        self.state = self.solve(self.source, tolerance, self.state)
        return self.state

    def solve(self, b: Array, tolerance: float, guess: Array | None = None) -> Array:
        patience = max(LEAST_PATIENCE, PATIENCE * self.worth / len(self.shares)) * (1 - math.log10(tolerance))
        patience *= 1.0 if self.state is None else ONCE_FOUND
        if not np.isfinite(x := self.nodes.solve(b, tolerance, patience, guess)).all():
            raise Unsuited
        return x

    def applied(self, x: Array) -> Array:
        return -self.nodes.residual(x)

    def tolerance(self, slowest_rate: float) -> float:
        return SOLVE_TOLERANCE * self.solver.tolerance

    def over_a_period(self, x: Array, times: Array) -> tuple[Array, Array]:
        states = self.backend.reduced(x)
        at_times = self.nodes.at(states.reshape(1, len(states), -1), times).reshape(-1, *states.shape[1:])
        return np.tensordot(self.shares, states, 1), at_times

    def at_start(self, x: Array) -> Array:
        return self.nodes.at_start(x)


class HarmonicBalance(_Collocated):
    """The limit cycle as a sum of harmonics. The eigenvalues of K are then the Floquet exponents."""

    nodes: Harmonics
    has_mild_drive = True

    def __init__(self, backend: Backend, solver: SolverSettings, journal: Journal, shift: float, worth: float):
        super().__init__(backend, solver, journal, shift, worth)
        self._with((FIRST_HARMONIC + solver.level // LEVELS_PER_HARMONIC) * shapes_harmonic(backend.model))

    def _with(self, highest: int) -> None:
        self._afford(2 * highest + 1)
        self._take(Harmonics(self.backend, highest, self.solver, self.shift))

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

    def __init__(
        self, backend: Backend, solver: SolverSettings, journal: Journal, shift: float, worth: float, mesh: Array | None
    ):
        super().__init__(backend, solver, journal, shift, worth)
        self.allowed = PANEL_TOLERANCE * solver.tolerance
        edges = np.r_[0, backend.model.breakpoints(self.period), self.period]
        if mesh is not None:
            ends, errors = mesh
            is_worst = errors > max(WORST * errors.max(), NEGLIGIBLE * self.allowed)
            edges = panels.divided(np.r_[0, ends], np.maximum(errors / self.allowed, np.where(is_worst, 2, 0)))
        elif len(edges) == 2:
            edges = np.linspace(0, self.period, PANELS_PER_TURN * shapes_harmonic(backend.model) + 1)
        while (excess := self._shapes_excess(edges)).max() > 1:
            self._afford(panels.NODES * len(edges := panels.divided(edges, excess)))
        self._with(edges)

    def _shapes_excess(self, edges: Array) -> Array:
        """Return the error of the shapes' squares on each panel, as a switch enters a rate so."""
        heights = np.where(self.backend.equation.heights, self.backend.equation.heights, 1)
        starts, at_nodes = (
            self.backend.equation.values(t) / heights
            for t in (edges[:-1] + INSIDE * self.period, panels.node_times(edges))
        )
        errors = [panels.coefficients(starts**n, at_nodes.swapaxes(1, 2) ** n) for n in (1, 2)]
        return abs(np.array(errors)).max(axis=(0, 2)) / SHAPE_TOLERANCE

    def _with(self, edges: Array) -> None:
        self._afford(panels.NODES * (len(edges) - 1))
        self._take(Panels(self.backend, edges, self.solver, is_periodic=True, shift=self.shift))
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
        """The disturbance is made at the start of a period, and summed over those starts."""
        later = solve(self.nodes.from_start(self.backend.product_state(disturbance).real))
        return disturbance + self.backend.reduced(self.at_start(later))

    def rate_of(self, persistence: float) -> float:
        return rate_in_a_period(persistence, self.period)
