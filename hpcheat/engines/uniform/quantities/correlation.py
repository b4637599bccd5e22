"""Two-time correlations in the steady state, and their spectra."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import GROSS
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Bars, Measure, Measures, Run
from hpcheat.engines.uniform.quantities.long_time import LongTime
from hpcheat.engines.uniform.refinement import Refinement, RunNumerics
from hpcheat.engines.uniform.solve.spectra.correlations import Correlations, Lines
from hpcheat.engines.uniform.solve.spectra.fourier import Probe
from hpcheat.model.harmonics import ALWAYS_LISTED, harmonics_up_to, highest_harmonic
from hpcheat.model.samples import CorrelationSamples, SpectrumSamples
from hpcheat.model.slow_noise import diverges_at_zero
from hpcheat.model.system import Model

NOTHING = 1e-7  # a correlation below this share of its operators' norms is compared with this
PEAK_SHARE = 0.1  # below this share of its peak, a spectrum is compared with that share
UNLISTED_SHARE = 0.02  # of the accuracy, that the lines without a row may add up to
SMOOTH = 0.2  # a spectrum is resolved if its second differences stay below this share of its peak


def spectral_scales(spectra: Array, least: Array | float) -> Array:
    """What `accuracy` is relative to, for spectra along the last axis."""
    return np.maximum(abs(spectra), np.maximum(PEAK_SHARE * abs(spectra).max(axis=-1, keepdims=True), least))


def listed(lines: Array, accuracy: float) -> Array:
    """Which harmonics get a row: the first few, and all but the weakest of the others. They are the last axis."""
    sizes = abs(lines)
    order = np.argsort(sizes, axis=-1, kind="stable")
    weaker = np.take_along_axis(np.cumsum(np.sort(sizes, axis=-1), axis=-1), np.argsort(order, axis=-1), axis=-1)
    is_low = abs(harmonics_up_to(lines.shape[-1] // 2)) <= ALWAYS_LISTED
    return is_low | (weaker > UNLISTED_SHARE * accuracy * sizes.sum(axis=-1, keepdims=True))


def with_parity(model: Model, later: Array, earlier: Array) -> tuple[Array, Array]:
    """An odd B makes the state odd. Times the parity P, that obeys the equation of an even one: ⟨A B⟩ = ⟨P A · B P⟩."""
    is_odd = model.parity[:, None] != model.parity
    return np.where(is_odd, model.parity[:, None] * later, later), np.where(is_odd, earlier * model.parity, earlier)


class _OfPairs(LongTime):
    """The pairs are taken in the order of their names, so that a checkpoint does not depend on the input's order."""

    @property
    def _pairs(self) -> list[tuple[Array, Array]]:
        return [self.point.correlations[name] for name in sorted(self.point.correlations)]

    def _as_typed(self, rows: Array) -> Array:
        names = sorted(self.point.correlations)
        return rows[[names.index(name) for name in self.point.correlations]]

    def _prepared(
        self, refinement: Refinement, previous: Run | None, journal: Journal
    ) -> tuple[Correlations, list[tuple[Probe, Probe]], RunNumerics]:
        found, used = self.steady_state(refinement, previous, journal)
        pairs = [tuple(map(found.dynamics.rotated, with_parity(self.model, *pair))) for pair in self._pairs]
        correlations = Correlations(found.dynamics, found.state, self.solver(refinement), journal, refinement.level)
        return correlations, [(Probe(a), Probe(b)) for a, b in pairs], used

    @property
    def _norms(self) -> Array:
        """The product of each pair's norms, which no correlation exceeds: (pair, 1)."""
        return np.array([[np.linalg.norm(a, 2) * np.linalg.norm(b, 2)] for a, b in self._pairs])


class Correlation(_OfPairs):
    samples, principal = CorrelationSamples, "correlation"

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        correlations, pairs, used = self._prepared(refinement, previous, journal)
        found = np.array([correlations.over_time(read, kick, self.times) for read, kick in pairs])
        direct = correlations.expectations([Probe(read.operator @ kick.operator) for read, kick in pairs]).means()
        error = float(np.max(abs(found[:, 0] - direct) / self._scales(found)[:, 0]))
        return [Run(CorrelationSamples(correlation=found), replace(used, sum_rule_error=error))]

    def _scales(self, values: Array) -> Array:
        return np.maximum(
            abs(values).max(axis=1, keepdims=True), np.maximum(NOTHING * self._norms, np.finfo(float).tiny)
        )

    def fault(self, run: Run[CorrelationSamples]) -> str:
        is_bounded = np.all(abs(run.samples.correlation) <= (1 + GROSS) * self._norms)
        return "" if is_bounded else "a correlation exceeds the norms of its operators"

    def measures(self, run: Run[CorrelationSamples]) -> Measures:
        values = run.samples.correlation
        return super().measures(run) | {"correlation": Measure(values, self._scales(values))}

    def stored(self, runs: list[Run], bars: Bars) -> CorrelationSamples:
        return CorrelationSamples(*map(self._as_typed, (runs[0].samples.correlation, bars["correlation"])))


