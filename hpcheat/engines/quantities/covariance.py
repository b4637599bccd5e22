"""The covariances of all heats, particle numbers and the work, over time and as steady rates.

The work is not counted itself. It is the sum of what the reservoirs and the system gain, and in the long run the system
gains nothing.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.algebra.series import Order, Orders
from hpcheat.engines.faults import GROSS
from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Method, Prepared, Purpose
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Quantity, Run
from hpcheat.engines.quantities.kind import Kind, Recipe, Rows, Stored, Unit, on_grid, where
from hpcheat.engines.quantities.long_time import LongTime
from hpcheat.engines.quantities.steady import TRAPPED_NOISE
from hpcheat.engines.quantities.transient import Transient
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.over_time import cumulants_over_time
from hpcheat.model import joint
from hpcheat.model.counted import NOTHING, SYSTEM_ENERGY, Counted
from hpcheat.model.joint import WORK, Count, Standing
from hpcheat.model.needs import Need
from hpcheat.model.point import Point
from hpcheat.model.samples import Samples, stored
from hpcheat.statistics import identities, response
from hpcheat.statistics.cumulants import SIGMA_SHARE

NEGLIGIBLE = 1e-9  # a variance below this, in units of the model's typical energy, is compared with this
NEGATIVE_CONDUCTANCE = f"the thermal conductance is negative. {identities.OUR_FAULT}"
NOT_CONSERVED = f"the covariances of a conserved total do not add up to zero. {identities.OUR_FAULT}"
# A coefficient that a symmetry makes zero is compared with these: the Seebeck coefficient in units of k_B/e, and ZT.
LEAST_SEEBECK, LEAST_MERIT = 0.1, 0.01


@dataclass(frozen=True, eq=False)
class CovarianceSamples(Samples):
    kind = "covariance"
    covariance: Array = stored(
        "first", "second", "t", meaning="the covariance of two heats, particle numbers or the work"
    )


@dataclass(frozen=True, eq=False)
class SteadyCovarianceSamples(Samples):
    kind = "steady_covariance"
    steady_covariance: Array = stored("first", "second", meaning="the long-time growth rate of such a covariance")


class _Covariances(Quantity):
    principal, agrees_too_soon = "covariance", True
    is_steady: ClassVar[bool]

    def __init__(self, method: Method, point: Point, fields: tuple[float, ...]):
        """Which bath the point counts must change nothing."""
        active = point.model.active_contacts or point.model.coupled_contacts or point.model.contacts
        super().__init__(method, point.counting(active[0].name), fields)
        self.standings = joint.standings(self.point, self.is_steady)
        self.counted = [count for count, own in self.standings.items() if own is Standing.FINITE and count != WORK]
        self.known = np.flatnonzero([own in (Standing.FINITE, Standing.ZERO) for own in self.standings.values()])
        self.energy = self.model.typical_energy()  # with which a particle is counted, so that all counts are alike

    def why_undefined(self) -> str:
        if not self.counted and Standing.INFINITE in self.standings.values():
            return "every variance diverges, after a sudden coupling to a power-law tail or a wide band"
        return super().why_undefined()

    def counting(self, prepared: Prepared, with_the_system: bool = False) -> Counting:
        counts = [self._counted(count, prepared.backend.equation) for count in self.counted]
        counts += [SYSTEM_ENERGY] if with_the_system else []
        return prepared.counting(counts or [NOTHING], Orders.up_to(2, len(counts) or 1))

    def _counted(self, count: Count, equation: Equation) -> Counted:
        """Leads that share their modes have a part of their conserved total taken off, as `channels_for` explains."""
        own = joint.as_counted(count, self.energy)
        channel = next((channel for channel in equation.functionals if count.reservoir in channel.names), None)
        if not (channel and channel.environment.companions):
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
        """Return the weight of each stored count in the energy of all reservoirs."""
        potentials = {contact.name: contact.bath.chemical_potential for contact in self.model.contacts}
        each = [1.0 if count.of == "heat" else potentials.get(count.reservoir, 0.0) for count in self.standings]
        return np.array(each)

    def stored_matrix(self, counting: Counting, cumulants: Mapping[Order, Array]) -> Array:
        """Return the covariance of every two stored counts, with NaN where there is none. Any time is the last axis."""
        every, size, fields = list(self.standings), len(self.standings), range(len(counting.counts))
        covariances = np.array([[cumulants[counting.orders.of_fields(a, b)] for b in fields] for a in fields])
        made_of = np.zeros((size, len(fields)))
        for place, count in enumerate(self.counted):
            made_of[every.index(count), place] = 1 if count.of == "heat" else 1 / self.energy
        if self.standings[WORK] is Standing.FINITE:
            made_of[-1] = self._energies() @ made_of + [count is SYSTEM_ENERGY for count in counting.counts]
        matrix, known = np.full((size, size, *covariances.shape[2:]), np.nan), np.ix_(self.known, self.known)
        matrix[known] = np.einsum("ia,jb,ab...->ij...", made_of, made_of, covariances)[known]
        return matrix

    def _quantum(self, count: Count) -> float:
        """Estimate what one event adds to a count. A narrow band takes less heat than the model's typical energy."""
        if count.of == "particles":
            return 1.0
        widths = [contact.bath.bandwidth() for contact in self.model.active_contacts if contact.name == count.reservoir]
        jumps = [abs(own.per_jump(joint.as_counted(count))) for own in self.model.dissipators]
        return max(jumps, default=0.0) or min([self.energy, *widths])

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
        return "a variance is negative" if np.any(variances < -GROSS * floors.max(axis=1, keepdims=True)) else ""


