"""The two branches in adaptive steps, for any generator."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action, Operator
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.schedule import INSTANT, Apart, Clock
from hpcheat.engines.solve import pace
from hpcheat.engines.solve.propagators.dormand_prince import DormandPrince
from hpcheat.engines.solve.settings import SolverSettings

STEPS_BETWEEN_CHECKPOINTS = 200  # a stop loses no more; with fewer, setting the steps up would take the time
ELEMENTS_AT_ONCE = 50_000  # of the states that share their steps; more would fall out of the processor's cache
LEAST_SIZE = 0.1  # against which an error is measured, where the state has decayed; χ needs only an absolute accuracy


class RungeKuttaFlow:
    """dX/dτ = L(t₊(τ), t₋(τ)) X, with the controls of the ket read at t₊ and those of the bra at t₋."""

    def __init__(self, backend: Backend, end: float, solver: SolverSettings):
        self.backend, self.equation, self.end, self.solver = backend, backend.equation, end, solver
        self.longest_step = pace.longest_step(backend, solver)
        self.breakpoints = np.r_[0, backend.model.breakpoints(end), end]
        self.checkpoint_span, self.shortest = STEPS_BETWEEN_CHECKPOINTS * self.longest_step, math.inf

    def forwards(self, x: Array, step: Apart) -> Array:
        is_on_one_clock = step.ket is not None and step.ket is step.bra
        generator = self.equation.generator if is_on_one_clock else self.equation.on_two_clocks
        return self._advance(x, step, generator, self.backend.importance)

    def backwards(self, forms: Array, step: Apart) -> Array:
        return self._advance(forms, step.reversed(), self.equation.on_two_clocks.transposed(), 1.0)

    def _advance(self, x: Array, step: Apart, generator: Operator, importance: Array | float) -> Array:
        x, moving = x.astype(complex), np.flatnonzero(step.durations > 0)
        moving = moving[np.argsort(step.durations[moving], kind="stable")]
        for chosen in np.array_split(moving, 1 + len(moving) * self.backend.size // ELEMENTS_AT_ONCE):
            if len(chosen):
                x[:, chosen] = self._together(
                    np.ascontiguousarray(x[:, chosen]), step.of(chosen), generator, importance
                )
        return x

    def _together(self, x: Array, step: Apart, generator: Operator, importance: Array | float) -> Array:
        """Each state's time runs at the speed with which all end together. Before t = 0 the controls do not change."""
        span = float(step.durations.max())
        speeds = step.durations / span

        def values(clock: Clock | None, elapsed: Array) -> Array:
            if clock is None:
                return np.zeros((len(elapsed), len(speeds), len(self.equation.controls)))
            times = np.maximum(clock.times + clock.speed * (elapsed[:, None] * speeds), 0)
            return self.equation.values(times) * speeds[:, None]

        def actions(elapsed: Array) -> list[Action]:
            stages = Instant.of(values(step.ket, elapsed), values(step.bra, elapsed), clock=speeds)
            return [self.backend.action(generator, instant) for instant in stages.each()]

        def error_sizes(errors: Array, state: Array) -> Array:
            largest = abs(importance * errors).reshape(len(errors), -1).max(axis=1)
            return largest / abs(importance * state).max(initial=LEAST_SIZE) / self.solver.tolerance

        running = [clock for clock in (step.ket, step.bra) if clock and clock.speed]
        met = [clock.speed * (self.breakpoints[:-1, None] - clock.times) / speeds for clock in running]
        stops = np.unique(np.clip(np.concatenate([[0, span], *(some.ravel() for some in met)]), 0, span))
        stepper = DormandPrince(actions, error_sizes, self.longest_step, self.solver.tick, latest=self.end)
        for now, stop in pairwise(stops.tolist()):
            x = stepper.advance(x, now, stop)[0] if stop - now > INSTANT * self.end else x
        self.shortest = min(self.shortest, stepper.shortest)
        return x
