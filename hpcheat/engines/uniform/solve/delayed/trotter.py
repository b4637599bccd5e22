"""The two branches of a lone bath in symmetric Trotter steps, for a user who fixes dt."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines.influence import Channel
from hpcheat.engines.job import Tick
from hpcheat.engines.system import system_propagators
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.engines.uniform.solve.delayed.exponential import Idling
from hpcheat.model.operators import sandwich
from hpcheat.model.system import Model

STEPS_BETWEEN_CHECKPOINTS = 256  # a stop loses no more; with fewer, setting the steps up would take the time
CLOCKS_AT_ONCE, ELEMENTS_AT_ONCE = 512, 500_000  # of the system's propagators that are made in one call, for its memory


class TrotterFlow:
    """X(t + dt) = exp(L_S dt/2) exp[(drift + s₊ ket + s₋ bra) dt] exp(L_S dt/2) X(t), with L_S the system's own part.

    A duration is cut into whole steps and a remainder. States are (batch, ket, bra, bath state).
    """

    def __init__(self, model: Model, channel: Channel, functional: Functional, dt: float, tick: Tick):
        self.model, self.channel, self.bath, self.dt, self.tick = model, channel, functional, dt, tick
        self.at_once = max(1, min(CLOCKS_AT_ONCE, ELEMENTS_AT_ONCE // model.dimension**4))
        self.checkpoint_span, self.shortest = STEPS_BETWEEN_CHECKPOINTS * dt, dt
        self._bath_step = lru_cache(maxsize=8)(self._make_bath_step)
        self.eigenbasis = sandwich(channel.vectors, channel.vectors)

    @cached_property
    def _idling(self) -> Idling:
        return Idling(self.bath, self.dt, self.tick)

    def both(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array:
        return self._advance(states, ket_clock, bra_clock, durations)

    def bra(self, states: Array, clock: Array, durations: Array) -> Array:
        return self._advance(states, None, clock, durations)

    def idle(self, states: Array, durations: Array) -> Array:
        return self._idling(states, durations)

    def ket_backwards(self, ends: Array, clock: Array, durations: Array) -> Array:
        return self._advance(ends, clock, None, durations, backwards=True)

    def _runs(self, durations: Array) -> Iterator[tuple[Array, float, int]]:
        """Yield runs of equal steps: which states take part, the step, and how many of them."""
        whole = np.floor(durations / self.dt + 1e-9).astype(np.int64)
        done = 0
        for count in np.unique(whole[whole > 0]):
            yield np.flatnonzero(whole >= count), self.dt, count - done
            done = count
        rest = np.round(durations / self.dt - whole, 10)
        for share in np.unique(rest[rest > 1e-9]):
            yield np.flatnonzero(rest == share), share * self.dt, 1

    def _advance(
        self, states: Array, ket_clock: Array | None, bra_clock: Array | None, durations: Array, backwards: bool = False
    ) -> Array:
        shape, elapsed, direction = states.shape, np.zeros(len(states)), -1 if backwards else 1
        states = states.reshape(len(states), shape[1] ** 2, -1).astype(complex)
        for chosen, step, count in self._runs(durations):
            x, at_once = states[chosen], max(1, self.at_once // len(chosen))
            for first in range(0, count, at_once):
                steps = min(at_once, count - first)
                offsets = direction * ((np.arange(2 * steps)[:, None] + 0.5) * step / 2 + elapsed[chosen])
                clocks = [clock if clock is None else clock[chosen] + offsets for clock in (ket_clock, bra_clock)]
                x = self._steps(x, clocks, step, steps, backwards)
                elapsed[chosen] += steps * step
            states[chosen] = x
        return states.reshape(shape)

    def _steps(self, x: Array, clocks: list[Array | None], step: float, steps: int, backwards: bool) -> Array:
        """`clocks` holds each branch's time in the middle of every half step: (half step, batch)."""
        distinct = None if self.model.drives else 1
        ket, bra = (clock if clock is None else clock.ravel()[:distinct] for clock in clocks)
        size, halves = x.shape[1], system_propagators(self.model, ket, bra, step / 2)
        if self.model.drives:
            halves = halves.reshape(2 * steps, -1, size, size)
        else:
            halves = np.broadcast_to(halves, (2 * steps, 1, size, size))
        halves, basis = (halves.swapaxes(-1, -2), self.eigenbasis.conj()) if backwards else (halves, self.eigenbasis)
        bath = self._bath_step(step, ket is not None, bra is not None, backwards)
        change = halves[0]
        for n in range(steps):
            self.tick()
            x = ((basis.conj().T @ change @ x).swapaxes(0, 1) @ bath).swapaxes(0, 1)
            change = halves[2 * n + 1] @ basis
            change = halves[2 * n + 2] @ change if n + 1 < steps else change
        return change @ x

    def _make_bath_step(self, step: float, ket: bool, bra: bool, backwards: bool) -> Array:
        """exp(step × generator) for each pair of eigenvectors, to act from the right: (ket × bra, old, new)."""
        values, index = self.channel.environment.values, self.channel.index
        pairs = [(values[a] * ket, values[b] * bra) for a in index for b in index]
        made: dict[tuple[float, float], Array] = {}
        for a, b in dict.fromkeys(pairs):
            made[a, b] = made[b, a].conj() if (b, a) in made else expm(step * self.bath.generator(a, b))
        return np.array([made[pair] if backwards else made[pair].T for pair in pairs])
