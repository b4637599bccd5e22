"""Whole oscillators: each refinement takes more of their levels, so that the error bar covers their number.

A coarse pilot run shows how the populations fall from level to level. The first refinement ends where they are small,
and each further one goes on until they have fallen by as much as the other tolerances do.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath.choice import LEAST_EXCESS
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Quantity, Run
from hpcheat.engines.uniform.refinement import TOLERANCE_RATIO, Refinement
from hpcheat.model.oscillators import Oscillator

FIRST_TAIL = 2e-3  # the population of the top level of the first refinement; a coarse pilot cannot see much less
FEWEST_LEVELS, PILOT_GROWTH = 3, 1.6  # of the first refinement; and of the levels of a pilot that had too few
LEAST_STEP = 0.5  # levels on each refinement, so that the runs which give a bar always differ in them
FIRST_PILOT = 5  # levels
PILOT_LEVELS = 3  # of refinement that a pilot may try, while it is unphysical
# The ratio of two neighbouring populations is taken to lie between these. Those far up fall more slowly than a pilot's
# last ones, which miss what lies above them, so the levels grow by the third number times what the ratio asks.
STEEPEST, FLATTEST, MARGIN = 0.02, 0.8, 1.3


class Schedule(NamedTuple):
    first: int
    step: float  # the further levels on each refinement

    def levels(self, level: int) -> int:
        return self.first + math.ceil(self.step * level)


class Truncations:
    """Evaluates a quantity on the first few levels of each whole oscillator. `kinds` has the engine's quantities."""

    def __init__(self, quantity: Quantity, kinds: Mapping[str, type[Quantity]]):
        self.quantity, self.kinds, self.oscillators = quantity, kinds, quantity.model.whole_oscillators
        self._schedules: list[Schedule] = []

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        if not self.oscillators:
            return self.quantity.evaluate(refinement, fields, previous, journal)
        self._schedules = self._schedules or self._piloted(refinement, journal.tick)
        pairs = list(zip(self._schedules, self.oscillators, strict=True))
        kept, point = self.quantity.point.truncated([plan.levels(refinement.level) for plan, _ in pairs])
        runs = type(self.quantity)(point, self.quantity.fields).evaluate(refinement, fields, previous, journal)
        if any(plan.levels(refinement.level) >= own.levels for plan, own in pairs):  # no finer run could add one
            last = (replace(r.numerics, excess=max(r.numerics.excess, LEAST_EXCESS), lacks_levels=True) for r in runs)
            runs = [replace(run, numerics=numerics) for run, numerics in zip(runs, last, strict=True)]
        return [replace(run, samples=run.samples.widened(kept, self.quantity.model.dimension)) for run in runs]

    def _piloted(self, refinement: Refinement, tick: Tick) -> list[Schedule]:
        start = self.quantity.model.initial_state
        counts = [max(FIRST_PILOT, _enough(own, start) + 2) for own in self.oscillators]
        while True:
            counts = [min(count, own.levels) for count, own in zip(counts, self.oscillators, strict=True)]
            states = self._pilot(counts, refinement, tick)
            needed = [_enough(own, states) for own in self.oscillators]
            triples = list(zip(counts, needed, self.oscillators, strict=True))
            if not any(lacking := [count <= need and count < own.levels for count, need, own in triples]):
                return [_schedule(own.populations(states), need) for _, need, own in triples]
            counts = [math.ceil(count * PILOT_GROWTH**lacks) for count, lacks in zip(counts, lacking, strict=True)]

    def _pilot(self, counts: list[int], refinement: Refinement, tick: Tick) -> Array:
        """The states through the run, or the steady ones if the quantity is of those."""
        kept, point = self.quantity.point.truncated(counts)
        kind = "steady" if self.quantity.is_of_a_steady_state else "cumulants"
        pilot = self.kinds[kind](replace(point, orders=2, in_a_machine=False), (0.0,))
        for level in range(PILOT_LEVELS):
            (run,) = pilot.evaluate(Refinement(level, refinement.max_bond), [0.0], None, Journal(tick))
            if not pilot.fault(run):
                break
        return np.nan_to_num(run.samples.widened(kept, self.quantity.model.dimension).states())


def _enough(oscillator: Oscillator, states: Array) -> int:
    """The levels up to the first beyond which every population is below FIRST_TAIL."""
    return 2 + int(np.flatnonzero(oscillator.populations(states) > FIRST_TAIL).max(initial=0))


def _schedule(populations: Array, needed: int) -> Schedule:
    """The ratio is taken over two levels, since a drive of a² fills only every second one."""
    tails = np.cumsum(populations[::-1])[::-1]
    top = min(max(2, needed - 1), len(tails) - 1)
    ratio = np.clip(math.sqrt(tails[top] / (tails[top - 2] or 1)), STEEPEST, FLATTEST)
    return Schedule(max(FEWEST_LEVELS, needed), max(LEAST_STEP, MARGIN * math.log(TOLERANCE_RATIO) / math.log(ratio)))
