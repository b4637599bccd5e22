"""The cumulants over time, with the system's state and the work."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import GROSS, chi_fault, state_fault
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.setup import Need, Setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Measures, Run
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.rung import Rung, Used
from hpcheat.engines.uniform.solve.evolution import Evolution
from hpcheat.model.samples import CumulantSamples
from hpcheat.statistics import cumulants, identities
from hpcheat.statistics.cumulants import MOST_NODES

NOTHING = 1e-9  # a cumulant below this, in units of the cutoff, is compared with this
FURTHER_REACH = 1.6
# The cheapest rungs go two orders further, to fill one more node of the stencil.
SPARE_ORDERS_LEVELS, SPARE_ORDERS_ELEMENTS = 2, 1000


class Cumulants(Transient):
    samples = CumulantSamples

    @cached_property
    def divergent(self) -> float:
        return self.point.divergent_order()

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        reach = self._reach(rung, previous)
        made = self.prepared(rung, Need(self.horizon(reach), orders=self.point.orders), journal)
        has_trotter_steps = rung.dt and self.is_plain
        if has_trotter_steps or (self.is_small(made) and made.functionals[0].is_sampled and math.isinf(self.divergent)):
            return [self._from_stencil(made, rung, reach, journal)]
        return [self._from_series(made, rung, previous, journal)]

    def _reach(self, rung: Rung, previous: Run[CumulantSamples] | None) -> float:
        """The stencil's last u: within the time in which the bath, the noise or the system changes ln χ."""
        counted, end = self.model.counted, float(self.times[-1])
        rates = (counted.bath.bandwidth() / 7, counted.noise_amplitude() / 3, self.model.energy_range(end) / 2)
        reach = 1 / max(*rates, 1e-3 / end)
        if previous is not None:  # much heat makes χ turn and fall quickly
            log_chi, u = cumulants.logarithm(previous.samples.stencil_chi[:2])[1], previous.samples.stencil_u[1]
            turn = max(math.sqrt(2 * abs(log_chi.real).max()), abs(log_chi.imag).max(), 1e-300)
            reach = min(reach, 3 * u / turn)
        if self.point.orders > 2 and math.isinf(self.divergent):  # which divide the fit's error by a higher power of u
            return FURTHER_REACH * reach * 0.92**rung.level
        return reach * (0.75 if math.isfinite(self.divergent) else 0.94) ** rung.level

    def _from_stencil(self, made: Setup, rung: Rung, reach: float, journal: Journal) -> Run:
        """Where χ itself costs little at any u."""
        spacing = reach / (MOST_NODES - 1)
        if rung.dt:  # a whole number of steps, or the Trotter error is not smooth in u
            spacing = rung.dt * max(1, round(spacing / rung.dt))
        stencil, delay = spacing * np.arange(MOST_NODES), self.delay(made, rung, journal)
        chi = self.normalised(delay.chi(stencil, self.times))
        history = delay.history(self.times)
        return _run(replace(history, stencil_u=stencil, stencil_chi=chi), self.used(made, delay))

    def _from_series(self, made: Setup, rung: Rung, previous: Run | None, journal: Journal) -> Run:
        wanted = 2 * math.ceil(self.point.orders / 2)
        kept = min(wanted + 2, math.ceil(self.divergent) - 1) if math.isfinite(self.divergent) else wanted + 2
        dynamics, count = made.dynamics, len(self.times)
        is_cheap = rung.level < SPARE_ORDERS_LEVELS and dynamics.start.size < SPARE_ORDERS_ELEMENTS
        orders = kept if previous is None or is_cheap else min(kept, wanted)
        counting = Counting(dynamics, self.point.counts_work)
        evolution = Evolution(dynamics, counting, float(self.times[-1]), self.care(rung), journal.tick)
        page = journal.page(
            chi=np.zeros((orders + 1, count), complex),
            system=np.zeros((count, *self.model.hamiltonian.shape), complex),
            energies=np.zeros((2, count)),
        )
        start = self.first_state(made, rung, journal)
        series = np.pad(start.state, ((0, 0), (0, orders), (0, 0), (0, 0)))
        for moment in evolution.through(page, series, counting.measured(dynamics.branch(np.array(0.0))), self.times):
            measured = counting.switched(moment.state, moment.branch, counting.measured(moment.branch))
            page["chi"][:, moment.index] = dynamics.trace(measured)
            page["system"][moment.index] = dynamics.system_state(moment.state)
            couplings = (moment.branch * dynamics.energies(moment.state))[dynamics.is_coupling]
            page["energies"][:, moment.index] = couplings.sum(), moment.work
        kappa = counting.cumulants(cumulants.series_logarithm(page["chi"])) * self.has_something_to_count
        if previous is not None and orders < kept:
            kappa = np.r_[kappa, self._fitted(previous, kept)[orders:]]
        stencil, log_chi = cumulants.as_stencil(kappa, wanted // 2 + 2, 1 / self._energy_scale())
        samples = CumulantSamples(stencil, np.exp(log_chi), page["system"], *page["energies"])
        run = _run(samples, replace(made.used(evolution.shortest), amplification=start.amplification))
        return run if run.trace_error > GROSS else replace(run, trace_error=0.0)  # it tells nothing of the fit

    def _energy_scale(self) -> float:
        return self.model.counted.bath.bandwidth() / 7 or 1 / float(self.times[-1])

    def _fitted(self, run: Run[CumulantSamples], orders: int) -> Array:
        log_chi = cumulants.logarithm(run.samples.stencil_chi)
        return cumulants.of_runs(run.samples.stencil_u[None], log_chi[None], orders, self.divergent)[0]

    def fault(self, run: Run[CumulantSamples]) -> str:
        samples = run.samples
        if fault := chi_fault(samples.stencil_chi[np.isfinite(samples.stencil_u)], run.trace_error):
            return fault
        variance = self._fitted(run, 2)[1]
        return "the variance is negative" if np.any(variance < -GROSS * variance.max()) else state_fault(samples.state)

    def doubt(self, run: Run[CumulantSamples], errors: Array) -> str:
        """The mean comes from the counting field, and the work and the system's energy from the state alone."""
        if self.lossy:
            return super().doubt(run, errors)
        measures, elements = self.measures(run), self.model.dimension**2
        expected, bars = run.samples.work(self.model.in_equilibrium), errors[0] + errors[2 + elements]
        hamiltonians = abs(self.model.hamiltonian_before(self.times)).reshape(len(self.times), -1).T
        if not self.point.counts_work:
            expected = expected - run.samples.energy_change(self.model, self.times)
            bars = bars + np.sum(hamiltonians * errors[2 : 2 + elements], axis=0)
        allowed = self.point.numerics.accuracy * measures.scales[0].max() + identities.ROUNDING * hamiltonians.max()
        is_broken = self.has_something_to_count and identities.disagree(
            measures.values[0].real, expected, bars, allowed
        )
        return super().doubt(run, errors) or identities.FIRST_LAW * is_broken

    def measures(self, run: Run[CumulantSamples]) -> Measures:
        samples, counted = run.samples, self.model.counted
        kappa = self._fitted(run, max(2, self.point.orders))
        scales = cumulants.scales(kappa)
        if np.isnan(kappa[1]).all():  # the variance diverges; the width of the distribution's core stands in
            core = counted.noise_amplitude() / 2 * np.minimum(1, self.times * self._energy_scale())
            scales[0] = np.maximum(scales[0], 0.1 * core)
        if self.point.counts_work or counted.switch:  # there may be none for a while, and nothing to be relative to
            floors = NOTHING * self._energy_scale() ** np.arange(1, len(scales) + 1)
            scales = np.maximum(scales, floors[:, None])
        state = samples.state.reshape(len(self.times), -1).T
        work = samples.work(self.model.in_equilibrium)
        energy = np.maximum(scales[0], abs(work) + abs(samples.drive_work).max())
        values = np.concatenate([kappa[:2], state, work[None], kappa[2:]])
        energy = energy if self.has_something_to_count else np.inf + energy
        names = (*["state"] * len(state), "work", *(f"k{n + 1}" for n in range(2, len(kappa))))
        scales = np.concatenate([scales[:2], np.ones(state.shape), energy[None], scales[2:]])
        return Measures(values, scales, 2, further=names)


def _run(samples: CumulantSamples, used: Used) -> Run[CumulantSamples]:
    """With the state normalised, and the stencil filled up."""
    trace, unused = np.trace(samples.state, axis1=1, axis2=2), MOST_NODES - len(samples.stencil_u)
    whole = replace(
        samples,
        state=samples.state / trace[:, None, None],
        stencil_u=np.pad(samples.stencil_u, (0, unused), constant_values=np.nan),
        stencil_chi=np.pad(samples.stencil_chi, ((0, unused), (0, 0)), constant_values=np.nan),
    )
    return Run(whole, used, float(abs(trace - 1).max()))
