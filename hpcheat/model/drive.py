"""The time dependence of a drive: H(t) = H₀ + Σ amplitude × shape(t) × operator."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.survey import Survey, even_samples, survey


class Shape:
    def __call__(self, t: Array) -> Array:
        raise NotImplementedError

    def rate(self, end: float) -> float:
        """One over the shortest time in which the shape changes appreciably before `end`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Sine(Shape):
    """sin(frequency t + phase)."""

    frequency: float
    phase: float = 0.0

    def __call__(self, t: Array) -> Array:
        return np.sin(self.frequency * t + self.phase)

    def rate(self, end: float) -> float:
        return abs(self.frequency)


@dataclass(frozen=True)
class Pulse(Shape):
    """exp(−(t − centre)² / 2 width²)."""

    centre: float
    width: float

    def __call__(self, t: Array) -> Array:
        return np.exp(-(((t - self.centre) / self.width) ** 2) / 2)

    def rate(self, end: float) -> float:
        return 1 / self.width


@dataclass(frozen=True)
class Polyline(Shape):
    """Straight lines between points, and constant outside them. A ramp has two points."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, t: Array) -> Array:
        return np.interp(t, self.times, self.values)

    def rate(self, end: float) -> float:
        return _steepness(np.array(self.times), np.array(self.values))


@dataclass(frozen=True)
class CustomShape(Shape):
    """A user's function of t."""

    function: Callable[[float], float]
    points: tuple[float, ...] = ()  # where it has narrow features

    def __call__(self, t: Array) -> Array:
        return np.vectorize(self.function, otypes=[float])(t)

    def rate(self, end: float) -> float:
        t = np.union1d(np.linspace(0, end, 10_001), self.survey(end).edges)
        return _steepness(t, self(t))

    def survey(self, end: float) -> Survey:
        return _surveyed(self, end)


@lru_cache(maxsize=64)
def _surveyed(shape: CustomShape, end: float) -> Survey:
    return survey(shape, np.array([0, end]), even_samples(0, end), shape.points)


def _steepness(t: Array, values: Array) -> float:
    return float(abs(np.diff(values) / np.diff(t)).max() / (abs(values).max() or math.inf))


@dataclass(frozen=True, eq=False)
class Drive:
    operator: Array  # with the amplitude in it
    shape: Shape
