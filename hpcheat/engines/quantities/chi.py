"""χ(u, t) at the counting fields that the user asked for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import chi_fault
from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Purpose
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Run
from hpcheat.engines.quantities.kind import Kind, Listed
from hpcheat.engines.quantities.transient import Transient
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.over_time import chi_by_delays, chi_with_a_field_built_in, conditional
from hpcheat.model.needs import Need
from hpcheat.model.samples import ChiSamples


class Chi(Transient):
    samples, principal = ChiSamples, "chi"

    def why_undefined(self) -> str:
        return "χ is not defined after a sudden coupling to a wide band" if self.point.divergent_order() <= 1 else ""

    def evaluate_each(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        if self.method.builds_fields_in(self.point):
            return [self._built_in(refinement, u, journal) for u in fields]
        runs: dict[float, Run] = {}
        for horizon in sorted({self.horizon(u) for u in fields}):
            group = [u for u in fields if self.horizon(u) == horizon]
            runs.update(zip(group, self._delayed(refinement, group, horizon, journal), strict=True))
        return [runs[u] for u in fields]

    def _delayed(self, refinement: Refinement, fields: list[float], horizon: float, journal: Journal) -> list[Run]:
        """For a lone bath and for the work, u is a delay of the ket, and one compressed bath serves all u."""
        prepared = self.prepared(refinement, Purpose(horizon, may_delay=True), journal.tick)
        solver, delays = self.solver(refinement, journal.tick), np.abs([0, *fields])
        flow = prepared.flow(float(self.times[-1]), solver)
        start = self.first_state(flow.backend, refinement, journal.tick)
        traces, _ = chi_by_delays(
            flow, start.state, delays, self.times, self.point.counts_work, solver, journal, has_a_history=False
        )
        used = replace(prepared.used(flow.shortest, flow.backend), amplification=start.amplification)
        trace_error, each = float(abs(traces[0] - 1).max()), zip(fields, self.normalised(traces)[1:], strict=True)
        return [Run(_samples_at(u, chi), used, trace_error) for u, chi in each]

    def _built_in(self, refinement: Refinement, u: float, journal: Journal) -> Run:
        field = abs(u) if self.has_something_to_count else 0.0
        prepared = self.prepared(
            refinement, Purpose(self.horizon(0), field, is_joint=self.point.counts_work), journal.tick
        )
        if not (field or self.model.given):
            return Run(ChiSamples(chi=np.ones(len(self.times), complex)), prepared.numerics)
        solver, of_work = self.solver(refinement, journal.tick), field if self.point.counts_work else 0.0
        chi, shortest_step = chi_with_a_field_built_in(prepared.backend, of_work, self.times, solver, journal)
        if not self.model.given:
            return Run(_samples_at(u, chi), prepared.used(shortest_step))
        chi = self.on_the_condition(chi, refinement, journal) if field else conditional(chi / chi, chi)
        return Run(ChiSamples(chi=chi.conj() if u < 0 else chi), prepared.used(shortest_step))

    def fault(self, run: Run[ChiSamples]) -> str:
        return chi_fault(self.where_defined(run.samples.chi), run.trace_error)

    def measures(self, run: Run[ChiSamples]) -> Measures:
        return {"chi": Measure(self.where_defined(run.samples.chi), 1.0, is_timed=True)}

    def stored(self, runs: list[Run], bars: Bars) -> ChiSamples:
        return replace(runs[0].samples, chi_error=bars["chi"])


def _samples_at(u: float, chi: Array) -> ChiSamples:
    """Return the samples at u, from χ at |u|."""
    return ChiSamples(chi=chi.conj() if u < 0 else chi if u else np.ones_like(chi))


CHI = Kind(ChiSamples, Chi, (Need.FIELDS,), listed=Listed("counting.u", "u"), shares_its_runs=True)
