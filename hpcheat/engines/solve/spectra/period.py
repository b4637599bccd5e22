"""Functions of the time within the period of a limit cycle, as Legendre series on panels.

The panels end wherever a shape has a kink, a jump or a pulse, and are halved until their series have converged. So
a pulse counts however short it is beside the period.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from hpcheat.arrays import Array
from hpcheat.model import panels
from hpcheat.model.system import Model

CLOSEST_EDGES = 1e-9  # as a share of the period; what lies between closer ones has no weight in an average
GRADING = 8.0  # by which the panels grow away from an edge; with more, a decay could hide before a panel's first node
PANEL_GROWTH = 1.25  # of the number of even panels on each refinement, so that no two refinements share their nodes
MOST_HALVINGS, MOST_PANELS = 14, 4000  # beyond these, what is left shows as a difference between the refinements
SHARE_OF_A_PANEL = 1 / 8  # of the whole tolerance


def edges(model: Model, level: int, lags: Array | None = None) -> Array:
    """Return the first panels for a function of t or, with `lags`, for one that also depends on t + lag."""
    period = model.period() or 0.0
    turns = max(shape.frequency() or 0 for shape in model.shapes) * period / (2 * math.pi)
    even = np.linspace(0, period, 1 + math.ceil((1 + turns) * PANEL_GROWTH**level))
    breakpoints = model.breakpoints(period)
    features = np.r_[breakpoints, np.zeros(int(len(model.breakpoints(2 * period)) > 0))]
    if lags is not None:  # the even panels resolve the rest
        is_brief = np.diff(np.r_[0, breakpoints, period]) < even[1] / GRADING
        brief = np.r_[0, breakpoints][is_brief | np.roll(is_brief, 1)]
        brief = np.r_[brief, model.register.times]
        features = np.r_[features, (brief[:, None] - lags).ravel() % period]
    fastest = max([model.fastest_rate(period), *(contact.bath.bandwidth() for contact in model.active_contacts)])
    found = [even, features]
    if len(features := np.unique(features)):
        gaps, distance = np.diff(np.r_[features, features[0] + period]), GRADING / fastest
        while distance < gaps.max() / 2:
            wide = gaps > 2 * distance
            found += [(features[wide] + distance) % period, (features[wide] + gaps[wide] - distance) % period]
            distance *= GRADING
    every = np.unique(np.concatenate(found))
    return np.r_[every[:-1][np.diff(every) > CLOSEST_EDGES * period], period]


@dataclass(frozen=True, eq=False)
class PeriodicFunctions:
    lower: Array  # (panel,)
    upper: Array
    series: Array  # (panel, degree, function)

    @classmethod
    def fitted(
        cls, function: Callable[[Array], Array], first: Array, degrees: int, tolerance: float, noise: Array | float
    ) -> PeriodicFunctions:
        """`function` maps rising times to values, (time, function), each with an error of about `noise`.

        The tolerance is relative to the largest of the functions' mean moduli, each in units of its noise.
        """
        nodes, weights = legendre.leggauss(degrees)
        to_series = (legendre.legvander(nodes, degrees - 1) * weights[:, None] * (np.arange(degrees) + 0.5)).T
        lower, upper, kept, area = first[:-1], first[1:], list[tuple[Array, Array, Array]](), np.zeros(1)
        for halvings in range(MOST_HALVINGS + 1):
            values = function(panels.points(lower, upper, nodes).ravel()).reshape(len(lower), degrees, -1)
            series, widths = to_series @ values, upper - lower
            areas = widths[:, None] * (weights @ abs(values / noise)) / 2
            tails = abs(series[:, -2:] / noise).sum(axis=1).max(axis=1)
            allowed = SHARE_OF_A_PANEL * tolerance * (area + areas.sum(axis=0)).max()
            is_poor = (tails > 1) & (tails * widths > allowed) & (halvings < MOST_HALVINGS and len(lower) < MOST_PANELS)
            kept.append((lower[~is_poor], upper[~is_poor], series[~is_poor]))
            if not is_poor.any():
                break
            area, middle = area + areas[~is_poor].sum(axis=0), (lower + upper)[is_poor] / 2
            lower, upper = np.sort(np.r_[lower[is_poor], middle]), np.sort(np.r_[middle, upper[is_poor]])
        return cls(*(np.concatenate(part) for part in zip(*kept, strict=True)))

    @property
    def shares(self) -> Array:
        """Each panel's share of the period."""
        return (self.upper - self.lower) / np.sum(self.upper - self.lower)

    def means(self) -> Array:
        return self.shares @ self.series[:, 0]

    def mean_products(self) -> Array:
        """Return the mean of f g* for each two of the functions."""
        norms = self.shares[:, None] / (2 * np.arange(self.series.shape[1]) + 1)
        return np.einsum("pn,pnf,png->fg", norms, self.series, self.series.conj())

    def fourier(self, frequencies: Array) -> Array:
        """Return the mean of exp(iωt) f(t), from ∫ Pₙ(x) exp(iφx) dx = 2 iⁿ jₙ(φ): (ω, function)."""
        degrees, total = np.arange(self.series.shape[1]), np.zeros((len(frequencies), self.series.shape[2]), complex)
        for lower, upper, share, series in zip(self.lower, self.upper, self.shares, self.series, strict=True):
            phases = frequencies[:, None] * (upper - lower) / 2
            transforms = np.where(phases < 0, -1j, 1j) ** degrees * spherical_jn(degrees, abs(phases))
            total += share * np.exp(0.5j * frequencies * (upper + lower))[:, None] * (transforms @ series)
        return total
