"""The cumulants over time, with the system's state and the work.

They come from a Taylor series in u or, where χ itself is cheap at any u, from a stencil of u. Either way they are
stored as χ on a stencil.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import GROSS, chi_fault, state_fault
from hpcheat.engines.uniform.joint.purpose import Purpose
from hpcheat.engines.uniform.joint.setup import Setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Bars, Measure, Measures, Role, Run
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.refinement import Refinement, RunNumerics
from hpcheat.engines.uniform.solve.delayed.characteristic import DelayedBranches
from hpcheat.engines.uniform.solve.delayed.choice import choose_flow, is_lone_bath, may_exponentiate
from hpcheat.engines.uniform.solve.propagators.evolution import Evolution
from hpcheat.model.samples import CumulantSamples
from hpcheat.statistics import cumulants, identities
from hpcheat.statistics.cumulants import MOST_NODES, SIGMA_SHARE

NOTHING = 1e-9  # a cumulant below this, in units of the bath's cutoff, is compared with this

# The stencil ends within the u over which ln χ changes: one over the bath's bandwidth, its noise or the system's
# splitting, each divided by these. A longer stencil interpolates badly, and a shorter one amplifies the bath's errors.
PER_BANDWIDTH, PER_NOISE, PER_SPLITTING = 7, 3, 2
LONGEST_REACH = 1e3  # in units of the run's length, where nothing else sets it
WIDEST_TURN = 3  # of the phase or the decay of χ over the stencil
HIGHER_REACH = 1.6  # higher cumulants divide the bath's errors by a higher power of u, and get a longer stencil
# By these it shrinks on each level, so that its own error shows in the bars: as a rule, for higher cumulants, and if
# ln χ is not analytic, where it converges slowly.
SHRINKING, HIGHER_SHRINKING, SINGULAR_SHRINKING = 0.94, 0.92, 0.75

# The series goes two orders further on the cheapest runs, to fill one more node of the stored stencil.
SPARE_ORDERS_LEVELS, SPARE_ORDERS_ELEMENTS = 2, 1000


class Cumulants(Transient):
    samples, principal = CumulantSamples, "mean"

    @cached_property
    def divergent(self) -> float:
        return self.point.divergent_order()

    @property
    def _has_no_mean(self) -> bool:
        """After a sudden coupling to a wide band. The state is then all that is computed."""
        return self.divergent <= 1

    @property
    def is_mean_only(self) -> bool:
        return self.divergent <= 2

    @property
    def _orders(self) -> int:
        """Those that the baths must be fitted for. The series has an even number."""
        return self.point.orders + self.point.orders % 2 * self.model.counted.bath.rotating_wave

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        reach = self._reach(refinement, previous)
        purpose = Purpose(self.horizon(reach), orders=self._orders, is_mean_only=self.is_mean_only)
        made = self.prepared(refinement, purpose, journal)
        has_trotter_steps = refinement.dt and is_lone_bath(self.point)
        is_cheap = may_exponentiate(made) and made.numerics.is_sampled and math.isinf(self.divergent)
        if has_trotter_steps or is_cheap:
            return [self._from_stencil(made, refinement, reach, journal)]
        return [self._from_series(made, refinement, previous, journal)]

    def _reach(self, refinement: Refinement, previous: Run[CumulantSamples] | None) -> float:
        """The stencil's last u."""
        counted, end = self.model.counted, float(self.times[-1])
        rates = (
            counted.bath.bandwidth() / PER_BANDWIDTH,
            counted.noise_amplitude() / PER_NOISE,
            self.model.energy_range(end) / PER_SPLITTING,
        )
        reach = 1 / max(*rates, 1 / LONGEST_REACH / end)
        if previous is not None:  # much heat makes χ turn and fall quickly
            log_chi, u = cumulants.logarithm(previous.samples.stencil_chi[:2])[1], previous.samples.stencil_u[1]
            turn = max(math.sqrt(2 * abs(log_chi.real).max()), abs(log_chi.imag).max(), 1e-300)
            reach = min(reach, WIDEST_TURN * u / turn)
        if math.isfinite(self.divergent):
            return reach * SINGULAR_SHRINKING**refinement.level
        if self.point.orders > 2:
            return HIGHER_REACH * reach * HIGHER_SHRINKING**refinement.level
        return reach * SHRINKING**refinement.level

    def _from_stencil(self, made: Setup, refinement: Refinement, reach: float, journal: Journal) -> Run:
        spacing = reach / (MOST_NODES - 1)
        if dt := refinement.dt:  # a whole number of steps, or the Trotter error would not be smooth in u
            spacing = dt * max(1, round(spacing / dt))
        stencil, flow = spacing * np.arange(MOST_NODES), choose_flow(made, self.solver(refinement), dt, journal.tick)
        branches = DelayedBranches(self.model, flow, journal)
        chi = self.normalised(branches.chi(stencil, self.times))
        history = branches.history(made.functionals[made.counted], made.counted.operator, self.times)
        return _run(replace(history, stencil_u=stencil, stencil_chi=chi), self.used(made, flow))

    def _from_series(self, made: Setup, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        wanted = 2 * math.ceil(self.point.orders / 2)
        spare = 0 if any(channel.exchanges for channel in made.functionals) else 2
        kept = max(1, math.ceil(min(self.divergent, wanted + spare + 1)) - 1)
        dynamics, count = made.dynamics, len(self.times)
        is_cheap = refinement.level < SPARE_ORDERS_LEVELS and dynamics.start.size < SPARE_ORDERS_ELEMENTS
        orders = kept if previous is None or is_cheap else min(kept, wanted)
        counting = self.counting(dynamics, self.point.counted, ends_in_trace=True)
        evolution = Evolution(dynamics, counting, float(self.times[-1]), self.solver(refinement), journal.tick)
        page = journal.page(
            chi=np.zeros((orders + 1, count), complex),
            system=np.zeros((count, *self.model.hamiltonian.shape), complex),
            interaction_energy=np.zeros(count),
            drive_work=np.zeros(count),
        )
        start = self.first_state(made, refinement, journal)
        series = counting.first_series(start.state, orders)
        for moment in evolution.through(page, series, counting.measured(dynamics.values(0.0)), self.times):
            energies, k = moment.values * dynamics.energies(moment.state), moment.index
            page["chi"][:, k] = counting.chi(moment.state, moment.values)
            page["system"][k] = dynamics.system_state(moment.state)
            page["interaction_energy"][k], page["drive_work"][k] = energies[dynamics.is_coupling].sum(), moment.work
        kappa = counting.cumulants(cumulants.series_logarithm(page["chi"])) * self.has_something_to_count
        if any(contact.is_wide for contact in self.model.contacts):
            page["interaction_energy"][1:] = np.nan  # it diverges
        if previous is not None and orders < kept:
            kappa = np.r_[kappa, self._fitted(previous, kept)[orders:]]
        stencil, log_chi = cumulants.as_stencil(kappa, wanted // 2 + 2, 1 / self._energy_scale())
        samples = CumulantSamples(
            stencil, np.exp(log_chi), page["system"], page["interaction_energy"], page["drive_work"]
        )
        run = _run(samples, replace(made.used(evolution.shortest_step), amplification=start.amplification))
        return run if run.trace_error > GROSS else replace(run, trace_error=0.0)  # here it tells nothing of the fit

    def _energy_scale(self) -> float:
        """About the counted bath's cutoff, or one particle."""
        if self.point.counted.of == "particles":
            return 1.0
        return self.model.counted.bath.bandwidth() / PER_BANDWIDTH or 1 / float(self.times[-1])

    def _fitted(self, run: Run[CumulantSamples], orders: int) -> Array:
        """The cumulants of a run: (order, time)."""
        log_chi = cumulants.logarithm(run.samples.stencil_chi)
        return cumulants.of_runs(run.samples.stencil_u[None], log_chi[None], orders, self.divergent)[0]

    def fault(self, run: Run[CumulantSamples]) -> str:
        samples = run.samples
        if fault := chi_fault(samples.stencil_chi[np.isfinite(samples.stencil_u)], run.trace_error):
            return fault
        _, variance = self._fitted(run, 2)
        return "the variance is negative" if np.any(variance < -GROSS * variance.max()) else state_fault(samples.state)

    def doubt(self, run: Run[CumulantSamples], bars: Bars) -> str:
        """Check the first law. The mean is from the counting field, and the work and ΔU are from the state alone."""
        if (doubt := super().doubt(run, bars)) or self.lossy or self._has_no_mean or not self.has_something_to_count:
            return doubt
        expected, bar = run.samples.work(self.model.in_equilibrium), bars["mean"] + bars["work"]
        mean, hamiltonians = self.measures(run)["mean"], abs(self.model.hamiltonian_before(self.times))
        if not self.point.counts_work:
            expected = expected - run.samples.energy_change(self.model, self.times)
            bar = bar + np.einsum("tab,abt->t", hamiltonians, bars["state"])
        allowed = self.point.numerics.accuracy * np.max(mean.scales) + identities.ROUNDING * hamiltonians.max()
        return identities.FIRST_LAW if identities.disagree(mean.values, expected, bar, allowed) else ""

    def measures(self, run: Run[CumulantSamples]) -> Measures:
        samples, counted = run.samples, self.model.counted
        kappa = self._fitted(run, max(2, self.point.orders))
        scales = cumulants.scales(kappa)
        if self.divergent <= 2:  # the width of the distribution's core stands in for σ
            core = counted.noise_amplitude() / 2 * np.minimum(1, self.times * self._energy_scale())
            scales[0] = np.maximum(scales[0], SIGMA_SHARE * core)
        if self.point.counts_work or counted.switch:  # there may be none for a while, and nothing to be relative to
            floors = NOTHING * self._energy_scale() ** np.arange(1, len(scales) + 1)
            scales = np.maximum(scales, floors[:, None])
        mean, variance, *higher = (Measure(*pair, is_timed=True) for pair in zip(kappa, scales, strict=True))
        work = samples.work(self.model.in_equilibrium)
        each = self.model.typical_energy() if self.point.counted.of == "particles" else 1.0
        energy = np.maximum(each * mean.scales, abs(work) + abs(samples.drive_work).max())
        state = Measure(np.moveaxis(samples.state, 0, -1), 1.0, Role.FURTHER, is_timed=True)
        if self._has_no_mean:
            return {"mean": replace(state, role=Role.DECISIVE)}
        return {
            "mean": mean,
            "variance": variance,
            "state": state,
            "work": Measure(work, energy if self.has_something_to_count else np.inf, Role.FURTHER, is_timed=True),
            **{f"k{n}": replace(measure, role=Role.HIGHER_CUMULANT) for n, measure in enumerate(higher, 3)},
        }


def _run(samples: CumulantSamples, used: RunNumerics) -> Run[CumulantSamples]:
    """The run of these samples, with the state normalised and the stencil filled up with NaN."""
    trace, unused = np.trace(samples.state, axis1=1, axis2=2), MOST_NODES - len(samples.stencil_u)
    whole = replace(
        samples,
        state=samples.state / trace[:, None, None],
        stencil_u=np.pad(samples.stencil_u, (0, unused), constant_values=np.nan),
        stencil_chi=np.pad(samples.stencil_chi, ((0, unused), (0, 0)), constant_values=np.nan),
    )
    return Run(whole, used, float(abs(trace - 1).max()))
