"""The kernels of a reservoir that exchanges quanta, with what counting its heat adds to them.

They are the transforms ∫ g(ω) exp(−iωτ) dω of two spectra g. One is for the quanta that the reservoir takes, Γ(1 −
f)/2π or J(n + 1), and one for those that it gives, Γf/2π or Jn. Counting multiplies them by exp(vε) and by exp(−vε),
where v = iu and ε = ω − μ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath.functional import Reading
from hpcheat.engines.uniform.bath.response import MOST_PHASE, WIDEST_PHASE, Cauchy, Response, refined
from hpcheat.model import panels
from hpcheat.model.bath import Bath, frequency_panels
from hpcheat.model.lead import Lead

# A wide band's spectra are Γ/4π, which acts at once, and ±tanh(ε/2T) Γ/4π. That is cut off by (1 + ax²)/(1 + x²)², with
# x = ε/cutoff. With this a, the noise of the electrons beyond the cutoff cancels, and the error falls as 1/cutoff².
OVERSHOOT = math.sqrt(60) - 5
TAIL_OCTAVES = 20  # beyond the highest scale, to which a spectrum is integrated
FINEST_OCTAVES = 6  # below the damping, to which the panels close in on a step
REACH = 30.0  # the transforms are sampled up to so many times the highest scale
PER_OCTAVE = 3  # samples, at first
CURVATURE_WEIGHT = 0.03  # of the second derivative by a real field in the fit, since it is needed only roughly
LARGEST_EXPONENT = 600.0  # of a real field's weight; the spectra have long been zero where it is reached
MOST_FALL = 1e6  # of a spectrum, up to which the fit makes up for it; beyond that it would only fit rounding
EVEN_SHARE = 0.3  # of the total width of some reservoirs, below which one of them counts as weak
POWERS = ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))  # of the heat and of the particles, to second order
SIGNS = np.array([1, -1])  # of a quantum that is taken, and of one that is given


class Share(NamedTuple):
    """A quantum of one reservoir adds heat × ε + particles."""

    heat: float
    particles: float


@dataclass(frozen=True)
class Window:
    """The share w(ε) of each mode's heat that is counted. Its edge moves out with each refinement.

    Quanta far beyond the energies of real transitions are only borrowed. Their large heats cancel, and would leave
    their errors. So w = 1/(1 + x^power) with x = ε/edge. A sudden coupling does leave heat out there, which falls as
    1/ε². Then the power is 0, and stands for w = (1 + 3x²)/(1 + x²)², whose excess makes up for what it cuts off.
    """

    edge: float = math.inf
    power: int = 2

    def __call__(self, energy: Array) -> Array:
        x = energy / self.edge
        return 1 / (1 + x**self.power) if self.power else (1 + 3 * x**2) / (1 + x**2) ** 2


@dataclass(frozen=True)
class Kernels:
    """Those of some reservoirs that act through one operator."""

    baths: tuple[Bath, ...]
    damping: float  # of the kernels, below which no feature of the spectra is resolved
    reach: float  # of the system's transitions, from the first reservoir's μ
    cutoff: float  # of a wide band
    far: tuple[float, ...] = ()  # transitions beyond the reach, within an octave of which it must be right
    orders: int = 0  # of the heat, as a series in v
    field: float = 0.0  # or else the u at which it is counted
    window: Window = Window()
    quantum: float = 1.0  # the energy by whose inverse v is measured
    shares: tuple[float, ...] = (1.0,)  # with which ε is counted, in each of the first few reservoirs
    is_apart: bool = False  # whether each reservoir's heat and particles are read on their own, to second order
    fields: tuple[Share, ...] = ()  # or else the real fields that are built in, for each reservoir,
    direction: tuple[Share, ...] = ()  # and their derivatives by s

    @property
    def centre(self) -> float:
        return self.baths[0].chemical_potential

    @property
    def amplification(self) -> float:
        """How far any real field lies beyond −1/T … 0, within which its spectra fall as they do without it."""
        betas = [1 / bath.temperature if bath.temperature else math.inf for bath in self.baths]
        return max(max(field.heat, -field.heat - beta) for field, beta in zip(self.fields, betas, strict=True))

    @property
    def readings(self) -> list[Reading]:
        """The meaning of the last tilts of `spectra`."""
        if self.is_apart:
            return [Reading(k, *powers) for k in range(len(self.baths)) for powers in POWERS]
        return [Reading(0, order + 1) for order in range(2 if self.fields else self.orders)]

    def spectra(self, energy: Array) -> Array:
        """At ε = ω − centre: (…, tilt, taken or given).

        The first tilt is no counting at all. The others add to it: each order in v, or the fields u and −u, or a
        real field and its two derivatives.
        """
        each = [np.stack(bath.exchanged(energy + self.centre), axis=-1) for bath in self.baths]
        plain = sum(self._lasting(bath, own, energy) for bath, own in zip(self.baths, each, strict=True))
        tilts = self._real if self.fields else self._apart if self.is_apart else self._imaginary
        gained = [gain * tilt for gain, tilt in zip(self.gains(), tilts(each, energy[..., None]), strict=True)]
        return np.stack([plain, *gained], axis=-2) + 0j

    def gains(self) -> Array:
        """The factor on each further tilt in the fit, which makes the heat of a weak reservoir as exact as any.

        It is 1 unless stronger ones share its modes.
        """
        if self.fields or self.field:
            return np.ones(3 if self.fields else 2 + self.orders)
        widths = np.array([bath.noise_amplitude() for bath in self.baths])
        if self.is_apart:
            weakest = np.array([widths[reading.reservoir] for reading in self.readings])
        else:
            weakest = np.full(self.orders, min(widths[0], widths[1:].sum() or math.inf))
        return np.clip(EVEN_SHARE * widths.sum() / weakest, 1, MOST_FALL)

    def _imaginary(self, each: list[Array], energy: Array) -> list[Array]:
        tilts = []
        for share, own in zip(self.shares, each, strict=False):
            heat, counted = share * energy * SIGNS, own * self.window(energy)
            factors = [np.expm1(1j * u * heat) for u in (self.field, -self.field) if u]
            factors += [(heat / self.quantum) ** n / math.factorial(n) for n in range(1, self.orders + 1)]
            tilts.append([counted * factor for factor in factors])
        return [np.sum(terms, axis=0) for terms in zip(*tilts, strict=True)]

    def _apart(self, each: list[Array], energy: Array) -> list[Array]:
        window, heats = self.window(energy), [(energy - step) * SIGNS / self.quantum for step in self._steps()]
        return [
            each[k] * window * heats[k] ** heat * SIGNS**particles / (math.factorial(heat) * math.factorial(particles))
            for k, heat, particles in self.readings
        ]

    def _real(self, each: list[Array], energy: Array) -> list[Array]:
        """If a field would make a spectrum grow, the window is within the exponent, which it so keeps bounded."""
        window, tilts = self.window(energy), []
        signed, each = (SIGNS * window, each) if self.amplification > 0 else (SIGNS, [own * window for own in each])
        for own, step, *shares in zip(each, self._steps(), self.fields, self.direction, strict=True):
            exponent, slope = (signed * (share.heat * (energy - step) + share.particles) for share in shares)
            gained, slope = own * np.expm1(np.minimum(exponent, LARGEST_EXPONENT)), slope / self.quantum
            tilts.append([gained, (own + gained) * slope, (own + gained) * CURVATURE_WEIGHT * slope**2 / 2])
        return list(np.sum(tilts, axis=0))

    def _lasting(self, bath: Bath, spectra: Array, energy: Array) -> Array:
        """Without the part that acts at once."""
        if not (isinstance(bath, Lead) and bath.is_wide):
            return spectra
        x = (energy + self.centre - bath.chemical_potential)[..., None] / self.cutoff
        return (spectra - spectra[..., ::-1]) / 2 * (1 + OVERSHOOT * x**2) / (1 + x**2) ** 2

    @property
    def highest(self) -> float:
        """The highest scale of any spectrum."""
        scales = [self.cutoff if bath.density.tail() == 0 else bath.bandwidth() for bath in self.baths]
        return max(self.reach, *scales, *map(abs, self.far), self.window.edge if math.isfinite(self.window.edge) else 0)

    def emphasis(self, energies: Array) -> Array:
        """The factor on each energy's weight in the fit, which makes a far transition's rate as exact as a near one's.

        Under a power-law tail that rate is small, but it still decides whether the far level is empty.
        """
        factors = np.ones(len(energies))
        for energy in self.far:
            is_close = (energies / energy > 1 / 2) & (energies / energy < 2)
            factors[is_close] = np.maximum(factors[is_close], abs(energies[is_close]) / self.reach * self.fall(energy))
        return factors

    def fall(self, energy: float) -> float:
        """The factor by which a power-law tail has made the spectra fall, from within the reach to this energy."""
        tailed = [bath for bath in self.baths if math.isfinite(bath.density.tail())]
        energies = self.centre + np.r_[energy, np.linspace(-self.reach, self.reach, 9)]
        there, *near = np.sum([bath.exchanged(energies) for bath in tailed], axis=(0, 1)) if tailed else (0.0,)
        return float(np.clip(max(near) / there, 1, MOST_FALL)) if there else 1.0

    def _steps(self) -> Array:
        """Where the spectra may change on any scale."""
        return np.array([bath.chemical_potential for bath in self.baths]) - self.centre

    def _panels(self) -> tuple[Array, Array]:
        """The edges of panels on which each spectrum is a polynomial."""
        lowest, highest = math.log2(self.damping) - FINEST_OCTAVES, math.log2(self.highest) + TAIL_OCTAVES
        octaves = 2.0 ** np.arange(lowest, highest)
        edges = [(self.centre + self._steps()[:, None] + np.r_[-octaves, 0, octaves]).ravel()]
        for bath in self.baths:
            own = bath.density.landmarks() if isinstance(bath, Lead) else np.ravel(frequency_panels(bath.density))
            edges.append(np.array(own))
        bounds = np.unique(np.concatenate(edges))
        fitted = panels.fit(lambda w: np.sum([bath.exchanged(w) for bath in self.baths], (0, 1)), bounds, 1e-11)
        lower, upper = fitted.lower - self.centre, fitted.upper - self.centre
        heights = abs(self.spectra(panels.points(lower, upper))).max(axis=(1, 2, 3))
        kept = (heights > 1e-15 * np.median(heights[heights > 0])) & (lower < upper)
        lower, upper = lower[kept], upper[kept]
        phases = (upper - lower) * self.field * (abs(upper) * self.field < MOST_PHASE)
        counts = np.maximum(1, np.ceil(2 * phases / WIDEST_PHASE)).astype(int)
        pieces = [np.linspace(a, b, count + 1) for a, b, count in zip(lower, upper, counts, strict=True)]
        return np.concatenate([p[:-1] for p in pieces]), np.concatenate([p[1:] for p in pieces])

    def cauchy(self) -> Cauchy:
        """The integrals of the spectra, along one axis for tilt × taken or given."""
        return Cauchy(*self._panels(), lambda x: self.spectra(x).reshape(*x.shape, -1))

    def response(self, tick: Tick) -> Response:
        """The Laplace transforms, as (sample, tilt × taken or given, 1). A sample at y resonates with ε = −y."""
        cauchy = self.cauchy()
        lowest = min(self.reach, max(self.damping, min(bath.temperature for bath in self.baths)))
        span = math.asinh(REACH * self.highest / lowest)
        first = lowest * np.sinh(np.linspace(-span, span, 2 * math.ceil(span * PER_OCTAVE / math.log(2)) + 1))
        return refined(lambda s: cauchy(s, tick)[..., None], first, self.damping, self.highest)
