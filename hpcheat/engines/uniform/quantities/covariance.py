"""The covariances of all heats, particle numbers and the work, over time and as steady rates.

The work is not counted itself. It is the sum of what the reservoirs and the system gain, and in the long run the system
gains nothing.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import GROSS
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.joint_counting import JointCounting
from hpcheat.engines.uniform.joint.purpose import Purpose
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Bars, Measure, Measures, Quantity, Run
from hpcheat.engines.uniform.quantities.long_time import LongTime
from hpcheat.engines.uniform.quantities.steady import TRAPPED_NOISE
from hpcheat.engines.uniform.quantities.transient import Transient
from hpcheat.engines.uniform.refinement import Refinement
from hpcheat.engines.uniform.solve.propagators.evolution import Evolution
from hpcheat.model import joint
from hpcheat.model.counted import NOTHING, Counted
from hpcheat.model.joint import WORK, Count, Standing
from hpcheat.model.point import Point
from hpcheat.model.samples import CovarianceSamples, SteadyCovarianceSamples
from hpcheat.statistics import identities, response
from hpcheat.statistics.cumulants import SIGMA_SHARE

NEGLIGIBLE = 1e-9  # a variance below this, in units of the model's typical energy, is compared with this
NOT_CONSERVED = f"the covariances of a conserved total do not add up to zero. {identities.OUR_FAULT}"
# A coefficient that a symmetry makes zero is compared with these: the Seebeck coefficient in units of k_B/e, and ZT.
LEAST_SEEBECK, LEAST_MERIT = 0.1, 0.01


class _Covariances(Quantity):
    principal = "covariance"
    is_steady: ClassVar[bool]

    def __init__(self, point: Point, fields: tuple[float, ...]):
        """Which bath the point counts must change nothing."""
        active = point.model.active_contacts or point.model.contacts
        super().__init__(point.counting(active[0].name), fields)
        self.standings = joint.standings(self.point, self.is_steady)
        self.counted = [count for count, own in self.standings.items() if own is Standing.FINITE and count != WORK]
        self.known = np.flatnonzero([own in (Standing.FINITE, Standing.ZERO) for own in self.standings.values()])
        self.energy = self.model.typical_energy()  # with which a particle is counted, so that all counts are alike

    def why_undefined(self) -> str:
        if not self.counted and Standing.INFINITE in self.standings.values():
            return "every variance diverges, after a sudden coupling to a power-law tail or a wide band"
        return super().why_undefined()

    def joint_counting(self, dynamics: Dynamics, with_the_system: bool = False) -> JointCounting:
        counts = [self._counted(count, dynamics) for count in self.counted]
        return JointCounting(dynamics, counts + [NOTHING] * (with_the_system or not counts), self.counting)

    def _counted(self, count: Count, dynamics: Dynamics) -> Counted:
        """Leads that share their modes have a part of their conserved total taken off, as `channels_for` explains."""
        own = joint.as_counted(count, self.energy)
        channel = next(channel for channel in dynamics.channels if count.reservoir in channel.names)
        if not channel.environment.companions:
            return own
        leads = dict(zip(channel.names, channel.environment.baths, strict=True))
        share = leads[count.reservoir].noise_amplitude() / sum(lead.noise_amplitude() for lead in leads.values())
        if count.of == "particles":
            return own.plus(Counted({}, charges=dict.fromkeys(leads, self.energy)), -share)
        offsets = {
            name: lead.chemical_potential - leads[count.reservoir].chemical_potential for name, lead in leads.items()
        }
        return own.plus(Counted(dict.fromkeys(leads, 1.0), charges=offsets), -share)

    def _energies(self) -> Array:
        """The weight of each stored count in the energy of all reservoirs."""
        potentials = {contact.name: contact.bath.chemical_potential for contact in self.model.contacts}
        each = [1.0 if count.of == "heat" else potentials.get(count.reservoir, 0.0) for count in self.standings]
        return np.array(each)

    def stored_matrix(self, covariances: Array) -> Array:
        """From the matrix of a `joint_counting` to that of every count, with NaN where there is none."""
        every, size = list(self.standings), len(self.standings)
        made_of = np.zeros((size, len(covariances)))
        for place, count in enumerate(self.counted):
            made_of[every.index(count), place] = 1 if count.of == "heat" else 1 / self.energy
        if self.standings[WORK] is Standing.FINITE:
            made_of[-1] = self._energies() @ made_of + (np.arange(len(covariances)) >= len(self.counted))
        matrix, known = np.full((size, size), np.nan), np.ix_(self.known, self.known)
        matrix[known] = (made_of @ covariances @ made_of.T)[known]
        return matrix

    def _quantum(self, count: Count) -> float:
        """About what one event adds to a count. A narrow band takes less heat than the model's typical energy."""
        if count.of == "particles":
            return 1.0
        widths = [contact.bath.bandwidth() for contact in self.model.active_contacts if contact.name == count.reservoir]
        return min([self.energy, *widths])

    def measure(self, matrices: Array, least: float, is_timed: bool) -> Measure:
        """A covariance is relative to max(|C|, 0.1 σ σ′). `least` is the smallest variance that counts."""
        matrices = matrices[np.ix_(self.known, self.known)]
        floors = least * (np.array(list(map(self._quantum, self.standings)))[self.known] / self.energy) ** 2
        spreads = np.sqrt(np.maximum(np.einsum("aat->at", matrices), floors[:, None]))
        return Measure(matrices, np.maximum(abs(matrices), SIGMA_SHARE * spreads[:, None] * spreads), is_timed=is_timed)

    def fault(self, run: Run) -> str:
        measure = self.measures(run)["covariance"]
        if not np.isfinite(measure.values).all():
            return "the covariances were not found"
        variances = np.einsum("aat->at", measure.values)
        floors = np.einsum("aat->at", np.asarray(measure.scales))
        return "a variance is negative" * bool(np.any(variances < -GROSS * floors.max(axis=1, keepdims=True)))


