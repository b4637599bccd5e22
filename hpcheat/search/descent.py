"""The way down one landscape.

A long step can leave for a worse valley. So the optimiser is kept within a box, which follows it and grows, or shrinks
if the optimiser ends worse than it began. All distances are in the lengths of a `Yardstick`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.search.box import UNDEFINED, Aim, Way, optimised
from hpcheat.search.landscape import Landscape
from hpcheat.search.yardstick import Yardstick

# An optimiser stops at a step that gains less than this share of the accuracy, since many such steps can add up.
LEAST_GAIN = 1e-3
MET = 0.02  # a condition is met within this share of the accuracy, and an inequality is aimed at half that inside
# The half width of the box: at first, and the least that is tried. It changes by these factors.
FIRST_REACH, LEAST_REACH, GROWTH, SHRINKING = 1.0, 0.05, 1.5, 0.2
MOST_BOXES = 40
EDGE = 0.1  # accuracies, to which the edge is found beyond which the goal has no value
ACTIVE = 5.0  # a condition within so many accuracies of its limit may hold the objective back
AT_A_BOUND = 1e-8
SAME_PLACE = 1e-9  # above the rounding by which the optimiser's steps differ between processors, and below any step

Watch = Callable[[Array, Array], None]  # is given each place that a step reaches, and the summary there


@dataclass(frozen=True, eq=False)
class Descent:
    """The `offsets` are added to the functions. They are what the finest numerics have been found to add."""

    landscape: Landscape
    yardstick: Yardstick
    start: Array
    accuracy: float
    offsets: Array
    floors: Array  # of the functions' scales
    watch: Watch
    undefined: list[Array] = field(default_factory=list)  # the places that were tried and had no value

    @property
    def _is_equality(self) -> Array:
        return self.landscape.problem.goal.is_equality

    @cached_property
    def _weights(self) -> Array:
        """A shape's knots count together as one unknown, so that the steps do not depend on their number."""
        weights = 1 / self.yardstick.lengths
        for is_member in self.landscape.problem.groups.values():
            weights[is_member] /= np.sqrt(is_member.sum())
        return weights

    @cached_property
    def _changes(self) -> Array:
        """How much each function changes over one length."""
        slopes = np.linalg.norm(np.nan_to_num(self._gradient(self.start)) / self._weights, axis=1)
        return np.fmax(slopes, self.yardstick.changes)

    @cached_property
    def scales(self) -> Array:
        """The sizes by which the functions are divided for the optimiser."""
        sizes = np.fmax(np.fmax(self.landscape.summary(self.start)[1], self.floors), self._changes)
        return np.where(sizes > 0, sizes, 1)

    @cached_property
    def _metric(self) -> Array:
        """The optimiser expects curvatures near 1. If the functions hardly vary, its first steps would be too timid."""
        return self._weights * np.sqrt(max(self.accuracy, *self._changes / self.scales))

    def functions(self, x: Array) -> Array:
        return self.landscape.functions(x) + self.offsets

    def _gradient(self, x: Array) -> Array:
        if np.isnan(self.landscape.functions(x)).all():
            return np.zeros((len(self.offsets), len(x)))
        self.landscape.count_differences(x, self.yardstick.lengths)
        return self.landscape.gradient(x, self.yardstick.lengths)

    def violation(self, x: Array, conditions: Array) -> float:
        """The most by which one of these conditions is broken, in units of the accuracy."""
        scales = np.fmax(self.landscape.summary(x)[1], self.floors)
        broken = self.landscape.problem.goal.relative_violations(self.functions(x), scales)[conditions]
        return float(np.nan_to_num(broken, nan=np.inf).max(initial=0)) / self.accuracy

    def is_at_an_edge(self, x: Array) -> bool:
        """Whether the descent was stopped here because the goal has no value just beyond."""
        nearest = min((self.yardstick.distance(x, place) for place in self.undefined), default=np.inf)
        return nearest <= EDGE * self.accuracy / SHRINKING

    def best(self, conditions: Array) -> Array:
        """The least objective under these of the conditions or, if they cannot be met, the place nearest to them."""
        start = self.nearest_to(conditions) if self.violation(self.start, conditions) > MET else self.start
        if self.violation(start, conditions) > 1:
            return start
        inside, signs = MET / 2 * self.accuracy * np.r_[0, ~self._is_equality], np.r_[1, -np.ones(len(conditions))]
        inside = inside * np.nan_to_num(np.fmax(self.landscape.summary(start)[1], self.floors))

        def values(x: Array) -> Array:
            return signs * (self.functions(x) + inside) / self.scales

        def slopes(x: Array) -> Array:
            return np.nan_to_num(self._gradient(x)) * (signs / self.scales)[:, None]

        kinds = {
            "eq": np.r_[False, conditions & self._is_equality],
            "ineq": np.r_[False, conditions & ~self._is_equality],
        }
        return self._minimised(start, Aim(values, slopes, {kind: rows for kind, rows in kinds.items() if rows.any()}))

    def nearest_to(self, conditions: Array) -> Array:
        """The least norm of their violations, whose tip is rounded off."""

        def broken(x: Array) -> Array:
            scaled = np.nan_to_num(self.functions(x) / self.scales, nan=UNDEFINED)[1:]
            return conditions * np.where(self._is_equality, scaled, np.maximum(scaled + MET * self.accuracy, 0))

        def norm(x: Array) -> Array:
            return np.hypot([np.linalg.norm(broken(x))], MET * self.accuracy)

        def slopes(x: Array) -> Array:
            return (broken(x) / self.scales[1:] @ np.nan_to_num(self._gradient(x))[1:] / norm(x))[None]

        return self._minimised(self.start, Aim(norm, slopes, {}))

    def _minimised(self, x: Array, aim: Aim) -> Array:
        def merit(x: Array) -> tuple[float, float]:
            return aim.merit(x, MET / 2 * self.accuracy)

        reach, lengths = FIRST_REACH, self.yardstick.lengths
        for _ in range(MOST_BOXES):
            box = self.landscape.problem.clipped(np.array([x - reach * lengths, x + reach * lengths]))
            way = self._within(aim, x, box)
            best, has_met_an_edge = min(way.places[::-1], key=merit), bool(way.undefined)
            if has_met_an_edge:
                way = self._within(aim, best, self._narrowed(aim, best, box, way.undefined))
                best = min(way.places[::-1], key=merit)
            is_sound = way.has_succeeded and not way.undefined
            is_sound = is_sound and max(np.subtract(merit(way.places[-1]), merit(best))) <= MET * self.accuracy
            moved, x = self.yardstick.distance(x, best), best
            if moved > 0.99 * reach:
                reach *= GROWTH
            elif not is_sound:
                if reach < (EDGE * self.accuracy if has_met_an_edge else LEAST_REACH):
                    break
                reach *= SHRINKING
            elif not has_met_an_edge or moved < EDGE * self.accuracy:
                break
        return x

    def _within(self, aim: Aim, start: Array, box: Array) -> Way:
        def same(x: Array) -> Array:
            return self.landscape.problem.memory.known_place(x, SAME_PLACE * self.yardstick.lengths)

        def watch(x: Array) -> None:
            self.watch(x, self.landscape.summary(x) + np.array([self.offsets, 0 * self.offsets]))

        way = optimised(aim, start, box, self._metric, LEAST_GAIN * self.accuracy, same, watch)
        self.undefined.extend(way.undefined)
        return way

    def _narrowed(self, aim: Aim, x: Array, box: Array, undefined: list[Array]) -> Array:
        """The box with each parameter's wall moved in to where the aim still has a value, by bisection."""
        box, furthest = box.copy(), max(undefined, key=lambda place: self.yardstick.distance(x, place))
        for k in range(len(self.landscape.problem.unknowns.parameters)):
            side = int(furthest[k] > x[k])
            inside, outside = x, np.where(np.arange(len(x)) == k, box[side], x)
            if aim.has_value(outside):
                continue
            while self.yardstick.distance(inside, outside) > EDGE * self.accuracy:
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if aim.has_value(middle) else (inside, middle)
            box[side, k] = inside[k]
            self.undefined.append(outside)
        return box

    def multipliers(self, x: Array) -> Array:
        """1, and then Lagrange's for each condition: what the objective would gain for each unit that it is eased."""
        from scipy.optimize import lsq_linear

        multipliers = np.eye(len(self.offsets))[0]
        is_inside = abs(self.landscape.problem.bounds - x).min(axis=0) > AT_A_BOUND * self.yardstick.lengths
        active = 1 + np.flatnonzero((self.functions(x) / self.scales)[1:] > -ACTIVE * self.accuracy)
        if len(active) and is_inside.any():
            slopes = (np.nan_to_num(self._gradient(x)) / self._weights)[:, is_inside] / self.scales[:, None]
            fitted = lsq_linear(
                slopes[active].T, -slopes[0], (np.where(self._is_equality[active - 1], -np.inf, 0), np.inf), "bvls"
            )
            multipliers[active] = fitted.x * self.scales[0] / self.scales[active]
        return multipliers
