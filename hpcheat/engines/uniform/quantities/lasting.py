"""What the quantities of the steady state share."""

from __future__ import annotations

from dataclasses import replace

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.setup import Need, lasting_horizon, setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Quantity, Run
from hpcheat.engines.uniform.rung import Rung, Used
from hpcheat.engines.uniform.solve.stationary import Stationary
from hpcheat.model.conserved import why_not_unique
from hpcheat.statistics.identities import BAR_SLACK

UNRESOLVED = "the slowest relaxation is below what the numerics resolve, so this may be a metastable state"
SUM_RULE = "it disagrees with ⟨A B⟩ in the steady state. Tighten numerics.accuracy, and please report this."
RESOLVED = 0.5  # the slowest rate must be known to this share of itself


class Lasting(Quantity):
    """Its first measure is `slowness`."""

    def why_undefined(self) -> str:
        return why_not_unique(self.model)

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
        if not slowest > 0 or errors[0, 0] > RESOLVED * slowest:
            return UNRESOLVED
        accuracy = self.point.numerics.accuracy
        if run.numerics.unlisted > accuracy:
            return f"a share of {run.numerics.unlisted:.1e} lies in lines beyond the highest harmonic that is stored"
        return SUM_RULE if run.numerics.sum_rule_error > BAR_SLACK * accuracy else ""
