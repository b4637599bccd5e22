"""The whole search from one start.

An optimiser exploits the errors of a truncation. So the search begins at coarse numerics, and goes on at ever finer
ones until a further level gains nothing. The optimum is then computed with the user's own numerics. If those differ
only a little, the conditions are corrected by the difference, and otherwise the search goes on.

An optimiser also stops at a saddle. So the first optimum is nudged, and followed downhill again.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import unknowns as vectors
from hpcheat.config.study import Study
from hpcheat.engines.job import Tick
from hpcheat.model.record import NO_ERROR_BARS, Record, Report
from hpcheat.model.samples import HISTORY, SearchSamples
from hpcheat.search.descent import MET, SAME_PLACE, Descent
from hpcheat.search.landscape import Landscape, Problem
from hpcheat.search.memory import Memory
from hpcheat.search.yardstick import Yardstick
from hpcheat.statistics.identities import OUR_FAULT

FIRST_LEVEL, LAST_LEVEL = 0, 9
SETTLED = 0.5  # the share of the accuracy that a finer level may still gain
# The search's numerics are fine enough within so many accuracies, as the optimum then loses only their square.
NEAR = 10.0
MOST_CORRECTIONS = 3
# A function that is zero at the optimum is compared with this share of its size at the start.
LEAST_SCALE = 1e-3
NUDGE = 0.5  # lengths, by which an optimum is left to see whether it is only a saddle
MOST_NUDGES = 4
RANDOM_KNOTS = 5  # through which a random start draws each shape, so that it is smooth
WIDE = 100.0  # a parameter whose bounds have a larger ratio is drawn evenly in its logarithm
UNDEFINED = "the objective or a condition has no value at the start, nor where the others led. Start elsewhere"
AT_AN_EDGE = "the search ends at an edge, beyond which the goal has no value{}. Give that edge as a bound"
WORSE = f"the search ends worse than its guess. {OUR_FAULT}"
UNSETTLED = "the search still gains at the finest numerics: loosen numerics.accuracy, or give fewer knots"
UNMET = "the conditions cannot be met from this start: {} is broken by {:.3g} at best"


class SearchJob:
    """A restart goes through the same steps again, and takes their results from the memory."""

    def __init__(self, study: Study, index: int, start: int):
        self.study, self.index, self.start, self.memory = replace(study, optima={}), index, start, Memory()
        self.numerics, self.level = self.study.point(index).numerics, FIRST_LEVEL
        self.history: list[tuple[int, float, float]] = []
        self._record: Record | None = None

    def save(self) -> dict[str, Array]:
        return self.memory.save()

    def load(self, saved: dict[str, Array]) -> None:
        self.memory.load(saved)

    def finished_runs(self) -> int:
        return len(self.memory.known)

    def records(self) -> list[Record | None]:
        return [self._record]

    def stage(self) -> str:
        text = f"search{f' {self.start + 1}' * bool(self.start)} at refinement {self.level + 1}"
        if self.history:
            evaluations, objective, violation = self.history[-1]
            text += f", {evaluations:,} evaluations, objective {self.problem.goal.sign * objective:.6g}"
            text += f", conditions broken by {violation:.1e}" * (violation > self.numerics.accuracy)
        return text + (f"; {self.memory.job.stage()}" if self.memory.job and self._is_verifying else "")

    def run(self, tick: Tick) -> None:
        self.problem, self._is_verifying = Problem(self.study, self.index, self.memory, tick), False
        self.yardstick: Yardstick | None = None
        self.is_at_an_edge = False
        first = self._first_place()
        self.first = Landscape(self.problem, first, self.level).summary(first) if self.start else self._converged(first)
        self.floors, self.gain = LEAST_SCALE * np.nan_to_num(self.first[1]), math.inf
        self.multipliers = np.eye(len(self.floors))[0]
        x = self._begun(first)
        if np.isnan(Landscape(self.problem, x, self.level).functions(x)).any():
            self._report(x, self._converged(x), ": ".join([UNDEFINED, *self.problem.reasons[:1]]))
            return
        x = self._off_any_saddle(x)
        for self.level in range(FIRST_LEVEL + 1, LAST_LEVEL + 1):
            landscape = Landscape(self.problem, x, self.level)
            x = self._descended(landscape, x, 0 * self.floors)
            if not self._has_settled(landscape.summary(x)):
                continue
            if self._is_worse_than_the_guess(self._converged(x)):  # the coarse numerics have misled it
                x = self._descended(Landscape(self.problem, first, self.level), first, 0 * self.floors)
            elif self._is_confirmed(landscape, x):
                return
        self._report(x, self._converged(x), UNSETTLED)

    def _first_place(self) -> Array:
        """The user's guess, or a draw that is seeded by the number of the start."""
        if not self.start:
            return self.problem.guess
        lower, upper = self.problem.bounds
        shares = self._smooth_draw(np.random.default_rng(self.start))
        is_wide = (lower > 0) & (upper > WIDE * lower) & (np.arange(len(lower)) < len(self.problem.unknowns.parameters))
        x = lower + shares * (upper - lower)
        x[is_wide] = lower[is_wide] * (upper[is_wide] / lower[is_wide]) ** shares[is_wide]
        return self.problem.memory.known_place(x, SAME_PLACE * abs(x))

    def _smooth_draw(self, rng: np.random.Generator) -> Array:
        """A number between 0 and 1 for each free unknown, which varies smoothly along a shape."""
        unknowns = self.problem.unknowns
        shares = rng.random(len(unknowns.guess))
        for places in unknowns.knots.values():
            shares[places] = np.interp(
                np.linspace(0, RANDOM_KNOTS - 1, len(shares[places])), range(RANDOM_KNOTS), rng.random(RANDOM_KNOTS)
            )
        return shares[unknowns.is_free]

    def _descent(self, landscape: Landscape, x: Array, offsets: Array) -> Descent:
        self.yardstick = Yardstick.at(landscape, x, self.numerics.accuracy, self.yardstick)
        return Descent(landscape, self.yardstick, x, self.numerics.accuracy, offsets, self.floors, self._watch)

    def _begun(self, x: Array) -> Array:
        """A place from which the whole search can set out.

        An efficiency means something only once the machine works, so a condition on it is left out at first.
        """
        goal, landscape, zeros = self.problem.goal, Landscape(self.problem, x, self.level), 0 * self.floors
        is_defined = np.isfinite(landscape.functions(x))
        if not is_defined[0]:
            return self._descent(landscape, x, zeros).nearest_to(is_defined[1:]) if is_defined.any() else x
        is_on_efficiency = np.array(["efficiency" in map(goal.column_of, names) for _, names in goal.named])
        usable = (is_defined & ~is_on_efficiency)[1:]
        reached = self._descent(landscape, x, zeros).best(usable)
        return reached if usable.all() else self._off_any_saddle(reached, usable)

    def _off_any_saddle(self, x: Array, conditions: Array | None = None) -> Array:
        """An optimum under these of the conditions, or under all, from which a nudge leads to nothing better."""
        conditions = np.ones(len(self.floors) - 1, bool) if conditions is None else conditions
        rng, zeros = np.random.default_rng([self.start, 1]), 0 * self.floors
        for _ in range(MOST_NUDGES):
            descent = self._descent(landscape := Landscape(self.problem, x, self.level), x, zeros)

            def rank(place: Array, descent: Descent = descent) -> tuple[float, float]:
                objective = np.nan_to_num(descent.functions(place)[0], nan=np.inf)
                return max(1.0, descent.violation(place, conditions)), objective

            x, shares = descent.best(conditions), 2 * self._smooth_draw(rng) - 1
            step = NUDGE * descent.yardstick.lengths * np.sign(shares) * (1 + abs(shares)) / 2
            nudged = min((self._reflected(x + step), self._reflected(x - step)), key=rank)
            if np.isnan(landscape.functions(nudged)[np.r_[True, conditions]]).any():
                return x
            (broken, objective), other = rank(x), replace(descent, start=nudged).best(conditions)
            least_gain = SETTLED * self.numerics.accuracy * self._scales(landscape.summary(x))[0]
            has_gained = rank(other) < ((broken - 1, math.inf) if broken > 1 else (1.0, objective - least_gain))
            x = min(x, other, key=rank)
            if not has_gained:
                break
        return x

    def _reflected(self, x: Array) -> Array:
        """What lies beyond a bound goes as far inside it, since a saddle may lie on a bound."""
        return self.problem.clipped(2 * self.problem.clipped(x) - x)

    def _is_worse_than_the_guess(self, summary: Array) -> bool:
        """An end that is worse than the guess counts only if the guess met the conditions."""
        allowed = self.numerics.accuracy * self._scales(self.first)
        is_a_rival = not self.start and not self.problem.goal.violations(self.first[0]).any()
        return is_a_rival and summary[0, 0] > self.first[0, 0] + 2 * allowed[0]

    def _descended(self, landscape: Landscape, start: Array, offsets: Array) -> Array:
        """The optimum of the landscape or, if its conditions cannot be met, the place nearest to them.

        What was gained is measured by the Lagrangian, since meeting a condition that has moved is no gain.
        """
        first, every = self._descent(landscape, start, offsets), np.ones(len(offsets) - 1, bool)
        if (left := first.violation(x := first.best(every), every)) > 1:
            self.gain = abs(first.violation(start, every) / left - 1) * self._scales(landscape.summary(x))[0]
        else:
            self.is_at_an_edge = first.is_at_an_edge(x)
            self.multipliers = first.multipliers(x)
            self.gain = abs(self.multipliers @ (first.functions(start) - first.functions(x)))
        return x

    def _scales(self, summary: Array) -> Array:
        return np.fmax(summary[1], self.floors)

    def _has_settled(self, summary: Array) -> bool:
        return bool(self.gain <= SETTLED * self.numerics.accuracy * self._scales(summary)[0])

    def _is_confirmed(self, landscape: Landscape, x: Array) -> bool:
        """Whether the user's numerics agree. If they do, the optimum is corrected for the difference, and reported."""
        goal, accuracy, gain = self.problem.goal, self.numerics.accuracy, self.gain
        for correction in range(MOST_CORRECTIONS + 1):
            summary = self._converged(x)
            offsets, allowed = summary[0] - landscape.functions(x), accuracy * self._scales(summary)
            if np.isnan(summary[0]).any():
                self._report(x, summary, UNDEFINED)
                return True
            broken = goal.violations(summary[0])
            matters = np.r_[True, (self.multipliers[1:] != 0) | (broken > 0)]
            if np.any(matters & (abs(offsets) > NEAR * allowed)):
                return False
            is_stuck = (
                np.any(goal.violations(landscape.functions(x)) > allowed[1:])
                and not correction
                and np.any(broken > abs(offsets[1:]) + allowed[1:])
            )
            is_exact = (
                np.all(broken <= MET * allowed[1:])
                and abs(self.multipliers[1:] * summary[0, 1:]).sum() <= SETTLED / 5 * allowed[0]
            )
            if is_stuck or is_exact or correction == MOST_CORRECTIONS:
                break
            x = self._descended(landscape, x, offsets)
        self.gain, worst = gain, int(np.argmax(np.r_[broken - allowed[1:], 0]))
        self._report(
            x, summary, UNMET.format(goal.conditions[worst].text, broken[worst]) if worst < len(broken) else ""
        )
        return True

    def _converged(self, x: Array) -> Array:
        self._is_verifying = True
        summary = self.problem.converged(x)
        self._is_verifying = False
        return summary

    def _watch(self, x: Array, summary: Array) -> None:
        violation = self.problem.goal.relative_violations(summary[0], self._scales(summary)).max(initial=0)
        self.history.append((len(self.problem.evaluated), float(summary[0, 0]), float(violation)))
        self._record = Record(self._samples(x, summary), Report(achieved=math.inf, note="unfinished"))

    def _report(self, x: Array, summary: Array, note: str) -> None:
        self._watch(x, summary)
        if self._is_worse_than_the_guess(summary):
            note = note or WORSE
        if self.is_at_an_edge:
            note = note or AT_AN_EDGE.format("".join(f" ({reason})" for reason in self.problem.reasons[-1:]))
        is_unchecked = not (note or self.numerics.error_bars)
        achieved = self.gain and self.gain / (self._scales(summary)[0] or math.nan)
        report = Report(
            achieved=achieved,
            converged=not (note or is_unchecked),
            unchecked=is_unchecked,
            note=NO_ERROR_BARS if is_unchecked else note,
        )
        self._record = Record(self._samples(x, summary), report)

    @cached_property
    def _most_unknowns(self) -> int:
        return vectors.most(self.study.settings)

    def _samples(self, x: Array, summary: Array) -> SearchSamples:
        vector, kept = (
            self.problem.vector(x),
            np.unique(np.linspace(0, len(self.history) - 1, HISTORY).round().astype(int)),
        )
        history = np.pad(np.array(self.history)[kept], ((0, HISTORY - len(kept)), (0, 0)), constant_values=np.nan)
        # An objective that has fallen below its floor was followed only to the accuracy of that floor.
        unseen = SETTLED * self.numerics.accuracy * np.fmax(self.floors - summary[1], 0)[0]
        return SearchSamples(
            np.pad(vector, (0, self._most_unknowns - len(vector)), constant_values=np.nan),
            summary[0],
            self._scales(summary),
            self.multipliers,
            *map(np.array, (self.first[0, 0], self.gain + unseen, float(len(self.problem.evaluated)))),
            *history.T,
        )
