"""What the quantities over time share."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.purpose import Purpose, steady_horizon
from hpcheat.engines.uniform.joint.setup import Setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Bars, Quantity, Run
from hpcheat.engines.uniform.refinement import TOLERANCE_RATIO, Refinement, RunNumerics
from hpcheat.engines.uniform.solve.delayed.characteristic import Flow
from hpcheat.engines.uniform.solve.delayed.choice import is_lone_bath
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.engines.uniform.solve.states.gibbs import GibbsState, gibbs, slowest_frequency
from hpcheat.model.transitions import golden_rule_rate

GIBBS_HORIZON = (
    15.0  # in units of the slowest time that matters for the Gibbs state, over which the baths must be right
)
# The most by which a Gibbs state may amplify the errors of level 0. Beyond it the baths' own errors could be what joins
# the system's levels, and all refinements would then agree on equal populations.
MOST_AMPLIFIED = 30.0
TRAPPED = "the coupling traps the system too deeply for its equilibrium state to be resolved"


class Transient(Quantity):
    def horizon(self, field: float) -> float:
        """A lag of at least t + u. It grows in doublings, so that most u share a bath and none depends on another."""
        end = float(self.times[-1])
        return 2 * end * 2 ** max(0, math.ceil(math.log2((end + abs(field)) / (2 * end)) - 1e-9))

    def solver(self, refinement: Refinement, exchanged: float = 0.0) -> SolverSettings:
        """The quanta are those of the golden rule, up to the first time that is asked for."""
        rates = [golden_rule_rate(self.model, contact) for contact in self.point.counted_contacts]
        return super().solver(refinement, min(rates, default=0.0) * float(self.times[1]))

    def prepared(self, refinement: Refinement, purpose: Purpose, journal: Journal) -> Setup:
        is_lone, model = is_lone_bath(self.point), self.model
        purpose = replace(
            purpose, may_be_dense=is_lone and not model.shapes, must_be_dense=is_lone and bool(refinement.dt)
        )
        if model.in_equilibrium:
            lasting = max(steady_horizon(model), GIBBS_HORIZON / (slowest_frequency(model) or math.inf))
            purpose = replace(purpose, horizon=max(purpose.horizon, lasting), is_steady=True)
        return self.setup(refinement, purpose, journal.tick)

    def first_state(self, made: Setup, refinement: Refinement, journal: Journal) -> GibbsState:
        """The joint state at t = 0, with its amplification relative to the errors of level 0."""
        if not self.model.in_equilibrium:
            return GibbsState(made.dynamics.start, 0.0)
        found = gibbs(made.dynamics, refinement, self.solver(refinement), journal.tick)
        return replace(found, amplification=found.amplification * TOLERANCE_RATIO**refinement.level)

    def doubt(self, run: Run, bars: Bars) -> str:
        return TRAPPED if run.numerics.amplification > MOST_AMPLIFIED else ""

    def used(self, made: Setup, flow: Flow) -> RunNumerics:
        """The numerics of a run through a flow."""
        dt = flow.shortest if math.isfinite(flow.shortest) else math.nan
        return replace(made.numerics, dt=dt, states=len(flow.bath.start))

    def normalised(self, traces: Array) -> Array:
        """χ(u) / χ(0), for traces with the axes (u, time) from u = 0.

        Before it is coupled, a bath has taken no heat.
        """
        return np.where((self.times == 0) | (not self.has_something_to_count), 1, traces / traces[0])
