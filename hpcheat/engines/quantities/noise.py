"""The symmetrised noise of the counted particle current at a finite frequency, in an undriven steady state X.

A counting field that changes in time gives the current's correlations. With L(v) = L + v L₁ + v² L₂,

    S(ω) = 2 Tr L₂X + 2 Re Tr L₁ (−iω − L)⁻¹ (L₁X − X Tr L₁X).

At ω = 0 that is the growth rate of the variance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.series import Orders
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.faults import GROSS
from hpcheat.engines.journal import Journal
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Run
from hpcheat.engines.quantities.correlation import spectral_scales
from hpcheat.engines.quantities.kind import Kind, Recipe, Rows, Stored, Unit, computed_rows
from hpcheat.engines.quantities.long_time import LongTime
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.spectra.correlations import Correlations
from hpcheat.model.conservation import stays_bounded
from hpcheat.model.needs import Need
from hpcheat.model.samples import Samples, stored

BOUNDED_SHARE = 1e-3  # of the usual rate, with which a noise is compared that is zero at ω = 0 by conservation


@dataclass(frozen=True, eq=False)
class NoiseSamples(Samples):
    kind = "noise_spectrum"
    outer_axes = ()
    noise_spectrum: Array = stored("omega", meaning="the symmetrised noise of the particle current")
    noise_spectrum_error: Array = stored("omega", meaning="the error bar on noise_spectrum")


class NoiseSpectrum(LongTime):
    samples, principal = NoiseSamples, "noise"

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        frequencies = abs(self.point.frequencies)
        state, prepared, used = self.steady_state(refinement, previous, journal, 2, frequency=float(frequencies.max()))
        motion = Motion(state.backend, prepared.counting([self.point.counted], Orders.up_to(2)))
        x, instant = state.joint_state, Instant.of(motion.equation.values(0.0))

        def current(states: Array) -> Array:
            return motion.traces([(1,)], instant, {(0,): np.ascontiguousarray(states)})[0]

        (disturbed,), white = (
            motion.sources([(1,)], instant, {(0,): x}),
            motion.traces([(2,)], instant, {(0,): x, (1,): 0 * x}),
        )
        correlations = Correlations(state, self.solver(refinement, journal.tick), journal, refinement.level)
        coloured = correlations.transform(disturbed, current, frequencies).real if disturbed.any() else 0 * frequencies
        return Run(NoiseSamples(noise_spectrum=2 * (white[0, 0] + coloured)), used)

    def fault(self, run: Run[NoiseSamples]) -> str:
        noise = self.measures(run)["noise"]
        return "" if np.all(noise.values >= -GROSS * noise.scales) else "the noise is negative, or was not found"

    def measures(self, run: Run[NoiseSamples]) -> Measures:
        noise, model = run.samples.noise_spectrum, self.model
        least = BOUNDED_SHARE * model.typical_rate() if stays_bounded(model, self.point.counted) else 0.0
        return super().measures(run) | {"noise": Measure(noise, spectral_scales(noise, least))}

    def stored(self, runs: list[Run], bars: Bars) -> NoiseSamples:
        return replace(runs[0].samples, noise_spectrum_error=bars["noise"])


def noise_rows(stored: Stored) -> Rows:
    samples, axes = stored.samples(NoiseSamples), {"omega": stored.point.frequencies}
    return computed_rows(
        stored, "noise_spectrum", axes, noise=samples.noise_spectrum, error=samples.noise_spectrum_error
    )


NOISE_SPECTRUM = Kind(
    NoiseSamples,
    NoiseSpectrum,
    (Need.NOISE_SPECTRUM, Need.FREQUENCIES),
    {"noise_spectrum": Recipe(noise_rows, ("omega",), units=dict.fromkeys(("noise", "error"), Unit(time=-1)))},
)
