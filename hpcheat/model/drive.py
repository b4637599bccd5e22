"""Shapes in time, for a drive, H(t) = H₀ + Σ amplitude × shape(t) × operator, and for a bath's switch."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.model.conditions import Condition
from hpcheat.model.panels import RoughFunction
from hpcheat.model.recorded import Recorded, at_each
from hpcheat.model.survey import Survey, even_samples, survey

PULSE_BREAKPOINTS = np.array([-8.6, -4, 0, 4, 8.6])  # in widths; beyond the last, a Gaussian is below rounding
# A shape jumps if it changes by the second share of its height within the first share of the run.
NEAR, LEAST_JUMP = 1e-11, 1e-4
ROUGH_BREAKPOINTS = 10_001


class Shape:
    """At a jump, it still has the value from before."""

    def __call__(self, t: Array) -> Array:
        raise NotImplementedError

    def slope(self, t: Array) -> Array:
        """Its derivative, at times between its breakpoints."""
        raise NotImplementedError

    def height(self) -> float:
        """About its largest modulus."""
        return 1.0

    def breakpoints(self, end: float) -> Array:
        """Times between which the shape is smooth, and has no feature that a long step could pass over."""
        raise NotImplementedError

    def frequency(self) -> float | None:
        """Its fundamental frequency; None if it is not periodic."""
        return None

    def jumps(self, end: float) -> bool:
        """Whether it does so at any time from 0 to `end`."""
        breakpoints = np.r_[0, self.breakpoints(end)]
        breakpoints = breakpoints[(breakpoints >= 0) & (breakpoints <= end)]
        before, after = self(np.maximum(breakpoints - NEAR * end, 0)), self(breakpoints + NEAR * end)
        return bool(abs(after - before).max() > LEAST_JUMP * self.height())


@dataclass(frozen=True)
class Sine(Shape):
    """sin(rate t + phase)."""

    rate: float
    phase: float = 0.0

    def __call__(self, t: Array) -> Array:
        return np.sin(self.rate * t + self.phase)

    def slope(self, t: Array) -> Array:
        return self.rate * np.cos(self.rate * t + self.phase)

    def breakpoints(self, end: float) -> Array:
        return np.empty(0)

    def frequency(self) -> float:
        return abs(self.rate)


@dataclass(frozen=True)
class Pulse(Shape):
    """exp(−(t − centre)² / 2 width²)."""

    centre: float
    width: float

    def __call__(self, t: Array) -> Array:
        return np.exp(-(((t - self.centre) / self.width) ** 2) / 2)

    def slope(self, t: Array) -> Array:
        return (self.centre - t) / self.width**2 * self(t)

    def breakpoints(self, end: float) -> Array:
        return self.centre + self.width * PULSE_BREAKPOINTS


@dataclass(frozen=True)
class Polyline(Shape):
    """Lines between points, and constant outside them. A ramp has two points, and a jump two at one time."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    smooth: bool = False

    @cached_property
    def _rows(self) -> Array:
        return np.array([self.times, self.values])

    def __call__(self, t: Array) -> Array:
        values, (after, _, x) = self._rows[1], self._placed(t)
        share = x**3 * (10 - 15 * x + 6 * x**2) if self.smooth else x
        return values[after - 1] + share * (values[after] - values[after - 1])

    def slope(self, t: Array) -> Array:
        (times, values), (after, width, x) = self._rows, self._placed(t)
        share = 30 * (x * (1 - x)) ** 2 if self.smooth else (t > times[0]) & (t <= times[-1])
        return share * (values[after] - values[after - 1]) / np.where(width > 0, width, np.inf)

    def _placed(self, t: Array) -> tuple[Array, Array, Array]:
        """The row that ends each time's line, the line's duration, and the share of it that has passed."""
        times = self._rows[0]
        after = np.clip(np.searchsorted(times, t), 1, len(times) - 1)
        width = times[after] - times[after - 1]
        passed = np.clip(t - times[after - 1], 0, width) / np.where(width > 0, width, 1)
        return after, width, np.where(width > 0, passed, t > times[after])

    def height(self) -> float:
        return float(abs(self._rows[1]).max())

    def breakpoints(self, end: float) -> Array:
        return self._rows[0]


