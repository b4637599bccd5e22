"""χ at the counting fields that the user asked for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import chi_fault
from hpcheat.engines.uniform import rung as rungs
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Measures, Run
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.rung import Rung, Used
from hpcheat.model.samples import ChiSamples


class Chi(Transient):
    samples = ChiSamples

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        dt = rungs.time_step(self.point, float(self.times[-1]), rung)
        runs = {}
        for horizon in sorted({self.horizon(u) for u in fields}):
            group = [u for u in fields if self.horizon(u) == horizon]
            if self.lossy:
                rows = [self._built_in(rung, abs(u), horizon, dt, journal) for u in (0.0, *group)]
                traces, used = np.array([row[0] for row in rows]), [row[1] for row in rows[1:]]
            else:
                setup = self.setup(rung, 0.0, horizon, dt, journal)
                traces, used = self.shifted(setup, np.abs([0, *group])), [setup.numerics] * len(group)
            for u, chi, numerics in zip(group, self.normalised(traces)[1:], used, strict=True):
                samples = ChiSamples(chi=chi.conj() if u < 0 else chi if u else np.ones_like(chi))
                runs[u] = Run(samples, numerics, float(abs(traces[0] - 1).max()))
        return [runs[u] for u in fields]

    def _built_in(self, rung: Rung, field: float, horizon: float, dt: float, journal: Journal) -> tuple[Array, Used]:
        """χ before normalisation from a functional with u in its coefficients, and the numerics."""
        setup = self.setup(rung, field * self.model.counted.is_active, horizon, dt, journal)
        return np.trace(self.history(setup, with_work=False).state, axis1=1, axis2=2), setup.numerics

    def fault(self, run: Run[ChiSamples]) -> str:
        return chi_fault(run.samples.chi, run.trace_error)

    def measures(self, run: Run[ChiSamples]) -> Measures:
        return Measures(run.samples.chi[None], np.ones((1, len(self.times))), 1)

    def stored(self, runs: list[Run], errors: Array) -> ChiSamples:
        return replace(runs[0].samples, chi_error=errors[0])
