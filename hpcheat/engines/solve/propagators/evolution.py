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
from hpcheat.engines.solve.propagators.dense import MatrixExponential
from hpcheat.engines.solve.propagators.krylov import PowerKrylov, ResolventKrylov, SlowKrylov
from hpcheat.engines.solve.propagators.lasting import LastingMotions
from hpcheat.engines.solve.propagators.radau import Radau
from hpcheat.engines.solve.propagators.runge_kutta import RungeKutta
from hpcheat.engines.solve.settings import SolverSettings

TIMES_AT_ONCE = 64  # the most output times for which one Krylov basis is asked. Their states are all held


class Evolution:
    def __init__(self, motion: Motion, end: float, solver: SolverSettings):
        self.motion, self.backend, self.end, self.solver = motion, motion.backend, end, solver
        self.steps = RungeKutta(motion, end, solver)
        self._exponential: MatrixExponential | None = None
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
        values, left = interval.values(progress.now), interval.stop - progress.now
        is_steady = motion.is_uncoupled and not backend.model.shapes
        if is_steady and not self._exponential and pace.exponentiates(backend, solver.memory, left / step):
            self._exponential = MatrixExponential(motion, values, ends[0] - progress.now, solver.tick)
        if self._exponential:
            return self._exponential
        if ends[-1] - progress.now < 2 * step:
            return self.steps
        if progress.now >= progress.next_try and pace.follows_what_lasts(backend, left / step):
            return LastingMotions(motion, solver)
        return self._of_the_resolvent(interval, progress, step) or PowerKrylov(motion, solver)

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
