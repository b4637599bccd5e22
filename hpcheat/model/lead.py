"""An electronic lead: free fermions, with H_I = Σ t (L† c + c† L) and Γ(ω) = 2π Σ t² δ(ω − ω_k)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from hpcheat.arrays import Array
from hpcheat.model.bath import Bath
from hpcheat.model.spectral import SpectralDensity

BAND_SHAPES: dict[str, Callable[[Array], Array]] = {
    "lorentzian": lambda x: 1 / (1 + x**2),
    "semicircle": lambda x: np.sqrt(np.maximum(0, 1 - x**2)),
    "gaussian": lambda x: np.exp(-(x**2)),
    "hard": lambda x: 1.0 * (abs(x) <= 1),
}
GAUSSIAN_REACH = 2.2  # half widths, beyond which that band is below 1% of its height


@dataclass(frozen=True)
class Band(SpectralDensity):
    """Γ = gamma × shape((ω − centre) / width). Like J, its value is Σ t² δ(ω − ω_k), which is Γ/2π."""

    gamma: float
    centre: float
    width: float = math.inf
    shape: str = "lorentzian"

    def __call__(self, frequency: Array) -> Array:
        return self.gamma / (2 * math.pi) * BAND_SHAPES[self.shape]((frequency - self.centre) / self.width)

    def landmarks(self) -> tuple[float, ...]:
        return (self.centre - self.width, self.centre, self.centre + self.width) if self.width < math.inf else ()

    def tail(self) -> float:
        return 0.0 if math.isinf(self.width) else 2.0 if self.shape == "lorentzian" else math.inf

    def lowered(self, energy: float) -> Band:
        return replace(self, centre=self.centre - energy if math.isfinite(self.width) else 0.0)


@dataclass(frozen=True)
class TabulatedBand(Band):
    """A monotone cubic through rows of (ω, Γ), and zero outside them."""

    frequencies: tuple[float, ...] = ()
    values: tuple[float, ...] = ()

    @classmethod
    def of(cls, frequencies: tuple[float, ...], values: tuple[float, ...]) -> TabulatedBand:
        lowest, highest = frequencies[0], frequencies[-1]
        return cls(max(values), (highest + lowest) / 2, (highest - lowest) / 2, "hard", frequencies, values)

    def __call__(self, frequency: Array) -> Array:
        return np.maximum(np.nan_to_num(self._curve(frequency)), 0) / (2 * math.pi)

    @cached_property
    def _curve(self) -> Callable[[Array], Array]:
        from scipy.interpolate import PchipInterpolator  # slow to import, and rarely needed

        return PchipInterpolator(self.frequencies, self.values, extrapolate=False)

    def landmarks(self) -> tuple[float, ...]:
        return self.frequencies

    def lowered(self, energy: float) -> TabulatedBand:
        return replace(self, centre=self.centre - energy, frequencies=tuple(own - energy for own in self.frequencies))


@dataclass(frozen=True)
class Lead(Bath):
    """Its scales mean what they do for a bath of oscillators, with frequencies measured from its chemical potential."""

    density: Band
    rotating_wave: bool = True

    @property
    def is_wide(self) -> bool:
        return math.isinf(self.density.width) and self.density.gamma > 0

    def lowered(self, energy: float) -> Lead:
        """Return the lead whose band and chemical potential are both lower by this energy."""
        return replace(self, density=self.density.lowered(energy), chemical_potential=self.chemical_potential - energy)

    def occupation(self, frequency: Array) -> Array:
        """Fermi's function."""
        return self._filling(self.chemical_potential - frequency)

    def _filling(self, depth: Array) -> Array:
        return expit(depth / self.temperature) if self.temperature else np.heaviside(depth, 0.5)

    def exchanged(self, frequency: Array) -> tuple[Array, Array]:
        density, height = self.density(frequency), frequency - self.chemical_potential
        return density * self._filling(height), density * self._filling(-height)

    def bandwidth(self) -> float:
        """A wide band has no highest frequency, so that of its memory stands in."""
        band = self.density
        if math.isinf(band.width) or not band.gamma:
            return band.gamma and max(band.gamma, 2 * math.pi * self.temperature)
        reach = GAUSSIAN_REACH if band.shape == "gaussian" else 1
        return abs(band.centre - self.chemical_potential) + reach * band.width

    def noise_amplitude(self) -> float:
        """The width of a level in it, which is less than Γ if the band is narrow."""
        return min(self.density.gamma, math.sqrt(self.density.gamma * self.density.width)) if self.bandwidth() else 0.0

    def coupling_strength(self) -> float:
        width = self.noise_amplitude()
        return width and width / (width + 2 * math.pi * self.temperature) / math.pi

    def correlation_time(self) -> float:
        return 1 / min(self.density.width, max(math.pi * self.temperature, self.noise_amplitude()))

    def dephasing_limit(self) -> float:
        return 0.0
