"""What the quantities over time share."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint import setup as setups
from hpcheat.engines.uniform.joint.setup import Setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Quantity
from hpcheat.engines.uniform.rung import Rung
from hpcheat.model.samples import CumulantSamples


class Transient(Quantity):
    def horizon(self, field: float) -> float:
        """At least t + u, in coarse steps, so that most u share a functional and none depends on another."""
        end = float(self.times[-1])
        return 2 * end * 2 ** max(0, math.ceil(math.log2((end + abs(field)) / (2 * end)) - 1e-9))

    def setup(self, rung: Rung, field: float, horizon: float, dt: float, journal: Journal) -> Setup:
        return setups.setup(self.point, rung, field, horizon, float(self.times[1]), dt, journal)

    def history(self, setup: Setup, with_work: bool) -> CumulantSamples:
        """The state before normalisation, and the work."""
        parts = [propagation.history(self.times, with_work).arrays() for propagation in setup.propagations]
        extrapolated = {name: np.tensordot(setup.weights, [part[name] for part in parts], 1) for name in parts[0]}
        return CumulantSamples(**extrapolated)

    def shifted(self, setup: Setup, fields: Array) -> Array:
        """χ at u ≥ 0 before normalisation, for one bath and no Lindblad terms: (u, time)."""
        return np.tensordot(setup.weights, [p.shifted_chi(fields, self.times) for p in setup.propagations], 1)

    def normalised(self, traces: Array) -> Array:
        """Divided by χ(0). Before it is coupled, a bath has taken no heat."""
        return np.where((self.times == 0) | (not self.model.counted.is_active), 1, traces / traces[0])
