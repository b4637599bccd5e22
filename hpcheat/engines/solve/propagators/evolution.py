"""A series through a smooth interval of time, by whichever method is the cheapest there."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.memory import numbers_in
from hpcheat.engines.schedule import Evolve
from hpcheat.engines.solve import pace
from hpcheat.engines.solve.linear.resolvent import Resolvent, ShiftedGenerator, choose_resolvent
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.propagators.base import Progress, Propagator, Reached
from hpcheat.engines.solve.propagators.dense import MatrixExponential, rows_of
from hpcheat.engines.solve.propagators.krylov import PowerKrylov, ResolventKrylov, SlowKrylov
from hpcheat.engines.solve.propagators.lasting import LastingMotions
from hpcheat.engines.solve.propagators.radau import Radau
from hpcheat.engines.solve.propagators.runge_kutta import RungeKutta
from hpcheat.engines.solve.settings import SolverSettings

MOST_EXPONENTIALS = 4  # that are kept, one for each stroke of a cycle; each holds some twenty matrices
TIMES_AT_ONCE = 64  # the most output times for which one Krylov basis is asked. Their states are all held


class Evolution:
    """`repeats` says about how often it will go through the same intervals."""

    def __init__(self, motion: Motion, end: float, solver: SolverSettings, repeats: int = 1):
        self.motion, self.backend, self.end, self.solver, self.repeats = motion, motion.backend, end, solver, repeats
        self.steps = RungeKutta(motion, end, solver)
        self._exponentials: dict[bytes, MatrixExponential] = {}
        self._resolvents: dict[bytes, Resolvent] = {}

    def advance(self, y: Array, interval: Evolve, progress: Progress) -> Reached:
        """Go some way on, but not past the end of the interval."""
        at_once = int(np.clip(self.solver.memory.working_states(numbers_in(y)), 2, TIMES_AT_ONCE))
        ends = np.unique(np.r_[interval.times[int(progress.reads_done) :][:at_once], interval.stop][:at_once])
        method = self.choose_propagator(interval, progress, ends)
        return method.advance(y, interval, progress, ends) or self.steps.advance(y, interval, progress, ends)

    @cached_property
    def _splitting(self) -> float:
        return self.backend.model.energy_range(0.0)

    def choose_propagator(self, interval: Evolve, progress: Progress, ends: Array) -> Propagator:
        motion, backend, solver = self.motion, self.backend, self.solver
        if math.isfinite(solver.longest_step):
            return self.steps
        step = pace.explicit_step(backend, solver, self._splitting)
        if not interval.is_constant:
            shortest = step * pace.implicit_step_cost(backend)
            pays = progress.now >= max(progress.next_try, 2 * shortest) and ends[0] - progress.now >= shortest / 2
            return Radau(motion, solver, shortest, step) if pays else self.steps
        if exponential := self._exponential(interval, step):
            return exponential
        if ends[-1] - progress.now < 2 * step:
            return self.steps
        if progress.now >= progress.next_try and pace.follows_what_lasts(
            backend, (interval.stop - progress.now) / step
        ):
            return LastingMotions(motion, solver)
        return self._of_the_resolvent(interval, progress, step) or PowerKrylov(motion, solver)

    def _exponential(self, interval: Evolve, step: float) -> MatrixExponential | None:
        """It is kept for all intervals with the same controls, and is made alike from wherever a run resumes."""
        motion, values = self.motion, interval.values(interval.start)
        stride = float(f"{interval.times[1] - interval.times[0]:.13g}") if len(interval.times) > 1 else self.end
        steps = pace.cost_of_a_span(self.backend, (interval.stop - interval.start) / step) * self.repeats
        if not pace.exponentiates(self.backend, rows_of(motion), self.solver.memory, steps):
            return None
        if (key := np.r_[values, stride].tobytes()) not in self._exponentials:
            if len(self._exponentials) == MOST_EXPONENTIALS:
                self._exponentials.pop(next(iter(self._exponentials)))
            self._exponentials[key] = MatrixExponential(motion, values, stride, self.solver)
        return self._exponentials[key]

    def _of_the_resolvent(self, interval: Evolve, progress: Progress, step: float) -> Propagator | None:
        """The first choice follows every frequency of the system. If that does not pay, one for its slow motion may."""
        backend, values, left = self.backend, interval.values(progress.now), interval.stop - progress.now
        is_direct = pace.factorises(backend, self.solver.memory, pace.Solves.SOME)
        if progress.wide_basis_pays and left > (cost := step * pace.resolvent_basis_cost(backend, is_direct)):
            resolvent = self._resolvent_at(values, pace.resolvent_shift(self._splitting, self.end))
            return ResolventKrylov(self.motion, self.solver, resolvent, least_reach=cost / 2)
        elapsed, cost = progress.now - interval.start, step * pace.slow_basis_cost(backend, is_direct)
        is_due = progress.now >= progress.next_try and elapsed > cost and left > pace.WORTH_TRYING * cost
        if is_due and (shift := pace.slow_shift(backend.model, self._splitting, elapsed)):
            return SlowKrylov(self.motion, self.solver, self._resolvent_at(values, shift), pace.WORTH_TRYING * cost / 4)
        return None

    def _resolvent_at(self, values: Array, shift: float) -> Resolvent:
        """The resolvent that was used last is kept, with its factors."""
        if (key := values.tobytes() + np.float64(shift).tobytes()) not in self._resolvents:
            self._resolvents = {key: choose_resolvent(ShiftedGenerator(self.backend, values, shift), self.solver)}
        return self._resolvents[key]
