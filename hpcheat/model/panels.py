"""Piecewise Legendre series, refined until they reproduce a function to near rounding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from hpcheat.arrays import Array

ORDER = 16
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_SERIES = legendre.legvander(NODES, ORDER - 1) * WEIGHTS[:, None] * (np.arange(ORDER) + 0.5)
MOST_HALVINGS = 40  # a jump is then confined to 1e-12 of its panel
ROUNDING = 4e-15
MOST_PANELS = 50_000


class RoughFunction(ValueError):
    """No number of panels within the limit fits it."""


@dataclass(frozen=True, eq=False)
class Panels:
    lower: Array  # (panel,), increasing
    upper: Array
    series: Array  # (panel, order)

    def __call__(self, x: Array) -> Array:
        panel = np.clip(np.searchsorted(self.lower, x, side="right") - 1, 0, len(self.lower) - 1)
        local = 2 * (x - self.lower[panel]) / (self.upper - self.lower)[panel] - 1
        return legendre.legval(local, np.moveaxis(self.series[panel], -1, 0), tensor=False)


def points(lower: Array, upper: Array, nodes: Array = NODES) -> Array:
    """The nodes of each panel: (panel, node)."""
    return ((upper + lower) / 2)[:, None] + ((upper - lower) / 2)[:, None] * nodes


def fit(function: Callable[[Array], Array], edges: Array, tolerance: float, integrated: bool = False) -> Panels:
    """Halve the panels between `edges` until each series has converged.

    The error is judged against the function's largest value or, if `integrated`, by its
    share of the function's integral.
    """
    lower, upper = edges[:-1], edges[1:]
    kept: list[tuple[Array, Array, Array]] = []
    size = 0.0
    for halvings in range(MOST_HALVINGS + 1):
        series = function(points(lower, upper)) @ TO_SERIES
        measure = upper - lower if integrated else 1.0
        means = abs(series[:, 0]) * measure
        size = max(size, means.sum() if integrated else means.max())
        # On a steep function, rounding the argument leaves noise that no halving removes.
        noise = ROUNDING * abs(upper) * abs(series[:, 1:3]).sum(axis=1) / (upper - lower)
        tail = abs(series[:, -2:]).sum(axis=1) - noise
        good = (tail * measure <= tolerance * size) | (halvings == MOST_HALVINGS)
        kept.append((lower[good], upper[good], series[good]))
        middle = (lower + upper)[~good] / 2
        lower, upper = np.r_[lower[~good], middle], np.r_[middle, upper[~good]]
        if not len(lower):
            break
        if len(lower) > MOST_PANELS:
            raise RoughFunction("the spectral density is too rough to integrate: smooth it, or shorten the run")
    lower, upper, series = (np.concatenate(part) for part in zip(*kept, strict=True))
    order = np.argsort(lower)
    return Panels(lower[order], upper[order], series[order])
