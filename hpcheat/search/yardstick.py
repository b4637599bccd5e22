"""How far each unknown must move to matter, found by trying.

The bounds cannot tell that, since they may be as wide as the user likes. An unknown's *length* is the longest step over
which the goal's functions still resemble parabolas. The optimiser's steps and the differences are measured in it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.search.landscape import Landscape

FIRST_SHARE = 1 / 8  # of an unknown's size, which is the first length that is tried
RATIO = 4.0  # between the lengths that are tried
MISFIT = 0.3  # the share of its change by which a function may miss the parabola through the shorter steps
MOST_TRIES = 20
# A shape may change nothing until another one moves. It is then not tried beyond so many times its size, since a
# strong drive is slow to compute.
LONGEST_FOR_A_SHAPE = 2.0


@dataclass(frozen=True, eq=False)
class Yardstick:
    place: Array  # where it was measured
    lengths: Array  # (free unknown,)
    changes: Array  # (function,): the most that each changes over one length

    @classmethod
    def at(cls, landscape: Landscape, x: Array, accuracy: float, earlier: Yardstick | None = None) -> Yardstick:
        """The knots of a shape are moved together. The `earlier` one serves again if it was measured nearby."""
        if earlier and earlier.distance(earlier.place, x) < 1 / 2:
            return earlier
        lengths, changes = np.empty(len(x)), np.zeros(len(landscape.problem.goal.named))
        for name, is_moved in landscape.problem.groups.items():
            line = _Line(landscape, x, is_moved, accuracy)
            size, longest = _size(landscape, name, x[is_moved]), line.width
            if name in landscape.problem.unknowns.knots:
                longest = min(longest, LONGEST_FOR_A_SHAPE * size)
            first = earlier.lengths[is_moved][0] if earlier else _power_of_two(FIRST_SHARE * min(size, longest))
            lengths[is_moved] = length = line.length(first, longest)
            changes = np.fmax(changes, np.fmax(*abs(line.sides(length)[1])))
        return cls(x, lengths, changes)

    def distance(self, x: Array, y: Array) -> float:
        """The furthest that any unknown has moved, in its own length."""
        return float(abs((y - x) / self.lengths).max())


def _size(landscape: Landscape, name: str, values: Array) -> float:
    """A drive is compared with the energies of the model, and a switch with 1."""
    problem, largest = landscape.problem, float(abs(values).max())
    if name not in problem.unknowns.knots:
        return largest or 1.0
    is_a_drive = name.startswith("system.")
    return max(largest, problem.study.point(problem.index).model.typical_energy() if is_a_drive else 1.0)


def _power_of_two(length: float) -> float:
    return 2.0 ** round(math.log2(length))


@dataclass(frozen=True, eq=False)
class _Line:
    """The landscape on both sides of x, along one parameter or one whole shape."""

    landscape: Landscape
    x: Array
    is_moved: Array
    accuracy: float

    @property
    def width(self) -> float:
        return float(np.ptp(self.landscape.problem.bounds, axis=0)[self.is_moved].max())

    def sides(self, length: float) -> tuple[Array, Array]:
        """The two steps as far as the bounds allow them, and the change of the functions: (side, function)."""
        places = [self.landscape.problem.clipped(self.x + sign * length * self.is_moved) for sign in (-1, 1)]
        steps = np.array([np.mean((place - self.x)[self.is_moved]) for place in places])
        return steps, np.array([self.landscape.functions(place) for place in places]) - self.landscape.functions(self.x)

    def is_smooth_over(self, length: float) -> bool:
        """What is below the accuracy does not count, and nor does a side on which a function has no value."""
        (steps, changes), (short_steps, short_changes) = self.sides(length), self.sides(length / RATIO)
        if not (short_steps.all() and np.isfinite(short_changes).any(axis=1).all()):  # one side must serve for both
            side = int(np.argmax((short_steps != 0) & np.isfinite(short_changes).any(axis=1)))
            half_steps, half_changes = self.sides(length / 2)
            short_steps = np.array([short_steps[side], half_steps[side]])
            short_changes = np.array([short_changes[side], half_changes[side]])
        if not short_steps.all() or short_steps[0] == short_steps[1] or np.isnan(short_changes).all():
            return False
        slopes = short_changes / short_steps[:, None]
        curvature = (slopes[1] - slopes[0]) / (short_steps[1] - short_steps[0])
        parabola = steps[:, None] * (slopes[0] + curvature * (steps[:, None] - short_steps[0]))
        allowed = np.fmax(MISFIT * np.fmax(*abs(changes)), self.accuracy * self.landscape.summary(self.x)[1])
        return not np.any(abs(changes - parabola) > allowed)

    def length(self, first: float, longest: float) -> float:
        length = min(first, longest)
        if self.is_smooth_over(length):
            while RATIO * length <= longest and self.is_smooth_over(RATIO * length):
                length *= RATIO
            return length
        for _ in range(MOST_TRIES):
            if self.is_smooth_over(length := length / RATIO):
                return length
        return first
