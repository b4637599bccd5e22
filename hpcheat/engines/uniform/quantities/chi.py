"""χ at the counting fields that the user asked for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import chi_fault
from hpcheat.engines.uniform.joint.setup import Need
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Measures, Run
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.rung import Rung
from hpcheat.engines.uniform.solve.equilibrium import chi_from_equilibrium
from hpcheat.engines.uniform.solve.evolution import Evolution
from hpcheat.engines.uniform.solve.stepped import SteppedFlow
from hpcheat.model.samples import ChiSamples


class Chi(Transient):
    samples = ChiSamples

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        if self.lossy:
            return [self._built_in(rung, u, journal) for u in fields]
        runs = {}
        for horizon in sorted({self.horizon(u) for u in fields}):
            group = [u for u in fields if self.horizon(u) == horizon]
            made = self.prepared(rung, Need(horizon), journal)
            delay = self.delay(made, rung, journal)
            start = self.first_state(made, rung, journal) if self.model.in_equilibrium else None
            if start and isinstance(delay.flow, SteppedFlow):
                traces = chi_from_equilibrium(delay.flow, start.state, np.abs([0, *group]), self.times, journal)
            else:
                traces = delay.chi(np.abs([0, *group]), self.times)
            used = replace(self.used(made, delay), amplification=start.amplification if start else 0.0)
            for u, chi in zip(group, self.normalised(traces)[1:], strict=True):
                runs[u] = Run(_samples(u, chi), used, float(abs(traces[0] - 1).max()))
        return [runs[u] for u in fields]

    def _built_in(self, rung: Rung, u: float, journal: Journal) -> Run:
        """Other losses join ket and bra at equal times, so the delay has to go into the counted bath's kernels."""
        field = abs(u) * self.model.counted.is_active
        made = self.prepared(rung, Need(self.horizon(0), field), journal)
        page = journal.page(chi=np.ones(len(self.times), complex))
        if not field:
            return Run(_samples(u, page["chi"]), made.numerics, 0.0)
        dynamics = made.dynamics
        evolution = Evolution(dynamics, None, float(self.times[-1]), self.care(rung), journal.tick)
        for moment in evolution.through(page, dynamics.start, dynamics.branch(np.array(0.0)), self.times):
            page["chi"][moment.index] = dynamics.trace(moment.state)[0] if moment.index else 1
        return Run(_samples(u, page["chi"]), made.used(evolution.shortest), 0.0)

    def fault(self, run: Run[ChiSamples]) -> str:
        return chi_fault(run.samples.chi, run.trace_error)

    def measures(self, run: Run[ChiSamples]) -> Measures:
        return Measures(run.samples.chi[None], np.ones((1, len(self.times))), 1)

    def stored(self, runs: list[Run], errors: Array) -> ChiSamples:
        return replace(runs[0].samples, chi_error=errors[0])


def _samples(u: float, chi: Array) -> ChiSamples:
    """From χ at |u|."""
    return ChiSamples(chi=chi.conj() if u < 0 else chi if u else np.ones_like(chi))
