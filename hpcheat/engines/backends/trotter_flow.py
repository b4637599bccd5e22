"""The two branches of a lone bath in symmetric Trotter steps, for a user who fixes dt."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines.algebra.hermitian import adjoint
from hpcheat.engines.backends.exponential_flow import Idling
from hpcheat.engines.backends.pruned import Pruned
from hpcheat.engines.job import Tick
from hpcheat.engines.schedule import Apart
from hpcheat.engines.system import system_propagators
from hpcheat.model.operators import sandwich

STEPS_BETWEEN_CHECKPOINTS = 256  # a stop loses no more; with fewer, setting the steps up would take the time
CLOCKS_AT_ONCE, ELEMENTS_AT_ONCE = 512, 500_000  # of the system's propagators that are made in one call, for its memory


class TrotterFlow:
    """X(t + dt) = exp(L_S dt/2) exp[(drift + s₊ ket + s₋ bra) dt] exp(L_S dt/2) X(t), with L_S the system's own part.

    A duration is cut into whole steps and a remainder.
    """

    def __init__(self, backend: Pruned, dt: float, tick: Tick):
        self.backend: Any = backend
        (reservoir,), self.model, self.dt, self.tick = backend.equation.reservoirs, backend.model, dt, tick
        self.channel, self.bath, self._idling = (
            reservoir.channel,
            reservoir.functional,
            Idling(reservoir.functional, dt, tick),
        )
        self.at_once = max(1, min(CLOCKS_AT_ONCE, ELEMENTS_AT_ONCE // self.model.dimension**4))
        self.checkpoint_span, self.shortest = STEPS_BETWEEN_CHECKPOINTS * dt, dt
        self._bath_step = lru_cache(maxsize=8)(self._make_bath_step)
        self._bath_generator = cache(self._make_bath_generator)
        self.eigenbasis = sandwich(self.channel.vectors, self.channel.vectors)

    def forwards(self, x: Array, step: Apart) -> Array:
        if not (step.ket or step.bra):
            return self._idling(x, step.durations, is_backwards=False)
        return self._from_matrices(self._advance(self._as_matrices(x), step, backwards=False))

    def backwards(self, forms: Array, step: Apart) -> Array:
        if not (step.ket or step.bra):
            return self._idling(forms, step.durations, is_backwards=True)
        transposed = self._advance(self._as_matrices(forms).swapaxes(1, 2), step.reversed(), backwards=True)
        return self._from_matrices(transposed.swapaxes(1, 2))

    def _as_matrices(self, x: Array) -> Array:
        """The steps hold a batch as (batch, ket, bra, bath state), in the user's basis."""
        return np.moveaxis(self.backend.frame @ self.backend.matrices(x) @ adjoint(self.backend.frame), 0, -1)

    def _from_matrices(self, states: Array) -> Array:
        return self.backend.coordinates(self.backend.rotated(np.moveaxis(states, -1, 0)))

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

    def _advance(self, states: Array, apart: Apart, backwards: bool) -> Array:
        shape, elapsed = states.shape, np.zeros(len(states))
        states = states.reshape(len(states), shape[1] ** 2, -1).astype(complex)
        for chosen, step, count in self._runs(apart.durations):
            x, at_once = states[chosen], max(1, self.at_once // len(chosen))
            for first in range(0, count, at_once):
                steps = min(at_once, count - first)
                offsets = (np.arange(2 * steps)[:, None] + 0.5) * step / 2 + elapsed[chosen]
                clocks = [
                    clock.times[chosen] + clock.speed * offsets if clock else None for clock in (apart.ket, apart.bra)
                ]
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
        """Return exp(step × generator) for each pair of eigenvectors, to act from the right: (ket × bra, old, new)."""
        values, index = self.channel.environment.values, self.channel.index
        pairs = [(values[a] if ket else 0.0, values[b] if bra else 0.0) for a in index for b in index]
        made: dict[tuple[float, float], Array] = {}
        for a, b in dict.fromkeys(pairs):
            made[a, b] = made[b, a].conj() if (b, a) in made else expm(step * self._bath_generator(a, b))
        return np.array([made[pair] if backwards else made[pair].T for pair in pairs])

    def _make_bath_generator(self, ket_value: float, bra_value: float) -> Array:
        (ket,) = self.bath.kets
        return self.bath.damped(self.bath.drift + ket_value * ket + bra_value * ket.conj())
