"""A joint state through time, from breakpoint to breakpoint, by whichever method is cheapest in each interval."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array, nearest
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.journal import Page
from hpcheat.engines.uniform.solve.linear.resolvent import Resolvent, ShiftedGenerator, choose_resolvent
from hpcheat.engines.uniform.solve.propagators.base import (
    INSIDE,
    INSTANT,
    STABLE,
    Equation,
    Interval,
    Progress,
    Propagator,
    Reached,
)
from hpcheat.engines.uniform.solve.propagators.dense import MatrixExponential
from hpcheat.engines.uniform.solve.propagators.krylov import PowerKrylov, ResolventKrylov
from hpcheat.engines.uniform.solve.propagators.radau import Radau
from hpcheat.engines.uniform.solve.propagators.runge_kutta import RungeKutta
from hpcheat.engines.uniform.solve.settings import SolverSettings

# One Krylov basis is asked for so many output times. Their states are all held, and may take this share of the memory.
TIMES_AT_ONCE, STATES_SHARE = 64, 0.05
# The costs of the methods, in explicit steps, as measured. A wrong one costs time, and never accuracy.
WORTH_DIRECT, WORTH_ITERATIVE = 100, 5000  # of a basis of the resolvent, if that is factorised and if it is iterated
# Of an implicit step, and what Python's time adds to that for a state with fewer rows than the last number.
WORTH_IMPLICIT, IMPLICIT_OVERHEAD, OVERHEAD_ROWS = 25, 25, 1000
WEAK = 0.002  # the coupling strength below which iterating costs no more than the first of those
FACTORISED_ROWS = 100  # factorising costs the square of the rows in these units
DENSE_ROWS, LARGEST_DENSE = 70, 1000  # an exponential of so many rows costs one step; and the most rows for one
COMPLEX_EFFORT = 4  # of a complex exponential, over that of a real one
FREE_EXPONENTIAL = 10  # steps; an exponential that costs less is always taken
BYTES_PER_DENSE_ELEMENT = 200  # for an exponential and its powers
SHIFTS_PER_RUN = 10.0  # the resolvent's least shift, times the length of the run; a smaller one resolves no early time
FAR_APART = 30.0  # the ratio from which that shift takes turns with the one that suits the system's own frequencies


@dataclass(frozen=True)
class Moment:
    """The evolution at one of the times that were asked for."""

    index: int  # among those times
    state: Array
    values: Array  # of the controls, just before that time
    work: float  # done by the drives and switches until then, if anything is counted


class Evolution:
    def __init__(self, dynamics: Dynamics, counting: Counting | None, end: float, solver: SolverSettings, tick: Tick):
        self.dynamics, self.equation = dynamics, Equation(dynamics, counting, end, solver, tick)
        self.breakpoints, self.instant = np.r_[0, dynamics.model.breakpoints(end), end], INSTANT * end
        self.steps = RungeKutta(self.equation)
        self._exponential: MatrixExponential | None = None
        self._resolvents: dict[bytes, list[Resolvent]] = {}

    @property
    def shortest_step(self) -> float:
        return self.steps.shortest

    def through(self, page: Page, x: Array, before: Array, times: Array) -> Iterator[Moment]:
        """Yield the moments that the page has not yet seen. `before` holds the controls' values before t = 0."""
        close = times[nearest(times, self.breakpoints)]  # a jump within rounding of a time comes just after it
        is_close = abs(close - self.breakpoints) < INSIDE * self.breakpoints / 2
        self.breakpoints = np.unique(np.where(is_close, close, self.breakpoints))
        progress = Progress(*page["progress"].tolist()) if "progress" in page else Progress()
        x, values = page.get("state", x), page.get("values", before)
        at_once = int(np.clip(STATES_SHARE * self.equation.solver.memory / x.nbytes, 2, TIMES_AT_ONCE))
        while (done := int(progress.done)) < len(times):
            reached: Reached = [(progress.now, x)]
            if times[done] > progress.now:
                reached, values = self._advance(x, values, progress, times[done : done + at_once])
            for progress.now, x in reached:
                if progress.now >= times[done]:
                    yield Moment(done, x, values, progress.work)
                    progress.done = done = done + 1
            page.update(state=x, values=values, progress=np.array(astuple(progress), float))
        page.pop("state", None)

    def _advance(self, x: Array, before: Array, progress: Progress, times: Array) -> tuple[Reached, Array]:
        """Go some way on, but not past a breakpoint. Also returns the controls' values where it ends."""
        dynamics, after = self.dynamics, int(np.searchsorted(self.breakpoints, progress.now, side="right"))
        interval = Interval(dynamics, float(self.breakpoints[after - 1]), float(self.breakpoints[after]))
        ends = np.unique(np.minimum(times, interval.upper))
        if interval.upper - interval.lower < self.instant:
            return [(float(ends[0]), x)], before
        values = interval.values(progress.now)
        progress.work += (values - before)[dynamics.varies] @ dynamics.energies(x)[dynamics.varies]
        if counting := self.equation.counting:
            x = counting.switched(x, before, values)
        method = self.choose_propagator(interval, progress, ends)
        if method is not self.steps and (reached := method.advance(x, interval, progress, ends)):
            return reached, interval.values(reached[-1][0]) if isinstance(method, Radau) else values
        reached = self.steps.advance(x, interval, progress, ends)
        return reached, interval.values(reached[-1][0])

    def choose_propagator(self, interval: Interval, progress: Progress, ends: Array) -> Propagator:
        """The cheapest method from now on, by its cost in explicit steps."""
        equation = self.equation
        if math.isfinite(equation.solver.longest_step):
            return self.steps
        step = min(equation.longest_step, STABLE / equation.splitting if equation.splitting else math.inf)
        if not interval.is_constant:
            shortest = step * (WORTH_IMPLICIT + IMPLICIT_OVERHEAD / (1 + self.dynamics.start.size / OVERHEAD_ROWS))
            is_weak = self.dynamics.space.is_hermitian and not self.dynamics.space.is_sampled
            is_due = progress.now >= max(progress.next_try, 2 * shortest)
            pays = is_weak and is_due and ends[0] - progress.now >= shortest / 2
            return Radau(equation, shortest, step) if pays else self.steps
        values, left = interval.values(progress.now), interval.upper - progress.now
        if not self._exponential and self._may_exponentiate(left / step):
            self._exponential = MatrixExponential(equation, values, stride=ends[0] - progress.now)
        if self._exponential:
            return self._exponential
        if ends[-1] - progress.now < 2 * step:
            return self.steps
        resolvent, *_ = resolvents = self._resolvents_at(values)
        cost = (
            WORTH_DIRECT + (resolvent.operator.rows / FACTORISED_ROWS) ** 2 if resolvent.is_direct else WORTH_ITERATIVE
        )
        if self._iterates_fast:
            cost = min(cost, WORTH_DIRECT)
        if progress.slow_basis_pays and left > step * cost:
            return ResolventKrylov(equation, resolvents, least_reach=step * cost / 2)
        return PowerKrylov(equation)

    @cached_property
    def _iterates_fast(self) -> bool:
        """It does if the modes hardly mix, as those of a weak bath and of a reservoir that exchanges quanta."""
        baths = (contact for contact in self.dynamics.model.active_contacts if not contact.bath.rotating_wave)
        return not self.dynamics.space.is_sampled and all(contact.coupling_strength() < WEAK for contact in baths)

    def _may_exponentiate(self, steps: float) -> bool:
        """Whether the generator is the same for the whole run, and its exponential costs less than so many steps."""
        rows, equation = self.dynamics.start.size, self.equation
        effort = (rows / DENSE_ROWS) ** 3 * (1 if self.dynamics.space.is_hermitian else COMPLEX_EFFORT)
        fits = rows <= LARGEST_DENSE and BYTES_PER_DENSE_ELEMENT * rows**2 <= equation.solver.memory
        is_constant = equation.is_uncoupled_batch and not self.dynamics.model.shapes
        return is_constant and fits and effort < steps + FREE_EXPONENTIAL

    def _resolvents_at(self, values: Array) -> list[Resolvent]:
        """Those of the last values are kept, with their factors."""
        if (key := values.tobytes()) not in self._resolvents:
            equation, least = self.equation, SHIFTS_PER_RUN / float(self.breakpoints[-1])
            largest = max(equation.splitting / 2, least)
            shifts = [largest, least] if largest > FAR_APART * least else [largest]
            operators = (ShiftedGenerator(self.dynamics, values, shift) for shift in shifts)
            memory = equation.solver.memory / len(shifts)
            self._resolvents = {key: [choose_resolvent(operator, memory, equation.tick) for operator in operators]}
        return self._resolvents[key]
