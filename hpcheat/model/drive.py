"""Shapes in time, for a drive, H(t) = H₀ + Σ amplitude × shape(t) × operator, and for a bath's switch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.panels import RoughFunction
from hpcheat.model.survey import Survey, even_samples, survey

PULSE_MARKS = np.array([-8.6, -4, 0, 4, 8.6])  # in widths; beyond the last, a Gaussian is below rounding
ROUGH_MARKS = 10_001


class Shape:
    def __call__(self, t: Array) -> Array:
        raise NotImplementedError

    def marks(self, end: float) -> Array:
        """Times between which the shape is smooth, and has no feature that a long step could pass over."""
        raise NotImplementedError

    def frequency(self) -> float | None:
        """Its fundamental frequency; None if it is not periodic."""
        return None


@dataclass(frozen=True)
class Sine(Shape):
    """sin(rate t + phase)."""

    rate: float
    phase: float = 0.0

    def __call__(self, t: Array) -> Array:
        return np.sin(self.rate * t + self.phase)

    def marks(self, end: float) -> Array:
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

    def marks(self, end: float) -> Array:
        return self.centre + self.width * PULSE_MARKS


@dataclass(frozen=True)
class Polyline(Shape):
    """Straight lines between points, and constant outside them. A ramp has two points."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @cached_property
    def _rows(self) -> Array:
        return np.array([self.times, self.values])

    def __call__(self, t: Array) -> Array:
        return np.interp(t, self._rows[0], self._rows[1])

    def marks(self, end: float) -> Array:
        return self._rows[0]


@dataclass(frozen=True)
class CustomShape(Shape):
    """A user's function of t."""

    function: Callable[[float], float]
    points: tuple[float, ...] = ()  # where it has narrow features

    def __call__(self, t: Array) -> Array:
        return np.vectorize(self.function, otypes=[float])(t)

    def marks(self, end: float) -> Array:
        return self.survey(end).edges

    def survey(self, end: float) -> Survey:
        return _surveyed(self, end)


@lru_cache(maxsize=64)
def _surveyed(shape: CustomShape, end: float) -> Survey:
    samples = even_samples(0, end)
    if not np.isfinite(shape(samples[::100])).all():
        raise ValueError("is not finite at every time")
    try:
        return survey(shape, np.array([0, end]), samples, shape.points)
    except RoughFunction:  # such as one in single precision, which no panel fits to rounding
        return Survey(np.union1d(np.linspace(0, end, ROUGH_MARKS), shape.points), len(samples), False, ())


@dataclass(frozen=True, eq=False)
class Drive:
    operator: Array  # with the amplitude in it
    shape: Shape