class Spectrum(_OfPairs):
    samples, principal = SpectrumSamples, "spectrum"

    @cached_property
    def _is_finite(self) -> Array:
        """(pair, frequency). Where a spectrum is infinite, a run holds 0 and the stored value is NaN."""
        return np.array([(self.point.frequencies != 0) | (not diverges_at_zero(self.model, p)) for p in self._pairs])

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        correlations, pairs, used = self._prepared(refinement, previous, journal)
        spectra = np.zeros(self._is_finite.shape, complex)
        for spectrum, is_finite, (read, kick) in zip(spectra, self._is_finite, pairs, strict=True):
            if is_finite.any():
                spectrum[is_finite] = correlations.spectrum(read, kick, self.point.frequencies[is_finite])
        highest, enough = highest_harmonic(self.model), UNLISTED_SHARE * self.point.numerics.accuracy
        lines = [correlations.lines(read, kick, highest, enough) for read, kick in pairs]
        norms = np.maximum(NOTHING * self._norms[:, 0], np.finfo(float).tiny)
        scales = np.maximum([max(abs(own.equal_times), abs(own.weights).sum()) for own in lines], norms)
        used = replace(
            used,
            unlisted=float(np.max([own.left_out for own in lines] / scales)),
            sum_rule_error=float(np.max(list(map(self._excess, self._pairs, spectra, lines)) / scales)),
        )
        samples = SpectrumSamples(spectrum=spectra, spectrum_lines=np.array([own.weights for own in lines]))
        return [Run(samples, used)]

    def _excess(self, pair: tuple[Array, Array], spectrum: Array, lines: Lines) -> float:
        """By how much the sum rule Σ lines + ∫ S dω / 2π = ⟨A B⟩ fails, as far as the given frequencies can tell.

        They need not cover the spectrum, nor resolve it. So only a positive spectrum has a bound, and only from above.
        """
        if not np.array_equal(pair[0], pair[1].conj().T):
            return 0.0
        values, steps = spectrum.real, np.diff(self.point.frequencies)
        is_resolved = len(values) > 2 and abs(np.diff(values, 2)).max() < SMOOTH * values.max()
        at_least = is_resolved * np.minimum(values[1:], values[:-1]) @ steps / (2 * math.pi)
        return max(0.0, lines.weights.real.sum() + at_least - lines.equal_times.real)

    def fault(self, run: Run[SpectrumSamples]) -> str:
        return "" if np.isfinite(run.samples.spectrum).all() else "the spectrum was not found"

    def measures(self, run: Run[SpectrumSamples]) -> Measures:
        spectra, lines = run.samples.spectrum, run.samples.spectrum_lines
        rate = (
            self.model.fastest_rate(self.model.period() or 0.0) + self.model.counted.noise_amplitude()
            or self.model.typical_energy()
        )
        # A line is compared with the whole weight, that of the spectrum over the range asked for included.
        weight = abs(lines).sum(axis=1) + abs(spectra[:, 1:]) @ np.diff(self.point.frequencies) / (2 * math.pi)
        return super().measures(run) | {
            "spectrum": Measure(spectra, spectral_scales(spectra, NOTHING * self._norms / rate)),
            "lines": Measure(lines, np.maximum(weight[:, None], NOTHING**0.5 * self._norms)),
        }

    def stored(self, runs: list[Run], bars: Bars) -> SpectrumSamples:
        found, weights = runs[0].samples.spectrum, runs[0].samples.spectrum_lines
        kept = np.where(listed(weights, self.point.numerics.accuracy), 1, np.nan)
        defined = np.where(self._is_finite, 1, np.nan)
        rows = defined * found, defined * bars["spectrum"], kept * weights, kept * bars["lines"]
        return SpectrumSamples(*map(self._as_typed, rows))
