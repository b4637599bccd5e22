"""The linear problems whose null vector is a steady state. `limit_cycles` has two more.

Each has an operator K, from which a shift is taken off if the state grows at about that rate. Its states hold the
system at one time, or at each of its nodes in time along the batch.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.algebra.series import Order, Series
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.backends.base import Backend, Projector
from hpcheat.engines.journal import Journal
from hpcheat.engines.schedule import INSIDE
from hpcheat.engines.solve.averaging import Averaging
from hpcheat.engines.solve.linear.least_residuals import LeastResiduals, affordable_directions
from hpcheat.engines.solve.linear.resolvent import IteratedResolvent, ShiftedGenerator, choose_resolvent
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.pace import Solves
from hpcheat.engines.solve.runner import Runner
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.statistics.cumulants import FORGOTTEN

USUAL_PERIODS, MOST_PERIODS = 20, 400  # over which a limit cycle is sought; a search that needs more has stalled
# A rate is resolved if it exceeds this share of the generator's largest, or of a period's error for each unit of time.
CONSTANT_RESOLUTION, PERIODIC_RESOLUTION = 1e-13, 0.01
LEAST_RELAXATION = 1e-6  # over one period, down to which the tolerance follows it; below that, rounding would win
NUMBERS_AT_ONCE = 600_000  # of a series that are counted together; all nodes at once would double the memory


class Unsuited(Exception):
    """This way of solving has met a model for which it does not pay, or does not converge."""


class Problem(ABC):
    source: Array  # for which `solve` gives the steady state
    resolution: float  # the least rate that can be told from zero
    instant: Instant  # with a row for each node, unless the problem is the map of a period
    shortest_step = math.inf
    has_mild_drive = False
    mesh: Array | None = None  # the end of each panel, and the relative error on it
    shares = np.ones(1)  # of the nodes in the mean over time
    operation_energy = 0.0  # that the operations bring in one period, once `over_a_period` has been through it
    roughly: Action | None = None  # a cheap approximation of `solve`

    def __init__(self, backend: Backend, solver: SolverSettings, journal: Journal, shift: float):
        self.backend, self.solver, self.journal, self.shift = backend, solver, journal, shift

    @abstractmethod
    def solve(self, b: Array, tolerance: float) -> Array:
        """Return −K⁻¹ b, for a b of trace zero or for the `source`."""

    @abstractmethod
    def applied(self, x: Array) -> Array:
        """Return K x."""

    def fingerprint(self) -> bytes:
        """Return what tells this problem from any other, or nothing if its solution is not to be shared."""
        return b""

    @property
    def is_as_new(self) -> bool:
        """Whether the solves so far change no later one."""
        return False

    def steady_state(self, tolerance: float) -> Array:
        return self.solve(self.source, tolerance)

    def pushed(self, counting: Counting, degree: int, members: Mapping[Order, Array]) -> list[Array]:
        """Return each order of this degree of K(v) X(v), from the lower members of X."""
        motion = Motion(self.backend, counting, degree)
        parts = [motion.sources(motion.orders.of_degree(degree), *some) for some in self._in_groups(members)]
        return [np.concatenate(groups, axis=1) for groups in zip(*parts, strict=True)]

    def pushed_traces(self, counting: Counting, degree: int, members: Mapping[Order, Array]) -> Array:
        """Return only the traces of that: (order, node)."""
        motion = Motion(self.backend, counting, degree)
        return np.hstack([motion.traces(motion.orders.of_degree(degree), *some) for some in self._in_groups(members)])

    def _in_groups(self, members: Mapping[Order, Array]) -> Iterator[tuple[Instant, dict[Order, Array]]]:
        nodes, numbers = len(self.shares), sum(member.size for member in members.values())
        for some in np.array_split(np.arange(nodes), min(1 + numbers // NUMBERS_AT_ONCE, nodes)):
            yield self.instant[some], {order: member[:, some] for order, member in members.items()}

    def growth(self, eigenvalue: Series) -> Series:
        """Return the series of θ − shift from that of the eigenvalue of K(v), which has a number for each node."""
        return eigenvalue.mapped(lambda at_nodes: at_nodes @ self.shares)

    def response(self, solve: Action, disturbance: Array) -> Array:
        """Sum a Hermitian disturbance of the system, (node, ket, bra), over all later times."""
        return self.backend.reduced(solve(self.backend.product_state(disturbance).real))

    @property
    def disturbed_nodes(self) -> int:
        return len(self.shares)

    def rate_of(self, persistence: float) -> float:
        """Return the rate of decay of a mode whose eigenvalue in `response` is this."""
        return 1 / persistence

    def tolerance(self, slowest_rate: float) -> float:
        return self.solver.tolerance

    def at_start(self, x: Array) -> Array:
        """Return the state at the start of a period."""
        return x

    def over_a_period(self, x: Array, times: Array) -> tuple[Array, Array]:
        """Return the system's mean matrix in the limit cycle x, and its matrix at some times within the period."""
        raise NotImplementedError

    def refine_for(self, x: Array, least_size: float = 0.0) -> bool:
        """Take more nodes if these do not resolve x, or a state of the least size. Returns whether it did."""
        return False


