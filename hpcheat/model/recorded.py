"""A user's function as piecewise polynomials, which a file can hold and other ranks can be sent."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from hpcheat.arrays import Array
from hpcheat.model import panels
from hpcheat.model.survey import Survey

SAME = 1e-8  # the difference between two records of one function, as a share of its largest value
JUMP = 1e-9  # a panel below this share of its place holds a jump, which no polynomial fits


@dataclass(frozen=True)
class Recorded:
    """A spectral density is recorded as J/ω, and is zero beyond its last edge."""

    data: bytes  # for each panel, its two ends and its series
    is_density: bool
    takes_arrays = True

    @classmethod
    def of(cls, function: Callable[[Array], Array], edges: Array, is_density: bool) -> Recorded:
        nodes = panels.points(edges[:-1], edges[1:])
        series = function(nodes) / (nodes if is_density else 1) @ panels.TO_SERIES
        return cls(np.c_[edges[:-1], edges[1:], series].tobytes(), is_density)

    @cached_property
    def _panels(self) -> panels.Panels:
        rows = np.frombuffer(self.data).reshape(-1, 2 + panels.ORDER)
        return panels.Panels(rows[:, 0], rows[:, 1], rows[:, 2:])

    @property
    def edges(self) -> Array:
        return np.r_[self._panels.lower, self._panels.upper[-1]]

    def __call__(self, x: Any) -> Any:
        last = self._panels.upper[-1]
        found = self._panels(np.clip(x, self._panels.lower[0], last))
        return np.maximum(found, 0) * x * (x <= last) if self.is_density else found

    @cached_property
    def slope(self) -> panels.Panels:
        """The derivative of a shape."""
        own = self._panels
        series = legendre.legder(own.series, axis=1) * (2 / (own.upper - own.lower))[:, None]
        return panels.Panels(own.lower, own.upper, series)

    @cached_property
    def height(self) -> float:
        """About the largest modulus of a shape."""
        return float(abs(self._panels.series).sum(axis=1).max())

    def survey(self) -> Survey:
        return Survey(self.edges, 0, False, ())

    def continues(self, earlier: Recorded) -> bool:
        """Whether it is the same function, wherever the earlier record reaches."""
        edges = np.union1d(self.edges[self.edges < earlier.edges[-1]], earlier.edges)
        wide = np.diff(edges) > JUMP * edges[1:]
        x = panels.points(edges[:-1][wide], edges[1:][wide])
        return bool(abs(self(x) - earlier(x)).max() <= SAME * abs(earlier(x)).max())


def at_each(function: Callable[[Any], Any], x: Array) -> Array:
    """A user's function takes one number at a time. A record and a formula take them all at once."""
    return function(x) if getattr(function, "takes_arrays", False) else np.vectorize(function, [float])(x)
