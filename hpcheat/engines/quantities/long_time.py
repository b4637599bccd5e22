"""What the quantities of the steady state share."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Disturbed, Prepared, Purpose, steady_horizon
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Quantity, Role, Run
from hpcheat.engines.refinement import Refinement, RunNumerics
from hpcheat.engines.solve.spectra.correlations import Correlations
from hpcheat.engines.solve.states.steady import Earlier, SteadyState
from hpcheat.model.bound_states import may_have_bound_states
from hpcheat.model.conserved import why_not_unique
from hpcheat.statistics.identities import BAR_SLACK, OUR_FAULT

# The slowest rate must be known to this share of itself. If it is not, the baths' own errors may be what relaxes the
# system, and then they would decide its steady state.
RESOLVED = 0.5
UNRESOLVED = "the slowest relaxation is below what the numerics resolve, so this may be a metastable state"
SUM_RULE = f"it disagrees with ⟨A B⟩ in the steady state. {OUR_FAULT}"


class LongTime(Quantity):
    is_of_a_steady_state = True
    is_of_the_currents: ClassVar[bool] = False  # whether it describes only what flows into the reservoirs

    @cached_property
    def tolerates_slow_modes(self) -> bool:
        """Whether the result holds even if some part of the system never relaxes."""
        return self.is_of_the_currents and may_have_bound_states(self.model)

    def why_undefined(self) -> str:
        return why_not_unique(self.model)

    def steady_state(
        self,
        refinement: Refinement,
        previous: Run | None,
        journal: Journal,
        orders: int = 0,
        is_joint: bool = False,
        frequency: float = 0.0,
        disturbed: Disturbed = Disturbed.NOT,
    ) -> tuple[SteadyState, Prepared, RunNumerics]:
        """The slowest relaxation is sought among all disturbances, until it has settled. Any symmetry is then used."""
        if disturbed is Disturbed.NOT and not (previous and math.isfinite(previous.numerics.settled_rate)):
            disturbed = Disturbed.EVENLY
        horizon = steady_horizon(self.point.held.like if self.point.held else self.model)
        is_at_rest = bool(orders) and not self.model.period()
        purpose = Purpose(
            horizon, is_steady=True, is_at_rest=is_at_rest, orders=orders, is_joint=is_joint, frequency=frequency
        )
        prepared = self.prepared(refinement, replace(purpose, disturbed=disturbed), journal.tick)
        earlier = Earlier(previous.numerics, previous.head_start) if previous else Earlier()
        state = SteadyState(prepared.backend, self.solver(refinement, journal.tick), journal, earlier)
        used = prepared.used(state.problem.shortest_step)
        return state, prepared, replace(used, **state.relaxation._asdict())

    def correlations(
        self, refinement: Refinement, previous: Run | None, journal: Journal
    ) -> tuple[Correlations, RunNumerics]:
        state, _, used = self.steady_state(refinement, previous, journal, disturbed=Disturbed.ANYHOW)
        return Correlations(state, self.solver(refinement, journal.tick), journal, refinement.level), used

    def measures(self, run: Run) -> Measures:
        """The slowest rate has a scale on which it meets the accuracy once it is resolved."""
        slowest = run.numerics.slowest_rate
        scale = RESOLVED * max(slowest, 0) / self.point.numerics.accuracy
        role = Role.FURTHER if self.tolerates_slow_modes else Role.DECISIVE
        return {"slowest_rate": Measure(np.array([slowest]), scale, role)}

    def is_resolved(self, run: Run, bars: Bars) -> bool:
        """Whether the slowest relaxation is known to be the model's own."""
        slowest = run.numerics.slowest_rate
        return slowest > 0 and not bars["slowest_rate"] > RESOLVED * slowest

    def doubt(self, run: Run, bars: Bars) -> str:
        accuracy = self.point.numerics.accuracy
        if not (self.is_resolved(run, bars) or self.tolerates_slow_modes):
            return UNRESOLVED
        if run.numerics.unlisted > accuracy:
            return f"a share of {run.numerics.unlisted:.1e} lies in lines beyond the highest harmonic that is stored"
        return SUM_RULE if run.numerics.sum_rule_error > BAR_SLACK * accuracy else ""
