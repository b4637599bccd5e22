"""The cumulants over time, with the system's state and the work.

They come from a Taylor series in u or, where χ itself is cheap at any u, from a stencil of u.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.series import Orders
from hpcheat.engines.faults import GROSS, chi_fault, state_fault
from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Prepared, Purpose
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Role, Run
from hpcheat.engines.quantities.kind import Kind
from hpcheat.engines.quantities.transient import Transient
from hpcheat.engines.refinement import Refinement, RunNumerics
from hpcheat.engines.solve.over_time import History, chi_by_delays, cumulants_over_time, work_in_fixed_steps
from hpcheat.model.needs import Need
from hpcheat.model.samples import CumulantSamples, Samples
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


class Cumulants(Transient):
    samples, principal = CumulantSamples, "mean"

    @cached_property
    def divergent(self) -> float:
        """The order from which the cumulants are left empty, as they are infinite or are not asked for."""
        return self.point.divergent_order() if self.point.orders else 1

    @property
    def _has_no_mean(self) -> bool:
        """Whether even the mean is infinite, as after a sudden coupling to a wide band."""
        return self.divergent <= 1

    @property
    def is_mean_only(self) -> bool:
        return self.divergent <= 2 and self.point.orders > 0

    @property
    def _orders(self) -> int:
        """The number of cumulants that are computed. It is even, since each node of a stencil gives two."""
        return max(2, 2 * math.ceil(self.point.orders / 2))

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        reach = self._reach(refinement, previous)
        orders = self._orders if self.model.counted.bath.rotating_wave and self.point.orders else self.point.orders
        purpose = Purpose(self.horizon(reach), orders=orders, is_mean_only=self.is_mean_only, may_delay=True)
        is_in_parts = self.point.counts_work and bool(self.model.dissipators)
        prepared = self.prepared(refinement, replace(purpose, is_joint=is_in_parts), journal.tick)
        if prepared.has_cheap_delays:
            return self._from_stencil(prepared, refinement, reach, journal)
        return self._from_series(prepared, refinement, journal)

    def _reach(self, refinement: Refinement, previous: Run[CumulantSamples] | None) -> float:
        """Return the stencil's last u."""
        counted, end = self.model.counted, float(self.times[-1])
        rates = (
            counted.bath.bandwidth() / PER_BANDWIDTH,
            counted.noise_amplitude() / PER_NOISE,
            self.model.energy_range(end) / PER_SPLITTING,
        )
        reach = 1 / max(*rates, 1 / LONGEST_REACH / end)
        if previous is not None:  # much heat makes χ turn and fall quickly
            mean, variance = np.nan_to_num(abs(previous.samples.cumulants[:2])).max(axis=1)
            reach = min(reach, WIDEST_TURN / (max(mean, math.sqrt(variance)) or 1e-300))
        if math.isfinite(self.divergent):
            return reach * SINGULAR_SHRINKING**refinement.level
        if self.point.orders > 2:
            return HIGHER_REACH * reach * HIGHER_SHRINKING**refinement.level
        return reach * SHRINKING**refinement.level

    def _from_stencil(self, prepared: Prepared, refinement: Refinement, reach: float, journal: Journal) -> Run:
        spacing, solver = reach / (MOST_NODES - 1), self.solver(refinement, journal.tick)
        if dt := refinement.dt:  # a whole number of steps, or the Trotter error would not be smooth in u
            spacing = dt * max(1, round(spacing / dt))
        stencil = spacing * np.arange(MOST_NODES if self.point.orders else 1)
        flow = prepared.flow(float(self.times[-1]), solver)
        traces, history = chi_by_delays(flow, flow.backend.start, stencil, self.times, False, solver, journal)
        if self.model.drives:
            history = history._replace(drive_work=work_in_fixed_steps(flow, self.times, solver, journal))
        used = prepared.used(flow.shortest, flow.backend)
        if not self.point.orders:
            return _run(history, used, cumulants=np.full((self._orders, len(self.times)), np.nan))
        run = _run(history, used, stencil_u=stencil, stencil_chi=self.normalised(traces))
        return replace(run, samples=self.upgraded(run.samples))

    def _from_series(self, prepared: Prepared, refinement: Refinement, journal: Journal) -> Run:
        finite = math.ceil(min(self.divergent, self._orders + 1)) - 1
        counts = [self.point.counted] if self.point.orders else []
        counting = prepared.counting(counts, Orders.up_to(max(len(counts), finite), len(counts)))
        start, solver = (
            self.first_state(prepared.backend, refinement, journal.tick),
            self.solver(refinement, journal.tick),
        )
        by_order, history = cumulants_over_time(prepared.backend, counting, start.state, self.times, solver, journal)
        kappa = np.full((self._orders, len(self.times)), np.nan)
        for order in range(1, finite + 1):
            kappa[order - 1] = by_order[order,] if self.has_something_to_count or self.model.given else 0
        if any(contact.is_wide for contact in self.model.contacts):
            history.interaction_energy[1:] = np.nan  # it diverges
        run = _run(
            history, replace(prepared.used(history.shortest_step), amplification=start.amplification), cumulants=kappa
        )
        if self.model.operations:
            energy = np.einsum(
                "tab,tba->t", run.samples.state, self.model.centred().hamiltonian_before(self.times)
            ).real
            brought = history.operation_energy * (np.nan if self.point.kicks_a_wide_band else 1)
            samples = replace(
                run.samples, system_energy=energy, operation_energy=brought, outcome_probability=history.outcomes
            )
            run = replace(run, samples=samples)
        return run if run.trace_error > GROSS else replace(run, trace_error=0.0)  # here it tells nothing of the fit

    def upgraded(self, samples: Samples) -> CumulantSamples:
        assert isinstance(samples, CumulantSamples)
        if samples.cumulants.size:
            return samples
        log_chi = cumulants.logarithm(samples.stencil_chi)[None]
        return replace(
            samples, cumulants=cumulants.of_runs(samples.stencil_u[None], log_chi, self._orders, self.divergent)[0]
        )

    def _energy_scale(self) -> float:
        """Return about the counted bath's cutoff, or one particle."""
        if self.point.counted.of == "particles":
            return 1.0
        if jump := abs(self.model.counted.per_jump(self.point.counted)):
            return jump
        return self.model.counted.bath.bandwidth() / PER_BANDWIDTH or 1 / float(self.times[-1])

    @property
    def _least_variance(self) -> float:
        """A variance below this is compared with this, where there may be none for a while."""
        may_rest = self.point.counts_work or self.model.counted.switch or self.model.counted.is_a_dissipator
        return NOTHING * self._energy_scale() ** 2 if may_rest else 0.0

    def fault(self, run: Run[CumulantSamples]) -> str:
        samples, kappa = run.samples, self.where_defined(run.samples.cumulants)
        if fault := chi_fault(samples.stencil_chi[np.isfinite(samples.stencil_u)], run.trace_error):
            return fault
        if not np.isfinite(kappa[np.arange(1, len(kappa) + 1) < self.divergent]).all():
            return "χ is not finite"
        return (
            "the variance is negative"
            if np.any(kappa[1] < -GROSS * max(kappa[1].max(), self._least_variance))
            else state_fault(samples.state)
        )

    def doubt(self, run: Run[CumulantSamples], bars: Bars) -> str:
        """Check the first law. The mean is from the counting field, and the work and ΔU are from the state alone."""
        if (doubt := super().doubt(run, bars)) or self._has_no_mean or not self.has_something_to_count:
            return doubt
        if self.model.given or self.model.dissipators:  # whose energies need not be those of H
            return ""
        if not self.point.counts_work and (self.model.has_uncounted_losses or self.model.counted.bath.rotating_wave):
            return ""  # since this count is not all that the system loses
        expected, bar = run.samples.work(self.model.in_equilibrium), bars["mean"] + bars["work"]
        mean, hamiltonians = self.measures(run)["mean"], abs(self.model.hamiltonian_before(self.times))
        if not self.point.counts_work:
            expected = expected - run.samples.energy_change(self.model, self.times)
            bar = bar + np.einsum("tab,abt->t", hamiltonians, bars["state"])
        allowed = self.point.numerics.accuracy * np.max(mean.scales) + identities.ROUNDING * hamiltonians.max()
        return identities.FIRST_LAW if identities.disagree(mean.values, expected, bar, allowed) else ""

    def measures(self, run: Run[CumulantSamples]) -> Measures:
        samples, counted = run.samples, self.model.counted
        kappa = self.where_defined(samples.cumulants[: max(2, self.point.orders)])
        scales = cumulants.scales(kappa)
        if self.divergent <= 2:  # the width of the distribution's core stands in for σ
            core = counted.noise_amplitude() / 2 * np.minimum(1, self.times * self._energy_scale())
            scales[0] = np.maximum(scales[0], SIGMA_SHARE * core)
        if self._least_variance:
            floors = NOTHING * self._energy_scale() ** np.arange(1, len(scales) + 1)
            scales = np.maximum(scales, floors[:, None])
        mean, variance, *higher = (Measure(*pair, is_timed=True) for pair in zip(kappa, scales, strict=True))
        work = samples.work(self.model.in_equilibrium)
        each = self.model.typical_energy() if self.point.counted.of == "particles" else 1.0
        energy = np.maximum(each * mean.scales, abs(work) + abs(samples.drive_work).max())
        state = Measure(np.moveaxis(samples.state, 0, -1), 1.0, Role.FURTHER, is_timed=True)
        outcomes = (
            {"outcomes": Measure(samples.outcome_probability[:, None], 1.0)} if samples.outcome_probability.size else {}
        )
        if self._has_no_mean:
            return {"mean": replace(state, role=Role.DECISIVE)} | outcomes
        return outcomes | {
            "mean": mean,
            "variance": variance,
            "state": state,
            "work": Measure(work, energy if self.has_something_to_count else np.inf, Role.FURTHER, is_timed=True),
            **{f"k{n}": replace(measure, role=Role.HIGHER_CUMULANT) for n, measure in enumerate(higher, 3)},
        }


def _run(history: History, used: RunNumerics, **counted: Array) -> Run[CumulantSamples]:
    """Make a run, with its state and its energy of interaction normalised."""
    trace = np.trace(history.state, axis1=1, axis2=2)
    state, interaction = history.state / trace[:, None, None], history.interaction_energy / trace.real
    samples = CumulantSamples(state=state, interaction_energy=interaction, drive_work=history.drive_work, **counted)
    return Run(samples, used, float(abs(trace - 1).max()))


CUMULANTS = Kind(CumulantSamples, Cumulants, (Need.TIME,))
