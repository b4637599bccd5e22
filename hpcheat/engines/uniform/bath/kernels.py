"""The kernels of a reservoir that exchanges quanta.

They are the transforms ∫ g(ω) exp(−iωτ) dω of two spectra g. One is for the quanta that the reservoir takes, Γ(1 −
f)/2π or J(n + 1), and one for those that it gives, Γf/2π or Jn. `tilts` has what counting adds to them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath.response import MOST_PHASE, WIDEST_PHASE, Response, refined
from hpcheat.engines.uniform.bath.tilts import NO_TILTS, Tilts, steps
from hpcheat.model import panels
from hpcheat.model.bath import Bath, frequency_panels
from hpcheat.model.cauchy import Cauchy
from hpcheat.model.lead import Lead

# A wide band's spectra are Γ/4π, which acts at once, and ±tanh(ε/2T) Γ/4π. That is cut off by (1 + ax²)/(1 + x²)², with
# x = ε/cutoff. With this a, the noise of the electrons beyond the cutoff cancels, and the error falls as 1/cutoff².
OVERSHOOT = math.sqrt(60) - 5
TAIL_OCTAVES = 20  # beyond the highest scale, to which a spectrum is integrated
FINEST_OCTAVES = 6  # below the damping, to which the panels close in on a step
REACH = 30.0  # the transforms are sampled up to so many times the highest scale
PER_OCTAVE = 3  # samples, at first
MOST_FALL = 1e6  # of a spectrum, up to which the fit makes up for it; beyond that it would only fit rounding


@dataclass(frozen=True)
class Kernels:
    """The kernels of some reservoirs that act through one operator."""

    baths: tuple[Bath, ...]
    damping: float  # of the kernels, below which no feature of the spectra is resolved
    reach: float  # of the system's transitions, from the first reservoir's μ
    cutoff: float  # of a wide band
    far: tuple[float, ...] = ()  # transitions beyond the reach, within an octave of which it must be right
    tilts: Tilts = NO_TILTS

    @property
    def centre(self) -> float:
        return self.baths[0].chemical_potential

    def centred(self) -> Kernels:
        """Move all leads so that the centre is zero. That only turns the phase of every kernel."""
        return replace(
            self, baths=tuple(own.lowered(self.centre) if isinstance(own, Lead) else own for own in self.baths)
        )

    @cached_property
    def gains(self) -> Array:
        return self.tilts.gains(self.baths)

    def spectra(self, energy: Array) -> Array:
        """Return the spectra at ε = ω − centre: (…, tilt, taken or given). The first tilt is no counting at all."""
        each = [np.stack(bath.exchanged(energy + self.centre), axis=-1) for bath in self.baths]
        plain = sum(self._lasting(bath, own, energy) for bath, own in zip(self.baths, each, strict=True))
        added = self.tilts.added(self.baths, each, energy[..., None])
        return np.stack([plain, *(gain * tilt for gain, tilt in zip(self.gains, added, strict=True))], axis=-2) + 0j

    def _lasting(self, bath: Bath, spectra: Array, energy: Array) -> Array:
        """Leave out the part of a wide band that acts at once."""
        if not (isinstance(bath, Lead) and bath.is_wide):
            return spectra
        x = (energy + self.centre - bath.chemical_potential)[..., None] / self.cutoff
        return (spectra - spectra[..., ::-1]) / 2 * (1 + OVERSHOOT * x**2) / (1 + x**2) ** 2

    @property
    def highest(self) -> float:
        """The highest scale of any spectrum."""
        scales = [self.cutoff if bath.density.tail() == 0 else bath.bandwidth() for bath in self.baths]
        return max(
            self.reach, *scales, *map(abs, self.far), edge if math.isfinite(edge := self.tilts.window.edge) else 0
        )

    def emphasis(self, energies: Array) -> Array:
        """Return the factor on each energy's weight in the fit, which makes far rates as exact as near ones.

        Under a power-law tail that rate is small, but it still decides whether the far level is empty.
        """
        factors = np.ones(len(energies))
        for energy in self.far:
            is_close = (energies / energy > 1 / 2) & (energies / energy < 2)
            factors[is_close] = np.maximum(factors[is_close], abs(energies[is_close]) / self.reach * self.fall(energy))
        return factors

    def fall(self, energy: float) -> float:
        """Return the factor by which a power-law tail lowers the spectra between the reach and this energy."""
        tailed = [bath for bath in self.baths if math.isfinite(bath.density.tail())]
        energies = self.centre + np.r_[energy, np.linspace(-self.reach, self.reach, 9)]
        there, *near = np.sum([bath.exchanged(energies) for bath in tailed], axis=(0, 1)) if tailed else (0.0,)
        return float(np.clip(max(near) / there, 1, MOST_FALL)) if there else 1.0

    def _panels(self) -> tuple[Array, Array]:
        """Return the edges of panels on which each spectrum is a polynomial."""
        lowest, highest = math.log2(self.damping) - FINEST_OCTAVES, math.log2(self.highest) + TAIL_OCTAVES
        octaves = 2.0 ** np.arange(lowest, highest)
        edges = [(self.centre + steps(self.baths)[:, None] + np.r_[-octaves, 0, octaves]).ravel()]
        for bath in self.baths:
            own = bath.density.landmarks() if isinstance(bath, Lead) else np.ravel(frequency_panels(bath.density))
            edges.append(np.array(own))
        bounds = np.unique(np.concatenate(edges))
        fitted = panels.fit(lambda w: np.sum([bath.exchanged(w) for bath in self.baths], (0, 1)), bounds, 1e-11)
        lower, upper = fitted.lower - self.centre, fitted.upper - self.centre
        heights = abs(self.spectra(panels.points(lower, upper))).max(axis=(1, 2, 3))
        kept = (heights > 1e-15 * np.median(heights[heights > 0])) & (lower < upper)
        lower, upper = lower[kept], upper[kept]
        phases = np.where(abs(upper) * self.tilts.field < MOST_PHASE, (upper - lower) * self.tilts.field, 0)
        counts = np.maximum(1, np.ceil(2 * phases / WIDEST_PHASE)).astype(int)
        pieces = [np.linspace(a, b, count + 1) for a, b, count in zip(lower, upper, counts, strict=True)]
        return np.concatenate([p[:-1] for p in pieces]), np.concatenate([p[1:] for p in pieces])

    def cauchy(self) -> Cauchy:
        """Return the integrals of the spectra, along one axis for tilt × taken or given."""
        return Cauchy(*self._panels(), lambda x: self.spectra(x).reshape(*x.shape, -1))

    def response(self, tick: Tick) -> Response:
        """Sample the Laplace transforms, as (sample, tilt × taken or given, 1). A sample at y resonates with ε = −y."""
        cauchy = self.cauchy()
        lowest = min(self.reach, max(self.damping, min(bath.temperature for bath in self.baths)))
        span = math.asinh(REACH * self.highest / lowest)
        first = lowest * np.sinh(np.linspace(-span, span, 2 * math.ceil(span * PER_OCTAVE / math.log(2)) + 1))
        return refined(lambda s: cauchy(s, tick)[..., None], first, self.damping, self.highest)
