"""The heat and the steady current, by the frequency of the counted bath's modes.

One mode of a continuum couples so weakly that its golden rule is exact. With S(ω) the spectrum of the coupling
operator, the modes at ω absorb ω J(ω) [(n + 1) S(−ω) − n S(ω)] (Gribben et al., Quantum 6, 847, 2022). Where quanta
are exchanged, the first spectrum is that of ⟨L†(t) L⟩ and the second that of ⟨L(t) L†⟩, and a lead has 1 − f and f.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.purpose import Purpose
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Bars, Measure, Measures, Quantity, Run
from hpcheat.engines.uniform.quantities.correlation import listed, spectral_scales, with_parity
from hpcheat.engines.uniform.quantities.long_time import LongTime
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.refinement import Refinement
from hpcheat.engines.uniform.solve.spectra.correlations import Correlations
from hpcheat.engines.uniform.solve.spectra.fourier import Probe, TwoTimeTransform
from hpcheat.model.bath import quadrature
from hpcheat.model.conservation import comes_to_equilibrium
from hpcheat.model.harmonics import highest_harmonic
from hpcheat.model.samples import CurrentSpectrumSamples, HeatSpectrumSamples

GROSS_SHARE = 0.1  # where emission and absorption all but cancel, a density is compared with this share of them
LEAST_SHARE = 1e-6  # of a flat spectrum, with which a density is compared where even those vanish


Spectrum = Callable[[Probe, Probe, Array], Array]  # of a later and an earlier operator, at some frequencies


def _couplings(dynamics: Dynamics) -> list[Probe]:
    """The counted bath's coupling operators, with its switch, as they act earlier. The spectra of its copies add up."""
    counted = (channel for channel in dynamics.channels if channel.is_counted)
    return [Probe(dynamics.rotated(with_parity(dynamics.model, c.operator, c.operator)[1]), c.switch) for c in counted]


class _ByMode(Quantity):
    @cached_property
    def rates(self) -> Array:
        """What is counted of the quanta that the counted bath takes, and of those that it gives: (2, frequency)."""
        frequencies, counted, of = self.point.frequencies, self.model.counted, self.point.counted.of
        each = {"particles": 1.0, "energy": frequencies}.get(of, frequencies - counted.bath.chemical_potential)
        return each * np.array(counted.bath.exchanged(frequencies)) * counted.is_active

    def densities(self, dynamics: Dynamics, spectrum: Spectrum) -> tuple[Array, Array]:
        """The net density and the sum of its two flows, with the frequencies along the last axis."""
        coupled = np.asarray(self.rates.any(axis=0))
        frequencies, flows = self.point.frequencies[coupled], []
        for s in _couplings(dynamics):
            if self.model.counted.bath.rotating_wave:
                both = [(s.adjoint, s, np.r_[-frequencies, 0]), (s, s.adjoint, np.r_[frequencies, 0])]
                flows.append([spectrum(*asked)[..., :-1].real for asked in both])
            else:
                flows.append(np.split(spectrum(s, s, np.r_[-frequencies, frequencies, 0])[..., :-1].real, 2, axis=-1))
        emitted, absorbed = (rate[coupled] * flow for rate, flow in zip(self.rates, np.sum(flows, axis=0), strict=True))
        found = np.zeros((2, *emitted.shape[:-1], len(coupled)))
        found[..., coupled] = emitted - absorbed, abs(emitted) + abs(absorbed)
        return found[0], found[1]


class HeatSpectrum(_ByMode, Transient):
    samples, principal = HeatSpectrumSamples, "density"

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        made = self.setup(refinement, Purpose(self.horizon(0)), journal.tick)
        dynamics, end, steps = made.dynamics, float(self.times[-1]), [math.inf]

        def spectrum(read: Probe, kick: Probe, frequencies: Array) -> Array:
            kicks = TwoTimeTransform(dynamics, frequencies, end, self.solver(refinement), journal.tick)
            found = 2 * kicks.integrals(journal.page(), dynamics.start, read, kick, self.times)
            steps.append(kicks.shortest)
            return found

        net, gross = self.densities(dynamics, spectrum)
        return [Run(HeatSpectrumSamples(heat_spectrum=net, heat_exchanged=gross), made.used(min(steps)))]

    def fault(self, run: Run[HeatSpectrumSamples]) -> str:
        return "" if np.isfinite(run.samples.heat_spectrum).all() else "the heat spectrum is not finite"

    def measures(self, run: Run[HeatSpectrumSamples]) -> Measures:
        net, gross = run.samples.heat_spectrum, run.samples.heat_exchanged
        return {"density": Measure(net, spectral_scales(net, GROSS_SHARE * gross.max(axis=1, keepdims=True)))}

    def stored(self, runs: list[Run], bars: Bars) -> HeatSpectrumSamples:
        return replace(runs[0].samples, heat_spectrum_error=bars["density"])


class CurrentSpectrum(_ByMode, LongTime):
    samples, principal = CurrentSpectrumSamples, "density"
    is_of_the_currents = True

    def exact(self) -> CurrentSpectrumSamples | None:
        """In equilibrium each mode gives as much as it takes, by detailed balance."""
        if not comes_to_equilibrium(self.model):
            return None
        zeros, lines = np.zeros(len(self.point.frequencies)), np.zeros(2 * highest_harmonic(self.model) + 1)
        return CurrentSpectrumSamples(zeros, zeros, zeros * np.nan, lines, lines)

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        found, used = self.steady_state(refinement, previous, journal)
        correlations = Correlations(found.dynamics, found.state, self.solver(refinement), journal, refinement.level)
        net, gross = self.densities(found.dynamics, correlations.spectrum)
        lines, unlisted = self._lines(correlations, _couplings(found.dynamics), gross)
        samples = CurrentSpectrumSamples(current_spectrum=net, current_exchanged=gross, current_lines=lines)
        return [Run(samples, replace(used, unlisted=unlisted))]

    def _lines(self, correlations: Correlations, probes: list[Probe], gross: Array) -> tuple[Array, float]:
        """The mean of S drives the modes at each harmonic, at any temperature alike. Also the share left out."""
        highest, density = highest_harmonic(self.model), self.model.counted.bath.density
        currents = np.zeros(2 * highest + 1)
        if not correlations.period or self.model.counted in self.model.leads:  # the mean of an odd L is zero
            return currents, 0.0
        each, fundamental = (
            [correlations.lines(s, s.adjoint, highest, 0.0) for s in probes],
            2 * math.pi / correlations.period,
        )
        lines, missing = np.sum([found.weights for found in each], axis=0), sum(found.left_out for found in each)
        frequencies = fundamental * np.arange(1, highest + 1)
        quanta = 1.0 if self.point.counted.of == "particles" else frequencies
        currents[highest + 1 :] = 2 * math.pi * quanta * density(frequencies) * lines[highest + 1 :].real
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
        counted = self.model.counted
        # Where nothing is exchanged, as at T = 0, the density of a spectrum that is flat over the bandwidth stands in.
        flat = abs(self.rates[0] + self.rates[1] * (1 if counted in self.model.leads else -1)).max() / (
            counted.bath.bandwidth() or 1
        )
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
