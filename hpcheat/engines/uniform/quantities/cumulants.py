"""The cumulants over time."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import GROSS, chi_fault, state_fault
from hpcheat.engines.influence import channels
from hpcheat.engines.uniform import rung as rungs
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Measures, Run
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.rung import Rung
from hpcheat.engines.uniform.solve import delayed
from hpcheat.model.samples import CumulantSamples
from hpcheat.statistics import cumulants
from hpcheat.statistics.cumulants import MOST_NODES


class Cumulants(Transient):
    """χ on a stencil around u = 0, with the system's state and the work."""

    samples = CumulantSamples

    def reach(self, rung: Rung, previous: Run | None) -> float:
        """The stencil's last u: within the time in which the bath, the noise or the system changes ln χ."""
        bath, end = self.model.counted.bath, float(self.times[-1])
        noise = channels(self.model)[0].environment.spread() * bath.noise_amplitude()
        reach = 1 / max(bath.bandwidth() / 7, noise / 3, self.model.energy_range(end) / 2, 1e-3 / end)
        if self.lossy:
            reach = min(reach / 1.5, rungs.delayed_step(self.point, end))
        if previous is not None:  # much heat makes χ turn and fall quickly
            log_chi, u = cumulants.logarithm(previous.samples.stencil_chi[:2])[1], previous.samples.stencil_u[1]
            reach = min(reach, 3 * u / max(math.sqrt(2 * abs(log_chi.real).max()), abs(log_chi.imag).max(), 1e-300))
        return (
            reach * (0.75 if math.isfinite(bath.first_divergent_order()) else 0.9 if self.lossy else 0.94) ** rung.level
        )

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        reach, dt = self.reach(rung, previous), rungs.time_step(self.point, float(self.times[-1]), rung)
        if self.lossy:
            nodes = delayed.nodes(float(self.times[1]), reach, rung.level, self.point.orders, rung.dt)
            stencil = np.array([0, *(u for u, _ in nodes)])
            setup = self.setup(rung, 0.0, self.horizon(0), dt, journal)
            log_chi = delayed.logarithms(setup.propagations[0], nodes, lambda flow: flow.traces(self.times))
            traces = np.exp(log_chi)
        else:
            spacing = reach / (MOST_NODES - 1)  # a whole number of steps, or the Trotter error is not smooth in u
            spacing, dt = (
                (dt * max(1, round(spacing / dt)), dt) if rung.dt else (spacing, spacing / math.ceil(spacing / dt))
            )
            stencil = spacing * np.arange(MOST_NODES)
            setup = self.setup(rung, 0.0, self.horizon(reach), dt, journal)
            traces = self.shifted(setup, stencil)
        history, unused = self.history(setup, with_work=True), MOST_NODES - len(stencil)
        trace = np.trace(history.state, axis1=1, axis2=2)
        samples = replace(
            history,
            state=history.state / trace[:, None, None],
            stencil_u=np.pad(stencil, (0, unused), constant_values=np.nan),
            stencil_chi=np.pad(self.normalised(traces), ((0, unused), (0, 0)), constant_values=np.nan),
        )
        return [Run(samples, setup.numerics, float(abs(trace - 1).max()))]

    def cumulants(self, run: Run[CumulantSamples]) -> Array:
        order = self.model.counted.bath.first_divergent_order()
        return cumulants.of_runs(
            run.samples.stencil_u[None],
            cumulants.logarithm(run.samples.stencil_chi)[None],
            max(2, self.point.orders),
            order,
        )[0]

    def fault(self, run: Run[CumulantSamples]) -> str:
        if fault := chi_fault(run.samples.stencil_chi[np.isfinite(run.samples.stencil_u)], run.trace_error):
            return fault
        variance = self.cumulants(run)[1]
        if np.any(variance < -GROSS * variance.max()):
            return "the variance is negative"
        return state_fault(run.samples.state)

    def measures(self, run: Run[CumulantSamples]) -> Measures:
        kappa = self.cumulants(run)
        scales = cumulants.scales(kappa)
        if np.isnan(kappa[1]).all():  # the variance diverges; the width of the distribution's core stands in
            scales[0] = np.maximum(
                scales[0], 0.1 * np.sqrt(2 * abs(np.log(abs(run.samples.stencil_chi[1])))) / run.samples.stencil_u[1]
            )
        state = run.samples.state.reshape(len(self.times), -1).T
        work = run.samples.drive_work - run.samples.interaction_energy
        energy = (
            np.maximum(scales[0], abs(work) + abs(run.samples.drive_work).max())
            if self.model.counted.is_active
            else np.inf + scales[0]
        )
        values = np.concatenate([kappa[:2], state, work[None], kappa[2:]])
        return Measures(values, np.concatenate([scales[:2], np.ones(state.shape), energy[None], scales[2:]]), 2)
