"""χ(u, t) at the counting fields that the user asked for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import chi_fault
from hpcheat.engines.uniform.joint.purpose import Purpose
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Bars, Measure, Measures, Run
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.refinement import Refinement
from hpcheat.engines.uniform.solve.delayed.characteristic import DelayedBranches
from hpcheat.engines.uniform.solve.delayed.choice import choose_flow
from hpcheat.engines.uniform.solve.delayed.runge_kutta import RungeKuttaFlow, chi_from_equilibrium
from hpcheat.engines.uniform.solve.propagators.evolution import Evolution
from hpcheat.model.samples import ChiSamples


class Chi(Transient):
    samples, principal = ChiSamples, "chi"

    def why_undefined(self) -> str:
        return "χ is not defined after a sudden coupling to a wide band" * (self.point.divergent_order() <= 1)

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        if self.lossy:
            return [self._built_in(refinement, u, journal) for u in fields]
        runs: dict[float, Run] = {}
        for horizon in sorted({self.horizon(u) for u in fields}):
            group = [u for u in fields if self.horizon(u) == horizon]
            runs.update(zip(group, self._delayed(refinement, group, horizon, journal), strict=True))
        return [runs[u] for u in fields]

    def _delayed(self, refinement: Refinement, fields: list[float], horizon: float, journal: Journal) -> list[Run]:
        """For a lone bath and for the work, u is a delay of the ket, and one compressed bath serves all u."""
        made, delays = self.prepared(refinement, Purpose(horizon), journal), np.abs([0, *fields])
        flow, amplification = choose_flow(made, self.solver(refinement), refinement.dt, journal.tick), 0.0
        if self.model.in_equilibrium:
            assert isinstance(flow, RungeKuttaFlow)  # as it always is for the work
            start = self.first_state(made, refinement, journal)
            traces = chi_from_equilibrium(flow, start.state, delays, self.times, journal)
            amplification = start.amplification
        else:
            traces = DelayedBranches(self.model, flow, journal, self.point.counts_work).chi(delays, self.times)
        used, trace_error = replace(self.used(made, flow), amplification=amplification), float(abs(traces[0] - 1).max())
        return [
            Run(samples_at(u, chi), used, trace_error)
            for u, chi in zip(fields, self.normalised(traces)[1:], strict=True)
        ]

    def _built_in(self, refinement: Refinement, u: float, journal: Journal) -> Run:
        """Other losses join ket and bra at equal times, so the delay has to go into the counted bath's kernels."""
        field = abs(u) * self.model.counted.is_active
        made = self.prepared(refinement, Purpose(self.horizon(0), field), journal)
        page = journal.page(chi=np.ones(len(self.times), complex))
        if not field:
            return Run(samples_at(u, page["chi"]), made.numerics)
        dynamics = made.dynamics
        evolution = Evolution(dynamics, None, float(self.times[-1]), self.solver(refinement), journal.tick)
        for moment in evolution.through(page, dynamics.start, dynamics.values(0.0), self.times):
            page["chi"][moment.index] = dynamics.trace(moment.state)[0] if moment.index else 1
        return Run(samples_at(u, page["chi"]), made.used(evolution.shortest_step))

    def fault(self, run: Run[ChiSamples]) -> str:
        return chi_fault(run.samples.chi, run.trace_error)

    def measures(self, run: Run[ChiSamples]) -> Measures:
        return {"chi": Measure(run.samples.chi, 1.0, is_timed=True)}

    def stored(self, runs: list[Run], bars: Bars) -> ChiSamples:
        return replace(runs[0].samples, chi_error=bars["chi"])


def samples_at(u: float, chi: Array) -> ChiSamples:
    """The samples at u, from χ at |u|."""
    return ChiSamples(chi=chi.conj() if u < 0 else chi if u else np.ones_like(chi))
