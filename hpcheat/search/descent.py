"""The way down one landscape, by SciPy's optimisers: L-BFGS-B without conditions, and SLSQP with them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.search.landscape import Landscape

# An optimiser stops at a step that gains less than this share of the accuracy, since many such steps can add up.
LEAST_GAIN = 1e-3
MET = 0.02  # a condition is met within this share of the accuracy, and an inequality is aimed at half that inside
LEAST_SLOPE = 0.1  # a function's scale is at least its change over this share of the bounds
# The half width of the box, as a share of the bounds: at first, and the least that is tried. It changes by these.
FIRST_REACH, LEAST_REACH, GROWTH, SHRINKING = 0.1, 0.005, 1.5, 0.2
MOST_BOXES, MOST_STEPS = 30, 400
REMEMBERED_STEPS = 30  # by L-BFGS-B
STALLED = 10  # steps that together change nothing
UNDEFINED = 1e3  # stands in for a scaled function that has no value, so that a line search turns back
ACTIVE = 5.0  # a condition within so many accuracies of its limit may hold the objective back
AT_A_BOUND = 1e-9

Vector = Callable[[Array], Array]
Watch = Callable[[Array, Array], None]  # is given each place that a step reaches, and the summary there


class _Stalled(Exception):
    """The optimiser no longer changes anything, as where a condition can only just be met."""


@dataclass(frozen=True, eq=False)
class Descent:
    """The `offsets` are added to the functions. They are what the finest numerics have been found to add."""

    landscape: Landscape
    start: Array
    accuracy: float
    offsets: Array
    floors: Array  # of the functions' scales
    watch: Watch

    @property
    def _is_equality(self) -> Array:
        return self.landscape.problem.goal.is_equality

    @cached_property
    def _metric(self) -> Array:
        """A shape's knots count together as one unknown, so that the steps do not depend on their number."""
        unknowns = self.landscape.problem.unknowns
        weights = np.ones(len(unknowns.guess))
        for places in unknowns.knots.values():
            weights[places] = len(weights[places]) ** -0.5
        return weights[unknowns.is_free]

    @cached_property
    def scales(self) -> Array:
        """Of the functions, for the optimiser."""
        slopes = np.linalg.norm(np.nan_to_num(self._gradient(self.start)) / self._metric, axis=1)
        found = np.fmax(np.fmax(self.landscape.summary(self.start)[1], self.floors), LEAST_SLOPE * slopes)
        return np.where(found > 0, found, 1)

    def functions(self, x: Array) -> Array:
        return self.landscape.functions(x) + self.offsets

    def _gradient(self, x: Array) -> Array:
        if np.isnan(self.landscape.functions(x)).all():
            return np.zeros((len(self.offsets), len(x)))
        self.landscape.count_differences(x)
        return self.landscape.gradient(x)

    def violation(self, x: Array, conditions: Array) -> float:
        """The most by which one of these conditions is broken, in units of the accuracy."""
        scales = np.fmax(self.landscape.summary(x)[1], self.floors)
        broken = self.landscape.problem.goal.relative_violations(self.functions(x), scales)[conditions]
        return float(np.nan_to_num(broken, nan=np.inf).max(initial=0)) / self.accuracy

    def best(self, conditions: Array) -> Array:
        """The least objective under these of the conditions or, if they cannot be met, the place nearest to them."""
        start = self.nearest_to(conditions) if self.violation(self.start, conditions) > MET else self.start
        if self.violation(start, conditions) > 1:
            return start
        inside, signs = MET / 2 * self.accuracy * np.r_[0, ~self._is_equality], np.r_[1, -np.ones(len(conditions))]
        inside = inside * np.nan_to_num(np.fmax(self.landscape.summary(self.start)[1], self.floors))

        def values(x: Array) -> Array:
            return signs * np.nan_to_num((self.functions(x) + inside) / self.scales, nan=UNDEFINED)

        def slopes(x: Array) -> Array:
            return np.nan_to_num(self._gradient(x)) * (signs / self.scales)[:, None]

        kinds = {
            "eq": np.r_[False, conditions & self._is_equality],
            "ineq": np.r_[False, conditions & ~self._is_equality],
        }
        return self._minimised(start, values, slopes, {kind: rows for kind, rows in kinds.items() if rows.any()})

    def nearest_to(self, conditions: Array) -> Array:
        """The least norm of their violations, whose tip is rounded off."""

        def broken(x: Array) -> Array:
            scaled = np.nan_to_num(self.functions(x) / self.scales, nan=UNDEFINED)[1:]
            return conditions * np.where(self._is_equality, scaled, np.maximum(scaled + MET * self.accuracy, 0))

        def norm(x: Array) -> Array:
            return np.hypot([np.linalg.norm(broken(x))], MET * self.accuracy)

        def slopes(x: Array) -> Array:
            return (broken(x) / self.scales[1:] @ np.nan_to_num(self._gradient(x))[1:] / norm(x))[None]

        return self._minimised(self.start, norm, slopes, {})

    def _minimised(self, x: Array, values: Vector, slopes: Vector, kinds: dict[str, Array]) -> Array:
        """The first of the values is made least. `kinds` has those that must be zero, and those at least zero.

        A long step can leave for a worse valley. So the optimiser is kept within a box, which follows it and grows, or
        shrinks if the optimiser ends worse than it began.
        """

        def merit(x: Array) -> tuple[float, float]:
            own = values(x)
            broken = [abs(own[rows]) if kind == "eq" else -own[rows] for kind, rows in kinds.items()]
            return max(MET / 2 * self.accuracy, *np.concatenate([[0], *broken])), own[0]

        reach = FIRST_REACH
        for _ in range(MOST_BOXES):
            end, seen, has_succeeded = self._within(x, reach, values, slopes, kinds)
            best = min([end, *seen], key=merit)
            is_sound = has_succeeded and np.all(np.subtract(merit(end), merit(best)) <= MET * self.accuracy)
            is_at_the_wall = abs(best - x).max() > 0.99 * reach
            if reach < LEAST_REACH or (is_sound and not is_at_the_wall):
                return best
            x, reach = best, reach * (GROWTH if is_at_the_wall else SHRINKING)
        return x

    def _within(
        self, start: Array, reach: float, values: Vector, slopes: Vector, kinds: dict[str, Array]
    ) -> tuple[Array, list[Array], bool]:
        """Where one run of the optimiser ends, the places on its way, and whether it reports success."""
        from scipy.optimize import Bounds, minimize  # slow to import

        metric, first, seen = self._metric, start * self._metric, [start]

        def place(z: Array) -> Array:
            return start if np.array_equal(z, first) else np.clip(np.nan_to_num(z) / metric, 0, 1)

        def objective_slopes(z: Array) -> Array:
            seen.append(x := place(z))
            recent = np.array([values(own) for own in seen[-STALLED:]])
            if len(recent) == STALLED and np.ptp(recent, axis=0).max() < LEAST_GAIN * self.accuracy:
                raise _Stalled
            self.watch(x, self.landscape.summary(x) + np.array([self.offsets, 0 * self.offsets]))
            return slopes(x)[0] / metric

        def constraint(kind: str, rows: Array) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda z: values(place(z))[rows],
                "jac": lambda z: slopes(place(z))[rows] / metric,
            }

        options = {"ftol": LEAST_GAIN * self.accuracy, "maxiter": MOST_STEPS}
        with warnings.catch_warnings(), suppress(_Stalled):
            warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
            found = minimize(
                lambda z: values(place(z))[0],
                first,
                method="SLSQP" if kinds else "L-BFGS-B",
                jac=objective_slopes,
                bounds=Bounds(*(metric * np.clip([start - reach, start + reach], 0, 1))),
                constraints=[constraint(*pair) for pair in kinds.items()],
                options=options if kinds else options | {"gtol": 0, "maxcor": REMEMBERED_STEPS},
            )
            return place(found.x), seen, bool(found.success)
        return seen[-1], seen, True

    def multipliers(self, x: Array) -> Array:
        """1, and then Lagrange's for each condition: what the objective would gain for each unit that it is eased."""
        from scipy.optimize import lsq_linear

        found, is_inside = np.eye(len(self.offsets))[0], (x > AT_A_BOUND) & (x < 1 - AT_A_BOUND)
        active = 1 + np.flatnonzero((self.functions(x) / self.scales)[1:] > -ACTIVE * self.accuracy)
        if len(active) and is_inside.any():
            slopes = np.nan_to_num(self._gradient(x))[:, is_inside] / self.scales[:, None]
            fitted = lsq_linear(
                slopes[active].T, -slopes[0], (np.where(self._is_equality[active - 1], -np.inf, 0), np.inf), "bvls"
            )
            found[active] = fitted.x * self.scales[0] / self.scales[active]
        return found
