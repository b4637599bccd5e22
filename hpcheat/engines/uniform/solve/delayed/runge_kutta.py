"""The two branches in adaptive steps, for any generator."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.generator import Generator
from hpcheat.engines.uniform.joint.terms import Action, Coefficients
from hpcheat.engines.uniform.journal import Journal, march
from hpcheat.engines.uniform.solve.propagators.base import INSIDE, INSTANT, Equation
from hpcheat.engines.uniform.solve.propagators.dormand_prince import DormandPrince
from hpcheat.engines.uniform.solve.settings import SolverSettings

STEPS_BETWEEN_CHECKPOINTS = 200  # a stop loses no more; with fewer, changing the basis would take the time
ELEMENTS_AT_ONCE = 50_000  # of the states that share their steps; more would fall out of the processor's cache
LEAST_SIZE = 0.1  # against which an error is measured, where the state has decayed; χ needs only an absolute accuracy


@dataclass(frozen=True)
class Clock:
    """The time of one branch, for each of the batch."""

    times: Array
    direction: int = 1  # −1 backwards, and 0 for a branch that waits while it stays coupled

    def of(self, chosen: Array) -> Clock:
        return Clock(self.times[chosen], self.direction)


class RungeKuttaFlow:
    """dX/dτ = L(t₊(τ), t₋(τ)) X, with the controls of the ket read at t₊ and those of the bra at t₋.

    Its states are (batch, ket, bra, bath state), in the user's basis. A branch without a clock is decoupled and still.
    """

    def __init__(self, dynamics: Dynamics, end: float, solver: SolverSettings, tick: Tick):
        self.dynamics, self.bath, self.end, self.solver, self.tick = dynamics, dynamics.space, end, solver, tick
        self.longest_step = Equation(dynamics, None, end, solver, tick).longest_step
        self.breakpoints = np.r_[0, dynamics.model.breakpoints(end), end]
        self.checkpoint_span, self.shortest = STEPS_BETWEEN_CHECKPOINTS * self.longest_step, math.inf

    @cached_property
    def _transposed(self) -> Generator:
        return self.dynamics.generator.transposed()

    def from_joint(self, x: Array) -> Array:
        """A joint state as this flow holds it."""
        return self.dynamics.unrotated(x).transpose(1, 2, 3, 0)

    def both(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array:
        return self._advance(states, Clock(ket_clock), Clock(bra_clock), durations)

    def beside_a_waiting_bra(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array:
        """The bra stays coupled, with its controls as they were just before `bra_clock`."""
        return self._advance(states, Clock(ket_clock), Clock(bra_clock * (1 - INSIDE), 0), durations)

    def bra(self, states: Array, clock: Array, durations: Array) -> Array:
        return self._advance(states, None, Clock(clock), durations)

    def idle(self, states: Array, durations: Array) -> Array:
        return self._advance(states, None, None, durations)

    def ket_backwards(self, ends: Array, clock: Array, durations: Array) -> Array:
        return self._advance(ends, Clock(clock, -1), None, durations, of_forms=True)

    def _advance(
        self, states: Array, ket: Clock | None, bra: Clock | None, durations: Array, of_forms: bool = False
    ) -> Array:
        vectors = self.dynamics.counted.vectors.conj() if of_forms else self.dynamics.counted.vectors
        states, moving = states.astype(complex), np.flatnonzero(durations > 0)
        moving = moving[np.argsort(durations[moving], kind="stable")]
        for chosen in np.array_split(moving, 1 + len(moving) * states[0].size // ELEMENTS_AT_ONCE):
            if len(chosen):
                x = np.ascontiguousarray(vectors.conj().T @ states[chosen].transpose(3, 0, 1, 2) @ vectors)
                x = self._together(x, ket and ket.of(chosen), bra and bra.of(chosen), durations[chosen], of_forms)
                states[chosen] = (vectors @ x @ vectors.conj().T).transpose(1, 2, 3, 0)
        return states

    def _together(self, x: Array, ket: Clock | None, bra: Clock | None, durations: Array, of_forms: bool) -> Array:
        """Each member's time runs at the speed with which all end together. Before t = 0 nothing changes."""
        dynamics, span = self.dynamics, float(durations.max())
        speeds, generator = durations / span, self._transposed if of_forms else dynamics.generator
        importance = 1.0 if of_forms else dynamics.importance

        def values(clock: Clock | None, elapsed: Array) -> Array:
            if clock is None:
                return np.zeros((len(elapsed), len(speeds), len(dynamics.controls)))
            return dynamics.values(np.maximum(clock.times + clock.direction * (elapsed[:, None] * speeds), 0))

        def actions(elapsed: Array) -> list[Action]:
            stages = zip(values(ket, elapsed), values(bra, elapsed), strict=True)
            return [generator.at(Coefficients(*stage).at_speeds(speeds)) for stage in stages]

        def error_sizes(errors: Array, state: Array) -> Array:
            largest = abs(importance * errors).reshape(len(errors), -1).max(axis=1)
            return largest / abs(importance * state).max(initial=LEAST_SIZE) / self.solver.tolerance

        running = [clock for clock in (ket, bra) if clock and clock.direction]
        met = [clock.direction * (self.breakpoints[:-1, None] - clock.times) / speeds for clock in running]
        stops = np.unique(np.clip(np.concatenate([[0, span], *(some.ravel() for some in met)]), 0, span))
        stepper = DormandPrince(actions, error_sizes, self.longest_step, self.tick, latest=self.end)
        for now, stop in pairwise(stops.tolist()):
            x = stepper.advance(x, now, stop)[0] if stop - now > INSTANT * self.end else x
        self.shortest = min(self.shortest, stepper.shortest)
        return x


def chi_from_equilibrium(flow: RungeKuttaFlow, state: Array, fields: Array, times: Array, journal: Journal) -> Array:
    """The work's χ from the Gibbs `state` of the whole: (u, time).

    The ket waits for u under H(0) before the protocol, and the bra for u under H(t) after it.
    """
    ones, page = np.ones(len(fields)), journal.page(chi=np.ones((len(fields), len(times)), complex))

    def advance(states: Array, now: float, stop: float) -> Array:
        return flow.both(states, now - fields, now * ones, (stop - now) * ones)

    start = np.repeat(flow.from_joint(state), len(fields), axis=0)
    for k, states in march(page, start, times, flow.checkpoint_span, advance):
        closed = flow.beside_a_waiting_bra(states, times[k] - fields, times[k] * ones, fields * (k > 0))
        page["chi"][:, k] = np.trace(closed @ flow.bath.end, axis1=1, axis2=2)
    return page["chi"]