def rate_in_a_period(persistence: float, period: float) -> float:
    """A mode that is multiplied by m in each period adds up to 1 / (1 − m). One that is all but erased is a bound."""
    return -math.log(max(abs(1 - 1 / persistence), FORGOTTEN)) / period


def relaxed_share(slowest_rate: float, period: float) -> float:
    """Return how far the slowest mode relaxes in one period. The error of a solve is magnified by one over that."""
    return max(LEAST_RELAXATION, min(1, abs(slowest_rate) * period))


class ConstantGenerator(Problem):
    """Without a drive, K = L(v), and θ is its leading eigenvalue."""

    def __init__(self, backend: Backend, solver: SolverSettings, journal: Journal, shift: float):
        super().__init__(backend, solver, journal, shift)
        values = backend.equation.values(0.0)
        self.instant, self._generator = Instant.of(values[None]), backend.generator(values)
        operator = ShiftedGenerator.regular(backend, values, shift)
        # Where rounding is the largest error, it must differ between the refinements to show.
        operator = replace(
            operator, projector=Projector(operator.projector.weight * (1 + math.log(solver.tolerance) % 1))
        )
        self.resolvent = choose_resolvent(operator, solver, Solves.FEW if shift else Solves.SOME)
        self.resolution = CONSTANT_RESOLUTION * backend.fastest_rate
        self.source = operator.projector.weight * backend.mixed
        self.roughly = None if self.resolvent.is_direct else self.resolvent.roughly

    def solve(self, b: Array, tolerance: float) -> Array:
        return self.resolvent.solve(b, tolerance)

    def applied(self, x: Array) -> Array:
        return self._generator(x) - self.shift * x

    def steady_state(self, tolerance: float) -> Array:
        """The source fills every level, and leaves its rounding in a rare one. Solving for the rest takes that out."""
        x = super().steady_state(tolerance)
        if not self.resolvent.is_direct:
            return x
        rest = self.applied(x)
        return x + self.solve(rest - self.backend.trace(rest)[:, None] * x, tolerance)

    def fingerprint(self) -> bytes:
        """Two generators that do the same to a random state are the same. Factors would have to be made anyway."""
        backend = self.backend
        if self.resolvent.is_direct:
            return b""
        random = np.random.default_rng(0).standard_normal(backend.mixed.shape)
        parts = self.applied(random), backend.reduced(random), backend.importance, self.source
        return blake2b(b"".join(part.tobytes() for part in parts) + repr(self.solver.memory).encode()).digest()

    @property
    def is_as_new(self) -> bool:
        return isinstance(self.resolvent, IteratedResolvent) and self.resolvent.is_as_new


