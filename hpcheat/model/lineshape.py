"""The twice-integrated bath correlation function, from which every influence coefficient follows.

G(t) = ∫ J(ω)/ω² [coth(ω/2T) (1 − cos ωt) + i (sin ωt − ωt)] dω,    G″ = C,  G(0) = G′(0) = 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import loggamma, psi

from hpcheat.arrays import Array
from hpcheat.model import panels
from hpcheat.model.bath import Bath
from hpcheat.model.fourier import transforms
from hpcheat.model.spectral import PowerLaw

TABLE_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Lineshape:
    """G and G′ at any real time, from their values at t ≥ 0 and G(−t) = G(t)*."""

    forward_value: Callable[[Array], Array]
    forward_slope: Callable[[Array], Array]

    def value(self, t: Array) -> Array:
        g = self.forward_value(abs(t))
        return np.where(t < 0, g.conj(), g)

    def slope(self, t: Array) -> Array:
        g = self.forward_slope(abs(t))
        return np.where(t < 0, -g.conj(), g)


def lineshape(bath: Bath, longest: float, tolerance: float = TABLE_TOLERANCE) -> Lineshape:
    """G of a bath, valid for |t| ≤ `longest`."""
    density = bath.density
    if bath.bandwidth() == 0:
        return Lineshape(lambda t: 0j * t, lambda t: 0j * t)
    if isinstance(density, PowerLaw) and density.is_ohmic:
        return _ohmic(density.alpha, density.cutoff, bath.temperature)
    return _tabulated(bath, max(1, math.ceil(math.log2(longest * bath.bandwidth()))), tolerance)


def dephasing(bath: Bath, t: Array) -> Array:
    """Return Re G at a few times, for which a table would not pay."""
    if bath.bandwidth() == 0:
        return 0 * t
    return -transforms(bath.density, [lambda w: bath.thermal_factor(w) / w**2], t)[0].real


def _ohmic(alpha: float, cutoff: float, temperature: float) -> Lineshape:
    x = 1 + temperature / cutoff

    def value(t: Array) -> Array:
        vacuum = np.log1p((cutoff * t) ** 2) / 2 + 1j * (np.arctan(cutoff * t) - cutoff * t)
        return 2 * alpha * vacuum - 4 * alpha * (loggamma(x + 1j * temperature * t) - loggamma(x + 0j)).real

    def slope(t: Array) -> Array:
        vacuum = cutoff**2 * t / (1 + 1j * cutoff * t)
        return 2 * alpha * vacuum + 4 * alpha * temperature * psi(x + 1j * temperature * t).imag

    return Lineshape(value, slope)


@lru_cache(maxsize=32)
def _tabulated(bath: Bath, octaves: int, tolerance: float) -> Lineshape:
    """G′ as piecewise polynomials up to 2^octaves / bandwidth, and G as their exact integral."""
    edges = np.r_[0, 2.0 ** np.arange(-6, octaves + 1)] / bath.bandwidth()
    slope = panels.fit(lambda t: _slope(bath, t.ravel()).reshape(t.shape), edges, tolerance)
    series = legendre.legint(slope.series, lbnd=-1, axis=1) * (slope.upper - slope.lower)[:, None] / 2
    series[1:, 0] += np.cumsum(series.sum(axis=1))[:-1]
    return Lineshape(panels.Panels(slope.lower, slope.upper, series), slope)


def _slope(bath: Bath, t: Array) -> Array:
    """G′(t) = ∫ J/ω [coth sin ωt + i (cos ωt − 1)] dω."""
    thermal, plain = transforms(bath.density, [lambda w: bath.thermal_factor(w) / w, lambda w: 1 / w], t)
    return thermal.imag + 1j * plain.real