class Covariance(_Covariances, Transient):
    samples, is_steady = CovarianceSamples, False

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        prepared = self.prepared(refinement, Purpose(self.horizon(0), orders=2, is_joint=True), journal.tick)
        counting = self.counting(prepared, with_the_system=self.standings[WORK] is Standing.FINITE)
        backend, solver = prepared.backend, self.solver(refinement, journal.tick)
        cumulants, history = cumulants_over_time(backend, counting, backend.start, self.times, solver, journal)
        return Run(CovarianceSamples(self.stored_matrix(counting, cumulants)), prepared.used(history.shortest_step))

    def measures(self, run: Run[CovarianceSamples]) -> Measures:
        return {
            "covariance": self.measure(
                self.where_defined(run.samples.covariance), NEGLIGIBLE * self.energy**2, is_timed=True
            )
        }


class SteadyCovariance(_Covariances, LongTime):
    samples, is_steady = SteadyCovarianceSamples, True
    is_of_the_currents = True

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        state, prepared, used = self.steady_state(refinement, previous, journal, 2, is_joint=True)
        matrix = self.stored_matrix(counting := self.counting(prepared), state.rates(counting))
        return Run(SteadyCovarianceSamples(matrix), used, head_start=state.problem.mesh)

    def measures(self, run: Run[SteadyCovarianceSamples]) -> Measures:
        matrix, model = run.samples.steady_covariance, self.model
        usual = (max(own.noise_amplitude() ** 2, own.jump_rate() * self.energy) for own in model.contacts)
        least = TRAPPED_NOISE * max(usual) * self.energy
        is_of_heat = np.array([count.of == "heat" for count in self.standings])[self.known]
        unseen = np.diag(np.where(is_of_heat, run.numerics.unseen_noise, 0.0))[..., None]
        measure = replace(self.measure(matrix[..., None], least, is_timed=False), unseen=unseen)
        found = super().measures(run) | {"covariance": measure}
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
        if (conductance := self.measures(run).get("thermal_conductance")) and np.any(
            conductance.values < -bars["thermal_conductance"]
        ):
            return NEGATIVE_CONDUCTANCE
        return super().doubt(run, bars)


def _pair_rows(stored: Stored, runs: Array, kind: str, axes: dict[str, Array]) -> Rows:
    """`runs` is (run, first, second, time). A count that the point does not have gets no row."""
    (slot,), standings = stored.slots(kind), joint.standings(stored.point, steady=not axes)
    if not (axes or stored.has(Need.DRIVE) or stored.model.dissipators):  # no work is done at any point
        standings[WORK] = Standing.UNDEFINED
    kept = np.flatnonzero([standing is not Standing.UNDEFINED for standing in standings.values()])
    names = np.array([count.name for count in standings])[kept]
    value, error = stored.with_errors({"covariance": runs[:, kept[:, None], kept]}, slot, timed=bool(axes)).values()
    rows = on_grid({"first": names, "second": names} | axes, {"covariance": value, "error": error})
    return where(rows, np.full(value.size, stored.usable[slot]))


def covariance_rows(stored: Stored) -> Rows:
    return _pair_rows(stored, stored.samples(CovarianceSamples).covariance, "covariance", {"t": stored.times})


def steady_covariance_rows(stored: Stored) -> Rows:
    runs = stored.samples(SteadyCovarianceSamples).steady_covariance
    return _pair_rows(stored, runs[..., None], "steady_covariance", {})


def response_rows(stored: Stored) -> Rows:
    """A point that is not in equilibrium has no row."""
    (slot,), model = stored.slots("steady_covariance"), stored.model
    runs = stored.samples(SteadyCovarianceSamples).steady_covariance[:, None]
    coefficients = response.coefficients(runs, model.highest_temperature or math.nan, bool(model.leads))
    has_a_row = stored.usable[[slot]] & (not joint.why_no_response(model))
    return where(stored.with_errors(coefficients, slot, timed=False), has_a_row)


# A covariance has one power of the energy less for each of its counts that is of particles.
COVARIANCE = Kind(
    CovarianceSamples,
    Covariance,
    (Need.JOINT, Need.TIME),
    {
        "covariance": Recipe(
            covariance_rows, ("first", "second", "t"), units=dict.fromkeys(("covariance", "error"), Unit(2))
        )
    },
    is_of_all_baths=True,
)
STEADY_COVARIANCE = Kind(
    SteadyCovarianceSamples,
    SteadyCovariance,
    (Need.JOINT, Need.STEADY),
    {
        "steady_covariance": Recipe(
            steady_covariance_rows, ("first", "second"), units=dict.fromkeys(("covariance", "error"), Unit(2, -1))
        ),
        "response": Recipe(
            response_rows,
            needs=(Need.BALANCE,),
            units={"thermal_conductance": Unit(0, -1), "conductance": Unit(-1, -1)},
        ),
    },
    is_of_all_baths=True,
)
