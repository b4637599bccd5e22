"""A series under a constant generator at weak coupling, in a basis for the motions that last."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.schedule import Evolve
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.propagators.base import Progress, Reached
from hpcheat.engines.solve.propagators.cascade import Cascade, evolved
from hpcheat.engines.solve.settings import SolverSettings


class LastingMotions:
    """The orders of a series are a `Cascade`. After a failure it pauses, until more of the modes have died."""

    def __init__(self, motion: Motion, solver: SolverSettings):
        self.motion, self.solver = motion, solver

    def advance(self, y: Array, interval: Evolve, progress: Progress, ends: Array) -> Reached:
        motion, values, age = self.motion, interval.values(progress.now), progress.now - interval.start
        instant, held = Instant.of(values), motion.held

        def source(members: list[Array]) -> Array:
            return motion.sources([held[len(members)]], instant, dict(zip(held, members, strict=False)))[0]

        def tally_rates(members: list[Array]) -> Array:
            rates = motion.traces(motion.tallied, instant, dict(zip(held, members, strict=True)))
            return rates.reshape(len(motion.tallied), members[0].shape[1])

        cascade = Cascade(motion.backend, values, np.zeros(len(held)), source, tally_rates, motion.scales)
        results = evolved(cascade, motion.members(y), motion.tallies(y), ends - progress.now, age, self.solver)
        if not results:
            progress.next_try = ends[0] + 2 * age
        return [(end, motion.packed(*result)) for end, result in zip(ends.tolist(), results, strict=False)]
