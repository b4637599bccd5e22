"""From functionals to χ(u, t), the system's state and the work."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.influence import Channel
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.engines.uniform.journal import Journal, march
from hpcheat.engines.uniform.solve.exact import Exponential
from hpcheat.model.samples import CumulantSamples
from hpcheat.model.system import Model

TIMES_AT_ONCE = 64  # output times whose states are held, and closed in one batch


class Flow(Protocol):
    """Evolves a batch of states, each for its own duration and with its own clock on each branch."""

    leg: float  # a duration that takes little work, and is a whole number of steps

    def both(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array: ...

    def trajectory(self, state: Array, start: float, end: float) -> Iterator[tuple[float, Array]]:
        """The times and states through which `both` takes a batch of one."""

    def bra(self, states: Array, clock: Array, durations: Array) -> Array:
        """The bra alone; the ket stands still, decoupled."""

    def ket_backwards(self, ends: Array, clock: Array, durations: Array) -> Array:
        """The ket alone, as it acts on a linear form that is applied at `clock`."""


@dataclass(frozen=True, eq=False)
class Propagation:
    model: Model
    channels: list[Channel]
    functionals: list[Functional]
    flow: Flow
    journal: Journal

    @cached_property
    def start(self) -> Array:
        """(batch of one, ket, bra, bonds…)."""
        return reduce(np.multiply.outer, [f.start for f in self.functionals], self.model.initial_state)[None]

    def reduced(self, state: Array, ends: list[Array] | None = None) -> Array:
        """The system's matrix, with the baths traced out."""
        return reduce(np.matmul, (ends or [f.end for f in self.functionals])[::-1], state[0])

    def interaction_energy(self, state: Array) -> complex:
        """⟨H_I⟩: the rate at which the trace gains phase if the ket alone stays coupled."""
        total = 0j
        for k, channel in enumerate(self.channels):
            ends = [f.end @ (f.ket - f.bra) / 2 if j == k else f.end for j, f in enumerate(self.functionals)]
            total += 1j * np.trace(channel.operator @ self.reduced(state, ends))
        return total

    def history(self, times: Array, with_work: bool = True) -> CumulantSamples:
        """At each time, the system's matrix before normalisation, ⟨H_I⟩ and the drives' work."""
        count, d = len(times), self.model.dimension
        page = self.journal.page(
            state=np.zeros((count, d, d), complex),
            interaction_energy=np.zeros(count),
            drive_work=np.zeros(count),
            work=0.0,
        )

        def advance(state: Array, now: float, stop: float) -> Array:
            if not (with_work and self.model.drives):
                return self.flow.both(state, np.array([now]), np.array([now]), np.array([stop - now]))
            clocks, path = [now], [self.reduced(state)]
            for clock, reached in self.flow.trajectory(state, now, stop):
                clocks.append(clock)
                path.append(self.reduced(reached))
            changes = np.diff(self.model.hamiltonian_at(np.array(clocks)), axis=0)
            page["work"] = page["work"] + np.einsum("nab,nba->", np.add(path[1:], path[:-1]), changes).real / 2
            return reached

        for k, state in march(page, self.start, times, self.flow.leg, advance):
            page["state"][k], page["drive_work"][k] = self.reduced(state), page["work"]
            page["interaction_energy"][k] = (
                (self.interaction_energy(state) / np.trace(page["state"][k])).real if k else 0
            )
        return CumulantSamples(
            state=page["state"], interaction_energy=page["interaction_energy"], drive_work=page["drive_work"]
        )

    def shifted_chi(self, fields: Array, times: Array) -> Array:
        """χ for counting fields u ≥ 0 from the one functional at u = 0, not normalised: (u, time).

        The counting field delays the ket by u. So the bra runs alone for u, then both run, and
        the ket finishes alone. If u > t, the bath idles between the two.
        """
        (functional,) = self.functionals
        start = np.repeat(self.start, len(fields), axis=0)
        idle = Exponential(functional.damped(functional.drift), float(times[-1]), self.journal.tick)
        held = np.zeros((min(len(times), TIMES_AT_ONCE), *start.shape), complex)
        page = self.journal.page(chi=np.zeros((len(times), len(fields)), complex), held=held)

        def advance(states: Array, now: float, stop: float) -> Array:
            if now < fields.max():
                lead = np.minimum(now, fields)
                states = self.flow.bra(states, lead, np.minimum(stop, fields) - lead)
            joined = np.maximum(now, fields)
            return self.flow.both(states, joined - fields, joined, np.maximum(stop - joined, 0))

        for k, states in march(page, start, times, self.flow.leg, advance):
            page["held"][place := k % TIMES_AT_ONCE] = states
            if place == TIMES_AT_ONCE - 1 or k == len(times) - 1:
                chunk = slice(k - place, k + 1)
                page["chi"][chunk] = self._closed(page["held"][: place + 1], times[chunk], fields, idle)
        page.pop("held", None)
        return page["chi"].T

    def _closed(self, states: Array, times: Array, fields: Array, idle: Exponential) -> Array:
        """Let the bath idle and the ket finish, then take the trace: (time, u)."""
        (functional,) = self.functionals
        trace = np.multiply.outer(np.eye(self.model.dimension), functional.end)
        clock, u = np.repeat(times, len(fields)), np.tile(fields, len(times))
        endings = np.c_[clock if self.model.drives else 0 * clock, np.minimum(clock, u)]
        distinct, which = np.unique(endings, axis=0, return_inverse=True)
        ends = self.flow.ket_backwards(np.repeat(trace[None], len(distinct), axis=0), *distinct.T)
        waits = np.repeat(np.maximum(u - clock, 0), self.model.dimension**2)
        columns = idle.apply(states.reshape(-1, functional.bond).T, waits)
        closed = columns.T.reshape(len(u), -1) * ends[which.ravel()].reshape(len(u), -1)
        return closed.sum(axis=1).reshape(len(times), -1)
