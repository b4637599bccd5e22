"""Two-time correlations in the steady state, and their spectra."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import summed
from hpcheat.engines.algebra.terms import PARITY, Term
from hpcheat.engines.faults import GROSS
from hpcheat.engines.journal import Journal
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Run
from hpcheat.engines.quantities.kind import Kind, Recipe, Rows, Stored, Unit, computed_rows, on_grid, where
from hpcheat.engines.quantities.long_time import LongTime
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.spectra.correlations import Correlations, Kick, Lines
from hpcheat.engines.solve.spectra.fourier import Probe
from hpcheat.model.harmonics import ALWAYS_LISTED, harmonics_up_to, highest_harmonic
from hpcheat.model.needs import Need
from hpcheat.model.samples import Samples, stored
from hpcheat.model.slow_noise import INFINITE_AT_ZERO, diverges_at_zero
from hpcheat.model.system import Model

NOTHING = 1e-7  # a correlation below this share of its operators' norms is compared with this
PEAK_SHARE = 0.1  # below this share of its peak, a spectrum is compared with that share
UNLISTED_SHARE = 0.02  # of the accuracy, that the lines without a row may add up to
SMOOTH = 0.2  # a spectrum is resolved if its second differences stay below this share of its peak


@dataclass(frozen=True, eq=False)
class CorrelationSamples(Samples):
    """Nothing is derived from a correlation or a spectrum, so they store their errors and no coarser runs."""

    kind = "correlation"
    outer_axes = ()

    correlation: Array = stored(
        "name", "t", meaning="<A(t) B(0)> or <A(0) B(t) C(0)> in the steady state", is_complex=True
    )
    correlation_error: Array = stored("name", "t", meaning="the error bar on correlation")


@dataclass(frozen=True, eq=False)
class SpectrumSamples(Samples):
    kind = "spectrum"
    outer_axes = ()

    spectrum: Array = stored(
        "name", "omega", meaning="the transform of the correlation's decaying part", is_complex=True
    )
    spectrum_error: Array = stored("name", "omega", meaning="the error bar on spectrum")
    spectrum_lines: Array = stored(
        "name", "harmonic", meaning="the amplitudes of the correlation's part that never decays", is_complex=True
    )
    spectrum_lines_error: Array = stored("name", "harmonic", meaning="the error bar on spectrum_lines")


def spectral_scales(spectra: Array, least: Array | float) -> Array:
    """Return what `accuracy` is relative to, for spectra along the last axis."""
    return np.maximum(abs(spectra), np.maximum(PEAK_SHARE * abs(spectra).max(axis=-1, keepdims=True), least))


def listed(lines: Array, accuracy: float) -> Array:
    """Tell which harmonics get a row: the first few, and all but the weakest of the others. They are the last axis."""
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
    """A triple counts as a pair here. They are taken by name, so that a checkpoint does not depend on their order."""

    @property
    def _pairs(self) -> list[tuple[Array, ...]]:
        return [self.point.correlations[name] for name in sorted(self.point.correlations)]

    def _as_typed(self, rows: Array) -> Array:
        names = sorted(self.point.correlations)
        return rows[[names.index(name) for name in self.point.correlations]]

    @property
    def _probes(self) -> list[tuple[Probe, Probe]]:
        even = (with_parity(self.model, *pair[-2:]) for pair in self._pairs)
        return [(Probe(later), Probe(earlier)) for later, earlier in even]

    @property
    def _norms(self) -> Array:
        """The product of each pair's norms, which no correlation exceeds: (pair, 1)."""
        return np.array([[math.prod(np.linalg.norm(own, 2) for own in pair)] for pair in self._pairs])


