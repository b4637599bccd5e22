"""The heat and the steady current, by the frequency of the counted bath's modes.

One mode of a continuum couples so weakly that its golden rule is exact. With S(ω) the spectrum of the coupling
operator, the modes at ω absorb ω J(ω) [(n + 1) S(−ω) − n S(ω)] (Gribben et al., Quantum 6, 847, 2022). Where quanta
are exchanged, the first spectrum is that of ⟨L†(t) L⟩ and the second that of ⟨L(t) L†⟩, and a lead has 1 − f and f.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Disturbed, Purpose
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Quantity, Run
from hpcheat.engines.quantities.correlation import listed, spectral_scales, with_frequencies, with_parity
from hpcheat.engines.quantities.kind import Kind, Recipe, Rows, Stored, Unit, computed_rows, where
from hpcheat.engines.quantities.long_time import LongTime
from hpcheat.engines.quantities.transient import Transient
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.spectra.correlations import Correlations
from hpcheat.engines.solve.spectra.fourier import Probe, transform_from_the_start
from hpcheat.model.bath import quadrature
from hpcheat.model.conservation import comes_to_equilibrium
from hpcheat.model.harmonics import highest_harmonic
from hpcheat.model.needs import Need
from hpcheat.model.samples import Samples, stored

GROSS_SHARE = 0.1  # where emission and absorption all but cancel, a density is compared with this share of them
NOTABLE = 1e-3  # the share of a current in its lines from which they are pointed out
LEAST_SHARE = 1e-6  # of a flat spectrum, with which a density is compared where even those vanish


Spectrum = Callable[[Probe, Probe, Array], Array]  # of a later and an earlier operator, at some frequencies


@dataclass(frozen=True, eq=False)
class HeatSpectrumSamples(Samples):
    kind = "heat_spectrum"
    outer_axes = ()

    heat_spectrum: Array = stored("t", "omega", meaning="the mean heat for each unit of frequency")
    heat_spectrum_error: Array = stored("t", "omega", meaning="the error bar on heat_spectrum")
    heat_exchanged: Array = stored("t", "omega", meaning="the sum of the two flows whose difference is heat_spectrum")


@dataclass(frozen=True, eq=False)
class CurrentSpectrumSamples(Samples):
    kind = "current_spectrum"
    outer_axes = ()

    current_spectrum: Array = stored("omega", meaning="the steady current for each unit of frequency")
    current_spectrum_error: Array = stored("omega", meaning="the error bar on current_spectrum")
    current_exchanged: Array = stored("omega", meaning="the sum of the two flows whose difference is current_spectrum")
    current_lines: Array = stored("harmonic", meaning="the current into the modes at exactly a harmonic of the drive")
    current_lines_error: Array = stored("harmonic", meaning="the error bar on current_lines")


def _couplings(backend: Backend) -> list[Probe]:
    """Return the counted bath's operators, with its switch, as they act earlier. The spectra of its copies add up."""
    counted = (channel for channel in backend.equation.functionals if channel.is_counted)
    return [Probe(with_parity(backend.model, c.operator, c.operator)[1], c.switch) for c in counted]


