"""The time between two clicks, which are the jumps J X = L X L† of the counted dissipator.

    w(t) = Tr[J exp((L − J) t) J X] / Tr[J X],

where X is the steady joint state. In a limit cycle both traces are averaged over the time of the first click.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import on_one_clock
from hpcheat.engines.faults import GROSS
from hpcheat.engines.journal import Journal
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Run
from hpcheat.engines.quantities.kind import Kind, Recipe, Rows, Stored, Unit, computed_rows
from hpcheat.engines.quantities.long_time import LongTime
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.spectra.correlations import Kick
from hpcheat.engines.solve.spectra.fourier import Probe
from hpcheat.model.drive import Squared
from hpcheat.model.needs import Need
from hpcheat.model.samples import Samples, stored

DARK = 1e-12  # a rate of clicks below this share of the largest that there could be is what rounding has left of zero
CLICK_SHARE = 0.1  # where the density stays below this share of the rate of clicks, it is compared with that
NO_CLICKS = "the dissipator does not click in the steady state, so there is no time between two clicks"


@dataclass(frozen=True, eq=False)
class WaitingSamples(Samples):
    kind = "waiting_times"
    outer_axes = ()
    waiting_density: Array = stored("t", meaning="the probability density of the time between two clicks")
    waiting_density_error: Array = stored("t", meaning="the error bar on waiting_density")
    click_rate: Array = stored("dissipator", meaning="the mean number of clicks in each unit of time")


class WaitingTimes(LongTime):
    samples, principal = WaitingSamples, "density"

    def exact(self) -> Samples | None:
        """A bath or a lead does not click, and gets no rows."""
        return None if self.model.counted.is_a_dissipator else Samples()

    def why_undefined(self) -> str:
        is_silent = self.model.counted.is_a_dissipator and 1 not in self.model.counted.jumps
        return NO_CLICKS if is_silent else super().why_undefined()

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        correlations, used = self.correlations(refinement, previous, journal)
        backend, counted = correlations.backend, self.model.counted
        jumps = backend.equation.jumps
        clicks = [jump for jump in jumps if jump.dissipator in self.model.counted_copies and jump.absorbed == 1]
        silent = backend.equation.with_jumps([replace(jump, weight=0) if jump in clicks else jump for jump in jumps])
        shape = counted.switch and Squared(counted.switch)
        read = Probe(np.sum([jump.operator.conj().T @ jump.operator for jump in clicks], axis=0), shape)
        kick = Kick(
            on_one_clock(replace(jump, rate=None).term() for jump in clicks), float(abs(read.operator).max()), shape
        )
        (rate,) = correlations.expectations([read]).means().real
        density = np.zeros(len(self.times))
        if not self._is_dark(rate):
            density = correlations.over_time(read, kick, self.times, backend.with_equation(silent)).real / rate
        return Run(WaitingSamples(waiting_density=density, click_rate=np.array([rate])), used)

    def _is_dark(self, rate: float) -> bool:
        return bool(abs(rate) < DARK * self.model.counted.jump_rate())

    def why_no_value(self, run: Run[WaitingSamples]) -> str:
        return NO_CLICKS if self._is_dark(*run.samples.click_rate) else ""

    def fault(self, run: Run[WaitingSamples]) -> str:
        is_positive = np.all(run.samples.waiting_density >= -GROSS * self.measures(run)["density"].scales)
        return "" if is_positive else "the density of the waiting times is negative"

    def measures(self, run: Run[WaitingSamples]) -> Measures:
        density = run.samples.waiting_density
        scale = float(np.r_[abs(density), CLICK_SHARE * abs(run.samples.click_rate)].max())
        return super().measures(run) | {"density": Measure(density, scale)}

    def stored(self, runs: list[Run], bars: Bars) -> WaitingSamples:
        return replace(runs[0].samples, waiting_density_error=bars["density"])


def waiting_rows(stored: Stored) -> Rows:
    samples = stored.samples(WaitingSamples)
    density, error = samples.waiting_density, samples.waiting_density_error
    return computed_rows(stored, "waiting_times", {"t": stored.times}, density=density, error=error)


WAITING_TIMES = Kind(
    WaitingSamples,
    WaitingTimes,
    (Need.WAITING,),
    {"waiting_times": Recipe(waiting_rows, ("t",), units=dict.fromkeys(("density", "error"), Unit(time=-1)))},
    axes={"dissipator": ("counted",)},
)
