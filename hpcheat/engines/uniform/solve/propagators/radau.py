"""Implicit steps, for a generator that changes slowly."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.forms import GeneratorForm
from hpcheat.engines.uniform.solve.collocation.panels import ERROR_ORDER, NODES, SAFETY, Panels
from hpcheat.engines.uniform.solve.propagators.base import Equation, Interval, Progress, Reached

STEP_TOLERANCE = 10.0  # of a step's estimated error, in the solver's tolerances; the steps are few
SOLVE_TOLERANCE = 1.0  # of a step's linear solves, in the same unit
# An iteration of such a solve costs as much as so many explicit steps. A solve is given up when those would be
# cheaper, but it gets at least the second number of iterations and at most the third.
ITERATION_COST, LEAST_PATIENCE, MOST_PATIENCE = 4, 10, 40
MOST_GROWTH, MOST_SHRINKING = 3.0, 0.25  # of the step, since the estimate of its error holds only nearby


class Radau:
    """dX/dt = L(t) X on one panel of Radau's method, whose length follows the state and not the fastest mode.

    The orders of a series are solved for in turn, each with the lower ones as its source.
    """

    def __init__(self, equation: Equation, shortest: float, explicit: float):
        self.equation, self.shortest = equation, shortest  # below which a step does not pay
        self.explicit = explicit  # the length of an explicit step

    def advance(self, x: Array, interval: Interval, progress: Progress, ends: Array) -> Reached:
        left = float(ends[0]) - progress.now
        progress.long_step = progress.long_step if progress.long_step >= self.shortest / 2 else self.shortest
        while progress.long_step >= self.shortest / 2:
            count = math.ceil(left / progress.long_step - 1e-9) or 1
            stop = progress.now + left / count if count > 1 else float(ends[0])
            reached, work, excess = self._step(x, progress.now, stop)
            factor = np.clip(SAFETY * (excess or 1e-30) ** (-1 / ERROR_ORDER), MOST_SHRINKING, MOST_GROWTH)
            proposed = left / count * float(np.nan_to_num(factor, nan=MOST_SHRINKING))
            progress.long_step = max(proposed, progress.long_step) if count == 1 and excess <= 1 else proposed
            if excess <= 1:
                progress.work, progress.pause = progress.work + work, 0.0
                return [(stop, reached)]
        progress.pause = max(2 * progress.pause, 2 * self.shortest)
        progress.next_try = progress.now + progress.pause
        return []

    def _step(self, x: Array, now: float, stop: float) -> tuple[Array, float, float]:
        """The state at `stop`, the work done on the way, and the error in units of what it may be."""
        equation, dynamics, counting = self.equation, self.equation.dynamics, self.equation.counting
        panel, tolerance = (
            Panels(dynamics, np.array([now, stop]), False, equation.solver, equation.tick),
            equation.solver.tolerance,
        )
        nodes = np.zeros((len(x), x.shape[1], NODES, *x.shape[2:]), complex)  # (bath state, order, node, ket, bra)
        reached, errors, slopes = (
            x.copy(),
            np.zeros(x.shape[1]),
            panel.slopes if counting and counting.needs_slopes else None,
        )
        patience = float(np.clip((stop - now) / self.explicit / ITERATION_COST, LEAST_PATIENCE, MOST_PATIENCE))
        for order in range(x.shape[1]):
            start = x[:, order : order + 1]
            if counting and counting.ends_in_trace and order == x.shape[1] - counting.traces:
                rates = counting.last_trace(panel.values, slopes, order)(np.ascontiguousarray(nodes[:, :order]))
                reached[:, order:] += counting.held((stop - now) * panel.shares @ rates)
                break
            source = panel.from_start(start)
            if counting and order:
                source += counting.source(panel.values, slopes, nodes[:, :order])
            nodes[:, order] = panel.solve(source, SOLVE_TOLERANCE * tolerance, patience)
            reached[:, order], errors[order] = nodes[:, order, -1], panel.errors(nodes[:, order], start)[0]
            size = GeneratorForm(dynamics, counting).sizes(np.maximum(abs(x), abs(reached)))[order]
            errors[order] /= size * STEP_TOLERANCE * tolerance
            if not errors[order] <= 1:
                break
        powers = np.sum(panel.slopes * dynamics.energies(nodes[:, 0].swapaxes(0, 1)[:, :, None]), axis=1)
        return reached, (stop - now) * float(panel.shares @ powers) * bool(counting), float(errors.max())