class Covariance(_Covariances, Transient):
    samples, is_steady = CovarianceSamples, False

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        made = self.setup(refinement, Purpose(self.horizon(0), orders=2, is_joint=True), journal.tick)
        dynamics, has_work = made.dynamics, self.standings[WORK] is Standing.FINITE
        counting, first = self.joint_counting(dynamics, has_work), dynamics.values(0.0)
        offset = np.trace(dynamics.hamiltonian(first) @ dynamics.rotated(self.model.initial_state)).real

        def measured(series: Array, values: Array, sign: float) -> Array:
            energy = sign * (dynamics.hamiltonian(values) - offset * np.eye(self.model.dimension))
            return counting.with_the_system(series, len(self.counted), energy) if has_work else series

        evolution = Evolution(dynamics, counting, float(self.times[-1]), self.solver(refinement), journal.tick)
        page = journal.page(covariance=np.zeros((len(self.standings), len(self.standings), len(self.times))))
        series = measured(counting.series(dynamics.start), first, -1)
        for moment in evolution.through(page, series, counting.measured(first), self.times):
            last = counting.switched(moment.state, moment.values, counting.measured(moment.values))
            matrix = counting.covariances(measured(last, moment.values, 1))
            page["covariance"][..., moment.index] = self.stored_matrix(matrix * bool(moment.index))
        return [Run(CovarianceSamples(page["covariance"]), made.used(evolution.shortest_step))]

    def measures(self, run: Run[CovarianceSamples]) -> Measures:
        return {"covariance": self.measure(run.samples.covariance, NEGLIGIBLE * self.energy**2, is_timed=True)}


class SteadyCovariance(_Covariances, LongTime):
    samples, is_steady, is_a_few_numbers = SteadyCovarianceSamples, True, True
    is_of_the_currents = True

    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        found, used = self.steady_state(refinement, previous, journal, 2, is_joint=True)
        rates = found.covariances(self.joint_counting(found.dynamics))
        return [Run(SteadyCovarianceSamples(self.stored_matrix(rates)), used, mesh=found.problem.mesh)]

    def measures(self, run: Run[SteadyCovarianceSamples]) -> Measures:
        matrix, model = run.samples.steady_covariance, self.model
        least = TRAPPED_NOISE * max(contact.noise_amplitude() for contact in model.contacts) ** 2 * self.energy
        found = super().measures(run) | {"covariance": self.measure(matrix[..., None], least, is_timed=False)}
        if joint.why_no_response(model):
            return found
        for name, value in response.coefficients(matrix, model.highest_temperature, bool(model.leads)).items():
            floor = {"seebeck": LEAST_SEEBECK, "zt": LEAST_MERIT}.get(name, 0.0)
            found[name] = Measure(np.reshape(value, 1), max(abs(float(value)), floor))
        return found

    def doubt(self, run: Run[SteadyCovarianceSamples], bars: Bars) -> str:
        """Each count is from a field of its own, so a conserved total is a check."""
        model, totals, measure = self.model, [], self.measures(run)["covariance"]
        if not (model.period() or model.jumps or Standing.INFINITE in self.standings.values()):
            totals.append(self._energies())
        if model.leads and model.conserves_fermions:
            leads = {lead.name for lead in model.leads}
            totals.append(np.array([c.of == "particles" and c.reservoir in leads for c in self.standings], float))
        for weights in (total[self.known] for total in totals):
            allowed = identities.BAR_SLACK * bars["covariance"] + self.point.numerics.accuracy * measure.scales
            if np.any(abs(np.tensordot(weights, measure.values, 1)) > np.tensordot(abs(weights), allowed, 1)):
                return NOT_CONSERVED
        return super().doubt(run, bars)
