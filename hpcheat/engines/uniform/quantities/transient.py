"""What the quantities over time share."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.setup import Need, Setup, lasting_horizon, setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities.base import Quantity, Run
from hpcheat.engines.uniform.rung import TOLERANCE_RATIO, Rung, Used
from hpcheat.engines.uniform.solve.delay import Delay, Flow
from hpcheat.engines.uniform.solve.exact import ExactFlow
from hpcheat.engines.uniform.solve.gibbs import GibbsState, gibbs, slowest_frequency
from hpcheat.engines.uniform.solve.split import SplitFlow
from hpcheat.engines.uniform.solve.stepped import SteppedFlow

LARGEST_EXACT = 1600  # rows of a real generator that is still exponentiated
GIBBS_HORIZON = (
    15.0  # in units of the slowest time that matters for the Gibbs state, over which the baths must be right
)
TRAPPED = "the coupling traps the system too deeply for its equilibrium state to be resolved"
# The largest product of a Gibbs state's amplification and the rung's relative tolerance. Beyond it the baths' own
# errors could be what joins the system's levels, and all rungs would then agree on equal populations.
MOST_AMPLIFIED = 30.0


class Transient(Quantity):
    def horizon(self, field: float) -> float:
        """At least t + u, in coarse steps, so that most u share a functional and none depends on another."""
        end = float(self.times[-1])
        return 2 * end * 2 ** max(0, math.ceil(math.log2((end + abs(field)) / (2 * end)) - 1e-9))

    @property
    def is_plain(self) -> bool:
        """Whether this is the heat of a lone bath that is never switched."""
        return not (self.model.has_uncounted_losses or self.point.counts_work or self.model.counted.switch)

    def prepared(self, rung: Rung, need: Need, journal: Journal) -> Setup:
        is_dense = self.is_plain and not self.model.shapes
        need = replace(need, may_be_dense=is_dense, must_be_dense=self.is_plain and bool(rung.dt))
        if self.model.in_equilibrium:
            need = replace(
                need,
                horizon=max(
                    need.horizon,
                    lasting_horizon(self.model),
                    GIBBS_HORIZON / (slowest_frequency(self.model) or math.inf),
                ),
                is_steady=True,
            )
        return setup(self.point, rung, need, journal.tick)

    def first_state(self, made: Setup, rung: Rung, journal: Journal) -> GibbsState:
        if not self.model.in_equilibrium:
            return GibbsState(made.dynamics.start, 0.0)
        found = gibbs(made.dynamics, rung, self.care(rung), journal.tick)
        return replace(found, amplification=found.amplification * TOLERANCE_RATIO**rung.level)

    def doubt(self, run: Run, errors: Array) -> str:
        return TRAPPED if run.numerics.amplification > MOST_AMPLIFIED else ""

    def is_small(self, made: Setup) -> bool:
        """Whether the generator is constant, and is best exponentiated as a dense matrix."""
        if not self.is_plain or self.model.shapes:
            return False
        (functional,) = made.functionals
        rows = self.model.dimension**2 * functional.size
        effort = 3 if functional.fastest_growth else 1  # damping takes an eigendecomposition
        largest = LARGEST_EXACT if functional.is_sampled else LARGEST_EXACT / 2
        return effort * rows <= largest and 300 * rows**2 <= self.point.numerics.max_memory

    def delay(self, made: Setup, rung: Rung, journal: Journal) -> Delay:
        model, functional, channel = self.model, made.functionals[0], made.channels[0]
        flow: Flow
        if self.is_plain and rung.dt:
            flow = SplitFlow(model, channel, functional, rung.dt, journal.tick)
        elif self.is_small(made):
            flow = ExactFlow(model, channel.operator, functional.densely(), float(self.times[1]), journal.tick)
        else:
            flow = SteppedFlow(made.dynamics, float(self.times[-1]), self.care(rung), journal.tick)
            return Delay(model, channel.operator, made.dynamics.space, flow, journal, self.point.counts_work)
        return Delay(model, channel.operator, functional, flow, journal)

    def used(self, made: Setup, delay: Delay) -> Used:
        dt = delay.flow.shortest if math.isfinite(delay.flow.shortest) else math.nan
        return replace(made.numerics, dt=dt, states=delay.bath.size)

    def normalised(self, traces: Array) -> Array:
        """Divided by χ(0). Before it is coupled, a bath has taken no heat."""
        return np.where((self.times == 0) | (not self.has_something_to_count), 1, traces / traces[0])
