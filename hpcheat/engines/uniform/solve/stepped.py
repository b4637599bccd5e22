"""The flow of a batch whose members each have their own clocks, in adaptive steps: for χ(u) by a delay."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.terms import Action, Terms
from hpcheat.engines.uniform.solve.evolution import Care, Evolution
from hpcheat.engines.uniform.solve.stepping import INSIDE, Stepper

STEPS_IN_A_LEG = 200
ELEMENTS_AT_ONCE = 50_000


class SteppedFlow:
    """States are (batch, ket, bra, bath state), in the user's basis."""

    def __init__(self, dynamics: Dynamics, end: float, care: Care, tick: Tick):
        self.dynamics, self.care, self.tick = dynamics, care, tick
        self.evolution = Evolution(dynamics, None, end, care, tick)
        self.leg = STEPS_IN_A_LEG * self.evolution.longest_step
        self.shortest = math.inf

    @cached_property
    def _backwards(self) -> Terms:
        return self.dynamics.terms.transposed()

    def both(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array:
        return self._advance(states, ket_clock, bra_clock, durations, 1)

    def beside_a_waiting_bra(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array:
        """The bra stays coupled, with its coefficients as they were just before `bra_clock`."""
        return self._advance(states, ket_clock, bra_clock * (1 - INSIDE), durations, 1, bra_waits=True)

    def bra(self, states: Array, clock: Array, durations: Array) -> Array:
        return self._advance(states, None, clock, durations, 1)

    def idle(self, states: Array, durations: Array) -> Array:
        return self._advance(states, None, None, durations, 1)

    def ket_backwards(self, ends: Array, clock: Array, durations: Array) -> Array:
        return self._advance(ends, clock, None, durations, -1)

    def _advance(
        self,
        states: Array,
        ket: Array | None,
        bra: Array | None,
        durations: Array,
        direction: int,
        bra_waits: bool = False,
    ) -> Array:
        vectors = self.dynamics.channels[0].vectors
        vectors = vectors if direction > 0 else vectors.conj()
        states, moving = states.astype(complex), np.flatnonzero(durations > 0)
        moving = moving[np.argsort(durations[moving], kind="stable")]
        for chosen in np.array_split(moving, 1 + len(moving) * states[0].size // ELEMENTS_AT_ONCE):
            if len(chosen):
                x = np.ascontiguousarray(vectors.conj().T @ states[chosen].transpose(3, 0, 1, 2) @ vectors)
                clocks = [clock if clock is None else clock[chosen] for clock in (ket, bra)]
                x = self._together(x, clocks, durations[chosen], (direction, direction * (not bra_waits)))
                states[chosen] = (vectors @ x @ vectors.conj().T).transpose(1, 2, 3, 0)
        return states

    def _together(self, x: Array, clocks: list[Array | None], durations: Array, directions: tuple[int, int]) -> Array:
        """Each member's time runs at the speed with which all end together. Before t = 0 nothing changes."""
        direction, running = directions[0], list(zip(clocks, directions, strict=True))
        dynamics, span = self.dynamics, float(durations.max())
        speeds, terms = durations / span, dynamics.terms if direction > 0 else self._backwards
        scale = dynamics.importance if direction > 0 else 1.0

        def actions(elapsed: Array) -> list[Action]:
            moved = elapsed[:, None] * speeds
            still = np.zeros((*moved.shape, dynamics.per_branch))
            branches = [still if t is None else dynamics.branch(np.maximum(t + way * moved, 0)) for t, way in running]
            return [terms.at(row) for row in dynamics.coefficients(*branches) * speeds[:, None]]

        def sizes(errors: Array, state: Array) -> Array:
            largest = abs(scale * errors).reshape(len(errors), -1).max(axis=1)
            return largest / max(abs(scale * state).max(), 0.1) / self.care.tolerance

        marks = self.evolution.marks[:-1, None]
        met = [way * (marks - t) / speeds for t, way in running if t is not None and way]
        stops = np.unique(np.clip(np.concatenate([[0, span], *(some.ravel() for some in met)]), 0, span))
        stepper = Stepper(
            actions, sizes, self.evolution.longest_step, self.tick, latest=float(self.evolution.marks[-1])
        )
        for now, stop in pairwise(stops.tolist()):
            x = stepper.advance(x, now, stop)[0] if stop - now > self.evolution.instant else x
        self.shortest = min(self.shortest, stepper.shortest)
        return x