class Correlation(_OfPairs):
    samples, principal = CorrelationSamples, "correlation"

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        correlations, used = self.correlations(refinement, previous, journal)
        found = np.array([self._over_time(correlations, *operators) for operators in self._pairs])
        direct = correlations.expectations([Probe(reduce(np.matmul, operators)) for operators in self._pairs]).means()
        error = float(np.max(abs(found[:, 0] - direct) / self._scales(found)[:, 0]))
        return Run(CorrelationSamples(correlation=found), replace(used, sum_rule_error=error))

    def _over_time(self, correlations: Correlations, *operators: Array) -> Array:
        """Of three operators, the outer two act as a jump does, X → C X A. If only A is odd, the adjoint is taken."""
        model, size = self.model, math.prod(abs(own).max() for own in (*operators[:-2], operators[-1]))
        outer = operators[0] if len(operators) == 3 else None
        if outer is not None and model.is_odd(outer):
            if not model.is_odd(operators[2]):
                return self._over_time(correlations, *(own.conj().T for own in operators[::-1])).conj()
            read, term = operators[1], Term(operators[2], outer, PARITY)
        else:
            read, earlier = with_parity(model, *operators[-2:])
            term = Term(earlier, outer)
        return correlations.over_time(Probe(read), Kick(summed([term]), float(size)), self.times)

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
        """Whether each spectrum is finite: (pair, frequency). Where it is not, a run holds 0 and the file NaN."""
        is_finite = np.array(
            [(self.point.frequencies != 0) | (not diverges_at_zero(self.model, p)) for p in self._pairs]
        )
        return is_finite & self._has_a_spectrum

    @property
    def _has_a_spectrum(self) -> Array:
        """A correlation of three operators has none: (pair, 1)."""
        return np.array([[len(operators) == 2] for operators in self._pairs])

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        (correlations, used), pairs = self.correlations(refinement, previous, journal), self._probes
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
        return Run(samples, used)

    def _excess(self, pair: tuple[Array, ...], spectrum: Array, lines: Lines) -> float:
        """Return by how much the sum rule Σ lines + ∫ S dω / 2π = ⟨A B⟩ fails, as far as the frequencies tell.

        They need not cover the spectrum, nor resolve it. So only a positive spectrum has a bound, and only from above.
        """
        if len(pair) == 3 or not np.array_equal(pair[0], pair[1].conj().T):
            return 0.0
        values, steps = spectrum.real, np.diff(self.point.frequencies)
        is_resolved = len(values) > 2 and abs(np.diff(values, 2)).max() < SMOOTH * values.max()
        at_least = np.minimum(values[1:], values[:-1]) @ steps / (2 * math.pi) if is_resolved else 0.0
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
        kept = np.where(listed(weights, self.point.numerics.accuracy) & self._has_a_spectrum, 1, np.nan)
        defined = np.where(self._is_finite, 1, np.nan)
        rows = defined * found, defined * bars["spectrum"], kept * weights, kept * bars["lines"]
        return SpectrumSamples(*map(self._as_typed, rows))


def with_frequencies(stored: Stored, rows: Rows) -> Rows:
    """Give each row of a harmonic its frequency. Without a drive there is only the harmonic 0."""
    period, keys = stored.model.period(), [name for name in ("name", "harmonic") if name in rows]
    frequencies = rows["harmonic"] * (2 * math.pi / period if period else 0.0)
    return where(
        {key: rows[key] for key in keys} | {"omega": frequencies} | rows, bool(period) | (rows["harmonic"] == 0)
    )


def correlation_rows(stored: Stored) -> Rows:
    samples, axes = stored.samples(CorrelationSamples), {"name": stored.axis("name"), "t": stored.times}
    values = samples.correlation
    return computed_rows(stored, "correlation", axes, re=values.real, im=values.imag, error=samples.correlation_error)


def spectrum_rows(stored: Stored) -> Rows:
    samples, axes = stored.samples(SpectrumSamples), {"name": stored.axis("name"), "omega": stored.point.frequencies}
    rows = on_grid(axes, {"re": samples.spectrum.real, "im": samples.spectrum.imag, "error": samples.spectrum_error})
    is_computed = stored.usable[stored.slots("spectrum")[0]] and np.isfinite(samples.spectrum_lines).any()
    pairs = [name for name, operators in stored.point.correlations.items() if len(operators) == 2]
    is_infinite = is_computed & (rows["omega"] == 0) & np.isnan(rows["re"]) & np.isin(rows["name"], pairs)
    if is_infinite.any():
        stored.warnings.append(f"a spectrum {INFINITE_AT_ZERO}")
    return where(rows, is_infinite | (np.isfinite(rows["re"]) & is_computed))


def spectrum_line_rows(stored: Stored) -> Rows:
    samples, axes = stored.samples(SpectrumSamples), {name: stored.axis(name) for name in ("name", "harmonic")}
    lines, error = samples.spectrum_lines, samples.spectrum_lines_error
    return with_frequencies(stored, computed_rows(stored, "spectrum", axes, re=lines.real, im=lines.imag, error=error))


CORRELATION = Kind(
    CorrelationSamples, Correlation, (Need.PAIRS, Need.TIME), {"correlation": Recipe(correlation_rows, ("name", "t"))}
)
SPECTRUM = Kind(
    SpectrumSamples,
    Spectrum,
    (Need.PAIRS, Need.FREQUENCIES, Need.TWO_OPERATORS, Need.SPECTRUM),
    {
        "spectrum": Recipe(spectrum_rows, ("name", "omega"), units=dict.fromkeys(("re", "im", "error"), Unit(time=1))),
        "spectrum_lines": Recipe(spectrum_line_rows, ("name", "harmonic")),
    },
)