class PeriodMap(Problem):
    """K + 1 is the map of one period P, and θ = ln(1 + its eigenvalue) / P. This works for any periodic drive."""

    def __init__(self, backend: Backend, solver: SolverSettings, journal: Journal, shift: float):
        super().__init__(backend, solver, journal, shift)
        self.period = backend.model.period() or 0.0
        self.source, self.before = backend.mixed, backend.equation.values(self.period * (1 - INSIDE))
        self.plain = Runner(Motion(backend), self.period, solver, repeats=USUAL_PERIODS)
        self._shrinking = np.exp(-shift * self.period)
        most = affordable_directions(solver.memory, 2 * backend.size, MOST_PERIODS)
        self.subspace = LeastResiduals(self._regular, most, solver.tick, journal.page())
        self.resolution = PERIODIC_RESOLUTION * solver.tolerance / self.period

    def _regular(self, weighed: Array) -> Array:
        """Apply −K + mixed × trace to a state that is weighed by the importance."""
        x = weighed / self.backend.importance
        return self.backend.importance * (self.source * self.backend.trace(x)[0] - self.applied(x))

    def applied(self, x: Array) -> Array:
        (moment,) = self.plain.through(np.array([self.period]), self.plain.motion.packed(x), self.before)
        self.shortest_step = self.plain.shortest_step
        return self._shrinking * self.plain.motion.members(moment.state) - x

    def solve(self, b: Array, tolerance: float) -> Array:
        return self.subspace.solve(self.backend.importance * b, tolerance, solver=self.solver) / self.backend.importance

    def pushed(self, counting: Counting, degree: int, members: Mapping[Order, Array]) -> list[Array]:
        motion = Motion(self.backend, counting, degree, traces_the_last=False)
        after = motion.by_order(motion.members(self._after_a_period(motion, members)))
        return [after[order] for order in motion.orders.of_degree(degree)]

    def pushed_traces(self, counting: Counting, degree: int, members: Mapping[Order, Array]) -> Array:
        motion = Motion(self.backend, counting, degree)
        moments = motion.moments(self._after_a_period(motion, members))
        return np.array([[moments[order]] for order in motion.orders.of_degree(degree)])

    def _after_a_period(self, motion: Motion, members: Mapping[Order, Array]) -> Array:
        runner, page = Runner(motion, self.period, self.solver), self.journal.page()
        for moment in runner.through(np.array([self.period]), motion.of_orders(members), self.before, page):
            page["after"] = moment.state
        return self._shrinking * page["after"]

    def over_a_period(self, x: Array, times: Array) -> tuple[Array, Array]:
        motion, (every, where) = Averaging(self.backend, self.period), np.unique(times, return_inverse=True)
        shape, runner = self.backend.model.hamiltonian.shape, Runner(motion, self.period, self.solver)
        page = self.journal.page(states=np.zeros((len(every), *shape), complex))
        for moment in runner.through(np.union1d(every, self.period), motion.packed(x), self.before, page):
            if moment.index < len(every):
                page["states"][moment.index] = self.backend.reduced(motion.members(moment.state))[0]
            page.update(mean=motion.mean(moment.state), brought=moment.operation_energy)
        self.operation_energy = float(page["brought"])
        return page["mean"], page["states"][where]

    def growth(self, eigenvalue: Series) -> Series:
        orders, change = eigenvalue.orders, super().growth(eigenvalue)
        factor = change + Series.constant(orders, 1.0)
        return (Series.constant(orders, np.log1p(change[orders.zero])) + factor.log()) * (1 / self.period)

    def rate_of(self, persistence: float) -> float:
        return rate_in_a_period(persistence, self.period)

    def tolerance(self, slowest_rate: float) -> float:
        return self.solver.tolerance * relaxed_share(slowest_rate, self.period)
