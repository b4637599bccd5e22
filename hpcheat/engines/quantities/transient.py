"""What the quantities over time share."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.job import Tick
from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Prepared, Purpose, steady_horizon
from hpcheat.engines.quantities.base import Bars, Quantity, Run
from hpcheat.engines.refinement import TOLERANCE_RATIO, Refinement
from hpcheat.engines.solve.over_time import chi_with_a_field_built_in, conditional
from hpcheat.engines.solve.states.gibbs import GibbsState, gibbs, slowest_frequency

GIBBS_HORIZON = 15.0  # the baths must be right for so many of the slowest times that matter for the Gibbs state
# The most by which a Gibbs state may amplify the errors of level 0. Beyond it the baths' own errors could be what joins
# the system's levels, and all refinements would then agree on equal populations.
MOST_AMPLIFIED = 30.0
TRAPPED = "the coupling traps the system too deeply for its equilibrium state to be resolved"


class Transient(Quantity):
    def horizon(self, field: float) -> float:
        """Return a lag of at least t + u. It grows in doublings, so that most u share a bath."""
        end = float(self.times[-1])
        return 2 * end * 2 ** max(0, math.ceil(math.log2((end + abs(field)) / (2 * end)) - 1e-9))

    def prepared(self, refinement: Refinement, purpose: Purpose, tick: Tick) -> Prepared:
        if self.model.in_equilibrium:
            lasting = max(steady_horizon(self.model), GIBBS_HORIZON / (slowest_frequency(self.model) or math.inf))
            purpose = replace(purpose, horizon=max(purpose.horizon, lasting), is_steady=True)
        return super().prepared(refinement, purpose, tick)

    def first_state(self, backend: Backend, refinement: Refinement, tick: Tick) -> GibbsState:
        """Return the joint state at t = 0, with its amplification relative to the errors of level 0."""
        if not (self.model.in_equilibrium and self.method.is_exact):
            return GibbsState(backend.start, 0.0)
        found = gibbs(backend, refinement.level, self.solver(refinement, tick))
        return replace(found, amplification=found.amplification * TOLERANCE_RATIO**refinement.level)

    def doubt(self, run: Run, bars: Bars) -> str:
        return TRAPPED if run.numerics.amplification > MOST_AMPLIFIED else ""

    def on_the_condition(self, values: Array, refinement: Refinement, journal: Journal) -> Array:
        """Divide a weighted trace at each time by the probability that `counting.given` holds."""
        plain = self.prepared(refinement, Purpose(self.horizon(0)), journal.tick).backend
        solver = self.solver(refinement, journal.tick)
        probability = chi_with_a_field_built_in(plain, 0.0, self.times, solver, journal)[0].real
        return conditional(values / probability, probability)

    def where_defined(self, values: Array) -> Array:
        """Put 0 at the times at which a condition cannot hold, so that the others can be compared."""
        return np.where(np.isnan(values), 0, values) if self.model.given else values

    def normalised(self, traces: Array) -> Array:
        """Return χ(u)/χ(0), for traces with the axes (u, time) from u = 0. At t = 0 nothing has been counted."""
        return np.where((self.times == 0) | (not self.has_something_to_count), 1, traces / traces[0])