class _ByMode(Quantity):
    @cached_property
    def rates(self) -> Array:
        """What is counted of the quanta that the counted bath takes, and of those that it gives: (2, frequency)."""
        frequencies, counted, of = self.point.frequencies, self.model.counted, self.point.counted.of
        each = {"particles": 1.0, "energy": frequencies}.get(of, frequencies - counted.bath.chemical_potential)
        return (each if counted.is_active else 0.0) * np.array(counted.bath.exchanged(frequencies))

    def densities(self, backend: Backend, spectrum: Spectrum) -> tuple[Array, Array]:
        """Return the net density and the sum of its two flows, with the frequencies along the last axis."""
        coupled = np.asarray(self.rates.any(axis=0))
        frequencies, flows = self.point.frequencies[coupled], []
        for s in _couplings(backend):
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

    def exact(self) -> Samples | None:
        """A dissipator has no modes, and gets no rows."""
        return Samples() if self.model.counted.is_a_dissipator else None

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        purpose = Purpose(self.horizon(0), disturbed=Disturbed.ANYHOW)
        backend = (prepared := self.prepared(refinement, purpose, journal.tick)).backend
        solver, steps = self.solver(refinement, journal.tick), [math.inf]

        def spectrum(read: Probe, kick: Probe, frequencies: Array) -> Array:
            half, step = transform_from_the_start(backend, read, kick, frequencies, self.times, solver, journal.page())
            steps.append(step)
            return 2 * half

        net, gross = self.densities(backend, spectrum)
        return Run(HeatSpectrumSamples(heat_spectrum=net, heat_exchanged=gross), prepared.used(min(steps)))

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

    def exact(self) -> Samples | None:
        """In equilibrium each mode gives as much as it takes, by detailed balance. A dissipator has no modes."""
        if self.model.counted.is_a_dissipator:
            return Samples()
        if not comes_to_equilibrium(self.model):
            return None
        zeros, lines = np.zeros(len(self.point.frequencies)), np.zeros(2 * highest_harmonic(self.model) + 1)
        return CurrentSpectrumSamples(zeros, zeros, zeros * np.nan, lines, lines)

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        correlations, used = self.correlations(refinement, previous, journal)
        net, gross = self.densities(correlations.backend, correlations.spectrum)
        lines, unlisted = self._lines(correlations, _couplings(correlations.backend), gross)
        samples = CurrentSpectrumSamples(current_spectrum=net, current_exchanged=gross, current_lines=lines)
        return Run(samples, replace(used, unlisted=unlisted))

    def _lines(self, correlations: Correlations, probes: list[Probe], gross: Array) -> tuple[Array, float]:
        """Return the current that the mean of S drives at each harmonic, and the share of it that is left out."""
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


def _of_real_modes(stored: Stored, rows: Rows) -> Rows:
    """Only a lead has modes at negative frequencies."""
    return where(rows, (rows["omega"] > 0) | (stored.model.counted in stored.model.leads))


def heat_spectrum_rows(stored: Stored) -> Rows:
    samples, axes = stored.samples(HeatSpectrumSamples), {"t": stored.times, "omega": stored.point.frequencies}
    density, error = samples.heat_spectrum, samples.heat_spectrum_error
    return _of_real_modes(stored, computed_rows(stored, "heat_spectrum", axes, density=density, error=error))


def current_spectrum_rows(stored: Stored) -> Rows:
    samples, frequencies = stored.samples(CurrentSpectrumSamples), stored.point.frequencies
    density, error = samples.current_spectrum, samples.current_spectrum_error
    if np.nansum(samples.current_lines - samples.current_lines_error) > NOTABLE * abs(density[1:]) @ np.diff(
        frequencies
    ):
        stored.warnings.append(
            "part of the current goes into modes at exactly the drive's harmonics. It is in the table current_lines."
        )
    rows = computed_rows(stored, "current_spectrum", {"omega": frequencies}, density=density, error=error)
    return _of_real_modes(stored, rows)


def current_line_rows(stored: Stored) -> Rows:
    samples, axes = stored.samples(CurrentSpectrumSamples), {"harmonic": stored.axis("harmonic")}
    rows = computed_rows(
        stored, "current_spectrum", axes, current=samples.current_lines, error=samples.current_lines_error
    )
    rows = with_frequencies(stored, rows)
    return where(rows, rows["harmonic"] > 0)


def _table(rows: Callable[[Stored], Rows], keys: tuple[str, ...], column: str, unit: Unit, *needs: Need) -> Recipe:
    return Recipe(rows, keys, needs, {column: unit, "error": unit})


HEAT_SPECTRUM = Kind(
    HeatSpectrumSamples,
    HeatSpectrum,
    (Need.MODES, Need.TIME, Need.HEAT_SPECTRUM),
    {"heat_spectrum": _table(heat_spectrum_rows, ("t", "omega"), "density", Unit(counted=1, energy=-1))},
)
CURRENT_SPECTRUM = Kind(
    CurrentSpectrumSamples,
    CurrentSpectrum,
    (Need.MODES, Need.STEADY, Need.CURRENT_SPECTRUM),
    {
        "current_spectrum": _table(current_spectrum_rows, ("omega",), "density", Unit(counted=1, energy=-1, time=-1)),
        "current_lines": _table(current_line_rows, ("harmonic",), "current", Unit(counted=1, time=-1), Need.DRIVE),
    },
)
