"""The steady state: at long times χ(u, t) grows as exp[θ(u) t], and θ generates the cumulants' rates."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.faults import GROSS
from hpcheat.engines.uniform import rung as rungs
from hpcheat.engines.uniform.joint import setup as setups
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Measures, Quantity, Run
from hpcheat.engines.uniform.rung import Rung
from hpcheat.engines.uniform.solve import delayed
from hpcheat.model.point import Point
from hpcheat.model.samples import SteadySamples
from hpcheat.statistics import cumulants
from hpcheat.statistics.cumulants import MOST_NODES

KRYLOV_SIZE = 100
HORIZON_RATIO = 1.3
NOT_UNIQUE = "the steady state is not unique: a conserved quantity keeps the memory of the initial state"


class Steady(Quantity):
    samples = SteadySamples

    def __init__(self, point: Point, fields: tuple[float, ...]):
        super().__init__(point, fields)
        model, period = self.model, self.model.period()
        assert period is not None
        baths = [contact.bath for contact in model.active_contacts] or [model.counted.bath]
        rate = model.fastest_rate(period or 1.0)
        thermal = min(4 * max(bath.temperature for bath in baths), max(bath.bandwidth() for bath in baths))
        self.energy = rate + thermal + (2 * math.pi / period if period else 0) or model.counted.bath.bandwidth() or 1.0
        memory = max((bath.correlation_time() for bath in baths if bath.bandwidth()), default=1 / self.energy)
        slow = max(memory, 1 / (rate or self.energy) / 6)
        self.horizon = 100 * memory * 4 ** math.ceil(math.log(slow / memory, 4) - 1e-9)
        cycle = self.horizon / 20
        self.cycle = period * math.ceil(cycle / period) if period else cycle
        # One bath alone brings the system to rest, and then there is no noise to be relative to.
        at_rest = not period and not model.has_uncounted_losses
        self.least_noise = model.counted.noise_amplitude() ** 2 * rate if at_rest else 0.0

    def evaluate(self, rung: Rung, fields: list[float], previous: Run | None, journal: Journal) -> list[Run]:
        reach = min(rungs.delayed_step(self.point, self.cycle), 1 / self.energy) * 0.9**rung.level
        dt = rung.dt and self.cycle / math.ceil(self.cycle / rung.dt - 1e-9)
        nodes = delayed.nodes(self.cycle, reach, rung.level, 2, dt)
        # The flows of this setup go unused: it is made for its functionals.
        setup = setups.setup(
            self.point, rung, 0.0, self.horizon * HORIZON_RATIO**rung.level, self.cycle, reach, journal
        )
        drifts = []

        def eigenvalue(flow: delayed.DelayedFlow) -> Array:
            if "value" not in (page := journal.page()):
                page["value"] = leading_eigenvalue(flow, self.cycle)
            value = complex(page["value"])
            drifts.append(0 if flow.delay else abs(value - 1))
            return np.array(value)

        rates = delayed.logarithms(setup.propagations[0], nodes, eigenvalue) / self.cycle * self.model.counted.is_active
        padding = np.full(MOST_NODES - len(rates), np.nan)
        samples = SteadySamples(steady_u=np.r_[0, [u for u, _ in nodes], padding], steady_rate=np.r_[rates, padding])
        return [Run(samples, replace(setup.numerics, dt=dt or nodes[0][0]), float(np.max(drifts)))]

    def why_undefined(self) -> str:
        return "" if self.model.has_unique_steady_state() else NOT_UNIQUE

    def fault(self, run: Run[SteadySamples]) -> str:
        if not np.isfinite(run.samples.steady_rate[np.isfinite(run.samples.steady_u)]).all():
            return "the leading eigenvalue was not found"
        if run.trace_error > GROSS:
            return "the trace is not conserved"
        return "the noise is negative" if self.measures(run).values[1, 0] < -self.least_noise else ""

    def measures(self, run: Run[SteadySamples]) -> Measures:
        current, noise = cumulants.of_runs(run.samples.steady_u[None], run.samples.steady_rate[None], 2)[0]
        size = max(abs(noise), self.least_noise)
        return Measures(
            np.array([[current], [noise]]), np.array([[max(abs(current), 0.1 * size / self.energy)], [size]]), 2
        )


def leading_eigenvalue(flow: delayed.DelayedFlow, cycle: float) -> complex:
    """The eigenvalue of one cycle that dominates χ, by Arnoldi's method. NaN if it does not settle.

    The bath's slowest modes have eigenvalues as large, but next to no weight in χ.
    """
    start = flow.advance(flow.start, 0, cycle)  # which also fills the buffer
    basis = np.empty((KRYLOV_SIZE + 1, start.size), complex)
    basis[0] = start.ravel() / np.linalg.norm(start)
    hessenberg = np.zeros((KRYLOV_SIZE + 1, KRYLOV_SIZE), complex)
    traces: list[complex] = []
    found = [complex(np.inf)] * 2
    for n in range(1, KRYLOV_SIZE + 1):
        traces.append(flow.trace(basis[n - 1].reshape(start.shape)))
        vector = flow.advance(basis[n - 1].reshape(start.shape), 0, cycle).ravel()
        if not np.isfinite(vector).all():
            break
        for _ in range(2):
            overlaps = (basis[:n] @ vector.conj()).conj()
            vector = vector - overlaps @ basis[:n]
            hessenberg[:n, n - 1] += overlaps
        hessenberg[n, n - 1] = norm = np.linalg.norm(vector)
        values, vectors = np.linalg.eig(hessenberg[:n, :n])
        weights = (np.array(traces) @ vectors) * np.linalg.lstsq(vectors, np.eye(n)[0], rcond=None)[0]
        found.append(complex(values[np.argmax(abs(weights) * np.minimum(abs(values), 1) ** 20)]))
        change = max(abs(found[-1] - earlier) for earlier in found[-3:-1])
        if norm < 1e-13 or change < 1e-13 + 1e-3 * flow.functionals[0].dropped:
            return found[-1]
        basis[n] = vector / norm
    return complex(np.nan)
