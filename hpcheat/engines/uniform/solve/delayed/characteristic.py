"""χ(u, t) at any u from the functionals at u = 0: for the heat of a lone bath, and for the work.

The counting field delays the ket by u. So the bra runs alone for u, then both run, and the ket
finishes alone. If u > t, the bath idles between the two. For the work, every bath is delayed
alike, and the system's own energy is measured too.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.system import unitaries
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.engines.uniform.journal import Journal, march
from hpcheat.model.samples import CumulantSamples
from hpcheat.model.system import Model

TIMES_AT_ONCE = 64  # output times whose states are closed in one batch, which saves Python's time
HELD_ELEMENTS = 2_000_000  # but no more of them than this, for the memory


class Bath(Protocol):
    """The vectors between which a path's influence is taken."""

    @property
    def start(self) -> Array: ...

    @property
    def end(self) -> Array: ...


class Flow(Protocol):
    """Evolves a batch of states (batch, ket, bra, bath state), each for its own duration and on its own clocks."""

    checkpoint_span: float  # a duration that takes little work, and is a whole number of steps
    shortest: float  # of its steps so far

    @property
    def bath(self) -> Bath: ...

    def both(self, states: Array, ket_clock: Array, bra_clock: Array, durations: Array) -> Array: ...

    def bra(self, states: Array, clock: Array, durations: Array) -> Array:
        """Evolve the bra alone, while the ket stands still and is decoupled."""

    def idle(self, states: Array, durations: Array) -> Array:
        """Evolve the bath alone."""

    def ket_backwards(self, ends: Array, clock: Array, durations: Array) -> Array:
        """Evolve the ket alone, as it acts on a linear form that is applied at `clock`."""


@dataclass(frozen=True, eq=False)
class DelayedBranches:
    """χ(u, t) = Tr[ket alone over u] [both over t − u] [bra alone over u] X(0), where the ket's clock is u behind."""

    model: Model
    flow: Flow
    journal: Journal
    of_work: bool = False

    @property
    def start(self) -> Array:
        """The initial state, as a batch of one."""
        return np.multiply.outer(self.model.initial_state, self.flow.bath.start)[None]

    def chi(self, fields: Array, times: Array) -> Array:
        """χ for fields u ≥ 0, not yet divided by χ(0): (u, time)."""
        start = np.repeat(self.start, len(fields), axis=0)
        if self.of_work:
            start = np.einsum("nab,nbcm->nacm", self._phases(0 * fields, -fields), start)
        at_once = max(1, min(len(times), TIMES_AT_ONCE, HELD_ELEMENTS // start.size))
        held = np.zeros((at_once, *start.shape), complex)
        page = self.journal.page(chi=np.zeros((len(times), len(fields)), complex), held=held)

        def advance(states: Array, now: float, stop: float) -> Array:
            if now < fields.max():
                lead = np.minimum(now, fields)
                states = self.flow.bra(states, lead, np.minimum(stop, fields) - lead)
            joined = np.maximum(now, fields)
            return self.flow.both(states, joined - fields, joined, np.maximum(stop - joined, 0))

        for k, states in march(page, start, times, self.flow.checkpoint_span, advance):
            page["held"][place := k % at_once] = states
            if place == at_once - 1 or k == len(times) - 1:
                chunk = slice(k - place, k + 1)
                page["chi"][chunk] = self._closed(page["held"][: place + 1], times[chunk], fields)
        page.pop("held", None)
        return page["chi"].T

    def _closed(self, states: Array, times: Array, fields: Array) -> Array:
        """Let the bath idle and the ket finish, then take the trace: (time, u)."""
        clock, u = np.repeat(times, len(fields)), np.tile(fields, len(times))
        endings = np.c_[clock if self.model.shapes else 0 * clock, np.minimum(clock, u), u * self.of_work]
        distinct, which = np.unique(endings, axis=0, return_inverse=True)
        last, durations, measured = distinct.T
        forms = (
            self._phases(last, measured).swapaxes(1, 2) if self.of_work else [np.eye(self.model.dimension)] * len(last)
        )
        ends = self.flow.ket_backwards(np.multiply.outer(forms, self.flow.bath.end), last, durations)
        waited = self.flow.idle(states.reshape(-1, *states.shape[2:]), np.maximum(u - clock, 0) * (clock > 0))
        return np.sum(waited * ends[which.ravel()], axis=(1, 2, 3)).reshape(len(times), -1)

    def _phases(self, times: Array, fields: Array) -> Array:
        """exp(iu H(t)), for each pair of a time and a u."""
        return unitaries(self.model.hamiltonian_before(times), -fields)

    def history(self, bath: Functional, coupling: Array, times: Array) -> CumulantSamples:
        """The system's matrix before normalisation, ⟨H_I⟩ and the drives' work at each time, for a lone bath."""
        count, end = len(times), bath.end
        # ⟨H_I⟩ is the rate at which the trace gains phase if the ket alone stays coupled.
        force = 0.5j * end @ (bath.ket - bath.bra)
        states = np.zeros((count, *self.model.hamiltonian.shape), complex)
        page = self.journal.page(state=states, interaction_energy=np.zeros(count), drive_work=np.zeros(count), work=0.0)

        def advance(state: Array, now: float, stop: float) -> Array:
            steps = max(1, round((stop - now) / self.flow.shortest)) if self.model.drives else 1
            clocks, work = np.linspace(now, stop, steps + 1), 0.0
            changes = np.diff(self.model.hamiltonian_at(clocks), axis=0)
            for clock, step, change in zip(clocks[:-1], np.diff(clocks), changes, strict=True):
                before, state = state, self.flow.both(state, np.array([clock]), np.array([clock]), np.array([step]))
                work += np.trace((before + state)[0] @ end @ change).real / 2
            page["work"] = page["work"] + work
            return state

        for k, state in march(page, self.start, times, self.flow.checkpoint_span, advance):
            page["state"][k] = state[0] @ end
            interaction = np.trace(coupling @ (state[0] @ force)) / np.trace(page["state"][k])
            page["interaction_energy"][k], page["drive_work"][k] = interaction.real * (k > 0), page["work"]
        return CumulantSamples(
            state=page["state"], interaction_energy=page["interaction_energy"], drive_work=page["drive_work"]
        )
