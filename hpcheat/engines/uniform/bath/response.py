"""The Laplace transforms of the baths' kernels, sampled along a line just right of the imaginary axis.

The distance from the axis is one over the horizon: lags far beyond it then count for nothing, and no
feature of J is sharper than a run can resolve.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.influence import Environment
from hpcheat.engines.job import Tick
from hpcheat.model import panels
from hpcheat.model.bath import Bath, frequency_panels
from hpcheat.model.cauchy import Cauchy

SILENT = 1e-13  # J beyond the bandwidth is left out below this share of its peak, which is about rounding
WIDEST_PHASE = 12.0  # of exp(iωu) across a panel, beyond which the panel's polynomial would not follow it
MOST_PHASE = 6000.0  # beyond this ωu, a power-law tail's share in a delayed kernel has averaged out
# Where the samples lie. With fewer the fit can stray between them, and its cost is the cube of their number.
PER_OCTAVE, OCTAVES_BELOW = 3, 3  # at first, and from so far below the slowest frequency of the paths
NARROW = 1.3  # a panel of J whose ends have a smaller ratio holds a feature, and gets a sample
BEND = 0.08  # an interval is halved while its middle is off the chord by this share of the chord
NEGLIGIBLE = 1e-9  # unless that bend is below this share of the largest slope times the frequency
CLOSEST = 5  # two samples are at least the damping over this apart, since the transform has no finer feature
MOST_SAMPLES = 3000


@dataclass(frozen=True, eq=False)
class Response:
    frequencies: Array  # (sample,), rising; both signs if there is a counting field
    damping: float
    values: Array  # (sample, later, earlier)

    @property
    def points(self) -> Array:
        return self.damping + 1j * self.frequencies


def _spectra(bath: Bath, field: float) -> Cauchy:
    """The integrals of J (n + 1) exp(iωu) and of J n exp(iωu), and then of the same two with −u."""
    lower, upper = frequency_panels(bath.density)
    heights = bath.density(panels.points(lower, upper)).max(axis=1)
    kept = (heights > np.where(lower > bath.bandwidth(), SILENT * heights.max(), 0)) & (lower * field <= MOST_PHASE)
    pieces = np.maximum(1, np.ceil((upper - lower)[kept] * field / WIDEST_PHASE).astype(int))
    edges = [np.linspace(a, b, count + 1) for a, b, count in zip(lower[kept], upper[kept], pieces, strict=True)]

    def spectra(frequency: Array) -> Array:
        density, occupation = bath.density(frequency), bath.occupation(frequency)
        both = np.stack([density * (occupation + 1), density * occupation], axis=-1)
        phase = np.exp(1j * field * frequency)[..., None]
        return np.concatenate([both * phase, both * phase.conj()], axis=-1)

    return Cauchy(np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges]), spectra)


def _kernels(environment: Environment, field: float, tick: Tick) -> Callable[[Array], Array]:
    """The transforms of the four kernels of `engines.influence`, as a function of s: (s, later, earlier)."""
    own, others = _spectra(environment.bath, 0.0), [_spectra(bath, 0.0) for bath in environment.companions]
    shifted = _spectra(environment.bath, field) if field else None

    def correlations(cauchy: Cauchy, s: Array) -> tuple[Array, Array]:
        """Transform C(τ − u) and C*(τ + u), where C(τ) = ∫ J [(n + 1) exp(−iωτ) + n exp(iωτ)] dω."""
        falling, rising = cauchy(s, tick), cauchy(s.conj(), tick).conj()  # which also conjugates the phase
        return falling[:, 0] + rising[:, 1], rising[:, 2] + falling[:, 3]

    def kernels(s: Array) -> Array:
        total = np.zeros((2, 2, len(s)), complex)
        for cauchy in (own, *others):
            ket, bra = correlations(cauchy, s)
            early, late = correlations(shifted, s) if shifted and cauchy is own else (ket, bra)
            total += np.array([[ket, -late], [-early, bra]])
        return total.transpose(2, 0, 1)

    return kernels


def response(
    environment: Environment, horizon: float, slowest: float, highest: float, field: float, tick: Tick
) -> Response:
    """Sample the transforms up to the frequency `highest`, densely wherever they bend."""
    frequencies = first_frequencies(environment, horizon, slowest, highest, field)
    return refined(_kernels(environment, field, tick), frequencies, 1 / horizon, environment.bandwidth())


def first_frequencies(environment: Environment, horizon: float, slowest: float, highest: float, field: float) -> Array:
    """A few in each octave, and more where J has a feature or a field turns its phase."""
    damping = 1 / horizon
    span = math.asinh(highest / (lowest := max(damping, slowest / 2**OCTAVES_BELOW)))
    first = lowest * np.sinh(np.linspace(0, span, math.ceil(span * PER_OCTAVE / math.log(2)) + 1))
    lower, upper = np.concatenate([frequency_panels(bath.density) for bath in environment.baths], axis=1)
    edges = lower[upper < NARROW * lower]  # where J has a feature
    if field:
        edges = np.r_[edges, np.arange(0, 2 * environment.bandwidth(), 2 / field)]
    frequencies = _thinned(np.union1d(first, edges[edges < highest]), first, damping)
    return np.r_[-frequencies[:0:-1], frequencies] if field else frequencies


def refined(kernels: Callable[[Array], Array], frequencies: Array, damping: float, bandwidth: float) -> Response:
    """The transforms at these frequencies, and at more of them wherever they bend."""
    values = kernels(damping + 1j * frequencies)
    bent = np.arange(len(frequencies) - 1)
    while len(bent := bent[np.diff(frequencies)[bent] > damping / 2]) and len(frequencies) < MOST_SAMPLES:
        middles = (frequencies[bent] + frequencies[bent + 1]) / 2
        found = kernels(damping + 1j * middles)
        off_chord = abs(found - (values[bent] + values[bent + 1]) / 2).max(axis=(1, 2))
        chord = abs(values[bent + 1] - values[bent]).max(axis=(1, 2))
        floor = NEGLIGIBLE * abs(values).max() * np.hypot(middles, damping) / bandwidth
        halved = off_chord > BEND * chord + floor
        frequencies = np.insert(frequencies, bent[halved] + 1, middles[halved])
        values = np.insert(values, bent[halved] + 1, found[halved], axis=0)
        lower = bent[halved] + np.arange(np.count_nonzero(halved))
        bent = np.sort(np.r_[lower, lower + 1])
    return Response(frequencies, damping, values)


def _thinned(frequencies: Array, plain: Array, damping: float) -> Array:
    """Drop frequencies until no two are much closer than the damping, and half of MOST_SAMPLES is left at most."""
    kept = [0.0]
    for frequency in frequencies.tolist():
        if frequency - kept[-1] > max(damping / CLOSEST, 1e-9 * frequency):
            kept.append(frequency)
    stride = 1 + 2 * len(kept) // MOST_SAMPLES
    return np.array(kept) if stride == 1 else np.union1d(kept[::stride], plain)
