"""Two-time correlations in the steady state, and their spectra."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import GROSS
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Measures, Run
from hpcheat.engines.uniform.quantities.lasting import Lasting
from hpcheat.engines.uniform.rung import Rung, Used
from hpcheat.engines.uniform.solve.correlations import Correlations
from hpcheat.engines.uniform.solve.kicks import Probe
from hpcheat.model.samples import HARMONICS, CorrelationSamples, SpectrumSamples

NOTHING = 1e-7  # a correlation below this share of its operators' norms is compared with this
PEAK_SHARE = 0.1  # below this share of its peak, a spectrum is compared with that share
FIRST_PHASES, PHASE_GROWTH = 6, 1.4  # at which a period is sampled: on the first rung, and from one to the next


def spectral_scales(spectra: Array, least: Array | float) -> Array:
    """What `accuracy` is relative to, along the last axis."""
    return np.maximum(abs(spectra), np.maximum(PEAK_SHARE * abs(spectra).max(axis=-1, keepdims=True), least))


class _OfPairs(Lasting):
    def _prepared(self, rung: Rung, journal: Journal) -> tuple[Correlations, list[tuple[Probe, Probe]], Used]:
        found, used = self.stationary(rung, journal)
        pairs = [tuple(map(found.dynamics.rotated, pair)) for pair in self.point.correlations]
        correlations = Correlations(found.dynamics, found.state, self.care(rung), journal)
        return correlations, [(Probe(a), Probe(b)) for a, b in pairs], used

    @property
    def _norms(self) -> Array:
        """No correlation exceeds them: (pair, 1)."""
        return np.array([[np.linalg.norm(a, 2) * np.linalg.norm(b, 2)] for a, b in self.point.correlations])


class Correlation(_OfPairs):
    samples = CorrelationSamples

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        correlations, pairs, used = self._prepared(rung, journal)
        turns = correlations.period * self.model.fastest_rate(correlations.period) / (2 * math.pi)
        pieces = len(self.model.marks(correlations.period)) if correlations.period else 0
        phases = math.ceil(FIRST_PHASES * PHASE_GROWTH**rung.level + 2 * turns + pieces)
        found = [correlations.over_time(read, kick, self.times, phases) for read, kick in pairs]
        return [Run(CorrelationSamples(correlation=np.array(found)), used, 0.0)]

    def fault(self, run: Run[CorrelationSamples]) -> str:
        is_bounded = np.all(abs(run.samples.correlation) <= (1 + GROSS) * self._norms)
        return "" if is_bounded else "a correlation exceeds the norms of its operators"

    def measures(self, run: Run[CorrelationSamples]) -> Measures:
        values = run.samples.correlation
        scales = np.maximum(abs(values).max(axis=1, keepdims=True), NOTHING * self._norms)
        return Measures.of_rows(self.slowness(run), (values, scales))

    def stored(self, runs: list[Run], errors: Array) -> CorrelationSamples:
        return replace(runs[0].samples, correlation_error=errors[1:, : len(self.times)])


class Spectrum(_OfPairs):
    samples = SpectrumSamples

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        correlations, pairs, used = self._prepared(rung, journal)
        spectra = [correlations.spectrum(read, kick, self.point.frequencies) for read, kick in pairs]
        lines = [correlations.lines(read, kick, np.array(HARMONICS)) for read, kick in pairs]
        return [Run(SpectrumSamples(spectrum=np.array(spectra), spectrum_lines=np.array(lines)), used, 0.0)]

    def fault(self, run: Run[SpectrumSamples]) -> str:
        return "" if np.isfinite(run.samples.spectrum).all() else "the spectrum was not found"

    def measures(self, run: Run[SpectrumSamples]) -> Measures:
        spectra, lines = run.samples.spectrum, run.samples.spectrum_lines
        rate = self.model.fastest_rate(self.model.period() or 0.0) + self.model.counted.noise_amplitude() or 1.0
        # A line is compared with the whole weight, that of the spectrum over the range asked for included.
        weight = abs(lines).sum(axis=1) + abs(spectra[:, 1:]) @ np.diff(self.point.frequencies) / (2 * math.pi)
        return Measures.of_rows(
            self.slowness(run),
            (spectra, spectral_scales(spectra, NOTHING * self._norms / rate)),
            (lines, np.maximum(weight[:, None], NOTHING**0.5 * self._norms)),
        )

    def stored(self, runs: list[Run], errors: Array) -> SpectrumSamples:
        spectra, lines = np.split(errors[1:], 2)
        count = len(self.point.frequencies)
        return replace(
            runs[0].samples, spectrum_error=spectra[:, :count], spectrum_lines_error=lines[:, : len(HARMONICS)]
        )
