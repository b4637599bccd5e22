"""The steady state: at long times χ(u, t) grows as exp[θ(u) t], and θ generates the cumulants' rates."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import state_fault
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Measures, Run
from hpcheat.engines.uniform.quantities.lasting import Lasting
from hpcheat.engines.uniform.rung import Rung
from hpcheat.model.point import Point
from hpcheat.model.samples import SteadySamples
from hpcheat.statistics import cumulants
from hpcheat.statistics.cumulants import MOST_NODES


class Steady(Lasting):
    samples = SteadySamples

    def __init__(self, point: Point, fields: tuple[float, ...]):
        super().__init__(point, fields)
        model, period = self.model, self.model.period() or 0.0
        baths = [contact.bath for contact in model.active_contacts] or [model.counted.bath]
        rate = model.fastest_rate(period)
        thermal = min(4 * max(bath.temperature for bath in baths), max(bath.bandwidth() for bath in baths))
        self.energy = rate + thermal + (2 * math.pi / period if period else 0) or model.counted.bath.bandwidth() or 1.0
        self.usual_noise = max(contact.noise_amplitude() for contact in model.contacts) ** 2 * (rate or self.energy)
        # Without a drive there is no work, and one bath alone brings the system to rest.
        self.at_rest = not period and (point.counts_work or not model.has_uncounted_losses)
        self.divergent = point.divergent_order(steady=True)
        self.orders = max(1, min(max(2, point.orders), math.ceil(min(self.divergent, 99)) - 1))

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        point, (found, used) = self.point, self.stationary(rung, journal, self.orders)
        rates = found.rates(Counting(found.dynamics, point.counts_work), self.orders) * self.has_something_to_count
        work_rates = np.full(2, 0.0 if point.gives_power else math.nan)
        if point.gives_power and self.model.period():
            work_rates = found.rates(Counting(found.dynamics, of_work=True), 2)
            if replace(point, counts_work=True).divergent_order(steady=True) <= 2:
                work_rates[1] = math.nan
        stencil, growth = cumulants.as_stencil(rates, (self.orders + 1) // 2 + 1, 1 / self.energy)
        unused = (0, MOST_NODES - len(stencil))
        samples = SteadySamples(
            steady_u=np.pad(stencil, unused, constant_values=np.nan),
            steady_rate=np.pad(growth, unused, constant_values=np.nan),
            steady_state=found.dynamics.system_state(found.state),
            slowest_rate=np.array(found.slowest_rate),
            work_rates=work_rates,
        )
        return [Run(samples, used, 0.0)]

    def _rates(self, run: Run[SteadySamples]) -> Array:
        """With a noise of 0 if it diverges."""
        rates = cumulants.of_runs(run.samples.steady_u[None], run.samples.steady_rate[None], self.orders)[0]
        return np.pad(rates, (0, max(0, 2 - self.orders)))

    def _least_noise(self, run: Run[SteadySamples]) -> float:
        """What the noise is compared with where it is zero: at rest, or in a trap that the bath cannot reach."""
        coupling = self.model.counted.coupling
        reached = np.trace(run.samples.steady_state @ coupling @ coupling).real / (abs(coupling).max() ** 2 or 1)
        return self.usual_noise * (1.0 if self.at_rest else 1e-9 * (abs(reached) < 1e-12))

    def fault(self, run: Run[SteadySamples]) -> str:
        if not np.isfinite(rates := self._rates(run)).all():
            return "the steady state was not found"
        if fault := state_fault(run.samples.steady_state):
            return fault
        return "the noise is negative" if rates[1] < -self._least_noise(run) else ""

    def measures(self, run: Run[SteadySamples]) -> Measures:
        current, noise, *higher = self._rates(run)
        size, work = max(abs(noise), self._least_noise(run)), np.nan_to_num(run.samples.work_rates)
        essential = [
            self.slowness(run),
            (current, max(abs(current), 0.1 * size / self.energy)),
            (noise, size),
            (work[0], max(abs(work[0]), 0.1 * abs(work[1]) / self.energy)),
            (work[1], abs(work[1])),
        ]
        further = [(rate, max(abs(rate), 0.1 * size * (self.energy / 4) ** k)) for k, rate in enumerate(higher, 1)]
        state = [(element, 1.0) for element in run.samples.steady_state.ravel()]
        values, scales = np.array(essential + further + state).T
        names = (*(f"k{n + 3}" for n in range(len(further))), *["state"] * len(state))
        return Measures(values[:, None], scales[:, None].real, len(essential), is_timed=False, further=names)
