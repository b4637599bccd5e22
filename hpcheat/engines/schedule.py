"""A run as a list of steps: evolve, insert an operator, make an operation, change the controls suddenly, and read.

A protocol, a correlation and a delay of the ket are all such lists. `solve.runner` carries them out.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np

from hpcheat.arrays import Array, nearest
from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.backends.base import Backend
from hpcheat.model.register import Event

# A shape is read this far inside an interval, as a share of the time, so as to be on the right side of a jump.
INSIDE = 1e-13
# Breakpoints that are closer than this share of the run are one jump. `check` refuses a pulse that brief.
INSTANT = 1e-11


@dataclass(frozen=True, eq=False)
class Evolve:
    """Both branches run on one clock between two breakpoints, and are read at some times on the way."""

    equation: Equation
    start: float
    stop: float
    times: Array  # rising. One that lies before the start by rounding is read at the start
    first_index: int  # of those times, among all that the run reads

    def values(self, t: Array | float) -> Array:
        """Return the controls' values, which at either end are their limits from within."""
        return self.equation.values(self._inside(t))

    def slopes(self, t: Array) -> Array:
        return self.equation.slopes(self._inside(t))

    @cached_property
    def is_constant(self) -> bool:
        return self.equation.is_constant(self.start, self.stop)

    def _inside(self, t: Array | float) -> Array:
        margin = INSIDE * self.stop
        return np.clip(t, self.start + margin, self.stop - margin)


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of one branch at the start of a step, for each state of the batch."""

    times: Array
    speed: int = 1  # 0 for a branch whose controls stay as they are, and −1 backwards


@dataclass(frozen=True, eq=False)
class Apart:
    """Each state of the batch runs for a duration of its own, and each of its branches on a clock of its own.

    A branch without a clock is decoupled, and stands still. The reservoirs run on in any case.
    """

    ket: Clock | None
    bra: Clock | None
    durations: Array

    def mapped(self, change: Callable[[Clock], Clock], durations: Array) -> Apart:
        ket = self.ket and change(self.ket)
        return Apart(ket, ket if self.bra is self.ket else self.bra and change(self.bra), durations)

    def of(self, chosen: Array) -> Apart:
        return self.mapped(lambda clock: Clock(clock.times[chosen], clock.speed), self.durations[chosen])

    def reversed(self) -> Apart:
        """Return the step as a linear form passes through it, from its end to its start."""
        return self.mapped(
            lambda clock: Clock(clock.times + clock.speed * self.durations, -clock.speed), self.durations
        )


@dataclass(frozen=True, eq=False)
class Insert:
    """An operator multiplies the ket. There may be one for each state of the batch."""

    operator: Array


@dataclass(frozen=True, eq=False)
class Operate:
    """The operations of one instant act on both branches: of every state of the batch, or of the `chosen` ones."""

    event: Event
    values: Array  # of the controls
    chosen: Array | None = None


@dataclass(frozen=True, eq=False)
class Switch:
    """The controls change suddenly."""

    before: Array
    after: Array


@dataclass(frozen=True, eq=False)
class Read:
    """The state is read. For the trace that it gives, a copy of it first takes the `closing` steps."""

    index: int
    values: Array  # of the controls
    operators: Array | None = None  # whose trace with the state is taken: one for each state of the batch
    closing: tuple[Apart, ...] = ()


Step = Evolve | Apart | Insert | Operate | Switch | Read


class Flow(Protocol):
    """A method for the steps `Apart`."""

    backend: Backend
    checkpoint_span: float  # a duration that takes little work, and is a whole number of any fixed steps
    shortest: float  # of its steps so far

    def forwards(self, x: Array, step: Apart) -> Array: ...

    def backwards(self, forms: Array, step: Apart) -> Array:
        """Turn linear forms on the states after the step into forms on the states before it."""


def protocol(equation: Equation, times: Array, before: Array) -> list[Step]:
    """Go from t = 0 to the last of the times. `before` holds the controls' values before t = 0.

    At one instant the reading comes first, then any operations, and then any jump of the controls.
    """
    end = float(times[-1])
    edges = np.r_[0, equation.model.breakpoints(end), end]
    close = times[nearest(times, edges)]
    edges = np.unique(np.where(abs(close - edges) < INSIDE * edges / 2, close, edges))
    steps: list[Step] = [Read(index, before) for index in range(np.count_nonzero(times <= 0))]
    passed = np.searchsorted(times, edges, side="right").tolist()
    waiting = deque(equation.model.register.until(end))
    for (start, stop), (first, last) in zip(pairwise(edges.tolist()), pairwise(passed), strict=True):
        while waiting and waiting[0][0] <= start * (1 + INSIDE):
            steps.append(Operate(waiting.popleft()[1], before))
        if stop - start < INSTANT * end:
            steps += [Read(index, before) for index in range(first, last)]
            continue
        smooth = Evolve(equation, start, stop, times[first:last], first)
        steps += [Switch(before, smooth.values(start)), smooth]
        before = smooth.values(stop)
    return steps


def spans(times: Array, longest: float) -> Iterator[tuple[float, float, int | None]]:
    """Cut the time from 0 into spans for a checkpoint. One that ends at one of the times comes with its index."""
    now = 0.0
    for index, time in enumerate(times.tolist()):
        while time - now >= 1.5 * longest:  # so that no tiny span is left
            yield now, (now := now + longest), None
        yield now, (now := time), index