@dataclass(frozen=True)
class Knots(Polyline):
    """A free shape, whose values a search may move within the bounds."""

    name: str = ""
    bounds: tuple[float, float] = (0.0, 1.0)

    def basis(self, t: Array) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """The matrices, (time, knot), that give its value and its slope from those values."""
        (after, _, x), rows = self._placed(t), np.tile(np.arange(len(t)), 2)
        unit, width = Polyline((0.0, 1.0), (0.0, 1.0), self.smooth), self.times[1] - self.times[0]
        share, slope, places = unit(x), unit.slope(x) / width, (rows, np.r_[after - 1, after])
        shape = len(t), len(self.times)
        return sparse.csr_matrix((np.r_[1 - share, share], places), shape), sparse.csr_matrix(
            (np.r_[-slope, slope], places), shape
        )


@dataclass(frozen=True)
class Repeated(Shape):
    """A shape at t modulo a period."""

    shape: Shape
    period: float

    def __call__(self, t: Array) -> Array:
        return self.shape(self.within(t))

    def slope(self, t: Array) -> Array:
        return self.shape.slope(self.within(t))

    def within(self, t: Array) -> Array:
        """The time since the period began."""
        return t - self.period * np.maximum(np.ceil(t / self.period) - 1, 0)

    def height(self) -> float:
        return self.shape.height()

    def breakpoints(self, end: float) -> Array:
        own = self.shape.breakpoints(self.period)
        starts = self.period * np.arange(math.ceil(end / self.period) + 1)
        return np.add.outer(starts, np.r_[0, own[(own > 0) & (own < self.period)]]).ravel()

    def frequency(self) -> float:
        return 2 * math.pi / self.period


@dataclass(frozen=True)
class CustomShape(Shape):
    """A user's function of t."""

    function: Callable[[float], float]
    points: tuple[float, ...] = ()  # where it has narrow features
    span: float = field(default=1.0, compare=False, repr=False)  # the time up to which it is needed

    @cached_property
    def record(self) -> Recorded:
        """The engines are given a record in place of the function, but the checks of the input come before that."""
        if isinstance(self.function, Recorded):
            return self.function
        return Recorded.of(self, self.survey(self.span).edges, is_density=False)

    def __call__(self, t: Array) -> Array:
        return at_each(self.function, t)

    def slope(self, t: Array) -> Array:
        return self.record.slope(t)

    def height(self) -> float:
        return self.record.height

    def breakpoints(self, end: float) -> Array:
        return self.survey(end).edges

    def survey(self, end: float) -> Survey:
        return self.function.survey() if isinstance(self.function, Recorded) else _surveyed(self, end)


@lru_cache(maxsize=64)
def _surveyed(shape: CustomShape, end: float) -> Survey:
    samples = even_samples(0, end)
    checked = np.r_[0, samples, end] if getattr(shape.function, "takes_arrays", False) else samples[::100]
    if not np.isfinite(shape(checked)).all():
        raise ValueError("it is not finite at every time")
    try:
        return survey(shape, np.array([0, end]), samples, shape.points)
    except RoughFunction:  # such as one in single precision, which no panel fits to rounding
        return Survey(np.union1d(np.linspace(0, end, ROUGH_BREAKPOINTS), shape.points), len(samples), False, ())


@dataclass(frozen=True, eq=False)
class Drive:
    operator: Array  # with the amplitude in it
    shape: Shape
    condition: Condition | None = None  # under which alone it acts


@dataclass(frozen=True)
class Squared(Shape):
    """The square of a switch, by which a rate is multiplied."""

    shape: Shape

    def __call__(self, t: Array) -> Array:
        return self.shape(t) ** 2

    def slope(self, t: Array) -> Array:
        return 2 * self.shape(t) * self.shape.slope(t)

    def height(self) -> float:
        return self.shape.height() ** 2


def free_part(shape: Shape | None) -> Knots | None:
    """The knots that a shape is made from, if any."""
    while isinstance(shape, Repeated | Squared):
        shape = shape.shape
    return shape if isinstance(shape, Knots) else None
