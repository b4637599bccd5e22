"""Evolution in symmetric Trotter steps: for drives, several functionals, large systems or a fixed dt."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from hpcheat.arrays import Array
from hpcheat.engines.influence import Channel
from hpcheat.engines.system import system_propagators
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.model.operators import sandwich
from hpcheat.model.system import Model

STEPS_IN_A_LEG = 256  # between the places from which a propagation can resume
CLOCKS_AT_ONCE, ELEMENTS_AT_ONCE = 512, 500_000  # of the system propagators that are made in one call


class SplitFlow:
    """States are (batch, ket, bra, bond, bond, …), with one bond for each functional.

    A duration is cut into whole steps `dt` and a remainder, and each of those into `substeps`.
    """

    def __init__(
        self,
        model: Model,
        channels: list[Channel],
        functionals: list[Functional],
        dt: float,
        substeps: int,
        tick: Callable[[], None],
    ):
        self.model, self.channels, self.functionals = model, channels, functionals
        self.dt, self.substeps, self.tick = dt, substeps, tick
        self.at_once = max(1, min(CLOCKS_AT_ONCE, ELEMENTS_AT_ONCE // model.dimension**4))
        self.leg = STEPS_IN_A_LEG * dt
        self._bath_step = lru_cache(maxsize=8 * len(channels))(self._make_bath_step)
        order = list(range(len(channels)))[::-1]  # the counted bath is the one in the middle
        operators = [channel.operator for channel in channels]
        if all(
            np.linalg.norm(a @ b - b @ a) <= 1e-13 * np.linalg.norm(a) * np.linalg.norm(b)
            for a in operators
            for b in operators
        ):
            self.sequence = [(k, 1.0) for k in order]
        else:
            halves = [(k, 0.5) for k in order[:-1]]
            self.sequence = [*halves, (order[-1], 1.0), *halves[::-1]]
        self.bonds = [functional.bond for functional in functionals]
        self.eigenbases = [sandwich(channel.vectors, channel.vectors) for channel in channels]

    def both(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array:
        return self._advance(states, ket_clock, bra_clock, durations)

    def trajectory(self, state: Array, start: float, end: float) -> Iterator[tuple[float, Array]]:
        x = state.reshape(1, self.model.dimension**2, -1)
        for _, step, count in self._runs(np.array([end - start])):
            for _ in range(count):
                clock = start + step * np.array([[0.25], [0.75]])
                x, start = self._steps(x, [clock, clock], step, 1, backwards=False), start + step
                yield start, x.reshape(state.shape)

    def bra(self, states: Array, clock: Array, durations: Array) -> Array:
        return self._advance(states, None, clock, durations)

    def ket_backwards(self, ends: Array, clock: Array, durations: Array) -> Array:
        return self._advance(ends, clock, None, durations, backwards=True)

    def _runs(self, durations: Array) -> Iterator[tuple[Array, float, int]]:
        """Runs of equal steps: which states take part, the step and how many of them."""
        whole = np.floor(durations / self.dt + 1e-9).astype(np.int64)
        done = 0
        for count in np.unique(whole[whole > 0]):
            yield np.flatnonzero(whole >= count), self.dt / self.substeps, (count - done) * self.substeps
            done = count
        rest = np.round(durations / self.dt - whole, 10)
        for share in np.unique(rest[rest > 1e-9]):
            yield np.flatnonzero(rest == share), share * self.dt / self.substeps, self.substeps

    def _advance(
        self, states: Array, ket_clock: Array | None, bra_clock: Array | None, durations: Array, backwards: bool = False
    ) -> Array:
        shape, elapsed = states.shape, np.zeros(len(states))
        states = states.reshape(len(states), shape[1] ** 2, -1).astype(complex)
        for chosen, step, count in self._runs(durations):
            x, at_once = states[chosen], max(1, self.at_once // len(chosen))
            for first in range(0, count, at_once):
                steps = min(at_once, count - first)
                offsets = (np.arange(2 * steps)[:, None] + 0.5) * step / 2 + elapsed[chosen]
                clocks = [
                    c if c is None else c[chosen] + (-offsets if backwards else offsets) for c in (ket_clock, bra_clock)
                ]
                x = self._steps(x, clocks, step, steps, backwards)
                elapsed[chosen] += steps * step
            states[chosen] = x
        return states.reshape(shape)

    def _steps(self, x: Array, clocks: list[Array | None], step: float, steps: int, backwards: bool) -> Array:
        """`clocks` holds each branch's time in the middle of every half step: (half step, batch)."""
        ket, bra = (c if c is None else c.ravel()[: None if self.model.drives else 1] for c in clocks)
        size = x.shape[1]
        halves = system_propagators(self.model, ket, bra, step / 2)
        halves = (
            halves.reshape(2 * steps, -1, size, size)
            if self.model.drives
            else np.broadcast_to(halves, (2 * steps, 1, size, size))
        )
        halves = halves.swapaxes(-1, -2) if backwards else halves
        bases = [self.eigenbases[k].conj() if backwards else self.eigenbases[k] for k, _ in self.sequence]
        enter = [basis.conj().T @ previous for basis, previous in zip(bases, [np.eye(size), *bases], strict=False)]
        baths = [
            self._bath_step(k, share * step, ket is not None, bra is not None, backwards) for k, share in self.sequence
        ]
        change = halves[0]
        for n in range(steps):
            self.tick()
            for place, (k, _) in enumerate(self.sequence):
                x = self._couple(baths[place], (enter[place] if place else enter[0] @ change) @ x, k)
            change = halves[2 * n + 1] @ bases[-1]
            change = halves[2 * n + 2] @ change if n + 1 < steps else change
        return change @ x

    def _make_bath_step(self, k: int, step: float, ket: bool, bra: bool, transposed: bool) -> Array:
        """exp(step × generator) for each pair of eigenvectors: (ket × bra, new bond, old bond)."""
        values, index, functional = self.channels[k].environment.values, self.channels[k].index, self.functionals[k]
        pairs = [(values[a] * ket, values[b] * bra) for a in index for b in index]
        made: dict[tuple[float, float], Array] = {}
        for a, b in dict.fromkeys(pairs):
            mirrored = (b, a) in made and functional.is_hermitian
            made[a, b] = made[b, a].conj() if mirrored else expm(step * functional.generator(a, b))
        return np.array([made[pair].T if transposed else made[pair] for pair in pairs])

    def _couple(self, matrices: Array, x: Array, k: int) -> Array:
        """Apply one matrix for each (ket, bra) pair to the bond k of x, which is (batch, pair, bonds).

        The matrices may also differ along the batch, on an axis before the pair.
        """
        bond, before = self.bonds[k], math.prod(self.bonds[:k])
        if len(self.bonds) == 1 and matrices.ndim == 3:
            return (x.swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1)
        if k == len(self.bonds) - 1:
            return (x.reshape(*x.shape[:-1], before, bond) @ matrices.swapaxes(-1, -2)).reshape(x.shape)
        return (matrices[..., None, :, :] @ x.reshape(*x.shape[:-1], before, bond, -1)).reshape(x.shape)
