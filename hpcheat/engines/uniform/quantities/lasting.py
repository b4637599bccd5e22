"""What the quantities of the steady state share."""

from __future__ import annotations

from dataclasses import replace

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.setup import Need, lasting_horizon, setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Quantity, Run
from hpcheat.engines.uniform.rung import Rung, Used
from hpcheat.engines.uniform.solve.stationary import Stationary

NOT_UNIQUE = "the steady state is not unique: a conserved quantity keeps the memory of the initial state"
UNRESOLVED = "the slowest relaxation is below what the numerics resolve, so this may be a metastable state"
RESOLVED = 0.5  # the slowest rate must be known to this share of itself


class Lasting(Quantity):
    """Its first measure is `slowness`."""

    def why_undefined(self) -> str:
        return "" if self.model.has_unique_steady_state() else NOT_UNIQUE

    def stationary(self, rung: Rung, journal: Journal, orders: int = 0) -> tuple[Stationary, Used]:
        made = setup(self.point, rung, Need(lasting_horizon(self.model), is_steady=True, orders=orders), journal.tick)
        found = Stationary(made.dynamics, self.care(rung), journal)
        return found, replace(made.used(found.problem.shortest_step), slowest_rate=found.slowest_rate)

    def slowness(self, run: Run) -> tuple[float, float]:
        """The slowest rate, and a scale on which it meets the accuracy once it is resolved."""
        slowest = run.numerics.slowest_rate
        return slowest, RESOLVED * max(slowest, 0) / self.point.numerics.accuracy

    def doubt(self, run: Run, errors: Array) -> str:
        slowest = run.numerics.slowest_rate
        return UNRESOLVED if not slowest > 0 or errors[0, 0] > RESOLVED * slowest else ""
