"""A thermal bath of oscillators, and the integrals over its frequencies."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model import panels
from hpcheat.model.spectral import PowerLaw, SpectralDensity

NEGLIGIBLE = 1e-14  # share of an integral that may be left beyond the outermost panel
NEAR_ZERO = 1e-12  # a frequency below this share of the bandwidth is that of two degenerate levels
FLAT = 0.01  # J/ω has a finite limit at ω = 0 if it changes by less than this over three decades there
PAPER_BANDWIDTH = 6.6  # of the paper's bath, in units of its cutoff
OCTAVES_AT_ONCE = 10
MOST_OCTAVES = 300  # enough for ω^0.15 at low frequency, and far from underflow


@dataclass(frozen=True)
class Bath:
    density: SpectralDensity
    temperature: float
    rotating_wave: bool = False  # whether H_I = Σ g (L† a + L a†), for any operator L
    chemical_potential: float = 0.0

    def exchanged(self, frequency: Array) -> tuple[Array, Array]:
        """The spectra of the quanta that it takes and that it gives, J (n + 1) and J n, at any sign of ω."""
        is_there = frequency > 0
        frequency = np.where(is_there, frequency, self.density.landmarks()[0])
        density, occupation = is_there * self.density(frequency), self.occupation(frequency)
        return density * (occupation + 1), density * occupation

    def thermal_factor(self, frequency: Array) -> Array:
        """coth(ω/2T)."""
        if self.temperature == 0:
            return np.ones_like(frequency)
        return 1 / np.tanh(frequency / (2 * self.temperature))

    def occupation(self, frequency: Array) -> Array:
        """n(ω), without rounding where it is small."""
        if self.temperature == 0:
            return np.zeros_like(frequency)
        boltzmann = np.exp(-frequency / self.temperature)
        return boltzmann / -np.expm1(-frequency / self.temperature)

    def reorganisation_energy(self) -> float:
        """The paper's E_r = ½ ∫ J(ω)/ω dω, the heat that a sudden coupling through Sz = ±½ leaves.

        This is half of the input's key `reorganisation_energy`, whose value is the `polaron_shift`.
        """
        return self.polaron_shift() / 2

    def polaron_shift(self) -> float:
        """λ = ∫ J(ω)/ω dω, by which a level with S = 1 is lowered. The key `reorganisation_energy` sets this."""
        frequency, weight = quadrature(self.density)
        return float(np.sum(weight / frequency))

    def coupling_strength(self) -> float:
        """α for the paper's bath, and its like for any other."""
        return PAPER_BANDWIDTH * self.reorganisation_energy() / self.bandwidth() if self.bandwidth() else 0.0

    def noise_amplitude(self) -> float:
        """The root mean square force on the system, from the modes within the bandwidth."""
        return self._noise_amplitude

    @cached_property
    def _noise_amplitude(self) -> float:
        frequency, weight = quadrature(self.density)
        return math.sqrt(np.sum(weight * self.thermal_factor(frequency) * (frequency < self.bandwidth())))

    def dephasing_limit(self) -> float:
        """γ(0) = 2πT × the limit of J/ω. It is zero for a super-Ohmic bath, and infinite for a warm sub-Ohmic one."""
        frequencies = NEAR_ZERO * self.bandwidth() * np.array([1, 1e3])
        lowest, higher = self.density(frequencies) / frequencies
        if not self.temperature or lowest < (1 - FLAT) * higher:
            return 0.0
        return math.inf if lowest > (1 + FLAT) * higher else 2 * math.pi * self.temperature * float(lowest)

    def bandwidth(self) -> float:
        """The highest frequency that matters: 6.6 ω_c for the paper's bath, 0 for an uncoupled one."""
        return _bandwidth(self.density)

    def correlation_time(self) -> float:
        """One over the spectral width of J/ω: 1/2ω_c for the paper's bath, 1/πΓ for a narrow peak."""
        frequency, weight = quadrature(self.density)
        share = weight / frequency
        return float(share @ (self.density(frequency) / frequency) / share.sum() ** 2)

    def first_divergent_order(self) -> float:
        """After a sudden coupling κₙ contains ∫ J ω^(n−2) dω, so it is infinite from this n on."""
        return self.density.tail() + 1


def _octaves(density: SpectralDensity, start: float, direction: int) -> Array:
    """Doublings or halvings of `start`, until no reorganisation energy is left beyond them."""
    for count in range(OCTAVES_AT_ONCE, MOST_OCTAVES + 1, OCTAVES_AT_ONCE):
        edges = start * 2.0 ** (direction * np.arange(count + 1))
        values = density(edges)
        if values[-1] <= NEGLIGIBLE * values.max() and (direction > 0 or count >= 4 * OCTAVES_AT_ONCE):
            break
    return edges


@lru_cache(maxsize=256)
def frequency_panels(density: SpectralDensity) -> tuple[Array, Array]:
    """The lower and upper edges of panels, at most an octave wide, on which J is a polynomial."""
    if isinstance(density, PowerLaw) and density != (unit := replace(density, alpha=1.0, cutoff=1.0)):
        lower, upper = frequency_panels(unit)  # fitted once for a whole sweep
        return lower * density.cutoff, upper * density.cutoff
    landmarks = np.unique(density.landmarks())
    between = np.geomspace(landmarks[0], landmarks[-1], math.ceil(math.log2(landmarks[-1] / landmarks[0])) + 1)
    edges = np.unique(
        np.r_[_octaves(density, landmarks[0], -1), landmarks, between, _octaves(density, landmarks[-1], 1)]
    )
    fitted = panels.fit(lambda w: density(w) / w, edges, tolerance=1e-13, integrated=True)
    return fitted.lower, fitted.upper


@lru_cache(maxsize=256)
def quadrature(density: SpectralDensity) -> tuple[Array, Array]:
    """Frequencies and weights with ∫ J(ω) f(ω) dω = Σ weight f(frequency), for a smooth f."""
    lower, upper = frequency_panels(density)
    frequency = panels.points(lower, upper)
    return frequency.ravel(), (density(frequency) * panels.WEIGHTS * (upper - lower)[:, None] / 2).ravel()


@lru_cache(maxsize=4096)
def _bandwidth(density: SpectralDensity) -> float:
    if len(density.terms()) > 1:
        return max(_bandwidth(term) for term in density.terms())
    frequency, weight = quadrature(density)
    if not weight.any():
        return 0.0
    # ∫ J dω may diverge under a power-law tail, so there the reorganisation energy sets the scale.
    share, level, factor = (weight, 0.99, 1) if math.isinf(density.tail()) else (weight / frequency, 0.63, 6)
    return factor * float(np.interp(level * share.sum(), np.cumsum(share) - share / 2, frequency))
