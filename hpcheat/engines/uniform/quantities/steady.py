"""The steady state: at long times χ(u, t) grows as exp[θ(u) t], and θ generates the cumulants' rates."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import state_fault
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.setup import Need, setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Measures, Quantity, Run
from hpcheat.engines.uniform.rung import Rung
from hpcheat.engines.uniform.solve.stationary import stationary
from hpcheat.model.point import Point
from hpcheat.model.samples import SteadySamples
from hpcheat.statistics import cumulants
from hpcheat.statistics.cumulants import MOST_NODES

NOT_UNIQUE = "the steady state is not unique: a conserved quantity keeps the memory of the initial state"
UNRESOLVED = "the slowest relaxation is below what the numerics resolve, so this may be a metastable state"
RESOLVED = 0.5  # the slowest rate must be known to this share of itself


class Steady(Quantity):
    samples = SteadySamples

    def __init__(self, point: Point, fields: tuple[float, ...]):
        super().__init__(point, fields)
        model, period = self.model, self.model.period() or 0.0
        baths = [contact.bath for contact in model.active_contacts] or [model.counted.bath]
        rate = model.fastest_rate(period)
        thermal = min(4 * max(bath.temperature for bath in baths), max(bath.bandwidth() for bath in baths))
        self.energy = rate + thermal + (2 * math.pi / period if period else 0) or model.counted.bath.bandwidth() or 1.0
        memory = max((bath.correlation_time() for bath in baths if bath.bandwidth()), default=1 / self.energy)
        slow = max(memory, 1 / (rate or self.energy) / 6)
        self.horizon = 100 * memory * 4 ** math.ceil(math.log(slow / memory, 4) - 1e-9)
        self.usual_noise = model.counted.noise_amplitude() ** 2 * (rate or self.energy)
        # One bath alone brings the system to rest, and then there is no noise to be relative to.
        self.at_rest = not period and not model.has_uncounted_losses

    def why_undefined(self) -> str:
        return "" if self.model.has_unique_steady_state() else NOT_UNIQUE

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        made = setup(self.point, rung, Need(self.horizon, is_steady=True, orders=2), journal.tick)
        found = stationary(made.dynamics, Counting(made.dynamics), 2, self.care(rung), journal)
        rates = cumulants.from_series(found.series) * self.model.counted.is_active
        stencil, growth = cumulants.as_stencil(rates, 2, 1 / self.energy)
        unused = (0, MOST_NODES - len(stencil))
        samples = SteadySamples(
            steady_u=np.pad(stencil, unused, constant_values=np.nan),
            steady_rate=np.pad(growth, unused, constant_values=np.nan),
            steady_state=made.dynamics.system_state(found.state),
            slowest_rate=np.array(found.slowest_rate if abs(found.slowest_rate) > found.resolution else 0.0),
        )
        return [Run(samples, made.used(found.shortest_step), 0.0)]

    def _rates(self, run: Run[SteadySamples]) -> Array:
        return cumulants.of_runs(run.samples.steady_u[None], run.samples.steady_rate[None], 2)[0]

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
        (current, noise), slowest = self._rates(run), float(run.samples.slowest_rate)
        size = max(abs(noise), self._least_noise(run))
        values = np.array([current, noise, slowest])
        scales = np.array([max(abs(current), 0.1 * size / self.energy), size, self._slow_scale(slowest)])
        return Measures(values[:, None], scales[:, None], 3)

    def _slow_scale(self, slowest: float) -> float:
        return RESOLVED * max(slowest, 0) / self.point.numerics.accuracy

    def doubt(self, run: Run[SteadySamples], errors: Array) -> str:
        slowest = float(run.samples.slowest_rate)
        return UNRESOLVED if not slowest > 0 or errors[2, 0] > RESOLVED * slowest else ""
