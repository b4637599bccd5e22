"""The steady state: at long times χ(u, t) grows as exp[θ(u) t], and θ generates the rates of the cumulants."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.series import Orders
from hpcheat.engines.faults import state_fault
from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Method, Prepared
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Role, Run
from hpcheat.engines.quantities.kind import Kind
from hpcheat.engines.quantities.long_time import LongTime
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.states.steady import SteadyState
from hpcheat.model.bound_states import NOT_UNIQUE
from hpcheat.model.conservation import comes_to_equilibrium, stays_bounded
from hpcheat.model.counted import Counted
from hpcheat.model.needs import Need
from hpcheat.model.operators import entropy
from hpcheat.model.point import Point
from hpcheat.model.samples import PHASES, Samples, SteadySamples
from hpcheat.statistics import cumulants
from hpcheat.statistics.cumulants import SIGMA_SHARE

THERMAL_QUANTUM = 4  # the energy of the largest common quantum of heat, in units of the temperature
# Where the state's mean of S² is below the first share of the largest, it is a trap that the bath cannot reach. Its
# noise is then zero, and is compared with the second share of what is usual.
UNREACHED, TRAPPED_NOISE = 1e-12, 1e-9


class Steady(LongTime):
    samples, principal, is_of_the_currents = SteadySamples, "current", True

    def __init__(self, method: Method, point: Point, fields: tuple[float, ...]):
        super().__init__(method, point, fields)
        model, period = self.model, self.model.period() or 0.0
        baths, rate = [contact.bath for contact in model.active_contacts], model.fastest_rate(period)
        hottest, widest = np.max([(0.0, 0.0), *((bath.temperature, bath.bandwidth()) for bath in baths)], axis=0)
        thermal = float(min(THERMAL_QUANTUM * hottest, widest))
        # The largest energy that one event exchanges. Noise over energy is then the gross current, in both directions.
        self.energy = rate + thermal + (2 * math.pi / period if period else 0) or model.counted.bath.bandwidth() or 1.0
        self.usual_noise = max(contact.noise_amplitude() for contact in model.contacts) ** 2 * (rate or self.energy)
        self.at_rest = stays_bounded(model, point.counted)
        potentials = {lead.name: lead.bath.chemical_potential for lead in model.terminals if lead.is_coupled}
        self.bias = float(
            np.ptp(
                [*potentials.values(), *([] if model.conserves_fermions and not model.dissipators else [0.0])] or [0.0]
            )
        )
        if model.counted in model.leads and not point.counts_work:
            width = model.counted.noise_amplitude()
            self.energy = width + thermal + self.bias + (2 * math.pi / period if period else 0) or 1.0
            self.usual_noise = width * self.energy**2
        if point.counted.of == "particles":
            self.energy, self.usual_noise = THERMAL_QUANTUM, self.usual_noise / self.energy**2
        if jump := max((abs(own.per_jump(point.counted)) for own in model.dissipators), default=0.0):
            self.energy = max(THERMAL_QUANTUM * jump, self.energy if point.counted_contacts else 0.0)
            self.usual_noise = max(own.jump_rate() * own.per_jump(point.counted) ** 2 for own in model.dissipators)
        self.divergent = point.divergent_order(steady=True) if point.orders else 1  # from which none is computed
        finite = math.ceil(self.divergent) - 1 if math.isfinite(self.divergent) else point.orders + 2
        self.orders = max(1, min(max(2, point.orders), finite))

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        point, dissipators = self.point, self.model.dissipators
        is_in_parts = bool(dissipators) and (point.counts_work or point.gives_power)  # the work is then all energies
        state, prepared, used = self.steady_state(refinement, previous, journal, self.orders, is_in_parts)
        # In the long run a lone bath takes all the work. Counting that is the more accurate under a mild drive, since
        # the errors of the bath then vanish with the drive.
        of_work = point.counting_work()
        counted = of_work.counted if point.counts_by_a_delay and state.problem.has_mild_drive else point.counted
        rates = np.zeros(self.orders)
        if self.has_something_to_count and self.divergent > 1 and not self.at_rest:
            rates = self._counted_rates(state, prepared, counted, self.orders)
        power = power_noise = 0.0 if point.gives_power else math.nan
        if (
            point.gives_power
            and (self.model.period() or dissipators)
            and not stays_bounded(self.model, of_work.counted)
        ):
            of_the_work = rates
            if not (counted.is_work and self.orders >= 2 and rates.any()):
                of_the_work = _rates(state, prepared, of_work.counted, 2)
            power, power_noise = of_the_work[:2]
            power_noise = math.nan if of_work.divergent_order(steady=True) <= 2 else power_noise
        samples = SteadySamples(
            cumulant_rates=rates,
            steady_state=state.density_matrix,
            slowest_rate=np.array(used.slowest_rate),
            work_rates=np.array([power, power_noise]),
        )
        if point.gives_particles:
            samples = replace(samples, **self._of_the_particles(state, prepared, refinement, previous, journal))
        if period := self.model.period():
            times = period * (np.arange(1, PHASES + 1) / PHASES)
            mean, states = state.over_a_period(np.r_[times, (register := self.model.register).times])
            states, before_the_operations = states[:PHASES], states[PHASES:]
            energy = np.einsum("tab,tba->t", states, self.model.hamiltonian_before(times)).real
            samples = replace(
                samples,
                mean_state=mean,
                cycle_energy=energy - energy[-1],
                cycle_entropy=entropy(register.traced_out(states)),
            )
            if self.model.operations:
                brought = math.nan if point.kicks_a_wide_band else state.problem.operation_energy / period
                outcomes = register.probabilities(before_the_operations)
                samples = replace(samples, operation_power=np.array(brought), steady_outcome_probability=outcomes)
        return Run(samples, used, head_start=state.problem.mesh)

    def _counted_rates(self, state: SteadyState, prepared: Prepared, counted: Counted, orders: int) -> Array:
        """In equilibrium the mean is zero. To find that by refining would take far longer than the noise does."""
        rates = _rates(state, prepared, counted, orders)
        return np.r_[0.0, rates[1:]] if comes_to_equilibrium(self.model) else rates

    def _of_the_particles(
        self, state: SteadyState, prepared: Prepared, refinement: Refinement, previous: Run | None, journal: Journal
    ) -> dict[str, Array]:
        """Return the rates of the counted lead's particles, and of the electrical work if this point gives that.

        With leads they have a steady state of their own, since those need fewer modes than for their heat.
        """
        counts = {"particle_rates": replace(self.point.counted, of="particles")}
        counts |= {"electrical_rates": electrical} if (electrical := self.point.electrical_work) else {}
        rates = {name: np.zeros(2) for name in counts}
        if flowing := {name: own for name, own in counts.items() if not stays_bounded(self.model, own)}:
            finest = flowing.get("electrical_rates", counts["particle_rates"])  # which tells the most leads apart
            particles = Steady(self.method, replace(self.point, counted=finest), self.fields)
            if self.model.leads:
                state, prepared, _ = particles.steady_state(refinement, previous, journal, 2)
            rates |= {name: self._counted_rates(state, prepared, own, 2) for name, own in flowing.items()}
        return rates

    def upgraded(self, samples: Samples) -> SteadySamples:
        assert isinstance(samples, SteadySamples)
        if samples.cumulant_rates.size:
            return samples
        (rates,) = cumulants.of_runs(samples.steady_u[None], samples.steady_rate[None], self.orders)
        return replace(samples, cumulant_rates=rates, steady_u=np.empty(0), steady_rate=np.empty(0))

    def _rates(self, run: Run[SteadySamples]) -> Array:
        """Return the current, the noise and any higher rates. A noise that diverges is given as 0."""
        return np.pad(run.samples.cumulant_rates, (0, max(0, 2 - self.orders)))

    def _least_noise(self, run: Run[SteadySamples]) -> float:
        """Return what the noise is compared with where it is zero: at rest, or in a trap that the bath cannot reach."""
        coupling = self.model.counted.coupling
        square = (coupling @ coupling.conj().T + coupling.conj().T @ coupling) / 2
        if jumps := self.model.counted.jumps:
            square, coupling = sum(jump.conj().T @ jump for jump in jumps.values()), np.array(list(jumps.values()))
        reached = np.trace(run.samples.steady_state @ square).real / (abs(coupling).max() ** 2 or 1)
        if self.at_rest:
            return self.usual_noise
        return TRAPPED_NOISE * self.usual_noise if abs(reached) < UNREACHED else 0.0

    def fault(self, run: Run[SteadySamples]) -> str:
        if not np.isfinite(rates := self._rates(run)).all():
            return "the steady state was not found"
        _, noise, *_ = rates
        if noise < -self._least_noise(run):
            return "the noise is negative"
        return "" if self.tolerates_slow_modes else state_fault(run.samples.steady_state)

    def remark(self, run: Run[SteadySamples], bars: Bars) -> str:
        return NOT_UNIQUE if self._has_a_bound_state(run, bars) else ""

    def _has_a_bound_state(self, run: Run[SteadySamples], bars: Bars) -> bool:
        return self.tolerates_slow_modes and not self.is_resolved(run, bars)

    def stored(self, runs: list[Run], bars: Bars) -> Samples:
        samples = super().stored(runs, bars)
        if not self._has_a_bound_state(runs[0], bars):
            return samples
        of_the_state = ("steady_state", "mean_state", "cycle_energy", "cycle_entropy")
        factors = dict.fromkeys(of_the_state, np.nan) | {"slowest_rate": 0.0}
        return replace(samples, **{name: getattr(samples, name) * factor for name, factor in factors.items()})

    def measures(self, run: Run[SteadySamples]) -> Measures:
        def measure(rate: float, least: float, role: Role = Role.DECISIVE) -> Measure:
            return Measure(np.array([rate]), max(abs(rate), least), role)

        current, noise, *higher = self._rates(run)
        size, (power, power_noise) = max(abs(noise), self._least_noise(run)), np.nan_to_num(run.samples.work_rates)
        quantum = self.energy / THERMAL_QUANTUM
        found = super().measures(run) | {
            "current": measure(current, SIGMA_SHARE * size / self.energy),
            "noise": replace(measure(noise, size), unseen=run.numerics.unseen_noise if self.orders > 1 else 0.0),
            "power": measure(power, SIGMA_SHARE * abs(power_noise) / self.energy),
            "power_noise": measure(power_noise, 0.0),
            "state": Measure(run.samples.steady_state[..., None], 1.0, Role.FURTHER),
        }
        if (outcomes := run.samples.steady_outcome_probability).size:
            found["outcomes"] = Measure(outcomes[:, None], 1.0)
        if self.divergent <= 1:  # even the mean is infinite or not asked for, so the state is all that there is
            found["state"] = replace(found["state"], role=Role.DECISIVE)
        for n, rate in enumerate(higher, 3):
            found[f"k{n}"] = measure(rate, SIGMA_SHARE * size * quantum ** (n - 2), Role.HIGHER_CUMULANT)
        electrical = (
            ("particles", run.samples.particle_rates, 1.0),
            ("electrical", run.samples.electrical_rates, self.bias),
        )
        for name, rates, each in electrical:
            if len(rates) and each:
                found[name] = measure(rates[0], SIGMA_SHARE * abs(rates[1]) / each)
                found[f"{name}_noise"] = measure(rates[1], 0.0)
        return found


def _rates(state: SteadyState, prepared: Prepared, counted: Counted, orders: int) -> Array:
    return np.array(list(state.rates(prepared.counting([counted], Orders.up_to(orders))).values()))


STEADY = Kind(SteadySamples, Steady, (Need.STEADY,))
