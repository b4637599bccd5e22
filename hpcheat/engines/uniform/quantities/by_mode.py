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
from hpcheat.engines.uniform.joint.setup import Need, setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Measures, Quantity, Run
from hpcheat.engines.uniform.quantities.correlation import listed, spectral_scales
from hpcheat.engines.uniform.quantities.lasting import Lasting
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.rung import Rung
from hpcheat.engines.uniform.solve.correlations import Correlations
from hpcheat.engines.uniform.solve.kicks import Kicks, Probe
from hpcheat.model.bath import quadrature
from hpcheat.model.harmonics import highest_harmonic
from hpcheat.model.samples import CurrentSpectrumSamples, HeatSpectrumSamples

GROSS_SHARE = 0.1  # where emission and absorption all but cancel, a density is compared with this share of them


def _coupling(dynamics: Dynamics) -> Probe:
    return Probe(dynamics.couplings[0], len(dynamics.hamiltonians))


class _ByMode(Quantity):
    @cached_property
    def coupled(self) -> Array:
        """Which of the frequencies have modes."""
        frequencies, counted = self.point.frequencies, self.model.counted
        positive = frequencies > 0
        return (
            positive
            & (counted.bath.density(np.where(positive, frequencies, counted.bath.bandwidth() or 1)) > 0)
            & counted.is_active
        )

    @cached_property
    def both_signs(self) -> Array:
        """Never empty."""
        frequencies = self.point.frequencies[self.coupled]
        return np.r_[-frequencies, frequencies, 0]

    def densities(self, spectra: Array) -> tuple[Array, Array]:
        """From S at `both_signs`, along the last axis: the net density, and the gross one of its two parts."""
        bath, frequencies = self.model.counted.bath, self.point.frequencies[self.coupled]
        falling, rising = np.split(spectra[..., :-1].real, 2, axis=-1)
        weight, occupation = frequencies * bath.density(frequencies), bath.occupation(frequencies)
        emitted, absorbed = weight * (occupation + 1) * falling, weight * occupation * rising
        found = np.zeros((2, *spectra.shape[:-1], len(self.coupled)))
        found[..., self.coupled] = emitted - absorbed, abs(emitted) + abs(absorbed)
        return found[0], found[1]


class HeatSpectrum(_ByMode, Transient):
    samples = HeatSpectrumSamples

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        made = setup(self.point, rung, Need(self.horizon(0)), journal.tick)
        dynamics, page = made.dynamics, journal.page()
        kicks = Kicks(dynamics, self.both_signs, float(self.times[-1]), self.care(rung), journal.tick)
        integrals = kicks.integrals(page, dynamics.start, _coupling(dynamics), _coupling(dynamics), self.times)
        net, gross = self.densities(2 * integrals)
        return [Run(HeatSpectrumSamples(heat_spectrum=net, heat_exchanged=gross), made.used(kicks.shortest), 0.0)]

    def fault(self, run: Run[HeatSpectrumSamples]) -> str:
        return "" if np.isfinite(run.samples.heat_spectrum).all() else "the heat spectrum is not finite"

    def measures(self, run: Run[HeatSpectrumSamples]) -> Measures:
        net, gross = run.samples.heat_spectrum, run.samples.heat_exchanged
        return Measures.of_rows((net, spectral_scales(net, GROSS_SHARE * gross.max(axis=1, keepdims=True))))

    def stored(self, runs: list[Run], errors: Array) -> HeatSpectrumSamples:
        return replace(runs[0].samples, heat_spectrum_error=errors)


class CurrentSpectrum(_ByMode, Lasting):
    samples = CurrentSpectrumSamples

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        found, used = self.stationary(rung, journal)
        correlations, probe = (
            Correlations(found.dynamics, found.state, self.care(rung), journal, rung.level),
            _coupling(found.dynamics),
        )
        net, gross = self.densities(correlations.spectrum(probe, probe, self.both_signs))
        lines, unlisted = self._lines(correlations, probe, gross)
        samples = CurrentSpectrumSamples(current_spectrum=net, current_exchanged=gross, current_lines=lines)
        return [Run(samples, replace(used, unlisted=unlisted), 0.0)]

    def _lines(self, correlations: Correlations, probe: Probe, gross: Array) -> tuple[Array, float]:
        """The mean of S drives the modes at each harmonic, at any temperature alike. Also the share left out."""
        highest, density = highest_harmonic(self.model), self.model.counted.bath.density
        currents = np.zeros(2 * highest + 1)
        if not correlations.period:
            return currents, 0.0
        found, fundamental = correlations.lines(probe, probe, highest, 0.0), 2 * math.pi / correlations.period
        frequencies = fundamental * np.arange(1, highest + 1)
        currents[highest + 1 :] = 2 * math.pi * frequencies * density(frequencies) * found.weights[highest + 1 :].real
        # What is left out falls at least as fast as the 1/ω² of a jump, and half of it is at negative frequencies.
        beyond, weights = quadrature(density)
        left_out = math.pi * found.left_out * frequencies[-1] * np.sum((weights / beyond)[beyond > frequencies[-1]])
        total = currents.sum() + GROSS_SHARE * gross[1:] @ np.diff(self.point.frequencies)
        is_rounding = found.left_out < 1e-12 * abs(found.weights).sum()
        return currents, 0.0 if is_rounding or not total > 0 else float(left_out / total)

    def fault(self, run: Run[CurrentSpectrumSamples]) -> str:
        return "" if np.isfinite(run.samples.current_spectrum).all() else "the current's spectrum was not found"

    def measures(self, run: Run[CurrentSpectrumSamples]) -> Measures:
        net, gross, lines = run.samples.current_spectrum, run.samples.current_exchanged, run.samples.current_lines
        counted, frequencies = self.model.counted, self.point.frequencies[self.coupled]
        # Where nothing is exchanged, as at T = 0, the density of a spectrum that is flat over the bandwidth stands in.
        flat = np.max(frequencies * counted.bath.density(frequencies), initial=0) / (counted.bath.bandwidth() or 1)
        least = GROSS_SHARE * max(gross.max(), flat * counted.spread() ** 2 * (1 if self._is_at_rest else 1e-6))
        total = lines.sum() + spectral_scales(net, least)[1:] @ np.diff(self.point.frequencies)
        return Measures.of_rows(self.slowness(run), (net, spectral_scales(net, least)), (lines, total or least))

    @property
    def _is_at_rest(self) -> bool:
        return not self.model.period() and not self.model.has_uncounted_losses

    def stored(self, runs: list[Run], errors: Array) -> CurrentSpectrumSamples:
        lines = runs[0].samples.current_lines
        kept = np.where(listed(lines, self.point.numerics.accuracy), 1, np.nan)
        return replace(
            runs[0].samples,
            current_spectrum_error=errors[1, : len(self.coupled)],
            current_lines=kept * lines,
            current_lines_error=kept * errors[2, : len(lines)],
        )
