"""The heat and the steady current, by the frequency of the counted bath's modes.

One mode of a continuum couples so weakly that its golden rule is exact. With S(ω) the spectrum of the coupling
operator, the modes at ω absorb ω J(ω) [(n + 1) S(−ω) − n S(ω)] (Gribben et al., Quantum 6, 847, 2022).
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.purpose import Purpose
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Bars, Measure, Measures, Quantity, Run
from hpcheat.engines.uniform.quantities.correlation import listed, spectral_scales
from hpcheat.engines.uniform.quantities.long_time import LongTime
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.refinement import Refinement
from hpcheat.engines.uniform.solve.spectra.correlations import Correlations
from hpcheat.engines.uniform.solve.spectra.fourier import Probe, TwoTimeTransform
from hpcheat.model.bath import quadrature
from hpcheat.model.harmonics import highest_harmonic
from hpcheat.model.samples import CurrentSpectrumSamples, HeatSpectrumSamples

GROSS_SHARE = 0.1  # where emission and absorption all but cancel, a density is compared with this share of them
LEAST_SHARE = 1e-6  # of a flat spectrum, with which a density is compared where even those vanish


def _couplings(dynamics: Dynamics) -> list[Probe]:
    """The counted bath's coupling operators, with its switch. The spectra of its copies add up."""
    return [Probe(own.operator, own.shape) for channel, own in dynamics.couplings.items() if channel.is_counted]


class _ByMode(Quantity):
    @cached_property
    def coupled(self) -> Array:
        """A mask of the frequencies at which the counted bath has modes."""
        frequencies, counted = self.point.frequencies, self.model.counted
        positive = frequencies > 0
        return (
            positive
            & (counted.bath.density(np.where(positive, frequencies, counted.bath.bandwidth() or 1)) > 0)
            & counted.is_active
        )

    @cached_property
    def both_signs(self) -> Array:
        """The frequencies at which S(ω) is needed: those of the modes, negated and as they are, and then 0."""
        frequencies = self.point.frequencies[self.coupled]
        return np.r_[-frequencies, frequencies, 0]

    def densities(self, spectra: Array) -> tuple[Array, Array]:
        """The net density and the sum of its two flows, from S at `both_signs` along the last axis."""
        bath, frequencies = self.model.counted.bath, self.point.frequencies[self.coupled]
        falling, rising = np.split(spectra[..., :-1].real, 2, axis=-1)
        weight, occupation = frequencies * bath.density(frequencies), bath.occupation(frequencies)
        emitted, absorbed = weight * (occupation + 1) * falling, weight * occupation * rising
        found = np.zeros((2, *spectra.shape[:-1], len(self.coupled)))
        found[..., self.coupled] = emitted - absorbed, abs(emitted) + abs(absorbed)
        return found[0], found[1]


class HeatSpectrum(_ByMode, Transient):
    samples, principal = HeatSpectrumSamples, "density"

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        made = self.setup(refinement, Purpose(self.horizon(0)), journal.tick)
        dynamics = made.dynamics
        kicks = TwoTimeTransform(
            dynamics, self.both_signs, float(self.times[-1]), self.solver(refinement), journal.tick
        )
        each = [kicks.integrals(journal.page(), dynamics.start, s, s, self.times) for s in _couplings(dynamics)]
        net, gross = self.densities(2 * np.sum(each, axis=0))
        return [Run(HeatSpectrumSamples(heat_spectrum=net, heat_exchanged=gross), made.used(kicks.shortest))]

    def fault(self, run: Run[HeatSpectrumSamples]) -> str:
        return "" if np.isfinite(run.samples.heat_spectrum).all() else "the heat spectrum is not finite"

    def measures(self, run: Run[HeatSpectrumSamples]) -> Measures:
        net, gross = run.samples.heat_spectrum, run.samples.heat_exchanged
        return {"density": Measure(net, spectral_scales(net, GROSS_SHARE * gross.max(axis=1, keepdims=True)))}

    def stored(self, runs: list[Run], bars: Bars) -> HeatSpectrumSamples:
        return replace(runs[0].samples, heat_spectrum_error=bars["density"])


class CurrentSpectrum(_ByMode, LongTime):
    samples, principal = CurrentSpectrumSamples, "density"

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        found, used = self.steady_state(refinement, previous, journal)
        correlations = Correlations(found.dynamics, found.state, self.solver(refinement), journal, refinement.level)
        probes = _couplings(found.dynamics)
        net, gross = self.densities(np.sum([correlations.spectrum(s, s, self.both_signs) for s in probes], axis=0))
        lines, unlisted = self._lines(correlations, probes, gross)
        samples = CurrentSpectrumSamples(current_spectrum=net, current_exchanged=gross, current_lines=lines)
        return [Run(samples, replace(used, unlisted=unlisted))]

    def _lines(self, correlations: Correlations, probes: list[Probe], gross: Array) -> tuple[Array, float]:
        """The mean of S drives the modes at each harmonic, at any temperature alike. Also the share left out."""
        highest, density = highest_harmonic(self.model), self.model.counted.bath.density
        currents = np.zeros(2 * highest + 1)
        if not correlations.period:
            return currents, 0.0
        each, fundamental = [correlations.lines(s, s, highest, 0.0) for s in probes], 2 * math.pi / correlations.period
        lines, missing = np.sum([found.weights for found in each], axis=0), sum(found.left_out for found in each)
        frequencies = fundamental * np.arange(1, highest + 1)
        currents[highest + 1 :] = 2 * math.pi * frequencies * density(frequencies) * lines[highest + 1 :].real
        # What is left out falls at least as fast as the 1/ω² of a jump, and half of it is at negative frequencies.
        beyond, weights = quadrature(density)
        left_out = math.pi * missing * frequencies[-1] * np.sum((weights / beyond)[beyond > frequencies[-1]])
        total = currents.sum() + GROSS_SHARE * gross[1:] @ np.diff(self.point.frequencies)
        is_rounding = missing < 1e-12 * abs(lines).sum()
        return currents, 0.0 if is_rounding or not total > 0 else float(left_out / total)

    def fault(self, run: Run[CurrentSpectrumSamples]) -> str:
        return "" if np.isfinite(run.samples.current_spectrum).all() else "the current's spectrum was not found"

    def measures(self, run: Run[CurrentSpectrumSamples]) -> Measures:
        net, gross, lines = run.samples.current_spectrum, run.samples.current_exchanged, run.samples.current_lines
        counted, frequencies = self.model.counted, self.point.frequencies[self.coupled]
        # Where nothing is exchanged, as at T = 0, the density of a spectrum that is flat over the bandwidth stands in.
        flat = np.max(frequencies * counted.bath.density(frequencies), initial=0) / (counted.bath.bandwidth() or 1)
        least = GROSS_SHARE * max(gross.max(), flat * counted.spread() ** 2 * (1 if self._is_at_rest else LEAST_SHARE))
        total = lines.sum() + spectral_scales(net, least)[1:] @ np.diff(self.point.frequencies)
        return super().measures(run) | {
            "density": Measure(net, spectral_scales(net, least)),
            "lines": Measure(lines, total or least),
        }

    @property
    def _is_at_rest(self) -> bool:
        return not self.model.period() and not self.model.has_uncounted_losses

    def stored(self, runs: list[Run], bars: Bars) -> CurrentSpectrumSamples:
        lines = runs[0].samples.current_lines
        kept = np.where(listed(lines, self.point.numerics.accuracy), 1, np.nan)
        return replace(
            runs[0].samples,
            current_spectrum_error=bars["density"],
            current_lines=kept * lines,
            current_lines_error=kept * bars["lines"],
        )
