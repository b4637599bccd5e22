"""Explicit steps, for a generator that changes in time."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.schedule import Evolve
from hpcheat.engines.solve import pace
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.propagators.base import Progress, Reached
from hpcheat.engines.solve.propagators.dormand_prince import DormandPrince
from hpcheat.engines.solve.settings import SolverSettings

STEPS_BETWEEN_CHECKPOINTS = 24  # a stop loses no more; with fewer, setting the steps up would take the time
FINEST_TOLERANCE = 1e-14  # below it, rounding would shorten the steps for ever
NEAR_SAMPLES = 13  # of the controls over an interval and its neighbours, which are enough to find a pulse's height


class RungeKutta:
    """X(t + h) = X(t) + h Σ bᵢ L(t + cᵢh) Xᵢ, in adaptive steps of order 8.

    Beside the state it integrates the work, ∫ ⟨∂H/∂t⟩ dt. That is taken by parts, as
    [Δvalue × energy] − ∫ Δvalue × d(energy)/dt dt, so that it is exact for a sudden change too.
    """

    def __init__(self, motion: Motion, end: float, solver: SolverSettings):
        self.motion, self.end, self.solver, self.shortest = motion, end, solver, math.inf

    def advance(self, y: Array, interval: Evolve, progress: Progress, ends: Array) -> Reached:
        motion, tolerance = self.motion, self._tolerance(interval)
        needs_slopes = motion.needs_slopes and not interval.is_constant
        does_work = bool(motion.counting.counts) and not interval.is_constant
        first = values = interval.values(progress.now)

        def actions(times: Array) -> list[Action]:
            nonlocal values
            values = interval.values(times)
            return motion.actions(values, interval.slopes(times) if needs_slopes else None)

        def error_sizes(errors: Array, reached: Array) -> Array:
            return abs(motion.error_weights(reached) * errors).max(axis=1) / tolerance

        def power(derivatives: Array) -> Array:
            return np.sum((values - first) * motion.energies(derivatives), axis=1)

        longest = pace.longest_step(motion.backend, self.solver)
        stepper = DormandPrince(actions, error_sizes, longest, self.solver.tick, progress.step)
        stepper.integrand = power if does_work else None
        y, now = stepper.advance(y, progress.now, float(ends[0]), STEPS_BETWEEN_CHECKPOINTS)
        self.shortest, progress.step = min(self.shortest, stepper.shortest), stepper.step
        if does_work:
            progress.work += (interval.values(now) - first) @ motion.energies(y) - stepper.integral
        return [(now, y)]

    def _tolerance(self, interval: Evolve) -> float:
        """The tolerance is tighter in and beside a strong pulse, whose work is the small remainder of large terms."""
        start, stop, counting = interval.start, interval.stop, self.motion.counting
        if not counting.has_work:
            return self.solver.tolerance
        near = np.clip(np.linspace(2 * start - stop, 2 * stop - start, NEAR_SAMPLES), 0, self.end)
        return max(self.solver.tolerance / counting.cancellation(interval.equation.values(near)), FINEST_TOLERANCE)
