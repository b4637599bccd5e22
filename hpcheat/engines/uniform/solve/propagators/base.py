"""What every way of propagating a joint state is given, and what it gives back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.assembled import assembled
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.forms import GeneratorForm, RealGenerator, RealGeneratorWithMean
from hpcheat.engines.uniform.solve.settings import SolverSettings

# The longest explicit step, times the spectral radius. The method of order 8 turns unstable a little beyond it.
STABLE = 5.5
# A shape is read this far inside an interval, as a share of the time, so as to be on the right side of a jump.
INSIDE = 1e-13
# Breakpoints that are closer than this share of the run are one jump. `check` refuses a pulse that brief.
INSTANT = 1e-11

Reached = Sequence[tuple[float, Array]]  # times, each with its joint state


@dataclass
class Progress:
    """How far an evolution has come. A checkpoint stores the fields in this order."""

    done: float = 0  # the number of output times that it has passed
    now: float = 0.0
    step: float = math.inf  # the next to try
    work: float = 0.0  # done by the drives and switches until now, if anything is counted
    slow_basis_pays: float = True  # false once a basis of the resolvent has failed to go far
    long_step: float = 0.0  # the next implicit step to try
    pause: float = 0.0  # for which those are not tried after they have failed; it doubles each time
    next_try: float = 0.0  # the time at which that pause ends


@dataclass(frozen=True, eq=False)
class Interval:
    """The time between two breakpoints, within which every shape is smooth."""

    dynamics: Dynamics
    lower: float
    upper: float

    def values(self, t: Array | float) -> Array:
        """The controls' values, which at either end are their limits from within."""
        return self.dynamics.values(self._inside(t))

    def slopes(self, t: Array) -> Array:
        return self.dynamics.slopes(self._inside(t))

    @cached_property
    def is_constant(self) -> bool:
        return self.dynamics.is_constant(self.lower, self.upper)

    def _inside(self, t: Array | float) -> Array:
        margin = INSIDE * self.upper
        return np.clip(t, self.lower + margin, self.upper - margin)


class Equation:
    """dX/dt = L(t) X from 0 to `end` or, with a `counting`, the same with L(u, t) for a series.

    Without one the batch holds plain states, which must be Hermitian unless u is built into a bath.
    """

    def __init__(self, dynamics: Dynamics, counting: Counting | None, end: float, solver: SolverSettings, tick: Tick):
        self.dynamics, self.counting, self.end, self.solver, self.tick = dynamics, counting, end, solver, tick
        self.splitting = dynamics.model.energy_range(0.0)
        self._forms: dict[int, GeneratorForm] = {}

    @property
    def is_uncoupled_batch(self) -> bool:
        """Whether the members of the batch evolve each on its own while L is constant."""
        return not self.counting or self.counting.is_whole

    @cached_property
    def longest_step(self) -> float:
        """The longest explicit step that is stable against the baths. The error estimate sees to the drives."""
        dynamics = self.dynamics
        radius = dynamics.spectral_radius(1.0 * (dynamics.is_coupling | (not dynamics.drives)))
        return min(STABLE / radius if radius else math.inf, self.solver.longest_step)

    def form(self, batch: int) -> GeneratorForm:
        """The generator in the form that is fastest for many products with a batch of this size."""
        if batch not in self._forms:
            self._forms[batch] = self._fastest_form(batch)
        return self._forms[batch]

    def _fastest_form(self, batch: int) -> GeneratorForm:
        dynamics, counting = self.dynamics, self.counting
        may_be_real = dynamics.space.is_hermitian and dynamics.generator.is_linear
        if not counting or (counting.is_whole and not counting.needs_slopes):
            return (RealGenerator if may_be_real else GeneratorForm)(dynamics, counting)
        if may_be_real and (matrix := assembled(dynamics, counting, batch)):
            return matrix
        is_mean_only = counting.ends_in_trace and batch == 2
        return (RealGeneratorWithMean if may_be_real and is_mean_only else GeneratorForm)(dynamics, counting)


class Propagator(Protocol):
    def advance(self, x: Array, interval: Interval, progress: Progress, ends: Array) -> Reached:
        """Go from `progress.now` towards the `ends`, which lie in the interval, as far as this method goes at once.

        Returns the states at the ends that it passed, and the last one that it reached; nothing if it got nowhere.
        """
