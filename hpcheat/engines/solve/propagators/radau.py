"""Implicit steps, for a generator that changes slowly."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import linear_over_the_reals
from hpcheat.engines.algebra.series import Order
from hpcheat.engines.schedule import Evolve
from hpcheat.engines.solve.collocation.panels import ERROR_ORDER, SAFETY, Panels
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.propagators.base import Progress, Reached
from hpcheat.engines.solve.settings import SolverSettings

STEP_TOLERANCE = 10.0  # of a step's estimated error, in the solver's tolerances; the steps are few
# That of a step's linear solves, in the same unit. Their error is a floor under the estimate, which no shorter step
# lowers. So it must lie well below the error that the steps aim at, or they would shrink for ever.
SOLVE_TOLERANCE = 0.3
# An iteration of such a solve costs as much as so many explicit steps. A solve is given up when those would be
# cheaper, but it gets at least the second number of iterations and at most the third.
ITERATION_COST, LEAST_PATIENCE, MOST_PATIENCE = 4, 20, 40
MOST_GROWTH, MOST_SHRINKING = 3.0, 0.25  # of the step, since the estimate of its error holds only nearby


class Radau:
    """It solves dX/dt = L(t) X on one panel of Radau's method, whose length follows the state and not the fastest mode.

    The orders of a series are solved for in turn, each with the lower ones as its source.
    """

    def __init__(self, motion: Motion, solver: SolverSettings, shortest: float, explicit: float):
        self.motion, self.solver, self.shortest = motion, solver, shortest  # below which a step does not pay
        self.explicit = explicit  # the length of an explicit step

    def advance(self, y: Array, interval: Evolve, progress: Progress, ends: Array) -> Reached:
        left = float(ends[0]) - progress.now
        progress.long_step = progress.long_step if progress.long_step >= self.shortest / 2 else self.shortest
        while progress.long_step >= self.shortest / 2:
            count = math.ceil(left / progress.long_step - 1e-9) or 1
            stop = progress.now + left / count if count > 1 else float(ends[0])
            reached, work, excess = self._step(y, progress.now, stop)
            factor = np.clip(SAFETY * (excess or 1e-30) ** (-1 / ERROR_ORDER), MOST_SHRINKING, MOST_GROWTH)
            proposed = left / count * float(np.nan_to_num(factor, nan=MOST_SHRINKING))
            was_cut_short = factor >= 1 or (count == 1 and excess <= 1)  # by the next end, and not by its error
            progress.long_step = max(proposed, progress.long_step) if was_cut_short else proposed
            if excess <= 1:
                progress.work, progress.pause = progress.work + work, 0.0
                return [(stop, reached)]
        progress.pause = max(2 * progress.pause, 2 * self.shortest)
        progress.next_try = progress.now + progress.pause
        return []

    def _step(self, y: Array, now: float, stop: float) -> tuple[Array, float, float]:
        """Return the vector at `stop`, the work done on the way, and the error in units of what it may be."""
        motion, tolerance, length = self.motion, self.solver.tolerance, stop - now
        panel = Panels(motion.backend, np.array([now, stop]), self.solver)
        patience = float(np.clip(length / self.explicit / ITERATION_COST, LEAST_PATIENCE, MOST_PATIENCE))
        solve = linear_over_the_reals(partial(panel.solve, tolerance=SOLVE_TOLERANCE * tolerance, patience=patience))
        reached, at_nodes, worst = y.copy(), dict[Order, Array](), 0.0
        for k, (order, start) in enumerate(motion.by_order(motion.members(y)).items()):
            source = panel.from_start(start) + (motion.sources([order], panel.instant, at_nodes)[0] if k else 0)
            at_nodes[order] = solve(source)
            motion.members(reached)[:, k] = at_nodes[order][:, -1]
            size = motion.sizes(np.maximum(abs(y), abs(reached)))[k]
            error = float(panel.errors(at_nodes[order], start)[0] / (size * STEP_TOLERANCE * tolerance))
            if not error <= 1:
                return reached, 0.0, error
            worst = max(worst, error)
        if motion.tallied:
            motion.tallies(reached)[:] += length * motion.traces(motion.tallied, panel.instant, at_nodes) @ panel.shares
        if not motion.counting.counts:
            return reached, 0.0, worst
        energies = motion.energies_of(at_nodes[motion.orders.zero])
        return reached, length * float(panel.shares @ np.sum(panel.slopes * energies, axis=1)), worst
