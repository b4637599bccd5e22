"""The system together with a classical register, whose state says which conditions hold.

Feedback is then an ordinary model. A drive under a condition is its operator times a projector on the register, and
each operation has the Kraus operators |new⟩⟨old| ⊗ K. The register is the outer factor, and starts in its state 0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.operations import SAME_INSTANT


@dataclass(frozen=True, eq=False)
class Event:
    """All operations of one instant, as one map on the system and the register."""

    kraus: tuple[Array, ...]
    effects: Array  # (outcome, row, column): the operators whose means before it are the probabilities of its outcomes
    # The same map with the register left alone, if that switches a drive. What the switch costs is the drive's work.
    before_the_feedback: Event | None = None


@dataclass(frozen=True, eq=False)
class Register:
    size: int = 1
    events: tuple[tuple[float, Event], ...] = ()  # each with its time
    period: float = 0.0  # after which they repeat, in a limit cycle
    given: Array | None = None  # the projector on the histories whose statistics are asked for

    def until(self, end: float) -> list[tuple[float, Event]]:
        """List the events up to the end, which is included."""
        starts = self.period * np.arange(math.ceil(end / self.period) + 1) if self.period else np.zeros(1)
        every = ((start + time, event) for start, (time, event) in product(starts.tolist(), self.events))
        return [(time, event) for time, event in every if time <= end * (1 + SAME_INSTANT)]

    @property
    def times(self) -> Array:
        return np.array([time for time, _ in self.events])

    def traced_out(self, states: Array) -> Array:
        """Return the system's own matrices, from those with the register. They are in the last two axes."""
        levels = states.shape[-1] // self.size
        return np.einsum("...rarb->...ab", states.reshape(*states.shape[:-2], self.size, levels, self.size, levels))

    def probabilities(self, states: Array) -> Array:
        """Return those of all outcomes, from the state just before each event."""
        pairs = zip(self.events, states, strict=True)
        each = (np.einsum("oab,ba->o", event.effects, state) / np.trace(state) for (_, event), state in pairs)
        return np.concatenate([np.empty(0), *each]).real
