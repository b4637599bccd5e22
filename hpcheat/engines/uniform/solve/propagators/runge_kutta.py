"""Explicit steps, for a generator that changes in time."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.solve.propagators.base import Equation, Interval, Progress, Reached
from hpcheat.engines.uniform.solve.propagators.dormand_prince import DormandPrince

STEPS_BETWEEN_CHECKPOINTS = 24  # a stop loses no more; with fewer, setting the steps up would take the time
FINEST_TOLERANCE = 1e-14  # below it, rounding would shorten the steps for ever
NEAR_SAMPLES = 13  # of the controls over an interval and its neighbours, which are enough to find a pulse's height


class RungeKutta:
    """X(t + h) = X(t) + h Σ bᵢ L(t + cᵢh) Xᵢ, in adaptive steps of order 8.

    Beside the state it integrates the work, ∫ ⟨∂H/∂t⟩ dt. That is taken by parts, as
    [Δvalue × energy] − ∫ Δvalue × d(energy)/dt dt, so that it is exact for a sudden change too.
    """

    def __init__(self, equation: Equation):
        self.equation, self.shortest = equation, math.inf

    def advance(self, x: Array, interval: Interval, progress: Progress, ends: Array) -> Reached:
        equation, dynamics, counting = self.equation, self.equation.dynamics, self.equation.counting
        form, tolerance = equation.form(x.shape[1]), self._tolerance(interval, x.shape[1] - 1)
        needs_slopes = counting and counting.needs_slopes and not interval.is_constant
        first = values = interval.values(progress.now)

        def actions(times: Array) -> list[Action]:
            nonlocal values
            values = interval.values(times)
            return form.actions(values, interval.slopes(times) if needs_slopes else None)

        def error_sizes(errors: Array, y: Array) -> Array:
            return abs(form.error_weights(y) * errors).reshape(len(errors), -1).max(axis=1) / tolerance

        def power(derivatives: Array) -> Array:
            return np.sum((values - first) * form.energies(derivatives), axis=1)

        stepper = DormandPrince(actions, error_sizes, equation.longest_step, equation.tick, progress.step)
        stepper.integrand = power if counting and dynamics.model.shapes else None
        x, now = stepper.advance(form.pack(x), progress.now, float(ends[0]), STEPS_BETWEEN_CHECKPOINTS)
        self.shortest = min(self.shortest, stepper.shortest)
        gained = (interval.values(now) - first) @ form.energies(x)
        progress.step, progress.work = stepper.step, progress.work + gained - stepper.integral
        return [(now, form.unpack(x))]

    def _tolerance(self, interval: Interval, orders: int) -> float:
        """It is tighter in and beside a strong pulse, whose work is the small remainder of large terms."""
        equation, lower, upper = self.equation, interval.lower, interval.upper
        if not equation.counting:
            return equation.solver.tolerance
        near = np.clip(np.linspace(2 * lower - upper, 2 * upper - lower, NEAR_SAMPLES), 0, equation.end)
        cancellation = equation.counting.cancellation(equation.dynamics.values(near), orders)
        return max(equation.solver.tolerance / cancellation, FINEST_TOLERANCE)
