"""Whole oscillators: each refinement takes more of their levels, so that the error bar covers their number.

A coarse pilot run shows how the populations fall from level to level. The first refinement ends where they are small,
and each further one goes on until they have fallen by as much as the other tolerances do.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.journal import Journal
from hpcheat.engines.quantities.base import Quantity, Run
from hpcheat.engines.quantities.cumulants import Cumulants
from hpcheat.engines.quantities.steady import Steady
from hpcheat.engines.refinement import LEAST_EXCESS, TOLERANCE_RATIO, Refinement
from hpcheat.model.oscillators import Oscillator

FIRST_TAIL = 2e-3  # the population of the top level of the first refinement; a coarse pilot cannot see much less
FEWEST_LEVELS, PILOT_GROWTH = 3, 1.6  # of the first refinement; and of the levels of a pilot that had too few
LEAST_STEP = 0.5  # levels on each refinement, so that the runs which give a bar always differ in them
LEAST_WEIGHTED_STEP = 1.0  # the same where a real field favours them, since their coherences then fall slowly
FIRST_PILOT = 5  # levels
TELLING_LEVELS = 8  # from which a pilot can show that a real field heats an oscillator without end
PILOT_LEVELS = 3  # of refinement that a pilot may try, while it is unphysical
FIRST_WEIGHTED_PILOT = 2  # under a real field, a coarser bath fills the upper levels with its own error
# The ratio of two neighbouring populations is taken to lie between these. Those far up fall more slowly than a pilot's
# last ones, which miss what lies above them, so the levels grow by the third number times what the ratio asks.
STEEPEST, FLATTEST, MARGIN = 0.02, 0.8, 1.3
# A real field raises that ratio by an estimate that errs on the safe side, but no further than this. With more, the
# first few refinements would use up all the levels.
FLATTEST_BY_A_FIELD = 0.5


class Schedule(NamedTuple):
    first: int
    step: float  # the further levels on each refinement

    def levels(self, level: int) -> int:
        return self.first + math.ceil(self.step * level)


class Truncations:
    """It evaluates a quantity on the first few levels of each whole oscillator."""

    def __init__(self, quantity: Quantity):
        self.quantity, self.oscillators = quantity, quantity.model.whole_oscillators
        self._schedules: list[Schedule] = []
        self._has_no_end = False

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        if not self.oscillators:
            return self.quantity.runs(refinement, fields, previous, journal)
        levels = self.levels(refinement, journal.tick)
        kept, point = self.quantity.point.truncated(levels)
        runs = self.quantity.at(point).runs(refinement, fields, previous, journal)
        has_all = any(count >= own.levels for count, own in zip(levels, self.oscillators, strict=True))
        if has_all or self._has_no_end:  # no finer run could add a level, or would gain by it
            last = (replace(r.numerics, excess=max(r.numerics.excess, LEAST_EXCESS), lacks_levels=True) for r in runs)
            runs = [replace(run, numerics=numerics) for run, numerics in zip(runs, last, strict=True)]
        return [replace(run, samples=run.samples.widened(kept, self.quantity.model.dimension)) for run in runs]

    def levels(self, refinement: Refinement, tick: Tick) -> list[int]:
        """Return the number of levels that each whole oscillator has in this refinement."""
        self._schedules = self._schedules or self._piloted(refinement, tick)
        return [schedule.levels(refinement.level) for schedule in self._schedules]

    def _piloted(self, refinement: Refinement, tick: Tick) -> list[Schedule]:
        start = self.quantity.model.initial_state
        counts = [max(FIRST_PILOT, _enough(own, start) + 2) for own in self.oscillators]
        while True:
            counts = [min(count, own.levels) for count, own in zip(counts, self.oscillators, strict=True)]
            pilot, states = self._pilot(counts, refinement, tick, self.quantity.is_its_own_pilot)
            if self.quantity.is_its_own_pilot and self._runs_away(counts, states, refinement, tick):
                self._has_no_end = True
                return [Schedule(count, 0.0) for count in counts]
            needed = [_enough(own, states) for own in self.oscillators]
            triples = list(zip(counts, needed, self.oscillators, strict=True))
            if not any(lacking := [count <= need and count < own.levels for count, need, own in triples]):
                return [_schedule(own.populations(states), need, self._earned(own, pilot)) for _, need, own in triples]
            counts = [
                math.ceil(count * PILOT_GROWTH) if lacks else count
                for count, lacks in zip(counts, lacking, strict=True)
            ]

    def _earned(self, oscillator: Oscillator, pilot: Run) -> float:
        """Return the largest exponent of a real field that one quantum gets, and that the pilot's state does not show.

        A weighted state shows what its quanta got when they came, but not what they will get when they leave.
        """
        model, fields = self.quantity.model, self.quantity.real_fields(pilot)
        energy = abs(oscillator.frequency(model.hamiltonian))
        amounts = [own.per_jump(fields) for own in model.dissipators]
        for contact in model.active_contacts:
            heat, charge = fields.per_heat(contact.name), fields.per_particle(contact.name, 0.0)
            amounts.append(heat * (energy - contact.bath.chemical_potential) + charge)
        return max([0.0, *(amounts if self.quantity.is_its_own_pilot else map(abs, amounts))])

    def _runs_away(self, counts: list[int], weighted: Array, refinement: Refinement, tick: Tick) -> bool:
        """Whether a real field lifts most of an oscillator into the upper half of its levels, which is else empty.

        Its populations then rise from level to level, and θ grows with their number.
        """
        lifted = [
            (count // 2, own)
            for count, own in zip(counts, self.oscillators, strict=True)
            if count >= TELLING_LEVELS and own.populations(weighted)[count // 2 :].sum() > 0.5
        ]
        if not lifted:
            return False
        _, plain = self._pilot(counts, refinement, tick, is_weighted=False)
        return any(_enough(own, plain) <= half for half, own in lifted)

    def _pilot(self, counts: list[int], refinement: Refinement, tick: Tick, is_weighted: bool) -> tuple[Run, Array]:
        """Return a coarse run, with the states that matter: those over time, the steady one, or the weighted one."""
        kept, point = self.quantity.point.truncated(counts)
        point, plain = (
            replace(point, orders=2, in_a_machine=False),
            Steady if self.quantity.is_of_a_steady_state else Cumulants,
        )
        pilot = self.quantity.at(point) if is_weighted else plain(self.quantity.method, point, (0.0,))
        first = FIRST_WEIGHTED_PILOT if is_weighted else 0
        for level in range(first, first + PILOT_LEVELS):
            (run,) = pilot.runs(Refinement(level, refinement.max_bond), list(pilot.fields[:1]), None, Journal(tick))
            if not pilot.fault(run):
                break
        return run, np.nan_to_num(run.samples.widened(kept, self.quantity.model.dimension).states())


def _enough(oscillator: Oscillator, states: Array) -> int:
    """Count the levels up to the first beyond which every population is below FIRST_TAIL."""
    return 2 + int(np.flatnonzero(oscillator.populations(states) > FIRST_TAIL).max(initial=0))


def _schedule(populations: Array, needed: int, earned: float) -> Schedule:
    """The ratio is taken over two levels, since a drive of a² fills only every second one."""
    tails = np.cumsum(populations[::-1])[::-1]
    top = min(max(2, needed - 1), len(tails) - 1)
    ratio = np.clip(math.sqrt(tails[top] / (tails[top - 2] or 1)), STEEPEST, FLATTEST)
    ratio = max(ratio, math.exp(min(math.log(ratio) + earned, math.log(FLATTEST_BY_A_FIELD))))
    step = MARGIN * math.log(TOLERANCE_RATIO) / math.log(ratio)
    return Schedule(max(FEWEST_LEVELS, needed), max(LEAST_WEIGHTED_STEP if earned else LEAST_STEP, step))
