"""Steps of Dormand and Prince's method of order 8, whose lengths follow the solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.job import Tick
from hpcheat.engines.schedule import INSIDE

# The next step is this share of what the error estimate allows, which avoids most rejections. It changes by no more
# than these factors, since the estimate holds only nearby.
SAFETY, MOST_GROWTH, MOST_SHRINKING = 0.85, 5.0, 0.2
CRUDE_WEIGHT = 0.1  # of the estimate of order 3 beside that of order 5, as in Hairer, Nørsett and Wanner's DOP853


@cache
def _tableau() -> tuple[Array, Array, Array]:
    """Return the stages' times, the weights of each stage, and those of the step and of its two error estimates."""
    from scipy.integrate import DOP853  # slow to import

    return DOP853.C, DOP853.A, np.array([DOP853.B, DOP853.E5[:-1], DOP853.E3[:-1]])


@dataclass
class DormandPrince:
    """Integrates dx/dt = action(t) x. `actions` gives the action at each of some times."""

    actions: Callable[[Array], list[Action]]
    sizes: Callable[[Array, Array], Array]  # of some errors in a state, in units of the tolerance
    longest: float
    tick: Tick
    step: float = math.inf  # the next to try
    latest: float = 0.0  # of the times on any clock, which sets their rounding
    integrand: Callable[[Array], Array] | None = None  # at each stage, from dx/dt at each
    integral: Any = 0.0
    shortest: float = math.inf  # of the steps that were not cut short by an end

    def advance(self, x: Array, now: float, stop: float, most: float = math.inf) -> tuple[Array, float]:
        """Go up to `stop`, or for the `most` steps, and return the state and the time. The action must be smooth."""
        times, weights, closing = _tableau()
        margin = min(INSIDE * max(abs(stop), self.latest), (stop - now) / 2)
        first, last, taken = now + margin, stop - margin, 0
        slopes = np.empty((len(times), *x.shape), x.dtype)
        rows = slopes.reshape(len(times), -1).view(float)
        while now < stop and taken < most:
            self.tick()
            count = math.ceil((stop - now) / min(self.step, self.longest) - 1e-9) or 1
            step = (stop - now) / count
            for stage, action in enumerate(self.actions(np.clip(now + step * times, first, last))):
                change = (step * weights[stage, :stage] @ rows[:stage]).view(x.dtype).reshape(x.shape)
                slopes[stage] = action(np.add(change, x, out=change))
            changes = (step * closing @ rows).view(x.dtype).reshape(3, *x.shape)
            reached = x + changes[0]
            fine, crude = self.sizes(changes[1:], reached).tolist()
            error = fine**2 / (math.hypot(fine, CRUDE_WEIGHT * crude) or 1)
            if not math.isfinite(error):
                return reached * np.nan, stop
            factor = min(MOST_GROWTH, max(MOST_SHRINKING, SAFETY * (error or 1e-30) ** (-1 / 8)))
            accepted = error <= 1 or step <= 8 * margin
            if count > 1 or not accepted or step * factor > self.step:
                self.step = step * factor
            if accepted:
                if self.integrand:
                    self.integral += step * closing[0] @ self.integrand(slopes)
                self.shortest = min(self.shortest, step if count > 1 else math.inf)
                x, now, taken = reached, now + step if count > 1 else stop, taken + 1
        return x, now
